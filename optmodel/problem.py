"""What a solver sees: arrays, functions and names, and nothing of Pyomo."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .algebra.analysis import BoxAnalysis, plainly_nonlinear
from .algebra.functions import Functions
from .algebra.ranges import NEGATIVE, POSITIVE, ZERO, times
from .numerics.arrays import Bools, Floats, Ints

#: A bound of this size or more is no bound, and a value of this size has diverged.
INFINITE = 1e20


class Names(Sequence[str]):
    """Names that are worked out when asked for: naming every component takes longer than
    many a solve. It pickles as a plain list."""

    def __init__(self, count: int, name_of: Callable[[int], str]) -> None:
        self._count, self._name_of = count, name_of

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._count)[index]
        return [*map(self._name_of, chosen)] if isinstance(chosen, range) else self._name_of(chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    @staticmethod
    def subset(names: Sequence[str], kept: Ints) -> Names:
        return Names(len(kept), lambda i: names[int(kept[i])])

    @staticmethod
    def extended(names: Sequence[str], count: int, name_of: Callable[[int], str]) -> Names:
        old = len(names)
        return Names(old + count, lambda i: names[i] if i < old else name_of(i - old))


class Point(NamedTuple):
    """Values with their multipliers. A multiplier is d(objective)/d(bound), in both senses:

        grad f = J' y + z

    `kinks` holds operand forms of `abs` nodes, and the slope in [-1, 1] that each has in that sum.
    """

    x: Floats
    y: Floats
    z: Floats
    kinks: tuple[Ints, Floats] | None = None


class SpecialSet(NamedTuple):
    """Of these variables at most `level` are not zero, and those are neighbours in this order."""

    name: str
    level: int
    variables: Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise or maximise f(x) with `row_lower <= c(x) <= row_upper` and `lower <= x <= upper`.

    Attributes:
        start: Where to begin. It may lie outside the bounds.
        warm: Whether the start's multipliers are estimates rather than zeros.
        sense: 1 to minimise, -1 to maximise.
        objective_name: None if the model has no objective; f is then 0.
        scaling: The user's factors for the variables, and for the objective and the rows.
        catalogues: The ascending values of each discrete variable that is not simply an integer.
        special_sets: The special ordered sets. No reduction carries them, nor the catalogues.
    """

    functions: Functions
    start: Point
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    discrete: Bools
    variable_names: Sequence[str]
    row_names: Sequence[str]
    objective_name: str | None
    sense: float = 1.0
    warm: bool = False
    scaling: tuple[Floats, Floats] | None = None
    catalogues: Mapping[int, Floats] = field(default_factory=dict)
    special_sets: Sequence[SpecialSet] = ()

    @property
    def continuous(self) -> bool:
        """Whether it has no discrete variable and no special ordered set."""
        return not (self.special_sets or self.discrete.any())

    @property
    def whole(self) -> Bools:
        """The discrete variables that are plain integers, with no list of values."""
        whole = self.discrete.copy()
        whole[list(self.catalogues)] = False
        return whole

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def m(self) -> int:
        return len(self.row_lower)

    def clip(self, x: Floats) -> Floats:
        """The nearest point within the variables' bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def point(self, x: Floats) -> Point:
        """These values, with no multipliers."""
        return Point(x, np.zeros(self.m), np.zeros(self.n))

    def output_name(self, output: int) -> str:
        """The name of the objective (0) or of a row (1 to m)."""
        return self.row_names[output - 1] if output else self.objective_name or "the objective"

    @cached_property
    def box(self) -> BoxAnalysis:
        """What the expression graph proves within the variables' bounds."""
        with np.errstate(all="ignore"):
            return self.functions.analyse(self.lower, self.upper)

    @cached_property
    def curvature(self) -> Ints:
        """The proved signs of the curvature of the objective and of each row."""
        view = self.functions
        with np.errstate(all="ignore"):
            signs = self.box.curvature[view.outputs]
        return times(signs, np.where(view.output_scale < 0, NEGATIVE, POSITIVE))

    @property
    def linear_rows(self) -> Bools:
        return self.curvature[1:] == ZERO

    @property
    def pressure(self) -> Ints:
        """For the objective and each row: POSITIVE if it is held down, NEGATIVE if up, or both."""
        rows = (self.row_upper < np.inf) * POSITIVE + (self.row_lower > -np.inf) * NEGATIVE
        return np.concatenate(([POSITIVE if self.sense > 0 else NEGATIVE], rows))

    @property
    def unproved(self) -> Bools:
        """The objective and the rows that composition rules do not prove to curve the right way."""
        return times(self.pressure, self.curvature) & NEGATIVE > 0

    @property
    def has_curved_equality(self) -> bool:
        """Whether some equality is plainly nonlinear. This needs no analysis of the ranges."""
        view = self.functions
        evaluator, free = view.evaluator, view.inputs(self.lower) < view.inputs(self.upper)
        bent = evaluator.remembered(
            "bent", free.tobytes(), lambda: plainly_nonlinear(evaluator.graph, free)
        )
        return bool((bent[view.outputs[1:]] & (self.row_lower == self.row_upper)).any())

    @cached_property
    def convex(self) -> bool:
        """Whether composition rules prove the problem convex, with discrete variables relaxed."""
        return not (self.has_curved_equality or self.unproved.any())

    @cached_property
    def _row_units(self) -> tuple[Floats, Floats]:
        lower, upper = (
            np.where(np.isfinite(b), abs(b), 1.0) for b in (self.row_lower, self.row_upper)
        )
        return np.maximum(lower, 1.0), np.maximum(upper, 1.0)

    def excess(self, rows: Floats) -> Floats:
        """How far each row is above its upper bound, or minus how far below its lower."""
        return rows - np.minimum(np.maximum(rows, self.row_lower), self.row_upper)

    def violations(self, rows: Floats) -> Floats:
        """How far each row is outside its bounds, relative to a bound that is larger than 1."""
        below, above = self._row_units
        excess = np.maximum((self.row_lower - rows) / below, (rows - self.row_upper) / above)
        return np.maximum(excess, 0.0)

    def violation(self, rows: Floats) -> float:
        if not len(rows):
            return 0.0
        below, above = self._row_units
        excess = np.maximum((self.row_lower - rows) / below, (rows - self.row_upper) / above)
        return max(float(excess[excess.argmax()]), 0.0)  # in this order, NaN stays
