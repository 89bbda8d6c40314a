"""What kind of point a model's current values are. The model is not changed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from ..algebra.functions import Evaluation
from ..errors import UnsupportedModelError
from ..numerics.arrays import Bools, Floats, Ints, largest
from ..numerics.highs import solve_linear
from ..problem import Problem
from ..reductions.pairs import condition_rows
from ..result import by_name
from .current import check_size, current_point, read_small, tolerance

#: Unit gradients are dependent if a singular value is below this share of the largest. It is
#: about the square root of the machine epsilon.
RANK_TOLERANCE = 1e-8
#: An eigenvalue is taken for zero below this share of the terms that cancel in it.
EIGENVALUE_NOISE = 1e-10
#: So is one that a Newton step would change by this share. Near the inflection of x^3, a step
#: halves the curvature.
MAX_EIGENVALUE_CHANGE = 0.25

_PHRASES = {
    "minimiser": "a strict local minimiser",
    "maximiser": "a strict local maximiser",
    "saddle": "a saddle",
}


@dataclass(frozen=True)
class Classification:
    """What a point is. The kind speaks of the objective's value, whatever the model's sense.

    Attributes:
        kind: "minimiser", "maximiser", "saddle", "degenerate" or "not stationary".
        message: The reason for that kind.
        objective, violation: The objective, and the largest relative violation of a constraint.
        stationarity: The largest relative entry of the gradient that no multiplier accounts for.
        duals, bound_duals: d(objective)/d(bound) for each constraint and each variable.
        active: The constraints and the variables that are at a bound.
        variable_names: The variables that the model uses, in the order of their declaration.
        tangents: Z, an orthonormal basis of the directions that keep the equalities, and the
            inequalities that have a multiplier.
        hessian: W, the Hessian of the Lagrangian.
        eigenvalues: Those of Z'WZ, ascending. The columns of Z are the eigenvectors.
    """

    kind: str
    message: str
    objective: float
    violation: float
    stationarity: float
    duals: dict[str, float]
    bound_duals: dict[str, float]
    active: tuple[str, ...]
    eigenvalues: Floats
    variable_names: tuple[str, ...] = field(repr=False)
    tangents: Floats = field(repr=False)
    hessian: Floats = field(repr=False)

    @property
    def multipliers(self) -> dict[str, float]:
        """The lambda of the Lagrangian f + lambda'c, as textbooks have it: minus the duals."""
        return {name: 0.0 - dual for name, dual in self.duals.items()}

    def curvature(self, direction: ArrayLike) -> float:
        """d'Wd, for a direction in the order of `variable_names`."""
        d = np.asarray(direction, float)
        return float(d @ self.hessian @ d)

    def __str__(self) -> str:
        return self.message


def classify_point(model: Any, tol: float = 1e-5) -> Classification:
    """Classify the model's current values by the null-space method.

    `tol` is the relative accuracy to which the constraints must hold and the gradient vanish. The
    default suits a point typed to six digits.
    """
    problem, order = read_small(model, "classify_point")
    tol = tolerance(tol)
    discrete = (problem.discrete & (problem.lower < problem.upper)).nonzero()[0]
    if len(discrete) or problem.special_sets:
        name = (
            problem.variable_names[discrete[0]] if len(discrete) else problem.special_sets[0].name
        )
        raise UnsupportedModelError(f"'{name}' is discrete: fix it before classifying the point.")
    for row in condition_rows(problem)[:1].tolist():
        raise UnsupportedModelError(
            f"'{problem.row_names[row]}' is a complementarity condition: replace it by the "
            "constraints of one branch before classifying the point."
        )
    with np.errstate(all="ignore"):
        return _Conditions(problem, current_point(problem), tol).classification(order)


def _hessian(problem: Problem, at: Evaluation, weights: Floats) -> Floats:
    i, j = problem.functions.hessian_pattern
    matrix = np.zeros((problem.n, problem.n))
    matrix[i, j] = matrix[j, i] = at.hessian(weights)
    return matrix


