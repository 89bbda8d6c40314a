"""Write a case as a folder of CSV tables, which `read_case` reads back exactly."""

from __future__ import annotations

import os
from dataclasses import astuple, fields
from pathlib import Path

from ..output.files import Verbatim, csv_text, write_files
from . import months
from .cascade import Cascade, Plant
from .case import FORMAT, Case, Monthly
from .names import CaseError
from .reader import CURVES
from .settings import OF_CASE

FILES = "case plants levels inflows demand other_supply areas thermal links".split()


def write_case(case: Case, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
    """The tables of another case in that folder are replaced only with `overwrite`."""
    folder = Path(folder)
    ours = {f"{name}.csv" for name in FILES}
    old = [path for path in folder.glob("*") if path.name.lower() in ours]
    if old and not overwrite:
        raise CaseError(f"{folder} already holds a case. Choose another folder, or overwrite it.")
    settings = {"format": FORMAT} | {name: getattr(case, name) for name in OF_CASE}
    settings |= {"start": Verbatim(case.labels[0]), "month_length": Verbatim(case.month_length)}
    texts = {
        "case.csv": csv_text(("setting", "value"), settings.items()),
        "plants.csv": _plants(case.cascade),
    }
    for name in "inflows", "demand", "other_supply":
        if (table := getattr(case, name)) is not None:
            texts[f"{name}.csv"] = _monthly(table)
    if case.areas:
        texts["areas.csv"] = csv_text(("area", "deficit_price"), case.areas.items())
    for name, header, records in (
        ("thermal", "plant area output_max price output_min first last", case.thermals),
        ("links", "source target limit first last", case.links),
    ):
        if records:
            rows = ((*astuple(r)[:-2], _month(r.first), _month(r.last)) for r in records)
            texts[f"{name}.csv"] = csv_text(header.split(), rows)
    written = write_files(folder, texts)
    for path in old:  # they would be read as part of the new case
        if not any(map(path.samefile, written)):
            path.unlink()


def _month(text: str | None) -> Verbatim | None:
    return None if text is None else Verbatim(months.label(months.parse(text)))


def _monthly(table: Monthly) -> str:
    labels = [Verbatim(months.label(month)) for month in table.span]
    columns = (series.tolist() for series in table.values())
    return csv_text(("month", *table), zip(labels, *columns, strict=True))


def _plants(cascade: Cascade) -> str:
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
    return csv_text(list(columns), zip(*columns.values(), strict=True))
