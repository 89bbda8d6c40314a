"""Array types, and the index arithmetic that sparse set-up code shares."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .libraries import blas, sp

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
LARGEST_INT32 = 2**31 - 1
#: The relative error of a value that took a few operations, such as 0.1 * 30.
FEW_ROUNDINGS = 4 * EPSILON
#: Below this many entries `numpy.bincount` beats SciPy's product, whose call overhead is larger.
SMALL_PRODUCT_ENTRIES = 2000
#: From this length on, the rounding of OpenBLAS's `dasum` depends on the array's address.
LONGEST_DASUM = 256


class Pattern(NamedTuple):
    """The positions of a sparse matrix's entries."""

    rows: Ints
    columns: Ints


def largest(values: Floats) -> float:
    """The max norm: 0 for an empty array, NaN if any entry is NaN."""
    if not len(values):
        return 0.0
    # BLAS has a fifth of NumPy's overhead. Its search may pass over a NaN, but its sum cannot.
    return math.nan if math.isnan(blas.dasum(values)) else abs(values.item(blas.idamax(values)))


def same(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """As `numpy.array_equal` for two vectors, in a third of the time."""
    return one is other or (len(one) == len(other) and not np.count_nonzero(one != other))


def length_of(values: Floats) -> float:
    """The 2-norm, without the overhead of `numpy.linalg.norm`."""
    return math.sqrt(values.dot(values))


def total(values: Floats) -> float:
    """The 1-norm. It is finite only if every entry is."""
    return blas.dasum(values) if 0 < len(values) < LONGEST_DASUM else float(abs(values).sum())


def scatter(index: Ints, values: NDArray[Any], size: int) -> Floats:
    """The vector of length `size` whose entry k sums the `values` with `index` k."""
    if not len(index):
        return np.zeros(size)
    return np.bincount(index, values, size)  # type: ignore[return-value]


def sum_of_others(group: Ints, values: Floats, size: int, infinity: float) -> Floats:
    """For each value, the sum of the others in its group; `infinity` if one is not finite."""
    unbounded = ~np.isfinite(values)
    finite = np.where(unbounded, 0.0, values)
    more = scatter(group, unbounded, size)[group] > unbounded
    return np.where(more, infinity, scatter(group, finite, size)[group] - finite)


def starts_of(counts: Ints) -> Ints:
    """Where each of some consecutive runs starts, followed by their total length."""
    starts = np.zeros(len(counts) + 1, np.intp)
    np.add.accumulate(counts, out=starts[1:])
    return starts


def spread(start: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Write out the ranges `start[i] : start[i] + count[i]`: each element's i, and its value."""
    owner = np.arange(len(count)).repeat(count)
    return owner, np.arange(len(owner)) + (start - np.add.accumulate(count) + count)[owner]


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and the position of each key among them."""
    order = keys.argsort(kind="stable")  # the keys arrive in long sorted runs
    ranked = keys[order]
    rises = ranked[1:] != ranked[:-1]
    position = np.zeros(len(keys), np.intp)
    position[order[1:]] = np.add.accumulate(rises, dtype=np.intp)
    return np.concatenate((ranked[:1], ranked[1:][rises])), position


def parts_like(parts: Sequence[Sized], joined: Ints) -> list[Ints]:
    """Cut an array into pieces as long as these. `numpy.split` takes several times as long."""
    cuts = [0, *accumulate(map(len, parts))]
    return [joined[start:stop] for start, stop in pairwise(cuts)]


def renumber(kept: Ints, size: int) -> Ints:
    """For each of `size` old indices, its position in `kept`, or -1."""
    new = np.full(size, -1, np.intp)
    new[kept] = np.arange(len(kept))
    return new


def compressed(kind: Any, values: Floats, index: Ints, starts: Ints, length: int) -> Any:
    """A `csr_matrix` or a `csc_matrix` whose lines have this length.

    Given wide indices, SciPy scans them to see whether narrow ones would do, and then copies them.
    """
    lines = len(starts) - 1
    shape = (lines, length) if kind is sp.csr_matrix else (length, lines)
    if max(len(values), length) <= LARGEST_INT32:
        index, starts = index.astype(np.int32), starts.astype(np.int32)
    return kind((values, index, starts), shape)


class LinearMap:
    """A fixed sparse matrix, given by triplets that may repeat, applied to vectors."""

    __slots__ = ("columns", "height", "matrix", "one_per_row", "rows", "weights")

    def __init__(self, rows: Ints, columns: Ints, weights: Floats, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self.weights, self.height = rows, columns, weights, shape[0]
        self.matrix: sp.spmatrix | None = None
        self.one_per_row = len(rows) == self.height and same(rows, np.arange(len(rows)))
        if not self.one_per_row and len(rows) > SMALL_PRODUCT_ENTRIES:
            # Sorting and merging the triplets would cost more than most solves' products do.
            if (rows[1:] >= rows[:-1]).all():
                starts = starts_of(np.bincount(rows, minlength=self.height))
                self.matrix = sp.csr_matrix((weights, columns, starts), shape=shape)
            else:
                self.matrix = sp.coo_matrix((weights, (rows, columns)), shape=shape)

    def __call__(self, vector: Floats) -> Floats:
        if self.one_per_row:
            return self.weights * vector[self.columns]
        if self.matrix is not None:
            return self.matrix @ vector
        if not len(self.rows):
            return np.zeros(self.height)
        return np.bincount(self.rows, self.weights * vector[self.columns], self.height)  # type: ignore[return-value]

    def absolute(self, vector: Floats) -> Floats:
        """The product with every entry of the matrix replaced by its size."""
        return scatter(self.rows, abs(self.weights) * vector[self.columns], self.height)
