"""Tables of monthly series, in the three shapes in which planners have them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import fmean

from . import months
from .monthly import Monthly
from .names import CaseError, fold, listing, nearest, warn
from .tables import Row, Table

#: A table of inflows has some of these columns.
INFLOW_HEADINGS = ("month", "plant", "year", "day")
#: The column of a long table's flows, by whether they are natural. The last of each is ONS's.
FLOW_COLUMNS = {
    False: ("inflow", "flow", "value", "vazao", "local", "val_vazaoincremental"),
    True: ("inflow", "flow", "value", "vazao", "natural", "val_vazaonatural"),
}


def read_inflows(table: Table, plants: Sequence[str], natural: bool, year: int | None) -> Monthly:
    """A column for each plant; a row for each plant and date; or one for each plant and year."""
    headings = table.headings
    if "year" in headings and "month" not in headings and _month_columns(table):
        return _joined(table, _read_by_year(table, plants, natural), plants)
    if "plant" in headings and "plant" not in map(fold, plants):
        return _joined(table, _read_long(table, plants, natural, year), plants)
    table.require(["month"])
    table.require(plants, "Plant '{}' has no column.")
    if not natural:  # a lost local inflow is lost water
        table.allow(["month", "year", *plants])
    return read_wide(table, plants, year, "Plant")


def _dates(table: Table, rows: Sequence[Row], year: int | None, column: str = "month") -> list[int]:
    texts = [
        (row, f"{months.whole(row[column])} {months.whole(row['year'])}".strip()) for row in rows
    ]
    # A series begins by `year`, so its first two-digit year is in the century up to year + 1.
    return table.months(texts, months.MIDDLE_YEAR if year is None else year - 48, series=True)


def read_wide(table: Table, names: Sequence[str], year: int | None, kind: str) -> Monthly:
    """A table of one row a month, which must begin no later than `year`."""
    if not table.rows or not names:
        raise table.error("The table needs a row for each month, and a column for each series.")
    dates = _dates(table, table.rows, year)
    ordered = sorted(zip(dates, table.rows, strict=True), key=lambda pair: pair[0])
    for (before, earlier), (month, row) in pairwise(ordered):
        if month == before:
            what = f"{months.label(month)} is a duplicate of row {earlier.line}."
            raise table.error(f"Month {what}", row)
        if month > before + 1:
            what = f"{months.label(before + 1)} is missing before {months.label(month)}."
            raise table.error(f"Month {what}", row)
    table.learn_numbers(map(fold, names))
    series = {
        name: [_number(table, row, fold(name), f"{kind} '{name}'", month) for month, row in ordered]
        for name in names
    }
    return Monthly(months.label(ordered[0][0]), series)


def _number(table: Table, row: Row, column: str, who: str, month: int) -> float:
    try:
        return table.number(row[column])
    except CaseError as error:
        raise table.error(f"{who}, {months.label(month)}: {error}", row) from None


def _rows_by_plant(table: Table, plants: Sequence[str], natural: bool) -> dict[str, list[Row]]:
    if "plant" not in table.headings and len(plants) == 1:
        return {plants[0]: table.rows}
    table.require(["plant"])
    found = defaultdict(list)
    for row in table.rows:
        if not row["plant"]:
            raise table.error("The plant is empty.", row)
        found[fold(row["plant"])].append(row)
    known = set(map(fold, plants))
    others = [rows[0]["plant"] for key, rows in found.items() if key not in known]
    for name in plants:
        if fold(name) not in found:
            raise table.error(f"Plant '{name}' has no row.{nearest(name, others, 'Is it')}")
    if others and not natural:
        warn(
            f"{table.name} has local inflows of plants that are not in the case: "
            f"{listing(others)}. If one lies upstream, its water is lost. Natural flows keep it."
        )
    return {name: found[fold(name)] for name in plants}


def _read_long(
    table: Table, plants: Sequence[str], natural: bool, year: int | None
) -> dict[str, dict[int, float]]:
    """The mean of the rows of each plant and month."""
    date = "month" if "month" in table.headings or "day" not in table.headings else "day"
    table.require([date])
    columns = [key for key in FLOW_COLUMNS[natural] if key in table.headings]
    if len(columns) != 1:
        kind = "natural" if natural else "local"
        raise table.error(
            f"A table with a column 'plant' needs one column of {kind} flows, as inflow_kind is "
            f"{kind}. It may be called {', '.join(FLOW_COLUMNS[natural])}."
        )
    by_plant = _rows_by_plant(table, plants, natural)
    table.learn_numbers(columns, [row for rows in by_plant.values() for row in rows])
    means, partial = {}, []
    for name, rows in by_plant.items():
        seen: dict[object, Row] = {}
        flows = defaultdict(list)
        for row, month in zip(rows, _dates(table, rows, year, date), strict=True):
            earlier = seen.setdefault((row["year"], row["month"], row["day"]), row)
            if earlier is not row:
                raise table.error(f"Plant '{name}' has this date in row {earlier.line} too.", row)
            flows[month].append(_number(table, row, columns[0], f"Plant '{name}'", month))
        means[name] = {month: fmean(values) for month, values in flows.items()}
        if any(len(values) > 1 for values in flows.values()):
            partial += [
                f"'{name}' in {months.label(month)} ({len(values)} of {months.days(month)})"
                for month, values in flows.items()
                if len(values) < months.days(month)
            ]
    if partial:
        warn(
            f"{table.name} lacks days, so the mean of the others stands for {listing(partial, 2)}."
        )
    return means


def _month_columns(table: Table) -> dict[str, int]:
    """The calendar month of each heading such as 'jan', 'Jan (m3/s)', '1' or 'm01'."""
    words = {key: re.sub(r"^(?:month|mes|m)_?(?=\d)|_?[(\[].*", "", key) for key in table.headings}
    return {key: number for key, word in words.items() if (number := months.of_year(word))}


def _name_plants(table: Table, plants: Sequence[str]) -> None:
    """Their column may have any heading, and may name a plant only beside its first year."""
    known = set(map(fold, plants))
    columns = ["plant"] if "plant" in table.headings else table.headings.keys() - {"year"}
    columns = [
        key
        for key in columns
        if key not in _month_columns(table) and any(fold(row[key]) in known for row in table.rows)
    ]
    if len(columns) == 1:
        table.headings["plant"] = table.headings[columns[0]]
        name = ""
        for row in table.rows:
            name = row.cells["plant"] = row[columns[0]] or name


def _read_by_year(
    table: Table, plants: Sequence[str], natural: bool
) -> dict[str, dict[int, float]]:
    columns = _month_columns(table)
    if len(set(columns.values())) < len(columns):
        raise table.error("A calendar month has two columns.")
    _name_plants(table, plants)
    table.learn_numbers(columns)
    flows: dict[str, dict[int, float]] = defaultdict(dict)
    for name, rows in _rows_by_plant(table, plants, natural).items():
        seen: dict[str, Row] = {}
        for row in rows:
            year = months.whole(row["year"])
            if not (year.isascii() and year.isdigit() and len(year) == 4):
                raise table.error(f"Plant '{name}': '{year}' is not a year of four digits.", row)
            if (earlier := seen.setdefault(year, row)) is not row:
                raise table.error(f"Plant '{name}' has {year} in row {earlier.line} too.", row)
            for key, number in columns.items():
                if row[key]:  # the first and the last year need not be whole
                    month = 12 * int(year) + number - 1
                    flows[name][month] = _number(table, row, key, f"Plant '{name}'", month)
    return flows


def _joined(
    table: Table, flows: Mapping[str, Mapping[int, float]], plants: Sequence[str]
) -> Monthly:
    known = [month for own in flows.values() for month in own]
    if not known:
        raise table.error("There is no inflow below the header.")
    span = range(min(known), max(known) + 1)
    for name in plants:
        for month in span:
            if month not in flows.get(name, ()):
                raise table.error(f"Plant '{name}' has no inflow for {months.label(month)}.")
    return Monthly(months.label(span[0]), {i: [flows[i][month] for month in span] for i in plants})
