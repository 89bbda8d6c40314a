"""The matrix `A diag(d) A' + diag(q)` of a projection on the rows of a fixed A."""

from __future__ import annotations

import numpy as np

from . import ldl
from .arrays import Floats, LinearMap, distinct, parts_like, spread
from .libraries import sp

#: A column with more entries than this would fill the product, and borders it instead.
DENSE_COLUMN = 60


class GramSystem:
    """Factors the matrix for any d >= 0 and q > 0, on one pattern.

    With the sparse columns in S and the dense ones in E, what is factored is the quasidefinite
    `[[S D S' + Q, E sqrt(D)], [sqrt(D) E', -I]]` (Vanderbei 1991).
    """

    def __init__(self, matrix: sp.spmatrix) -> None:
        columns = matrix.tocsc()
        if not columns.has_sorted_indices:
            columns = columns.sorted_indices()
        self.m, n = columns.shape
        row, count = columns.indices.astype(np.intp), np.diff(columns.indptr)
        column = np.arange(n).repeat(count)
        dense = count > DENSE_COLUMN
        order = self.m + int(dense.sum())
        border, inner = dense[column].nonzero()[0], (~dense[column]).nonzero()[0]
        first, second = spread(inner, columns.indptr[column[inner] + 1] - inner)
        first = inner[first]
        keys = (
            row[second] * order + row[first],
            (self.m + dense.cumsum() - 1)[column[border]] * order + row[border],
            np.arange(order) * (order + 1),
        )
        entries, place = distinct(np.concatenate(keys))
        products, self._border, diagonal = parts_like(keys, place)
        self._diagonal, self._corner = diagonal[: self.m], diagonal[self.m :]
        self._products = LinearMap(
            products, column[first], columns.data[first] * columns.data[second], (len(entries), n)
        )
        self._border_values, self._border_columns = columns.data[border], column[border]
        self._pattern = entries % order, entries // order, order
        self._factors = ldl.choose(*self._pattern)

    def renewed(self) -> bool:
        """Forget all but the ordering, and say if it will now behave as a new one would."""
        if isinstance(self._factors, ldl.SparseLDL):
            self._factors.forget()
            return True
        return False

    def factor(self, weights: Floats, diagonal: Floats, count: bool = True) -> bool:
        """Factor with d = `weights` and q = `diagonal`. False if that broke down.

        Without the `count` of its pivots, a breakdown may show only in the solutions.
        """
        factors = self._factors
        if isinstance(factors, ldl.SparseLDL) and ldl.dense_is_quicker(
            self._pattern[2], factors.operations
        ):
            self._factors = factors = ldl.DenseLDL(*self._pattern)
        values = self._products(weights)
        values[self._diagonal] += diagonal
        values[self._border] = self._border_values * np.sqrt(weights[self._border_columns])
        values[self._corner] = -1.0
        return factors.factor(values, count or not factors.operations) >= 0

    def solve(self, rhs: Floats) -> Floats:
        if not len(self._corner):
            return self._factors.solve(rhs)
        # A tiny q may be a pivot here, and costs digits that one refinement wins back.
        rhs = np.concatenate((rhs, np.zeros(len(self._corner))))
        solution = self._factors.solve(rhs)
        solution += self._factors.solve(rhs - self._factors.product(solution))
        return solution[: self.m]
