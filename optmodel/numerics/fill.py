"""Refuse a factorisation that would exhaust memory, before it allocates anything.

qdldl orders, allocates and factors in one call, so its fill has to be estimated beforehand.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..errors import ProblemTooLargeError
from .arrays import Ints

#: The most entries in a sparse factor. Each takes 16 bytes, and as much again while it is read.
MAX_FILL = 150_000_000
#: The estimate gives up when the graph that is left has grown this many times, and past this
#: many edges. A grid's stays well below that.
MAX_GROWTH, FEW_EDGES = 8, 5_000_000


def check_fill(rows: Ints, columns: Ints, order: int) -> None:
    """Raise `ProblemTooLargeError` unless some order of elimination keeps within `MAX_FILL`.

    The envelope of a banded order bounds the fill. While that is too large, vertices of low
    degree are eliminated in rounds, as in multiple minimum degree (Liu, 1985).
    """
    if order * (order - 1) / 2 <= MAX_FILL:
        return
    graph = sp.csr_matrix((np.ones(len(rows), bool), (rows, columns)), (order, order))
    graph = graph + graph.T
    most_edges = max(FEW_EDGES, MAX_GROWTH * graph.nnz)
    fill, priority = 0, np.random.default_rng(0)
    while fill + (bound := _envelope(graph)) > MAX_FILL:
        for _ in range(4):
            degree = np.diff(graph.indptr)
            rank = degree + priority.random(len(degree))
            lowest = np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1])
            chosen = (rank == lowest) & (degree <= 2 * np.quantile(degree, 0.25))
            fill += int(degree[chosen].sum())
            growth = np.square(degree[chosen], dtype=float).sum()
            if fill > MAX_FILL or graph.nnz + growth > most_edges:
                raise ProblemTooLargeError(
                    f"The Newton matrix (order {order}) is too interconnected: its factor "
                    f"would hold up to {fill + bound:.2g} entries, and the limit is "
                    f"{MAX_FILL:.2g}. Coarsen the model, or split it."
                )
            rest = graph[~chosen]
            links = rest[:, chosen]
            graph = rest[:, ~chosen] + links @ links.T
            if not graph.shape[0]:
                return


def _envelope(graph: sp.csr_matrix) -> int:
    """The entries inside the envelope in reverse Cuthill-McKee order, with dense rows last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = graph.shape[0]
    dense = np.diff(graph.indptr) > 10 * np.sqrt(order)
    if dense.all():
        return order * order // 2
    if dense.any():
        graph = graph[~dense][:, ~dense]
    place = np.empty(graph.shape[0], np.intp)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(len(place))
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    return int((place - first).sum() + dense.sum() * order)
