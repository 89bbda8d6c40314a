"""The matrix `[[H + diag(p), J'], [J, -diag(q)]]` of a Newton step."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from . import ldl
from .arrays import Floats, Pattern, distinct, largest, scatter, total

#: Iterative refinement stops at this relative residual, or after this many rounds.
REFINED, REFINEMENTS = 1e-10, 3
#: A factorisation of this many sparse operations takes some tens of milliseconds.
COSTLY = 1e7
#: Factors that leave more than this share of a right side are not those of the matrix.
ACCURATE = 1e-5
PROBED = 1e-3
#: How many patterns a workspace keeps: the solver's, and the verifier's if that differs.
KEPT = 2


class SaddleSystem:
    """Factors the matrix for any values on one pattern, and says whether its inertia is right.

    It begins with the quickest factorisation, and changes to one that pivots as soon as that
    breaks down or a solve shows it to be inaccurate.
    """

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
        #: How many matrices it has held. One of its users can tell by this that another came.
        self.loadings = 0
        self._factors = ldl.choose(self._rows, self._columns, order)

    @classmethod
    def kept_in(
        cls, workspace: dict[str, Any], n: int, m: int, hessian: Pattern, jacobian: Pattern
    ) -> SaddleSystem:
        """The system of an earlier solve if it has this pattern, which saves the analysis."""
        kept = workspace.setdefault("saddle systems", [])
        for known in kept:
            same = (known.n, known.m) == (n, m)
            if same and all(map(np.array_equal, known._patterns, (*hessian, *jacobian))):
                return known
        kept[:] = [cls(n, m, hessian, jacobian), *kept[: KEPT - 1]]
        return kept[0]

    @property
    def pivots(self) -> bool:
        """Whether the factorisation stays accurate when a diagonal entry is tiny."""
        return self._factors.pivots

    @property
    def costly(self) -> bool:
        """Whether a factorisation outweighs all else in an iteration."""
        return self._factors.operations > COSTLY

    def load(self, hessian: Floats | float, jacobian: Floats) -> None:
        self.loadings += 1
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
        if self.costly and not self.pivots and self._is_quasidefinite():
            negative = self.m + min(self._factors.factor(self._values, count=False), 0)
        else:
            negative = self._factors.factor(self._values)
        self._right = negative == self.m
        if not (self._right or self.pivots or self._trustworthy(negative)):
            self._right = self._pivot() == self.m
        return self._right

    def _trustworthy(self, negative: int) -> bool:
        """Whether a wrong inertia is the matrix's own. If the factors invert it, it is theirs."""
        if not math.isfinite(total(self._values)):
            return True
        if negative < self.m:  # which the negative diagonal of the lower block rules out
            return False
        probe = self._factors.product(np.cos(np.arange(self.n + self.m)))
        left = probe - self._factors.product(self._factors.solve(probe))
        return largest(left) <= PROBED * largest(probe)

    def _pivot(self) -> int:
        """Change to the factorisation that pivots, for good, and factor the same matrix again."""
        order, operations = self.n + self.m, self._factors.operations
        self._factors = ldl.PivotingLDL(self._rows, self._columns, order, operations)
        return self._factors.factor(self._values)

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
        """The solution with no padding, as nearly as iterative refinement reaches it."""
        solution, residual = self._refined(rhs)
        if self.pivots or not math.isfinite(size := largest(rhs)):
            return solution
        if largest(residual) <= ACCURATE * size:
            return solution
        # Padding that refinement is slow to take out again is no fault of the factors.
        rough = self._factors.solve(residual)
        if largest(residual - self._factors.product(rough)) <= 0.1 * largest(residual):
            return solution
        self._pivot()
        return self._refined(rhs)[0]

    def _refined(self, rhs: Floats) -> tuple[Floats, Floats]:
        solution = self._factors.solve(rhs)
        residual = rhs - self.product(solution)
        error, size = largest(residual), largest(rhs)
        for _ in range(REFINEMENTS):
            if not error > REFINED * size:
                break
            better = solution + self._factors.solve(residual)
            left = rhs - self.product(better)
            if not largest(left) < error:
                break
            solution, residual, error = better, left, largest(left)
        return solution, residual
