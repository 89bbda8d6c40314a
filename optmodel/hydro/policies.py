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
from .conflict import describe, find_shortfalls
from .model import build_model, falls, set_inflows, set_start, usual_worth
from .schedule import heads_and_powers, read_water, verdict

#: Where water has no value, many plans cost the same, and some of them waste it. A reward on the
#: month's closing storage, of this share of the usual worth of energy, makes the policy keep it.
THRIFT = 1e-3
#: Most solves need under 100. One that lingers on a flat optimum must not hold up the rest.
MAX_ITERATIONS = 300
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
        least = case.least_outflows(case.record).tolist()
        m.outflow_min.store_values(dict(zip(m.plants, least, strict=True)))
        m.thrift = pyo.Param(m.months, mutable=True, initialize=0.0)
        worth, fall = float(usual_worth(case) / case.volume_per_flow.mean()), falls(case)
        m.reward = pyo.Expression(
            expr=sum(
                m.thrift[t] * sum(worth * fall[i] * m.storage[i, t] for i in m.reservoirs)
                for t in m.months
            )
        )
        self.sense = int(m.objective.sense)  # 1 for a cost, -1 for energy
        m.objective.expr = m.objective.expr - self.sense * m.reward / m.objective_unit
        self.solver = PersistentSolver(m, solver, {"max_iter": MAX_ITERATIONS, **(options or {})})
        self.decisions = defaultdict(list)
        for component in m.component_objects(pyo.Var):
            for index, variable in component.items() if component is not m.end_short else ():
                self.decisions[index[-1]].append(variable)

    def foresight(self, natural: Array) -> Operation:
        """Plan once, knowing every inflow."""
        return self._operation(*self._plan(natural))

    def rolling(self, natural: Array) -> Operation:
        """Each month: see its inflow, plan the rest on mean inflows, and apply that month only."""
        m, belief, proved = self.model, self.case.mean_natural.copy(), True
        try:
            for k, month in enumerate(self.case.labels):
                belief[:, k] = natural[:, k]
                m.thrift[month] = 0.0 if self.case.objective == "energy" else THRIFT
                status, total = self._plan(belief, f"Planning from {month}. ")
                m.thrift[month], proved = 0.0, proved and status == "optimal"
                for variable in self.decisions[month]:
                    variable.fixed = True
            return self._operation("optimal" if proved else "feasible", total)
        finally:
            m.thrift.store_values(0.0)
            m.unfix_all_vars()

    def _plan(self, natural: Array, when: str = "") -> tuple[str, float]:
        """The status, and the objective with its penalty but without the reward."""
        m, case = self.model, self.case
        set_inflows(m, case, natural)
        # A cold start: a result must not depend on what this process solved before.
        set_start(m, case, natural)
        results = self.solver.solve(warm_start=False)
        status, message = verdict(m, results)
        if status in ("optimal", "feasible"):
            total = results.details.objective * pyo.value(m.objective_unit)
            return status, total + self.sense * pyo.value(m.reward)
        if status == "infeasible":
            flows = Monthly(case.labels[0], dict(zip(case.cascade, natural, strict=True)))
            case = replace(case, inflows=flows, inflow_kind="natural", inflow_year=None)
            hard = [s for s in find_shortfalls(case) if s.limit in ("storage_min", "spill_max")]
            message = describe(case, hard) if hard else message
        raise OptmodelError(when + message)

    def _operation(self, status: str, total: float) -> Operation:
        m, case = self.model, self.case
        storage, turbined, spill = read_water(case, m)
        _, power = heads_and_powers(case, storage, turbined, spill)
        volume = dict(zip(case.labels, case.volume_per_flow.tolist(), strict=True))
        shortfall = sum(volume[t] * short.value for (_, t), short in m.outflow_short.items())
        shortfall += sum(short.value for short in m.end_short.values())
        penalty = pyo.value(m.penalty)
        missed = shortfall > NEGLIGIBLE * abs(case.natural).max() * max(volume.values())
        deficit = np.zeros(len(volume))
        if case.objective == "dispatch":
            deficit += [sum(m.deficit[a, t].value for a in m.areas) for t in m.months]
            deficit[deficit < NEGLIGIBLE * abs(case.total_load).max()] = 0.0
        return Operation(
            status,
            objective=total - self.sense * penalty,
            penalty=penalty if missed else 0.0,
            shortfall=shortfall if missed else 0.0,
            energy=float(sum(series @ case.weights for series in power.values())),
            stored=np.sum([storage[i] - p.storage_min for i, p in case.cascade.items()], axis=0),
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
