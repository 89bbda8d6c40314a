"""The expression graph, as plain arrays.

A *form* is a constant plus weighted *sources*; a source is an input or a node. A *node* applies
one operator to its operand forms. The outputs are forms too. Source 0 is the constant 1, sources
`1..inputs` are the inputs, and the nodes follow.

A `Graph` is always layered: nodes are sorted by level (their height above the inputs) and then by
operator, the operands of a node are consecutive forms in node order, the outputs are the last
forms, and the terms are sorted by form. So each level is a few slices of each array.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..copies import copied
from ..numerics.arrays import Bools, Floats, Ints, renumber, spread, starts_of
from ..numerics.libraries import sp
from ..stopping import check_deadline
from .operators import Operator

#: A reader copies a linear sum of up to this many terms at each use. A longer one that is used
#: again becomes a node, so that the graph grows no faster than the model.
SHORT_SUM = 8


class Terms(NamedTuple):
    """Each says: `form` holds `weight` times `source`."""

    form: Ints
    source: Ints
    weight: Floats

    def take(self, index: Ints | Bools | slice) -> Terms:
        return Terms(self.form[index], self.source[index], self.weight[index])


class Group(NamedTuple):
    """The nodes of one level that share an operator.

    The slices give their positions among the sources, among the forms (one for each operand),
    and among the second partials (one for each curved pair).
    """

    operator: Operator
    parameter: Floats
    sources: slice
    operands: tuple[slice, ...]
    seconds: tuple[slice, ...]


class Level(NamedTuple):
    """The operand forms of one level, their terms, and the nodes that they feed."""

    forms: slice
    terms: slice
    sources: slice
    groups: tuple[Group, ...]


@dataclass(eq=False)
class Draft:
    """A graph in any order. Node k's operands are the forms from `first_operand[k]` on."""

    inputs: int
    operators: Sequence[Operator]
    code: Ints
    parameter: Floats
    first_operand: Ints
    forms: int
    outputs: Ints
    terms: Terms

    @property
    def arity(self) -> Ints:
        return np.array([operator.arity for operator in self.operators], np.intp)[self.code]

    def has_structure_of(self, other: Draft) -> bool:
        """Whether the two differ in no more than their weights."""

        def structure(draft: Draft) -> tuple[object, ...]:
            arrays = draft.code, draft.parameter, draft.first_operand, draft.outputs
            contents = (array.tobytes() for array in (*arrays, *draft.terms[:2]))
            return draft.inputs, draft.forms, *draft.operators, *contents

        return len(self.terms.form) == len(other.terms.form) and structure(self) == structure(other)

    def parents(self) -> Ints:
        """For each form, the node that it is an operand of, or -1."""
        node, form = spread(self.first_operand, self.arity)
        parent = np.full(self.forms, -1, np.intp)
        parent[form] = node
        return parent

    def reachable(self, forms: Ints) -> Bools:
        """The nodes that the given forms depend on."""
        from scipy.sparse.csgraph import breadth_first_order

        count = len(self.code)
        parent = self.parents()
        parent[forms] = count  # one extra node stands for them all
        user, child = parent[self.terms.form], self.terms.source - self.inputs - 1
        real = (user >= 0) & (child >= 0)
        edges = sp.csr_matrix((np.ones(real.sum()), (user[real], child[real])), (count + 1,) * 2)
        reached = np.zeros(count + 1, bool)
        reached[breadth_first_order(edges, count, return_predecessors=False)] = True
        return reached[:count]


