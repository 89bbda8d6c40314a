"""A symmetric matrix B as the large methods use it: products, and factors of B + shift I."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from optmodel.errors import ProblemTooLargeError
from optmodel.numerics.arrays import Floats
from optmodel.numerics.ldl import Factorisation, choose

Map = Callable[[Floats], Floats]

# What a factorisation costs, counted in Lanczos steps. `benchmarks/ball.py` times the choice.
#: Setting up a sparse one, whatever its fill.
SPARSE_SET_UP_COST = 70
#: One of a narrow band, by LAPACK.
BAND_COST = 8
#: A band is narrow up to this half-width.
MAX_BAND_WIDTH = 16
#: A minimum-degree order needs about this many times fewer operations than a banded one.
ORDERING_GAIN = 10
#: A dense one costs a step for each this many variables.
DENSE_ORDER_PER_STEP = 12

#: Power iterations for a norm, of which only the order of magnitude matters.
POWER_STEPS = 4
#: The relative step of a difference of gradients, as in Santos's program.
DIFFERENCE_STEP = 1e-4
#: The most variables of the features that need dense matrices, at 32 MB each.
MAX_DENSE_VARIABLES = 2000


class Symmetric:
    """A matrix that is known by its products alone.

    Attributes:
        entries: The array, sparse matrix or operator that it stands for, if any.
        factorisations: How many it has made.
    """

    def __init__(self, order: int, product: Map, entries: Any = None) -> None:
        self.order = order
        self.product = product
        self.entries = entries
        self.factorisations = 0

    def dense(self) -> Floats:
        return np.array([self.product(column) for column in np.eye(self.order)])

    @cached_property
    def norm(self) -> float:
        """The largest eigenvalue in size, roughly."""
        v = np.random.default_rng(0).standard_normal(self.order)
        size = 1.0
        for _ in range(POWER_STEPS):
            v = self.product(v / blas.dnrm2(v))
            if not (size := float(blas.dnrm2(v))):
                break
        return size

    @property
    def eigenvalue_bound(self) -> float:
        """No eigenvalue is under this."""
        return -math.inf

    def worth_factoring(self, steps: float) -> bool:
        """Whether a factorisation costs less than so many Lanczos steps."""
        return False

    def factor(self, shift: float, negative: int = 0) -> Map | None:
        """A solver for B + shift I, if that is regular with at most so many negative eigenvalues.

        It is good until the next call. Call only if `worth_factoring`.
        """
        raise NotImplementedError


class Stored(Symmetric):
    """A matrix whose entries are at hand, so that Gershgorin's circles bound its eigenvalues."""

    @cached_property
    def _row_sums(self) -> Floats:
        return abs(self.entries) @ np.ones(self.order)

    @cached_property
    def norm(self) -> float:
        return float(self._row_sums.max())

    @cached_property
    def eigenvalue_bound(self) -> float:
        return float((2 * np.maximum(self.entries.diagonal(), 0.0) - self._row_sums).min())


class Dense(Stored):
    def __init__(self, matrix: Floats) -> None:
        # The transpose is the same matrix, and one of the two is in the order that LAPACK reads.
        matrix = np.asfortranarray(matrix if matrix.flags.f_contiguous else matrix.T)
        super().__init__(matrix.shape[0], partial(blas.dsymv, 1.0, matrix), matrix)

    def dense(self) -> Floats:
        return self.entries

    def worth_factoring(self, steps: float) -> bool:
        return steps * DENSE_ORDER_PER_STEP >= self.order

    def factor(self, shift: float, negative: int = 0) -> Map | None:
        self.factorisations += 1
        shifted = self.entries.copy("F")
        shifted.ravel("F")[:: self.order + 1] += shift
        if negative:
            columns, rows = np.tril_indices(self.order)
            factors = choose(rows, columns, self.order)
            count = factors.factor(shifted[rows, columns])
            return factors.solve if 0 <= count <= negative else None
        lower, failed = lapack.dpotrf(shifted, 1, 0, 1)  # lower, not cleaned, in place
        return None if failed else lambda rhs: lapack.dpotrs(lower, rhs, 1)[0]


