"""The electrical side of each month, as the plan's model and the stages of a policy both see it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .cascade import Array
from .definition import Case
from .grid import Block, by_month

#: An interior method ends a little off its bounds: below this share of the greatest load, a
#: deficit counts as none.
DEFICIT_ROUNDING = 1e-7
#: By kind of offer, the table that sums its power and the cost that it adds to.
ACCOUNTS = {
    "thermal": ("thermal", "fuel_cost"),
    "interchange": ("imports", "interchange_cost"),
    "deficit": ("deficit", "deficit_cost"),
    "tier": ("deficit", "deficit_cost"),
}

OfferKey = tuple[str | int, ...]
#: The weight of each link of a group, and the limit of their sum.
LinkGroup = tuple[Mapping[OfferKey, float], float]


class Offer(NamedTuple):
    """A source of power other than hydro: thermal, interchange, deficit or tier.

    `feeds` has what one unit of it brings to each area, and `price` is per MWh.
    """

    kind: str
    key: OfferKey
    low: float
    high: float | None
    price: float
    feeds: Mapping[str, float]


class Period(NamedTuple):
    """A month, or a load block of one. `block` is () or the block's name, as part of an index."""

    block: tuple[str, ...]
    share: float
    load: Mapping[str, float]
    offers: Sequence[Offer]
    link_groups: Mapping[str, LinkGroup]


def periods(case: Case) -> list[list[Period]]:
    """The periods of each month of a dispatch."""
    offers = _thermals_and_links(case)
    groups = _link_groups(case, offers)
    factors = {(b.name, b.area, t): b for b, t in by_month(case.blocks, case.horizon)}

    def net_load(area: str, k: int, block: Block | None) -> float:
        net, gross = float(case.load[area][k]), float(case.gross_load[area][k])
        return net if block is None else block.demand * gross - block.other_supply * (gross - net)

    months = []
    for k, t in enumerate(case.labels):
        own_periods = []
        for name, share in case.block_shares.get(t, {"": 1.0}).items():
            block = (name,) if case.block_shares else ()
            load = {a: net_load(a, k, factors.get((name, a, t))) for a in case.load}
            sources = offers[t] + _deficits(case, load)
            own_periods.append(Period(block, share, load, sources, groups[t]))
        months.append(own_periods)
    return months


def _thermals_and_links(case: Case) -> dict[str, list[Offer]]:
    offers = defaultdict(list)
    for unit, t in by_month(case.thermals, case.horizon):
        low, high = unit.output_min, unit.output_max
        offers[t].append(Offer("thermal", (unit.name,), low, high, unit.price, {unit.area: 1.0}))
    for link, t in by_month(case.links, case.horizon):
        feeds = {link.source: -1.0, link.target: 1.0 - link.loss}
        offers[t].append(Offer("interchange", tuple(feeds), 0.0, link.limit, link.price, feeds))
    return offers


def _link_groups(case: Case, offers: Mapping[str, list[Offer]]) -> dict[str, dict[str, LinkGroup]]:
    """By month and group. A link that is absent in a month is left out of its group."""
    weights: dict[str, dict[OfferKey, float]] = defaultdict(dict)
    for member in case.groups:
        if member.source is not None and member.target is not None:
            weights[member.group][member.source, member.target] = member.weight
    groups: dict[str, dict[str, LinkGroup]] = defaultdict(dict)
    for limit, t in by_month(case.group_limits, case.horizon):
        present = {offer.key for offer in offers[t]}
        if own := {key: w for key, w in weights[limit.group].items() if key in present}:
            groups[t][limit.group] = own, limit.limit
    return groups


def _deficits(case: Case, load: Mapping[str, float]) -> list[Offer]:
    offers = [Offer("deficit", (a,), 0.0, None, case.areas[a] or 0.0, {a: 1.0}) for a in load]
    for k, tier in enumerate(case.deficit_tiers):
        most = tier.share * max(load[tier.area], 0.0)
        offers.append(Offer("tier", (tier.area, k), 0.0, most, tier.price, {tier.area: 1.0}))
    return offers


def plant_groups(case: Case) -> dict[tuple[str, int], tuple[dict[str, float], float]]:
    """By group and month, the weight of each hydro plant and the limit of their power."""
    weights: dict[str, dict[str, float]] = defaultdict(dict)
    for member in case.groups:
        if member.plant is not None:
            weights[member.group][member.plant] = member.weight
    return {
        (limit.group, case.month_index[t]): (weights[limit.group], limit.limit)
        for limit, t in by_month(case.group_limits, case.horizon)
        if weights[limit.group]
    }


def hydro_peaks(case: Case) -> dict[str, Array]:
    """By area, the most hydro power in a load block of each month."""
    peaks = np.minimum(case.limits.peak_power(), case.limits.power_max)
    areas = np.array([plant.area for plant in case.cascade.values()])
    return {area: peaks[areas == area].sum(axis=0) for area in case.areas if area in areas}


def settle(
    case: Case, months: Sequence[Sequence[Period]], amounts: Sequence[Array], power: Array
) -> tuple[dict[str, dict[str, Array]], dict[str, float]]:
    """The monthly means by area, and the discounted costs, of a dispatch.

    `amounts` has, for each month, the power of each offer of each period in turn.
    """
    count = len(months)
    rounding = DEFICIT_ROUNDING * abs(case.total_load).max()
    sources = ("hydro", "thermal", "imports", "deficit")
    sums = {name: {area: np.zeros(count) for area in case.areas} for name in ("demand", *sources)}
    costs = dict.fromkeys(("fuel_cost", "interchange_cost", "deficit_cost"), 0.0)
    for plant, series in zip(case.cascade.values(), power, strict=True):
        sums["hydro"][str(plant.area)] += series
    for t, own_periods in enumerate(months):
        money = float(case.discounts[t] * case.megawatt_hours[t])
        values = iter(amounts[t].tolist())
        for period in own_periods:
            for area, load in period.load.items():
                sums["demand"][area][t] += period.share * load
            for offer, value in zip(period.offers, values, strict=False):
                table, cost = ACCOUNTS[offer.kind]
                if table == "deficit" and value < rounding:
                    continue
                costs[cost] += money * period.share * offer.price * value
                for area, factor in offer.feeds.items():
                    sums[table][area][t] += period.share * factor * value
    tables = {name: {area: own[area] for area in case.load} for name, own in sums.items()}
    supply = {area: sum(tables[name][area] for name in sources) for area in case.load}
    tables["surplus"] = {a: (supply[a] - load).clip(0) for a, load in tables["demand"].items()}
    return tables, costs
