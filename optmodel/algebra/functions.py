"""The functions of a problem: an evaluator, seen through a choice and a scaling of its inputs
and outputs. Reductions make such views, so that they need no new derivative set-up.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..copies import replaced
from ..lazy import cached_property
from ..numerics.arrays import Floats, Ints, Pattern, renumber, scatter
from ..numerics.libraries import sp
from .analysis import BoxAnalysis
from .evaluator import Evaluator, Sweep
from .graph import Graph
from .operators import Operator

#: The most sparsity patterns that an evaluator keeps for its views. One solve needs fewer.
KEPT_PATTERNS = 12


class _Selection(NamedTuple):
    """A pattern, with the entries of the evaluator's that it takes and their scale factors."""

    pattern: Pattern
    taken: Ints | slice
    factor: Floats


@dataclass(frozen=True, eq=False)
class Functions:
    """The objective (output 0) and the rows, as functions of the variables.

    Variable j is `input[columns[j]] / column_unit[j]`; the other inputs stay at `anchor`.
    Output i is `output_scale[i]` times the evaluator's output `outputs[i]`.
    """

    evaluator: Evaluator
    anchor: Floats
    columns: Ints
    column_unit: Floats
    outputs: Ints
    output_scale: Floats

    @classmethod
    def of(cls, evaluator: Evaluator) -> Functions:
        """The view that hides and scales nothing."""
        n, count = evaluator.graph.inputs, len(evaluator.graph.outputs)
        return cls(
            evaluator, np.zeros(n), np.arange(n), np.ones(n), np.arange(count), np.ones(count)
        )

    def at(self, x: Floats) -> Evaluation:
        """The values at a point. Derivatives follow on demand."""
        return Evaluation(self, x, self.evaluator.sweep(self.inputs(x)))

    def again(self, x: Floats) -> Evaluation:
        """The same, at a point that some view may just have evaluated. They then share the work."""
        return Evaluation(self, x, self.evaluator.sweep(self.inputs(x), again=True))

    def inputs(self, x: Floats) -> Floats:
        """The evaluator's inputs at a point."""
        if len(self.columns) == len(self.anchor):
            return x if self._plain_units else x * self.column_unit
        inputs = self.anchor.copy()
        inputs[self.columns] = x * self.column_unit
        return inputs

    @cached_property
    def _plain_units(self) -> bool:
        return bool((self.column_unit == 1).all())

    def weights(self, weights: Floats) -> Floats:
        """Weights on the evaluator's outputs that give the same sum."""
        return scatter(self.outputs, weights * self.output_scale, len(self.evaluator.graph.outputs))

    def restricted(self, variables: Ints, x: Floats) -> Functions:
        """As functions of some variables, with the others held at `x`."""
        columns, unit = self.columns[variables], self.column_unit[variables]
        return replaced(self, anchor=self.inputs(x), columns=columns, column_unit=unit)

    def with_rows(self, rows: Ints) -> Functions:
        """The objective and some of the rows."""
        kept = np.concatenate(([0], rows + 1))
        return replaced(self, outputs=self.outputs[kept], output_scale=self.output_scale[kept])

    def scaled(self, variables: Floats, outputs: Floats) -> Functions:
        """With each variable and each output multiplied by its factor."""
        unit, scale = self.column_unit / variables, self.output_scale * outputs
        return replaced(self, column_unit=unit, output_scale=scale)

    def of_graph(self, graph: Graph) -> Functions:
        """The outputs of another graph on the same inputs, as functions of these variables."""
        count = len(graph.outputs)
        return replaced(
            self, evaluator=Evaluator(graph), outputs=np.arange(count), output_scale=np.ones(count)
        )

    def analyse(
        self, lower: Floats, upper: Floats, opened: tuple[Operator, ...] = ()
    ) -> BoxAnalysis:
        """The evaluator's graph on a box of the variables."""
        return BoxAnalysis(self.evaluator.graph, self.inputs(lower), self.inputs(upper), opened)

    def _shared(self, order: int, select: Callable[[], Any]) -> Any:
        """Patterns depend on the chosen variables and outputs alone, so views share them."""
        known = self.evaluator.patterns
        key = order, self.columns.tobytes(), self.outputs.tobytes() if order == 1 else b""
        found = known.get(key)
        if found is None:
            if len(known) >= KEPT_PATTERNS:
                known.clear()
            found = known[key] = select()
        return found

    def _select_first(self) -> list[tuple[Pattern, Ints | slice]]:
        plan = self.evaluator.jacobian
        row = renumber(self.outputs, len(self.evaluator.graph.outputs))[plan.rows]
        column = renumber(self.columns, len(self.anchor))[plan.columns]
        parts = (((column >= 0) & wanted).nonzero()[0] for wanted in (row == 0, row > 0))
        return [(Pattern(row[taken] - 1, column[taken]), _compact(taken)) for taken in parts]

    def _select_second(self) -> tuple[Pattern, Ints | slice]:
        plan = self.evaluator.hessian
        new = renumber(self.columns, len(self.anchor))
        i, j = new[plan.rows], new[plan.columns]
        taken = ((i >= 0) & (j >= 0)).nonzero()[0]
        return Pattern(i[taken], j[taken]), _compact(taken)

    @cached_property
    def _first(self) -> list[_Selection]:
        """The objective's gradient, and the rows' Jacobian."""
        scale, unit = self.output_scale, self.column_unit
        return [
            _Selection(pattern, taken, scale[pattern.rows + 1] * unit[pattern.columns])
            for pattern, taken in self._shared(1, self._select_first)
        ]

    @cached_property
    def _second(self) -> _Selection:
        pattern, taken = self._shared(2, self._select_second)
        unit = self.column_unit
        return _Selection(pattern, taken, unit[pattern.rows] * unit[pattern.columns])

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        """The rows' Jacobian, sorted by row."""
        return self._shared(1, self._select_first)[1][0]

    @property
    def hessian_pattern(self) -> Pattern:
        """The upper triangle of the Hessian of the Lagrangian, sorted by column."""
        return self._second.pattern


