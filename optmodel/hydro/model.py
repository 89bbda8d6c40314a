"""The Pyomo model of a case, in the case's units (Ferreira 1983, chapter IV, and more).

    storage[i, t] - storage[i, t-1] + c[t] (outflow[i, t] - outflows just above) = c[t] inflow[i, t]
    power[i, t] = productivity[i] turbined[i, t] head[i, t]

c[t] turns a flow into the month's volume. So the dual of a balance row is the worth of one more
unit of volume at that plant in that month: the water value.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..collector import collector_paused
from .cascade import Array, local_flows
from .case import MEGAWATTS, Case
from .grid import by_month

#: A missed requirement costs this many times the most that its water could earn.
SHORTFALL_FACTOR = 2.0
#: Water that passes no turbine is priced as if it had this share of the best fall of the case.
LEAST_FALL_SHARE = 0.01
#: The objective's unit is the least in which a unit of flow at a mean plant is worth this or less.
STEEPEST = 10.0


def build_model(case: Case, soft: bool = False) -> Any:
    """An ordinary `ConcreteModel`, indexed by plant names and by months such as '2024-01'.

    With `soft`, least outflows and end targets may be missed, at a price that `penalty` sums.
    docs/hydro.md lists the components.
    """
    with collector_paused():
        m = water_model(case, soft)
        _add_power(m, case)
        weights = dict(zip(case.labels, case.weights.tolist(), strict=True))
        if case.objective == "energy":
            goal = sum(weights[t] * m.hydro[t] for t in m.months)
        elif case.objective == "thermal":
            load = dict(zip(case.labels, case.total_load.tolist(), strict=True))
            m.complement = pyo.Expression(m.months, rule=lambda m, t: load[t] - m.hydro[t])
            goal = sum(weights[t] / 2 * m.complement[t] ** 2 for t in m.months)
        else:
            goal = _add_dispatch(m, case)
        left = sum(case.cascade[i].end_value * m.storage[i, m.months.last()] for i in m.reservoirs)
        m.penalty = pyo.Expression(expr=_penalty(m, case) if soft else 0.0)
        sign = 1 if case.objective == "energy" else -1
        _add_objective(m, case, goal + sign * (left - m.penalty))
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        set_start(m, case, case.natural)
    return m


def water_model(case: Case, soft: bool) -> Any:
    """The flows, the storages and their linear rows, with no objective."""
    plants = case.cascade
    m = pyo.ConcreteModel(name="hydro")
    m.plants = pyo.Set(initialize=list(plants))
    m.reservoirs = pyo.Set(initialize=[i for i in plants if plants[i].useful_storage])
    m.months = pyo.Set(initialize=case.labels)
    m.inflow = pyo.Param(m.plants, m.months, mutable=True, initialize=0.0, within=pyo.Reals)
    set_inflows(m, case, case.natural)
    least = dict(zip(plants, case.least_outflows(case.natural).tolist(), strict=True))
    m.outflow_min = pyo.Param(m.plants, mutable=True, initialize=least)

    m.storage = pyo.Var(
        m.reservoirs,
        m.months,
        bounds=lambda m, i, t: (plants[i].storage_min, plants[i].storage_max),
    )
    m.turbined = pyo.Var(m.plants, m.months, bounds=lambda m, i, t: (0, plants[i].turbine_max))
    m.spill = pyo.Var(m.plants, m.months, bounds=lambda m, i, t: (0, plants[i].spill_max))
    volume = dict(zip(case.labels, case.volume_per_flow.tolist(), strict=True))
    above = {i: plants.above(i) for i in plants}

    def balance(m: Any, i: str, t: str) -> Any:
        c = volume[t]
        terms = [c * m.turbined[i, t], c * m.spill[i, t]]
        terms += [-c * flow[j, t] for j in above[i] for flow in (m.turbined, m.spill)]
        if plants[i].useful_storage:
            terms += [m.storage[i, t], -_opening(m, case, i, t)]
        # Solvers allow a row an error in proportion to its right-hand side, so that is kept at 0.
        return sum(terms) - c * m.inflow[i, t] == 0

    m.balance = pyo.Constraint(m.plants, m.months, rule=balance)

    bound = [i for i in plants if plants[i].outflow_min]
    ends = {i: end for i in m.reservoirs if (end := plants[i].storage_end) is not None}
    if soft:
        m.outflow_short = pyo.Var(bound, m.months, bounds=(0, None))
        m.end_short = pyo.Var(list(ends), bounds=(0, None))

    def least_outflow(m: Any, i: str, t: str) -> Any:
        short = m.outflow_short[i, t] if soft else 0
        return m.turbined[i, t] + m.spill[i, t] + short >= m.outflow_min[i]

    def end_target(m: Any, i: str) -> Any:
        return m.storage[i, m.months.last()] + (m.end_short[i] if soft else 0) >= ends[i]

    m.least_outflow = pyo.Constraint(bound, m.months, rule=least_outflow)
    m.end_target = pyo.Constraint(list(ends), rule=end_target)
    return m


def _opening(m: Any, case: Case, i: str, t: str) -> Any:
    return case.cascade[i].storage_start if t == case.labels[0] else m.storage[i, m.months.prev(t)]


def set_inflows(m: Any, case: Case, natural: Array) -> None:
    local = local_flows(case.cascade, natural).ravel().tolist()
    m.inflow.store_values(dict(zip(m.plants * m.months, local, strict=True)), check=False)


def set_start(m: Any, case: Case, natural: Array) -> None:
    """Start from constant storage: each plant passes its natural flow, as far as it can."""

    def guess(variable: Any, value: float) -> None:
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)

    for component in m.component_objects(pyo.Var):
        if component.local_name not in ("storage", "turbined", "spill"):
            for variable in component.values():
                guess(variable, variable.lb)
    for (i, plant), flows in zip(case.cascade.items(), natural.clip(0), strict=True):
        turbined = np.minimum(flows, plant.turbine_max)
        spill = np.clip(flows - turbined, 0, plant.spill_max)
        for t, u, s in zip(case.labels, turbined.tolist(), spill.tolist(), strict=True):
            guess(m.turbined[i, t], u)
            guess(m.spill[i, t], s)
            if plant.useful_storage:
                guess(m.storage[i, t], plant.storage_start)


def _add_power(m: Any, case: Case) -> None:
    def head(m: Any, i: str, t: str) -> Any:
        plant = case.cascade[i]
        storage = plant.storage_start
        if plant.useful_storage:
            storage = _opening(m, case, i, t)
            if case.head_storage == "mean":
                storage = 0.5 * (storage + m.storage[i, t])
        return plant.head(storage, m.turbined[i, t], m.spill[i, t])

    def power(m: Any, i: str, t: str) -> Any:
        plant = case.cascade[i]
        return plant.productivity * m.turbined[i, t] * m.head[i, t] if plant.turbine_max else 0.0

    m.head = pyo.Expression(m.plants, m.months, rule=head)
    m.power = pyo.Expression(m.plants, m.months, rule=power)
    m.hydro = pyo.Expression(m.months, rule=lambda m, t: sum(m.power[i, t] for i in m.plants))


def megawatt_hours(case: Case) -> Array:
    """The energy of one unit of power, held for each month."""
    return MEGAWATTS[case.power_unit] * case.hours


def _add_dispatch(m: Any, case: Case) -> Any:
    """Add thermal plants, interchange, deficit and each area's demand. Return their cost."""
    thermals = {(unit.name, t): unit for unit, t in by_month(case.thermals, case.horizon)}
    limits = {(k.source, k.target, t): k.limit for k, t in by_month(case.links, case.horizon)}
    m.areas = pyo.Set(initialize=list(case.load))
    m.thermal = pyo.Var(
        list(thermals), bounds={key: (u.output_min, u.output_max) for key, u in thermals.items()}
    )
    m.interchange = pyo.Var(list(limits), bounds={key: (0, most) for key, most in limits.items()})
    m.deficit = pyo.Var(m.areas, m.months, bounds=(0, None))

    supply = defaultdict(list)
    for (i, t), power in m.power.items():
        supply[case.cascade[i].area, t].append(power)
    for (name, t), unit in thermals.items():
        supply[unit.area, t].append(m.thermal[name, t])
    for (source, target, t), flow in m.interchange.items():
        supply[source, t].append(-flow)
        supply[target, t].append(flow)
    month = {t: k for k, t in enumerate(case.labels)}
    # An inequality, since wind and sun can make an area's net demand negative.
    m.demand = pyo.Constraint(
        m.areas,
        m.months,
        rule=lambda m, a, t: sum(supply[a, t]) + m.deficit[a, t] >= float(case.load[a][month[t]]),
    )
    m.junction = pyo.Constraint(
        [key for key in supply if key[0] not in case.load],
        rule=lambda m, a, t: sum(supply[a, t]) == 0,
    )
    energy = dict(zip(case.labels, megawatt_hours(case).tolist(), strict=True))
    fuel = sum(energy[t] * unit.price * m.thermal[name, t] for (name, t), unit in thermals.items())
    return fuel + sum(energy[t] * case.areas[a] * short for (a, t), short in m.deficit.items())


