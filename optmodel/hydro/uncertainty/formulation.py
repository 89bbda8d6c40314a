"""One month of a dispatch as a linear program, but for its planes of power and its cuts.

It is the soft model of `planning`, with one outflow in the place of turbined flow and spill. The
opening storage and the inflow stand in fixed columns, whose reduced costs are then the slopes of a
cut. Each column and row counts in its usual size.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Ints
from ...numerics.highs import Entries
from ..case.cascade import Array
from ..case.definition import Case
from ..case.energy import reserve_rows
from ..case.market import Period, hydro_peaks, periods, plant_groups
from ..case.worth import MISS_UNITS, miss_prices, usual_sizes, usual_water_values, usual_worth

#: The reward for stored water, and the charge on generation, as a share of their usual worth.
THRIFT = 1e-5
#: Among equal decisions, the water that is slowest to come back is kept first, up to these months.
SLOWEST_REFILL = 36
#: And water below an end target is kept before any that is above one.
BELOW_TARGET = 4.0
Terms = Iterable[tuple[int, float]]


class TurbineNeeds(NamedTuple):
    """Rows `turbined flow + miss >= least + share * outflow`, in the units of the case.

    A least turbined flow has a share of 0, and a largest spill has a share of 1. No column holds
    the turbined flow, so `stage` states these rows in terms of the power.
    """

    plant: Ints
    miss: Ints
    least: Array
    share: Array


@dataclass(frozen=True)
class Month:
    """Minimise cost @ x, in units of `money`. x[j] * unit[j] is in the units of the case.

    The fields from `opening` on are indices. `misses` has (kind, name, column) for each slack.
    """

    money: float
    unit: Array
    cost: Array
    #: Added to the cost, it chooses among equal decisions the one that keeps most water.
    thrift: Array
    bounds: tuple[Array, Array]
    matrix: Entries
    rows: tuple[Array, Array]
    #: The share of the closing storage in the storage that sets the head.
    closing_share: float
    reservoirs: Ints
    #: By plant, that of the plant below it, or -1.
    below: Ints
    opening: Ints
    inflow: Ints
    closing: Ints
    outflow: Ints
    power: Ints
    untaken: Ints
    offers: Ints
    future: int
    #: The future cost of each part. The rivers are the first parts, and the market is the last.
    futures: Ints
    #: By column, its part.
    parts: Ints
    misses: Sequence[tuple[str, str, int]]
    turbine_needs: TurbineNeeds
    #: With load blocks, each period's hydro power in each area that has any.
    block_hydro: Ints
    #: [period, area that has a demand].
    demand_rows: Ints

    @cached_property
    def missed(self) -> Ints:
        return np.array([column for _, _, column in self.misses], np.intp)

    def paid(self, x: Array) -> float:
        """The month's own cost, without the future's, in the case's money."""
        return self.money * float(self.cost @ x - x[self.future])

    def avoidable(self, x: Array) -> Array:
        """What x pays for missed requirements, and for power beyond what must be made."""
        paid = self.cost * (x - self.bounds[0].clip(0))
        return np.array([paid[self.missed].sum(), paid[self.offers].sum()])

    @cached_property
    def apart(self) -> Month:
        """The month without the rows that join its parts, so that each is a program of its own.

        A river then pays only for the requirements that it misses, and the market only for the
        plants that must run. So the parts' costs add up to a lower bound on the whole. Where power
        is plentiful that bound is nearly exact, and it takes far fewer cuts: a sum of k functions
        with n pieces each has n ** k pieces.
        """
        rows, columns, _ = self.matrix
        parts = self.parts[columns]
        joining = rows[1:][(rows[1:] == rows[:-1]) & (parts[1:] != parts[:-1])]
        kept = ~np.isin(np.arange(len(self.rows[0])), joining)
        matrix = self.matrix.take(kept[rows])
        cost = self.cost.copy()
        cost[self.futures] = cost[self.future]
        cost[self.future] = 0.0
        return replace(
            self,
            cost=cost,
            matrix=matrix._replace(rows=(kept.cumsum() - 1)[matrix.rows]),
            rows=(self.rows[0][kept], self.rows[1][kept]),
            demand_rows=self.demand_rows[:0],
        )


