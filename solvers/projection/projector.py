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

from ..parts.line import EXPANSION, MAX_TRIALS, SAFEGUARD
from .form import SUM_ERROR, Box, StandardForm
from .interior import interior_multipliers

#: The residual of `A z = b` that is sought, in each row's unit.
ROW_ACCURACY = 1e-10
#: This multiple of it will do if Newton's method makes no more progress. The accuracy is tightened
#: if need be, so that the product is within `feas_tol`.
ACCEPTABLE_RESIDUAL = 300.0
#: The most Newton steps of one projection.
MAX_DUAL_STEPS = 50
#: With an acceptable error, it ends after this many steps that have not halved that error.
IDLE_DUAL_STEPS = 6
#: A clipped entry keeps half its weight in D while it is this many residuals beyond its bound, so
#: that Newton's step foresees the entries that it is about to release. On nine hydro models this
#: saves 36 % of the factorisations.
SMOOTHING = 0.01
#: The proximal term, which makes A D A' definite, starts at this share of the diagonal of A A'.
FIRST_PROXIMAL = 1e-9
#: It falls while it holds the steps back, but not below rounding.
MIN_PROXIMAL = 1e-15
#: It falls by this factor, and rises by it if rounding spoils the factors.
PROXIMAL_FACTOR = 100
#: The search on the dual ends when the slope has fallen to this share of the first.
SEARCH_SLOPE = 0.1
#: Keeps 0 / 0 out of the weights.
WEIGHT_FLOOR = 1e-300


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
        #: Turns residuals of the rows into the move of an entry that would cancel them.
        self._reach = 1 / np.maximum(
            scatter(form.columns, form.values**2, len(metric)), WEIGHT_FLOOR
        )
        self._accuracy = (
            min(ROW_ACCURACY, form.run.options.feas_tol / ACCEPTABLE_RESIDUAL) * form.unit
        )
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
        self, v: Floats, box: Box | None = None, rhs: Floats | None = None
    ) -> Projection | None:
        """The projection of v, or None if it was not found. The defaults are the feasible set's.

        If Newton's method is slow, it restarts from an interior-point estimate of y.
        """
        form = self.form
        box = box or form.box
        rhs = form.rhs if rhs is None else rhs
        if found := self._newton(v, np.zeros(form.m), box, rhs):
            return found
        factor = partial(self.factor, proximal=MIN_PROXIMAL)
        y = interior_multipliers(form, self.metric, v, box, rhs, factor)
        return self._newton(v + self.metric * form.transposed(y), y, box, rhs)

    def attempt(self, v: Floats, box: Box) -> Projection | None:
        """The projection of a trial point, if Newton's method alone finds it."""
        return self._newton(v, np.zeros(self.form.m), box, self.form.rhs)

    def _newton(self, v: Floats, y: Floats, box: Box, rhs: Floats) -> Projection | None:
        """v includes `metric * A'y`. It is updated, since computing it anew would lose digits."""
        form = self.form
        z = box.clip(v)
        if not form.m:
            return Projection(z, y)
        metric = self.metric * (box.lower < box.upper)
        proximal = FIRST_PROXIMAL
        last_error = math.inf
        acceptable = None  # the best point with an acceptable error
        least_error = ACCEPTABLE_RESIDUAL
        waited = 0
        for _ in range(MAX_DUAL_STEPS):
            # The residual is the dual's gradient.
            residual = rhs - form.times(z)
            error = largest(residual / (self._accuracy + SUM_ERROR * form.row_terms(abs(z))))
            if error <= 1:
                return Projection(z, y)
            waited = 0 if error < least_error / 2 else waited + 1
            if error < least_error:
                least_error = error
                acceptable = Projection(z, y)
            if not math.isfinite(error) or (acceptable and waited > IDLE_DUAL_STEPS):
                break
            # Newton's direction: (A D A' + proximal term) dy = residual.
            near = SMOOTHING * self._reach * form.column_terms(abs(residual)) + WEIGHT_FLOOR
            solve = self.factor(metric * near / (near + abs(v - z)), proximal)
            dy = solve(residual) if solve else 0 * residual
            slope = float(dy @ residual)
            if not 0 < slope < math.inf:  # rounding has spoilt the factors
                proximal *= PROXIMAL_FACTOR
                continue
            # The step along it.
            damping = proximal * float(self._diagonal @ dy**2)
            transposed_dy = form.transposed(dy)
            dv = metric * transposed_dy
            length, z = dual_search(box, v, z, dv, transposed_dy, slope, damping)
            v = v + length * dv
            y = y + length * dy
            if damping * length > SEARCH_SLOPE * slope and error > last_error / 2:
                proximal = max(proximal / PROXIMAL_FACTOR, MIN_PROXIMAL)
            last_error = error
        return acceptable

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
    dv: Floats,
    transposed_dy: Floats,
    slope: float,
    damping: float,
    share: float = SEARCH_SLOPE,
) -> tuple[float, Floats]:
    """A length t at which the dual's slope is within this `share` of 0, and the z there.

    With z(t) = clip(v + t dv), that slope is `slope - t damping - (A'dy)'(z(t) - z)`. It only
    falls, so a safeguarded secant method finds its zero.
    """
    low, low_slope = 0.0, slope
    high, high_slope = math.inf, 0.0
    length = 1.0
    for trial in range(1, MAX_TRIALS + 1):
        moved = box.clip(v + length * dv)
        left = slope - length * damping - float(transposed_dy @ (moved - z))
        if abs(left) <= share * slope or trial == MAX_TRIALS:
            break
        if left > 0:
            low, low_slope = length, left
        else:
            high, high_slope = length, left
        if high == math.inf:
            length *= EXPANSION
        else:
            secant = low_slope / (low_slope - high_slope)
            length = low + min(max(secant, SAFEGUARD), 1 - SAFEGUARD) * (high - low)
    return length, moved
