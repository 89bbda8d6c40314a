"""Operate a case through one inflow scenario by planning, with the future known or forecast."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...errors import OptmodelError
from ...interface.persistent import PersistentSolver
from ..case.cascade import Array
from ..case.definition import Case
from ..case.monthly import Monthly
from ..planning.conflict import describe, find_shortfalls
from ..planning.dispatch import marginal_costs
from ..planning.model import assemble, set_cuts
from ..planning.solution import read_course, verdict
from ..planning.ties import TIE_OPTIONS, add_thrift, break_tie, wastes
from ..planning.water import set_inflows, set_start
from ..reports.operation import Operation, operation_of
from .autoregression import InflowModel
from .policy import Policy

#: Most solves need under 100 iterations. One that lingers on a flat optimum must not hold up the
#: rest, and the digits past the sixth can take it several times as long as all the others.
OPTIONS = {"max_iter": 200, "tol": 1e-6}
#: What water that the rolling policy keeps for the whole horizon earns, as a share of its usual
#: value. Its marginal costs may be off by as much.
THRIFT = 3e-3
#: A solve that ends without an optimum still gives prices, if its KKT residual is below this.
PRICED = 1e-4


class Planner:
    """One model of a case, solved again and again as its inflows change.

    The rolling policy plans on the `forecast` of that model, or else on monthly means. A `policy`
    values the final storage, if it knows the time after the horizon.
    """

    def __init__(
        self,
        case: Case,
        solver: str,
        options: Mapping[str, Any] | None,
        forecast: InflowModel | None,
        policy: Policy | None,
    ) -> None:
        self.case = case
        self._forecast = forecast
        # A cut of the least outflows that followed the scenario would tell how dry it will be.
        self.model = m = assemble(case, True, policy, drought=case.record)
        self._policy = None if m.component("cut") is None else policy
        add_thrift(m, case)
        self._solver = PersistentSolver(m, solver, OPTIONS | dict(options or {}))
        self._decisions = defaultdict(list)
        for component in m.component_objects(pyo.Var):
            if component.local_name not in ("end_short", "future"):
                for index, variable in component.items():
                    self._decisions[index[-1]].append(variable)

    def foresight(self, natural: Array) -> Operation:
        """Plan once, knowing every inflow."""
        m, case = self.model, self.case
        status, prices = self._plan(natural)
        if wastes(case, read_course(case, m)):
            break_tie(m, case, lambda: verdict(m, self._solve(TIE_OPTIONS))[0], natural)
        return self._operation(status, prices)

    def rolling(self, natural: Array) -> Operation:
        """Each month: see its inflow, plan the rest on a forecast, and apply that month only.

        A second solve for ties would double the time, so the thrift is in the first.
        """
        m, case = self.model, self.case
        statuses = set()
        prices: dict[str, Array] = defaultdict(lambda: np.zeros(len(case.horizon)))
        try:
            for k, month in enumerate(case.labels):
                m.thrift = 0.0 if case.objective == "energy" else THRIFT / len(case.labels)
                status, planned = self._plan(
                    self._belief(natural[:, : k + 1]), f"Planning from {month}. "
                )
                m.thrift = 0.0
                statuses.add(status)
                for area, series in planned.items():
                    prices[area][k] = series[k]
                for variable in self._decisions[month]:
                    variable.fixed = True
            return self._operation(
                "feasible" if "feasible" in statuses else "optimal", dict(prices)
            )
        finally:
            m.thrift = 0.0
            m.unfix_all_vars()

    def _belief(self, seen: Array) -> Array:
        if self._forecast is not None:
            return self._forecast.expected(seen, len(self.case.horizon))
        return np.column_stack((seen, self.case.mean_natural[:, seen.shape[1] :]))

    def _solve(self, options: Mapping[str, Any]) -> Any:
        # A cold start: a result must not depend on what this process solved before.
        return self._solver.solve(warm_start=False, options=options)

    def _plan(self, natural: Array, when: str = "") -> tuple[str, dict[str, Array]]:
        """The status, and the marginal costs."""
        m, case = self.model, self.case
        set_inflows(m, case, natural)
        set_start(m, case, natural)
        if self._policy is not None and (cuts := self._policy.final_cuts(case, natural)):
            set_cuts(m, cuts[0])
        results = self._solve({})
        status, message = verdict(m, results)
        if status in ("optimal", "feasible"):
            return status, self._prices(max(results.details.residuals) <= PRICED)
        if status == "infeasible":
            flows = Monthly(case.labels[0], dict(zip(case.cascade, natural, strict=True)))
            case = replace(
                case, inflows=flows, inflow_kind="natural", inflow_year=None, past_inflows=None
            )
            shortfalls = find_shortfalls(case, m)
            message = describe(case, shortfalls) if shortfalls else message
        raise OptmodelError(when + message)

    def _prices(self, known: bool) -> dict[str, Array]:
        if self.case.objective != "dispatch":
            return {}
        factor = 1.0 if known else np.nan
        return {area: factor * y for area, y in marginal_costs(self.model, self.case).items()}

    def _operation(self, status: str, prices: dict[str, Array]) -> Operation:
        m = self.model
        total = pyo.value(m.objective * m.objective_unit)
        objective = total - int(m.objective.sense) * pyo.value(m.penalty)
        return operation_of(self.case, read_course(self.case, m), status, objective, prices)
