"""A case: a cascade, its inflows, a horizon, units and an objective."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from . import months as calendar
from .cascade import Array, Cascade, local_flows, natural_flows
from .changes import Change, Limits, Reserve
from .fingerprint import fingerprints
from .grid import Block, DeficitTier, GroupLimit, Link, Member, Thermal, by_month
from .monthly import Monthly
from .names import CaseError, nearest

CUBIC_METRES = {"hm3": 1e6, "km3": 1e9}
MEGAWATTS = {"MW": 1.0, "GW": 1e3}
CHOICES = {
    "objective": ("energy", "thermal", "dispatch"),
    "volume_unit": tuple(CUBIC_METRES),
    "flow_unit": ("m3/s", "hm3/month", "km3/month"),
    "power_unit": tuple(MEGAWATTS),
    "month_length": ("calendar", "30"),
    "head_storage": ("mean", "opening"),
    "inflow_kind": ("local", "natural"),
    "complement_of": ("demand", "capacity"),
    "requirements": ("hard", "soft"),
    "power_limits": ("exact", "by_flow"),
}
#: The fields of a case that are lists of records.
RECORDS: dict[str, Any] = {
    "thermals": Thermal,
    "links": Link,
    "changes": Change,
    "reserves": Reserve,
    "deficit_tiers": DeficitTier,
    "blocks": Block,
    "groups": Member,
    "group_limits": GroupLimit,
}
SERIES = ("inflows", "demand", "other_supply", "past_inflows")
#: The region of a plant that has neither a region nor an area.
WHOLE_SYSTEM = "system"
#: The shares of a month's blocks may miss 1 by this much: they are often given to four digits.
BLOCK_ROUNDING = 1e-3
MEAN_MONTH_HOURS = 365.25 * 24 / 12
#: The largest plants * months: twenty times the Brazilian system over five years.
MOST_PLANT_MONTHS = 200_000


@dataclass(frozen=True)
class Case:
    """All the data of a study. docs/reference/hydro-files.md describes each field.

    It is checked when it is made, and `dataclasses.replace` makes a variant.
    """

    cascade: Cascade
    inflows: Monthly
    name: str = "Hydro schedule"
    objective: str = "energy"
    start: str | None = None
    months: int | None = None
    inflow_year: int | str | None = None
    inflow_kind: str = "local"
    volume_unit: str = "hm3"
    flow_unit: str = "m3/s"
    power_unit: str = "MW"
    currency: str = "$"
    month_length: str = "calendar"
    head_storage: str = "mean"
    outflow_cut: float | None = None
    complement_of: str = "demand"
    demand_factor: float = 1.0
    demand: Monthly | None = None
    other_supply: Monthly | None = None
    areas: Mapping[str, float | None] = field(default_factory=dict)
    thermals: Sequence[Thermal] = ()
    links: Sequence[Link] = ()
    discount_rate: float = 0.0
    requirements: str = "hard"
    shortfall_price: float | None = None
    load_blocks: bool = True
    changes: Sequence[Change] = ()
    reserves: Sequence[Reserve] = ()
    deficit_tiers: Sequence[DeficitTier] = ()
    blocks: Sequence[Block] = ()
    groups: Sequence[Member] = ()
    group_limits: Sequence[GroupLimit] = ()
    past_inflows: Monthly | None = None
    power_limits: str = "exact"

    def __post_init__(self) -> None:
        object.__setattr__(self, "month_length", str(self.month_length))
        for name in RECORDS:
            object.__setattr__(self, name, tuple(getattr(self, name)))
        self._check_settings()
        for name in self.cascade:
            if name not in self.inflows:
                raise CaseError(f"Plant '{name}' has no inflows.", self.inflows)
            if self.past_inflows is not None and name not in self.past_inflows:
                raise CaseError(f"Plant '{name}' has no past inflows.", self.past_inflows)
        size = len(self.cascade) * len(self.horizon)
        if size > MOST_PLANT_MONTHS:
            raise CaseError(
                f"{len(self.cascade)} plants over {len(self.horizon)} months pass the limit of "
                f"{MOST_PLANT_MONTHS} plant-months. Shorten the horizon with 'months'.",
                "months",
            )
        _ = self.natural, self.limits  # working these out checks the data that they come from
        self._check_sets_of_plants()
        if self.objective != "energy":
            _ = self.total_load
        if self.objective == "dispatch":
            self._check_grid()

    def _check_settings(self) -> None:
        def require(name: str, holds: bool, what: str) -> None:
            if not holds:
                raise CaseError(f"'{name}' must be {what}, not {getattr(self, name)!r}.", name)

        require("cascade", isinstance(self.cascade, Cascade), "a Cascade")
        require("inflows", isinstance(self.inflows, Monthly), "a Monthly")
        for name in SERIES[1:]:
            require(name, isinstance(getattr(self, name), Monthly | None), "a Monthly")
        for name, choices in CHOICES.items():
            require(name, getattr(self, name) in choices, "one of " + ", ".join(choices))
        count, year, cut = self.months, self.inflow_year, self.outflow_cut
        whole = isinstance(count, Integral) and int(count) > 0
        require("months", count is None or whole, "a positive whole number")
        require(
            "inflow_year", year in (None, "mean") or isinstance(year, Integral), "a year or mean"
        )
        require("outflow_cut", cut is None or (_is_amount(cut) and cut <= 1), "between 0 and 1")
        require("demand_factor", _is_amount(self.demand_factor), "a number, 0 or more")
        rate, price = self.discount_rate, self.shortfall_price
        require("discount_rate", _is_amount(rate) and rate <= 1, "a share a year, such as 0.12")
        require("shortfall_price", price is None or (_is_amount(price) and price > 0), "positive")
        require("load_blocks", isinstance(self.load_blocks, bool), "yes or no")
        require(
            "month_length",
            self.flow_unit == "m3/s" or self.month_length == "30",
            f"30 when flows are in {self.flow_unit}",
        )

    def _check_sets_of_plants(self) -> None:
        def known(name: str, names: Collection[str], kind: str, record: Any) -> None:
            if name not in names:
                hint = nearest(name, names)
                raise CaseError(f"{record.title} names the unknown {kind} '{name}'.{hint}", record)

        for reserve in self.reserves:
            known(reserve.region, set(self.regions.values()), "region", reserve)
        of_plants: dict[str, bool] = {}
        for member in self.groups:
            is_plant = member.plant is not None
            if member.plant is not None:
                known(member.plant, self.cascade, "plant", member)
            if of_plants.setdefault(member.group, is_plant) != is_plant:
                raise CaseError(f"Group '{member.group}' has both plants and links.", member)
        for limit in self.group_limits:
            known(limit.group, of_plants, "group", limit)
        by_month(self.reserves, self.horizon)  # refuses two records for one month
        by_month(self.group_limits, self.horizon)

    def _check_area(self, area: str | None, who: str, subject: object) -> None:
        if area not in self.areas:
            where = "has no area." if area is None else f"names the unknown area '{area}'."
            raise CaseError(f"{who} {where}{nearest(area or '', self.areas)}", subject)

    def _check_grid(self) -> None:
        for plant in self.cascade.values():
            self._check_area(plant.area, f"Plant '{plant.name}'", plant)
        for thermal in self.thermals:
            self._check_area(thermal.area, thermal.title, thermal)
        for link in self.links:
            self._check_area(link.source, link.title, link)
            self._check_area(link.target, link.title, link)
        for area in self.load:
            self._check_area(area, "The demand", self.demand)
        self._check_deficit_prices()
        by_month(self.thermals, self.horizon)  # refuses two records for one month
        by_month(self.links, self.horizon)
        for member in self.groups:
            if member.plant is None:
                self._check_area(member.source, member.title, member)
                self._check_area(member.target, member.title, member)
        parts: list[DeficitTier | Block] = [*self.deficit_tiers, *self.blocks]
        for part in parts:
            self._check_area(part.area, part.title, part)
            if part.area not in self.load:
                raise CaseError(f"{part.title} is of an area that has no demand.", part)
        _ = self.block_shares

    def _check_deficit_prices(self) -> None:
        for area, price in self.areas.items():
            if area in self.load and not _is_amount(price):
                raise CaseError(
                    f"Area '{area}' needs a deficit price of 0 or more.", ("area", area)
                )
            if area not in self.load and price is not None:
                raise CaseError(f"Area '{area}' has a deficit price but no demand.", ("area", area))

    @cached_property
    def block_shares(self) -> dict[str, dict[str, float]]:
        """By month, each block's share of the hours. It is empty if the case uses no blocks."""
        if not (self.load_blocks and self.blocks):
            return {}
        shares: dict[str, dict[str, float]] = {t: {} for t in self.labels}
        for block, t in by_month(self.blocks, self.horizon):
            if shares[t].setdefault(block.name, block.share) != block.share:
                raise CaseError(f"{block.title} has another share in {t} than elsewhere.", block)
        for t, own in shares.items():
            total = sum(own.values())
            if abs(total - 1) > BLOCK_ROUNDING:
                message = f"The shares of the blocks of {t} add up to {total:g}, not 1."
                raise CaseError(message, self.blocks[0])
            shares[t] = {name: share / total for name, share in own.items()}
        return shares

    @cached_property
    def limits(self) -> Limits:
        """Each plant's limits and curves in each month."""
        return Limits(self.cascade, self.changes, self.horizon)

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Digests of the data that a policy depends on."""
        return fingerprints(self, start=self.labels[0])

    @cached_property
    def regions(self) -> dict[str, str]:
        """By plant, where its stored energy is counted."""
        return {i: p.region or p.area or WHOLE_SYSTEM for i, p in self.cascade.items()}

    @cached_property
    def discounts(self) -> Array:
        """What money of each month is worth in the first. Only a dispatch counts money."""
        rate = self.discount_rate if self.objective == "dispatch" else 0.0
        return (1 + rate) ** (-np.arange(len(self.horizon)) / 12)

    @cached_property
    def megawatt_hours(self) -> Array:
        """The energy of one unit of power, held for each month."""
        return MEGAWATTS[self.power_unit] * self.hours

    @cached_property
    def evaporation(self) -> tuple[Array, Array]:
        """(a, b), each [plant, month]: a month evaporates the volume a + b * mean storage."""
        low, slope = [], []
        for p in self.cascade.values():
            least = p.surface_max if p.surface_min is None else p.surface_min
            slope.append((p.surface_max - least) / p.useful_storage if p.useful_storage else 0.0)
            low.append(p.surface_max - slope[-1] * p.storage_max)
        depth = self.limits.evaporation * 1e3 / CUBIC_METRES[self.volume_unit]  # 1 mm on 1 km2
        return depth * np.c_[low], depth * np.c_[slope]

    @cached_property
    def most_taken(self) -> Array:
        """The greatest flow that withdrawal and evaporation take, as [plant, month]."""
        fixed, per_storage = self.evaporation
        evaporated = (fixed + per_storage * self.limits.storage_max).clip(0)
        return self.limits.withdrawal.clip(0) + evaporated / self.volume_per_flow

    @cached_property
    def horizon(self) -> range:
        """The months of the study, as counts."""
        first = calendar.parse(self.start or self.inflows.first)
        if self.months is None and self.inflow_year is not None:
            raise CaseError("With 'inflow_year', 'months' must be given too.", "inflow_year")
        return range(first, first + (self.months or max(self.inflows.span.stop - first, 1)))

    @cached_property
    def labels(self) -> list[str]:
        """The months of the study, such as '2024-01'."""
        return [calendar.label(month) for month in self.horizon]

    @cached_property
    def plant_index(self) -> dict[str, int]:
        """By name, a plant's row in the arrays [plant, month]."""
        return {name: k for k, name in enumerate(self.cascade)}

    @cached_property
    def month_index(self) -> dict[str, int]:
        """By label, a month's column in them."""
        return {label: t for t, label in enumerate(self.labels)}

    @cached_property
    def hours(self) -> Array:
        thirty = self.month_length == "30"
        return np.array([24.0 * (30 if thirty else calendar.days(m)) for m in self.horizon])

    @cached_property
    def weights(self) -> Array:
        """Each month's length, in mean months."""
        return self.hours / (720.0 if self.month_length == "30" else MEAN_MONTH_HOURS)

    @cached_property
    def volume_per_flow(self) -> Array:
        """The volume that one unit of flow moves in each month."""
        if self.flow_unit == "m3/s":
            return 3600 * self.hours / CUBIC_METRES[self.volume_unit]
        moved = CUBIC_METRES[self.flow_unit.removesuffix("/month")]
        return np.full(len(self.horizon), moved / CUBIC_METRES[self.volume_unit])

    def as_natural(self, inflows: Mapping[str, Any]) -> Array:
        """Inflows by plant, of the case's own kind, as natural flows [plant, month]."""
        flows = np.array([inflows[name] for name in self.cascade], float)
        return flows if self.inflow_kind == "natural" else natural_flows(self.cascade, flows)

    @cached_property
    def record(self) -> Array:
        """The natural flows of all the months of `inflows`, as [plant, month]."""
        return self.as_natural(self.inflows)

    @cached_property
    def mean_natural(self) -> Array:
        """The record's mean for each month of the horizon."""
        first = self.inflows.span[0]
        self.inflows._place(range(first, first + 12), "inflows")  # refuses less than a year
        means = np.array([self.record[:, k::12].mean(axis=1) for k in range(12)]).T
        return means[:, (np.array(self.horizon) - first) % 12]

    @cached_property
    def natural(self) -> Array:
        """The natural flows of the study, as [plant, month]."""
        if self.inflow_year == "mean":
            return self.mean_natural
        first = self.horizon[0]
        if self.inflow_year is not None:
            first = 12 * int(self.inflow_year) + first % 12
        wanted = range(first, first + len(self.horizon))
        return self.record[:, self.inflows._place(wanted, "inflows")]

    @cached_property
    def local(self) -> Array:
        """The local inflows of the study, as [plant, month]."""
        return local_flows(self.cascade, self.natural)

    def least_outflows(self, natural: Array) -> Array:
        """The least outflows as [plant, month], after `outflow_cut` under these natural flows."""
        if self.outflow_cut is None:
            return self.limits.outflow_min
        return np.clip(self.outflow_cut * np.c_[natural.min(axis=1)], 0, self.limits.outflow_min)

    @cached_property
    def load(self) -> dict[str, Array]:
        """The net demand by area: `demand` times `demand_factor`, less `other_supply`."""
        if self.demand is None:
            other = ", or complement_of = capacity" if self.objective == "thermal" else ""
            raise CaseError(f"The objective '{self.objective}' needs a demand{other}.", "objective")
        net = {area: series.copy() for area, series in self.gross_load.items()}
        if (supply := self.other_supply) is not None:
            place = supply._place(self.horizon, "other supplies")
            for area, series in supply.items():
                if area not in net:
                    raise CaseError(f"Area '{area}' has no demand.{nearest(area, net)}", supply)
                net[area] -= series[place]
        return net

    @cached_property
    def gross_load(self) -> dict[str, Array]:
        """The demand by area, before other supply is taken off."""
        assert self.demand is not None
        place = self.demand._place(self.horizon, "demands")
        return {area: self.demand_factor * series[place] for area, series in self.demand.items()}

    @cached_property
    def total_load(self) -> Array:
        """What hydro and thermal plants must supply together, in each month."""
        if (self.objective, self.complement_of) != ("thermal", "capacity"):
            return np.sum(list(self.load.values()), axis=0)
        installed = sum(plant.rating for plant in self.cascade.values())
        return np.full(len(self.horizon), self.demand_factor * installed)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each kind of result."""
        energy = f"{self.power_unit}-months"
        goal = {"energy": energy, "thermal": f"{self.power_unit}2-months"}.get(
            self.objective, self.currency
        )
        return {
            "volume": self.volume_unit,
            "flow": self.flow_unit,
            "head": "m",
            "power": self.power_unit,
            "energy": energy,
            "objective": goal,
            "water_value": f"{goal}/{self.volume_unit}",
            "price": f"{self.currency}/MWh",
        }


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf
