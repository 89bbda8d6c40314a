"""Write results as a folder of files, or as one workbook."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...output.files import csv_text, json_text, write_files
from ...output.workbook import Rows, is_workbook, workbook_bytes
from ..case.cascade import Array


def write_results(
    place: Path,
    tables: Mapping[str, Rows],
    summary: tuple[str, Mapping[str, Any]],
    page: tuple[str, Callable[[], str]],
) -> list[Path]:
    """`summary` and `page` each come with the name of their file, less its ending."""
    if is_workbook(place):
        sheets = {summary[0]: (("figure", "value"), _flat(summary[1])), **tables}
        return write_files(place.parent, {place.name: workbook_bytes(sheets)})
    texts = {f"{name}.csv": csv_text(*rows) for name, rows in tables.items()}
    texts[f"{summary[0]}.json"] = json_text(summary[1])
    texts[f"{page[0]}.html"] = page[1]()
    return write_files(place, texts)


def _flat(content: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(content, Mapping | list):
        items = content.items() if isinstance(content, Mapping) else enumerate(content, 1)
        for key, value in items:
            yield from _flat(value, f"{path} / {key}" if path else str(key))
    else:
        yield path, content


def per_cent(part: Array, whole: Array) -> Array:
    """NaN where there is no whole."""
    return 100 * part / np.where(whole > 0, whole, np.nan)
