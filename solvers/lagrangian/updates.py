"""The outer loop of the method of multipliers, run between Newton steps.

The primal-dual subproblem is cheap to restart, so the estimate moves whenever the KKT error has
fallen enough, which near a solution is at every step.
"""

from __future__ import annotations

import math

from optmodel.arrays import largest

from .form import Errors, Iterate, SlackForm
from .step import Subproblem

#: A subproblem is solved when its residuals are within this many times mu.
SOLVED = 10.0
#: The estimate moves when the error is under this share of the worst of its last few values.
PROGRESS, MEMORY = 0.9, 4
#: A full step should cut the violation to this share. If the penalty is what prevents that,
#: delta falls by the second factor.
EXPECTED_RATE, RATE_CUT = 0.3, 0.01
PENALTY_CUT = 0.1
MIN_DELTA, MAX_DELTA = 1e-14, 100.0
#: mu becomes the smaller of this share of itself and this power (Wächter and Biegler, eq. 7).
MU_SHARE, MU_POWER = 0.2, 1.5
#: mu waits for |y|'|h|, which is the objective's error from the violation, times this weight.
GAP_WEIGHT = 100.0


class MultiplierUpdates:
    """Changes the subproblem: the estimate, the penalty and the barrier.

    Attributes:
        least_mu: The floor of the barrier parameter.
        raises: How often in a row the penalty has had to rise.
    """

    def __init__(self, form: SlackForm, sub: Subproblem, least_mu: float) -> None:
        self.form, self.sub, self.least_mu = form, sub, least_mu
        self.raises = 0
        self._errors: list[float] = []
        self._violation = self._previous = math.inf
        self._fresh, self._started = False, False

    def update(self, point: Iterate, errors: Errors, full_step: bool, negligible: bool) -> bool:
        """Returns whether the subproblem changed."""
        sub, primal = self.sub, errors.primal
        relaxed = largest(point.h - sub.relaxation(point.y)) if self.form.m else 0.0
        centring = errors.centring(sub.mu)
        solved = max(centring, relaxed) <= SOLVED * sub.mu or negligible
        held_back = relaxed <= EXPECTED_RATE * primal and primal > max(
            EXPECTED_RATE * self._previous, self.least_mu * SOLVED
        )
        if self._fresh and full_step and held_back:
            sub.delta = max(MIN_DELTA, RATE_CUT * sub.delta)
        error, started = max(centring, primal), self._started
        self._fresh, self._started, self._previous = False, True, primal
        fell = started and (not self._errors or error <= PROGRESS * max(self._errors[-MEMORY:]))
        if fell or (solved and primal <= max(self._violation / 2, SOLVED * sub.mu)):
            sub.estimate, sub.delta = (
                point.y,
                max(MIN_DELTA, min(sub.delta, PENALTY_CUT * errors.total)),
            )
            self._errors.append(error)
            self._fresh, self._violation, self.raises = True, primal, 0
            return self._lower_barrier(point, errors, error, negligible) or self.form.m > 0
        if solved or max(centring, relaxed) <= PENALTY_CUT * min(primal, 1.0):
            sub.estimate, sub.delta = point.y, max(MIN_DELTA, PENALTY_CUT * sub.delta)
            self._violation = primal
            self.raises += 1
            return True
        return False

    def _lower_barrier(
        self, point: Iterate, errors: Errors, error: float, negligible: bool
    ) -> bool:
        sub, before = self.sub, self.sub.mu
        if not (error <= SOLVED * sub.mu or negligible):
            return False
        gap = GAP_WEIGHT * float(abs(point.y) @ abs(point.h)) / max(1, self.form.bounds)
        while sub.mu > self.least_mu and (negligible or max(error, gap) <= SOLVED * sub.mu):
            sub.mu = max(self.least_mu, min(MU_SHARE * sub.mu, sub.mu**MU_POWER))
            error, negligible = max(errors.centring(sub.mu), errors.primal), False
            self._errors = [error]
        return sub.mu < before

    def soften(self, point: Iterate) -> None:
        """After a failed search: weaken the penalty, and put y where the subproblem is feasible."""
        sub = self.sub
        sub.delta = min(
            MAX_DELTA, max(10 * sub.delta, 0.1 * largest(point.h) / max(1.0, largest(sub.estimate)))
        )
        point.y = sub.estimate + point.h / sub.delta
        self._errors = [min(self._errors)] if self._errors else []
