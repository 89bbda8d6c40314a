"""The figures of a policy that was simulated alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..case.definition import Case
from .outcomes import PERCENTILES
from .plan import RESULTS_FORMAT

#: `error` is the standard error of the mean.
FIGURES = ("mean", "error", *PERCENTILES)
#: The area of a figure of all areas, and the period of one of all months.
SYSTEM = "all areas"
WHOLE_HORIZON = "all months"


class Key(NamedTuple):
    """`period` is a month or a year."""

    quantity: str
    area: str
    period: str


@dataclass(frozen=True)
class PolicySimulation:
    """The result of `simulate_policy`. Each single series is in the files.

    Attributes:
        case: What was simulated.
        series, optimal: How many series there were, and in how many every month was decided to a
            local optimum on the true heads.
        interrupted: Whether Ctrl-C ended it before the last series.
        spreads: By (quantity, area, month or year): the `mean`, its standard `error`, and the
            percentiles `min`, `p5`, `p25`, `median`, `p75`, `p95` and `max`.
        misses: Each requirement that some series missed. The dearest comes first.
        files: What was written.
    """

    case: Case = field(repr=False)
    series: int
    optimal: int
    interrupted: bool
    spreads: Mapping[Key, Mapping[str, float]] = field(repr=False)
    misses: Sequence[Mapping[str, Any]] = field(repr=False)
    files: Sequence[Path] = field(repr=False)

    @property
    def costs(self) -> dict[str, Mapping[str, float]]:
        """The spread of each kind of discounted cost, and of their `total`."""
        return {k.quantity: own for k, own in self.spreads.items() if k.period == WHOLE_HORIZON}

    def by_year(self, quantity: str) -> dict[str, dict[str, float]]:
        """By area and year, the mean `marginal_cost`, `deficit_risk` or `deficit_energy`.

        The risk is the share of the series that have any deficit in that year.
        """
        found: dict[str, dict[str, float]] = {}
        for key, own in self.spreads.items():
            if key.quantity == quantity and key.period.isdigit():
                found.setdefault(key.area, {})[key.period] = own["mean"]
        return found

    def summary(self) -> dict[str, Any]:
        """The contents of series.json."""
        case = self.case
        yearly = "marginal_cost", "deficit_risk", "deficit_energy"
        return {
            "format": RESULTS_FORMAT,
            "case": case.name,
            "start": case.labels[0],
            "months": len(case.labels),
            "series": self.series,
            "optimal": self.optimal,
            "interrupted": self.interrupted,
            "costs": self.costs,
            **{quantity: self.by_year(quantity) for quantity in yearly},
            "misses": self.misses,
            "units": case.units,
        }
