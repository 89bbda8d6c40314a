"""The factors of `[[H, J'], [J, -diag(q)]]` where J has few columns and many rows.

A fit to many points gives such a matrix. Its dense columns make a sparse code with pivoting ten
times slower than it need be.
"""

from __future__ import annotations

import math

import numpy as np

from .arrays import Floats, Ints, total
from .ldl import DENSE_ADVANTAGE, DENSE_ORDER, negative_pivots
from .libraries import lapack

#: The most columns. The work grows with their square, however sparse the rows are.
MOST_COLUMNS = 30
#: For each column, this many rows keep their place. At a regular optimum, at most one binds.
KEPT_BY_COLUMN = 2


def suits(n: int, m: int) -> bool:
    return 0 < n <= MOST_COLUMNS and n + m > DENSE_ORDER


class CondensedLDL:
    """Most rows are eliminated, which adds J' diag(1 / q) J to H. LAPACK factors what is left.

    The rows with the largest |J|^2 / q, which are the equalities and the active inequalities, would
    drown H in that sum. So they stay, and are pivoted with it.
    """

    pivots = True

    def __init__(self, rows: Ints, columns: Ints, n: int, m: int) -> None:
        """The pattern is an upper triangle, whose last m columns hold J' and the diagonal."""
        self._n, self._kept_count = n, KEPT_BY_COLUMN * n
        self._coupled = (rows < n).nonzero()[0]
        self._places = (rows * (n + m) + columns)[self._coupled]
        self._diagonal = (rows >= n).nonzero()[0]
        self._top = np.zeros((n, n + m))
        self.operations = n * n * m / DENSE_ADVANTAGE

    def factor(self, values: Floats, count: bool = True) -> int:
        n, size = self._n, self._n + self._kept_count
        self._top.ravel()[self._places] = values[self._coupled]
        upper, slopes = self._top[:, :n], self._top[:, n:]
        self._hessian = upper + upper.T - np.diag(upper.diagonal())
        self._q = q = -values[self._diagonal]
        stiffness = np.einsum("ij,ij->j", slopes, slopes) / q
        self._kept = kept = stiffness.argpartition(-self._kept_count)[-self._kept_count :]
        self._weights = 1 / q
        self._weights[kept] = 0.0
        matrix = np.zeros((size, size), order="F")
        matrix[:n, :n] = self._hessian + (slopes * self._weights) @ slopes.T
        matrix[n:, :n] = slopes[:, kept].T
        np.fill_diagonal(matrix[n:, n:], -q[kept])
        self._factors, self._swaps, failed = lapack.dsytrf(matrix, 1)
        if failed or not math.isfinite(total(values)):
            return -1
        negative = negative_pivots(self._factors, self._swaps)
        return negative if negative < 0 else negative + int(np.count_nonzero(self._weights > 0))

    def solve(self, rhs: Floats) -> Floats:
        n, slopes = self._n, self._top[:, self._n :]
        condensed = np.concatenate(
            (rhs[:n] + slopes @ (self._weights * rhs[n:]), rhs[n:][self._kept])
        )
        found = lapack.dsytrs(self._factors, self._swaps, condensed, 1)[0]
        multipliers = self._weights * (found[:n] @ slopes - rhs[n:])
        multipliers[self._kept] = found[n:]
        return np.concatenate((found[:n], multipliers))

    def product(self, vector: Floats) -> Floats:
        n, slopes = self._n, self._top[:, self._n :]
        x, y = vector[:n], vector[n:]
        return np.concatenate((self._hessian @ x + slopes @ y, x @ slopes - self._q * y))
