"""Read a case from its folder or its workbook. See docs/reference/hydro-files.md."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from . import months
from .cascade import Cascade, Plant, amounts
from .curves import fit_head
from .definition import CUBIC_METRES, MEGAWATTS, RECORDS, Case
from .grid import Thermal
from .monthly import Monthly
from .names import CaseError, fold, listing, nearest, warn
from .series import INFLOW_HEADINGS, read_inflows, read_wide
from .settings import (
    DECIMAL_MARKS,
    FORMAT,
    FRACTIONAL,
    OF_FILES,
    OVERRIDABLE,
    setting_name,
    setting_value,
)
from .sources import Source, open_case
from .tables import Row, Table, truth

#: The tables that format 1 has, and those that format 2 added.
FIRST_TABLES = "case plants inflows levels demand other_supply areas thermal links".split()
LATER_TABLES = "changes reserves deficit_tiers blocks groups group_limits past_inflows".split()
#: The weight of water, in MW for each m3/s and metre of head: what a perfect turbine would give.
WATER_POWER = 9.81e-3
#: A productivity may pass that by this factor: 0.01 is a common round figure.
PRODUCTIVITY_SLACK = 1.1
CURVES = ("forebay", "tailrace")
#: The columns of each curve's coefficients.
TERMS = {curve: [f"{curve}_{j}" for j in range(10)] for curve in CURVES}
PLANT_NUMBERS = [*amounts(Plant), *TERMS["forebay"], *TERMS["tailrace"]]
#: The degree of a fitted head, as in NEWAVE's registry of plants.
DEFAULT_DEGREE = 4
#: What people put in a cell to say that a river meets no further plant.
NO_PLANT = ("", "_", "0", "none", "sea", "mar", "n/a")


def read_case(folder: str | os.PathLike[str], **settings: Any) -> Case:
    """The case in a folder of CSV tables, or in an .xlsx workbook.

    `settings` take the place of those in its table `case`.
    """
    for name in settings:
        setting_name(name, OVERRIDABLE)
    source = open_case(Path(folder), FIRST_TABLES + LATER_TABLES)
    case = _Reader(source, settings).case()
    _check_productivities(case)
    return case


def table_of(field: str) -> str:
    """The name of the table that holds a field of `Case`."""
    return "thermal" if field == "thermals" else field


def columns_of(kind: type) -> dict[str, str]:
    """The column of each field of a kind of record."""
    own_name = "plant" if kind is Thermal else kind.__name__.lower()
    return {f.name: own_name if f.name == "name" else f.name for f in fields(kind)}


def _check_productivities(case: Case) -> None:
    cubic_metres = case.volume_per_flow[0] * CUBIC_METRES[case.volume_unit] / (3600 * case.hours[0])
    most = WATER_POWER * cubic_metres / MEGAWATTS[case.power_unit]
    wrong = [p for p in case.cascade.values() if p.productivity > PRODUCTIVITY_SLACK * most]
    if wrong:
        named = listing(f"'{p.name}' has {p.productivity:g}" for p in wrong)
        warn(
            f"No turbine has a productivity above {most:.3g} {case.power_unit} for each "
            f"{case.flow_unit} and metre of head, but {named}. Is that an efficiency, or the "
            "power of the whole head?"
        )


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


def _spans(table: Table, year: int) -> dict[int, dict[str, Any]]:
    """By line, the months `first` and `last`. They are read together, to settle their form."""
    cells = [(row, end) for row in table.rows for end in ("first", "last") if row[end]]
    dates = table.months([(row, row[end]) for row, end in cells], year, series=False)
    spans: dict[int, dict[str, Any]] = defaultdict(dict)
    for (row, end), month in zip(cells, dates, strict=True):
        spans[row.line][end] = months.label(month)
    return spans


class _Reader:
    def __init__(self, source: Source, overrides: Mapping[str, Any]) -> None:
        self.source = source
        #: Where each subject of an error came from: records by identity, the rest by value.
        self.places: dict[object, tuple[Table, Row | None]] = {}
        self.settings = dict(overrides)
        self._read_settings()
        #: For each kind of name, such as areas, the spelling in which each was first met.
        self.spelled: dict[str, dict[str, str]] = defaultdict(dict)

    def _table(self, name: str, *required: str, needed: bool = False, exact: bool = True) -> Any:
        """Without `exact`, the header needs only some of the `required` columns."""
        found = self.source.content(name, needed)
        if found is None:
            return None
        try:
            table = Table(*found, required, DECIMAL_MARKS.get(self.settings.get("decimal", "")))
            table.require(required if exact else ())
            if name != "case":
                table.skip_units(self._units())
        except CaseError as error:
            if name in FIRST_TABLES or self.settings["format"] > 1:
                raise
            warn(f"{error} It is left out, since format 1 has no such table.")
            return None
        return table

    def _units(self) -> list[str]:
        """Those in which the case's tables give their numbers."""
        volume, flow, power, currency = (
            self.settings.get(name, getattr(Case, name))
            for name in ("volume_unit", "flow_unit", "power_unit", "currency")
        )
        derived = f"{currency}/MWh", f"{currency}/{volume}", f"{power}/({flow})/m", f"{power}med"
        return [volume, flow, power, currency, *derived, "m", "km2", "mm"]

    def _name(self, column: str, text: str) -> str:
        """A name as it was first spelled."""
        kind = "area" if column in ("source", "target") else column
        return self.spelled[kind].setdefault(fold(text), text)

    def _area(self, text: str) -> str:
        return self._name("area", text)

    def _read_settings(self) -> None:
        table = self._table("case", "setting", "value", needed=True)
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
                if not 1 <= self.settings["format"] <= FORMAT:
                    raise CaseError(
                        f"The case is in format {row['value']}, and this version of optmodel "
                        f"reads formats 1 to {FORMAT}."
                    )

    def case(self) -> Case:
        settings = {name: value for name, value in self.settings.items() if name not in OF_FILES}
        settings.setdefault("name", self.source.name)
        year = months.parse(settings["start"]) // 12 if settings.get("start") else None
        try:
            prices = self._deficit_prices()
            cascade = Cascade(self._plants())
            taken = settings.get("inflow_year")
            inflows = self._inflows("inflows", cascade, taken if isinstance(taken, int) else year)
            assert inflows is not None
            year = year or inflows.span[0] // 12
            return Case(
                cascade,
                inflows,
                demand=self._by_area("demand", year),
                other_supply=self._by_area("other_supply", year),
                areas=prices,
                past_inflows=self._inflows("past_inflows", cascade, year),
                **{field: self._records(field, year) for field in RECORDS},
                **settings,
            )
        except CaseError as error:  # add the file and the row, if they are known
            key = error.subject if isinstance(error.subject, str | tuple) else id(error.subject)
            if key not in self.places:
                raise
            table, row = self.places[key]
            raise table.error(str(error), row) from None

    def _deficit_prices(self) -> dict[str, float | None]:
        needed = self.settings.get("objective") == "dispatch"
        table = self._table("areas", "area", "deficit_price", needed=needed)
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
            given = _numbers(table, row, f"Area '{area}'", ["deficit_price"])
            prices[area] = given.get("deficit_price")
            self.places["area", area] = table, row
        return prices

    def _plants(self) -> list[Plant]:
        table = self._table("plants", "plant", "turbine_max", "productivity", needed=True)
        words = "plant", "downstream", "area", "region", "spill_raises_tailrace"
        table.allow([*words, *PLANT_NUMBERS])
        table.learn_numbers(PLANT_NUMBERS)
        if not table.rows:
            raise table.error("There is no plant below the header.")
        self.spelled["plant"] = _spellings(row["plant"] for row in table.rows if row["plant"])
        levels = self._levels(self.spelled["plant"])
        return [self._plant(table, row, levels.get(fold(row["plant"]), [])) for row in table.rows]

    def _plant(self, table: Table, row: Row, levels: Sequence[tuple[float, float]]) -> Plant:
        _require(table, row, "A plant", ["plant"])
        who = f"Plant '{row['plant']}'"
        _require(table, row, who, ("turbine_max", "productivity"))
        given: dict[str, Any] = _numbers(table, row, who, PLANT_NUMBERS)
        for curve, terms in TERMS.items():
            if any(term in given for term in terms):
                given[curve] = [given.pop(term, 0.0) for term in terms]
        if given.get("storage_max", 0) > given.get("storage_min", 0):
            _require(table, row, who, ["storage_start"])
        given.setdefault("storage_start", given.get("storage_min", 0.0))
        below = fold(row["downstream"])
        if below in self.spelled["plant"] or below not in NO_PLANT:
            given["downstream"] = self.spelled["plant"].get(below, row["downstream"])
        given["area"] = self._area(row["area"]) if row["area"] else None
        given["region"] = self._name("region", row["region"]) if row["region"] else None
        if given["area"] and not given["region"]:
            self._name("region", given["area"])  # its area is its region, which a reserve may name
        with table.blaming(row, who):
            if row["spill_raises_tailrace"]:
                given["spill_raises_tailrace"] = truth(row["spill_raises_tailrace"])
            given["forebay"] = self._forebay(given, levels)
            plant = Plant(row["plant"], **given)
        self.places[id(plant)] = table, row
        return plant

    def _levels(self, plants: Mapping[str, str]) -> dict[str, list[tuple[float, float]]]:
        points = defaultdict(list)
        if table := self._table("levels", "plant", "storage", "level"):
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
        return self._placed(read_wide(table, areas, year, "Area"), table)

    def _inflows(self, name: str, cascade: Cascade, year: int | None) -> Monthly | None:
        table = self._table(name, *INFLOW_HEADINGS, needed=name == "inflows", exact=False)
        natural = self.settings.get("inflow_kind") == "natural"
        return table and self._placed(read_inflows(table, list(cascade), natural, year), table)

    def _placed(self, series: Monthly, table: Table) -> Monthly:
        self.places[id(series)] = table, None
        return series

    def _records(self, field: str, year: int) -> Any:
        """A table whose rows have some names, some amounts, and perhaps a span of months."""
        kind = RECORDS[field]
        columns = columns_of(kind)
        required = [columns[f.name] for f in fields(kind) if f.default is MISSING]
        if (table := self._table(table_of(field), *required)) is None:
            return ()
        numeric = amounts(kind)
        named = [name for name in columns if name not in (*numeric, "first", "last", "every")]
        table.allow(list(columns.values()))
        table.learn_numbers(numeric)
        spans = _spans(table, year)
        noun = re.sub("(?<=.)(?=[A-Z])", " ", kind.__name__).lower()
        records = []
        for row in table.rows:
            who = f"Thermal plant '{row['plant']}'" if kind is Thermal else f"The {noun}"
            _require(table, row, who, required)
            given = spans[row.line] | _numbers(table, row, who, numeric)
            for name in named:
                if text := row[columns[name]]:
                    given[name] = self._name(field if name == "name" else name, str(text))
            if row["every"]:
                given["every"] = months.of_year(row["every"]) or row["every"]
            with table.blaming(row):
                records.append(kind(**given))
            self.places[id(records[-1])] = table, row
        return tuple(records)