class _Program:
    """Gathers columns and rows that are given in the units of the case.

    `miss_price` gives the price of missing a requirement, from its kind and its plant or region.
    """

    def __init__(self, sizes: dict[str, float], miss_price: Callable[[str, str], float]) -> None:
        self.sizes = sizes
        self.miss_price = miss_price
        self.misses: list[tuple[str, str, int]] = []
        self.columns: list[tuple[float, float, float, float]] = []
        self.entries: list[tuple[int, int, float]] = []
        self.rows: list[tuple[float, float]] = []

    def column(self, kind: str, low: float = 0.0, high: float = np.inf, cost: float = 0.0) -> int:
        unit = self.sizes[kind]
        self.columns.append((unit, low / unit, high / unit, cost * unit))
        return len(self.columns) - 1

    def several(self, kind: str, count: int) -> Ints:
        return np.array([self.column(kind) for _ in range(count)], np.intp)

    def row(self, kind: str, terms: Terms, low: float = -np.inf, high: float = np.inf) -> int:
        unit = self.sizes[kind]
        row = len(self.rows)
        self.entries += [(row, j, value * self.columns[j][0] / unit) for j, value in terms]
        self.rows.append((low / unit, high / unit))
        return row

    def slack(self, kind: str, name: str, most: float = np.inf) -> int:
        """A column for the amount by which a requirement is missed."""
        column = self.column(MISS_UNITS[kind], 0.0, most, self.miss_price(kind, name))
        self.misses.append((kind, name, column))
        return column

    def require(self, kind: str, name: str, terms: Terms, least: float) -> int:
        """The row `terms + miss >= least`. It returns the column of the miss."""
        miss = self.slack(kind, name)
        self.row(MISS_UNITS[kind], [*terms, (miss, 1.0)], least)
        return miss


