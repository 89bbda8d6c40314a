"""Projection on a polyhedron, by Newton's method on the dual.

The point of `A z = b`, `lower <= z <= upper` nearest to v in the norm `sum(z**2 / metric)` is

    z(y) = clip(v + metric * A'y)   at the y where   A z(y) = b

This is the decomposition of Geromel and Baptistella (1981). The dual is concave and piecewise
quadratic, with the Hessian `-A D A'`: D holds the metric of the entries that are not clipped. One
sparse pattern thus serves every face, and rows and bounds may depend on each other.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import Floats, largest, scatter
from optmodel.numerics.gram import GramSystem

from .form import SUM_ERROR, Box, StandardForm
from .interior import interior_multipliers

#: The residual that is sought, in each row's unit, and the multiple of it that will do if
#: Newton's method makes no more progress.
ACCURACY, ACCEPTABLE = 1e-10, 300.0
#: A clipped entry keeps half its weight in D while it is this many residuals beyond its bound.
#: Newton's step then foresees the entries that it is about to release.
SOFTNESS = 0.01
#: The proximal term, as a share of the diagonal of A A': at first, and at least.
PROXIMAL, LEAST_PROXIMAL = 1e-9, 1e-15
#: A line search ends when the slope has fallen to this share, or after this many trials.
FLAT, TRIALS = 0.1, 60
#: The most Newton steps in a row, and the most without progress once the residual will do.
MOST_STEPS, PATIENCE = 50, 6
TINY = 1e-300


class Projection(NamedTuple):
    z: Floats
    y: Floats


class Projector:
    """Projects on the rows of a form, within any box.

    Attributes:
        metric: How readily each entry of w moves.
    """

    def __init__(self, form: StandardForm, metric: Floats) -> None:
        self.form = form
        self.metric = metric
        self._diagonal = scatter(form.rows, form.values**2 * metric[form.columns], form.m)
        self._diagonal[self._diagonal == 0] = 1.0
        self._reach = 1 / np.maximum(scatter(form.columns, form.values**2, len(metric)), TINY)
        self._accuracy = min(ACCURACY, form.run.options.feas_tol / ACCEPTABLE) * form.unit
        self._system: GramSystem | None = None

    @classmethod
    def scaled(cls, form: StandardForm) -> Projector:
        """The projector whose metric is the variables' sizes.

        If the entries of the gradient are alike, a step moves each by the same share of its size.
        """
        metric = form.size.copy()
        metric[form.n :] = 0.0
        terms = scatter(form.rows, form.values**2 * metric[form.columns], form.m)[form.slack_rows]
        metric[form.n :] = np.where(terms > 0, terms, 1.0)
        return cls(form, metric)

    def __call__(
        self, v: Floats, box: Box | None = None, rhs: Floats | None = None, hard: bool = True
    ) -> Projection | None:
        """The projection of v; None if it was not found. The defaults are the feasible set's.

        Without `hard`, one that Newton's method does not soon find is given up.
        """
        form = self.form
        box = box or form.box
        rhs = form.rhs if rhs is None else rhs
        if not form.m:
            return Projection(box.clip(v), np.zeros(0))
        found = self._newton(v, np.zeros(form.m), box, rhs)
        if found or not hard:
            return found
        factor = partial(self.factor, proximal=LEAST_PROXIMAL)
        y = interior_multipliers(form, self.metric, v, box, rhs, factor)
        return self._newton(v + self.metric * form.transposed(y), y, box, rhs)

    def _newton(self, v: Floats, y: Floats, box: Box, rhs: Floats) -> Projection | None:
        """v includes the pull of y. It is updated, not recomputed, which would lose digits."""
        form = self.form
        z = box.clip(v)
        metric = self.metric * (box.lower < box.upper)
        proximal, previous, waited = PROXIMAL, math.inf, 0
        least, fallback = ACCEPTABLE, None
        for _ in range(MOST_STEPS):
            residual = rhs - form.times(z)
            error = largest(residual / (self._accuracy + SUM_ERROR * form.row_terms(abs(z))))
            if error <= 1:
                return Projection(z, y)
            waited = 0 if error < least / 2 else waited + 1
            if error < least:
                least = error
                fallback = Projection(z, y)
            if not math.isfinite(error) or (fallback and waited > PATIENCE):
                break
            near = SOFTNESS * self._reach * form.column_terms(abs(residual)) + TINY
            solve = self.factor(metric * near / (near + abs(v - z)), proximal)
            p = solve(residual) if solve else 0 * residual
            slope = float(p @ residual)
            bend = proximal * float(self._diagonal @ p**2)
            if not 0 < slope < math.inf:  # rounding has spoilt the factors
                proximal *= 100
                continue
            pull = form.transposed(p)
            length, z = dual_search(box, v, z, move := metric * pull, pull, slope, bend)
            if bend * length > FLAT * slope and error > previous / 2:  # the term holds us back
                proximal = max(proximal / 100, LEAST_PROXIMAL)
            v = v + length * move
            y = y + length * p
            previous = error
        return fallback

    def factor(self, weights: Floats, proximal: float) -> Callable[[Floats], Floats] | None:
        """What solves with `A diag(weights) A'` and a proximal term, until the next call."""
        self.form.run.check_limits()
        with self.form.working("factorisation", "factorisations"):
            self._system = system = self._system or GramSystem(self.form.matrix())
            return system.solve if system.factor(weights, proximal * self._diagonal) else None


def dual_search(
    box: Box,
    v: Floats,
    z: Floats,
    move: Floats,
    pull: Floats,
    slope: float,
    bend: float,
    flat: float = FLAT,
) -> tuple[float, Floats]:
    """A length t near the zero of the dual's slope, which only falls; and the z there.

    With z(t) = clip(v + t move), that slope is `slope - t bend - pull'(z(t) - z)`.
    """
    low, at_low, high, at_high, length = 0.0, slope, math.inf, 0.0, 1.0
    for trial in range(1, TRIALS + 1):
        moved = box.clip(v + length * move)
        left = slope - length * bend - float(pull @ (moved - z))
        if abs(left) <= flat * slope or trial == TRIALS:
            break
        if left > 0:
            low, at_low = length, left
        else:
            high, at_high = length, left
        share = min(max(at_low / (at_low - at_high), 0.1), 0.9)
        length = 4 * length if high == math.inf else low + share * (high - low)
    return length, moved
