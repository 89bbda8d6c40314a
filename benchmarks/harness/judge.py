"""Judge a solver's answer from the Pyomo model alone, with no code of optmodel.

solved   claims an optimum, is feasible, and reaches the best known value
local    claims a local optimum at a worse point, which passes the KKT check
found    reaches the best known value, without claiming an optimum
failed   an honest failure, or a claim that narrowly misses a tolerance
WRONG    a claim or a bound that is false
CRASH    no answer: the solver raised, died, or ignored its time limit
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from . import residuals

VERDICTS = ("solved", "local", "found", "failed", "WRONG", "CRASH")
OPTIMAL = ("optimal", "locallyOptimal", "globallyOptimal")
#: The claim of a solver that says it has a proof. A plain "infeasible" may speak of nearby points.
PROVED_INFEASIBLE = "proved infeasible"
#: MILP solvers work to looser tolerances, so a global search gets this in place of FEASIBILITY.
GLOBAL_FEASIBILITY = 1e-5
STATIONARITY = 1e-4
#: A claim is false, not merely inexact, beyond so many times the tolerance.
FALSE_RESIDUAL = 100
FALSE_VALUE = 10
#: A value that beats an exact optimum by so many tolerances comes from a violated constraint.
TOO_GOOD = 100
#: Of a problem with many local optima, any within this share of the best value counts.
CLOSE_OPTIMUM = 0.05


@dataclass(frozen=True)
class Truth:
    """What is known about a problem before it is solved."""

    best: float | None
    tolerance: float = 1e-4  # on the objective, relative to max(1, |best|)
    many_optima: bool = False
    globally: bool = False  # "optimal" claims a global optimum, even with no discrete variable
    bounded: bool = False  # `best` is known to be global, so "unbounded" is false
    exact: bool = False  # `best` is the true optimum, so a better value is no answer

    def shortfall(self, value: float, sign: float) -> float:
        """By how many tolerances a value is worse than the best known one, if there is one."""
        if self.best is None:
            return 0.0
        return sign * (value - self.best) / (self.tolerance * max(1.0, abs(self.best)))


def claims_global(variables: list[Any], truth: Truth) -> bool:
    return truth.globally or not all(v.is_continuous() for v in variables)


def verdict(model: Any, claim: str, bound: float | None, truth: Truth) -> tuple[str, str]:
    """The verdict on the point that the model holds, and a line of evidence.

    `claim` is the solver's termination condition, and `bound` its bound on the objective.
    """
    variables = residuals.variables_of(model)
    sign = residuals.sign_of(model)
    violation = residuals.violation(model, variables)
    value = _objective_value(model) if math.isfinite(violation) else None
    globally = claims_global(variables, truth)
    allowed = GLOBAL_FEASIBILITY if globally else residuals.FEASIBILITY
    feasible = value is not None and violation <= allowed
    value = math.nan if value is None else value
    shortfall = truth.shortfall(value, sign) if feasible else math.inf
    reached = shortfall <= 1
    evidence = f"{claim} f={value:.8g} best={truth.best} violation={violation:.0e}"

    if truth.exact and shortfall < -TOO_GOOD:
        return "failed", f"{evidence} beats the proven optimum"
    if bound is not None and truth.shortfall(bound, sign) > FALSE_VALUE:
        return "WRONG", f"{evidence} bound={bound:.8g} cuts off the optimum"
    if truth.best is not None and _denies_an_optimum(claim, globally, truth):
        return "WRONG", f"{evidence} and a point is known"
    if globally and claim == "feasible" and not feasible:
        return "WRONG", evidence
    if claim not in OPTIMAL:
        return "found" if reached else "failed", evidence
    if globally:
        return "solved" if reached else "failed" if shortfall <= FALSE_VALUE else "WRONG", evidence

    if not feasible:
        return "WRONG" if violation > FALSE_RESIDUAL * allowed else "failed", evidence
    if far := residuals.far_from_root(model, variables):
        return "WRONG", f"{evidence} {far}"
    if reached and truth.best is not None:
        return "solved", evidence
    error = residuals.kkt_error(model, variables)
    if error is not None and error > STATIONARITY:
        word = "WRONG" if error > FALSE_RESIDUAL * STATIONARITY else "failed"
        return word, f"{evidence} kkt={error:.0e}"
    if truth.many_optima and truth.best is not None:
        reached = abs(value - truth.best) <= CLOSE_OPTIMUM * abs(truth.best)
    return "solved" if reached else "local", evidence


def _denies_an_optimum(claim: str, globally: bool, truth: Truth) -> bool:
    if claim == "unbounded":
        return globally or truth.bounded
    return claim == PROVED_INFEASIBLE or (globally and claim == "infeasible")


def _objective_value(model: Any) -> float | None:
    objective = residuals.objective_of(model)
    try:
        return 0.0 if objective is None else pyo.value(objective)
    except residuals.UNDEFINED:
        return None
