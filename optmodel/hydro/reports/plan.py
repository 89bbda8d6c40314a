"""A plan's figures, from which its tables and its page are made."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..case.cascade import Array
from ..case.definition import Case
from ..case.energy import greatest_energy, initial_energy, stored_energy
from ..case.monthly import Monthly
from ..case.names import listing
from ..case.worth import PRICE_ROUNDING, usual_water_values, usual_worth
from .course import Miss, name_misses
from .detail import Item

#: The version of the format of results. Columns and keys may be added within it.
RESULTS_FORMAT = 1


@dataclass(frozen=True)
class Plan:
    """The data of a `Schedule`, which describes them."""

    case: Case = field(repr=False)
    solver: str
    status: str
    message: str
    objective: float
    balance_error: float
    inflow: Monthly = field(repr=False)
    storage: Monthly = field(repr=False)
    turbined: Monthly = field(repr=False)
    spill: Monthly = field(repr=False)
    head: Monthly = field(repr=False)
    power: Monthly = field(repr=False)
    water_value: Monthly | None = field(repr=False)
    dispatch: dict[str, Monthly] = field(repr=False)
    costs: dict[str, float] = field(default_factory=dict, repr=False)
    misses: tuple[Miss, ...] = field(default=(), repr=False)
    detail: dict[Item, float] = field(default_factory=dict, repr=False)

    @property
    def energy(self) -> float:
        """All hydro output, in units of power times mean months."""
        return float(sum(series @ self.case.weights for series in self.power.values()))

    @property
    def penalty(self) -> float:
        return float(sum(miss.penalty for miss in self.misses))

    @cached_property
    def stored_energy(self) -> Monthly:
        """By area, at the end of each month, in units of power times mean months."""
        storage = np.array(list(self.storage.values()))
        return Monthly(self.storage.first, stored_energy(self.case, storage))

    @cached_property
    def thermal(self) -> dict[str, Array]:
        return self._monthly_means("thermal")

    @cached_property
    def interchange(self) -> dict[str, Array]:
        return self._monthly_means("interchange")

    def _monthly_means(self, wanted: str) -> dict[str, Array]:
        case = self.case
        place = case.month_index
        means: dict[str, Array] = {}
        for (month, quantity, name, block), value in self.detail.items():
            if quantity == wanted:
                share = case.block_shares[month][block] if block else 1.0
                means.setdefault(name, np.zeros(len(place)))[place[month]] += share * value
        return means

    @cached_property
    def water_is_free(self) -> bool:
        """Whether every water value is mere rounding."""
        if self.water_value is None or self.case.objective == "energy":
            return False
        sizes = abs(np.array(list(self.water_value.values())))
        known = ~np.isnan(sizes)
        large = sizes >= PRICE_ROUNDING * usual_water_values(self.case)[:, None]
        return not large.any() and bool(known.any() or self._power_is_free)

    @property
    def _power_is_free(self) -> bool:
        prices = self.dispatch.get("marginal_cost", {}).values()
        least = PRICE_ROUNDING * usual_worth(self.case) / self.case.megawatt_hours
        return bool(prices) and all((abs(series) < least).all() for series in prices)

    @property
    def remarks(self) -> list[str]:
        """What a reader of the results should know first."""
        remarks = []
        if self.status != "optimal":
            remarks.append(f"The plan is usable, but not proved optimal. {self.message}")
        if self.water_is_free:
            remarks.append(
                "Water is free: more of it would save nothing, so many schedules cost the same. "
                "Try a drier inflow_year or a larger demand_factor."
            )
        elif self._power_is_free:
            remarks.append(
                "The marginal cost is zero throughout: with these inflows, known in advance, only "
                "the fuel that must be burnt is burnt. Try a drier inflow_year, or train a policy."
            )
        if gaps := [f"'{i}'" for i, v in (self.water_value or {}).items() if np.isnan(v).any()]:
            remarks.append(
                f"Some water values of {listing(gaps)} are left empty. They are not unique, since "
                "every flow and storage there is at a limit."
            )
        if self.misses:
            remarks.append(
                f"The objective holds a penalty of {self.penalty:.4g} for requirements that are "
                f"missed: {name_misses([miss[:2] for miss in self.misses])}."
            )
        return remarks

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        case = self.case
        figures = {
            "format": RESULTS_FORMAT,
            "case": case.name,
            "objective_kind": case.objective,
            "objective": self.objective,
            "status": self.status,
            "solver": self.solver,
            "message": self.message,
            "remarks": self.remarks,
            "plants": len(case.cascade),
            "start": case.labels[0],
            "months": len(case.labels),
            "inflow_year": case.inflow_year,
            "energy": self.energy,
            "spilled": float(sum(series @ case.volume_per_flow for series in self.spill.values())),
            "balance_error": self.balance_error,
        }
        if self.dispatch:
            for name in "thermal", "deficit", "surplus":
                total = sum(series @ case.weights for series in self.dispatch[name].values())
                figures[f"{name}_energy"] = float(total)
        figures |= self.costs | {"penalty": self.penalty}
        figures["misses"] = [miss._asdict() for miss in self.misses]
        storage = np.array(list(self.storage.values()))
        for key, by_area in ("stored_energy", True), ("stored_energy_by_region", False):
            initial = initial_energy(case, by_area)
            final = stored_energy(case, storage, by_area)
            figures[key] = {
                name: {
                    "greatest": most[0],
                    "initial": initial[name],
                    "final": final[name][-1],
                    "final_greatest": most[-1],
                }
                for name, most in greatest_energy(case, by_area).items()
            }
        return figures | {"units": case.units}