def _compact(index: Ints) -> Ints | slice:
    """An ascending index as a slice, if it has no gaps: a slice copies nothing."""
    if len(index) and index[-1] - index[0] == len(index) - 1:
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


class Evaluation:
    """The functions at one point. `weights` has one entry for the objective, then the rows'."""

    __slots__ = ("functions", "objective", "rows", "sweep", "x")

    def __init__(self, functions: Functions, x: Floats, sweep: Sweep) -> None:
        self.functions, self.x, self.sweep = functions, x, sweep
        values = sweep.outputs[functions.outputs] * functions.output_scale
        self.objective, self.rows = float(values[0]), values[1:]

    def gradient(self) -> Floats:
        """The gradient of the objective."""
        pattern, taken, factor = self.functions._first[0]
        gradient = np.zeros(len(self.x))
        gradient[pattern.columns] = self.sweep.jacobian()[taken] * factor
        return gradient

    def jacobian(self) -> Floats:
        """The values that go with `jacobian_pattern`."""
        _, taken, factor = self.functions._first[1]
        return self.sweep.jacobian()[taken] * factor

    def jacobian_matrix(self) -> sp.csr_matrix:
        pattern = self.functions.jacobian_pattern
        return sp.csr_matrix((self.jacobian(), tuple(pattern)), (len(self.rows), len(self.x)))

    def hessian(self, weights: Floats) -> Floats:
        """The Hessian of the weighted sum: the values that go with `hessian_pattern`."""
        _, taken, factor = self.functions._second
        return self.sweep.hessian(self.functions.weights(weights))[taken] * factor

    def weighted_gradient(self, weights: Floats) -> Floats:
        """The gradient of the weighted sum, without forming the Jacobian."""
        view = self.functions
        return self.sweep.gradient(view.weights(weights))[view.columns] * view.column_unit

    def hessian_product(self, weights: Floats, direction: Floats) -> Floats:
        """The Hessian of the weighted sum times a vector, without forming the Hessian."""
        view = self.functions
        move = np.zeros(len(view.anchor))
        move[view.columns] = direction * view.column_unit
        product = self.sweep.hessian_product(view.weights(weights), move)
        return product[view.columns] * view.column_unit
