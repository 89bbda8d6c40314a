"""The matrix `[[H + diag(p), J'], [J, -diag(q)]]` of a Newton step."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..stopping import check_deadline
from . import condensed, ldl
from .arrays import Floats, Pattern, distinct, largest, parts_like, same, scatter, total

#: Iterative refinement stops at this relative residual, as Ipopt's `residual_ratio_max` has it.
REFINED_RESIDUAL = 1e-10
#: The most rounds of refinement. Factors that need more are better replaced.
REFINEMENT_ROUNDS = 3
#: A factorisation of this many sparse operations takes some tens of milliseconds.
COSTLY_OPERATIONS = 1e7
#: A refined solve is accurate if it leaves no more than this share of its right side.
ACCURATE_RESIDUAL = 1e-5
#: Factors are those of their matrix if one solve leaves no more than this share.
ONE_SOLVE_RESIDUAL = 1e-2
#: The regularisation that is added to the primal block before pivoting is tried. It suffices for
#: power flow, where pivoting is several times slower. Where refinement cannot remove its error,
#: as in a design of experiments, pivoting follows.
MORE_PRIMAL_PADDING = 1e-6
#: The same for the block of the multipliers.
MORE_DUAL_PADDING = 1e-7
#: How many patterns a workspace keeps: the solver's, and the verifier's if that differs.
KEPT_SYSTEMS = 2
#: A workspace's keys: the systems of this solve, and those of an earlier one, which may be renewed.
_IN_USE = "saddle systems"
_SPARE = "spare saddle systems"


class SaddleSystem:
    """Factors the matrix for any values on one pattern, and says whether its inertia is right.

    It begins with the quickest factorisation. As soon as that breaks down, or a solve shows it to
    be inaccurate, it adds padding, and if that does not help it changes to one that pivots.
    """

    def __init__(
        self, n: int, m: int, hessian: Pattern, jacobian: Pattern, light: bool = False
    ) -> None:
        """If the factor is known to be `light`, its cost need not be worked out."""
        self.n, self.m, self._patterns = n, m, (*hessian, *jacobian)
        order = n + m
        keys = (
            hessian.columns * order + hessian.rows,
            (n + jacobian.rows) * order + jacobian.columns,
            np.arange(order) * (order + 1),
        )
        entries, place = distinct(np.concatenate(keys))
        self._hessian, self._jacobian, self._diagonal = parts_like(keys, place)
        self._columns, self._rows = np.divmod(entries, order)
        self._values = np.zeros(len(entries))
        #: Counts the matrices that it has held, so a user can tell that its own was replaced.
        self.loadings = 0
        self._padded = False
        self._light = light
        self._factors: ldl.Factorisation
        if condensed.suits(n, m):
            self._factors = condensed.CondensedLDL(self._rows, self._columns, n, m)
        else:
            kind = ldl.SparseLDL if light else ldl.choose
            self._factors = kind(self._rows, self._columns, order)
        self._first_choice = type(self._factors)
        #: Whether the factor is as heavy as that of a fine grid in two or three dimensions.
        self.heavy = isinstance(self._factors, ldl.SupernodalLDL)

    @classmethod
    def kept_in(
        cls, workspace: dict[str, Any], n: int, m: int, hessian: Pattern, jacobian: Pattern
    ) -> SaddleSystem:
        """The system in the workspace that has this pattern, which saves the analysis."""
        kept = workspace.setdefault(_IN_USE, [])
        for known in kept:
            if known._has_pattern(n, m, hessian, jacobian):
                return known
        # The verifier's matrix is the solver's, with what the presolve took out.
        light = any(known._is_light and n + m <= 2 * (known.n + known.m) for known in kept)
        spare = workspace.get(_SPARE, [])
        for system in spare:
            as_new = system._light == light and type(system._factors) is system._first_choice
            if as_new and system._has_pattern(n, m, hessian, jacobian):
                spare.remove(system)
                system._renew()
                break
        else:
            system = cls(n, m, hessian, jacobian, light)
        kept[:] = [system, *kept[: KEPT_SYSTEMS - 1]]
        return system

    def _has_pattern(self, n: int, m: int, hessian: Pattern, jacobian: Pattern) -> bool:
        fits = (self.n, self.m) == (n, m)
        return fits and all(map(same, self._patterns, (*hessian, *jacobian)))

    def _renew(self) -> None:
        """Forget all but the ordering."""
        self._padded = False
        self.loadings += 1
        if isinstance(self._factors, ldl.SparseLDL):
            self._factors.forget()

    @property
    def _is_light(self) -> bool:
        return not self.small and 0 < self._factors.operations <= COSTLY_OPERATIONS

    @property
    def small(self) -> bool:
        """Whether it is dense, or so small that even a factorisation that pivots costs little."""
        order = self.n + self.m
        return isinstance(self._factors, ldl.DenseLDL) or (self.pivots and order <= ldl.CHEAP_ORDER)

    @property
    def pivots(self) -> bool:
        """Whether the factorisation stays accurate when a diagonal entry is tiny."""
        return self._factors.pivots

    @property
    def costly(self) -> bool:
        """Whether a factorisation outweighs all else in an iteration."""
        return self._factors.operations > COSTLY_OPERATIONS

    def load(self, hessian: Floats | float, jacobian: Floats) -> None:
        self.loadings += 1
        values = self._values
        values[self._diagonal] = 0.0
        values[self._hessian], values[self._jacobian] = hessian, jacobian
        self._own_diagonal = values[self._diagonal]

    def factor(self, diagonal: Floats, padding: Floats, needed: bool = True) -> bool:
        """Factor with (p, -q) = `diagonal`, and say if there are n positive and m negative pivots.

        `padding` is added for stability alone: refinement solves with the matrix without it.
        Factors that are not `needed` are not worth a slower code, and their solves may be rough.
        """
        factors = self._factors
        if isinstance(factors, ldl.SparseLDL) and ldl.dense_is_quicker(
            len(diagonal), factors.operations
        ):
            self._factors = ldl.DenseLDL(self._rows, self._columns, len(diagonal))
        self._given = diagonal, padding
        self._needed = needed or len(diagonal) <= ldl.CHEAP_ORDER
        negative = self._factor()
        while not (negative == self.m or self._last_resort or self._inertia_is_real(negative)):
            negative = self._factor_more_stably()
        return negative == self.m

    @property
    def _last_resort(self) -> bool:
        return self.pivots or not self._needed

    def _factor(self) -> int:
        """The number of negative pivots, or -1."""
        check_deadline()
        diagonal, self._padding = self._given
        if self._padded and not self.pivots:
            more = np.repeat((MORE_PRIMAL_PADDING, -MORE_DUAL_PADDING), (self.n, self.m))
            self._padding = self._padding + more
        self._values[self._diagonal] = self._own_diagonal + diagonal + self._padding
        if self.costly and isinstance(self._factors, ldl.SparseLDL) and self._is_quasidefinite():
            return self.m + min(self._factors.factor(self._values, count=False), 0)
        return self._factors.factor(self._values)

    def _inertia_is_real(self, negative: int) -> bool:
        """Whether a wrong inertia is the matrix's own. If the factors invert it, it is theirs."""
        if not math.isfinite(total(self._values)):
            return True
        if negative < self.m:  # which the negative diagonal of the lower block rules out
            return False
        probe = self._factors.product(np.cos(np.arange(self.n + self.m)))
        left = probe - self._factors.product(self._factors.solve(probe))
        return largest(left) <= ONE_SOLVE_RESIDUAL * largest(probe)

    def _factor_more_stably(self) -> int:
        """Factor the same matrix again by the next means: more padding, and then pivoting."""
        if self._padded or not self.m:
            operations = ldl.PIVOTING_COST * self._factors.operations
            self._factors = ldl.PivotingLDL(self._rows, self._columns, self.n + self.m, operations)
        self._padded = True
        return self._factor()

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

    def solve(self, rhs: Floats, allowed: float = math.inf) -> Floats:
        """The solution with no padding, as nearly as iterative refinement reaches it.

        The further padding gives way to pivoting if it leaves more than the `allowed` residual.
        """
        solution, residual = self._refined(rhs)
        while not (self._last_resort or self._accurate(rhs, residual, allowed)):
            self._factor_more_stably()
            solution, residual = self._refined(rhs)
        return solution

    def _accurate(self, rhs: Floats, residual: Floats, allowed: float) -> bool:
        size = largest(rhs)
        if self._padded and largest(residual) > allowed:
            return False
        if largest(residual) <= ACCURATE_RESIDUAL * size:
            return True
        if not math.isfinite(size + total(self._values)):  # no other factors would do better
            return True
        if self._padded:
            return False
        # The caller's own padding may be slow to come out, which is no fault of the factors.
        left = residual - self._factors.product(self._factors.solve(residual))
        return largest(left) <= ONE_SOLVE_RESIDUAL * largest(residual)

    def _refined(self, rhs: Floats) -> tuple[Floats, Floats]:
        solution = self._factors.solve(rhs)
        residual = rhs - self.product(solution)
        error, size = largest(residual), largest(rhs)
        for _ in range(REFINEMENT_ROUNDS):
            if not error > REFINED_RESIDUAL * size:
                break
            better = solution + self._factors.solve(residual)
            left = rhs - self.product(better)
            if not largest(left) < error:
                break
            solution, residual, error = better, left, largest(left)
        return solution, residual


def holds_costly_factor(workspace: dict[str, Any]) -> bool:
    return any(system.costly or system.heavy for system in workspace.get(_IN_USE, ()))


def next_workspace(workspace: dict[str, Any]) -> dict[str, Any]:
    """A workspace with these orderings, in which a solve goes as it does in an empty one."""
    return {_SPARE: list(workspace.get(_IN_USE, ()))}
