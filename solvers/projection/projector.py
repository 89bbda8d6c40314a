"""Projection on a polyhedron, by Newton's method on the dual.

The point of `A z = b`, `lower <= z <= upper` nearest to v in the norm `sum(z**2 / metric)` is

    z(y) = clip(v + metric * A'y)   at the y where   A z(y) = b

This is the decomposition of Geromel and Baptistella (1981). The dual is concave and piecewise
quadratic, with the Hessian `-A D A'`: D holds the metric of the entries that are not clipped. One
sparse pattern thus serves every face, and rows and bounds may depend on each other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel.arrays import Floats, largest, scatter

from ..linalg.gram import GramSystem
from .form import ROUNDING, StandardForm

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
#: The most Newton steps of one projection.
MOST_STEPS = 200


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def clip(self, v: Floats) -> Floats:
        return np.minimum(np.maximum(v, self.lower), self.upper)


class Projection(NamedTuple):
    z: Floats
    y: Floats
    steps: int


class Projector:
    """Projects on the rows of a form, within any box.

    Attributes:
        metric: How readily each entry of w moves.
    """

    def __init__(self, form: StandardForm, metric: Floats) -> None:
        self.form, self.metric = form, metric
        self._diagonal = scatter(form.rows, form.values**2 * metric[form.columns], form.m)
        self._diagonal[self._diagonal == 0] = 1.0
        self._reach = 1 / np.maximum(scatter(form.columns, form.values**2, len(metric)), 1e-300)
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
        self, v: Floats, box: Box | None = None, rhs: Floats | None = None, most: int = MOST_STEPS
    ) -> Projection | None:
        """The projection of v; None if it was not found. The defaults are the feasible set's."""
        form = self.form
        box, rhs = box or Box(form.lower, form.upper), form.rhs if rhs is None else rhs
        y, z = np.zeros(form.m), box.clip(v)
        if not form.m:
            return Projection(z, y, 0)
        metric = self.metric * (box.lower < box.upper)
        proximal, previous, waited = PROXIMAL, math.inf, 0
        least, fallback = ACCEPTABLE, None
        for steps in range(most + 1):
            residual = rhs - form.times(z)
            error = largest(residual / (ACCURACY * form.unit + ROUNDING * form.row_terms(abs(z))))
            if error <= 1:
                return Projection(z, y, steps)
            waited = 0 if error < least / 2 else waited + 1
            if error < least:
                least, fallback = error, Projection(z, y, steps)
            if steps == most or not math.isfinite(error) or (fallback and waited > 3):
                break
            near = SOFTNESS * self._reach * form.column_terms(abs(residual)) + 1e-300
            p = self.solve(metric * near / (near + abs(v - z)), proximal, residual)
            if p is None:
                proximal *= 100
                continue
            pull = form.transposed(p)
            move, slope, bend = (
                metric * pull,
                float(p @ residual),
                proximal * float(self._diagonal @ p**2),
            )
            length, z = _search(box, v, z, move, pull, slope, bend)
            if bend * length > FLAT * slope and error > previous / 2:  # the term holds us back
                proximal = max(proximal / 100, LEAST_PROXIMAL)
            v, y, previous = v + length * move, y + length * p, error
        return fallback

    def solve(self, weights: Floats, proximal: float, residual: Floats) -> Floats | None:
        """p with `(A diag(weights) A' + proximal term) p = residual`; None if rounding won."""
        form = self.form
        form.run.check_limits()
        with form.working("factorisation", "factorisations"):
            self._system = self._system or GramSystem(form.matrix())
            if not self._system.factor(weights, proximal * self._diagonal):
                return None
            p = self._system.solve(residual)
        return p if 0 <= p @ residual < math.inf else None


def _search(
    box: Box, v: Floats, z: Floats, move: Floats, pull: Floats, slope: float, bend: float
) -> tuple[float, Floats]:
    """A length near the zero of the dual's slope, which only falls; and the z there."""
    low, at_low, high, at_high, length = 0.0, slope, math.inf, 0.0, 1.0
    for trial in range(1, TRIALS + 1):
        moved = box.clip(v + length * move)
        left = slope - length * bend - float(pull @ (moved - z))
        if abs(left) <= FLAT * slope or trial == TRIALS:
            break
        if left > 0:
            low, at_low = length, left
        else:
            high, at_high = length, left
        share = min(max(at_low / (at_low - at_high), 0.1), 0.9)
        length = 4 * length if high == math.inf else low + share * (high - low)
    return length, moved
