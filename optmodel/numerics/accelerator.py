"""The one way in to rslab, a supernodal LDL' that makes heavy factors two to three times quicker.

The library is young, so no answer rests on it. If it is missing or raises anything, this module
warns once and returns None, and feral does the work.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..errors import OptmodelWarning
from .arrays import Floats
from .libraries import sp

T = TypeVar("T")
#: Why rslab is no longer called in this process. Empty while it works.
_failures: list[str] = []


class Symbolic(NamedTuple):
    """rslab's order of elimination, and the entries and multiplications of its factor."""

    handle: Any
    entries: float
    operations: float


class Numeric(NamedTuple):
    """rslab's factors, and their numbers of negative and of zero pivots."""

    handle: Any
    negative: int
    zero: int


def analyse(lower: sp.csc_matrix) -> Symbolic | None:
    """Order the pattern of a lower triangle by approximate minimum degree."""

    def call(rslab: Any) -> Symbolic:
        # With `force_accept`, a zero pivot is counted, and raises nothing.
        handle = rslab.analyze(lower, path="ldlt", ordering="amd", force_accept=True)
        width, height = np.array(handle.front_dims, float).T
        operations = float((height**3 - (height - width) ** 3).sum() / 3)
        return Symbolic(handle, float(handle.factor_nnz), operations)

    return _attempt(call)


def factor(symbolic: Symbolic, values: Floats) -> Numeric | None:
    def call(rslab: Any) -> Numeric:
        handle = symbolic.handle.factor(values)
        _, negative, zero = handle.inertia
        return Numeric(handle, int(negative), int(zero))

    return _attempt(call)


def solve(numeric: Numeric, rhs: Floats) -> Floats | None:
    return _attempt(lambda rslab: np.asarray(numeric.handle.solve(rhs), float).reshape(len(rhs)))


def _attempt(call: Callable[[Any], T]) -> T | None:
    if _failures:
        return None
    try:
        import rslab

        rslab.set_threads(1)  # it holds for the whole process, and the rounding depends on it
        return call(rslab)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no `Exception`
        _failures.append(f"{type(error).__name__}: {error}")
    warnings.warn(
        f"The library rslab failed ({_failures[0]}), so feral factors the large matrices. The "
        "answers are as good, and may take up to three times as long.",
        OptmodelWarning,
        stacklevel=2,
    )
    return None
