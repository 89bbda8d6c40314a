"""What the pattern of a system of equations says, whatever its values."""

from __future__ import annotations

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from .arrays import Ints
from .libraries import sp


class Part(NamedTuple):
    """Some rows and columns."""

    rows: Ints
    columns: Ints


def _matching(pattern: sp.csr_matrix) -> Ints:
    """For each row, its column in a largest matching, or -1."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    return maximum_bipartite_matching(pattern, "column").astype(np.intp)


def triangular_stages(pattern: sp.csr_matrix) -> list[list[Part]] | None:
    """The block-triangular form of a square pattern, or None if it is singular (Duff 1977).

    Each stage holds the blocks whose rows need only their own columns and those of earlier stages.
    """
    from scipy.sparse.csgraph import connected_components

    column_of = _matching(pattern)
    if (column_of < 0).any():
        return None
    needs = pattern[:, column_of].tocoo()  # row i needs the column that row j solves for
    count, block = connected_components(needs, connection="strong")
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
    for user, source in set(zip(block[needs.row].tolist(), block[needs.col].tolist(), strict=True)):
        if user != source:
            order.add(user, source)
    order.prepare()
    rows = np.split(block.argsort(kind="stable"), np.bincount(block).cumsum()[:-1])
    stages = []
    while ready := order.get_ready():
        stages.append([Part(rows[k], np.sort(column_of[rows[k]])) for k in sorted(ready)])
        order.done(*ready)
    return stages


def singular_parts(pattern: sp.csr_matrix) -> tuple[Part, Part]:
    """The over-determined part and the under-determined one (Dulmage and Mendelsohn 1958).

    The first has more rows than columns, and the second fewer. Both are empty if there is a
    perfect matching.
    """
    column_of = _matching(pattern)
    if pattern.shape[0] == pattern.shape[1] and (column_of >= 0).all():
        return (Part(column_of[:0], column_of[:0]),) * 2
    row_of = np.full(pattern.shape[1], -1)
    row_of[column_of[column_of >= 0]] = (column_of >= 0).nonzero()[0]
    columns, rows = _surplus(pattern.T.tocsr(), row_of, column_of)
    return Part(*_surplus(pattern, column_of, row_of)), Part(rows, columns)


def _surplus(pattern: sp.csr_matrix, column_of: Ints, row_of: Ints) -> tuple[Ints, Ints]:
    """The rows and columns on alternating paths from the rows that have no match."""
    from scipy.sparse.csgraph import breadth_first_order

    count, entries = pattern.shape[0], pattern.tocoo()
    spare = (column_of < 0).nonzero()[0]
    matched = row_of[entries.col] >= 0
    tails = np.concatenate((entries.row[matched], np.full(len(spare), count)))
    heads = np.concatenate((row_of[entries.col[matched]], spare))
    paths = sp.csr_matrix((np.ones(len(tails)), (tails, heads)), (count + 1, count + 1))
    rows = np.sort(breadth_first_order(paths, count, return_predecessors=False)[1:])
    return rows.astype(np.intp), np.sort(column_of[rows][column_of[rows] >= 0])
