"""Natural sizes of variables and functions, by dimensional analysis of the expression graph.

Each variable and each sum has an unknown, the logarithm of its size. A constant's is known, a
product adds, a quotient subtracts and a power multiplies. What is left is evidence, to be fitted:
each term of a sum has the size of the sum, the argument of a transcendental function has size 1,
and a variable has the size of its start and of its bounds. A change of the user's units shifts
the fitted logarithms by exactly that change.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints, scatter
from ..numerics.robust import Equations, robust_fit
from .analysis import BoxAnalysis
from .evaluator import Evaluator
from .external import External
from .operators import BRANCH, EXP, GENERAL_POWER, MAXIMUM

#: The weight of the evidence that a transcendental function's argument has size 1. That a term
#: has the size of its sum is surer, and weighs 1.
ARGUMENT_WEIGHT = 0.1
#: An exponential has the size of its value at the start, unless that is beyond this power of e.
LARGEST_START_LOG = 50.0
#: Sizes stay within this power of e, so that their squares are finite.
LARGEST_LOG_SIZE = 150.0


class Sizes(NamedTuple):
    """What each variable, each constraint's largest term and the objective's typical term come to.

    All are positive. A discrete or fixed variable has the size 1.
    """

    variables: Floats
    rows: Floats
    objective: float


class Hints(NamedTuple):
    """Evidence from outside the graph: lines of sizes for the inputs or outputs. 0 says nothing."""

    sizes: Floats
    weights: Floats


class Dimensions:
    """The logarithm of the size of every source and form, as an affine function of the unknowns.

    Unknown 0 stands for none. The `unknown` inputs come next, and then the sums.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        start: Floats,
        unknown: Bools,
        box: BoxAnalysis | None,
        evaluate: bool,
    ) -> None:
        """`box` is needed if some inputs are fixed: it says what is constant, and what is 0.

        Unless it may `evaluate` the graph at the start, every function's value has the size 1.
        """
        self._graph = graph = evaluator.graph
        self._unknown, self._start = unknown, start
        self._inputs = int(np.count_nonzero(unknown))
        # A source's logarithm is `offset + power @ logs[index]`, with two unknowns at most.
        self._index = np.zeros((2, graph.sources), np.intp)
        self._power = np.zeros((2, graph.sources))
        self._offset = np.zeros(graph.sources)
        self._index[0, 1 : graph.base] = unknown.cumsum() * unknown
        self._power[0, 1 : graph.base] = unknown
        self._varies = np.ones(graph.sources, bool)
        self._varies[0] = False
        self._terms = graph.terms
        if box is not None:
            self._fold_constants(box)
        self._number_forms()
        self._arguments = self._describe_nodes(evaluator if evaluate else None, box)

    def _fold_constants(self, box: BoxAnalysis) -> None:
        """A constant has its own size, and a term that is 0 has none."""
        graph, (form, source, _) = self._graph, self._terms
        self._varies = ~box.sources.constant
        self._offset = np.log(np.where(self._varies, 1.0, abs(box.sources.low)))
        needed = np.append(self._varies[graph.feeds], np.ones(len(graph.outputs), bool))
        self._terms = self._terms.take(needed[form] & np.isfinite(self._offset)[source])

    def _number_forms(self) -> None:
        """An operand that is a multiple of one input or constant needs no unknown of its own."""
        graph, (form, source, weight) = self._graph, self._terms
        self._counts = np.bincount(form, minlength=graph.forms)
        leaf = (source < graph.base) | ~self._varies[source]
        is_alone = leaf & (self._counts == 1)[form] & (form < len(graph.feeds))
        alone, shared = is_alone.nonzero()[0], (~is_alone).nonzero()[0]
        own = self._counts > 0
        own[form[alone]] = False
        self._unknowns = 1 + self._inputs + int(np.count_nonzero(own))
        self._form_index = (self._inputs + own.cumsum()) * own
        self._form_offset = np.zeros(graph.forms)
        logs = np.log(abs(weight))
        self._form_index[form[alone]] = self._index[0][source[alone]]
        self._form_offset[form[alone]] = logs[alone] + self._offset[source[alone]]
        self._terms = self._terms._replace(weight=logs).take(shared)

    def _describe_nodes(self, evaluator: Evaluator | None, box: BoxAnalysis | None) -> Ints:
        """Give each node its logarithm. Returns the operands that should have the size 1."""
        graph = self._graph
        arguments = [np.zeros(0, np.intp)]
        values = None
        for code, operator in enumerate(graph.operators):
            nodes = ((graph.code == code) & self._varies[graph.base :]).nonzero()[0]
            first, sources = graph.first_operand[nodes], graph.base + nodes
            if operator in (BRANCH, MAXIMUM):  # the mean of its branches, unless one is 0
                first = first + (operator is BRANCH)
                used = self._counts[first] > 0, self._counts[first + 1] > 0
                share = 1 / np.maximum(1.0 * used[0] + used[1], 1.0)
                self._multiply(sources, first, (share * used[0], share * used[1]))
            elif operator.degrees is not None:
                self._multiply(sources, first, operator.degrees(graph.parameter[nodes]))
            elif len(nodes):
                if operator is GENERAL_POWER and box is not None:
                    plain = box.forms.constant[first + 1]
                    self._multiply(sources[plain], first[plain], [box.forms.low[first[plain] + 1]])
                    first, sources = first[~plain], sources[~plain]
                unlimited = operator is GENERAL_POWER or isinstance(operator, External)
                if not unlimited:
                    arguments.append(first)
                if evaluator and (unlimited or operator is EXP):  # the others are near 1
                    if values is None:
                        values = np.log(abs(evaluator.sweep(self._start, again=True).sources))
                    logs = values[sources]
                    self._offset[sources] = np.where(abs(logs) < LARGEST_START_LOG, logs, 0.0)
        return np.concatenate(arguments)

    def _multiply(self, sources: Ints, first: Ints, degrees: Iterable[Floats | float]) -> None:
        """These nodes are products of powers of the forms from `first` on."""
        for k, degree in enumerate(degrees):
            index = self._form_index[first + k]
            self._index[k][sources] = index
            self._power[k][sources] = degree * (index > 0)
            self._offset[sources] += degree * self._form_offset[first + k]

    def fit(self, inputs: Hints, outputs: Hints, balanced: Bools) -> tuple[Floats, Floats, Floats]:
        """The size of each input, and of the largest and the typical term of each output.

        An output is `balanced` if it is an equality; its right side is among the hints.
        """
        graph, (form, source, logs) = self._graph, self._terms
        top = graph.top.forms
        # Any term may be far smaller than its sum, unless it is one side of an equality.
        sides = np.zeros(graph.forms, bool)
        sides[top] = balanced & (self._counts[top] <= 2)
        columns = self._index[0, 1 : graph.base]
        places, sizes, weights = self._direct(columns, inputs, outputs)

        # The equations of the terms come first, and then those that give one unknown its size.
        count = len(form)
        shape = 3, count + len(places)
        index, power = np.zeros(shape, np.intp), np.zeros(shape)
        index[0, :count], index[0, count:] = self._form_index[form], places
        index[1:, :count] = self._index.take(source, axis=1)
        power[0], power[1:, :count] = 1.0, -self._power.take(source, axis=1)
        target = np.concatenate((logs + self._offset[source], np.log(sizes)))
        # The objective's constant says nothing of its size.
        weight = np.concatenate(((form != top.start) | self._varies[source], weights))
        # No hint is firm: a start that is far too small is often a 0 with noise on it.
        firm = np.zeros(len(target), bool)
        firm[:count] = (sides | (self._counts == 1))[form]

        guess = np.zeros(self._unknowns)
        given = self._unknown & (self._start != 0)
        guess[columns[given]] = np.log(abs(self._start[given]))
        found = robust_fit(Equations(index, power, target, weight, firm), guess, 1 + self._inputs)

        kept = ((form >= top.start) & self._varies[source]).nonzero()[0]
        output, count = form[kept] - top.start, len(graph.outputs)
        terms = target[kept] - sum(power[k][kept] * found[index[k][kept]] for k in (1, 2))
        members = np.bincount(output, minlength=count)
        largest = np.where(members > 0, -np.inf, found[self._form_index[top]])
        np.maximum.at(largest, output, terms)
        typical = scatter(output, terms, count) / np.maximum(members, 1)
        return _size(found[columns]), _size(largest), _size(typical)

    def _direct(self, columns: Ints, inputs: Hints, outputs: Hints) -> tuple[Ints, Floats, Floats]:
        """The unknowns that the arguments and the hints speak of, with their sizes and weights."""
        arguments, top = self._arguments, self._form_index[self._graph.top.forms]
        of_arguments = np.exp(-self._form_offset[arguments])
        hinted = [columns] * len(inputs.sizes) + [top] * len(outputs.sizes)
        places = np.concatenate((self._form_index[arguments], *hinted))
        sizes = np.concatenate((of_arguments, inputs.sizes.ravel(), outputs.sizes.ravel()))
        trust = np.full(len(arguments), ARGUMENT_WEIGHT)
        weights = np.concatenate((trust, inputs.weights.ravel(), outputs.weights.ravel()))
        known = ((places > 0) & (sizes > 0) & (sizes < np.inf)).nonzero()[0]
        return places[known], sizes[known], weights[known]


def _size(logs: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(logs, -LARGEST_LOG_SIZE), LARGEST_LOG_SIZE))
