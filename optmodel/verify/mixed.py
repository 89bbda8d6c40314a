"""Say what the point of a global search is, given the solver's bound."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..algebra.domain import evaluable
from ..algebra.functions import Evaluation
from ..algebra.violation import ROW_ROUNDING
from ..numerics.arrays import FEW_ROUNDINGS, Floats, largest
from ..numerics.highs import WHOLE_TOLERANCE
from ..problem import Point, Problem
from ..proof import Certificate
from ..reductions import Chain
from ..result import Diagnosis, Finding, Outcome, Residuals, Status, Stop
from . import diagnosis, evidence, messages
from .big_m import hidden_by_big_m
from .first_order import FirstOrder
from .verdict import Claim, Conclusion, Verdict
from .verifier import Verifier

REFUTED = (
    "A bound failed its check, or a feasible point beat it. The model may be badly scaled, or "
    "feasible only to the tolerance."
)


def respects_discrete(problem: Problem, x: Floats) -> bool:
    """Whether integers, listed values and special ordered sets all hold, exactly."""
    spans = ((sos.level, x[sos.variables].nonzero()[0]) for sos in problem.special_sets)
    return (
        bool((x[problem.whole] % 1 == 0).all())
        and all(x[j] in values for j, values in problem.catalogues.items())
        and all(not len(used) or used[-1] - used[0] < level for level, used in spans)
    )


class MixedVerifier(Verifier):
    """Checks the point, and then the proofs of the solver's bound.

    Attributes:
        certificate: What the solver says that it has proved so far.
        bound: What that has earned, once the search has been concluded.
    """

    certificate = Certificate()
    bound = evidence.Bound()

    def holds_exactly(self, at: Evaluation) -> bool:
        """Whether what has no tolerance holds: the bounds, and the rows of whole numbers."""
        problem = self.problem
        missed = abs(problem.excess(at.rows)) > WHOLE_TOLERANCE + FEW_ROUNDINGS * abs(at.rows)
        exact = (problem.clip(at.x) == at.x).all() and not (missed & problem.whole_rows).any()
        return bool(exact and not hidden_by_big_m(problem, at, self.feasibility))

    def admits(self, at: Evaluation) -> bool:
        return (
            self.holds_exactly(at) and respects_discrete(self.problem, at.x) and evaluable(at.sweep)
        )

    def judge(self, point: Point) -> Verdict:
        problem = self.problem
        if problem.continuous:
            check = FirstOrder(problem, point, self.tolerance)
        else:  # multipliers would be those of one subproblem only
            check = FirstOrder(problem, problem.point(point.x), tolerance=1.0, objective_weight=0.0)
            check.residuals = Residuals(check.residuals.violation, 0.0, 0.0)
        if not self.admits(check.evaluation):
            check.residuals = check.residuals._replace(violation=math.inf)
        violation = check.residuals.violation
        feasible = violation <= self.feasibility
        return Verdict(check, feasible, feasible and problem.objective_name is None)

    def _glance(self, point: Point) -> Verdict:
        return self.judge(point)

    def _weigh(self, verdict: Verdict | None, probing: bool) -> Verdict | None:
        """Check the solver's proofs, and hold them against the points that are known."""
        problem, certificate = self.problem, self.certificate
        at = verdict.check.evaluation if verdict and verdict.feasible else None
        least = value = math.inf if at is None else problem.sense * at.objective
        if probing and certificate.proofs:
            others = map(problem.functions.at, evidence.probes(problem, at.x if at else None))
            least = min([value, *(self._sure_value(other, at) for other in others)])
        self.bound = evidence.checked_bound(problem, certificate, value, least)
        closed = verdict and verdict.feasible and self.bound.closes
        return replace(verdict, optimal=True) if verdict and closed else verdict

    def _sure_value(self, at: Evaluation, known: Evaluation | None) -> float:
        """Of a point that owes nothing to a tolerance or to rounding. Infinity for any other."""
        problem = self.problem
        allowed = 0.0 if known is None else abs(problem.excess(known.rows))
        if not ((abs(problem.excess(at.rows)) <= allowed).all() and self.admits(at)):
            return math.inf
        rounding = ROW_ROUNDING * largest(at.sweep.sources[problem.n + 1 :])
        value = problem.sense * at.objective + rounding
        return value if math.isfinite(value) else math.inf

    def conclude_at_once(self, point: Point | None) -> Conclusion:
        found = super().conclude_at_once(point)
        self._weigh(found.verdict, probing=False)
        return found

    def conclude(self, outcome: Outcome, seconds: float) -> Conclusion:
        problem = self.problem
        verdict = None if outcome.point is None else self.judge(outcome.point)
        verdict = self._weigh(verdict, probing=True)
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
        if self.bound.value == math.inf:
            return Conclusion(Status.INFEASIBLE, None, self._conflict())
        if verdict is not None and verdict.check.residuals.violation == math.inf:
            verdict = None
        return Conclusion(Status.UNKNOWN, verdict, self._no_proof(verdict))

    def claim(self, conclusion: Conclusion, stop: Stop, iterations: int) -> Claim:
        problem, bound = self.problem, self.bound
        known = problem.objective_name and math.isfinite(bound.value)
        known = known and conclusion.status is not Status.UNBOUNDED
        message = messages.mixed(problem, stop, conclusion, iterations, bound)
        verdict = conclusion.verdict
        if verdict and verdict.feasible and problem.m and not verdict.check.stationary:
            message += " The duals are not reliable: no local solve converged at this point."
        convex = bound.basis == "convexity proved" or not (bound.basis or self.certificate.unproved)
        return Claim(
            message,
            conclusion.status is Status.OPTIMAL and convex,
            problem.sense * bound.value if known else None,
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
        named = diagnosis.constraints_named(rows) if rows else "their domains"
        none = "no choice of the discrete values within their bounds"
        if problem.continuous:
            none = "no point within the variables' bounds"
        return Diagnosis(
            "conflict",
            f"Infeasible ({self.bound.basis}): {none} meets {named}.",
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
        if empty.any():
            j = int(empty.argmax())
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
        found = Diagnosis("limit", REFUTED if self.bound.refuted else certificate.remark)
        if names and not (self.bound.basis or self.bound.refuted):
            named = f"{diagnosis.listed(map(repr, names))} {'were' if len(names) > 1 else 'was'}"
            advice = "Use 'spatial_bb' for a proof."
            if certificate.may_assert:
                advice += " If you know that it is convex, set assume_convex=True."
            found = Diagnosis(
                "not convex",
                f"There is no bound, as {named} not proved convex. {certificate.remark}".strip(),
                advice,
                rows=tuple(Finding(name, 0.0) for name in names),
            )
        if verdict is None or verdict.feasible:
            return found
        rows = diagnosis.most_violated(verdict.check, self.feasibility)
        worst = f"Most violated: {diagnosis.amounts_of(rows)}. {found.explanation}"
        return replace(found, explanation=worst.strip(), rows=rows)
