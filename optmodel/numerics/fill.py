"""What a sparse factorisation will cost, before it allocates anything.

qdldl orders, allocates and factors in one call, so its cost has to be known beforehand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import ProblemTooLargeError
from . import accelerator
from .arrays import Ints
from .libraries import sp

#: The most entries in a sparse factor. Each takes 16 bytes, and as much again while it is read.
MAX_FILL = 150_000_000
#: Below this many multiplications, qdldl is as quick as a supernodal code. Measured on matrices of
#: order 5,500 to 80,000, with the count of the inertia: it is 9 times quicker at 2e6, and takes
#: half as long again at 2e8.
SUPERNODAL_OPERATIONS = 1e8
#: An envelope mostly takes several times the multiplications of a good order: 8 on a square grid.
ENVELOPE_EXCESS = 4
#: A row is dense if it has this many times the root of the order in entries, as in AMD.
DENSE_ROW = 10


class Triangle(NamedTuple):
    """A lower triangle by columns, and where its entries stand in the upper one."""

    starts: Ints
    rows: Ints
    source: Ints

    @classmethod
    def of(cls, rows: Ints, columns: Ints, order: int) -> Triangle:
        source = rows.argsort(kind="stable")
        starts = rows[source].searchsorted(np.arange(order + 1))
        return cls(starts.astype(np.int64), columns[source].astype(np.int64), source)


class Analysis(NamedTuple):
    """The multiplications that a pattern's factor takes, and rslab's order if it gave one."""

    triangle: Triangle
    symbolic: accelerator.Symbolic | None
    operations: float


def check_fill(rows: Ints, columns: Ints, order: int) -> Analysis | None:
    """The analysis of an upper triangle, if its factor is costly.

    Raises `ProblemTooLargeError` if the factor would pass `MAX_FILL`.
    """
    if order**3 / 3 <= SUPERNODAL_OPERATIONS:
        return None
    entries, operations = _envelope(rows, columns, order)
    if entries <= MAX_FILL and operations <= ENVELOPE_EXCESS * SUPERNODAL_OPERATIONS:
        return None
    triangle = Triangle.of(rows, columns, order)
    pattern = sp.csc_matrix((np.ones(len(rows)), triangle.rows, triangle.starts), (order, order))
    symbolic = accelerator.analyse(pattern)
    entries, operations = _counted(triangle) if symbolic is None else symbolic[1:]
    if entries > MAX_FILL:
        raise ProblemTooLargeError(
            f"The Newton matrix (order {order}) is too interconnected: its factor would hold "
            f"{entries:.2g} entries, and the limit is {MAX_FILL:.2g}. "
            "Coarsen the model, or split it."
        )
    as_one_dense_block = entries**1.5
    costly = min(operations, as_one_dense_block) > SUPERNODAL_OPERATIONS
    return Analysis(triangle, symbolic, operations) if costly else None


def _counted(triangle: Triangle) -> tuple[float, float]:
    """The entries and multiplications in minimum degree order, from feral's column counts."""
    import feral

    starts, rows, _ = triangle
    pattern = feral.CscMatrix(len(starts) - 1, starts, rows, np.ones(len(rows)))
    counts = np.asarray(feral.analyze(pattern, ordering="amd").col_counts, float)
    return float(counts.sum()), float(counts @ counts)


def _envelope(rows: Ints, columns: Ints, order: int) -> tuple[float, float]:
    """The entries and multiplications in reverse Cuthill-McKee order, with dense rows last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = sp.csr_matrix((np.ones(len(rows), bool), (rows, columns)), (order, order))
    graph = graph + graph.T
    dense = np.diff(graph.indptr) > DENSE_ROW * np.sqrt(order)
    if dense.all():
        return order**2 / 2, order**3 / 3
    if dense.any():
        graph = graph[~dense][:, ~dense]
    place = np.empty(graph.shape[0], np.intp)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(len(place))
    widths = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    widths = widths + float(dense.sum())
    return float(widths.sum()), float(widths @ widths)
