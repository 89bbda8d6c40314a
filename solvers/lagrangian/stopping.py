"""When an iterate is worth showing to the verifier, and when an attempt has stalled."""

from __future__ import annotations

from collections import deque

from optmodel.numerics.arrays import total

from ..parts.interior.form import Errors, Iterate, SlackForm
from ..parts.stall import StallWatch
from .updates import MultiplierUpdates

#: An error this many times `tol` will do, once this many iterations have not reached `tol`.
ACCEPTABLE, ACCEPTABLE_ITERATIONS = 100.0, 5
#: The sum of d z, which bounds the objective's error, must be within this many times `tol`.
GAP = 10.0
#: The active set is first tried at this error. A small problem tries again at each hundredth.
FINISH_ERROR = 1e-5
MIN_MU = 1e-20
#: An attempt has stalled after this many iterations without progress. The second number holds
#: once it has used half of the iterations that were left, so that another attempt gets its turn.
PATIENCE, SHORT_PATIENCE = 40, 15
#: Progress is halving an error, or lowering a nearly feasible objective by this share.
NEARLY_FEASIBLE, GAIN = 1e-4, 1e-4
#: An attempt gains fast if this many iterations have lowered the objective by this share.
SPAN, FAST_GAIN = 500, 0.1


class Convergence:
    """The tests of the scaled KKT error.

    Attributes:
        due: Whether the last iterate should be offered as it is.
        finish: Whether the active set should be tried from it.
    """

    def __init__(self, form: SlackForm, updates: MultiplierUpdates) -> None:
        self.form, self.updates, self.tol = form, updates, form.run.options.tol
        self.due = self.finish = False
        self._acceptable, self._finish_at = 0, FINISH_ERROR

    def note(self, point: Iterate, errors: Errors, feasible: bool, stuck: bool) -> None:
        form, updates, tol = self.form, self.updates, self.tol
        allowed = tol * max(1.0, abs(point.f))
        updates.least_mu = min(updates.least_mu, max(MIN_MU, allowed / max(1, form.bounds)))
        error = max(errors.dual, errors.complementarity, updates.primal_error(point, errors))
        if error > max(ACCEPTABLE * tol, self._finish_at) and not (stuck and feasible):
            self._acceptable, self.due, self.finish = 0, False, False
            return
        closed = total(errors.products) <= GAP * allowed
        self._acceptable += closed and error <= ACCEPTABLE * tol
        self.due = feasible and (
            (closed and error <= tol) or stuck or self._acceptable >= ACCEPTABLE_ITERATIONS
        )
        early = error <= self._finish_at and (form.system.small or self._finish_at == FINISH_ERROR)
        # Where factorisations are costly, only a linear program is worth a few more of them.
        costly = form.system.costly and len(form.hessian_pattern.rows) > 0
        self.finish = form.bounds > 0 and (self.due or early) and not costly
        if self.finish:
            self._finish_at = min(error, self._finish_at) / 100

    def refused(self, mu: float) -> None:
        """The user's units ask for more accuracy than the scaled ones: go further."""
        self._acceptable = 0
        self.updates.least_mu = max(MIN_MU, min(self.updates.least_mu, mu) / 10)


class ProgressWatch(StallWatch):
    """Progress is in the KKT error, the violation or a nearly feasible objective."""

    def __init__(self) -> None:
        super().__init__(PATIENCE)
        self._recent: deque[float] = deque(maxlen=SPAN)

    @property
    def gaining_fast(self) -> bool:
        return self.record("objective") < self._recent[0] - FAST_GAIN * abs(self._recent[0])

    def note_iterate(self, errors: Errors, objective: float, feasible: bool) -> None:
        self.count()
        self.note("error", errors.total, share=0.5)
        if not feasible:
            self.note("violation", errors.primal, share=0.5)
        if errors.primal <= NEARLY_FEASIBLE:
            self.note("objective", objective, margin=GAIN * abs(objective) + 1e-14)
        self._recent.append(self.record("objective"))
