"""The water of a case as a linear Pyomo model, in the case's units.

    storage[i, t] - storage[i, t-1] + evaporated[i, t]
        + c[t] (outflow[i, t] + withdrawal[i, t] - outflows just above) = c[t] inflow[i, t]

c[t] turns a flow into the month's volume. So the dual of a balance row is the worth of one more
unit of volume at that plant in that month: the water value.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..case.cascade import Array, local_flows
from ..case.definition import Case

#: In a soft model, the variable that holds each kind of miss.
SHORT = {
    "outflow_min": "outflow_short",
    "turbine_min": "turbine_short",
    "withdrawal": "withdrawal_short",
    "storage_min": "storage_short",
    "storage_end": "end_short",
    "power_min": "power_short",
    "reserve": "reserve_short",
}


def cells(case: Case, values: Array, where: Any = True) -> dict[tuple[str, str], float]:
    """An array [plant, month] by plant's name and month, `where` that is true."""
    names = list(case.cascade)
    chosen = np.broadcast_to(where, values.shape)
    keys = ((names[k], case.labels[t]) for k, t in np.argwhere(chosen).tolist())
    return dict(zip(keys, values[chosen].tolist(), strict=True))


def require(m: Any, name: str, kind: str, least: Any, body: Any, soft: bool) -> None:
    """Add the rows `body(*key) >= least[key]`. If they are soft, add a variable for each miss."""
    if soft:
        m.add_component(SHORT[kind], pyo.Var(list(least), bounds=(0, None)))

    def row(m: Any, *key: str) -> Any:
        index = key if key[1:] else key[0]
        return body(*key) + (m.component(SHORT[kind])[index] if soft else 0) >= least[index]

    m.add_component(name, pyo.Constraint(list(least), rule=row))


def is_soft(m: Any) -> bool:
    return m.component(SHORT["outflow_min"]) is not None


def shortages(m: Any) -> list[tuple[Any, ...]]:
    """The kind, plant or region, month and variable of each miss that a model allows."""
    return [
        (kind, *(key if isinstance(key, tuple) else (key, m.months.last())), variable)
        for kind, name in SHORT.items()
        if m.component(name) is not None
        for key, variable in m.component(name).items()
    ]


def water_model(case: Case, soft: bool, drought: Array | None = None, targets: bool = True) -> Any:
    """The flows, the storages and their rows, with no objective.

    `drought` has the natural flows to which `outflow_cut` refers, if they are not the case's.
    Without `targets`, the reservoirs may end at any storage.
    """
    plants = case.cascade
    limits = case.limits
    m = pyo.ConcreteModel(name="hydro")
    m.plants = pyo.Set(initialize=list(plants))
    m.reservoirs = pyo.Set(initialize=[i for i in plants if plants[i].useful_storage])
    m.months = pyo.Set(initialize=case.labels)
    m.inflow = pyo.Param(m.plants, m.months, mutable=True, initialize=0.0, within=pyo.Reals)
    set_inflows(m, case, case.natural)

    top = cells(case, limits.storage_max)
    most = cells(case, limits.turbine_max)
    m.storage = pyo.Var(
        m.reservoirs, m.months, bounds=lambda m, i, t: (plants[i].storage_min, top[i, t])
    )
    m.turbined = pyo.Var(m.plants, m.months, bounds=lambda m, i, t: (0, most[i, t]))
    m.spill = pyo.Var(m.plants, m.months, bounds=lambda m, i, t: (0, plants[i].spill_max))
    _add_balances(m, case, soft)

    least = _least_outflows(m, case, case.natural if drought is None else drought)
    require(m, "least_outflow", "outflow_min", least, lambda *k: m.turbined[k] + m.spill[k], soft)
    least = cells(case, limits.turbine_min, limits.turbine_min > 0)
    require(m, "least_turbined", "turbine_min", least, lambda *k: m.turbined[k], soft)
    least = cells(case, limits.storage_min, limits.storage_min > limits.bottom)
    require(m, "least_storage", "storage_min", least, lambda *k: m.storage[k], soft)
    ends = dict(zip(plants, limits.storage_end.tolist(), strict=True))
    ends = {i: ends[i] for i in m.reservoirs if targets and not np.isnan(ends[i])}
    require(m, "end_target", "storage_end", ends, lambda i: m.storage[i, case.labels[-1]], soft)
    return m


def _add_balances(m: Any, case: Case, soft: bool) -> None:
    plants = case.cascade
    volume = dict(zip(case.labels, case.volume_per_flow.tolist(), strict=True))
    above = {i: plants.above(i) for i in plants}
    fixed, per_storage = case.evaporation
    lost = cells(case, fixed + case.limits.withdrawal * case.volume_per_flow)
    slope = cells(case, per_storage / 2)
    taken = cells(case, case.most_taken, case.most_taken > 0) if soft else {}
    if soft:
        m.withdrawal_short = pyo.Var(list(taken), bounds=lambda m, i, t: (0, taken[i, t]))

    def balance(m: Any, i: str, t: str) -> Any:
        c = volume[t]
        terms = [c * m.turbined[i, t], c * m.spill[i, t]]
        terms += [-c * flow[j, t] for j in above[i] for flow in (m.turbined, m.spill)]
        if plants[i].useful_storage:
            terms.append((slope[i, t] + 1) * m.storage[i, t])
            terms.append((slope[i, t] - 1) * opening_storage(m, case, i, t))
        if (i, t) in taken:
            terms.append(-c * m.withdrawal_short[i, t])
        # Solvers allow a row an error in proportion to its right-hand side, so that is kept at 0.
        return sum(terms) + lost[i, t] - c * m.inflow[i, t] == 0

    m.balance = pyo.Constraint(m.plants, m.months, rule=balance)


def _least_outflows(m: Any, case: Case, drought: Array) -> dict[tuple[str, str], Any]:
    """The mutable `outflow_min` stands in the months that no change covers."""
    own = np.c_[[plant.outflow_min for plant in case.cascade.values()]]
    least = case.least_outflows(drought)
    unchanged = case.limits.outflow_min == own
    usual = np.where(unchanged, least, 0.0).max(axis=1).tolist()
    m.outflow_min = pyo.Param(
        m.plants, mutable=True, initialize=dict(zip(m.plants, usual, strict=True))
    )
    mutable = cells(case, least, unchanged)
    return {
        key: m.outflow_min[key[0]] if key in mutable else value
        for key, value in cells(case, least, case.limits.outflow_min > 0).items()
    }


def opening_storage(m: Any, case: Case, i: str, t: str) -> Any:
    return case.cascade[i].storage_start if t == case.labels[0] else m.storage[i, m.months.prev(t)]


def set_inflows(m: Any, case: Case, natural: Array) -> None:
    m.inflow.store_values(cells(case, local_flows(case.cascade, natural)), check=False)


def set_start(m: Any, case: Case, natural: Array) -> None:
    """Start from constant storage: each plant passes its natural flow, as far as it can."""
    limits = case.limits
    plants = case.cascade.values()
    turbined = np.minimum(natural.clip(0), limits.turbine_max)
    guesses = {
        "turbined": cells(case, turbined),
        "spill": cells(case, np.minimum(natural.clip(0) - turbined, limits.spill_max)),
        "storage": cells(case, np.minimum(limits.storage_max, [[p.storage_start] for p in plants])),
    }
    for component in m.component_objects(pyo.Var):
        own = guesses.get(component.name)
        for key, variable in component.items():
            if not variable.fixed:
                variable.set_value(own[key] if own else variable.lb or 0.0, skip_validation=True)
