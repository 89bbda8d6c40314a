"""Print users' names in any encoding. Windows writes to a pipe or a file in its code page."""

from __future__ import annotations

import io
import sys
from contextlib import suppress
from typing import TextIO


def write_line(stream: TextIO, line: str) -> None:
    """Write and flush. A stream that is closed, full or no longer read must not cost an answer."""
    with suppress(OSError, ValueError):
        try:
            stream.write(line + "\n")
        except UnicodeEncodeError:
            encoding = getattr(stream, "encoding", None) or "ascii"
            stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def escape_unprintable() -> None:
    """For a program of ours: let standard output escape what it cannot encode, as stderr does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
