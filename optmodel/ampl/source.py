"""The bytes of an `.nl` file as words and numbers, whether it is text or binary.

Both forms hold the same items in the same order. In text each record is a line; in binary a key
is one byte, an integer four and a real eight, with nothing between them.
"""

from __future__ import annotations

import codecs
import gzip
import io
import math
import struct
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import ModelError, ProblemTooLargeError

#: The most bytes in a file, after decompression.
LARGEST_FILE = 500_000_000
#: The most bytes in a line, with its comment.
LONGEST_LINE = 100_000
#: The most distinct lines whose meaning is remembered. It bounds the memory.
MOST_REMEMBERED_LINES = 1 << 20

#: An item of an expression: "o" and an operator's code, "v" and an index, or "n" and a number.
#: A call of an imported function is an "o" whose code is the function's index and operand count.
Token = tuple[str, Any]
#: What follows each kind of bound.
BOUND_FIELDS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}


class MalformedError(Exception):
    """The cause of a fault at the place where reading stands."""


def contents(path: Path) -> bytes:
    """A file's bytes, unzipped, and as plain text if an editor has saved them otherwise."""
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
        size = _unzipped_size(path) if zipped else path.stat().st_size
        if size > LARGEST_FILE:
            raise ProblemTooLargeError(f"'{path}' holds over {LARGEST_FILE:,} bytes, the limit.")
        with gzip.open(path) if zipped else path.open("rb") as file:
            data = file.read(size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ModelError(f"'{path}' is a damaged or truncated gzip file: {error}.") from None
    except OSError as error:
        raise ModelError(f"Cannot read '{path}': {error.strerror}.") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    return data.replace(b"\r", b"\n") if b"\n" not in data else data


def _unzipped_size(path: Path) -> int:
    """Counted, and only up to the limit: the size that a gzip file states may be untrue."""
    size = 0
    with gzip.open(path) as file:
        while size <= LARGEST_FILE and (block := file.read(1 << 20)):
            size += len(block)
    return size


def shown(text: bytes) -> str:
    return repr(text.strip()[:40].decode("utf-8", "replace"))


class Source(ABC):
    """Reads on from where the stream stands. In `fields`, "i" is an integer, "d" a real and "w" a
    word. Every method raises `StopIteration` at the end of the file.

    Attributes:
        tokens: The items of expressions.
    """

    tokens: Iterator[Token]

    def __init__(self, data: bytes, stream: io.BytesIO) -> None:
        self.data = data
        self.stream = stream

    @abstractmethod
    def place(self) -> str:
        """Where reading stands, for a message."""

    @abstractmethod
    def key(self) -> str:
        """The character that opens a record. The rest is for `fields`."""

    @abstractmethod
    def fields(self, kinds: str) -> list[Any]:
        """The rest of the record."""

    @abstractmethod
    def record(self, kinds: str) -> list[Any]:
        """A record that has no key."""

    def pairs(self, count: int, size: int, kinds: str = "id") -> tuple[list[int], list[float]]:
        """Records of an index under `size` and a finite value."""
        indices, values = [], []
        for _ in range(count):
            index, value = self.record(kinds)
            if not 0 <= index < size:
                raise MalformedError(f"the index {index} is not from 0 to {size - 1}")
            if not math.isfinite(value):
                raise MalformedError(f"the value {value} is not finite")
            indices.append(index)
            values.append(value)
        return indices, values


def _word(text: bytes) -> str:
    return text.decode("utf-8", "replace")


def _real(text: bytes) -> float:
    """C's `strtod` and AMPL also take Fortran's exponent letter."""
    return float(text.replace(b"D", b"e").replace(b"d", b"e"))


def _integer(text: bytes) -> int:
    if abs(value := int(text)) >= 2**63:
        raise ValueError
    return value


_PARSERS = {"i": _integer, "d": _real, "w": _word}
_CALLED = {"i": "an integer", "d": "a number", "w": "a name"}


def _parse(text: bytes, kinds: str) -> list[Any]:
    words = text.split()
    try:
        return [_PARSERS[kind](word) for kind, word in zip(kinds, words, strict=True)]
    except ValueError:
        wanted = ", ".join(map(_CALLED.__getitem__, kinds)) or "nothing more"
        raise MalformedError(f"expected {wanted}, and found {shown(text)}") from None


def _content(line: bytes) -> bytes:
    if len(line) > LONGEST_LINE:
        raise MalformedError(f"the line is longer than {LONGEST_LINE:,} bytes")
    return line.partition(b"#")[0].strip()


class _Tokens(dict[bytes, Token | None]):
    """What each line of an expression means. Most lines recur, and then cost one look-up."""

    def __missing__(self, line: bytes) -> Token | None:
        text = _content(line)
        key = chr(text[0]) if text else ""
        if key and key not in "ovnslf":
            raise MalformedError(f"expected an operator, a variable or a number: {shown(text)}")
        if len(self) > MOST_REMEMBERED_LINES:
            self.clear()
        token = None
        if key == "f":
            token = "o", tuple(_parse(text[1:], "ii"))
        elif key:
            (value,) = _parse(text[1:], "i" if key in "ov" else "d")
            token = (key if key in "ov" else "n"), value
        self[line] = token
        return token


class TextSource(Source):
    def __init__(self, data: bytes, stream: io.BytesIO) -> None:
        super().__init__(data, stream)
        self.tokens = filter(None, map(_Tokens().__getitem__, stream))
        self._lines = filter(None, map(_content, stream))
        self._rest = b""

    def place(self) -> str:
        breaks = self.data.count(b"\n", 0, max(self.stream.tell() - 1, 0))
        return f"line {breaks + 1}"

    def line(self) -> bytes:
        """The next line that is not blank, without its comment."""
        return next(self._lines)

    def key(self) -> str:
        line = self.line()
        self._rest = line[1:]
        return chr(line[0])

    def fields(self, kinds: str) -> list[Any]:
        return _parse(self._rest, kinds)

    def record(self, kinds: str) -> list[Any]:
        return _parse(self.line(), kinds)

    def pairs(self, count: int, size: int, kinds: str = "id") -> tuple[list[int], list[float]]:
        """Plain lines are read in bulk. Anything else is read again, a line at a time."""
        start = self.stream.tell()
        try:
            left, right = zip(*map(bytes.split, islice(self.stream, count)), strict=True)
            indices, values = [*map(int, left)], [*map(float, right)]
            inside = min(indices) >= 0 and max(indices) < size
            if len(indices) == count and inside and math.isfinite(sum(values)):
                return indices, values
        except ValueError:
            pass
        self.stream.seek(start)
        return super().pairs(count, size, kinds)


class BinarySource(Source):
    _TOKEN_FIELDS = {"o": "i", "v": "i", "n": "d", "s": "h", "l": "i"}  # noqa: RUF012

    def __init__(self, data: bytes, stream: io.BytesIO, byte_order: str) -> None:
        super().__init__(data, stream)
        self._layouts = {kind: struct.Struct(byte_order + kind) for kind in "hid"}
        self.tokens = iter(self._token, None)

    def place(self) -> str:
        return f"byte {self.stream.tell()}"

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) or len(taken := self.stream.read(size)) < size:
            raise StopIteration
        return taken

    def _field(self, kind: str) -> Any:
        if kind == "w":
            return _word(self._take(self._field("i")))
        layout = self._layouts[kind]
        return layout.unpack(self._take(layout.size))[0]

    def _token(self) -> Token:
        key = self.key()
        if key == "f":
            return "o", tuple(self.fields("ii"))
        if key not in self._TOKEN_FIELDS:
            raise MalformedError(f"expected an operator, a variable or a number: {key!r}")
        value = self._field(self._TOKEN_FIELDS[key])
        return (key, value) if key in "ov" else ("n", float(value))

    def key(self) -> str:
        return chr(self._take(1)[0])

    def fields(self, kinds: str) -> list[Any]:
        return [self._field(kind) for kind in kinds]

    record = fields