def falls(case: Case) -> dict[str, float]:
    """The power of one unit of flow from each plant down to the sea, with full reservoirs."""
    total: dict[str, float] = {}
    for i in reversed(case.cascade.upstream_first()):
        plant = case.cascade[i]
        own = plant.productivity * plant.head(plant.storage_max, 0, 0) if plant.turbine_max else 0
        total[i] = own + (total[plant.downstream] if plant.downstream else 0)
    floor = LEAST_FALL_SHARE * max(total.values()) or 1.0
    return {i: max(fall, floor) for i, fall in total.items()}


def _penalty(m: Any, case: Case) -> Any:
    """The price of missed requirements, from what their water could generate."""
    # What one unit of power can be worth, at most, over a month.
    if case.objective == "dispatch":
        deficit = max(price or 0.0 for price in case.areas.values())
        fuel = max((unit.price for unit in case.thermals), default=0.0)
        outflow = SHORTFALL_FACTOR * deficit * megawatt_hours(case)
        # Every thermal plant runs before a target is missed, but no load is shed to refill.
        end = (deficit + min(fuel, deficit)) / 2 * megawatt_hours(case)
    else:
        outflow = end = SHORTFALL_FACTOR * usual_worth(case) * case.weights
    per_flow, fall = dict(zip(case.labels, outflow.tolist(), strict=True)), falls(case)
    per_volume = float(end[-1] / case.volume_per_flow[-1])
    outflows = sum(per_flow[t] * fall[i] * short for (i, t), short in m.outflow_short.items())
    return outflows + sum(per_volume * fall[i] * short for i, short in m.end_short.items())


