"""What a reduction is, and a chain of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from ..numerics.arrays import Floats
from ..problem import Point, Problem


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
