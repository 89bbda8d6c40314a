"""What changes from month to month at a hydro plant, and the limits that follow from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import months
from .cascade import Array, Cascade, amounts, polynomial, require_amounts
from .grid import check_span
from .names import CaseError, nearest


@dataclass(frozen=True)
class Change:
    """Values that take the place of a plant's own from `first` to `last`. None changes nothing.

    With `every`, from 1 to 12, it holds only in that calendar month. A later change overrides an
    earlier one. A level takes the place of the whole curve.
    """

    plant: str
    first: str | None = None
    last: str | None = None
    every: int | None = None
    storage_min: float | None = None
    storage_max: float | None = None
    outflow_min: float | None = None
    turbine_min: float | None = None
    turbine_max: float | None = None
    power_min: float | None = None
    power_max: float | None = None
    availability: float | None = None
    withdrawal: float | None = None
    evaporation: float | None = None
    forebay_level: float | None = None
    tailrace_level: float | None = None

    def __post_init__(self) -> None:
        require_amounts(self, self.title, shares=["availability"])
        if self.every is not None and self.every not in range(1, 13):
            raise CaseError(f"{self.title}: every must be a calendar month, not {self.every!r}.")
        check_span(self)

    @property
    def title(self) -> str:
        return f"A change of plant '{self.plant}'"


@dataclass(frozen=True)
class Reserve:
    """The least stored energy of a region, as a `share` of its greatest, at each month's end."""

    region: str
    share: float
    first: str | None = None
    last: str | None = None

    def __post_init__(self) -> None:
        require_amounts(self, self.title, shares=["share"])
        check_span(self)

    @property
    def title(self) -> str:
        return f"The reserve of '{self.region}'"


class Limits:
    """Each field of `Change` as an array [plant, month].

    `turbine_max` and `power_max` have the availability in them, and the least turbined flow and
    power never pass them. A level that is not given is NaN. `forebay` and `tailrace` are the
    curves' coefficients, as [power, plant, month].
    """

    def __init__(self, cascade: Cascade, changes: Sequence[Change], horizon: range) -> None:
        plants = list(cascade.values())
        values = _changed(cascade, changes, horizon)
        self.storage_min = values["storage_min"]
        self.storage_max = values["storage_max"]
        self.outflow_min = values["outflow_min"]
        self.withdrawal = values["withdrawal"]
        self.evaporation = values["evaporation"]
        self.tailrace_level = values["tailrace_level"]
        self.turbine_max = values["turbine_max"] * values["availability"]
        self.turbine_min = np.minimum(values["turbine_min"], self.turbine_max)
        self.power_max = np.nan_to_num(values["power_max"] * values["availability"], nan=np.inf)
        self.power_min = np.minimum(values["power_min"], self.power_max) * (self.turbine_max > 0)
        self.forebay = _curves([p.forebay for p in plants], values["forebay_level"])
        self.tailrace = _curves([p.tailrace for p in plants], self.tailrace_level)
        self.loss = np.c_[[p.loss for p in plants]]
        self.productivity = np.c_[[p.productivity for p in plants]]
        self.spill_counts = np.c_[[p.spill_raises_tailrace for p in plants]]
        self.spill_max = np.c_[[np.inf if p.spill_max is None else p.spill_max for p in plants]]
        #: The least storage that the dam allows. `storage_min` may ask for more.
        self.bottom = np.c_[[p.storage_min for p in plants]]
        if len(crossed := np.argwhere(self.storage_min > self.storage_max)):
            k, t = crossed[0]
            raise CaseError(
                f"Plant '{plants[k].name}': in {months.label(horizon[t])}, storage_min "
                f"{self.storage_min[k, t]:g} is above storage_max {self.storage_max[k, t]:g}."
            )
        targets = np.array([p.storage_end for p in plants], float)
        #: By plant, the end target, as far as the last month has room for it; NaN if it has none.
        self.storage_end = np.minimum(targets, self.storage_max[:, -1])

    def head(self, storage: Any, turbined: Any, spill: Any) -> Array:
        """The net heads of arrays [plant, month]."""
        outflow = turbined + self.spill_counts * spill
        return polynomial(self.forebay, storage) - self.loss - polynomial(self.tailrace, outflow)

    def peak_power(self) -> Array:
        """What the turbines give at full flow and a full reservoir, before `power_max`."""
        head = self.head(self.storage_max, self.turbine_max, 0.0)
        return (self.productivity * self.turbine_max * head).clip(0)


def _changed(cascade: Cascade, changes: Sequence[Change], horizon: range) -> dict[str, Array]:
    values = {}
    for name in amounts(Change):
        own = np.array([getattr(plant, name, None) for plant in cascade.values()], float)
        values[name] = np.repeat(own[:, None], len(horizon), axis=1)
    row = {name: k for k, name in enumerate(cascade)}
    for change in changes:
        if change.plant not in cascade:
            hint = nearest(str(change.plant), cascade)
            raise CaseError(f"Plant '{change.plant}' is unknown.{hint}", change)
        plant = cascade[change.plant]
        span = months.within(change.first, change.last, horizon)
        when = [m - horizon[0] for m in span if change.every in (None, m % 12 + 1)]
        for name, table in values.items():
            if (value := getattr(change, name)) is None:
                continue
            if name.startswith("storage") and not plant.storage_min <= value <= plant.storage_max:
                raise CaseError(
                    f"{change.title}: {name} {value:.10g} is outside the reservoir, which holds "
                    f"{plant.storage_min:.10g} to {plant.storage_max:.10g}.",
                    change,
                )
            table[row[change.plant], when] = value
    return values


def _curves(own: Sequence[Sequence[float]], levels: Array) -> Array:
    curves = np.zeros((max(2, *map(len, own)), *levels.shape))
    for k, coefficients in enumerate(own):
        curves[: len(coefficients), k] = np.c_[list(coefficients)]
    given = ~np.isnan(levels)
    curves[:, given] = 0.0
    curves[0, given] = levels[given]
    return curves
