"""Write files so that a failure loses nothing, and a name stays text."""

from __future__ import annotations

import json
import os
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

#: Text that a spreadsheet would turn into a formula or a number is written behind an apostrophe.
NEEDS_GUARD = re.compile(r"'*(?:[\s=+\-@\uff1d\uff0b\uff0d\uff20].*|\d[\d\s.,:/%eE+-]*)", re.S)


class Verbatim(str):
    """A cell of our own, such as a month, which needs no guard."""


def _cell(value: object) -> str:
    if value is None or value != value:  # NaN is a number that is not known
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, str):
        return repr(float(value) + 0.0).removesuffix(".0")  # type: ignore[arg-type]
    if not isinstance(value, Verbatim) and NEEDS_GUARD.fullmatch(value):
        value = "'" + value
    # Any separator is quoted, since a spreadsheet may split at another than the comma.
    return '"{}"'.format(value.replace('"', '""')) if re.search(r'[,;|"\t\r\n]', value) else value


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = "".join(",".join(map(_cell, row)) + "\n" for row in (header, *rows))
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to see UTF-8


def json_text(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def write_files(folder: Path, texts: Mapping[str, str | bytes]) -> list[Path]:
    """Write every file aside, and only then move each into its place."""
    folder.mkdir(parents=True, exist_ok=True)
    aside = {folder / name: folder / f".{name}.{uuid.uuid4().hex}.tmp" for name in texts}
    try:
        for path, temporary in aside.items():
            content = texts[path.name]
            with temporary.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in aside.items():
            os.replace(temporary, path)
    finally:
        for temporary in aside.values():
            temporary.unlink(missing_ok=True)
    return list(aside)
