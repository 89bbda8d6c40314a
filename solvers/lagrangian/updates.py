"""Step 1 of an iteration: update the multiplier estimate e and the penalty 1 / delta.

This is the outer loop of the method of multipliers. The primal-dual subproblem is cheap to restart,
so e moves whenever the KKT error has fallen enough, which near a solution is at every step (Armand
and Omheni 2017).
"""

from __future__ import annotations

import math
from enum import Enum, auto

from optmodel.numerics.arrays import largest

from ..parts.interior.form import Errors, Iterate
from ..parts.interior.search import Move
from ..parts.interior.step import BOUNDARY_FRACTION, SOLVED, Subproblem

#: The KKT error has fallen enough if it is below this share of the worst of its last few values.
ERROR_FALL = 0.9
ERROR_MEMORY = 4
#: An update multiplies delta by this, or sets it to this share of the KKT error.
DELTA_CUT = 0.1
#: A full Newton step should cut the violation to this share.
EXPECTED_RATE = 0.3
#: Where the penalty alone prevents that, delta is multiplied by this. Without it, the models that
#: it concerns take a tenth more iterations.
DELTA_DEEP_CUT = 0.01
#: Below this, delta is lost in the rounding of the Newton matrix.
MIN_DELTA = 1e-14
MAX_DELTA = 100.0
#: The estimate is frozen after this many slow steps at feasible points.
FREEZING_STEPS = 10
#: Such a step counts only if the dual error is below this, so that y has settled.
SETTLED_DUAL_ERROR = 1e-3


class Update(Enum):
    NONE = auto()
    PROGRESS = auto()  # e has moved to y, because the error has fallen
    PENALTY = auto()  # the subproblem is solved and the violation stays, so the penalty has risen


class MultiplierUpdates:
    """Changes the estimate and the penalty of a subproblem.

    Attributes:
        raises: How often in a row the penalty has risen without halving the violation.
    """

    def __init__(self, sub: Subproblem) -> None:
        self.sub = sub
        self.raises = 0
        self._slow_steps = 0
        self._last = Update.NONE
        self._errors_at_updates: list[float] = []
        self._violation_at_update = math.inf
        self._violation_before = math.inf

    @property
    def frozen(self) -> bool:
        """Whether the estimate and the penalty are held.

        Where the multipliers are huge or do not exist, the violation only creeps towards 0. Once it
        is within the user's tolerance, the subproblem as it stands gives an approximate KKT point.
        """
        return self._slow_steps >= FREEZING_STEPS

    def primal_error(self, point: Iterate, errors: Errors) -> float:
        """The part of the violation that is still meant to vanish."""
        return largest(self.sub.residual(point)) if self.frozen else errors.primal

    def update(
        self, move: Move, errors: Errors, dual_error: float, feasible: bool, least_mu: float
    ) -> Update:
        """After this move. `dual_error` is the subproblem's own, with its barrier."""
        sub, violation = self.sub, errors.primal
        residual = largest(sub.residual(move.point))
        slow = violation > EXPECTED_RATE * self._violation_before
        self._count_slow_steps(feasible, slow and residual <= violation / 2, errors)
        if self.frozen:
            return Update.NONE
        held_back = slow and residual <= EXPECTED_RATE * violation and violation > SOLVED * least_mu
        if held_back and self._last is Update.PROGRESS and move.length >= BOUNDARY_FRACTION:
            sub.delta = max(MIN_DELTA, DELTA_DEEP_CUT * sub.delta)

        error, inner_error = max(dual_error, violation), max(dual_error, residual)
        solved = inner_error <= min(SOLVED * sub.mu, 1.0) or move.negligible
        halved = violation <= self._violation_at_update / 2
        if self._has_fallen(error) or (solved and (halved or violation <= SOLVED * sub.mu)):
            self._last, self.raises = Update.PROGRESS, 0
            self._errors_at_updates.append(error)
            self._move_estimate(move.point, min(sub.delta, DELTA_CUT * errors.total), violation)
        elif solved or inner_error <= DELTA_CUT * min(violation, 1.0):
            self._last, self.raises = Update.PENALTY, 0 if halved else self.raises + 1
            self._move_estimate(move.point, DELTA_CUT * sub.delta, violation)
        else:
            self._last = Update.NONE
        self._violation_before = violation
        return self._last

    def _count_slow_steps(self, feasible: bool, slow: bool, errors: Errors) -> None:
        if not feasible:  # thaw, but freeze again soon
            self._slow_steps = min(self._slow_steps, FREEZING_STEPS - 2)
        elif slow and errors.dual <= SETTLED_DUAL_ERROR:
            self._slow_steps += 1

    def _has_fallen(self, error: float) -> bool:
        if self._violation_before == math.inf:  # no step has been taken yet
            return False
        recent = self._errors_at_updates[-ERROR_MEMORY:]
        return error <= ERROR_FALL * max(recent, default=math.inf)

    def _move_estimate(self, point: Iterate, delta: float, violation: float) -> None:
        self.sub.estimate, self.sub.delta = point.y, max(MIN_DELTA, delta)
        self._violation_at_update = violation

    def start_from(self, error: float) -> None:
        """Measure progress from this error on, as after a change of mu."""
        self._errors_at_updates = [error]

    def soften(self, point: Iterate) -> None:
        """After a failed search: weaken the penalty, and put y where the subproblem is feasible."""
        sub = self.sub
        proportionate = DELTA_CUT * largest(point.h) / max(1.0, largest(sub.estimate))
        sub.delta = min(MAX_DELTA, max(sub.delta / DELTA_CUT, proportionate))
        point.y = sub.estimate + point.h / sub.delta
        if self._errors_at_updates:
            self.start_from(min(self._errors_at_updates))
