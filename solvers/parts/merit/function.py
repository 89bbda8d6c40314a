"""The function that a descent method minimises: Powell, Hestenes and Rockafellar's.

    F(x) = f + e'h + sum(rho h^2) / 2,      h = c - clip(c + e / rho, row_lower, row_upper)
    grad F = grad f + J'y,                  y = e + rho h

Here e estimates the multipliers of the Lagrangian f + y'c, and each row has its penalty rho. With
e = 0 it is the quadratic penalty, and with no rows it is f. Bounds are not penalised.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Final, Generic

import numpy as np

from optmodel import Point, Problem, Run
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Bools, Floats, largest, scatter, total
from optmodel.plugin.run import Declared
from optmodel.problem import INFINITE

from ..domain import enter
from ..interior.form import SlackForm
from ..interior.start import COLD_PUSH


@dataclass(slots=True)
class Trial:
    """F at a point, with the h and y of its formula.

    The value is infinite where F is undefined. `Merit.differentiate` fills in the gradient.
    """

    at: Evaluation
    x: Floats
    value: float
    h: Floats
    y: Floats
    gradient: Floats = None  # type: ignore[assignment]

    @property
    def diverged(self) -> bool:
        return self.value <= -INFINITE or largest(self.x) >= INFINITE


class Merit(Generic[Declared]):
    """F for the present `estimate` and `penalty`, with its cost counted.

    Nothing here forms a matrix until `form` or `hessian` is asked for. With `objective_weight` 0,
    F measures the violation alone.
    """

    def __init__(self, problem: Problem, run: Run[Declared], objective_weight: float = 1.0) -> None:
        self.problem = problem
        self.run: Final = run
        self.objective_weight = objective_weight
        self.estimate = np.zeros(problem.m)
        self.penalty = np.ones(problem.m)
        self.equality = problem.row_lower == problem.row_upper
        self.bounded = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())

    @cached_property
    def form(self) -> SlackForm:
        """The problem as the default solver's parts see it, with its Newton matrix."""
        return SlackForm(self.problem, self.run, self.objective_weight)

    def start(self, x: Floats) -> Trial | None:
        """F and its gradient at x, or nearby if they are undefined there."""
        trial = self.evaluate(x)
        if self.differentiate(trial):
            return trial
        at = enter(self.problem, self.run, trial.x, COLD_PUSH)
        return None if at is None else self.complete(at)

    def evaluate(self, x: Floats) -> Trial:
        """F at the projection of x on the bounds."""
        began = perf_counter()
        at = self.problem.functions.at(self.problem.clip(x) if self.bounded else x)
        self.run.spent("derivatives", began, "values")
        return self._trial(at)

    def complete(self, at: Evaluation) -> Trial:
        """F and its gradient where the functions are already known."""
        trial = self._trial(at)
        self._gradient(trial)
        return trial

    def _trial(self, at: Evaluation) -> Trial:
        value = self.objective_weight * at.objective
        h = y = at.rows
        if len(h):
            shifted = at.rows + self.estimate / self.penalty
            nearest = self.nearest(shifted)
            h = at.rows - nearest
            y = self.penalty * (shifted - nearest)
            value += float(h @ (self.estimate + y)) / 2
        return Trial(at, at.x, value if math.isfinite(value) else math.inf, h, y)

    def differentiate(self, trial: Trial) -> bool:
        """Add the gradient, by one reverse sweep. False if F or the gradient is undefined."""
        if trial.gradient is None and trial.value < math.inf:
            self._gradient(trial)
        return trial.value < math.inf

    def _gradient(self, trial: Trial) -> None:
        began = perf_counter()
        trial.gradient = trial.at.weighted_gradient(self._weights(trial))
        if not math.isfinite(total(trial.gradient)):
            trial.value = math.inf
        self.run.spent("derivatives", began, "derivatives")

    def _weights(self, trial: Trial) -> Floats:
        return np.concatenate(([self.objective_weight], trial.y))

    def nearest(self, rows: Floats) -> Floats:
        """The nearest values within the rows' bounds."""
        return np.minimum(np.maximum(rows, self.problem.row_lower), self.problem.row_upper)

    def excess(self, at: Evaluation) -> Floats:
        return self.problem.excess(at.rows)

    def active(self, trial: Trial) -> Bools:
        """The constraints whose penalty term is in force here."""
        return self.equality | (trial.y != 0)

    def interior(self, x: Floats) -> Bools:
        return (x > self.problem.lower) & (x < self.problem.upper)

    def projected(self, x: Floats, gradient: Floats) -> Floats:
        """P(x - gradient) - x, in a form that loses nothing to a large x."""
        if not self.bounded:
            return -gradient
        return np.minimum(np.maximum(-gradient, self.problem.lower - x), self.problem.upper - x)

    def residual(self, trial: Trial) -> float:
        """The max norm of the projected gradient."""
        return largest(self.projected(trial.x, trial.gradient))

    def hessian(self, trial: Trial) -> Floats:
        """The Hessian of the Lagrangian. F's adds rho a a' for the gradient a of an active row."""
        began = perf_counter()
        values = trial.at.hessian(self._weights(trial))
        self.run.spent("derivatives", began, "hessians")
        return values

    def hessian_product(self, trial: Trial, direction: Floats) -> Floats:
        """The Hessian of F times a vector, without forming it."""
        self.run.counts["hessian products"] += 1
        product = trial.at.hessian_product(self._weights(trial), direction)
        if not self.problem.m:
            return product
        rows, columns = self.problem.functions.jacobian_pattern
        jacobian = trial.at.jacobian()
        change = scatter(rows, jacobian * direction[columns], self.problem.m)
        weighted = self.penalty * self.active(trial) * change
        return product + scatter(columns, jacobian * weighted[rows], self.problem.n)

    def point(self, trial: Trial) -> Point:
        """The trial with its multipliers, in the problem's own terms."""
        return Point(trial.x, -trial.y, np.where(self.interior(trial.x), 0.0, trial.gradient))
