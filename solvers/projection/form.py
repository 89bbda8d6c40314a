"""The problem with a slack for each inequality, and a point of it.

    min f(x)   s.t.   A w = b,   lower <= w = (x, s) <= upper

The multipliers y are the user's: at a KKT point the reduced gradient `g - A'y` vanishes between
the bounds, and pushes outwards on them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import (
    EPSILON,
    Bools,
    Floats,
    Ints,
    LinearMap,
    largest,
    scatter,
    total,
)
from optmodel.numerics.highs import LinearAnswer, solve_linear
from optmodel.plugin.run import Run
from optmodel.problem import Point, Problem
from optmodel.result import Tables

from ..parts.line import step_to_bound
from .options import ProjectionOptions

#: A range this many times the initial value stands for "no limit", and not for a variable's size.
MAX_RANGE = 1e6
#: A bound is active within this share of a variable's size. It is `active_tol` by default too.
ACTIVE_SHARE = 1e-9
#: Rounding leaves an error of this share of the size of its terms in a sum.
SUM_ERROR = 20 * EPSILON
#: An entry below this share of the largest in its vector is left over from a solve, and means 0.
ENTRY_NOISE = 1e-13
#: However little time is left, a linear program may take this many seconds.
MIN_LP_SECONDS = 0.1
#: Multipliers are suspect if the terms of A'y are this many times the gradient that they balance.
MAX_CANCELLATION = 1e3


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def clip(self, v: Floats) -> Floats:
        return np.minimum(np.maximum(v, self.lower), self.upper)


@dataclass(slots=True)
class Iterate:
    """A point and an estimate of its multipliers. It has a gradient once it is accepted."""

    w: Floats
    y: Floats
    at: Evaluation
    f: float
    gradient: Floats = None  # type: ignore[assignment]


class StandardForm:
    """The feasible set, and the objective with its cost counted.

    Attributes:
        size: The typical size of each entry of w.
        unit: The size of each row's terms, or 1 if that is less.
        best: The iterate that the run keeps if it is stopped.
    """

    def __init__(self, problem: Problem, run: Run[ProjectionOptions]) -> None:
        self.problem = problem
        self.run = run
        self.n = problem.n
        self.m = problem.m
        rows, columns, values, offset = _linear_rows(problem)
        inequality = problem.row_lower < problem.row_upper
        self.slack_rows = slack_rows = inequality.nonzero()[0]
        self.rhs = np.where(inequality, 0.0, problem.row_lower) - offset
        self.lower = np.concatenate((problem.lower, problem.row_lower[slack_rows]))
        self.upper = np.concatenate((problem.upper, problem.row_upper[slack_rows]))
        self.box = Box(self.lower, self.upper)
        size = _sizes(problem, rows, columns, values)
        terms = scatter(rows, abs(values) * size[columns], self.m)
        terms[terms == 0] = 1.0
        self.size = np.concatenate((size, terms[slack_rows]))
        self.unit = np.minimum(terms, 1.0)
        self.rows = np.concatenate((rows, slack_rows))
        self.columns = np.concatenate((columns, self.n + np.arange(len(slack_rows))))
        self.values = np.concatenate((values, -np.ones(len(slack_rows))))
        shape = self.m, len(self.lower)
        self.times = LinearMap(self.rows, self.columns, self.values, shape)
        self.transposed = LinearMap(self.columns, self.rows, self.values, shape[::-1])
        #: The same two products with |A|.
        self.row_terms = LinearMap(self.rows, self.columns, abs(self.values), shape)
        self.column_terms = LinearMap(self.columns, self.rows, abs(self.values), shape[::-1])
        self.objective_only = np.concatenate(([1.0], np.zeros(self.m)))
        self.best: Iterate | None = None
        self._rank = math.inf, math.inf  # the violation and the objective of `best`
        self._steepest = 0.0  # the largest gradient so far

    def matrix(self) -> sp.csc_matrix:
        return sp.csc_matrix((self.values, (self.rows, self.columns)), (self.m, len(self.lower)))

    def free(self, w: Floats) -> Bools:
        """The entries that are strictly between their bounds."""
        return (w > self.lower) & (w < self.upper)

    def face(self, w: Floats, held: Bools) -> Box:
        """The bounds, with some entries held where they are."""
        return Box(np.where(held, w, self.lower), np.where(held, w, self.upper))

    def with_slacks(self, x: Floats) -> Floats:
        """w, with the slacks that satisfy their rows."""
        w = np.concatenate((x, np.zeros(len(self.slack_rows))))
        w[self.n :] = (self.times(w) - self.rhs)[self.slack_rows]
        return w

    @contextmanager
    def working(self, kind: str, count: str | None = None) -> Iterator[None]:
        began = perf_counter()
        yield
        self.run.spent(kind, began, count)

    def evaluate(self, w: Floats, y: Floats) -> Iterate:
        with self.working("derivatives", "values"):
            at = self.problem.functions.at(w[: self.n])
        return Iterate(w, y, at, at.objective)

    def differentiate(self, point: Iterate) -> bool:
        """Complete a point. False if the objective has no value or no gradient there."""
        if not math.isfinite(point.f):
            return False
        if point.gradient is None:
            point.gradient = np.zeros(len(point.w))
            with self.working("derivatives", "derivatives"):
                point.gradient[: self.n] = point.at.weighted_gradient(self.objective_only)
        return math.isfinite(total(point.gradient))

    def reduced_gradient(self, point: Iterate) -> Floats:
        return point.gradient - self.transposed(point.y)

    def change(self, old: Iterate, new: Iterate) -> float:
        """The change of the Lagrangian, so that drifting off the rows does not count as a gain."""
        return new.f - old.f - float(new.y @ self.times(new.w - old.w))

    def noise(self, point: Iterate) -> float:
        """A change of f that rounding could explain."""
        return SUM_ERROR * (abs(point.f) + float(abs(point.gradient) @ abs(point.w)))

    def blocking_step(self, w: Floats, direction: Floats) -> float:
        """The longest step along a direction that keeps the bounds."""
        return step_to_bound(w, direction, self.lower, self.upper)

    def room(self, w: Floats, gradient: Floats) -> Floats:
        """How far each entry can move downhill before it meets a bound."""
        return np.where(gradient > 0, w - self.lower, self.upper - w)

    def multipliers(self, point: Iterate) -> Floats:
        """y, with 0 for each inequality that is not at the bound that its sign asks for."""
        y = point.y.copy()
        gradient = np.zeros(len(point.w))
        gradient[self.n :] = y[self.slack_rows]  # the reduced gradient of the slacks
        loose = self.room(point.w, gradient) > ACTIVE_SHARE * self.size
        y[self.slack_rows[loose[self.n :]]] = 0.0
        return y

    def error(self, point: Iterate) -> float:
        """The largest reduced gradient that no bound holds, relative to the terms in it."""
        y = self.multipliers(point)
        reduced = point.gradient - self.transposed(y)
        self._steepest = max(self._steepest, largest(point.gradient))
        floor = min(1.0, self._steepest) or 1.0  # or tiny units would pass for a small gradient
        scale = np.maximum(abs(point.gradient) + self.column_terms(abs(y)), floor)
        return largest(reduced / scale * (self.room(point.w, reduced) > ACTIVE_SHARE * self.size))

    def multiplier_size(self, y: Floats) -> float:
        """The largest term of `A'y`, for a move of each entry by its size."""
        return largest(self.column_terms(abs(y)) * self.size)

    def neighbourhood(self, w: Floats) -> Box:
        """The bounds, cut to a finite box about w."""
        reach = np.maximum(self.size, abs(w))
        return Box(np.maximum(self.lower, w - reach), np.minimum(self.upper, w + reach))

    def best_vertex(self, cost: Floats, box: Box, needed: bool = False) -> LinearAnswer:
        """Minimise `cost @ w` on the rows and a box, in the time to spare unless it is `needed`."""
        run = self.run
        seconds = max(
            run.time_left if needed else min(run.spare_time, run.time_left), MIN_LP_SECONDS
        )
        scale = largest(cost) or 1.0  # the tolerances of HiGHS are absolute
        with self.working("linear programs", "linear programs"):
            answer = solve_linear(cost / scale, self.matrix(), (self.rhs, self.rhs), box, seconds)
        return answer if answer.y is None else answer._replace(y=answer.y * scale)

    def point(self, iterate: Iterate) -> Point:
        """The iterate in the problem's own terms."""
        y = self.multipliers(iterate)
        return Point(iterate.at.x, y, (iterate.gradient - self.transposed(y))[: self.n])

    def report(
        self, iterate: Iterate, tables: Callable[[], Tables] = dict, **measures: float | str
    ) -> None:
        rank = max(self.run.violation(iterate.at), self.run.options.feas_tol), iterate.f
        if rank <= self._rank:
            self._rank = rank
            self.best = iterate
        self.run.report(iterate.at, lambda: self.point(iterate), tables, **measures)


