"""When an iterate is worth showing to the verifier, and when an attempt has stalled."""

from __future__ import annotations

from collections import deque
from enum import Enum
from typing import NamedTuple

from optmodel.numerics.arrays import total

from ..parts.interior.form import Errors, SlackForm
from ..parts.stall import StallWatch

#: An error this many times `tol` will do, once some iterations have stayed that near. Both are
#: after Ipopt's `acceptable_tol` and `acceptable_iter`.
ACCEPTABLE_FACTOR = 100.0
ACCEPTABLE_ITERATIONS = 5
#: The sum of d z, which bounds the objective's error, must be within this many times `tol`.
GAP_FACTOR = 10.0
#: Unless the problem is small, the active set is first tried at this error.
FINISH_ERROR = 1e-5
#: A small problem tries it again each time that the error has fallen to this share.
FINISH_AGAIN = 0.01
#: An attempt has stalled after this many iterations without progress.
STALL_ITERATIONS = 40
#: Progress is halving an error, or lowering the objective by this share at a nearly feasible point.
OBJECTIVE_GAIN = 1e-4
#: A point is nearly feasible within this violation of the scaled rows.
NEARLY_FEASIBLE = 1e-4
#: An attempt gains fast if its last iterations, this many, have lowered the objective by the share.
FAST_GAIN_ITERATIONS = 500
FAST_GAIN = 0.1


class Reason(Enum):
    """Why an attempt ended, in words for the log."""

    SOLVED = "solved"
    DIVERGED = "the iterates diverge"
    VIOLATED = "the violation does not fall"
    NO_STEP = "no step is acceptable"
    NO_PROGRESS = "there is no progress"
    SLOW = "this strategy has had its share of the iterations"
    SHUT_OFF = "the steps have shut off a part of the model"
    SADDLE = "the point is a saddle"


class Readiness(NamedTuple):
    """Whether to try the active set from an iterate, and whether to offer it as it is."""

    finish: bool
    offer: bool


NOT_READY = Readiness(finish=False, offer=False)


class Convergence:
    """The tests of the scaled KKT error."""

    def __init__(self, form: SlackForm) -> None:
        self.form, self.tol = form, form.run.options.tol
        self._acceptable = 0
        # A small problem's failed tries cost little. Any earlier, and it could finish with a
        # part of the model shut off, before the watch for that has spoken.
        self._finish_at = NEARLY_FEASIBLE if form.system.small else FINISH_ERROR

    def test(
        self, errors: Errors, primal_error: float, objective: float, feasible: bool, stuck: bool
    ) -> Readiness:
        """A feasible point at which the method is `stuck` is offered whatever its error."""
        form, tol = self.form, self.tol
        error = max(errors.dual, errors.complementarity, primal_error)
        if error > max(ACCEPTABLE_FACTOR * tol, self._finish_at) and not (stuck and feasible):
            self._acceptable = 0
            return NOT_READY
        closed = total(errors.products) <= GAP_FACTOR * tol * max(1.0, abs(objective))
        self._acceptable += closed and error <= ACCEPTABLE_FACTOR * tol
        converged = (closed and error <= tol) or self._acceptable >= ACCEPTABLE_ITERATIONS
        offer = feasible and (converged or stuck)
        early = error <= self._finish_at and (form.system.small or self._finish_at == FINISH_ERROR)
        # Where factorisations are costly, only a linear program is worth a few more of them.
        costly = form.system.costly and len(form.hessian_pattern.rows) > 0
        finish = form.bounds > 0 and (offer or early) and not costly
        if finish:
            self._finish_at = FINISH_AGAIN * min(error, self._finish_at)
        return Readiness(finish, offer)

    def refused(self) -> None:
        self._acceptable = 0


class ProgressWatch(StallWatch):
    """Progress is in the KKT error, the violation or a nearly feasible objective."""

    def __init__(self) -> None:
        super().__init__(STALL_ITERATIONS)
        self._objectives: deque[float] = deque(maxlen=FAST_GAIN_ITERATIONS)

    @property
    def gaining_fast(self) -> bool:
        """Whether the objective has fallen much of late, or the iterates have become feasible."""
        now, earlier = self.record("objective"), self._objectives[0]
        return now < earlier and earlier - now >= FAST_GAIN * abs(earlier)

    def note_iterate(self, errors: Errors, objective: float, feasible: bool) -> None:
        self.count()
        self.note("error", errors.total, share=0.5)
        if not feasible:
            self.note("violation", errors.primal, share=0.5)
        if errors.primal <= NEARLY_FEASIBLE:
            self.note("objective", objective, margin=OBJECTIVE_GAIN * abs(objective) + 1e-14)
        self._objectives.append(self.record("objective"))
