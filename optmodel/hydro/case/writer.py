"""Write a case as a folder of CSV tables or as a workbook, which `read_case` reads back."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from ...output.files import Verbatim, csv_text, write_files
from ...output.workbook import Rows, is_workbook, workbook_bytes
from . import months
from .cascade import Cascade, Plant
from .definition import RECORDS, SERIES, Case
from .monthly import Monthly
from .names import CaseError
from .reader import CURVES, FIRST_TABLES, LATER_TABLES, columns_of, table_of
from .settings import FORMAT, OF_CASE

#: The settings and columns that format 2 added. A case that needs none of it is in format 1.
LATER_SETTINGS = ("discount_rate", "requirements", "shortfall_price", "load_blocks", "power_limits")
LATER_COLUMNS = {
    "links": {"price", "loss"},
    "plants": set(
        "availability turbine_min power_min power_max withdrawal evaporation surface_min "
        "surface_max region tailrace_mean storage_shared".split()
    ),
}


def write_case(case: Case, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write to a folder, or to a workbook if the name ends in .xlsx.

    Another case in that place is replaced only with `overwrite`.
    """
    folder = Path(folder)
    ours = {f"{name}.csv" for name in FIRST_TABLES + LATER_TABLES}
    old = [path for path in folder.glob("*") if path.name.lower() in ours]
    if (old or (is_workbook(folder) and folder.exists())) and not overwrite:
        raise CaseError(f"{folder} already holds a case. Choose another folder, or overwrite it.")
    tables = case_tables(case)
    if is_workbook(folder):
        write_files(folder.parent, {folder.name: workbook_bytes(tables)})
        return
    written = write_files(folder, {f"{name}.csv": csv_text(*rows) for name, rows in tables.items()})
    for path in old:  # they would be read as part of the new case
        if not any(map(path.samefile, written)):
            path.unlink()


def case_tables(case: Case) -> dict[str, Rows]:
    tables = {"plants": _plants(case.cascade)}
    tables |= {name: _monthly(series) for name in SERIES if (series := getattr(case, name))}
    if case.areas:
        tables["areas"] = ("area", "deficit_price"), case.areas.items()
    tables |= {table_of(name): _records(rows) for name in RECORDS if (rows := getattr(case, name))}
    settings = {name: getattr(case, name) for name in OF_CASE}
    settings |= {"start": Verbatim(case.labels[0]), "month_length": Verbatim(case.month_length)}
    for name in LATER_SETTINGS:
        if settings[name] == getattr(Case, name):
            del settings[name]
    later = set(settings) & set(LATER_SETTINGS) or any(
        name in LATER_TABLES or LATER_COLUMNS.get(name, set()) & set(header)
        for name, (header, _) in tables.items()
    )
    settings = {"format": FORMAT if later else 1} | settings
    return {"case": (("setting", "value"), settings.items())} | tables


def _month(text: str | None) -> Verbatim | None:
    return None if text is None else Verbatim(months.label(months.parse(text)))


def _monthly(table: Monthly) -> Rows:
    labels = [Verbatim(months.label(month)) for month in table.span]
    columns = (series.tolist() for series in table.values())
    return ("month", *table), zip(labels, *columns, strict=True)


def _records(records: Sequence[Any]) -> Rows:
    kind = type(records[0])
    # A column of format 2 that holds only zeros is left out, so that format 1 may still do.
    optional = LATER_COLUMNS["links"] if kind is RECORDS["links"] else ()
    columns = {}
    for name, column in columns_of(kind).items():
        values = [getattr(record, name) for record in records]
        if name in ("first", "last"):
            columns[column] = list(map(_month, values))
        elif any(values) if name in optional else any(value is not None for value in values):
            columns[column] = values
    return list(columns), zip(*columns.values(), strict=True)


def _plants(cascade: Cascade) -> Rows:
    plants = list(cascade.values())
    columns = {"plant": list(cascade), "downstream": [p.downstream for p in plants]}
    for f in fields(Plant):
        values = [getattr(plant, f.name) for plant in plants]
        if f.name not in ("name", *CURVES) and any(value != f.default for value in values):
            columns[f.name] = values
    for curve in CURVES:
        lists = [getattr(plant, curve) for plant in plants]
        if curve == "forebay" or any(map(any, lists)):
            for j in range(max(map(len, lists))):
                columns[f"{curve}_{j}"] = [c[j] if j < len(c) else None for c in lists]
    return list(columns), zip(*columns.values(), strict=True)