class Graph(Draft):
    """A draft in layered order. With `prune`, without the nodes that no output needs."""

    def __init__(self, draft: Draft, prune: bool = False) -> None:
        height = _heights(draft)
        order = (height * len(draft.operators) + draft.code).argsort(kind="stable")
        if prune:
            order = order[draft.reachable(draft.outputs)[order]]
        arity = draft.arity[order]
        parent, operands = spread(draft.first_operand[order], arity)
        old_forms = np.concatenate((operands, draft.outputs))
        base = draft.inputs + 1
        new_source = np.concatenate((np.arange(base), base + renumber(order, len(draft.code))))
        form = renumber(old_forms, draft.forms)[draft.terms.form]
        ranked = form.argsort(kind="stable")[np.count_nonzero(form < 0) :]
        starts = starts_of(arity)
        operators, code = tuple(draft.operators), draft.code[order]
        if prune:  # so that `in operators` tells whether some node has one
            used, code = np.unique(code, return_inverse=True)
            operators = tuple(operators[k] for k in used.tolist())
        super().__init__(
            draft.inputs,
            operators,
            code,
            draft.parameter[order],
            starts[:-1],
            len(old_forms),
            np.arange(len(operands), len(old_forms)),
            Terms(form[ranked], new_source[draft.terms.source[ranked]], draft.terms.weight[ranked]),
        )
        #: The source of the first node, and the number of sources.
        self.base, self.sources = base, base + len(order)
        #: For each operand form, the source that it feeds.
        self.feeds = parent + base
        #: The terms of form f are `term_start[f] : term_start[f + 1]`.
        self.term_counts = np.bincount(self.terms.form, minlength=self.forms)
        self.term_start = starts_of(self.term_counts)
        self.height = height[order]
        self._draft_terms = ranked
        self.levels, self.seconds = self._cut(starts)
        #: The outputs, as a last level that has no nodes.
        self.top = self._level(len(operands), self.forms, self.sources, self.sources, ())

    def reweighted(self, weights: Floats) -> Graph:
        """The graph that its draft would give with these weights."""
        return copied(self, terms=self.terms._replace(weight=weights[self._draft_terms]))

    def _level(self, start: int, stop: int, low: int, high: int, groups: Sequence[Group]) -> Level:
        terms = slice(int(self.term_start[start]), int(self.term_start[stop]))
        return Level(slice(start, stop), terms, slice(low, high), tuple(groups))

    def _cut(self, starts: Ints) -> tuple[list[Level], int]:
        levels: list[Level] = []
        groups: list[Group] = []
        count, seconds = len(self.code), 0
        changes = (self.height[1:] != self.height[:-1]) | (self.code[1:] != self.code[:-1])
        cuts = [0, *(changes.nonzero()[0] + 1).tolist(), count] if count else []
        for low, high in pairwise(cuts):
            operator = self.operators[self.code.item(low)]
            start, stop, size = starts.item(low), starts.item(high), high - low
            operands = tuple(slice(start + i, stop, operator.arity) for i in range(operator.arity))
            slots = [seconds + size * i for i in range(len(operator.curved) + 1)]
            seconds = slots[-1]
            sources = slice(self.base + low, self.base + high)
            pairs = tuple(slice(*ends) for ends in pairwise(slots))
            groups.append(Group(operator, self.parameter[low:high], sources, operands, pairs))
            if high == count or self.height[high] != self.height[low]:
                form, source = groups[0].operands[0].start, groups[0].sources.start
                levels.append(self._level(form, stop, source, sources.stop, groups))
                groups = []
        return levels, seconds

    @property
    def groups(self) -> list[Group]:
        return [group for level in self.levels for group in level.groups]

    @property
    def output_terms(self) -> Terms:
        """The terms of the outputs, with each output's number in the place of its form."""
        form, source, weight = self.terms.take(self.top.terms)
        return Terms(form - self.top.forms.start, source, weight)

    def forms_in_use(self, read: Bools) -> Bools:
        """The forms that the outputs depend on, if each node reads only the marked operands."""
        forms, sources = read.copy(), np.zeros(self.sources, bool)
        for level in (self.top, *self.levels[::-1]):
            if level.groups:
                forms[level.forms] &= sources[self.feeds[level.forms]]
            form, source, _ = self.terms.take(level.terms)
            sources[source[forms[form]]] = True
        return forms

    def operands_of(self, operator: Operator) -> Ints:
        """The first operand of every node with this operator."""
        if operator not in self.operators:
            return np.zeros(0, np.intp)
        return self.first_operand[self.code == self.operators.index(operator)]

    def operator_of(self, form: int) -> Operator:
        """The operator that an operand form feeds."""
        return self.operators[self.code[self.feeds[form] - self.base]]

    def output_using(self, form: int) -> int:
        """One of the outputs that depend on a form."""
        while form < self.top.forms.start:
            form = int(self.terms.form[self.terms.source == self.feeds[form]][-1])
        return form - self.top.forms.start

    def inputs_under(self, forms: Ints) -> Ints:
        """The inputs that the given forms depend on."""
        used = np.zeros(self.forms, bool)
        used[forms] = True
        used[: len(self.feeds)] |= self.reachable(forms)[self.feeds - self.base]
        source = np.unique(self.terms.source[used[self.terms.form]])
        return source[(source > 0) & (source < self.base)] - 1

    def terms_of(self, forms: Ints) -> Terms:
        """A copy of the terms of some forms, which are numbered from 0 in it."""
        form, index = spread(self.term_start[forms], self.term_counts[forms])
        return Terms(form, self.terms.source[index], self.terms.weight[index])

    def redrafted(self, operators: Sequence[Operator], terms: Terms) -> Draft:
        """These nodes and forms, with a stand-in for each operator and with other terms."""
        layout = self.code, self.parameter, self.first_operand, self.forms, self.outputs
        return Draft(self.inputs, operators, *layout, terms)

    def rebuilt(
        self,
        terms: Sequence[Terms],
        outputs: Ints,
        new_inputs: int = 0,
        new_nodes: tuple[Operator, Ints] | None = None,
    ) -> Graph:
        """A graph with these nodes, and other terms and outputs.

        New forms are numbered from `forms` on, and new inputs from `sources` on. `new_nodes`,
        given by their operator and their first operands, follow those inputs.
        """
        form, source, weight = (np.concatenate(part) for part in zip(*terms, strict=True))
        operators, code = self.operators, self.code
        parameter, first_operand = self.parameter, self.first_operand
        forms = max(self.forms, int(outputs.max()) + 1)
        if new_nodes is not None and len(new_nodes[1]):
            operator, operands = new_nodes
            forms = max(forms, int(operands.max()) + operator.arity)
            operators = operators if operator in operators else (*operators, operator)
            code = np.append(code, np.full(len(operands), operators.index(operator)))
            parameter = np.append(parameter, np.zeros(len(operands)))
            first_operand = np.append(first_operand, operands)
        moved = np.arange(self.base + len(code) + new_inputs)
        moved[self.base : self.sources] += new_inputs
        moved[self.sources : self.sources + new_inputs] -= len(self.code)
        draft = Draft(
            self.inputs + new_inputs,
            operators,
            code,
            parameter,
            first_operand,
            forms,
            outputs,
            Terms(form, moved[source], weight),
        )
        return Graph(draft, prune=True)


def _heights(draft: Draft) -> Ints:
    """Each node's longest path down to the inputs, by Kahn's algorithm, a level at a time."""
    count = len(draft.code)
    user, child = draft.parents()[draft.terms.form], draft.terms.source - draft.inputs - 1
    inner = (user >= 0) & (child >= 0)
    user, child = user[inner], child[inner]
    if not len(user):
        return np.zeros(count, np.intp)
    waiting = np.bincount(user, minlength=count)
    uses = np.bincount(child, minlength=count)
    start, user = starts_of(uses), user[child.argsort(kind="stable")]
    height = np.zeros(count, np.intp)
    ready, level = (waiting == 0).nonzero()[0], 0
    stamp = np.empty(count, np.intp)
    while len(ready):
        check_deadline()
        height[ready] = level
        users = user[spread(start[ready], uses[ready])[1]]
        np.subtract.at(waiting, users, 1)
        users = users[waiting[users] == 0]
        rank = np.arange(len(users))
        stamp[users] = rank  # keeps one of each, without a sort
        ready, level = users[stamp[users] == rank], level + 1
    if waiting.any():
        raise RecursionError("a named expression contains itself")
    return height
