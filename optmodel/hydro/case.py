"""A case: a cascade, its inflows, a horizon, units and an objective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from . import months as calendar
from .cascade import Array, Cascade, local_flows, natural_flows
from .grid import Link, Thermal, by_month
from .names import CaseError, nearest

#: The version of the format of cases and results.
FORMAT = 1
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
}
MEAN_MONTH_HOURS = 365.25 * 24 / 12
#: The largest plants * months: twenty times the Brazilian system over five years.
MOST_PLANT_MONTHS = 200_000


class Monthly(Mapping[str, Array]):
    """Series of equal length by name, one number a month from the month `first` on."""

    def __init__(self, first: str, series: Mapping[str, Any]) -> None:
        self._series = {}
        begin = calendar.parse(first)
        for name, numbers in series.items():
            try:
                values = np.array(numbers, float)
            except (TypeError, ValueError):
                values = np.array([])
            if values.ndim != 1 or not values.size:
                raise CaseError(f"The series of '{name}' must be a list of numbers.")
            if not np.isfinite(values).all():
                month = calendar.label(begin + int(np.isfinite(values).argmin()))
                raise CaseError(f"The series of '{name}' has no finite number for {month}.")
            self._series[name] = values
        lengths = {len(values): name for name, values in self._series.items()}
        if len(lengths) != 1:
            found = ", ".join(f"'{name}' has {n}" for n, name in lengths.items()) or "there is none"
            raise CaseError(f"The series must all have the same number of months: {found}.")
        self.first, self.span = calendar.label(begin), range(begin, begin + min(lengths))

    def __getitem__(self, name: str) -> Array:
        return self._series[name]

    def __iter__(self) -> Any:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Monthly) or (self.span, set(self)) != (other.span, set(other)):
            return False
        return all(np.array_equal(self[name], other[name]) for name in self)

    def __repr__(self) -> str:
        return f"<Monthly: {len(self)} series of {len(self.span)} months from {self.first}>"

    def _place(self, wanted: range, table: str) -> slice:
        if wanted[0] not in self.span or wanted[-1] not in self.span:
            missing = next(month for month in wanted if month not in self.span)
            raise CaseError(
                f"Month {calendar.label(missing)} is missing from the {table}, which run from "
                f"{self.first} to {calendar.label(self.span[-1])}.",
                self,
            )
        return slice(wanted[0] - self.span[0], wanted[-1] - self.span[0] + 1)


@dataclass(frozen=True)
class Case:
    """All the data of a study. docs/hydro-files.md describes each field.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "month_length", str(self.month_length))
        for name in "thermals", "links":
            object.__setattr__(self, name, tuple(getattr(self, name)))
        self._check_settings()
        for name in self.cascade:
            if name not in self.inflows:
                raise CaseError(f"Plant '{name}' has no inflows.", self.inflows)
        size = len(self.cascade) * len(self.horizon)
        if size > MOST_PLANT_MONTHS:
            raise CaseError(
                f"{len(self.cascade)} plants over {len(self.horizon)} months pass the limit of "
                f"{MOST_PLANT_MONTHS} plant-months. Shorten the horizon with 'months'.",
                "months",
            )
        _ = self.natural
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
        for name in "demand", "other_supply":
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
        require(
            "month_length",
            self.flow_unit == "m3/s" or self.month_length == "30",
            f"30 when flows are in {self.flow_unit}",
        )

    def _check_grid(self) -> None:
        def known(area: str | None, who: str, subject: object) -> None:
            if area not in self.areas:
                where = "has no area." if area is None else f"names the unknown area '{area}'."
                raise CaseError(f"{who} {where}{nearest(area or '', self.areas)}", subject)

        for plant in self.cascade.values():
            known(plant.area, f"Plant '{plant.name}'", plant)
        for thermal in self.thermals:
            known(thermal.area, thermal.title, thermal)
        for link in self.links:
            known(link.source, link.title, link)
            known(link.target, link.title, link)
        for area in self.load:
            known(area, "The demand", self.demand)
        for area, price in self.areas.items():
            if area in self.load and not _is_amount(price):
                raise CaseError(
                    f"Area '{area}' needs a deficit price of 0 or more.", ("area", area)
                )
            if area not in self.load and price is not None:
                raise CaseError(f"Area '{area}' has a deficit price but no demand.", ("area", area))
        by_month(self.thermals, self.horizon)
        by_month(self.links, self.horizon)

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

    @cached_property
    def record(self) -> Array:
        """The natural flows of all the months of `inflows`, as [plant, month]."""
        flows = np.array([self.inflows[name] for name in self.cascade])
        return flows if self.inflow_kind == "natural" else natural_flows(self.cascade, flows)

    @cached_property
    def mean_natural(self) -> Array:
        """The record's mean for each month of the horizon."""
        first = self.inflows.span[0]
        self.inflows._place(range(first, first + 12), "inflows")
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
        """Each plant's least outflow, after `outflow_cut` under these natural flows."""
        least = np.array([plant.outflow_min for plant in self.cascade.values()])
        if self.outflow_cut is None:
            return least
        return np.clip(self.outflow_cut * natural.min(axis=1), 0, least)

    @cached_property
    def load(self) -> dict[str, Array]:
        """The net demand by area: `demand` times `demand_factor`, less `other_supply`."""
        if self.demand is None:
            other = ", or complement_of = capacity" if self.objective == "thermal" else ""
            raise CaseError(f"The objective '{self.objective}' needs a demand{other}.", "objective")
        place = self.demand._place(self.horizon, "demands")
        net = {area: self.demand_factor * series[place] for area, series in self.demand.items()}
        if (supply := self.other_supply) is not None:
            place = supply._place(self.horizon, "other supplies")
            for area, series in supply.items():
                if area not in net:
                    raise CaseError(f"Area '{area}' has no demand.{nearest(area, net)}", supply)
                net[area] -= series[place]
        return net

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
