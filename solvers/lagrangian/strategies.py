"""The ways to attempt a problem: their settings, their starts, and their order.

The variants of the method fail on largely different problems, so another attempt is the cheapest
cure for a stall.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optmodel import Problem
from optmodel.algebra.ranges import Interval, everything
from optmodel.algebra.tightening import tightened
from optmodel.numerics.arrays import Floats, largest

from ..parts.interior.start import MAX_SLOPE, inside
from .primal_dual import Settings

#: A variable with no start begins this share of its size inside its bounds. At 0.01, a flow that
#: multiplies the rest of its model leaves that model nearly singular.
UNSTARTED_PUSH = 0.1
#: That push varies by this share, so that variables which are alike do not begin as one.
PUSH_SPREAD = 0.3


@dataclass(frozen=True)
class Strategy:
    """One way to attempt the problem.

    Attributes:
        slope: The largest slope that the functions are scaled to.
        as_written: Whether it works in the user's own units. A misleading start can spoil the fit.
        implied: Whether it starts inside the bounds that the rows imply. A row that is saturated
            at the start has no slope to lead there. It is tried only to get feasible.
        noise: The relative size of a seeded random change of the start.
        across: If not 0, a variable with two bounds starts in the lower or upper half of its
            range, by this sign times a seeded random one. It is tried only to get feasible.
    """

    name: str
    settings: Settings
    slope: float = MAX_SLOPE
    as_written: bool = False
    implied: bool = False
    noise: float = 0.0
    across: int = 0

    def moved(self, problem: Problem, x: Floats, seed: int) -> Floats:
        """Where it begins, given where the first attempt did."""
        if self.implied:
            moved = within_implied_bounds(problem, x)
            return x if moved is None else moved
        change = np.random.default_rng(seed).uniform(-0.5, 0.5, problem.n)
        change += np.copysign(0.5, change)
        moved = x + self.noise * change * np.maximum(abs(x), 1.0)
        if not self.across:
            return moved
        width = problem.upper - problem.lower
        inner = problem.lower + width * (1 + self.across * change) / 2
        return np.where(np.isfinite(width), inner, moved)


def within_implied_bounds(problem: Problem, x: Floats) -> Floats | None:
    """x, moved inside the bounds that the rows imply. None if it is there already."""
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


_DISTANT = Settings(delta=1e-3, guess=False)
STRATEGIES = (
    Strategy("the default", Settings()),
    Strategy("a start within the implied bounds", Settings(), implied=True),
    Strategy("the model's own units", Settings(), as_written=True),
    Strategy("a small first penalty", Settings(delta=0.1, guess=False, adaptive=False), slope=1.0),
    Strategy("a perturbed start", Settings(guess=False, adaptive=False, growth=1e4), noise=0.1),
    Strategy("a distant start", _DISTANT, noise=4.0),
    Strategy("the opposite distant start", _DISTANT, noise=-4.0),
    Strategy("a start across the bounds", _DISTANT, across=1),
    Strategy("the opposite start across the bounds", _DISTANT, across=-1),
)
#: For a global search. It stays near its start, and converges on more degenerate pooling problems.
GENTLE = Strategy(
    "a small barrier and penalty",
    Settings(delta=1e-2, mu=1e-3, push=1e-3, adaptive=False, guess=False),
)
#: For a point that is already good: after a stall, or with the user's multipliers.
RESUMED = Settings(mu=1e-4, push=1e-6, adaptive=False)
WARM = Settings(mu=1e-6, push=1e-4, guess=False)