def usual_worth(case: Case) -> float:
    """What one unit of power usually adds to the objective in a month, as an order of size."""
    if case.objective == "dispatch":
        prices = [unit.price for unit in case.thermals] or [*filter(None, case.areas.values())]
        return float(np.median([p for p in prices if p] or [1.0]) * megawatt_hours(case).mean())
    return 1.0 if case.objective == "energy" else float(abs(case.total_load).max()) or 1.0


def _add_objective(m: Any, case: Case, total: Any) -> None:
    """Add the objective, and factors with which a solver sees a mean plant as of size 1.

    Solvers have absolute tolerances, which a cost of billions cannot meet. So the objective is
    counted in `objective_unit`, a power of 1000.
    """
    plants = case.cascade.values()
    flow = 1 / (np.mean([p.turbine_max for p in plants]) or 1.0)
    power = 1 / (np.mean([p.rating for p in plants]) or 1.0)
    goal = power**2 if case.objective == "thermal" else power / usual_worth(case)
    unit = 1000.0 ** max(0, math.ceil(math.log(flow / goal / STEEPEST, 1000)))
    m.objective_unit = pyo.Param(initialize=unit)
    sense = pyo.maximize if case.objective == "energy" else pyo.minimize
    m.objective = pyo.Objective(expr=total / unit, sense=sense)

    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for factor, names in (
        (goal * unit, "objective"),
        (flow / case.volume_per_flow.mean(), "storage end_short balance end_target"),
        (flow, "turbined spill outflow_short least_outflow"),
        (power, "thermal interchange deficit demand junction"),
    ):
        for name in names.split():
            if m.component(name) is not None:
                m.scaling_factor.set_value(m.component(name), float(factor))
