"""Read the user's own openings from a table."""

from __future__ import annotations

import os
from collections import defaultdict
from pathlib import Path

from ..case import months
from ..case.definition import Case
from ..case.names import fold
from ..case.sources import csv_content, read_bytes
from ..case.tables import Table
from .autoregression import Opening


def read_openings(file: str | os.PathLike[str], case: Case) -> dict[str, list[Opening]]:
    """A CSV table with a row for each opening: `month`, perhaps `probability`, and each plant."""
    path = Path(file)
    table = Table(path.name, csv_content(path.name, read_bytes(path)), ["month"])
    table.require(case.cascade, "Plant '{}' has no column.")
    table.allow(["month", "probability", "opening", *case.cascade])
    table.learn_numbers(["probability", *map(fold, case.cascade)])
    dated = [(row, row["month"]) for row in table.rows if not months.of_year(row["month"])]
    dates = table.months(dated, case.horizon[0] // 12, series=False)
    labels = {row.line: months.label(month) for (row, _), month in zip(dated, dates, strict=True)}
    openings = defaultdict(list)
    for row in table.rows:
        inflows = {}
        for name in case.cascade:
            with table.blaming(row, f"Plant '{name}'"):
                inflows[name] = table.number(row[fold(name)])
        with table.blaming(row, "probability"):
            probability = table.number(row["probability"]) if row["probability"] else None
        key = labels.get(row.line) or str(months.of_year(row["month"]))
        openings[key].append(Opening(inflows, probability))
    return dict(openings)
