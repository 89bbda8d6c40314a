"""Read a case from its folder of CSV tables. docs/hydro-files.md describes the format."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import MISSING, fields
from itertools import pairwise
from pathlib import Path
from typing import Any

from . import months
from .cascade import Cascade, Plant
from .case import FORMAT, Case, Monthly
from .curves import fit_head
from .grid import Link, Thermal
from .names import CaseError, fold, nearest
from .settings import FRACTIONAL, MARKS, OF_CASE, OF_FILES, setting_name, setting_value
from .tables import Row, Table, find_file, truth

CURVES = ("forebay", "tailrace")
TERMS = {curve: [f"{curve}_{j}" for j in range(10)] for curve in CURVES}
DEFAULT_DEGREE = 4
#: What people put in a cell to say that a river meets no further plant.
NO_PLANT = ("", "_", "0", "none", "sea", "mar", "n/a")


def read_case(folder: str | os.PathLike[str], **settings: Any) -> Case:
    """The case in a folder. `settings` take the place of those in its case.csv."""
    for name in settings:
        setting_name(name, (*OF_CASE, "decimal", "head_degree"))
    return _Reader(Path(folder), settings).case()


def _amounts(kind: type) -> list[str]:
    return [f.name for f in fields(kind) if str(f.type).startswith("float")]


def _numbers(table: Table, row: Row, who: str, columns: Iterable[str]) -> dict[str, float]:
    """The cells that are filled, of these columns."""
    values = {}
    for column in columns:
        if row[column]:
            with table.blaming(row, f"{who}, {column}"):
                values[column] = table.number(row[column])
    return values


def _require(table: Table, row: Row, who: str, columns: Iterable[str]) -> None:
    for column in columns:
        if not row[column]:
            raise table.error(f"{who}: {column} is empty.", row)


def _spellings(names: Iterable[str]) -> dict[str, str]:
    return {fold(name): name for name in reversed(list(names))}


class _Reader:
    def __init__(self, folder: Path, overrides: Mapping[str, Any]) -> None:
        self.folder = folder
        #: Where each subject of an error came from: records by identity, the rest by value.
        self.places: dict[object, tuple[Table, Row | None]] = {}
        self.settings = dict(overrides)
        self._read_settings()
        self.areas: dict[str, str] = {}

    def _table(self, name: str, *required: str, needed: bool = False) -> Any:
        path = find_file(self.folder, name)
        if path is None and needed:
            raise CaseError(f"The case in {self.folder} has no {name}.")
        return path and Table(path, required, MARKS.get(self.settings.get("decimal", "")))

    def _area(self, text: str) -> str:
        """Each area keeps the spelling in which it was first met."""
        return self.areas.setdefault(fold(text), text)

    def _read_settings(self) -> None:
        table = self._table("case.csv", "setting", "value", needed=True)
        table.allow(("setting", "value"))
        rows = {fold(row["setting"]): row for row in table.rows}
        if "format" not in rows:
            raise table.error(f"The setting 'format' is missing. Add the row: format, {FORMAT}.")
        table.learn_numbers(["value"], [rows[name] for name in FRACTIONAL if name in rows])
        # A later format may have settings that this one lacks, so its number is read first.
        for row in sorted(table.rows, key=lambda row: fold(row["setting"]) != "format"):
            with table.blaming(row):
                name = setting_name(row["setting"])
                if rows[name] is not row:
                    raise CaseError(f"'{name}' has a duplicate in row {rows[name].line}.")
                if name not in self.settings and (row["value"] or name == "format"):
                    self.settings[name] = setting_value(name, row["value"], table.number)
                    self.places[name] = table, row
                if self.settings["format"] != FORMAT:
                    raise CaseError(
                        f"The case is in format {row['value']}, and this version of optmodel "
                        f"reads format {FORMAT}."
                    )

    def case(self) -> Case:
        settings = {name: value for name, value in self.settings.items() if name not in OF_FILES}
        settings.setdefault("name", self.folder.resolve().name)
        year = months.parse(settings["start"]) // 12 if settings.get("start") else None
        try:
            prices = self._deficit_prices()
            cascade = Cascade(self._plants())
            table = self._table("inflows.csv", "month", needed=True)
            table.require(list(cascade), "Plant '{}' has no column.")
            if settings.get("inflow_kind") != "natural":  # a lost local inflow is lost water
                table.allow(["month", "year", *cascade])
            first = settings.get("inflow_year")
            inflows = self._monthly(table, cascade, first if isinstance(first, int) else year)
            year = year or inflows.span[0] // 12
            return Case(
                cascade,
                inflows,
                demand=self._by_area("demand.csv", year),
                other_supply=self._by_area("other_supply.csv", year),
                areas=prices,
                thermals=self._dated("thermal.csv", Thermal, ("plant", "area"), year),
                links=self._dated("links.csv", Link, ("source", "target"), year),
                **settings,
            )
        except CaseError as error:
            key = error.subject if isinstance(error.subject, str | tuple) else id(error.subject)
            if key not in self.places:
                raise
            table, row = self.places[key]
            raise table.error(str(error), row) from None

    def _deficit_prices(self) -> dict[str, float | None]:
        needed = self.settings.get("objective") == "dispatch"
        table = self._table("areas.csv", "area", "deficit_price", needed=needed)
        if table is None:
            return {}
        table.allow(("area", "deficit_price"))
        table.learn_numbers(["deficit_price"])
        prices = {}
        for row in table.rows:
            _require(table, row, "An area", ["area"])
            area = self._area(row["area"])
            if area in prices:
                raise table.error(f"Area '{row['area']}' is a duplicate.", row)
            prices[area] = _numbers(table, row, f"Area '{area}'", ["deficit_price"]).get(
                "deficit_price"
            )
            self.places["area", area] = table, row
        return prices

    def _plants(self) -> list[Plant]:
        table = self._table("plants.csv", "plant", "turbine_max", "productivity", needed=True)
        numeric = [*_amounts(Plant), *TERMS["forebay"], *TERMS["tailrace"]]
        table.allow(["plant", "downstream", "area", "spill_raises_tailrace", *numeric])
        table.learn_numbers(numeric)
        if not table.rows:
            raise table.error("There is no plant below the header.")
        names = _spellings(row["plant"] for row in table.rows if row["plant"])
        levels = self._levels(names)
        plants = []
        for row in table.rows:
            _require(table, row, "A plant", ["plant"])
            who = f"Plant '{row['plant']}'"
            _require(table, row, who, ("turbine_max", "productivity"))
            given: dict[str, Any] = _numbers(table, row, who, numeric)
            for curve in CURVES:
                if any(term in given for term in TERMS[curve]):
                    given[curve] = [given.pop(term, 0.0) for term in TERMS[curve]]
            if given.get("storage_max", 0) > given.get("storage_min", 0):
                _require(table, row, who, ["storage_start"])
            given.setdefault("storage_start", given.get("storage_min", 0.0))
            below = fold(row["downstream"])
            if below in names or below not in NO_PLANT:
                given["downstream"] = names.get(below, row["downstream"])
            given["area"] = self._area(row["area"]) if row["area"] else None
            with table.blaming(row, who):
                if row["spill_raises_tailrace"]:
                    given["spill_raises_tailrace"] = truth(row["spill_raises_tailrace"])
                given["forebay"] = self._forebay(given, levels.get(fold(row["plant"]), []))
                plants.append(Plant(row["plant"], **given))
            self.places[id(plants[-1])] = table, row
        return plants

    def _levels(self, plants: Mapping[str, str]) -> dict[str, list[tuple[float, float]]]:
        points = defaultdict(list)
        if table := self._table("levels.csv", "plant", "storage", "level"):
            table.allow(("plant", "storage", "level"))
            table.learn_numbers(("storage", "level"))
            for row in table.rows:
                who = f"Plant '{row['plant']}'"
                if fold(row["plant"]) not in plants:
                    hint = nearest(row["plant"], plants.values())
                    raise table.error(f"{who} is unknown.{hint}", row)
                _require(table, row, who, ("storage", "level"))
                storage, level = _numbers(table, row, who, ("storage", "level")).values()
                points[fold(row["plant"])].append((storage, level))
        return points

    def _forebay(self, given: Mapping[str, Any], points: Sequence[tuple[float, float]]) -> Any:
        if ("forebay" in given) == bool(points):
            both = ", not both" if points else ""
            raise CaseError(f"Give forebay_0 and so on, or points in levels.csv{both}.")
        if not points:
            return given["forebay"]
        storage, level = zip(*points, strict=True)
        if min(storage) > given.get("storage_min", 0) or max(storage) < given.get("storage_max", 0):
            raise CaseError(
                f"The points in levels.csv, from {min(storage):g} to {max(storage):g}, do not "
                "cover its storage. A polynomial cannot be trusted beyond them."
            )
        degree = min(self.settings.get("head_degree", DEFAULT_DEGREE), len(set(storage)) - 1)
        datum = given.get("tailrace", [0.0])[0] + given.get("loss", 0.0)
        return fit_head(storage, level, degree, datum).coefficients

    def _by_area(self, name: str, year: int) -> Monthly | None:
        if (table := self._table(name, "month")) is None:
            return None
        areas = [self._area(a) for key, a in table.headings.items() if key not in ("month", "year")]
        return self._monthly(table, areas, year, "Area")

    def _monthly(
        self, table: Table, names: Collection[str], year: int | None, kind: str = "Plant"
    ) -> Monthly:
        """A table of one row a month, which must begin no later than `year`."""
        if not table.rows or not names:
            raise table.error("The table needs a row for each month, and a column for each series.")
        texts = [(row, f"{row['month']} {row['year']}".strip()) for row in table.rows]
        dates = table.months(texts, 2000 if year is None else year - 48, series=True)
        ordered = sorted(zip(dates, table.rows, strict=True), key=lambda pair: pair[0])
        for (before, earlier), (month, row) in pairwise(ordered):
            if month == before:
                what = f"{months.label(month)} is a duplicate of row {earlier.line}."
                raise table.error(f"Month {what}", row)
            if month > before + 1:
                what = f"{months.label(before + 1)} is missing before {months.label(month)}."
                raise table.error(f"Month {what}", row)
        table.learn_numbers(map(fold, names))
        series: dict[str, list[float]] = {name: [] for name in names}
        for name, values in series.items():
            column = fold(name)
            for month, row in ordered:
                try:
                    values.append(table.number(row[column]))
                except CaseError as error:
                    where = f"{kind} '{name}', {months.label(month)}"
                    raise table.error(f"{where}: {error}", row) from None
        found = Monthly(months.label(ordered[0][0]), series)
        self.places[id(found)] = table, None
        return found

    def _dated(self, name: str, kind: Any, keys: tuple[str, str], year: int) -> tuple[Any, ...]:
        """Thermal plants or links: two names, some amounts, and a span of months."""
        required = [f.name for f in fields(kind) if f.type == "float" and f.default is MISSING]
        if (table := self._table(name, *keys, *required)) is None:
            return ()
        table.allow([*keys, *_amounts(kind), "first", "last"])
        table.learn_numbers(_amounts(kind))
        cells = [(row, end) for row in table.rows for end in ("first", "last") if row[end]]
        dates = table.months([(row, row[end]) for row, end in cells], year, series=False)
        spans: dict[int, dict[str, str]] = defaultdict(dict)
        for (row, end), month in zip(cells, dates, strict=True):
            spans[row.line][end] = months.label(month)
        spelled = _spellings(row["plant"] for row in table.rows)
        records = []
        for row in table.rows:
            who = f"Thermal plant '{row['plant']}'" if kind is Thermal else "The link"
            _require(table, row, who, (*keys, *required))
            names = [spelled[fold(row[k])] if k == "plant" else self._area(row[k]) for k in keys]
            amounts = _numbers(table, row, who, _amounts(kind))
            with table.blaming(row):
                records.append(kind(*names, **amounts, **spans[row.line]))
            self.places[id(records[-1])] = table, row
        return tuple(records)
