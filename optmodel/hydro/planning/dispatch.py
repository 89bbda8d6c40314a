"""The electrical side of the model: thermal plants, interchange, deficit and each area's demand.

With load blocks, each index has the block before the month. An area may then share its hydro
energy among the blocks as it likes, up to its plants' peak power.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..case.cascade import Array
from ..case.definition import Case
from ..case.market import ACCOUNTS, Period, hydro_peaks, periods
from ..reports.detail import Market


def add_dispatch(m: Any, case: Case) -> Any:
    """Returns the discounted cost."""
    months = dict(zip(case.labels, periods(case), strict=True))
    by_index = {(*p.block, t): p for t, own in months.items() for p in own}
    m.areas = pyo.Set(initialize=list(case.load))
    for kind in ACCOUNTS:
        bounds = {
            (*offer.key, *when): (offer.low, offer.high)
            for when, period in by_index.items()
            for offer in period.offers
            if offer.kind == kind
        }
        m.add_component(kind, pyo.Var(list(bounds), bounds=bounds))

    supply = _hydro_supply(m, case, months)
    money = dict(zip(case.labels, (case.discounts * case.megawatt_hours).tolist(), strict=True))
    costs = []
    for when, period in by_index.items():
        for offer in period.offers:
            variable = m.component(offer.kind)[(*offer.key, *when)]
            costs.append(money[when[-1]] * period.share * offer.price * variable)
            for area, factor in offer.feeds.items():
                supply[(area, *when)].append(factor * variable)

    # An inequality, since wind and sun can make an area's net demand negative.
    m.demand = pyo.Constraint(
        [(area, *when) for area in case.load for when in by_index],
        rule=lambda m, *key: sum(supply[key]) >= by_index[key[1:]].load[key[0]],
    )
    m.junction = pyo.Constraint(
        [key for key in supply if key[0] not in case.load],
        rule=lambda m, *key: sum(supply[key]) == 0,
    )

    def group_interchange(m: Any, group: str, *when: str) -> Any:
        weights, limit = by_index[when].link_groups[group]
        return sum(w * m.interchange[(*link, *when)] for link, w in weights.items()) <= limit

    m.group_interchange = pyo.Constraint(
        [(group, *when) for when, period in by_index.items() for group in period.link_groups],
        rule=group_interchange,
    )
    return sum(costs)


def _hydro_supply(m: Any, case: Case, months: dict[str, list[Period]]) -> dict[Any, list[Any]]:
    plants = defaultdict(list)
    for (i, t), power in m.power.items():
        plants[case.cascade[i].area, t].append(power)
    if not case.block_shares:
        return plants
    bounds = {
        (area, *period.block, t): (0, peak)
        for area, peaks in hydro_peaks(case).items()
        for (t, own), peak in zip(months.items(), peaks.tolist(), strict=True)
        for period in own
    }
    m.block_hydro = pyo.Var(list(bounds), bounds=bounds)

    def hydro_mean(m: Any, area: str, t: str) -> Any:
        used = sum(p.share * m.block_hydro[(area, *p.block, t)] for p in months[t])
        return used <= sum(plants[area, t])

    m.hydro_mean = pyo.Constraint(list(plants), rule=hydro_mean)
    return defaultdict(list, {key: [variable] for key, variable in m.block_hydro.items()})


def read_amounts(m: Any, case: Case, months: list[list[Period]]) -> list[Array]:
    """The value of each offer, as `settle` takes them."""
    variables = {kind: m.component(kind) for kind in ACCOUNTS}
    return [
        np.array([variables[o.kind][(*o.key, *p.block, t)].value for p in own for o in p.offers])
        for t, own in zip(case.labels, months, strict=True)
    ]


def read_market(m: Any, case: Case, months: list[list[Period]]) -> Market:
    by_month = list(zip(case.labels, months, strict=True))
    areas = hydro_peaks(case) if case.block_shares else {}
    block_hydro = [
        np.array([m.block_hydro[(area, *p.block, t)].value for p in own for area in areas], float)
        for t, own in by_month
    ]
    duals = [
        np.array(
            [m.dual.get(m.demand[(a, *p.block, t)], 0.0) / p.share for p in own for a in p.load]
        )
        for t, own in by_month
    ]
    prices = [price * y + 0.0 for price, y in zip(_price_per_dual(m, case), duals, strict=True)]
    return Market(read_amounts(m, case, months), block_hydro, prices)


def marginal_costs(m: Any, case: Case) -> dict[str, Array]:
    """By area, the price of one more MWh spread over the month, in that month's money."""
    duals = {area: np.zeros(len(case.labels)) for area in case.load}
    for (area, *_, t), row in m.demand.items():
        duals[area][case.month_index[t]] += m.dual.get(row, 0.0)
    return {area: _price_per_dual(m, case) * y + 0.0 for area, y in duals.items()}


def _price_per_dual(m: Any, case: Case) -> Array:
    return m.objective_unit.value / (case.discounts * case.megawatt_hours)
