"""Changes of units, and of the objective's sign."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Floats
from ..problem import Point, Problem
from .base import Reduction


class Scaling(Reduction):
    """Multiply each variable and each output (the objective, then the rows) by a factor.

    Only the objective's factor may be negative, which turns the sense round.
    """

    def __init__(self, problem: Problem, variables: Floats, outputs: Floats) -> None:
        self.original, self.variables = problem, variables
        self.objective, self.rows = float(outputs[0]), outputs[1:]
        self.reduced = replace(
            problem,
            functions=problem.functions.scaled(variables, outputs),
            start=self.forward(problem.start),
            lower=problem.lower * variables,
            upper=problem.upper * variables,
            row_lower=problem.row_lower * self.rows,
            row_upper=problem.row_upper * self.rows,
            sense=problem.sense if self.objective > 0 else -problem.sense,
        )

    def forward(self, point: Point) -> Point:
        x, y, z, _ = point
        return Point(
            x * self.variables, y * self.objective / self.rows, z * self.objective / self.variables
        )

    def backward(self, point: Point) -> Point:
        x, y, z, _ = point
        return Point(
            x / self.variables, y * self.rows / self.objective, z * self.variables / self.objective
        )


class Minimisation(Scaling):
    """Maximise f by minimising -f."""

    @classmethod
    def of(cls, problem: Problem) -> Scaling | None:
        if problem.sense > 0:
            return None
        return cls(problem, np.ones(problem.n), np.concatenate(([-1.0], np.ones(problem.m))))


class UserScaling(Scaling):
    """Apply the factors of the `scaling_factor` suffix.

    Each is rounded to a power of two, so that a bound comes back as exactly what it was.
    """

    @classmethod
    def of(cls, problem: Problem) -> Scaling | None:
        if problem.scaling is None:
            return None
        return cls(problem, *map(power_of_two, problem.scaling))


def power_of_two(factors: Floats) -> Floats:
    return np.ldexp(1.0, np.rint(np.log2(factors)).astype(int))
