"""The ten lines of text that open an `.nl` file."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import ProblemTooLargeError, UnsupportedModelError
from ..numerics.arrays import Bools
from .source import MalformedError, TextSource, shown

#: The most variables, rows, objectives or defined variables.
MOST_COMPONENTS = 20_000_000
#: The most digits in a count: those of a 64-bit integer.
_DIGITS = 19
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}


class Header(NamedTuple):
    """What the rest of the file must agree with.

    Attributes:
        byte_order: As `struct` writes it; None for a text file.
        options: AMPL's own, which the `.sol` file gives back. With them may go a `tolerance`.
        nonzeros: How many terms the J segments hold, and how many the G segments.
        discrete_spans: The ranges of columns that are integer.
    """

    byte_order: str | None
    options: list[int]
    tolerance: float | None
    variables: int
    rows: int
    objectives: int
    nonlinear_rows: int
    defined: int
    nonzeros: tuple[int, int]
    discrete_spans: list[tuple[int, int]]

    @property
    def discrete(self) -> Bools:
        discrete = np.zeros(self.variables, bool)
        for start, stop in self.discrete_spans:
            discrete[start:stop] = True
        return discrete


def read_header(source: TextSource) -> Header:
    """Nothing is allocated here, and each size is checked against the length of the file."""
    binary, options, tolerance = _first_line(source.line())
    counts = partial(_counts, source)
    n, m, objectives, _, _, logical = counts(3, 6)
    for count, what in (n, "variables"), (m, "rows"), (objectives, "objectives"):
        _check_size(source, count, what, MOST_COMPONENTS)
    if logical:
        raise UnsupportedModelError("It has logical constraints, which are not supported.")
    nonlinear_rows, *_ = counts(2, 4)
    if nonlinear_rows > m:
        raise MalformedError(f"the header announces {nonlinear_rows:,} nonlinear rows of {m:,}")
    counts(2, 2)  # network rows are ordinary rows here
    in_rows, in_objectives, in_both = counts(2, 3)
    _, _, arithmetic = counts(2, 3)
    if binary and arithmetic not in _BYTE_ORDERS:
        raise MalformedError(f"arithmetic of kind {arithmetic} is not IEEE 754")
    # Columns come in four blocks, and each ends with its integers: nonlinear in both rows and
    # objectives, in rows only, in objectives only, and linear.
    binaries, integers, *nonlinear = counts(2, 5)
    ends = [0, in_both, in_rows, max(in_rows, in_objectives), n]
    discrete = *nonlinear, binaries + integers
    spans = [(end - count, end) for end, count in zip(ends[1:], discrete, strict=True)]
    if any(start < floor for (start, _), floor in zip(spans, ends, strict=False)):
        raise MalformedError(f"the nonlinear and integer variables do not fit into {n:,} columns")
    in_jacobian, in_gradients = counts(2, 2)
    _check_size(source, in_jacobian + in_gradients, "nonzeros", np.inf)
    counts(2, 2)  # the lengths of the longest names
    defined = sum(counts(5, 5))
    _check_size(source, defined, "defined variables", MOST_COMPONENTS)
    return Header(
        _BYTE_ORDERS[arithmetic] if binary else None,
        options,
        tolerance,
        n,
        m,
        objectives,
        nonlinear_rows,
        defined,
        (in_jacobian, in_gradients),
        spans,
    )


def _counts(source: TextSource, least: int, most: int) -> list[int]:
    """The first `most` numbers of the next line. Those after the first `least` are 0 if absent."""
    words = (line := source.line()).split()
    if len(words) < least or not all(word.isdigit() and len(word) <= _DIGITS for word in words):
        raise MalformedError(f"expected {least} or more whole numbers, and found {shown(line)}")
    return [*map(int, words), *[0] * most][:most]


def _check_size(source: TextSource, count: int, what: str, limit: float) -> None:
    if count > len(source.data):
        raise MalformedError(
            f"the header announces {count:,} {what}, more than the file's "
            f"{len(source.data):,} bytes can hold: it is truncated or damaged"
        )
    if count > limit:
        raise ProblemTooLargeError(f"It has {count:,} {what}, and the limit is {limit:,}.")


def _first_line(line: bytes) -> tuple[bool, list[int], float | None]:
    try:
        count, *words = line[1:].split() or [b"0"]
        options = [int(word) for word in words[: int(count)]]
        # A second option of 3 announces one more number.
        tolerance = float(words[len(options)]) if options[1:2] == [3] else None
        if line[:1] in (b"g", b"b"):
            return line[:1] == b"b", options, tolerance
    except (ValueError, IndexError):
        pass
    raise MalformedError("this is not an .nl file, which opens with a line such as 'g3 1 1 0'")
