"""LU factors of a square matrix with a fixed pattern."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .arrays import Floats, Ints, compressed, total
from .libraries import lapack, sp

#: Up to this order LAPACK is quicker than SuperLU.
DENSE_LU_ORDER = 100

#: Up to this order SuperLU works on single columns: its blocks would make it take up to twice as
#: long on flowsheets. They pay only where the factors fill in heavily.
LIGHT_ORDER = 5000
BY_COLUMNS = {"panel_size": 1, "relax": 1}


class SquareSystem:
    """Partial pivoting, after each row has been scaled to a largest entry of 1."""

    def __init__(self, rows: Ints, columns: Ints, order: int) -> None:
        self._rows, self._columns, self._order = rows, columns, order
        if order > DENSE_LU_ORDER:
            self._source = columns.argsort(kind="stable")
            starts = columns[self._source].searchsorted(np.arange(order + 1))
            entries = np.zeros(len(rows)), rows[self._source], starts
            self._matrix = compressed(sp.csc_matrix, *entries, order)
        self._factors: Any = None

    def factor(self, values: Floats) -> bool:
        """False if a pivot is 0, or an entry is not finite."""
        sizes = np.zeros(self._order)
        np.maximum.at(sizes, self._rows, abs(values))
        if not (math.isfinite(total(values)) and sizes.all()):
            return False
        self._sizes = sizes
        values = values / sizes[self._rows]
        if self._order <= DENSE_LU_ORDER:
            matrix = np.zeros((self._order, self._order), order="F")
            matrix[self._rows, self._columns] = values
            *self._factors, failed = lapack.dgetrf(matrix, True)
            return not failed
        from scipy.sparse.linalg import splu

        self._matrix.data[:] = values[self._source]
        try:
            self._factors = splu(self._matrix, **(BY_COLUMNS if self._order <= LIGHT_ORDER else {}))
        except RuntimeError:
            return False
        return True

    def solve(self, rhs: Floats) -> Floats:
        if self._order <= DENSE_LU_ORDER:
            return lapack.dgetrs(*self._factors, rhs / self._sizes)[0]
        return self._factors.solve(rhs / self._sizes)

    def solve_transposed(self, rhs: Floats) -> Floats:
        if self._order <= DENSE_LU_ORDER:
            return lapack.dgetrs(*self._factors, rhs, 1)[0] / self._sizes
        return self._factors.solve(rhs, "T") / self._sizes
