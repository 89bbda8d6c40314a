"""Changes of units, and of the objective's sign."""

from __future__ import annotations

import numpy as np

from ..copies import replaced
from ..numerics.arrays import EPSILON, Floats
from ..problem import Point, Problem
from .base import Reduction


class Scaling(Reduction):
    """Multiply each variable and each output (the objective, then the rows) by a factor.

    Only the objective's factor may be negative, which turns the sense round.
    """

    def __init__(self, problem: Problem, variables: Floats, outputs: Floats) -> None:
        self.original, self.variables = problem, variables
        self.objective, self.rows = float(outputs[0]), outputs[1:]
        self.reduced = replaced(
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


class Units(Scaling):
    """Measure each variable and each function in its size.

    The factors are not rounded, so that the reduced problem does not depend on the user's units.
    Instead the bounds are rounded inwards, and a value on one comes back as exactly that bound.
    """

    def __init__(self, problem: Problem, variables: Floats, outputs: Floats) -> None:
        super().__init__(problem, variables, outputs)
        self._units = units = 1 / variables
        lower, upper = self.reduced.lower, self.reduced.upper
        for _ in range(2):  # a product and its inverse are each rounded once
            below, above = lower * units < problem.lower, upper * units > problem.upper
            if not np.count_nonzero(below | above):
                break
            np.nextafter(lower, np.inf, out=lower, where=below)
            np.nextafter(upper, -np.inf, out=upper, where=above)
        self.reduced = replaced(self.reduced, scaling=None)

    @classmethod
    def of(cls, problem: Problem) -> Units | None:
        """By the factors that the problem carries."""
        if problem.scaling is None:
            return None
        variables, outputs = problem.scaling
        # Rounding could close a range that is only a few last digits wide.
        narrow = problem.upper - problem.lower < 100 * EPSILON * abs(problem.lower)
        if np.count_nonzero(narrow):
            variables = np.where(narrow, power_of_two(variables), variables)
        return cls(problem, variables, outputs)

    def backward(self, point: Point) -> Point:
        x = point.x * self._units
        np.copyto(x, self.original.lower, where=point.x == self.reduced.lower)
        np.copyto(x, self.original.upper, where=point.x == self.reduced.upper)
        return super().backward(point)._replace(x=x)


def power_of_two(factors: Floats) -> Floats:
    return np.ldexp(1.0, np.rint(np.log2(factors)).astype(int))
