"""The sentence that ends a solve."""

from __future__ import annotations

import math

from ..problem import Problem
from ..result import Status, Stop
from .evidence import Bound
from .verdict import Conclusion

_STOPS = {
    Stop.ITERATION_LIMIT: "Stopped at the iteration limit",
    Stop.TIME_LIMIT: "Stopped at the time limit",
    Stop.INTERRUPTED: "Interrupted",
}


def _explanation(conclusion: Conclusion) -> str:
    diagnosis = conclusion.diagnosis
    return f"{diagnosis.explanation} {diagnosis.advice}".strip() if diagnosis else ""


def _after(iterations: int) -> str:
    return f"after {iterations} iteration{'s' * (iterations != 1)}"


def continuous(
    problem: Problem, stop: Stop, conclusion: Conclusion, iterations: int, convex: bool
) -> str:
    (status, verdict, _), explanation = conclusion, _explanation(conclusion)
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return explanation
    after = _after(iterations)
    opening = f"{_STOPS.get(stop, 'Stalled')} {after}"
    if stop is Stop.CONVERGED:
        opening = f"Met the method's own stopping test {after}, but not the verifier's"
    elif stop is Stop.INFEASIBLE:
        opening = f"The method gave up {after}, but has not shown the model to be infeasible"
    if verdict is None:
        return explanation or f"{opening}, with no point to report."
    violation, stationarity, complementarity = verdict.check.reported
    facts = f"violation {violation:.1e}, KKT residual {max(stationarity, complementarity):.1e}"
    if problem.objective_name:
        facts = f"{problem.objective_name} = {verdict.check.evaluation.objective:.10g}, {facts}"
    if status is not Status.OPTIMAL:
        quality = "feasible" if verdict.feasible else "not feasible"
        if verdict.beyond_pole:
            quality = "just beyond a pole"
        return f"{opening}. The best point is {quality}: {facts}. {explanation}"
    if not problem.objective_name:
        kind = "a feasible point (there is no objective)"
    else:
        kind = "a global optimum (the model is proved convex)" if convex else "a local optimum"
    return f"Optimal: {kind}, {after}; {facts}. {explanation}".strip()


def mixed(
    problem: Problem, stop: Stop, conclusion: Conclusion, iterations: int, bound: Bound
) -> str:
    (status, verdict, _), explanation = conclusion, _explanation(conclusion)
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return explanation
    after, facts = _after(iterations), []
    opening = f"{_STOPS.get(stop, 'Ended without a proof')} {after}"
    found = verdict.check if verdict is not None and verdict.feasible else None
    if found and problem.objective_name:
        facts.append(f"{problem.objective_name} = {found.evaluation.objective:.10g}")
    if math.isfinite(bound.value) and problem.objective_name:
        facts.append(f"bound {problem.sense * bound.value + 0.0:.10g} ({bound.basis})")
        if found:
            gap = problem.sense * found.evaluation.objective - bound.value
            facts.append(f"gap {gap:.1e}")
    if found is None:
        told = f"; {facts[0]}" if facts else ""
        return f"{opening}. No feasible point was found{told}. {explanation}".strip()
    told = ", ".join([*facts, f"violation {found.reported.violation:.1e}"])
    if status is not Status.OPTIMAL:
        return f"{opening}. The best point is feasible: {told}. {explanation}".strip()
    if not problem.objective_name:
        return f"Optimal: a feasible point (there is no objective), {after}; {told}."
    return f"Optimal: a global optimum, {after}; {told}."
