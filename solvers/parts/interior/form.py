"""The problem with a slack for each row, and a point of it.

    min f(x)   s.t.   h = c(x) - s = 0,   lower <= w = (x, s) <= upper

The slack of an equality is fixed. Each finite bound of the rest has a distance d > 0 and a
multiplier z > 0. The Lagrangian is f + y'h, so y is minus the user's multiplier.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest, scatter, total
from optmodel.numerics.saddle import SaddleSystem
from optmodel.plugin.run import Run
from optmodel.problem import Point, Problem

#: A variable with one bound pays this times mu for each multiple of its start, or the barrier
#: alone would drive it to infinity (Wächter and Biegler 2006, section 3.7).
DAMPING = 1e-2
#: A distance below this share of its bound is lost in the subtraction w - bound.
RESOLUTION = 1e-11
#: Multipliers of this mean size or more scale the dual residuals down (ibid., equation 5).
MULTIPLIER_UNIT = 100.0


@dataclass(slots=True)
class Iterate:
    """A primal-dual point. Its first derivatives are there once it has been accepted."""

    w: Floats
    y: Floats
    z: Floats
    d: Floats
    at: Evaluation
    f: float
    h: Floats
    gradient: Floats = None  # type: ignore[assignment]
    jacobian: Floats = None  # type: ignore[assignment]
    barrier: float | None = None


@dataclass(slots=True)
class Errors:
    """The KKT residuals of an iterate, in max norms.

    `lagrangian` is the gradient of f + y'h in w; `unit` has scaled the dual residuals.
    """

    lagrangian: Floats
    products: Floats
    unit: float
    primal: float
    dual: float
    complementarity: float
    total: float

    def centring(self, mu: float) -> float:
        """The dual residuals of the barrier problem."""
        if not len(self.products):
            return self.dual
        return max(self.dual, largest(self.products - mu) / self.unit)


class SlackForm:
    """The geometry of the bounds, and the problem's functions with their cost counted.

    With `objective_weight` 0 the objective plays no part, beyond having to be defined.
    """

    def __init__(self, problem: Problem, run: Run, objective_weight: float = 1.0) -> None:
        self.problem, self.run, self.objective_weight = problem, run, objective_weight
        self.n, self.m = n, m = problem.n, problem.m
        self.lower = lower = np.concatenate((problem.lower, problem.row_lower))
        self.upper = upper = np.concatenate((problem.upper, problem.row_upper))
        self.moves = lower < upper
        self.inequality = self.moves[n:]
        self.has_inequality = bool(np.count_nonzero(self.inequality))
        self.is_variable = np.repeat((1.0, 0.0), (n, m))
        self._slack_slopes = -1.0 * self.inequality
        below, above = (
            (self.moves & (lower > -np.inf)).nonzero()[0],
            (self.moves & (upper < np.inf)).nonzero()[0],
        )
        #: For each bound: its entry of w, its side (1 for a lower bound), and its value.
        self.index = np.concatenate((below, above))
        self.side = np.repeat((1.0, -1.0), (len(below), len(above)))
        self.bound = np.concatenate((lower[below], upper[above]))
        self.bounds = len(self.index)
        starts = np.concatenate((problem.start.x, np.zeros(m)))[self.index]
        self.damping = DAMPING * np.isinf(upper - lower)[self.index] / np.maximum(1.0, abs(starts))
        self._slack_bounds = self.has_inequality and objective_weight != 0
        self._resolution = RESOLUTION * abs(self.bound)
        self.jacobian_pattern = problem.functions.jacobian_pattern
        began = perf_counter()
        self.hessian_pattern = problem.functions.hessian_pattern
        run.spent("derivatives", began)
        began = perf_counter()
        self.system = SaddleSystem.kept_in(
            run.workspace, n, m, self.hessian_pattern, self.jacobian_pattern
        )
        run.spent("factorisation", began)

    def gather(self, values: Floats) -> Floats:
        """Sum a value of each bound into its entry of w."""
        return scatter(self.index, values, self.n + self.m)

    def distances(self, w: Floats) -> Floats:
        return self.side * (w[self.index] - self.bound)

    def evaluate(self, x: Floats) -> Evaluation:
        began = perf_counter()
        at = self.problem.functions.at(x)
        self.run.spent("derivatives", began, "values")
        return at

    def iterate(
        self, w: Floats, y: Floats, z: Floats, d: Floats, at: Evaluation | None = None
    ) -> Iterate:
        """The point, with w held to its bounds: rounding must not take a function outside them.

        d is carried along instead of being taken from w, so it may shrink below w's precision.
        """
        if self.bounds:
            w = np.minimum(np.maximum(w, self.lower), self.upper)
        at = at or self.evaluate(w[: self.n])
        return Iterate(w, y, z, d, at, self.objective_weight * at.objective, at.rows - w[self.n :])

    def differentiate(self, point: Iterate) -> bool:
        """Complete an accepted point. False if a derivative is undefined there."""
        began = perf_counter()
        point.gradient, point.jacobian = point.at.gradient(), point.at.jacobian()
        if self.objective_weight != 1:
            point.gradient *= self.objective_weight
        self.run.spent("derivatives", began, "derivatives")
        return math.isfinite(total(point.gradient) + total(point.jacobian))

    def resolve_distances(self, point: Iterate) -> None:
        """Take d from w wherever w can tell it, so that the two do not drift apart."""
        actual = self.distances(point.w)
        point.d = np.where(actual > self._resolution, actual, point.d)

    def barrier(self, point: Iterate) -> float:
        """-sum(log d), with its damping."""
        if point.barrier is None:
            point.barrier = float(self.damping.dot(point.d) - np.add.reduce(np.log(point.d)))
        return point.barrier

    def hessian(self, point: Iterate, interior: bool = True) -> Floats:
        """The Hessian of the Lagrangian.

        At an `interior` point an inequality is weighted by its z, not its y: they agree in the
        limit, but only z always has the sign that keeps a convex row convex.
        """
        began = perf_counter()
        weights = np.empty(self.m + 1)
        weights[0], weights[1:] = self.objective_weight, point.y
        if interior and self._slack_bounds:
            np.copyto(
                weights[1:], -self.gather(self.side * point.z)[self.n :], where=self.inequality
            )
        values = point.at.hessian(weights)
        self.run.spent("derivatives", began, "hessians")
        return values

    def factor(self, diagonal: Floats, padding: Floats, needed: bool = True) -> bool:
        self.run.check_limits()
        began = perf_counter()
        right = self.system.factor(diagonal, padding, needed)
        self.run.spent("factorisation", began, "factorisations")
        return right

    def solve(self, rhs: Floats, refine: bool = True, allowed: float = math.inf) -> Floats:
        began = perf_counter()
        solution = self.system.solve(rhs, allowed) if refine else self.system.solve_roughly(rhs)
        self.run.spent("factorisation", began)
        return solution

    def row_changes(self, point: Iterate, dx: Floats) -> Floats:
        """J dx."""
        rows, columns = self.jacobian_pattern
        return scatter(rows, point.jacobian * dx[columns], self.m)

    def pull(self, point: Iterate, weights: Floats) -> Floats:
        """J' times these weights of the rows."""
        rows, columns = self.jacobian_pattern
        return scatter(columns, point.jacobian * weights[rows], self.n)

    def lagrangian_gradient(self, point: Iterate) -> Floats:
        """The gradient of f + y'h in w."""
        if not self.m:
            return point.gradient
        pull = self.pull(point, point.y)
        return np.concatenate((point.gradient + pull, point.y * self._slack_slopes))

    def errors(self, point: Iterate) -> Errors:
        residual = lagrangian = self.lagrangian_gradient(point)
        products = point.d
        if self.bounds:
            residual, products = lagrangian - self.gather(self.side * point.z), point.d * point.z
        mean = (total(point.y) + total(point.z)) / max(1, self.m + self.bounds)
        unit = max(1.0, mean / MULTIPLIER_UNIT)
        norms = largest(point.h), largest(residual) / unit, largest(products) / unit
        return Errors(lagrangian, products, unit, *norms, max(norms))

    def point(self, iterate: Iterate, weight: float = 1.0) -> Point:
        """The iterate in the problem's own terms, with its multipliers times `weight`."""
        z = self.gather(self.side * iterate.z)[: self.n]
        return Point(iterate.at.x, -weight * iterate.y, weight * z)

    def report(self, iterate: Iterate, **measures: float) -> float:
        """Pass an iterate to the run, and return its violation in the user's units."""
        return self.run.report(
            iterate.at, lambda: self.point(iterate, self.objective_weight), **measures
        )