def differenced(gradient: Map, x: Floats, g: Floats) -> Dense | None:
    """The Hessian by forward differences, made symmetric. None if one is undefined."""
    if len(x) > MAX_DENSE_VARIABLES:
        raise ProblemTooLargeError(
            f"The option 'differences' takes up to {MAX_DENSE_VARIABLES} variables, not {len(x)}."
        )
    steps = DIFFERENCE_STEP * np.where(x, x, 1.0)
    rows = (np.array([gradient(moved) for moved in x + np.diag(steps)]) - g) / steps[:, None]
    return Dense((rows + rows.T) / 2) if np.isfinite(rows).all() else None


def band_solver(diagonals: list[Floats], shift: float) -> Map | None:
    """For the band matrix with these diagonals, plus shift I, if that is positive definite."""
    if len(diagonals) == 2:
        pivots, off_diagonal, failed = lapack.dpttrf(diagonals[0] + shift, diagonals[1])
        return None if failed else lambda rhs: lapack.dpttrs(pivots, off_diagonal, rhs)[0]
    band = np.zeros((len(diagonals), len(diagonals[0])), order="F")
    for row, diagonal in zip(band, diagonals, strict=True):
        row[: len(diagonal)] = diagonal
    band[0] += shift
    lower, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
    return None if failed else lambda rhs: lapack.dpbtrs(lower, rhs, lower=1)[0]


class Sparse(Stored):
    """A sparse matrix. With a `metric` A, its factors are those of B + shift A."""

    def __init__(self, matrix: sp.csr_matrix, metric: sp.csr_matrix | None = None) -> None:
        super().__init__(matrix.shape[0], matrix.__matmul__, matrix)
        self._metric = metric

    def dense(self) -> Floats:
        return self.entries.toarray()

    @cached_property
    def _pencil(self) -> sp.csr_matrix:
        """B + i A: the two matrices on one pattern, which holds the whole diagonal."""
        metric = sp.identity(self.order, format="csr") if self._metric is None else self._metric
        return sp.csr_matrix(self.entries + 1j * metric)

    @cached_property
    def _cost(self) -> float:
        """In Lanczos steps, from the widths of the front in reverse Cuthill-McKee order."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        graph = self._pencil
        place = np.empty(self.order, np.intp)
        place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(self.order)
        first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
        front = (np.bincount(first, minlength=self.order) - 1.0).cumsum()
        return SPARSE_SET_UP_COST + float(front @ front) / (ORDERING_GAIN * graph.nnz)

    @cached_property
    def _plan(self) -> tuple[Factorisation, Any] | None:
        """The factorisation and the upper triangle's values; None if it would exhaust memory."""
        upper = sp.triu(self._pencil, format="csc").sorted_indices()
        columns = np.arange(self.order).repeat(np.diff(upper.indptr))
        try:
            return choose(upper.indices.astype(np.intp), columns, self.order), upper.data
        except ProblemTooLargeError:
            return None

    @cached_property
    def _band(self) -> list[Floats] | None:
        """The diagonal and those beside it, if a narrow band holds every entry."""
        matrix = self.entries
        starts = matrix.indptr
        if self._metric is not None or matrix.nnz > (2 * MAX_BAND_WIDTH + 1) * self.order:
            return None
        rows = (starts[1:] > starts[:-1]).nonzero()[0]
        first = matrix.indices[starts[rows]] if matrix.has_sorted_indices else 0  # a safe bound
        width = int((rows - first).max(initial=1))
        return [matrix.diagonal(k) for k in range(width + 1)] if width <= MAX_BAND_WIDTH else None

    def worth_factoring(self, steps: float) -> bool:
        if steps >= BAND_COST and self._band:
            return True
        return steps >= SPARSE_SET_UP_COST and steps >= self._cost and self._plan is not None

    def factor(self, shift: float, negative: int = 0) -> Map | None:
        self.factorisations += 1
        if self._band and not negative:
            return band_solver(self._band, shift)
        assert self._plan is not None
        factors, values = self._plan
        count = factors.factor(values.real + shift * values.imag)
        return factors.solve if 0 <= count <= negative else None