def _linear_rows(problem: Problem) -> tuple[Ints, Ints, Floats, Floats]:
    """The rows' coefficients as triplets, and their constants."""
    # Strictly inside the bounds: a row with a branch may be linear only there.
    margin = np.minimum((problem.upper - problem.lower) / 2, 1.0)
    x = np.clip(0.0, problem.lower + margin, problem.upper - margin)
    if not problem.m:
        return np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0)
    at = problem.functions.at(x)
    rows, columns = problem.functions.jacobian_pattern
    values = at.jacobian()
    offset = at.rows - scatter(rows, values * x[columns], problem.m)
    offset[abs(offset) <= SUM_ERROR * scatter(rows, abs(values * x[columns]), problem.m)] = 0.0
    used = values != 0
    return rows[used], columns[used], values[used], offset


def _sizes(problem: Problem, rows: Ints, columns: Ints, values: Floats) -> Floats:
    """Each variable's range. Without one, what its rows' other terms suggest, or its start."""
    start = np.maximum(abs(problem.clip(problem.start.x)), 1.0)
    width = problem.upper - problem.lower
    known = width <= MAX_RANGE * start
    others = scatter(rows, abs(values) * np.where(known, width, 0.0)[columns], problem.m)[rows]
    suggested = np.full(problem.n, np.inf)
    np.minimum.at(suggested, columns, np.where(others > 0, others / abs(values), np.inf))
    return np.where(known, width, np.where(suggested <= MAX_RANGE * start, suggested, start))
