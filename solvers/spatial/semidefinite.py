"""Cuts for quadratic forms: (v'[1, x])^2 >= 0, written in the products (Sherali and Fraticelli).

For variables whose products and squares are all columns, the matrix [1, x; x, x x'] must be
semidefinite. An eigenvector of a negative eigenvalue gives a cut.
"""

from __future__ import annotations

import numpy as np

from optmodel.numerics.arrays import Floats, Ints, scatter
from optmodel.numerics.programs import Entries, Rows

from .lifting import Lifted

#: The most variables in one matrix. A cut has the square of that in entries.
LARGEST_CLIQUE = 20
#: The most entries in all the matrices.
MOST_CLIQUE_ENTRIES = 20_000
#: The most cuts from one, by its lowest eigenvalues.
CUTS_EACH = 3
#: An eigenvalue counts if it is this far below 0, beside a diagonal of at most 1.
EIGENVALUE_TOLERANCE = 1e-6


class SemidefiniteCuts:
    """The matrices of a lifted problem, grouped by their order.

    Attributes:
        linked: The columns that the cuts use.
    """

    def __init__(self, lifted: Lifted) -> None:
        by_size: dict[int, list[list[list[int]]]] = {}
        products, entries = _products(lifted), 0
        for clique in _cliques(products):
            if (entries := entries + len(clique) ** 2) > MOST_CLIQUE_ENTRIES:
                break
            # The index -1 stands for the constant 1.
            matrix = [[-1, *clique], *([a, *(products[a][b] for b in clique)] for a in clique)]
            by_size.setdefault(len(clique), []).append(matrix)
        self._matrices: list[Ints] = [np.array(group, np.intp) for group in by_size.values()]
        used = np.unique(np.concatenate([[-1], *(group.ravel() for group in self._matrices)]))
        self.linked: Ints = used[1:]

    def cuts(self, u: Floats) -> Rows:
        parts, values = [Rows.none()], np.append(u, 1.0)
        for places in self._matrices:
            matrices = values[places]
            size = np.sqrt(
                np.maximum(abs(np.diagonal(matrices, axis1=1, axis2=2)), EIGENVALUE_TOLERANCE)
            )
            levels, vectors = np.linalg.eigh(matrices / size[:, :, None] / size[:, None, :])
            which, k = (levels[:, :CUTS_EACH] < -EIGENVALUE_TOLERANCE).nonzero()
            if len(which):
                parts.append(_squared(vectors[which, :, k] / size[which], places[which], len(u)))
        return Rows.stacked(*parts)


def _squared(vectors: Floats, places: Ints, width: int) -> Rows:
    """The rows `-(v'[1, x])^2 <= 0`. A column stands in a matrix more than once."""
    weights = -(vectors[:, :, None] * vectors[:, None, :])
    keys = np.arange(len(vectors))[:, None, None] * width + places
    moving = places >= 0
    distinct, position = np.unique(keys[moving], return_inverse=True)
    values = scatter(position, weights[moving], len(distinct))
    return Rows.at_most(Entries(distinct // width, distinct % width, values), vectors[:, 0] ** 2)


def _products(lifted: Lifted) -> dict[int, dict[int, int]]:
    """For each column that has a square, the column of its product with each other such."""
    found = {a: {a: w} for w, a, _, p in lifted.curves.values() if p == 2}
    for w, a, b in lifted.products.values():
        for j in a, b:
            if lifted.model.is_binary(j):
                found.setdefault(j, {j: j})
        if a in found and b in found:
            found[a][b] = found[b][a] = w
    return found


def _cliques(products: dict[int, dict[int, int]]) -> list[list[int]]:
    """Greedy cliques that cover every product. Those of two binaries say nothing."""
    cliques: list[list[int]] = []
    covered: set[tuple[int, int]] = set()
    for a, neighbours in products.items():
        for b in neighbours:
            if a < b and (a, b) not in covered:
                clique, common = [a, b], neighbours.keys() & products[b].keys() - {a, b}
                while common and len(clique) < LARGEST_CLIQUE:
                    clique.append(min(common, key=lambda c: ((min(a, c), max(a, c)) in covered, c)))
                    common = (common & products[clique[-1]].keys()) - {clique[-1]}
                covered.update((i, j) for i in clique for j in clique)
                if len(clique) > 2 or products[a][a] != a or products[b][b] != b:
                    cliques.append(clique)
    return cliques
