"""The matrix `[[H + diag(p), J'], [J, -diag(q)]]` of a Newton step."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import ldl
from .arrays import Floats, Pattern, distinct, largest, scatter

#: Iterative refinement stops at this relative residual, or after this many rounds.
REFINED, REFINEMENTS = 1e-10, 3
#: A factorisation of this many sparse operations takes some tens of milliseconds.
COSTLY = 1e7


class SaddleSystem:
    """Factors the matrix for any values on one pattern, and says whether its inertia is right."""

    def __init__(self, n: int, m: int, hessian: Pattern, jacobian: Pattern) -> None:
        self.n, self.m, self._patterns = n, m, (*hessian, *jacobian)
        order = n + m
        keys = (
            hessian.columns * order + hessian.rows,
            (n + jacobian.rows) * order + jacobian.columns,
            np.arange(order) * (order + 1),
        )
        entries, place = distinct(np.concatenate(keys))
        self._hessian, self._jacobian, self._diagonal = np.split(
            place, np.cumsum([len(k) for k in keys[:2]])
        )
        self._columns, self._rows = np.divmod(entries, order)
        self._values = np.zeros(len(entries))
        self._factors = ldl.choose(self._rows, self._columns, order)

    @classmethod
    def kept_in(
        cls, workspace: dict[str, Any], n: int, m: int, hessian: Pattern, jacobian: Pattern
    ) -> SaddleSystem:
        """The system of an earlier solve if it has this pattern, which saves the analysis."""
        known = workspace.get("saddle system")
        same = known is not None and (known.n, known.m) == (n, m)
        if not (same and all(map(np.array_equal, known._patterns, (*hessian, *jacobian)))):  # type: ignore[union-attr]
            workspace["saddle system"] = cls(n, m, hessian, jacobian)
        return workspace["saddle system"]

    @property
    def pivots(self) -> bool:
        """Whether the factorisation stays accurate when a diagonal entry is tiny."""
        return isinstance(self._factors, ldl.DenseLDL)

    @property
    def costly(self) -> bool:
        """Whether a factorisation outweighs all else in an iteration."""
        return self._factors.operations > COSTLY

    def load(self, hessian: Floats | float, jacobian: Floats) -> None:
        values = self._values
        values[self._diagonal] = 0.0
        values[self._hessian], values[self._jacobian] = hessian, jacobian
        self._own_diagonal = values[self._diagonal]

    def factor(self, diagonal: Floats, padding: Floats) -> bool:
        """Factor with (p, -q) = `diagonal`, and say if there are n positive and m negative pivots.

        `padding` is added for stability alone: refinement solves with the matrix without it.
        """
        factors = self._factors
        if isinstance(factors, ldl.SparseLDL) and ldl.dense_is_quicker(
            len(diagonal), factors.operations
        ):
            self._factors = ldl.DenseLDL(self._rows, self._columns, len(diagonal))
        self._values[self._diagonal] = self._own_diagonal + diagonal + padding
        self._padding = padding
        if self.costly and self._is_quasidefinite():
            return self._factors.factor(self._values, count=False) >= 0
        return self._factors.factor(self._values) == self.m

    def _is_quasidefinite(self) -> bool:
        """Whether H + diag(p) is diagonally dominant. The inertia is then right."""
        rows, columns = self._patterns[:2]
        off = abs(self._values[self._hessian]) * (rows != columns)
        diagonal = self._values[self._diagonal]
        dominant = diagonal[: self.n] > scatter(rows, off, self.n) + scatter(columns, off, self.n)
        return bool(dominant.all() and (diagonal[self.n :] < 0).all())

    def product(self, vector: Floats) -> Floats:
        return self._factors.product(vector) - self._padding * vector

    def solve_roughly(self, rhs: Floats) -> Floats:
        """One pass through the factors, padding and all."""
        return self._factors.solve(rhs)

    def solve(self, rhs: Floats) -> Floats:
        solution = self._factors.solve(rhs)
        residual = rhs - self.product(solution)
        error, size = largest(residual), largest(rhs)
        for _ in range(REFINEMENTS):
            if not error > REFINED * size:
                break
            better = solution + self._factors.solve(residual)
            residual = rhs - self.product(better)
            left = largest(residual)
            if not left < error:
                break
            solution, error = better, left
        return solution
