"""Newton directions in some free variables: by a shifted factorisation, or by conjugate gradients.

The rules are those of GENCAN, as Penachi's ALGENCAN and its successors use them (Birgin and
Martínez, Practical Augmented Lagrangian Methods, 2014).
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import Bools, Floats, largest

from ..interior.curvature import NEGATIVE, lowest_curvature
from ..interior.step import MAX_SHIFT, primal_metric, primal_padding
from ..line import step_to_bound
from .function import Merit, Trial

# The values are GENCAN's, except for MAX_INCREMENTS.
#: The first shift is this share of the Hessian's largest diagonal entry, but within this and 1.
FIRST_SHIFT = 1e-8
#: A shift that is too small is multiplied by this.
SHIFT_GROWTH = 10
#: A shift that rises by the user's increment does so this often at most, and is then multiplied.
#: Each rise costs a factorisation, so a tiny increment would otherwise never end.
MAX_INCREMENTS = 1000
#: A Newton direction is at most this many times max(1, |x|) long.
MAX_LENGTH = 1e4

#: The relative residual of conjugate gradients at the first iterate.
FIRST_CG_TOLERANCE = 0.1
#: It falls to this as the projected gradient falls to `SMALL_GRADIENT`.
LAST_CG_TOLERANCE = 1e-8
SMALL_GRADIENT = 1e-4
#: The most iterations of conjugate gradients for one direction.
MAX_CG_ITERATIONS = 10_000
#: The first truncated direction stays within this many times max(1, |x|).
FIRST_RADIUS = 100
#: Later ones stay within this many times the last step, or within `MAX_LENGTH` if that is more.
RADIUS_GROWTH = 10
#: The least cosine of the angle between a truncated direction and steepest descent.
MIN_COSINE = 1e-6


class ShiftedNewton:
    """Solves (H + A' diag(rho) A + shift I) d = -grad F. A holds the active rows of J.

    It factors `[[H + shift I, A'], [A, -1 / rho]]`, which is as sparse as the problem, and has one
    negative pivot for each row exactly when the first matrix is positive definite.
    """

    def __init__(self, merit: Merit) -> None:
        self.merit = merit
        self.form = merit.form
        self.shift = self._last_shift = 0.0

    def _load(self, trial: Trial, free: Bools) -> bool:
        """Load the matrix. False if a second derivative is undefined, which is then taken as 0.

        A held variable and an inactive constraint get a row of the identity, so the pattern is
        always the same.
        """
        merit = self.merit
        form = self.form
        active = merit.active(trial)
        hi, hj = form.hessian_pattern
        ji, jj = form.jacobian_pattern
        hessian = np.where(free[hi] & free[hj], merit.hessian(trial), 0.0)
        known = np.isfinite(hessian)
        hessian[~known] = 0.0
        form.system.load(hessian, np.where(free[jj] & active[ji], trial.at.jacobian(), 0.0))
        self._diagonal = np.concatenate((~free * 1.0, np.where(active, -1 / merit.penalty, -1.0)))
        self._shifted = np.concatenate((free * 1.0, np.zeros(form.m)))
        self._padding = np.zeros(form.n + form.m)
        if form.m and not form.system.pivots:
            self._padding = primal_padding(
                form, primal_metric(form, np.append(trial.x, np.zeros(form.m)))
            )
        self._first_shift = min(FIRST_SHIFT * max(largest(hessian[hi == hj]), 1.0), 1.0)
        return bool(known.all())

    def _factor(self, shift: float) -> bool:
        self.shift = shift
        return self.form.factor(self._diagonal + shift * self._shifted, self._padding)

    def direction(
        self, trial: Trial, free: Bools, shift: float = 0.0, increment: float | None = None
    ) -> Floats | None:
        """The direction for the first shift, from this one up, that makes the matrix definite.

        The shift rises by `increment`, or with None tenfold. With 0 it stays, definite or not.
        """
        self._load(trial, free)
        if increment == 0:
            self._factor(shift)
            direction = self._solve(trial, free)
            return direction if math.isfinite(np.linalg.norm(direction)) else None
        given = shift
        longest = MAX_LENGTH * max(1.0, float(np.linalg.norm(trial.x)))
        while shift < MAX_SHIFT:
            if self._factor(shift):
                direction = self._solve(trial, free)
                if np.linalg.norm(direction) <= longest and trial.gradient @ direction < 0:
                    if shift > given:
                        self._last_shift = shift
                    return direction
            shift = self._raised(shift, given, increment)
        return None

    def _solve(self, trial: Trial, free: Bools) -> Floats:
        rhs = np.concatenate((-trial.gradient * free, np.zeros(self.form.m)))
        return self.form.solve(rhs)[: self.form.n] * free

    def _raised(self, shift: float, given: float, increment: float | None) -> float:
        """The next shift to try. The first rise starts from half of the last one that served."""
        if increment is not None and shift < given + MAX_INCREMENTS * increment:
            return shift + increment
        if shift > given:
            return SHIFT_GROWTH * shift
        return max(SHIFT_GROWTH * shift, self._last_shift / 2 or self._first_shift)

    def negative_curvature(self, trial: Trial, free: Bools) -> Floats | None:
        """The eigenvector of the least eigenvalue of F's Hessian, if that is negative."""
        if not (free.any() and self._load(trial, free)):
            return None
        shift = NEGATIVE
        while shift < MAX_SHIFT and not self._factor(shift):
            shift *= SHIFT_GROWTH
        found = lowest_curvature(self.form, shift, free)
        return None if found is None else found[1]


class TruncatedNewton:
    """Conjugate gradients on Newton's equations, within a box (Nocedal and Wright, 7.1).

    It works in the Krylov space of the gradient, so it keeps any symmetry that the point shares
    with the problem. Penachi's experiments rest on that.
    """

    shift = 0.0

    def __init__(self, merit: Merit) -> None:
        self.merit = merit
        self._first_residual = 0.0
        self._previous: Floats | None = None

    def _tolerance(self, trial: Trial) -> float:
        """The relative residual to reach. Its logarithm is linear in that of the gradient."""
        residual = self.merit.residual(trial)
        first = self._first_residual = self._first_residual or residual
        if residual <= SMALL_GRADIENT or first <= SMALL_GRADIENT:
            return LAST_CG_TOLERANCE
        share = math.log(first / residual) / math.log(first / SMALL_GRADIENT)
        return FIRST_CG_TOLERANCE * (LAST_CG_TOLERANCE / FIRST_CG_TOLERANCE) ** max(share, 0.0)

    def _radius(self, x: Floats) -> float:
        previous, self._previous = self._previous, x
        if previous is None:
            return FIRST_RADIUS * max(1.0, largest(x))
        return max(MAX_LENGTH, RADIUS_GROWTH * largest(x - previous))

    def direction(self, trial: Trial, free: Bools) -> Floats | None:
        radius = self._radius(trial.x)
        gradient = trial.gradient * free
        d = np.zeros(len(free))
        p = -gradient
        residual = gradient
        square = first_square = float(gradient @ gradient)
        enough = self._tolerance(trial) ** 2 * first_square
        for count in range(min(max(int(free.sum()), 4), MAX_CG_ITERATIONS)):
            self.merit.run.check_limits()
            product = self.merit.hessian_product(trial, p) * free
            curvature = float(p @ product)
            if count and not curvature > 0:  # only steepest descent is followed to the box's edge
                break
            to_edge = step_to_bound(d, p, -radius, radius)
            length = min(square / curvature, to_edge) if curvature > 0 else to_edge
            further = d + length * p
            if not gradient @ further < -MIN_COSINE * math.sqrt(first_square * (further @ further)):
                break
            d = further
            residual = residual + length * product
            last_square, square = square, float(residual @ residual)
            if length == to_edge or square <= enough:
                break
            p = square / last_square * p - residual
        return d if d.any() else None
