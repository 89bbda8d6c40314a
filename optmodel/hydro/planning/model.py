"""The Pyomo model of a case, in the case's units (Ferreira 1983, chapter IV, and more).

    power[i, t] = productivity[i] turbined[i, t] head[i, t]

`water.py` has the rows of the water, and `dispatch.py` those of the electrical side.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo

from ...collector import collector_paused
from ..case.cascade import Array, polynomial
from ..case.definition import Case
from ..case.energy import reserve_rows
from ..case.market import plant_groups
from ..case.worth import miss_prices, usual_sizes, usual_worth
from .dispatch import add_dispatch
from .water import cells, opening_storage, require, set_start, shortages, water_model

#: The objective's unit is chosen so that its gradient, by a mean plant's flow, is at most this.
LARGEST_GRADIENT = 10.0
#: The fixed-point steps that find the flow for a given power. Each gains about a digit, since the
#: tailrace takes little of a head.
FLOW_STEPS = 10


class FutureCost(Protocol):
    """What a trained policy tells a plan."""

    def final_cuts(self, case: Case, natural: Array) -> tuple[Array, Array] | None:
        """(a, B): after these inflows, the future costs max(a + B @ the reservoirs' storages).

        None means that the policy knows nothing of the time after the case's last month.
        """


def build_model(case: Case, soft: bool = False, policy: FutureCost | None = None) -> Any:
    """An ordinary `ConcreteModel`, indexed by plant names and by months such as '2024-01'.

    With `soft`, requirements such as least outflows may be missed, at a price that `penalty` sums.
    With a `policy`, its cost of the future takes the place of end targets and end values.
    docs/guides/hydro-python.md lists the components.
    """
    return assemble(case, soft or case.requirements == "soft", policy, case.natural)


def assemble(case: Case, soft: bool, policy: FutureCost | None, drought: Array) -> Any:
    """`drought` has the natural flows to which `outflow_cut` refers."""
    cuts = None if policy is None else policy.final_cuts(case, case.natural)
    with collector_paused():
        m = water_model(case, soft, drought, targets=cuts is None)
        _add_power(m, case)
        _add_power_limits(m, case, soft)
        _add_reserves(m, case, soft)
        goal = _add_goal(m, case)
        if cuts is None:
            last = case.labels[-1]
            end_value = sum(case.cascade[i].end_value * m.storage[i, last] for i in m.reservoirs)
        else:
            end_value = -_add_future(m, case, *cuts)
        m.penalty = pyo.Expression(expr=_penalty(m, case) if soft else 0.0)
        sign = 1 if case.objective == "energy" else -1
        _add_objective(m, case, goal + sign * (float(case.discounts[-1]) * end_value - m.penalty))
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        set_start(m, case, case.natural)
    return m


def _add_goal(m: Any, case: Case) -> Any:
    """Returns the energy, the thermal complement's squares or the cost, within the horizon."""
    if case.objective == "dispatch":
        return add_dispatch(m, case)
    weights = dict(zip(case.labels, case.weights.tolist(), strict=True))
    if case.objective == "energy":
        return sum(weights[t] * m.hydro[t] for t in m.months)
    load = dict(zip(case.labels, case.total_load.tolist(), strict=True))
    m.complement = pyo.Expression(m.months, rule=lambda m, t: load[t] - m.hydro[t])
    return sum(weights[t] / 2 * m.complement[t] ** 2 for t in m.months)


def _add_power(m: Any, case: Case) -> None:
    limits = case.limits
    row, month = case.plant_index, case.month_index
    forebay, tailrace = (np.moveaxis(c, 0, -1).tolist() for c in (limits.forebay, limits.tailrace))

    def level(curves: Any, i: str, t: str, x: Any) -> Any:
        curve = curves[row[i]][month[t]]
        while curve[1:] and not curve[-1]:  # zeros pad all the curves to one degree
            curve.pop()
        return polynomial(curve, x)

    def head(m: Any, i: str, t: str) -> Any:
        plant = case.cascade[i]
        storage = plant.storage_start
        if plant.useful_storage:
            storage = opening_storage(m, case, i, t)
            if case.head_storage == "mean":
                storage = 0.5 * (storage + m.storage[i, t])
        outflow = m.turbined[i, t]
        if plant.spill_raises_tailrace:
            outflow = outflow + m.spill[i, t]
        return level(forebay, i, t, storage) - plant.loss - level(tailrace, i, t, outflow)

    def power(m: Any, i: str, t: str) -> Any:
        if not limits.turbine_max[row[i], month[t]]:
            return 0.0
        return case.cascade[i].productivity * m.turbined[i, t] * m.head[i, t]

    m.head = pyo.Expression(m.plants, m.months, rule=head)
    m.power = pyo.Expression(m.plants, m.months, rule=power)
    m.hydro = pyo.Expression(m.months, rule=lambda m, t: sum(m.power[i, t] for i in m.plants))


def _add_power_limits(m: Any, case: Case, soft: bool) -> None:
    limits = case.limits
    by_flow = case.power_limits == "by_flow" and case.objective != "dispatch"
    rates = cells(case, _power_per_flow(case)) if by_flow else {}

    def power(*key: str) -> Any:
        return rates[key[0], key[1]] * m.turbined[key] if by_flow else m.power[key]

    most = cells(case, limits.power_max, limits.power_max < limits.peak_power())
    m.most_power = pyo.Constraint(list(most), rule=lambda m, i, t: power(i, t) <= most[i, t])
    least = cells(case, limits.power_min, limits.power_min > 0)
    require(m, "least_power", "power_min", least, power, soft)
    groups = {(name, case.labels[t]): group for (name, t), group in plant_groups(case).items()}

    def group_power(m: Any, name: str, t: str) -> Any:
        weights, limit = groups[name, t]
        total = sum(weight * power(i, t) for i, weight in weights.items())
        return pyo.Constraint.Skip if isinstance(total, float) else total <= limit

    m.group_power = pyo.Constraint(list(groups), rule=group_power)


def _power_per_flow(case: Case) -> Array:
    """At a full reservoir, and at the flow that gives the plant's greatest power."""
    limits = case.limits
    flow = limits.turbine_max
    for _ in range(FLOW_STEPS):
        rate = limits.productivity * limits.head(limits.storage_max, flow, 0.0).clip(0)
        needed = np.divide(limits.power_max, rate, out=np.full(rate.shape, np.inf), where=rate > 0)
        flow = np.minimum(limits.turbine_max, needed)
    return rate


def _add_reserves(m: Any, case: Case, soft: bool) -> None:
    rows = {(region, case.labels[t]): row for (region, t), row in reserve_rows(case).items()}

    def energy(region: str, t: str) -> Any:
        rates = zip(case.cascade, rows[region, t][0].tolist(), strict=True)
        return sum(rate * m.storage[i, t] for i, rate in rates if rate)

    require(m, "reserve", "reserve", {key: row[1] for key, row in rows.items()}, energy, soft)


def _add_future(m: Any, case: Case, intercepts: Array, slopes: Array) -> Any:
    """The cost of the future, in the last month's money. Its variable is of the size of a power."""
    unit = usual_worth(case)
    m.cuts = pyo.RangeSet(0, len(intercepts) - 1)
    m.future_unit = pyo.Param(initialize=unit)
    m.cut_intercept = pyo.Param(m.cuts, mutable=True, initialize=0.0, within=pyo.Reals)
    set_cuts(m, intercepts)
    m.future = pyo.Var()
    storages = [m.storage[i, case.labels[-1]] for i in m.reservoirs]

    def cut(m: Any, k: int) -> Any:
        terms = zip((slopes[k] / unit).tolist(), storages, strict=True)
        return m.future - sum(slope * v for slope, v in terms if slope) >= m.cut_intercept[k]

    m.cut = pyo.Constraint(m.cuts, rule=cut)
    return unit * m.future


def set_cuts(m: Any, intercepts: Array) -> None:
    m.cut_intercept.store_values(dict(enumerate((intercepts / m.future_unit.value).tolist())))


def _penalty(m: Any, case: Case) -> Any:
    prices = {kind: (own * case.discounts).tolist() for kind, own in miss_prices(case).items()}
    return sum(
        prices[kind][case.plant_index.get(name, 0)][case.month_index[t]] * variable
        for kind, name, t, variable in shortages(m)
    )


def _add_objective(m: Any, case: Case, total: Any) -> None:
    """Add the objective, and factors with which a solver sees a mean plant as of size 1.

    Solvers have absolute tolerances, which a cost of billions cannot meet. So the objective is
    counted in `objective_unit`, a power of 1000.
    """
    sizes = usual_sizes(case)
    flow = 1 / sizes["flow"]
    power = 1 / sizes["power"]
    goal = power**2 if case.objective == "thermal" else power / usual_worth(case)
    unit = 1000.0 ** max(0, math.ceil(math.log(flow / goal / LARGEST_GRADIENT, 1000)))
    m.objective_unit = pyo.Param(initialize=unit)
    sense = pyo.maximize if case.objective == "energy" else pyo.minimize
    m.objective = pyo.Objective(expr=total / unit, sense=sense)

    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for factor, names in (
        (goal * unit, "objective"),
        (1 / sizes["volume"], "storage end_short storage_short balance end_target least_storage"),
        (flow, "turbined spill outflow_short turbine_short withdrawal_short"),
        (flow, "least_outflow least_turbined"),
        (power, "thermal interchange deficit tier block_hydro demand junction hydro_mean"),
        (power, "most_power least_power power_short group_power group_interchange"),
        (power, "reserve reserve_short future cut"),
    ):
        for name in names.split():
            if m.component(name) is not None and len(m.component(name)):
                m.scaling_factor.set_value(m.component(name), float(factor))
