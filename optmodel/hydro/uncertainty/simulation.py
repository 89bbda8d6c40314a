"""Operate a case through many inflow scenarios, by each of several policies."""

from __future__ import annotations

import hashlib
import pickle
import threading
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

from ...batch.runner import Failure, run_many
from ...batch.solves import solve_many
from ...errors import OptionError, OptmodelError
from ..case.cascade import Array
from ..case.definition import Case
from ..case.monthly import Monthly
from ..case.names import CaseError
from ..planning.schedule import DEFAULT_SOLVER
from ..reports.operation import Operation
from ..reports.simulation import Simulation
from .autoregression import InflowModel, fit
from .inflows import historical_windows, natural_of
from .operating import PolicyOperator
from .policies import Planner
from .policy import Method, Policy

FORECASTS = ("mean", "conditional")
_last = threading.local()


@dataclass
class _Operators:
    case: Case
    solver: str
    options: Mapping[str, Any] | None
    forecast: InflowModel | None
    policy: Policy | None

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.case, self.solver, self.options, self.forecast, self.policy)

    @cached_property
    def by_policy(self) -> PolicyOperator:
        assert self.policy is not None
        return PolicyOperator(self.case, self.policy)


def _operate(key: str, operators: _Operators, task: tuple[str, Array]) -> Operation:
    """The job of a worker. It keeps its last models, which take as long to make as to solve."""
    if getattr(_last, "key", None) != key:
        _last.operators = operators
        _last.key = key
    name, natural = task
    operator = _last.operators.by_policy if name == "sddp" else _last.operators.planner
    return getattr(operator, name)(natural)


def simulate(
    case: Case,
    scenarios: Mapping[str, Monthly] | None = None,
    rolling: bool = False,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    policy: Policy | None = None,
    forecast: str = "mean",
    foresight: bool = True,
    **batch: Any,
) -> Simulation:
    """Operate a case through each scenario with perfect foresight, and with `rolling` also without.

    Args:
        scenarios: Inflows by name, of the case's own kind; by default, the historical windows.
        solver: The name of one of optmodel's solvers, and `options` are its options.
        policy: A trained policy, which is then run too, as "sddp".
        forecast: What the rolling policy plans on: "mean" inflows, or those that are expected
            after the inflows so far, "conditional".
        foresight: Whether to run perfect foresight, which takes longer than a trained policy does.
        batch: Keywords of `optmodel.run_many`: `executor`, `workers`, `progress`, `resume`.
    """
    solver = solver or DEFAULT_SOLVER
    solve_many([], solver=solver, options=options, progress=False)  # refuses here, not in workers
    if rolling and len(case.inflows.span) < 12:
        raise CaseError("A rolling policy plans on mean inflows, which need a year of inflows.")
    if forecast not in FORECASTS:
        raise OptionError(f"'forecast' must be one of {', '.join(FORECASTS)}, not {forecast!r}.")
    model = None
    if rolling and forecast == "conditional":
        model = fit(case, len(case.horizon), Method().order, len(case.inflows.span), seed=0)
    if policy is not None:
        policy = policy._from(case)
    scenarios = historical_windows(case) if scenarios is None else scenarios
    if not scenarios:
        raise CaseError("There is no scenario to simulate.")
    flows = {str(name): natural_of(case, name, inflows) for name, inflows in scenarios.items()}
    wanted = {"foresight": foresight, "rolling": rolling, "sddp": policy is not None}
    if not (policies := [kind for kind, runs in wanted.items() if runs]):
        raise OptionError("Without foresight, give a trained policy or ask for the rolling one.")
    tasks = [(kind, name) for name in flows for kind in policies]
    # The case goes without what it has cached, so that equal cases pickle alike.
    operators = _Operators(replace(case), solver, options, model, policy)
    for cached in set(vars(operators.case)) - {f.name for f in fields(Case)}:
        del vars(operators.case)[cached]
    key = hashlib.sha256(pickle.dumps(replace(operators, options={"": repr(options)}))).hexdigest()
    batch.setdefault("label", "Scenarios")
    results = run_many(
        partial(_operate, key, operators), [(kind, flows[name]) for kind, name in tasks], **batch
    )
    training = None if policy is None else policy._training(case)
    done = Simulation(case, solver, {p: {} for p in policies}, {p: {} for p in policies}, training)
    for (kind, name), result in zip(tasks, results, strict=True):
        if isinstance(result, Failure):
            done.failures[kind][name] = result.message or result.error
        else:
            done.operations[kind][name] = result
    if not any(done.operations.values()):
        name, message = next(iter(done.failures[policies[0]].items()))
        raise OptmodelError(f"No scenario could be solved. In '{name}': {message}")
    return done
