"""The two methods that eliminate a basis, and move the other variables."""

from __future__ import annotations

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Tables, by_name

from .basis import Basis, state_basis, weighted_basis
from .directions import Direction, Method, TwoLevel, inwards, outward, relative_size
from .form import Iterate, StandardForm

#: A variable's weight as a candidate for the basis is its distance from its bounds, as a share of
#: its size. One on a bound has this weight, so that it is taken only if no other will do.
MIN_BASIS_WEIGHT = 1e-6
#: A pivot below this share of the largest in its row would make the basis ill-conditioned.
MIN_PIVOT = 1e-7


class Dynamic(TwoLevel):
    """Ferreira's chapter III: the states are eliminated, and the projection is in the controls.

    The states' block B of the rows is triangular in time. Solving with it is the simulation
    forwards, and solving with B' is the backward sweep of the co-states. T is never stored.
    """

    def __init__(self, form: StandardForm) -> None:
        super().__init__(form)
        self._basis = state_basis(form)

    def reduce(self, g: Floats) -> tuple[Floats, Floats]:
        return self._basis.reduce(g)

    def expand(self, r: Floats) -> Floats:
        return self._basis.complete(r)

    def direction(self, point: Iterate, side: Floats) -> Direction:
        r, y, inner = self.project(point.gradient, side)
        size = relative_size(r, self.reduce(point.gradient)[0])
        return Direction(inwards(self.expand(inwards(r, side)), side), y, size, inner)

    def moved(self, w: Floats, s: Floats, length: float) -> Floats:
        """The states follow the controls, and so may leave their bounds."""
        return self._basis.complete(super().moved(w, s, length), self.form.rhs)

    def tables(self, point: Iterate) -> Tables:
        problem = self.form.problem
        costates = self.reduce(point.gradient)[1] / problem.functions.output_scale[0]
        return {"costate": by_name(problem.row_names, costates)}


class ReducedGradient(Method):
    """Wolfe (1963): `r = g_N - (B^-1 N)'g_B`, clipped at the bounds; the basic variables follow.

    A basic variable that would be pushed out of its bound leaves the basis. He assumes that a
    variable off its bounds can take its place. At a degenerate point none can, and the exchanges
    may cycle. So after m of them, Bland's rule takes over: only the first eligible variable moves.
    """

    _basis: Basis | None = None

    def direction(self, point: Iterate, side: Floats) -> Direction:
        form = self.form
        g = point.gradient
        room = np.minimum(point.w - form.lower, form.upper - point.w)
        weights = np.clip(room / form.size, MIN_BASIS_WEIGHT, 0.5)
        basis = self._basis or weighted_basis(form, weights)
        for pivots in range(20 * form.m + 1):
            form.run.check_limits()
            reduced, y = basis.reduce(g)
            r = inwards(reduced, side)
            size = relative_size(r, g)
            bland = pivots > form.m
            if bland:
                r[np.arange(len(r)) != (abs(r) > MIN_PIVOT * largest(r)).argmax()] = 0.0
            s = basis.complete(r)
            if size < self.options.direction_tol or not (blocking := outward(s, side)).any():
                break
            leaving = int(blocking.argmax())
            row = abs(basis.reduce(1.0 * (np.arange(len(r)) == leaving))[0])
            movable = (r != 0) if bland else (r != 0) | (side == 0)
            entering = (row * weights * (movable & (row > MIN_PIVOT * largest(row)))).argmax()
            basic = np.where(basis.basic == leaving, entering, basis.basic)
            try:
                basis = Basis(form, basis.rows, basic)
            except np.linalg.LinAlgError:
                break
        self._basis = basis
        return Direction(inwards(s, side), y, size, pivots)