class _Conditions:
    """The optimality conditions at a point (Penachi 2015, chapter 2).

    A variable's bounds count as one more constraint, after the model's own. `normals` holds the
    gradients of the active constraints, each of length 1, and `multipliers` goes with those.
    """

    def __init__(self, problem: Problem, at: Evaluation, tol: float) -> None:
        self.problem = problem
        self.at = at
        self.tol = tol
        self.names = [*problem.row_names, *problem.variable_names]
        normals = sp.vstack((at.jacobian_matrix(), sp.identity(problem.n)), "csr")
        values = np.concatenate((at.rows, at.x))
        lower = np.concatenate((problem.row_lower, problem.lower))
        upper = np.concatenate((problem.row_upper, problem.upper))
        sizes = np.maximum(abs(normals) @ abs(at.x), 1.0)
        self.violations = np.maximum(lower - values, values - upper).clip(0.0) / sizes
        below, above = values - lower <= tol * sizes, upper - values <= tol * sizes
        self.active = (below | above).nonzero()[0]
        check_size(int((self.active < problem.m).sum()), "active constraints", "classify_point")
        #: For each active row: 1 at a lower bound, -1 at an upper one, 0 for an equality.
        self.side = (below * 1.0 - above)[self.active]
        matrix = normals[self.active].toarray()
        norms = np.linalg.norm(matrix, axis=1)
        self.norms = np.where(norms > 0, norms, 1.0)
        self.normals = matrix / self.norms[:, None]
        self.gradient = at.gradient()
        self._first_order()

    def _first_order(self) -> None:
        """Solve `normals' multipliers = gradient` by least squares, and see what is left."""
        self.multipliers, _, rank, _ = np.linalg.lstsq(
            self.normals.T, self.gradient, RANK_TOLERANCE
        )
        self.independent = rank == len(self.active)
        if not self.independent and self.side.any():
            self.multipliers = self._with_one_sign(self.multipliers)
        self.duals = np.zeros(len(self.names))
        self.duals[self.active] = self.multipliers / self.norms
        self.weights = np.concatenate(([1.0], -self.duals[: self.problem.m]))
        self.residual = self.gradient - self.normals.T @ self.multipliers
        terms = self.at.sweep.gradient(self.weights, absolute=True)
        self.errors = abs(self.residual) / np.maximum(terms, 1.0)
        nonzero = abs(self.multipliers) > self.tol * max(1.0, largest(self.gradient))
        #: 1 for a multiplier that suits a minimiser, -1 for one that suits a maximiser, or 0.
        self.signs = np.sign(self.side * self.multipliers) * nonzero

    def _with_one_sign(self, multipliers: Floats) -> Floats:
        """Dependent gradients leave a choice: take the signs of a minimiser or of a maximiser."""
        target = self.normals.T @ multipliers
        for sign in self.problem.sense, -self.problem.sense:
            side = sign * self.side
            box = np.where(side > 0, 0.0, -np.inf), np.where(side < 0, 0.0, np.inf)
            found = solve_linear(side, self.normals.T, (target, target), box, math.inf).x
            if found is not None:
                return found
        return multipliers

    def _spectrum(self, hessian: Floats, held: Bools) -> tuple[Floats, Floats, Floats]:
        """The eigenvalues of Z'WZ, their vectors, and their signs: 0 where the sign is in doubt.

        Z spans the null space of the gradients of the `held` constraints.
        """
        n = self.problem.n
        at = self.at
        basis = null_space(self.normals[held], RANK_TOLERANCE) if held.any() else np.eye(n)
        if not np.isfinite(hessian).all():
            return np.full(basis.shape[1], np.nan), basis, np.zeros(basis.shape[1])
        values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
        basis = basis @ vectors
        terms = at.sweep.hessian_product(self.weights, np.ones(n), absolute=True)
        # An error in the point is an error in the multipliers, and so in W. An eigenvalue is
        # certain if it is an order of magnitude above that.
        error = max(largest(self.errors), largest(self.violations)) * self.weights[1:].any()
        certain = abs(values) > max(EIGENVALUE_NOISE, 10 * error) * (terms @ basis**2)
        # It is steady if it stays about the same after a Newton step.
        step = basis @ np.where(certain, -(self.residual @ basis) / values, 0.0)
        further = _hessian(self.problem, self.problem.functions.at(at.x + step), self.weights)
        change = np.einsum("ij,ij->j", basis, (further - hessian) @ basis)
        steady = abs(change) < MAX_EIGENVALUE_CHANGE * abs(values)
        return values, basis, np.sign(values) * (certain & steady)

    def _why_not_stationary(self) -> str | None:
        if largest(self.violations) > self.tol:
            worst = int(self.violations.argmax())
            what = "is violated" if worst < self.problem.m else "is outside its bounds"
            return f"'{self.names[worst]}' {what}"
        if largest(self.errors) > self.tol:
            j = int(self.errors.argmax())
            name = self.problem.variable_names[j]
            text = f"no multiplier balances the slope {self.residual[j]:.3g} in '{name}'"
            caveat = "; the active gradients are dependent, so it may be a solution all the same"
            return text if self.independent else text + caveat
        if (self.signs > 0).any() and (self.signs < 0).any():
            up, down = (self.names[self.active[(self.signs == s).argmax()]] for s in (1, -1))
            return f"the objective rises away from the bound of '{up}', and falls from '{down}'"
        return None

    def _at_kink(self) -> bool:
        sweep = self.at.sweep
        for operator, _, _, operands, _ in sweep.evaluator.graph.groups:
            if operator.arity == 1 and not operator.smooth:
                u = sweep.forms[operands[0]]
                stepped = operator.name in ("floor", "ceil")
                if (abs(u - np.rint(u) * stepped) <= self.tol).any():
                    return True
        return False

    def _kind(self, hessian: Floats, curvature_signs: Floats) -> tuple[str, str]:
        if self._at_kink():
            return "degenerate", "a function has a kink or a jump here"
        if reason := self._why_not_stationary():
            return "not stationary", reason
        # The second-order sufficient conditions, for either sense.
        for sign in self.problem.sense, -self.problem.sense:
            if (curvature_signs == sign).all() and not (self.signs == -sign).any():
                kind, word = ("minimiser", "positive") if sign > 0 else ("maximiser", "negative")
                if not len(curvature_signs):
                    return kind, "the active constraints leave no freedom"
                return kind, f"the reduced Hessian is {word} definite"
        # The necessary conditions, which need a constraint qualification.
        rows = self.active[self.active < self.problem.m]
        if not (self.independent or self.problem.linear_rows[rows].all()):
            return "degenerate", "the active gradients are dependent"
        # One inequality without a multiplier lets each direction through, one way or the other.
        if np.count_nonzero((self.side != 0) & (self.signs == 0)) > 1:
            curvature_signs = self._spectrum(hessian, np.ones(len(self.active), bool))[2]
        evidence = np.concatenate((curvature_signs, self.signs))
        if (evidence > 0).any() and (evidence < 0).any():
            return "saddle", "the objective rises in some feasible directions and falls in others"
        return "degenerate", "second derivatives do not decide"

    def classification(self, order: Ints) -> Classification:
        problem = self.problem
        m = problem.m
        hessian = _hessian(problem, self.at, self.weights)
        values, basis, curvature_signs = self._spectrum(
            hessian, (self.side == 0) | (self.signs != 0)
        )
        kind, reason = self._kind(hessian, curvature_signs)
        names = tuple(self.names[m + j] for j in order.tolist())
        return Classification(
            kind,
            f"The point is {_PHRASES.get(kind, kind)}: {reason}.",
            self.at.objective,
            largest(self.violations),
            largest(self.errors),
            by_name(problem.row_names, self.duals[:m] + 0.0),
            by_name(names, self.duals[m + order] + 0.0),
            tuple(self.names[k] for k in self.active.tolist()),
            values,
            names,
            basis[order],
            hessian[np.ix_(order, order)],
        )
