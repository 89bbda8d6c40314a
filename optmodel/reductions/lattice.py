"""A callback of discrete variables alone is called only at values that they can take.

A search also looks between those values. There the callback is replaced by a parabola in each
argument, through its values at the nearest such point and one step to either side. That only
guides the search: no bound rests on the range or the slope of a callback.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algebra.evaluator import Evaluator
from ..algebra.external import Callback, External, guarded
from ..algebra.graph import Graph
from ..numerics.arrays import Floats
from ..problem import Problem

#: An argument this near to one of its values, as a share of a step, is that value but for rounding.
LATTICE_ROUNDING = 1e-9
#: The most answers that are kept, which take about 30 MB.
KEPT_ANSWERS = 100_000


class _Evenly(NamedTuple):
    """The values `origin + k * step`, for whole k from `first` to `last`."""

    origin: float
    step: float
    first: float
    last: float

    def around(self, value: float) -> list[float]:
        """The nearest value, between those before and after it. At an end it stands twice."""
        k = min(max(round((value - self.origin) / self.step), self.first), self.last)
        places = max(k - 1, self.first), k, min(k + 1, self.last)
        return [self.origin + place * self.step for place in places]


class _Listed(NamedTuple):
    values: Floats

    def around(self, value: float) -> list[float]:
        k = int(abs(self.values - value).argmin())
        return self.values.take([k - 1, k, k + 1], mode="clip").tolist()


class OnLattice:
    """The callback. An entry that its table lacks is a point where it is undefined."""

    def __init__(self, callback: Callback, axes: list[_Evenly | _Listed]) -> None:
        self._callback, self._axes = callback, axes
        self._answers: dict[bytes, float] = {}

    def _call(self, at: Floats) -> float:
        key = (at + 0.0).tobytes()
        if key not in self._answers:
            if len(self._answers) >= KEPT_ANSWERS:
                self._answers.clear()
            # Whole numbers are passed as `int`, so that they can index a list.
            arguments = np.array([int(v) if v.is_integer() else v for v in at.tolist()], object)
            try:
                self._answers[key] = float(guarded(self._callback.value, arguments, ()))
            except LookupError:
                self._answers[key] = math.nan
        return self._answers[key]

    def _nearest(self, arguments: Floats) -> tuple[Floats, Floats]:
        """For each argument, its three values; and how far it lies from the middle one."""
        pairs = zip(self._axes, arguments.tolist(), strict=True)
        values = np.array([axis.around(value) for axis, value in pairs], float).T
        offsets = arguments - values[1]
        between = abs(offsets) > LATTICE_ROUNDING * (values[2] - values[0])
        return values, np.where(between, offsets, 0.0)

    def _parabolas(self, values: Floats) -> tuple[Floats, Floats]:
        """The slope and the curvature in each argument. A missing neighbour leaves a line."""
        below, at, above = values
        moved = np.eye(len(at), dtype=bool)
        down, up = (
            (np.array([*map(self._call, np.where(moved, side, at))]) - self._call(at)) / (side - at)
            for side in (below, above)
        )
        both = np.isfinite(down + up)
        bend = np.where(both, 2 * (up - down) / (above - below), 0.0)
        slope = np.where(np.isfinite(up), up - bend * (above - at) / 2, down)
        return np.where(np.isfinite(slope), slope, 0.0), bend

    def value(self, arguments: Floats) -> float:
        values, offsets = self._nearest(arguments)
        if not offsets.any():
            return self._call(values[1])
        slope, bend = self._parabolas(values)
        return self._call(values[1]) + float(offsets @ (slope + bend * offsets / 2))

    def gradient(self, arguments: Floats) -> Floats:
        values, offsets = self._nearest(arguments)
        slope, bend = self._parabolas(values)
        return slope + bend * offsets

    def hessian(self, arguments: Floats) -> Floats:
        return np.diag(self._parabolas(self._nearest(arguments)[0])[1])


def is_on_lattice(operator: object) -> bool:
    return isinstance(operator, External) and isinstance(operator.callback, OnLattice)


def on_lattice(problem: Problem) -> Problem:
    """The same problem, with each callback of discrete variables alone wrapped in `OnLattice`."""
    graph = problem.functions.evaluator.graph
    operators = list(graph.operators)
    for code, operator in enumerate(operators):
        if not isinstance(operator, External) or is_on_lattice(operator):
            continue
        first = int(graph.operands_of(operator)[0])
        axes = [_axis(problem, first + k) for k in range(operator.arity)]
        if all(axes):
            callback = OnLattice(operator.callback, [*filter(None, axes)])
            diagonal = tuple((k, k) for k in range(operator.arity))
            operators[code] = External(
                operator.name, callback, operator.arity, operator.box, diagonal
            )
    if operators == list(graph.operators):
        return problem
    evaluator = Evaluator(Graph(graph.redrafted(operators, graph.terms)))
    return replace(problem, functions=replace(problem.functions, evaluator=evaluator))


def _axis(problem: Problem, form: int) -> _Evenly | _Listed | None:
    """The values of an argument that is linear in discrete variables."""
    graph, box = problem.box.graph, problem.box
    _, source, weight = graph.terms_of(np.array([form]))
    fixed = box.sources.constant[source]
    origin = float(weight[fixed] @ box.sources.low[source[fixed]])
    columns, weight = source[~fixed] - 1, weight[~fixed]
    if not len(columns):
        return _Listed(np.array([origin]))
    if (columns >= problem.n).any() or not problem.discrete[columns].all():
        return None
    if len(columns) == 1 and (j := int(columns[0])) in problem.catalogues:
        values = problem.catalogues[j]
        values = values[(problem.lower[j] <= values) & (values <= problem.upper[j])]
        return _Listed(np.sort(origin + weight[0] * values)) if len(values) else None
    if not problem.whole[columns].all() or (len(columns) > 1 and (weight % 1).any()):
        return None
    step = abs(weight[0]) if len(columns) == 1 else math.gcd(*map(int, weight))
    low, high = ((end[form] - origin) / step for end in box.forms)
    ends = np.ceil(low - LATTICE_ROUNDING), np.floor(high + LATTICE_ROUNDING)
    return _Evenly(origin, float(step), *map(float, ends))
