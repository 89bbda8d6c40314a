"""The iteration table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TextIO

from ..output.text import write_line

#: The header is repeated so that a terminal always shows one.
ROWS_PER_HEADER = 25


class Log:
    """Writes to some streams, and keeps what it wrote. With no stream it formats no table."""

    def __init__(self, streams: Sequence[TextIO], columns: Mapping[str, str]) -> None:
        self.streams = streams
        self.formats = {"iter": "d", "objective": " .8e", "violation": ".1e", **columns}
        self.widths = {
            name: max(len(name), len(format("" if "s" in spec else 1, spec)))
            for name, spec in self.formats.items()
        }
        self.lines: list[str] = []
        self._rows = 0

    def write(self, line: str) -> None:
        self.lines.append(line)
        for stream in self.streams:
            write_line(stream, line)

    def row(self, values: Mapping[str, float | str]) -> None:
        if self._rows % ROWS_PER_HEADER == 0:
            self.write("  ".join(name.rjust(width) for name, width in self.widths.items()))
        self._rows += 1
        cells = (
            (format(values[name], spec) if name in values else "-").rjust(self.widths[name])
            for name, spec in self.formats.items()
        )
        self.write("  ".join(cells))


#: Makes the log of a solve, from its streams and the solver's columns.
OpenLog = Callable[[Sequence[TextIO], Mapping[str, str]], Log]
