"""The outer loop of the method of multipliers, run between Newton steps.

The primal-dual subproblem is cheap to restart, so the estimate moves whenever the KKT error has
fallen enough, which near a solution is at every step.
"""

from __future__ import annotations

import math

from optmodel.numerics.arrays import largest, total

from ..parts.interior.form import Errors, Iterate, SlackForm
from ..parts.interior.step import SOLVED, Subproblem, lowered

#: The estimate moves when the error is under this share of the worst of its last few values.
PROGRESS, MEMORY = 0.9, 4
#: A full step should cut the violation to this share. If the penalty is what prevents that,
#: delta falls by the second factor.
EXPECTED_RATE, RATE_CUT = 0.3, 0.01
PENALTY_CUT = 0.1
MIN_DELTA, MAX_DELTA = 1e-14, 100.0
#: mu waits for |y|'|h|, which is the objective's error from the violation, times this weight. Only
#: equalities count: an inequality with no interior, such as x y <= 0, leaves mu whatever mu is.
GAP_WEIGHT = 10.0
#: The estimate is frozen after this many slow steps at feasible points.
SLOW_STEPS = 10


class MultiplierUpdates:
    """Changes the subproblem: the estimate, the penalty and the barrier.

    Attributes:
        least_mu: The floor of the barrier parameter.
        raises: How often in a row the penalty has risen without halving the violation.
        frozen: Whether the estimate and the penalty are held. Where the multipliers are huge or
            do not exist, the violation only creeps towards 0. Once it is within the user's
            tolerance, solving the subproblem as it stands gives an approximate KKT point.
    """

    def __init__(self, form: SlackForm, sub: Subproblem, least_mu: float) -> None:
        self.form, self.sub, self.least_mu = form, sub, least_mu
        self.raises = self._slow = 0
        self._errors: list[float] = []
        self._violation = self._previous = math.inf
        self._fresh = self._started = False

    @property
    def frozen(self) -> bool:
        return self._slow >= SLOW_STEPS

    def primal_error(self, point: Iterate, errors: Errors) -> float:
        """The part of the violation that is still meant to vanish."""
        return largest(point.h - self.sub.relaxation(point.y)) if self.frozen else errors.primal

    def update(
        self,
        point: Iterate,
        errors: Errors,
        feasible: bool,
        full_step: bool,
        negligible: bool,
        barrier: bool,
    ) -> bool:
        """Returns whether the subproblem changed. mu is left alone unless `barrier` is set."""
        sub, primal = self.sub, errors.primal
        relaxed = largest(point.h - sub.relaxation(point.y)) if self.form.m else 0.0
        centring = errors.centring(sub.mu) if barrier else errors.dual
        slow = primal > EXPECTED_RATE * self._previous
        if not feasible:
            self._slow = min(self._slow, SLOW_STEPS - 2)
        elif slow and relaxed <= 0.5 * primal and errors.dual <= 1e-3 and primal > 0:
            self._slow += 1
        if self.frozen:
            return barrier and self._lower_barrier(errors, centring, relaxed, 0.0, negligible)
        if (
            self._fresh
            and full_step
            and slow
            and relaxed <= EXPECTED_RATE * primal
            and primal > SOLVED * self.least_mu
        ):
            sub.delta = max(MIN_DELTA, RATE_CUT * sub.delta)
        solved = max(centring, relaxed) <= min(SOLVED * sub.mu, 1.0) or negligible
        error, started = max(centring, primal), self._started
        self._fresh, self._started, self._previous = False, True, primal
        changed = self.form.m > 0
        fell = started and (not self._errors or error <= PROGRESS * max(self._errors[-MEMORY:]))
        if fell or (solved and primal <= max(self._violation / 2, SOLVED * sub.mu)):
            sub.estimate, sub.delta = (
                point.y,
                max(MIN_DELTA, min(sub.delta, PENALTY_CUT * errors.total)),
            )
            self._errors.append(error)
            self._fresh, self._violation, self.raises = True, primal, 0
            if barrier and (error <= SOLVED * sub.mu or negligible):
                gap = (
                    GAP_WEIGHT
                    * total(point.y * point.h * ~self.form.inequality)
                    / max(1, self.form.bounds)
                )
                changed |= self._lower_barrier(errors, centring, primal, gap, negligible)
            return changed
        if solved or max(centring, relaxed) <= PENALTY_CUT * min(primal, 1.0):
            sub.estimate, sub.delta = point.y, max(MIN_DELTA, PENALTY_CUT * sub.delta)
            self.raises = self.raises + 1 if primal > self._violation / 2 else 0
            self._violation = primal
            return True
        return False

    def _lower_barrier(
        self, errors: Errors, centring: float, primal: float, gap: float, negligible: bool
    ) -> bool:
        sub, before = self.sub, self.sub.mu
        while sub.mu > self.least_mu and (
            negligible or max(centring, primal, gap) <= SOLVED * sub.mu
        ):
            sub.mu = lowered(sub.mu, self.least_mu)
            centring, negligible = errors.centring(sub.mu), False
            self._errors = [max(centring, primal)]
        return sub.mu < before

    def soften(self, point: Iterate) -> None:
        """After a failed search: weaken the penalty, and put y where the subproblem is feasible."""
        sub = self.sub
        sub.delta = min(
            MAX_DELTA, max(10 * sub.delta, 0.1 * largest(point.h) / max(1.0, largest(sub.estimate)))
        )
        point.y = sub.estimate + point.h / sub.delta
        self._errors = [min(self._errors)] if self._errors else []