class Formulation:
    """The months of a case."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.periods = periods(case)
        self._names = list(case.cascade)
        self._row = {name: k for k, name in enumerate(self._names)}
        self._plants = list(case.cascade.values())
        self._reservoirs = [k for k, plant in enumerate(self._plants) if plant.useful_storage]
        self._sizes = usual_sizes(case)
        self._sizes["money"] = usual_worth(case) * self._sizes["power"]
        self._water_values = usual_water_values(case) * _scarcity(case)
        self._prices = miss_prices(case)
        self._least_outflows = case.least_outflows(case.record)
        self._reserves = reserve_rows(case)
        self._groups = plant_groups(case)
        self._peaks = hydro_peaks(case)
        self._rivers = rivers(case)

    def month(self, t: int, targets: bool, least_future: float) -> Month:
        """With `targets`, end targets and end values hold at the end of this month."""
        limits = self.case.limits
        count = len(self._plants)
        p = _Program(self._sizes, lambda kind, name: self._prices[kind][self._row.get(name, 0), t])
        opening = p.several("volume", len(self._reservoirs))
        inflow = p.several("flow", count)
        closing = {
            k: p.column(
                "volume",
                limits.bottom[k, 0],
                limits.storage_max[k, t],
                -self._plants[k].end_value * targets,
            )
            for k in self._reservoirs
        }
        outflow = p.several("flow", count)
        power = p.several("power", count)

        untaken = []
        needs = []
        before = dict(zip(self._reservoirs, opening, strict=True))
        for k, name in enumerate(self._names):
            untaken.append(p.slack("withdrawal", name, self.case.most_taken[k, t]))
            storage = (before[k], closing[k]) if k in closing else None
            self._add_balance(p, t, k, outflow, (inflow[k], untaken[k]), storage)
            needs += self._add_flow_limits(p, t, k, outflow[k], power[k])
            if k in closing:
                self._add_storage_limits(p, t, k, closing[k], targets)
        for (region, month), (rates, least) in self._reserves.items():
            if month == t:
                p.require("reserve", region, [(j, rates[k]) for k, j in closing.items()], least)
        for (_, month), (weights, most) in self._groups.items():
            if month == t:
                p.row("power", [(power[self._row[i]], w) for i, w in weights.items()], high=most)
        offers, block_hydro, demand_rows = self._add_market(p, t, power)
        below_target = self._add_guides(p, closing)
        future = p.column("money", least_future, cost=1.0)
        market = self._rivers.max() + 1
        futures = np.array([p.column("money", least_future) for _ in range(market + 1)])
        p.row("money", [(future, 1.0), *((j, -1.0) for j in futures)], 0.0)
        parts = np.full(len(p.columns), market)
        parts[futures] = np.arange(market + 1)
        parts[inflow] = parts[outflow] = parts[power] = self._rivers
        parts[opening] = parts[list(closing.values())] = self._rivers[self._reservoirs]
        for kind, name, column in p.misses:
            if kind != "reserve":
                parts[column] = self._rivers[self._row[name]]
        unit, low, high, cost = np.transpose(p.columns)
        rows, columns, values = np.transpose(p.entries)
        least_rows, most_rows = np.transpose(p.rows)
        thrift = np.zeros(len(cost))
        thrift[list(closing.values())] = -self._water_values[self._reservoirs]
        thrift[list(below_target.values())] = BELOW_TARGET * self._water_values[list(below_target)]
        thrift[power] = self._sizes["money"] / self._sizes["power"]
        return Month(
            thrift=THRIFT * thrift * unit / self._sizes["money"],
            money=self._sizes["money"],
            unit=unit,
            cost=cost / self._sizes["money"],
            bounds=(low, high),
            matrix=Entries(rows.astype(np.intp), columns.astype(np.intp), values),
            rows=(least_rows, most_rows),
            closing_share=0.5 if self.case.head_storage == "mean" else 0.0,
            reservoirs=np.array(self._reservoirs, np.intp),
            below=np.array([self._row.get(plant.downstream or "", -1) for plant in self._plants]),
            opening=opening,
            inflow=inflow,
            turbine_needs=_turbine_needs(needs),
            closing=np.array(list(closing.values()), np.intp),
            outflow=outflow,
            power=power,
            untaken=np.array(untaken, np.intp),
            offers=offers,
            block_hydro=block_hydro,
            future=future,
            futures=futures,
            parts=parts,
            misses=p.misses,
            demand_rows=demand_rows,
        )

    def _add_balance(
        self,
        p: _Program,
        t: int,
        k: int,
        outflow: Ints,
        gains: tuple[int, int],
        storage: tuple[int, int] | None,
    ) -> None:
        """Plant k's water: outflow + rise in storage + losses = `gains` + the outflows above.

        `storage` is the opening and the closing column, whose mean sets the evaporation.
        """
        c = self.case.volume_per_flow[t]
        evaporated, per_storage = (part[k, t] for part in self.case.evaporation)
        above = [outflow[self._row[name]] for name in self.case.cascade.above(self._names[k])]
        terms = [(outflow[k], c), *((j, -c) for j in (*gains, *above))]
        if storage:
            opening, closing = storage
            terms += [(closing, per_storage / 2 + 1), (opening, per_storage / 2 - 1)]
        lost = evaporated + c * self.case.limits.withdrawal[k, t]
        p.row("volume", terms, -lost, -lost)

    def _add_flow_limits(
        self, p: _Program, t: int, k: int, outflow: int, power: int
    ) -> list[tuple[int, int, float, float]]:
        """Plant k's least flows and power, and its largest spill. It returns its `TurbineNeeds`."""
        limits, name, plant = self.case.limits, self._names[k], self._plants[k]
        needs = []
        for kind, column, least in (
            ("outflow_min", outflow, self._least_outflows[k, t]),
            ("turbine_min", outflow, limits.turbine_min[k, t]),
            ("power_min", power, limits.power_min[k, t]),
        ):
            if least > 0:
                miss = p.require(kind, name, [(column, 1.0)], least)
                if kind == "turbine_min":
                    needs.append((k, miss, least, 0.0))
        if plant.spill_max is not None:
            most = plant.spill_max + limits.turbine_max[k, t]
            miss = p.require("spill_max", name, [(outflow, -1.0)], -most)
            needs.append((k, miss, -plant.spill_max, 1.0))
        return needs

    def _add_storage_limits(self, p: _Program, t: int, k: int, closing: int, targets: bool) -> None:
        limits, name, plant = self.case.limits, self._names[k], self._plants[k]
        if limits.storage_min[k, t] > plant.storage_min:
            p.require("storage_min", name, [(closing, 1.0)], limits.storage_min[k, t])
        if targets and plant.storage_end is not None:
            p.require("storage_end", name, [(closing, 1.0)], limits.storage_end[k])

    def _add_guides(self, p: _Program, closing: dict[int, int]) -> dict[int, int]:
        """By plant, a column for its storage below the end target. Only thrift charges for it."""
        columns = {}
        for k, column in closing.items():
            if (target := self._plants[k].storage_end) is not None:
                columns[k] = p.column("volume")
                p.row("volume", [(column, 1.0), (columns[k], 1.0)], target)
        return columns

    def _add_market(self, p: _Program, t: int, power: Ints) -> tuple[Ints, Ints, Ints]:
        """The fields `offers`, `block_hydro` and `demand_rows` of the month."""
        hydro = defaultdict(list)
        for plant, column in zip(self._plants, power, strict=True):
            hydro[str(plant.area)].append((column, 1.0))
        shared = defaultdict(list)
        offers: list[int] = []
        block_hydro = []
        demand_rows = []
        for period in self.periods[t]:
            supply = defaultdict(list, {area: list(terms) for area, terms in hydro.items()})
            for area in self._peaks if period.block else ():
                column = p.column("power", high=self._peaks[area][t])
                supply[area] = [(column, 1.0)]
                shared[area].append((column, -period.share))
                block_hydro.append(column)
            offers += self._add_offers(p, t, period, supply)
            demand_rows.append([p.row("power", supply[a], load) for a, load in period.load.items()])
            for area, terms in supply.items():
                if area not in period.load:
                    p.row("power", terms, 0.0, 0.0)
        for area, terms in shared.items():
            p.row("power", hydro[area] + terms, 0.0)
        return np.array(offers), np.array(block_hydro, np.intp), np.array(demand_rows)

    def _add_offers(
        self, p: _Program, t: int, period: Period, supply: dict[str, list[tuple[int, float]]]
    ) -> list[int]:
        energy = self.case.megawatt_hours[t] * period.share
        columns = {}
        for offer in period.offers:
            high = np.inf if offer.high is None else offer.high
            columns[offer.kind, offer.key] = j = p.column(
                "power", offer.low, high, energy * offer.price
            )
            for area, factor in offer.feeds.items():
                supply[area].append((j, factor))
        for weights, most in period.link_groups.values():
            p.row("power", [(columns["interchange", k], w) for k, w in weights.items()], high=most)
        return list(columns.values())


