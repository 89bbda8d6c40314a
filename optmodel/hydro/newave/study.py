"""The general data of a deck, from dger.dat: its calendar, and what is switched on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from ..case import months as calendar
from ..case.names import CaseError
from .deck import Deck

#: The line of dger.dat that has each value, in its columns 21 to 24.
LINES = {
    "years": 4,
    "month": 6,
    "year": 7,
    "record_year": 21,
    "storage_by_plant": 22,
    "maintenance_years": 33,
    "past_inflows": 34,
    "itaipu": 35,
    "bid": 36,
    "losses": 37,
    "elnino": 38,
    "blocks_by_year": 40,
    "withdrawals": 41,
    "reserves": 43,
    "link_groups": 47,
    "added_load": 51,
    "committed_gas": 55,
    "least_power": 57,
    "sar": 60,
    "cvar": 61,
    "no_least_outflow": 63,
    "plant_groups": 64,
    "turbine_limits": 87,
}
DISCOUNT_LINE = 26
GAUGES = (320, 600)


class General:
    """dger.dat may be absent or short. Whatever it does not switch off is then on."""

    def __init__(self, deck: Deck) -> None:
        self._lines = {line.row: line for line in deck.lines("dger.dat")}
        if "TURBIN" not in self._text(LINES["turbine_limits"]).upper():  # only later versions
            self._lines.pop(LINES["turbine_limits"], None)

    def _text(self, row: int) -> str:
        return self._lines[row].text if row in self._lines else ""

    def value(self, name: str, otherwise: int) -> int:
        line = self._lines.get(LINES[name])
        return otherwise if line is None else line.whole(21, 4, otherwise)

    def on(self, name: str) -> bool:
        return self.value(name, 1) != 0

    @property
    def start(self) -> int | None:
        if LINES["year"] not in self._lines:
            return None
        month, year = (self._lines[LINES[name]] for name in ("month", "year"))
        return month.month(month.field(21, 4), str(year.whole(21, 4)))

    @property
    def discount_rate(self) -> float:
        line = self._lines.get(DISCOUNT_LINE)
        return 0.0 if line is None else line.number(21, 5, 0.0) / 100

    @property
    def gauges(self) -> int | None:
        line = self._lines.get(LINES["record_year"])
        return None if line is None else GAUGES[line.whole(28, 1, 0) == 1]


class Calendar:
    """The months of the deck's study, and those of the case.

    `dates` has the month whose data stand for each of the case's: past the study, its last year.
    """

    def __init__(self, general: General, demand: range, months: int | None) -> None:
        start = demand[0] if general.start is None else general.start
        years = general.value("years", 0)
        end = 12 * (start // 12 + years) if years else demand.stop
        if start not in demand or end - 1 not in demand:
            raise CaseError(
                f"dger.dat has a study from {calendar.label(start)} to {calendar.label(end - 1)}, "
                f"but the demand in sistema.dat runs from {calendar.label(demand[0])} to "
                f"{calendar.label(demand[-1])}."
            )
        self.study = range(start, end)
        self.horizon = range(start, end if months is None else start + months)
        self.dates = [m if m < end else end - 1 - (end - 1 - m) % 12 for m in self.horizon]
        if min(self.dates) < demand[0]:
            raise CaseError(
                f"sistema.dat has {len(demand)} months of demand, too few to repeat a year."
            )

    def each(self, values: Mapping[int, Any], otherwise: Any = 0.0) -> list[Any]:
        """Values that hold for their own month only."""
        return [values.get(date, otherwise) for date in self.dates]

    def onwards(self, values: Mapping[int, float], before: float) -> list[float]:
        """Values that hold from their month until the next one's."""
        starts = [max((m for m in values if m <= date), default=None) for date in self.dates]
        return [before if start is None else values[start] for start in starts]

    def runs(self, values: Sequence[Any]) -> Iterator[tuple[Any, str, str]]:
        """Each stretch of equal values, with its first and last month."""
        for value, run in groupby(zip(values, self.horizon, strict=True), key=lambda pair: pair[0]):
            span = [month for _, month in run]
            yield value, calendar.label(span[0]), calendar.label(span[-1])
