"""What a reduction is, and a chain of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..algebra.evaluator import Evaluator
from ..algebra.functions import Functions
from ..algebra.ranges import Interval
from ..numerics.arrays import Floats
from ..problem import Names, Point, Problem


class Reduction(ABC):
    """A rewrite of `original` as `reduced`, with the way there and the way back."""

    original: Problem
    reduced: Problem

    @abstractmethod
    def forward(self, point: Point) -> Point:
        """A point of the original problem, as one of the reduced problem."""

    @abstractmethod
    def backward(self, point: Point) -> Point:
        """A point of the reduced problem, as one of the original. A KKT point stays one."""

    def backward_path(self, path: Iterable[Floats]) -> list[Floats]:
        """The same for values that have no multipliers."""
        return [self.backward(self.reduced.point(x)).x for x in path]


class Inverse(Reduction):
    """A reduction, taken the other way."""

    def __init__(self, reduction: Reduction) -> None:
        self.original, self.reduced, self._inner = reduction.reduced, reduction.original, reduction

    def forward(self, point: Point) -> Point:
        return self._inner.backward(point)

    def backward(self, point: Point) -> Point:
        return self._inner.forward(point)


class Chain(Reduction):
    """Reductions applied in turn, and undone in reverse."""

    def __init__(self, problem: Problem, *steps: Reduction) -> None:
        self.original, self.steps = problem, list(steps)
        self.reduced = steps[-1].reduced if steps else problem

    def extend(self, attempt: Callable[[Problem], Reduction | None]) -> bool:
        """Add a step, if it applies."""
        step = attempt(self.reduced)
        if step is not None:
            self.steps.append(step)
            self.reduced = step.reduced
        return step is not None

    def forward(self, point: Point) -> Point:
        for step in self.steps:
            point = step.forward(point)
        return point

    def backward(self, point: Point) -> Point:
        for step in reversed(self.steps):
            point = step.backward(point)
        return point


def extended(
    problem: Problem,
    evaluator: Evaluator,
    start: Point,
    variables: Interval,
    rows: Interval,
    variable_name: Callable[[int], str],
    row_name: Callable[[int], str],
) -> Problem:
    """The problem with other functions, and with further variables and rows in these ranges."""
    n, m, scaling = len(variables.low), len(rows.low), problem.scaling
    return replace(
        problem,
        functions=Functions.of(evaluator),
        start=start,
        lower=np.append(problem.lower, variables.low),
        upper=np.append(problem.upper, variables.high),
        row_lower=np.append(problem.row_lower, rows.low),
        row_upper=np.append(problem.row_upper, rows.high),
        discrete=np.append(problem.discrete, np.zeros(n, bool)),
        variable_names=Names.extended(problem.variable_names, n, variable_name),
        row_names=Names.extended(problem.row_names, m, row_name),
        scaling=scaling and (np.append(scaling[0], np.ones(n)), np.append(scaling[1], np.ones(m))),
    )


def leading(point: Point, problem: Problem) -> Point:
    """The part of a point that belongs to the problem which was extended."""
    return Point(point.x[: problem.n], point.y[: problem.m], point.z[: problem.n])