def _turbine_needs(rows: Sequence[tuple[int, int, float, float]]) -> TurbineNeeds:
    plant, miss, least, share = np.reshape(rows, (-1, 4)).T
    return TurbineNeeds(plant.astype(np.intp), miss.astype(np.intp), least, share)


def rivers(case: Case) -> Ints:
    """By plant, the number of its river: the plants whose water reaches the same last one."""
    last: dict[str, str] = {}
    for name in reversed(case.cascade.upstream_first()):
        below = case.cascade[name].downstream
        last[name] = last[below] if below else name
    ends = [name for name in case.cascade if last[name] == name]
    return np.array([ends.index(last[name]) for name in case.cascade], np.intp)


def _scarcity(case: Case) -> Array:
    """By plant, a factor from 1 that grows with the months that its river needs to refill it."""
    useful = np.array([plant.useful_storage for plant in case.cascade.values()])
    monthly = case.record.mean(axis=1).clip(0) * case.volume_per_flow.mean()
    return 1 + useful / np.maximum(monthly, useful / SLOWEST_REFILL + np.finfo(float).tiny) / 12


def least_future(case: Case) -> float:
    """A bound below any future cost: only end values can make one negative."""
    plants = case.cascade.values()
    return -sum(max(p.end_value, 0.0) * p.storage_max for p in plants if p.useful_storage)


def monthly_discount(case: Case) -> float:
    return float((1 + case.discount_rate) ** (-1 / 12))
