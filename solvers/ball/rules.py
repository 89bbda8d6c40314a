"""The parts in which Santos's method and its modern form differ: the radius, and the stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from scipy.linalg.blas import dnrm2

from optmodel.numerics.arrays import EPSILON, Floats

from .options import BallOptions
from .quadratic import MAX_EIGEN_ORDER, Quadratic
from .spectrum import Solution

#: Under this ratio of actual to predicted decrease the radius shrinks (Nocedal and Wright,
#: algorithm 4.1).
SHRINK_RATIO = 0.25
#: Above this one it grows, there and in Santos's Algorithm I.
GROW_RATIO = 0.75
#: The default first radius is this share of |x|, and at least 1. A step across the whole set can
#: land on a plateau.
FIRST_RADIUS_SHARE = 0.1
#: Rounding moves f by up to this share of |f| + |g|'|x|.
VALUE_NOISE = 10 * EPSILON
#: An eigenvalue within this share of max(1, |B|) counts as 0. Santos stops by the same number.
ZERO_EIGENVALUE = 1e-8


class TriedStep(NamedTuple):
    """`ratio` is the actual over the predicted decrease, or NaN."""

    radius: float
    solution: Solution
    ratio: float


class Iterate(NamedTuple):
    """A point, with the trials that led to it from the one before: all but the last failed.

    Attributes:
        residual: The max norm of the set's residual, over that of the gradient if above 1.
        evaluations: Of f, so far.
    """

    x: Floats
    value: float
    gradient: Floats
    residual: float
    trials: tuple[TriedStep, ...]
    evaluations: int


class RadiusRule(Protocol):
    """`shrink` is the radius after a rejection, as a share of the step."""

    first: float
    shrink: float

    def after(self, radius: float, ratio: float, size: float) -> float:
        """The first radius at the point that a step of this size reached."""


class ByRatio:
    """Algorithm II: the usual rule, with a floor under the first radius at each point."""

    shrink = 0.25

    def __init__(self, first: float, floor: float, diameter: float) -> None:
        self.first = first
        self._least = floor * first
        self._diameter = diameter

    def after(self, radius: float, ratio: float, size: float) -> float:
        if ratio > GROW_RATIO:
            radius = max(radius, 2 * size)
        elif ratio < SHRINK_RATIO:
            radius = size / 2
        return min(max(radius, self._least), self._diameter)


class Reset:
    """Santos's program: each point begins with the first radius; a rejection halves the step."""

    shrink = 0.5

    def __init__(self, first: float) -> None:
        self.first = first

    def after(self, radius: float, ratio: float, size: float) -> float:
        return self.first


def radius_rule(
    options: BallOptions, start: Floats, diameter: float, quadratic: bool
) -> RadiusRule:
    """If f is `quadratic`, the model holds on the whole set."""
    reset = options.radius_rule == "reset"
    if options.first_radius is not None:
        first = options.first_radius
    elif diameter < math.inf and (quadratic or reset):
        first = diameter
    else:
        first = min(max(1.0, FIRST_RADIUS_SHARE * dnrm2(start)), diameter)
    return Reset(first) if reset else ByRatio(first, options.radius_floor, diameter)


class Ending(Enum):
    NOT_YET = auto()
    HERE = auto()
    AFTER_THIS_STEP = auto()


class StopTest(Protocol):
    """With `needs_global_steps`, every subproblem is solved globally, and not just the last."""

    needs_global_steps: bool

    def __call__(self, here: Iterate, residual: Floats, model: Quadratic, best: Solution) -> Ending:
        """Judge a point by the set's residual there, and by the best step from it."""


class SecondOrderStop:
    """A first-order point where the best step finds no negative curvature, and `confirm` agrees.

    On a sphere, what is left of the model's value after the residual's share is s'(B + mu I)s / 2.
    On any set it is 0 or more if s = 0 solves the subproblem.
    """

    needs_global_steps = False

    def __init__(self, tol: float, confirm: Callable[[Iterate], bool]) -> None:
        self.tol = tol
        self.confirm = confirm

    def __call__(self, here: Iterate, residual: Floats, model: Quadratic, best: Solution) -> Ending:
        if here.residual > self.tol:
            return Ending.NOT_YET
        size = dnrm2(best.step)
        curvature = best.value - residual.dot(best.step) + VALUE_NOISE * dnrm2(here.gradient) * size
        flat = (
            curvature >= 0
            or curvature >= -ZERO_EIGENVALUE * max(1.0, model.matrix.norm) * size * size / 2
        )
        return Ending.HERE if flat and self.confirm(here) else Ending.NOT_YET


class PublishedStop:
    """A short step, or a small gradient. On the set's sphere, the latter needs lam_1 = 0 too."""

    needs_global_steps = True

    def __init__(self, tol: float, step_tol: float) -> None:
        self.tol = tol
        self.step_tol = step_tol

    def __call__(self, here: Iterate, residual: Floats, model: Quadratic, best: Solution) -> Ending:
        if dnrm2(best.step) <= self.step_tol:
            return Ending.AFTER_THIS_STEP
        if dnrm2(model.gradient) > self.tol:
            return Ending.NOT_YET
        if not best.case.startswith(("ball", "rim")):
            return Ending.AFTER_THIS_STEP
        flat = (
            model.matrix.order <= MAX_EIGEN_ORDER
            and abs(model.spectrum.values[0]) <= ZERO_EIGENVALUE
        )
        return Ending.AFTER_THIS_STEP if flat else Ending.NOT_YET


def stop_test(options: BallOptions, confirm: Callable[[Iterate], bool]) -> StopTest:
    if options.stop == "published":
        return PublishedStop(options.tol, options.step_tol)
    return SecondOrderStop(options.tol, confirm)
