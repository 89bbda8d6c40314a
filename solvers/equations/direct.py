"""Newton's method with full steps, on a square system just as the user wrote it.

Its iterates do not depend on the units, and it solves linear rows in one step. So it needs neither
natural sizes nor a presolve, which take longer than it does. A flowsheet's initialisation makes
hundreds of such solves, and nearly all of them end here.

It gives up at the first step that the careful method of `newton` would have damped.
"""

from __future__ import annotations

import math
from time import perf_counter

import numpy as np

from optmodel import Point, Problem, Run
from optmodel.algebra.external import calls_in
from optmodel.algebra.functions import Evaluation
from optmodel.algebra.violation import ROW_ROUNDING
from optmodel.numerics.arrays import TINY, Floats, scatter, total
from optmodel.numerics.lu import SquareSystem
from optmodel.problem import Square

from .newton import FINAL_STEP, SUFFICIENT_GAIN

#: The most steps. Of 50 systems from IDAES, WaterTAP and PrOMMiS, none takes more than 7.
MOST_STEPS = 8


def solve_directly(problem: Problem, run: Run) -> Point | None:
    """A verified root, or None. The steps count as iterations only if they lead to one."""
    if problem.has_objective or problem.square is None or run.time_left <= 0:
        return None
    if calls_in(problem.functions.evaluator.graph):  # no call of the user's is to be wasted
        return None
    steps = _FullSteps(problem, problem.square, run)
    root = steps.root(min(MOST_STEPS, run.options.max_iter - run.iterations - 1))
    if root is None or not run.verify(point := problem.point(root)).optimal:
        return None
    run.report_path(steps.path, problem)
    return point


class _FullSteps:
    """The iteration. `path` holds the start and the point after each step."""

    def __init__(self, problem: Problem, square: Square, run: Run) -> None:
        self.problem, self.square, self.run = problem, square, run
        self.path: list[Evaluation] = []
        self._system = SquareSystem(*square.pattern, len(square.rows))

    def root(self, most_steps: int) -> Floats | None:
        problem = self.problem
        x = problem.clip(problem.start.x)
        residual = self._residual_at(x)
        for _ in range(most_steps):
            if not residual.any():
                return x
            if not self._factor(self.path[-1]):
                return None
            step = self._step(residual)
            if (moved := self._moved(x, step)) is None or self._at_rest(step, x):
                return moved
            residual = self._residual_at(moved)
            # The same factors tell whether the step has brought the point nearer.
            correction = self._step(residual)
            if self._at_rest(correction, moved):
                return self._moved(moved, correction)
            sizes = np.maximum(abs(x), abs(moved)) + abs(correction) + TINY
            before, after = step / sizes, correction / sizes
            if not after.dot(after) <= (1 - SUFFICIENT_GAIN) ** 2 * before.dot(before):
                return None
            x = moved
        return None

    def _residual_at(self, x: Floats) -> Floats:
        began = perf_counter()
        self.path.append(at := self.problem.functions.at(x))
        self.run.spent("derivatives", began, "values")
        return (at.rows - self.problem.row_lower)[self.square.rows]

    def _factor(self, at: Evaluation) -> bool:
        """With each variable measured in its value. That only steers the pivoting."""
        began = perf_counter()
        slopes = at.jacobian()[self.square.entries]
        self.run.spent("derivatives", began, "derivatives")
        began = perf_counter()
        values = at.x[self.square.columns]
        self._slopes, self._units = abs(slopes), abs(values) + (values == 0)
        regular = self._system.factor(slopes * self._units[self.square.pattern.columns])
        self.run.spent("factorisation", began, "factorisations")
        return regular

    def _step(self, residual: Floats) -> Floats:
        step = np.zeros(self.problem.n)
        step[self.square.columns] = -self._system.solve(residual) * self._units
        return step

    def _moved(self, x: Floats, step: Floats) -> Floats | None:
        """None if the step is undefined, or crosses a bound. A variable that is on one stays."""
        free, rounding = x + step, ROW_ROUNDING * abs(x)
        free[abs(free) < rounding] = 0.0
        moved = self.problem.clip(free)
        crosses = (abs(moved - free) > rounding) & (moved != x)
        return moved if math.isfinite(total(step)) and not crosses.any() else None

    def _at_rest(self, step: Floats, x: Floats) -> bool:
        """Whether no term of a row would change by more than a trace of that row's terms."""
        (rows, columns), free = self.square.pattern, self.square.columns
        terms = scatter(rows, self._slopes * abs(x[free])[columns], len(free))
        return bool((self._slopes * abs(step[free])[columns] <= FINAL_STEP * terms[rows]).all())
