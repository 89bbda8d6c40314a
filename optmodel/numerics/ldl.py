"""Two LDL' factorisations of a symmetric matrix with a fixed pattern, behind one interface."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from .arrays import Floats, Ints
from .fill import check_fill

#: Up to this order LAPACK is quicker than the mere call of a sparse code.
ALWAYS_DENSE = 150
#: LAPACK does about this many operations in the time that qdldl does one.
DENSE_ADVANTAGE = 8
#: The largest order of a dense matrix: two copies take 2.3 GB.
MAX_DENSE = 12_000


class Factorisation(Protocol):
    #: The cost of one factorisation, in qdldl's multiplications. It may be 0 before the first.
    operations: float

    def factor(self, values: Floats, count: bool = True) -> int:
        """Factor the matrix with this upper triangle. The number of negative pivots, or -1 if
        one is zero or undefined. Without `count`, 0 may stand for any number."""

    def solve(self, rhs: Floats) -> Floats: ...

    def product(self, vector: Floats) -> Floats:
        """The matrix last factored, times a vector."""


class DenseLDL:
    """Bunch-Kaufman pivoting, by LAPACK."""

    def __init__(self, rows: Ints, columns: Ints, order: int) -> None:
        self._places = rows * order + columns  # the lower triangle, in Fortran order
        self._flat = np.zeros(order * order)
        self._matrix = self._flat.reshape(order, order).T
        self.operations = order**3 / 3 / DENSE_ADVANTAGE
        self._work = max(int(lapack.dsytrf_lwork(order)[0]), 1)

    def factor(self, values: Floats, count: bool = True) -> int:
        self._flat[self._places] = values
        self._factors, self._pivots, failed = lapack.dsytrf(self._matrix, 1, self._work)
        diagonal, single = self._factors.diagonal(), self._pivots > 0
        if failed or not math.isfinite(diagonal.sum()):
            return -1
        # Each 2 x 2 pivot has one eigenvalue of each sign.
        pairs = (len(single) - np.count_nonzero(single)) // 2
        return int(pairs + np.count_nonzero(single & (diagonal < 0)))

    def solve(self, rhs: Floats) -> Floats:
        return lapack.dsytrs(self._factors, self._pivots, rhs, 1)[0]

    def product(self, vector: Floats) -> Floats:
        return blas.dsymv(1.0, self._matrix, vector, lower=1)


class SparseLDL:
    """qdldl: a fixed fill-reducing order and no pivoting, which suits a quasidefinite matrix."""

    def __init__(self, rows: Ints, columns: Ints, order: int) -> None:
        starts = columns.searchsorted(np.arange(order + 1))
        self._upper = sp.csc_matrix((np.zeros(len(rows)), rows, starts), (order, order))
        self._lower = self._upper.T  # shares the values
        self._diagonal = starts[1:] - 1
        self._solver: qdldl.Solver | None = None
        self.operations = 0.0

    def factor(self, values: Floats, count: bool = True) -> int:
        self._upper.data[:] = values
        self._middle = values[self._diagonal]
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)  # silent on a zero pivot
        except RuntimeError:
            return -1
        if not count:
            return 0
        lower, pivots, _ = self._solver.factors()  # copies L, a sixth of the whole cost
        if not self.operations:
            self.operations = float(np.square(np.diff(lower.indptr), dtype=float).sum()) + 1
        negative = np.count_nonzero(pivots < 0)
        return int(negative) if negative + np.count_nonzero(pivots > 0) == len(pivots) else -1

    def solve(self, rhs: Floats) -> Floats:
        assert self._solver is not None
        return self._solver.solve(rhs)

    def product(self, vector: Floats) -> Floats:
        return self._upper @ vector + self._lower @ vector - self._middle * vector


def dense_is_quicker(order: int, sparse_operations: float) -> bool:
    return order <= MAX_DENSE and order**3 / 3 < DENSE_ADVANTAGE * sparse_operations


def choose(rows: Ints, columns: Ints, order: int) -> Factorisation:
    """The factorisation for an upper triangle sorted by column, with all of its diagonal."""
    least_operations = len(rows) ** 2 / order  # if nothing fills in
    if order <= ALWAYS_DENSE or dense_is_quicker(order, least_operations):
        return DenseLDL(rows, columns, order)
    check_fill(rows, columns, order)
    return SparseLDL(rows, columns, order)
