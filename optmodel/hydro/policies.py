"""Operate a case through one inflow scenario, knowing the future or not."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optmodel import OptmodelError, PersistentSolver

from .cascade import Array
from .case import Case, Monthly
from .conflict import InfeasibleCaseError, describe, find_shortfalls
from .model import build_model, falls, set_inflows, set_start, usual_worth
from .schedule import verdict

#: Where water has no value, many plans cost the same, and some of them waste it. A reward on the
#: month's closing storage, of this share of the usual worth of energy, makes the policy keep it.
THRIFT = 1e-3
#: A deficit or a missed requirement below this share of its kind's size is rounding.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Operation:
    """What one policy did in one scenario, in the units of the case.

    Attributes:
        status: "optimal" if every solve was, and otherwise "feasible".
        objective: The energy or the cost, without `penalty`.
        penalty: The price of the least outflows and end targets that were missed.
        shortfall: The volume by which they were missed.
        stored: The useful storage of all reservoirs, at the end of each month.
        deficit: The unmet demand in each month. Only a dispatch has any.
    """

    status: str
    objective: float
    penalty: float
    shortfall: float
    energy: float
    stored: Array = field(repr=False)
    deficit: Array = field(repr=False)


class Operator:
    """One model of a case, solved again and again as its inflows change."""

    def __init__(self, case: Case, solver: str, options: Mapping[str, Any] | None) -> None:
        self.case, self.model = case, build_model(case, soft=True)
        m = self.model
        # A cut that followed the scenario would tell the policy how dry it will be.
        m.outflow_min.store_values(
            dict(zip(m.plants, case.least_outflows(case.record).tolist(), strict=True))
        )
        self.realised = m.objective.expr
        m.thrift = pyo.Param(m.months, mutable=True, initialize=0.0)
        worth, fall = usual_worth(case) / case.volume_per_flow.mean(), falls(case)
        reward = sum(
            m.thrift[t] * sum(float(worth * fall[i]) * m.storage[i, t] for i in m.reservoirs)
            for t in m.months
        )
        m.objective.expr = self.realised - int(m.objective.sense) * reward / m.objective_unit
        self.solver = PersistentSolver(m, solver, options)
        self.decisions = defaultdict(list)
        for variable in m.component_data_objects(pyo.Var):
            if variable.parent_component() is not m.end_short:
                self.decisions[variable.index()[-1]].append(variable)

    def foresight(self, natural: Array) -> Operation:
        """Plan once, knowing every inflow."""
        set_start(self.model, self.case, natural)
        return self._operation(self._plan(natural))

    def rolling(self, natural: Array) -> Operation:
        """Each month: see its inflow, plan the rest on mean inflows, and apply that month only."""
        m, belief, statuses = self.model, self.case.mean_natural.copy(), set()
        try:
            for k, month in enumerate(self.case.labels):
                belief[:, k] = natural[:, k]
                set_start(m, self.case, belief)
                m.thrift[month] = THRIFT
                try:
                    statuses.add(self._plan(belief, f" Planning from {month}."))
                finally:
                    m.thrift[month] = 0.0
                for variable in self.decisions[month]:
                    variable.fixed = True
            return self._operation("optimal" if statuses == {"optimal"} else "feasible")
        finally:
            m.unfix_all_vars()

    def _plan(self, natural: Array, when: str = "") -> str:
        set_inflows(self.model, self.case, natural)
        # A cold start: a result must not depend on what this process solved before.
        status, message = verdict(self.model, self.solver.solve(warm_start=False))
        if status in ("optimal", "feasible"):
            return status
        if status == "infeasible":
            flows = Monthly(self.case.labels[0], dict(zip(self.case.cascade, natural, strict=True)))
            case = replace(self.case, inflows=flows, inflow_kind="natural", inflow_year=None)
            hard = tuple(
                s for s in find_shortfalls(case) if s.limit in ("storage_min", "spill_max")
            )
            raise InfeasibleCaseError(describe(case, hard) if hard else message + when)
        raise OptmodelError(message + when)

    def _operation(self, status: str) -> Operation:
        m, case = self.model, self.case
        volume = dict(zip(case.labels, case.volume_per_flow, strict=True))
        shortfall = sum(volume[t] * short.value for (_, t), short in m.outflow_short.items())
        shortfall += sum(short.value for short in m.end_short.values())
        hydro = np.array([pyo.value(m.hydro[t]) for t in m.months])
        deficit = np.zeros(len(hydro))
        if case.objective == "dispatch":
            deficit = np.array([sum(m.deficit[a, t].value for a in m.areas) for t in m.months])
            deficit[deficit < NEGLIGIBLE * abs(case.total_load).max()] = 0.0
        dead = sum(case.cascade[i].storage_min for i in m.reservoirs)
        stored = [sum(m.storage[i, t].value for i in m.reservoirs) - dead for t in m.months]
        water = abs(case.mean_natural if len(case.inflows.span) >= 12 else case.natural).max()
        penalty = pyo.value(m.penalty)
        total = pyo.value(self.realised * m.objective_unit)
        return Operation(
            status,
            objective=total - int(m.objective.sense) * penalty,
            penalty=penalty,
            shortfall=float(shortfall)
            if shortfall > NEGLIGIBLE * water * sum(volume.values())
            else 0.0,
            energy=float(hydro @ case.weights),
            stored=np.array(stored, float),
            deficit=deficit,
        )


_last = threading.local()


def operate(
    key: str, case: Case, solver: str, options: Mapping[str, Any] | None, task: tuple[str, Array]
) -> Operation:
    """The job of a worker. It keeps its last model, which takes as long to make as to solve."""
    if getattr(_last, "key", None) != key:
        _last.operator, _last.key = Operator(case, solver, options), key
    policy, natural = task
    return getattr(_last.operator, policy)(natural)
