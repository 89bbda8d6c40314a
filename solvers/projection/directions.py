"""Three ways to project the gradient on the cone of feasible directions.

As in Ferreira (1983), s points uphill and a step is `w - a s`. `side` is 1 for an entry at its
lower bound, -1 at its upper one and 0 between them, so the cone is `A s = 0`, `side * s <= 0`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from optmodel.numerics.arrays import EPSILON, Bools, Floats, largest, scatter
from optmodel.numerics.gram import GramSystem
from optmodel.result import Tables

from . import dual
from .form import Box, Iterate, StandardForm
from .projector import dual_search

#: This share of its diagonal is added to A A', so that rows may be dependent.
GRAM_REGULARISATION = 1e-12
#: The passes of iterative refinement that remove the error which that causes.
REFINEMENT_PASSES = 3
#: An entry of s below this share of the largest is rounding, and blocks no step.
DIRECTION_NOISE = 1e-11
#: Fletcher and Reeves's directions are conjugate only after a nearly exact search. It leaves this
#: share of the slope.
CONJUGATE_SLOPE = 1e-4


class Direction(NamedTuple):
    """`size` is |s| / (1 + |g|) in the method's own variables; `inner` counts its inner work."""

    s: Floats
    y: Floats
    size: float
    inner: int


class Method(ABC):
    """Finds directions for one run."""

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self.options = form.run.options

    @abstractmethod
    def direction(self, point: Iterate, side: Floats) -> Direction: ...

    def moved(self, w: Floats, s: Floats, length: float) -> Floats:
        return self.form.box.clip(w - length * s)

    def tables(self, point: Iterate) -> Tables:
        """What the history should hold beside the values and the duals."""
        return {}


def inwards(s: Floats, side: Floats) -> Floats:
    """s without the entries that would push an active variable out of its bound."""
    return np.where(side * s > 0, 0.0, s)


def outward(s: Floats, side: Floats) -> Bools:
    """The active entries that s would push out by more than rounding."""
    return side * s > DIRECTION_NOISE * largest(s)


def relative_size(s: Floats, gradient: Floats) -> float:
    """The measure of Ferreira's stop test."""
    return float(norm(s) / (1 + norm(gradient)))


class NullSpace:
    """`P = I - A'(A A')^-1 A` for the columns that are free. It is dense, and never formed."""

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self._system = GramSystem(form.matrix()) if form.m else None
        squares = scatter(form.rows, form.values**2, form.m)
        self._diagonal = GRAM_REGULARISATION * np.where(squares > 0, squares, 1.0)
        self.keep(np.ones(len(form.lower), bool))

    def keep(self, free: Bools) -> None:
        self._free = free
        if self._system:
            with self.form.working("factorisation", "factorisations"):
                self._system.factor(free.astype(float), self._diagonal)

    def split(self, g: Floats) -> tuple[Floats, Floats]:
        """P g, and the y for which that is `g - A'y`."""
        form = self.form
        s = g * self._free
        y = np.zeros(self.form.m)
        for _ in range(REFINEMENT_PASSES):
            residual = form.times(s)
            if not self._system or largest(residual) <= EPSILON * largest(s):
                break
            change = self._system.solve(residual)
            s = s - self._free * form.transposed(change)
            y = y + change
        return s, y


