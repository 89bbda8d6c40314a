"""Say what the point of a global search is, given the solver's bound."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..algebra.domain import evaluable
from ..algebra.functions import Evaluation
from ..numerics.arrays import EPSILON, Floats
from ..problem import Point, Problem
from ..reductions import Chain
from ..result import Diagnosis, Finding, Outcome, Residuals, Status, Stop
from . import diagnosis, messages
from .first_order import FirstOrder
from .verdict import Claim, Conclusion, Verdict
from .verifier import Verifier

#: A row of whole numbers may miss its bound by this, and by this share of it: what a bound that
#: was computed, such as 0.1 * 30, is off by.
WHOLE_SLACK, WHOLE_SHARE = 1e-6, 4 * EPSILON


def respects_discrete(problem: Problem, x: Floats) -> bool:
    """Whether integers, listed values and special ordered sets all hold, exactly."""
    spans = ((sos.level, x[sos.variables].nonzero()[0]) for sos in problem.special_sets)
    return (
        bool((x[problem.whole] % 1 == 0).all())
        and all(x[j] in values for j, values in problem.catalogues.items())
        and all(not len(used) or used[-1] - used[0] < level for level, used in spans)
    )


class MixedVerifier(Verifier):
    """Checks the point itself. The bound is the solver's, and counts only with its basis."""

    def holds_exactly(self, at: Evaluation) -> bool:
        """Whether what has no tolerance holds: the bounds, and the rows of whole numbers."""
        problem = self.problem
        missed = abs(problem.excess(at.rows)) > WHOLE_SLACK + WHOLE_SHARE * abs(at.rows)
        return bool((problem.clip(at.x) == at.x).all() and not (missed & problem.whole_rows).any())

    def admits(self, at: Evaluation) -> bool:
        return (
            self.holds_exactly(at) and respects_discrete(self.problem, at.x) and evaluable(at.sweep)
        )

    def judge(self, point: Point) -> Verdict:
        problem, certificate = self.problem, self.certificate
        if problem.continuous:
            check = FirstOrder(problem, point, self.tolerance)
        else:  # multipliers would be those of one subproblem only
            check = FirstOrder(problem, problem.point(point.x), 1.0, 0.0)
            check.residuals = Residuals(check.residuals.violation, 0.0, 0.0)
        if not self.admits(check.evaluation):
            check.residuals = check.residuals._replace(violation=math.inf)
        violation = check.residuals.violation
        feasible = violation <= self.feasibility
        value = problem.sense * check.evaluation.objective
        closed = bool(certificate.basis) and certificate.closes(value)
        return Verdict(check, feasible, feasible and (closed or problem.objective_name is None))

    def _glance(self, point: Point) -> Verdict:
        return self.judge(point)

    def conclude(self, outcome: Outcome, seconds: float) -> Conclusion:
        problem, certificate = self.problem, self.certificate
        verdict = None if outcome.point is None else self.judge(outcome.point)
        if verdict is not None and verdict.optimal:
            return Conclusion(Status.OPTIMAL, verdict, None)
        if unbounded := self.unbounded(outcome):
            return unbounded
        if verdict is not None and verdict.feasible:
            return Conclusion(Status.FEASIBLE, verdict, self._no_proof(verdict))
        if outcome.stop in (Stop.INFEASIBLE, Stop.STALLED) and self.refute(None, seconds):
            assert self._proof is not None
            return Conclusion(
                Status.INFEASIBLE, None, diagnosis.proved_conflict(problem, self._proof)
            )
        if certificate.basis and certificate.bound == math.inf:
            return Conclusion(Status.INFEASIBLE, None, self._conflict())
        if verdict is not None and verdict.check.residuals.violation == math.inf:
            verdict = None
        return Conclusion(Status.UNKNOWN, verdict, self._no_proof(verdict))

    def claim(self, conclusion: Conclusion, stop: Stop, iterations: int) -> Claim:
        problem, certificate = self.problem, self.certificate
        known = certificate.basis and problem.objective_name and math.isfinite(certificate.bound)
        known = known and conclusion.status is not Status.UNBOUNDED
        message = messages.mixed(problem, stop, conclusion, iterations, certificate)
        verdict = conclusion.verdict
        if verdict and verdict.feasible and problem.m and not verdict.check.stationary:
            message += " The duals are not reliable: no local solve converged at this point."
        return Claim(
            message,
            conclusion.status is Status.OPTIMAL
            and not (certificate.unproved or certificate.branched),
            problem.sense * certificate.bound if known else None,
        )

    def diverges(self, path: list[Floats]) -> bool:
        """A row counts as linear if it is so at the discrete values that the path keeps."""
        problem = self.problem
        if not all(respects_discrete(problem, x) and (problem.clip(x) == x).all() for x in path):
            return False
        kept = problem.discrete & (np.ptp(path, axis=0) == 0)
        lower, upper = np.where(kept, path[0], (problem.lower, problem.upper))
        held = Chain(replace(problem, lower=lower, upper=upper))
        return Verifier(held, self.tolerance, self.feasibility, {}).diverges(path)

    def _conflict(self) -> Diagnosis:
        problem, certificate = self.problem, self.certificate
        rows = tuple(Finding(problem.row_names[i], 0.0) for i in certificate.conflict)
        if not rows and (found := self._empty_domain()) is not None:
            return found
        names = diagnosis.listed(f"'{row.name}'" for row in rows)
        named = f"the constraint{'s' * (len(rows) > 1)} {names}"
        none = "no choice of the discrete values within their bounds"
        if problem.continuous:
            none = "no point within the variables' bounds"
        return Diagnosis(
            "conflict",
            f"Infeasible ({certificate.basis}): {none} meets {named if rows else 'their domains'}.",
            "Relax or correct one of them, or widen a domain.",
            proved=True,
            rows=rows,
        )

    def _empty_domain(self) -> Diagnosis | None:
        """A variable with no value within its bounds, or an operator with none at all."""
        problem = self.problem
        empty = problem.discrete & (np.ceil(problem.lower) > problem.upper)
        for j, values in problem.catalogues.items():
            empty[j] = not ((problem.lower[j] <= values) & (values <= problem.upper[j])).any()
        for j in empty.nonzero()[0][:1].tolist():
            name, low, high = problem.variable_names[j], problem.lower[j], problem.upper[j]
            return Diagnosis(
                "conflict",
                f"Infeasible (proved by bounds): the domain of '{name}' has no value in "
                f"[{low:.6g}, {high:.6g}].",
                "Widen its bounds.",
                proved=True,
                bounds=(Finding(name, float(low)), Finding(name, float(high))),
            )
        found = diagnosis.undefined(problem, problem.clip(problem.start.x))
        return found if found and found.proved else None

    def _no_proof(self, verdict: Verdict | None) -> Diagnosis:
        problem, certificate = self.problem, self.certificate
        names = [problem.output_name(output) for output in certificate.unproved]
        found = Diagnosis("limit", certificate.remark)
        if names and not certificate.basis:
            named = f"{diagnosis.listed(map(repr, names))} {'were' if len(names) > 1 else 'was'}"
            found = Diagnosis(
                "not convex",
                f"There is no bound, as {named} not proved convex. {certificate.remark}".strip(),
                "Use 'spatial_bb' for a proof."
                + " If you know that it is convex, set assume_convex=True."
                * certificate.may_assert,
                rows=tuple(Finding(name, 0.0) for name in names),
            )
        if verdict is None or verdict.feasible:
            return found
        rows = diagnosis.most_violated(verdict.check, self.feasibility)
        worst = f"Most violated: {diagnosis.amounts_of(rows)}. {found.explanation}"
        return replace(found, explanation=worst.strip(), rows=rows)
