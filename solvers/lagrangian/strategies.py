"""The ways to attempt a problem: their settings, their starts, and their order.

The variants of the method fail on largely different problems, so another attempt is the cheapest
cure for a stall.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from optmodel import Problem
from optmodel.algebra.ranges import Interval, everything
from optmodel.algebra.tightening import tightened
from optmodel.numerics.arrays import Floats, largest

from ..parts.interior.start import MAX_SLOPE, inside
from .primal_dual import RESUMING_MU, Settings

#: A variable with no start begins this share of its size inside its bounds. At 0.01, a flow that
#: multiplies the rest of its model leaves that model nearly singular.
UNSTARTED_PUSH = 0.1
#: That push varies by this share, so that variables which are alike do not begin as one.
PUSH_SPREAD = 0.3
#: A perturbed start differs from the first by up to this share of each value.
SLIGHT_CHANGE = 0.1
#: A distant start differs by up to this multiple.
DISTANT_CHANGE = 4.0


@dataclass(frozen=True)
class Strategy:
    """One way to attempt the problem.

    Attributes:
        name: Its words in the log. The first strategy needs none.
        slope: The largest slope that the functions are scaled to.
        as_written: Whether it works in the user's own units. A misleading start can spoil the fit.
        move: Its start, from the problem, the first start and a seed. None if it has no other.
        for_feasibility: Whether it is tried only while no feasible point is known.
    """

    name: str
    settings: Settings
    slope: float = MAX_SLOPE
    as_written: bool = False
    move: Callable[[Problem, Floats, int], Floats | None] | None = None
    for_feasibility: bool = False

    @property
    def random(self) -> bool:
        """Whether its start is a gamble."""
        return self.move not in (None, within_implied_bounds)


def _random_shares(n: int, seed: int) -> Floats:
    """Each has a random sign, and a size from 0.5 to 1."""
    shares = np.random.default_rng(seed).uniform(-0.5, 0.5, n)
    return shares + np.copysign(0.5, shares)


def perturbed(size: float, problem: Problem, x: Floats, seed: int) -> Floats:
    return x + size * _random_shares(problem.n, seed) * np.maximum(abs(x), 1.0)


def across_bounds(side: int, problem: Problem, x: Floats, seed: int) -> Floats | None:
    """Each variable with two bounds is put in the lowest or highest quarter of its range."""
    width = problem.upper - problem.lower
    inner = problem.lower + width * (1 + side * _random_shares(problem.n, seed)) / 2
    return np.where(np.isfinite(width), inner, x) if np.isfinite(width).any() else None


def within_implied_bounds(problem: Problem, x: Floats, seed: int) -> Floats | None:
    """x, moved inside the bounds that the rows imply. None if it is there already.

    A row that is saturated at the start has no slope to lead there.
    """
    view = problem.functions
    graph = view.evaluator.graph
    outputs = everything(len(graph.outputs))
    for end, bound in zip(outputs, problem.row_bounds, strict=True):
        end[view.outputs[1:]] = bound / view.output_scale[1:]
    box = Interval(view.inputs(problem.lower), view.inputs(problem.upper))
    implied = tightened(graph, outputs, box, np.zeros(graph.inputs, bool))
    if implied is None:
        return None
    low, high = (end[view.columns] / view.column_unit for end in implied)
    moved = np.where((x < low) | (x > high), inside(x, low, high, UNSTARTED_PUSH), x)
    return moved if largest(moved - x) > UNSTARTED_PUSH else None


def first_start(problem: Problem) -> Floats:
    """The user's start, in which a value of 0 on or beyond a bound stands for none."""
    x = problem.start.x
    if x.all():
        return x
    push = UNSTARTED_PUSH * (1 + PUSH_SPREAD * np.cos(np.arange(problem.n)))
    return np.where(x == 0, inside(x, problem.lower, problem.upper, push), x)


_CAREFUL = Settings(guess=False, adaptive=False, growth=1e4)
_DISTANT = Settings(delta=1e-3, guess=False)
STRATEGIES = (
    Strategy("", Settings(keep_open=True)),
    Strategy(
        "a start within the implied bounds",
        Settings(),
        move=within_implied_bounds,
        for_feasibility=True,
    ),
    Strategy("the model's own units", Settings(), as_written=True),
    Strategy("a small first penalty", Settings(delta=0.1, guess=False, adaptive=False), slope=1.0),
    Strategy("a perturbed start", _CAREFUL, move=partial(perturbed, SLIGHT_CHANGE)),
    Strategy("a distant start", _DISTANT, move=partial(perturbed, DISTANT_CHANGE)),
    Strategy("the opposite distant start", _DISTANT, move=partial(perturbed, -DISTANT_CHANGE)),
    Strategy(
        "a start across the bounds", _DISTANT, move=partial(across_bounds, 1), for_feasibility=True
    ),
    Strategy(
        "the opposite start across the bounds",
        _DISTANT,
        move=partial(across_bounds, -1),
        for_feasibility=True,
    ),
)
#: For a global search. It stays near its start, and converges on more degenerate pooling problems.
GENTLE = Strategy(
    "a small barrier and penalty",
    Settings(delta=1e-2, mu=1e-3, push=1e-3, adaptive=False, guess=False),
)
#: For the point that a stalled attempt has reached.
RESUMED = Settings(mu=RESUMING_MU, push=1e-6, adaptive=False)
