"""The Hessian of the Lagrangian on the active set: negative curvature, and sensitivities."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Bools, Floats, largest, length_of, scatter
from ..numerics.libraries import lapack
from ..numerics.saddle import SaddleSystem
from ..numerics.seeded import normal_numbers
from .first_order import NEAR, FirstOrder

#: Curvature below minus this counts as negative, with the Hessian scaled to a norm of 1 at most.
FLAT_CURVATURE = 1e-6
#: Curvature above this settles that the point is a minimum. Beside an inflection, the slope meets
#: a tolerance of 1e-6 while the curvature is still about the square root of that.
CLEAR_CURVATURE = 1e-2
#: The active rows, scaled to a norm of 1, enter as the penalty |A d|^2 / ROW_REGULARISATION.
ROW_REGULARISATION = 1e-9
#: A direction counts only if it keeps the active rows to this accuracy.
TANGENT_ACCURACY = 1e-7
#: A bound this close, relatively, blocks a direction even if it has no multiplier.
TOUCHING_SHARE = 1e-6
#: A local optimum need only be the best within this relative distance.
LOCAL_RADIUS = 1e-5
#: Up to this order a dense Cholesky factorisation is the quickest test.
CHOLESKY_ORDER = 80
#: The most inverse iterations for a direction of negative curvature that is known to exist.
INVERSE_ITERATIONS = 200
#: Those for a flat direction. The shift is then near its eigenvalue, so that few are needed.
FLAT_ITERATIONS = 2
#: How many flat directions a problem of dense order gets. A larger one gets one.
FLAT_DIRECTIONS = 3
#: Two of them are the same beyond this cosine, which is that of a twelfth of a degree.
SAME_DIRECTION = 1 - 1e-6
#: How often the search is repeated with the bounds that blocked its last direction held.
CONE_PASSES = 4
#: GMRES's accuracy, its steps between restarts, and its most cycles of those.
FULL_GMRES = {"rtol": 1e-12, "restart": 50, "maxiter": 4}
#: A regular matrix needs about ten steps for this. A singular one would use up any number.
ROUGH_GMRES = {"rtol": 1e-9, "restart": 15, "maxiter": 1}


class Curvature(NamedTuple):
    """A feasible direction of negative curvature, or else some along which there is hardly any."""

    saddle: Floats | None
    flat: list[Floats]


class ActiveSystem:
    """The matrix `[[H, A'], [A, 0]]` of the free variables and active rows at a KKT point.

    It is scaled, and keeps the pattern of the whole problem, so that one symbolic factorisation
    in `workspace` serves every active set, and the solver too.
    """

    def __init__(self, check: FirstOrder, workspace: dict[str, Any]) -> None:
        problem = check.problem
        self.check = check
        self._workspace = workspace
        self.n, self.m = problem.n, problem.m
        self.hessian = check.evaluation.hessian(check.weights)
        self.jacobian = check.evaluation.jacobian()
        self.hessian_pattern = problem.functions.hessian_pattern
        self.jacobian_pattern = problem.functions.jacobian_pattern
        # A multiplier holds its bound if it is beyond doubt, or if it outweighs the variable's own
        # curvature nearby. In a fine discretisation both are tiny.
        hi, hj = self.hessian_pattern
        rows, columns = self.jacobian_pattern
        sizes = abs(self.hessian)
        curvature = (scatter(hi, sizes, self.n) + scatter(hj, sizes, self.n)) * check.sizes
        doubt = np.fmin(
            check.tolerance * check.scale,
            np.maximum(check.tolerance * check.terms, LOCAL_RADIUS * curvature),
        )
        firm = abs(check.z) > doubt
        active = problem.row_lower == problem.row_upper
        if np.count_nonzero(active) < self.m:
            least = np.where(doubt > 0, doubt, np.inf)[columns]
            active[rows[abs(self.jacobian * check.y[rows]) > least]] = True
        self.hold(firm | (problem.lower == problem.upper), active)

    def hold(self, variables: Bools, rows: Bools) -> None:
        """Choose the active set, and scale the matrix for it."""
        self.held, self.active = variables, rows
        self._loading = -1  # the system's count of `loadings` when it last held this matrix
        (hi, hj), (ji, jj) = self.hessian_pattern, self.jacobian_pattern
        h = np.where(variables[hi] | variables[hj], 0.0, self.hessian)
        a = np.where(variables[jj] | ~rows[ji], 0.0, self.jacobian)
        sums = scatter(hi, abs(h), self.n) + scatter(hj, abs(h) * (hi != hj), self.n)
        natural = self.check.variation / self.check.sizes**2
        self.column_scale = np.maximum(sums, natural) ** -0.5
        a *= self.column_scale[jj]
        norms = np.sqrt(scatter(ji, a * a, self.m))
        self.row_scale = 1 / np.where(norms > 0, norms, 1.0)
        self._h, self._a = h * self.column_scale[hi] * self.column_scale[hj], a * self.row_scale[ji]

    def _product(self, v: Floats) -> Floats:
        """The scaled matrix, with no shift, times a vector."""
        (hi, hj), (ji, jj), d = self.hessian_pattern, self.jacobian_pattern, v[: self.n]
        top = scatter(hi, self._h * d[hj], self.n)
        top += scatter(hj, self._h * d[hi] * (hi != hj), self.n)
        top += scatter(jj, self._a * v[self.n + ji], self.n)
        return np.concatenate((top, scatter(ji, self._a * d[jj], self.m)))

    def _plainly_curved(self) -> bool:
        """Tests that need no sparse factorisation: diagonal dominance, or a small Cholesky."""
        (hi, hj), (ji, jj), n = self.hessian_pattern, self.jacobian_pattern, self.n
        off = np.where(hi == hj, -self._h / 2, abs(self._h))
        if (self.held | (scatter(hi, off, n) + scatter(hj, off, n) <= -CLEAR_CURVATURE)).all():
            return True
        if n > CHOLESKY_ORDER or self.m > 10 * CHOLESKY_ORDER:
            return False
        rows = np.zeros((self.m, n))
        rows[ji, jj] = self._a
        matrix = rows.T.dot(rows) / ROW_REGULARISATION
        matrix.ravel()[:: n + 1] += np.where(self.held, 1.0, -CLEAR_CURVATURE)
        matrix[hj, hi] += self._h
        return not lapack.dpotrf(matrix, 1)[1]  # it reads the lower triangle

    def factor(self, shift: float) -> bool:
        """Factor with `H + shift I`, and say whether that is positive definite on A d = 0."""
        self._system = SaddleSystem.kept_in(
            self._workspace, self.n, self.m, self.hessian_pattern, self.jacobian_pattern
        )
        self._system.load(self._h, self._a)
        diagonal = np.concatenate(
            (np.where(self.held, 1.0, shift), np.where(self.active, -ROW_REGULARISATION, -1.0))
        )
        return self._system.factor(diagonal, 0 * diagonal)

    def _inverse_iterates(self, seed: int, count: int) -> Iterator[tuple[Floats, float]]:
        """Directions that tend to the lowest curvature, each with that; infinity if A d != 0."""
        v = np.zeros(self.n + self.m)
        v[: self.n] = normal_numbers(self.n, seed) * ~self.held
        for _ in range(count):
            v = self._system.solve_roughly(v)
            v[self.n :] = 0.0
            v /= length_of(v)
            image = self._product(v)
            tangent = largest(image[self.n :]) <= TANGENT_ACCURACY
            yield v[: self.n] * self.column_scale, float(v @ image) if tangent else np.inf

    def _lowest_curvature(self) -> Curvature:
        """Checked directions with A d = 0."""
        if not math.isfinite(largest(self._h) + largest(self._a)) or self._plainly_curved():
            return Curvature(None, [])
        if self.factor(FLAT_CURVATURE):
            flat: list[Floats] = []
            for seed in range(FLAT_DIRECTIONS if self.n <= CHOLESKY_ORDER else 1):
                *_, (direction, curvature) = self._inverse_iterates(seed, FLAT_ITERATIONS)
                if not curvature < CLEAR_CURVATURE or (flat and self._parallel(direction, flat[0])):
                    break
                flat.append(direction)
            return Curvature(None, flat)
        shift = 2.0 * FLAT_CURVATURE
        while not self.factor(shift := 4 * shift):
            if shift > 2:  # the scaled Hessian is definite by now: only rounding says otherwise
                return Curvature(None, [])
        for direction, curvature in self._inverse_iterates(0, INVERSE_ITERATIONS):
            if curvature < -FLAT_CURVATURE:
                return Curvature(direction, [])
        return Curvature(None, [direction] if curvature < CLEAR_CURVATURE else [])

    def _parallel(self, one: Floats, other: Floats) -> bool:
        """If two random vectors end so, there is only one flat direction."""
        return bool(abs((one / self.column_scale).dot(other / self.column_scale)) > SAME_DIRECTION)

    def curvature(self) -> Curvature:
        """Bounds that are reached but carry no multiplier may be left, inwards."""
        start, found = (self.held, self.active), Curvature(None, [])
        for _ in range(CONE_PASSES):
            d, flat = self._lowest_curvature()
            if d is None:
                found = Curvature(None, flat)
                break
            d, variables, rows = self._less_blocked_side(d)
            if not (variables.any() or rows.any()):
                found = Curvature(d, [])
                break
            self.hold(self.held | variables, self.active | rows)
        if self.held is not start[0]:
            self.hold(*start)
        return found

    def _less_blocked_side(self, d: Floats) -> tuple[Floats, Bools, Bools]:
        """d or -d, with the reached bounds and rows that it would cross."""
        ji, jj = self.jacobian_pattern
        change = scatter(ji, self.jacobian * d[jj], self.m)
        at_lower, at_upper, row_at_lower, row_at_upper = self.check.reached(TOUCHING_SHARE)
        sides = []
        for move, rise in (d, change), (-d, -change):
            variables = ~self.held & ((at_lower & (move < 0)) | (at_upper & (move > 0)))
            rows = ~self.active & ((row_at_lower & (rise < 0)) | (row_at_upper & (rise > 0)))
            sides.append((move, variables, rows))
        return min(sides, key=lambda side: side[1].sum() + side[2].sum())

    def weakly_active(self) -> tuple[Bools, Bools]:
        """The bounds and rows that are reached without a multiplier."""
        at_lower, at_upper, row_at_lower, row_at_upper = self.check.reached(TOUCHING_SHARE * NEAR)
        return (at_lower | at_upper) & ~self.held, (row_at_lower | row_at_upper) & ~self.active

    def solve(
        self, top: Floats, bottom: Floats, rough: bool = False
    ) -> tuple[Floats, Floats] | None:
        """d and v with `H d + A' v = top` and `A d = bottom`; None if the matrix is singular.

        The shifted factors precondition GMRES on the true matrix. A `rough` solve gives up sooner.
        """
        from scipy.sparse.linalg import LinearOperator, gmres

        if self._loading < 0 or self._loading != self._system.loadings:
            if not self.factor(FLAT_CURVATURE):
                return None
            self._loading = self._system.loadings
        inverse = self._system.solve_roughly
        scale = np.concatenate((self.column_scale * ~self.held, self.row_scale * self.active))
        rhs = np.where(scale > 0, np.concatenate((top, bottom)) * scale, 0.0)
        if not np.isfinite(rhs).all():
            return None
        shape = (len(rhs), len(rhs))
        matrix = LinearOperator(shape, lambda v: self._product(inverse(v)), dtype=float)
        solution = inverse(gmres(matrix, rhs, **(ROUGH_GMRES if rough else FULL_GMRES))[0])
        # A singular matrix leaves a residual, or gives a solution that only rounding limits.
        solved = largest(self._product(solution) - rhs) <= 1e-7 * largest(rhs)
        if not (solved and largest(solution[: self.n]) <= 1e13 * largest(rhs)):
            return None
        solution *= scale
        return solution[: self.n], solution[self.n :]
