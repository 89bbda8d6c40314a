"""What the values of a user's function say of its gradient: wrong, kinked or noisy."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from ..algebra import noise
from ..algebra.external import Call, calls_in
from ..numerics.arrays import EPSILON, Bools, Floats
from ..problem import Point, Problem
from ..result import Diagnosis, Finding, Outcome, Status
from .first_order import FirstOrder
from .verdict import Conclusion, Verdict
from .verifier import Verifier

#: The lengths of the lines that are sampled, as shares of the variables' sizes. The second is for
#: a function whose noise hides its slope on the first.
LINE_LENGTHS = (1e-4, 3e-2)
#: A slope is contradicted if it is off by this many standard errors, and this share of its terms.
STANDARD_ERRORS = 10.0
SLOPE_SHARE = 1e-3
#: That matters if it changes the Lagrangian's slope by this many times the tolerance.
SIGNIFICANT_TOLERANCES = 10.0


def calls_of(problem: Problem) -> list[Call]:
    return calls_in(problem.functions.evaluator.graph)


def _contradicted(check: FirstOrder, calls: list[Call], way: Floats) -> Bools:
    """The calls whose values do not follow their gradients, on a line that moves each variable
    its `way`, or the other way at a bound."""
    problem, here = check.problem, check.sweep
    nodes, partials = [call.source for call in calls], here.local()[0]
    gain = SIGNIFICANT_TOLERANCES * check.tolerance * check.value_scale
    significant = gain / abs(check.adjoints[nodes])
    found, undecided = np.zeros(len(calls), bool), np.isfinite(significant)
    for length in LINE_LENGTHS:
        if not undecided.any():
            break
        move = way * length * noise.direction(problem.n) * check.sizes
        move = np.where(problem.clip(check.x + move) == check.x + move, move, -move)
        move = problem.clip(check.x + move) - check.x
        sweeps = [here, *(problem.functions.at(check.x + t * move).sweep for t in noise.PLACES[1:])]
        values = np.array([sweep.sources[nodes] for sweep in sweeps])
        steps = np.array([sweep.forms - here.forms for sweep in sweeps])
        parts = [steps[:, call.forms] * partials[call.forms] for call in calls]
        fit = noise.fitted(values - values[0] - np.array([part.sum(axis=1) for part in parts]).T)
        doubt = STANDARD_ERRORS * (fit.slope_error + STANDARD_ERRORS * EPSILON * abs(values[0]))
        allowed = length * significant + SLOPE_SHARE * np.array([abs(p[-1]).sum() for p in parts])
        # On one rounding step of a printed value, nothing changes.
        level = (values == values[0]).all(axis=0) & (length < LINE_LENGTHS[-1])
        found |= undecided & ~level & (abs(fit.slope) > doubt + allowed)
        undecided &= ~found & (level | (doubt > allowed))
    return found


def _about(check: FirstOrder, call: Call, cause: str, text: str, advice: str) -> Diagnosis:
    problem = check.problem
    owner = problem.output_name(check.sweep.evaluator.graph.output_using(call.forms.start))
    name = call.operator.name if "'" in call.operator.name else f"'{call.operator.name}'"
    rows = (Finding(owner, float(check.sweep.sources[call.source])),)
    return Diagnosis(cause, text.format(f"{name} in '{owner}'"), advice, rows=rows)


def _gives_gradient(check: FirstOrder, call: Call) -> bool:
    return call.operator.given_gradient(check.sweep.forms[call.forms]) is not None


def wrong_gradient(check: FirstOrder) -> Diagnosis | None:
    """A gradient of the user's that fails on both sides. At a kink it may hold on one only."""
    given = [call for call in calls_of(check.problem) if _gives_gradient(check, call)]
    # The steep slope that holds a variable at its bound would hide an error in the others.
    held, free = check.z != 0, check.problem.lower < check.problem.upper
    for moved in filter(np.any, (free & ~held, free & held)):
        calls = given
        for side in 1.0, -1.0:
            calls = [*compress(calls, _contradicted(check, calls, side * moved))] if calls else []
        if calls:
            text = "The gradient that {} gives does not agree with its values here."
            advice = "Correct it, or leave it out. optmodel.check_derivatives shows the entry."
            return _about(check, calls[0], "wrong gradient", text, advice)
    return None


def _noisy(check: FirstOrder) -> Diagnosis | None:
    for call in calls_of(check.problem):
        if check.adjoints[call.source] and not _gives_gradient(check, call):
            level = call.operator.steps(check.sweep.forms[call.forms]).noise
            if level:
                text = f"The values of {{}} have a noise of {level:.1g}, which limits the accuracy."
                return _about(check, call, "noise", text, "More digits, or a gradient, would help.")
    return None


def _kinked(check: FirstOrder) -> Diagnosis | None:
    calls = calls_of(check.problem)
    way = np.ones(check.problem.n)
    failed = _contradicted(check, calls, way) | _contradicted(check, calls, -way)
    if not failed.any():
        return None
    text = "The slope of {} changes abruptly here, so no gradient can show that this is optimal."
    advice = "Write the function with optmodel.maximum or Expr_if, or interpolate it smoothly."
    return _about(check, calls[int(failed.argmax())], "kink", text, advice)


class BlackBoxVerifier(Verifier):
    """Believes the gradient of a user's function only if its values agree.

    Attributes:
        may_probe: False if the solver promises to call the function at feasible points only.
    """

    may_probe = True

    def _checked(self, verdict: Verdict) -> Verdict:
        if verdict.optimal and self.may_probe and wrong_gradient(verdict.check):
            return replace(verdict, optimal=False)
        return verdict

    def _judge(self, point: Point) -> Verdict:
        verdict = super()._judge(point)
        return self._checked(verdict) if self.problem.has_objective else verdict

    def conclude(self, outcome: Outcome, seconds: float) -> Conclusion:
        found = super().conclude(outcome, seconds)
        if not (self.may_probe and found.verdict and calls_of(self.problem)):
            return found
        check = found.verdict.check
        if found.status is Status.OPTIMAL:
            return found._replace(diagnosis=found.diagnosis or _noisy(check))
        if found.status is not Status.FEASIBLE:
            return found
        cause = wrong_gradient(check) or _noisy(check)
        cause = cause or (None if outcome.stop.limited else _kinked(check))
        return found._replace(diagnosis=cause or found.diagnosis)
