"""The electrical side of a case: thermal plants, and the links between areas."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

from . import months
from .cascade import require_amounts
from .names import CaseError


@dataclass(frozen=True)
class Thermal:
    """A thermal plant from its `first` to its `last` month; None leaves that side open.

    Several records of one name describe limits or a price (per MWh) that change with time.
    """

    name: str
    area: str
    output_max: float
    price: float
    output_min: float = 0.0
    first: str | None = None
    last: str | None = None

    def __post_init__(self) -> None:
        require_amounts(self, self.title, ("output_min", "output_max", "price"))
        if self.output_min > self.output_max:
            raise CaseError(
                f"{self.title}: output_min {self.output_min:g} is above "
                f"output_max {self.output_max:g}."
            )
        _check_span(self)

    @property
    def title(self) -> str:
        return f"Thermal plant '{self.name}'"


@dataclass(frozen=True)
class Link:
    """The most power that can go one way between two areas, from `first` to `last`."""

    source: str
    target: str
    limit: float
    first: str | None = None
    last: str | None = None

    def __post_init__(self) -> None:
        require_amounts(self, self.title, ("limit",))
        if self.source == self.target:
            raise CaseError(f"{self.title} leads nowhere.")
        _check_span(self)

    @property
    def title(self) -> str:
        return f"The link from '{self.source}' to '{self.target}'"


Dated = TypeVar("Dated", Thermal, Link)


def _check_span(record: Thermal | Link) -> None:
    first, last = (None if m is None else months.parse(m) for m in (record.first, record.last))
    if first is not None and last is not None and first > last:
        raise CaseError(f"{record.title} ends in {record.last}, before it begins.")


def by_month(records: Iterable[Dated], horizon: range) -> list[tuple[Dated, str]]:
    """Each record with each month of the horizon in which it holds."""
    found: dict[tuple[str, int], Dated] = {}
    for record in records:
        first = horizon[0] if record.first is None else months.parse(record.first)
        last = horizon[-1] if record.last is None else months.parse(record.last)
        for month in range(max(first, horizon[0]), min(last, horizon[-1]) + 1):
            if (record.title, month) in found:
                raise CaseError(
                    f"{record.title} has a duplicate for {months.label(month)}.", record
                )
            found[record.title, month] = record
    return [(record, months.label(month)) for (_, month), record in found.items()]
