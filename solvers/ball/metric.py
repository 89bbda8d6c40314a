"""The coordinates y = L'(x - origin), in which an ellipsoid with the matrix A = LL' is a ball."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from optmodel.numerics.arrays import EPSILON, Floats, Ints
from optmodel.numerics.cholesky import sparse_factors

from .matrices import Dense, Map, Sparse, Symmetric
from .quadratic import MAX_EIGEN_ORDER

#: A pivot under this share of its diagonal entry is zero but for rounding.
PIVOT_NOISE = 1e-13


class Metric:
    """A = I, where y is x itself: a shift would only cost digits."""

    origin: Floats | float = 0.0

    def centre_at(self, centre: Floats) -> None:
        """Move the origin to the ellipsoid's centre, unless y is x."""
        if type(self) is not Metric:
            self.origin = centre

    def to_ball(self, x: Floats) -> Floats:
        """The y of a point x."""
        return self.step_to_ball(x - self.origin)

    def from_ball(self, y: Floats) -> Floats:
        return self.step(y) + self.origin

    def step_to_ball(self, move: Floats) -> Floats:
        """L' times a move in x."""
        return move

    def step(self, move: Floats) -> Floats:
        """L^-T times a move in y."""
        return move

    def gradient(self, g: Floats) -> Floats:
        """L^-1 g, also for a matrix of columns."""
        return g

    def hessian(self, matrix: Symmetric) -> Symmetric:
        """L^-1 B L^-T."""
        return matrix

    def half_widths(self, variables: Ints, order: int) -> Floats:
        """How far each variable moves on the unit ball in y: sqrt((A^-1)_ii)."""
        return np.ones(len(variables))


class _Tilted(Metric):
    """An A that is not diagonal, which is kept as `matrix`."""

    matrix: Any

    def hessian(self, matrix: Symmetric) -> Symmetric:
        if matrix.order <= MAX_EIGEN_ORDER:
            return Dense(self.gradient(self.gradient(matrix.dense()).T))
        return _Congruent(matrix, self)

    def half_widths(self, variables: Ints, order: int) -> Floats:
        units = np.zeros((order, len(variables)))
        units[variables, np.arange(len(variables))] = 1.0
        return np.linalg.norm(self.gradient(units), axis=0)

    def gradient_from_ball(self, g: Floats) -> Floats:
        """L g."""
        raise NotImplementedError


class _Diagonal(Metric):
    def __init__(self, diagonal: Floats) -> None:
        self._root = np.sqrt(diagonal)

    def step_to_ball(self, move: Floats) -> Floats:
        return move * self._root

    def step(self, move: Floats) -> Floats:
        return move / self._root

    def gradient(self, g: Floats) -> Floats:
        return g / self._root

    def hessian(self, matrix: Symmetric) -> Symmetric:
        if isinstance(matrix, Dense):
            return Dense(matrix.entries / np.outer(self._root, self._root))
        if isinstance(matrix, Sparse):
            scale = sp.diags(1 / self._root)
            return Sparse((scale @ matrix.entries @ scale).tocsr())
        return Symmetric(matrix.order, lambda v: self.step(matrix.product(self.step(v))))

    def half_widths(self, variables: Ints, order: int) -> Floats:
        return 1 / self._root[variables]


class _Cholesky(_Tilted):
    def __init__(self, matrix: Floats, lower: Floats) -> None:
        self.matrix = matrix
        self._lower = lower

    def gradient_from_ball(self, g: Floats) -> Floats:
        return self._lower @ g

    def step_to_ball(self, move: Floats) -> Floats:
        return move @ self._lower

    def step(self, move: Floats) -> Floats:
        return lapack.dtrtrs(self._lower, move, lower=1, trans=1)[0]

    def gradient(self, g: Floats) -> Floats:
        return lapack.dtrtrs(self._lower, g, lower=1)[0]


class _SparseCholesky(_Tilted):
    """L = P' T, for the triangle T of a fill-reducing permutation P."""

    def __init__(self, matrix: sp.csr_matrix, triangle: sp.csc_matrix, order: Ints) -> None:
        from scipy.sparse.linalg import splu

        self.matrix = matrix
        self._triangle = triangle
        self._order = order
        self._back = order.argsort()
        # SuperLU leaves a triangle as it is, and then solves with it at little overhead.
        self._solver = splu(triangle, "NATURAL", diag_pivot_thresh=0.0)

    def step_to_ball(self, move: Floats) -> Floats:
        return move[self._order] @ self._triangle

    def gradient_from_ball(self, g: Floats) -> Floats:
        return (self._triangle @ g)[self._back]

    def step(self, move: Floats) -> Floats:
        return self._solver.solve(move, "T")[self._back]

    def gradient(self, g: Floats) -> Floats:
        return self._solver.solve(g[self._order])


class _Congruent(Symmetric):
    """L^-1 B L^-T, which is dense and never formed. With a shift, its inverse is
    L' (B + shift A)^-1 L."""

    def __init__(self, matrix: Symmetric, metric: _Tilted) -> None:
        super().__init__(matrix.order, lambda v: metric.gradient(matrix.product(metric.step(v))))
        self._matrix = matrix
        self._metric = metric

    @cached_property
    def _pencil(self) -> Symmetric:
        if self._matrix.entries is None:
            return self._matrix
        return Sparse(sp.csr_matrix(self._matrix.entries), sp.csr_matrix(self._metric.matrix))

    def worth_factoring(self, steps: float) -> bool:
        return self._pencil.worth_factoring(steps)

    def factor(self, shift: float, negative: int = 0) -> Map | None:
        self.factorisations += 1
        solve = self._pencil.factor(shift, negative)
        metric = self._metric
        return solve and (lambda v: metric.step_to_ball(solve(metric.gradient_from_ball(v))))


def metric_of(matrix: Any) -> Metric | None:
    """From a dense or sparse A with 1 as its largest diagonal entry. None unless A is definite."""
    dense = isinstance(matrix, np.ndarray)
    diagonal = matrix.diagonal()
    order = len(diagonal)
    least = diagonal.min()
    if not least > 0:
        return None
    if (np.count_nonzero(matrix) if dense else matrix.count_nonzero()) == order:
        return Metric() if least >= 1 - 4 * EPSILON else _Diagonal(diagonal)
    if dense or order <= MAX_EIGEN_ORDER:
        matrix = matrix if dense else matrix.toarray()
        lower, failed = lapack.dpotrf(matrix, lower=1)
        regular = not failed and (lower.diagonal() ** 2 > PIVOT_NOISE * diagonal).all()
        return _Cholesky(matrix, lower) if regular else None
    factors = sparse_factors(matrix)
    if factors is None:
        return None
    strict, pivots, permutation = factors
    if not (pivots > PIVOT_NOISE * diagonal[permutation]).all():
        return None
    triangle = (strict + sp.identity(order)) @ sp.diags(np.sqrt(pivots))
    return _SparseCholesky(matrix, triangle.tocsc(), permutation)
