"""Newton directions in some free variables: by a shifted factorisation, or by conjugate gradients.

The rules are those of GENCAN, as Penachi's ALGENCAN and its successors use them (Birgin and
Martínez, Practical Augmented Lagrangian Methods, 2014).
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import Bools, Floats, largest

from ..interior.curvature import NEGATIVE, lowest_curvature
from ..interior.step import MAX_SHIFT, primal_padding
from .function import Merit, Trial

#: The first shift, as a share of the largest diagonal entry, and the least.
FIRST_SHIFT = 1e-8
#: The shift rises until the direction is at most this many times max(1, |x|) long.
LONGEST = 1e4
#: A shift that rises by a fixed increment does so this often at most; then it rises tenfold.
INCREMENTS = 1000
#: The relative residual of conjugate gradients: at the first gradient, and at a gradient of 1e-4.
LOOSE, TIGHT, TIGHT_AT = 0.1, 1e-8, 1e-4
#: The least cosine between a truncated direction and the gradient's.
ANGLE = 1e-6


class ShiftedNewton:
    """Solves (H + A' diag(rho) A + shift I) d = -G, with A the active rows' gradients.

    It factors `[[H + shift I, A'], [A, -1 / rho]]`, which is as sparse as the problem, and has one
    negative pivot for each row exactly when the first matrix is positive definite.
    """

    def __init__(self, merit: Merit) -> None:
        self.merit = merit
        self.form = merit.form
        self.shift = self._last_shift = 0.0

    def _load(self, trial: Trial, free: Bools) -> bool:
        """False if a second derivative is undefined; the Hessian is then taken as 0."""
        merit = self.merit
        form = self.form
        active = self.merit.active(trial)
        (hi, hj), (ji, jj) = form.hessian_pattern, form.jacobian_pattern
        hessian = np.where(free[hi] & free[hj], merit.hessian(trial), 0.0)
        known = np.isfinite(hessian)
        hessian[~known] = 0.0
        form.system.load(hessian, np.where(free[jj] & active[ji], trial.at.jacobian(), 0.0))
        self._diagonal = np.concatenate((~free * 1.0, np.where(active, -1 / merit.penalty, -1.0)))
        self._shifted = np.concatenate((free * 1.0, np.zeros(form.m)))
        self._padding = np.zeros(form.n + form.m)
        if form.m and not form.system.pivots:
            self._padding[: form.n] = primal_padding(form, trial.x)
        self._first_shift = FIRST_SHIFT * min(max(largest(hessian[hi == hj]), 1.0), 1e8)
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
        form, given = self.form, shift
        self._load(trial, free)
        rhs = np.concatenate((-trial.gradient * free, np.zeros(form.m)))
        longest = LONGEST * max(1.0, float(np.linalg.norm(trial.x)))
        while shift < MAX_SHIFT:
            if self._factor(shift) or increment == 0:
                direction = form.solve(rhs)[: form.n] * free
                size = float(np.linalg.norm(direction))
                if increment == 0:
                    return direction if math.isfinite(size) else None
                if size <= longest and trial.gradient @ direction < 0:
                    self._last_shift = shift if shift > given else self._last_shift
                    return direction
            if increment is not None and shift < given + INCREMENTS * increment:
                shift += increment
            elif shift > given:
                shift *= 10
            else:
                shift = max(10 * shift, self._last_shift / 2 or self._first_shift)
        return None

    def negative_curvature(self, trial: Trial, free: Bools) -> Floats | None:
        """The eigenvector of the least eigenvalue of F's Hessian, if that is negative."""
        if not (free.any() and self._load(trial, free)):
            return None
        shift = NEGATIVE
        while shift < MAX_SHIFT and not self._factor(shift):
            shift *= 10
        found = lowest_curvature(self.form, shift, free)
        return None if found is None else found[1]


class TruncatedNewton:
    """Conjugate gradients on H d = -G, within a box, and more exact as the gradient falls.

    It works in the Krylov space of G, so it keeps any symmetry that the point shares with the
    problem. Penachi's experiments rest on that.
    """

    shift = 0.0

    def __init__(self, merit: Merit) -> None:
        self.merit = merit
        self._first_residual = 0.0
        self._previous: Floats | None = None

    def _accuracy(self, trial: Trial) -> float:
        """Log-linear in the projected gradient."""
        residual = self.merit.residual(trial)
        first = self._first_residual = self._first_residual or residual
        if residual <= TIGHT_AT or first <= TIGHT_AT:
            return TIGHT
        share = math.log(first / residual) / math.log(first / TIGHT_AT)
        return LOOSE * (TIGHT / LOOSE) ** max(share, 0.0)

    def direction(self, trial: Trial, free: Bools) -> Floats | None:
        previous = self._previous
        self._previous = trial.x
        radius = (
            100 * max(1.0, largest(trial.x))
            if previous is None
            else max(LONGEST, 10 * largest(trial.x - previous))
        )
        gradient = trial.gradient * free
        d = np.zeros(len(free))
        p = -gradient
        residual = gradient
        square = first_square = gradient @ gradient
        enough = self._accuracy(trial) ** 2 * first_square
        for count in range(min(max(int(free.sum()), 4), 10_000)):
            self.merit.run.check_limits()
            product = self.merit.hessian_product(trial, p) * free
            bend = p @ product
            if count and not bend > 0:
                break
            room = np.min((radius - np.sign(p) * d)[p != 0] / abs(p[p != 0]), initial=math.inf)
            length = min(square / bend, room) if bend > 0 else room
            further = d + length * p
            if not gradient @ further < -ANGLE * math.sqrt(first_square * (further @ further)):
                break
            d = further
            residual = residual + length * product
            earlier = square
            square = residual @ residual
            if length == room or square <= enough:
                break
            p = square / earlier * p - residual
        return d if d.any() else None