class TwoLevel(Method):
    """Ferreira's projection: the rows are eliminated in closed form, and the bounds dualised.

    With B the signed rows of the active bounds, and T a map on to the null space of A:

        max mu'Q mu / 2 + c'mu,  mu >= 0,      Q = -B T T'B',   c = B T T'g
    """

    @abstractmethod
    def reduce(self, g: Floats) -> tuple[Floats, Floats]:
        """T'g, and the rows' multipliers that go with it."""

    @abstractmethod
    def expand(self, r: Floats) -> Floats:
        """T r, for an r that `reduce` could give."""

    def project(self, g: Floats, side: Floats) -> tuple[Floats, Floats, int]:
        """`T'(g - B'mu)`, its multipliers, and the dual iterations."""
        active = side.nonzero()[0]

        def spread(mu: Floats) -> Floats:
            """B'mu."""
            return side * scatter(active, mu, len(side))

        def on_active_bounds(v: Floats) -> Floats:
            """B T T'v."""
            self.form.run.check_limits()
            return (side * self.expand(self.reduce(v)[0]))[active]

        mu, inner = dual.maximise(
            lambda d: -on_active_bounds(spread(d)), on_active_bounds(g), self.options.dual_tol
        )
        return *self.reduce(g - spread(mu)), inner


class Static(TwoLevel):
    """Chapter II: T is the projector P, so only A A' is ever factored."""

    def __init__(self, form: StandardForm) -> None:
        super().__init__(form)
        self._space = NullSpace(form)

    def reduce(self, g: Floats) -> tuple[Floats, Floats]:
        return self._space.split(g)

    def expand(self, r: Floats) -> Floats:
        return r

    def direction(self, point: Iterate, side: Floats) -> Direction:
        s, y, inner = self.project(point.gradient, side)
        return Direction(inwards(s, side), y, relative_size(s, point.gradient), inner)


class Rosen(Method):
    """Rosen (1960): project on all active rows and bounds; when that leaves nothing, let go of
    the bound with the worst multiplier.

    He assumes that they are independent. If they are not, a bound that was let go may block at
    once. It is then held again, and from there on the least index decides, as in Bland's rule.
    """

    def __init__(self, form: StandardForm) -> None:
        super().__init__(form)
        self._space = NullSpace(form)

    def direction(self, point: Iterate, side: Floats) -> Direction:
        g = point.gradient
        tol = self.options.direction_tol
        held = side != 0
        degenerate = False
        for changes in range(10 * len(side) + 1):  # noqa: B007
            self.form.run.check_limits()
            self._space.keep(~held)
            s, y = self._space.split(g)
            size = relative_size(s, g)
            if size >= tol:
                if not (blocking := outward(s, side)).any():
                    break
                held[blocking.argmax()] = degenerate = True
                continue
            # By how much each held bound's multiplier has the wrong sign.
            wrong = -side * held * (g - self.form.transposed(y)) / (1 + norm(g))
            if not wrong.max() >= tol:
                break
            held[(wrong >= tol if degenerate else wrong).argmax()] = False
        return Direction(inwards(s, side), y, size, changes)


class Decomposition(Method):
    """Geromel and Baptistella (1981): only `A s = 0` is dualised, so `s = clip(g - A'y)`.

    Fletcher-Reeves maximises that piecewise quadratic dual, whose gradient is `A s`.
    """

    def direction(self, point: Iterate, side: Floats) -> Direction:
        form = self.form
        g, y = point.gradient, point.y
        cone = Box(np.where(side < 0, 0.0, -np.inf), np.where(side > 0, 0.0, np.inf))
        v = g - form.transposed(y)
        s = cone.clip(v)
        d = np.zeros(form.m)
        last_square = 1.0
        for inner in range(dual.MAX_ITERATIONS):
            ascent = form.times(s)
            square = float(ascent @ ascent)
            if not square**0.5 >= self.options.dual_tol * (1 + norm(g)):
                break
            form.run.check_limits()
            d = ascent + square / last_square * d
            if inner % (form.m + 1) == 0 or not d @ ascent > 0:  # restart
                d = ascent
            dv = -form.transposed(d)
            slope = float(d @ ascent)
            last_square = square
            if not (curvature := float(dv @ dv)):
                break
            first = slope / curvature  # exact if nothing is clipped
            length, s = dual_search(cone, v, s, first * dv, dv, slope, 0.0, CONJUGATE_SLOPE)
            v = v + first * length * dv
            y = y + first * length * d
        return Direction(s, y, relative_size(s, g), inner)
