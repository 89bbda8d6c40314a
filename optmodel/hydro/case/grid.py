"""The electrical side of a case: thermal plants, links, deficit tiers, load blocks and groups."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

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
        require_amounts(self, self.title)
        if self.output_min > self.output_max:
            raise CaseError(
                f"{self.title}: output_min {self.output_min:g} is above "
                f"output_max {self.output_max:g}."
            )
        check_span(self)

    @property
    def title(self) -> str:
        return f"Thermal plant '{self.name}'"


@dataclass(frozen=True)
class Link:
    """The most power that can go one way between two areas, from `first` to `last`.

    `price` is paid for each MWh that is sent, and the share `loss` of it does not arrive.
    """

    source: str
    target: str
    limit: float
    first: str | None = None
    last: str | None = None
    price: float = 0.0
    loss: float = 0.0

    def __post_init__(self) -> None:
        require_amounts(self, self.title, shares=["loss"])
        if self.source == self.target:
            raise CaseError(f"{self.title} leads nowhere.")
        check_span(self)

    @property
    def title(self) -> str:
        return f"The link from '{self.source}' to '{self.target}'"


@dataclass(frozen=True)
class DeficitTier:
    """A `share` of an area's net demand that can be shed below the area's deficit price."""

    area: str
    share: float
    price: float

    def __post_init__(self) -> None:
        require_amounts(self, self.title, shares=["share"])

    @property
    def title(self) -> str:
        return f"A deficit tier of '{self.area}'"


@dataclass(frozen=True)
class Block:
    """A `share` of a month's hours, in which an area's demand and other supply have factors."""

    name: str
    area: str
    share: float
    demand: float = 1.0
    other_supply: float = 1.0
    first: str | None = None
    last: str | None = None

    def __post_init__(self) -> None:
        require_amounts(self, self.title, shares=["share"])
        if not self.share:
            raise CaseError(f"{self.title} has no hours.")
        check_span(self)

    @property
    def title(self) -> str:
        return f"Block '{self.name}' of '{self.area}'"


@dataclass(frozen=True)
class Member:
    """A hydro plant's power, or a link's, as a term in the sum that a `GroupLimit` bounds."""

    group: str
    plant: str | None = None
    source: str | None = None
    target: str | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        require_amounts(self, self.title)
        if not (self.plant is None) == (self.source is not None) == (self.target is not None):
            raise CaseError(f"{self.title} needs a plant, or else a source and a target.")

    @property
    def title(self) -> str:
        return f"A member of group '{self.group}'"


@dataclass(frozen=True)
class GroupLimit:
    """The most power of a group's members together, from `first` to `last`."""

    group: str
    limit: float
    first: str | None = None
    last: str | None = None

    def __post_init__(self) -> None:
        require_amounts(self, self.title)
        check_span(self)

    @property
    def title(self) -> str:
        return f"The limit of group '{self.group}'"


class Span(Protocol):
    """A record that holds from its first month to its last."""

    @property
    def title(self) -> str: ...
    @property
    def first(self) -> str | None: ...
    @property
    def last(self) -> str | None: ...


Dated = TypeVar("Dated", bound=Span)


def check_span(record: Span) -> None:
    first, last = (None if m is None else months.parse(m) for m in (record.first, record.last))
    if first is not None and last is not None and first > last:
        raise CaseError(f"{record.title} ends in {record.last}, before it begins.")


def by_month(records: Iterable[Dated], horizon: range) -> list[tuple[Dated, str]]:
    """Each record with each month of the horizon in which it holds."""
    found: dict[tuple[str, int], Dated] = {}
    for record in records:
        for month in months.within(record.first, record.last, horizon):
            if (record.title, month) in found:
                raise CaseError(
                    f"{record.title} has a duplicate for {months.label(month)}.", record
                )
            found[record.title, month] = record
    return [(record, months.label(month)) for (_, month), record in found.items()]
