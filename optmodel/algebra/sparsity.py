"""Sparse first and second derivatives: the patterns, fixed once, and how values fill them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..errors import ProblemTooLargeError
from ..numerics.arrays import Floats, Ints, LinearMap, distinct, scatter, spread, starts_of, total
from ..stopping import check_deadline
from .graph import Graph, Level

#: The most products that one Jacobian or Hessian may take. Each needs about 80 bytes at set-up.
MAX_PRODUCTS = 40_000_000
#: A Jacobian that passes this many products is counted to its end before more of it is kept.
COUNT_FIRST = 5_000_000
#: A term of the Hessian with this many entries may be cheaper in one dense product through BLAS.
WIDE_TERM = 16
#: That product has a fixed cost, and pays from this many entries in all.
BLOCK_ENTRIES = 3000
#: The least share of its factors that is not zero. BLAS then does up to 25 times the products.
BLOCK_DENSITY = 0.2


def _check_size(products: float, what: str) -> None:
    if products > MAX_PRODUCTS:
        raise ProblemTooLargeError(
            f"The {what} is too dense: it takes {products:.3g} products, and the limit is "
            f"{MAX_PRODUCTS:.3g}. Some nonlinear terms each hold very many variables; give "
            "their inner expressions variables and constraints of their own."
        )


class _Merge(NamedTuple):
    """One level's gradients. Product p adds entry `origin[p]` of term `term[p]` to `target[p]`."""

    form: Ints
    column: Ints
    term: Ints
    origin: Ints
    target: Ints


class Supports:
    """Which inputs each form depends on, worked out one level at a time, from the lowest up.

    An *entry* is one position in the gradient of one form. The gradient of a node is the entries
    of its operands. They are not merged: the form that uses the node does that. The first entries
    are the inputs' own.
    """

    def __init__(self, graph: Graph, inputs: Ints | None = None) -> None:
        """Only these `inputs` count, or else all."""
        n, self._graph = graph.inputs, graph
        # A source's gradient is the entries from start to start + count.
        self._start, self._count = np.zeros((2, graph.sources), np.intp)
        self._start[1 : graph.base] = np.arange(n)
        self._count[slice(1, graph.base) if inputs is None else inputs + 1] = 1
        self.column, self.entries, self.products = np.arange(n), n, 0

    def merge(self, level: Level) -> _Merge:
        """The entries of a level's forms, sorted by form and then by input."""
        check_deadline()
        form, source, _ = self._graph.terms.take(level.terms)
        sizes, width = self._count[source], max(self._graph.inputs, 1)
        self.products += int(sizes.sum())
        _check_size(self.products, "Jacobian")
        term, origin = spread(self._start[source], sizes)
        keys, target = distinct(form[term] * width + self.column[origin])
        entry_form = keys // width
        return _Merge(entry_form, keys - entry_form * width, term, origin, target)

    def add(self, level: Level, form: Ints, column: Ints) -> slice:
        """Pass entries on to the level's nodes, and return where they now stand."""
        span = slice(self.entries, self.entries + len(form))
        if span.stop > len(self.column):  # doubling keeps a deep graph linear in time
            self.column = np.concatenate((self.column, np.empty(span.stop, np.intp)))
        self.column[span], self.entries = column, span.stop
        if level.groups:
            nodes = level.sources
            node = self._graph.feeds[form] - nodes.start
            sizes = np.bincount(node, minlength=nodes.stop - nodes.start)
            self._count[nodes], self._start[nodes] = sizes, span.start + sizes.cumsum() - sizes
        return span


def _count_products(graph: Graph) -> None:
    """Refuse a Jacobian that is too dense, while keeping only the columns of its entries."""
    supports = Supports(graph)
    for level in (*graph.levels, graph.top):
        supports.add(level, *supports.merge(level)[:2])


class _Stage(NamedTuple):
    entries: slice
    combine: LinearMap


class JacobianPlan:
    """Forward propagation of each form's sparse gradient, on the entries of `Supports`.

    A work vector holds a 1 for each input, then every entry times its node's partial.
    """

    def __init__(self, graph: Graph) -> None:
        n, supports = graph.inputs, Supports(graph)
        forms, pending, counted = [], [], False
        for level in (*graph.levels, graph.top):
            if not counted and supports.products > COUNT_FIRST and level.groups:
                _count_products(graph)
                counted = True
            form, column, term, origin, target = supports.merge(level)
            entries = supports.add(level, form, column)
            forms.append(form)
            pending.append((entries, target, origin, graph.terms.weight[level.terms][term]))
        used = supports.entries
        self._inputs, self.size = n, used
        #: The form and the input of each work entry.
        self.form = np.concatenate((np.full(n, -1, np.intp), *forms))
        self.column = supports.column[:used]
        *self._stages, self._top = (
            _Stage(entries, LinearMap(target, origin, weight, (entries.stop - entries.start, used)))
            for entries, target, origin, weight in pending
        )
        #: The pattern of the outputs' Jacobian, sorted by row and then by column.
        self.rows = self.form[self._top.entries] - graph.top.forms.start
        self.columns = self.column[self._top.entries]
        self._selects = [any(g.operator.selects for g in level.groups) for level in graph.levels]
        # The first level is affine in the inputs, so its gradients never change.
        self._affine = self._stages[0].combine(np.ones(used)) if self._stages else None

    def fill(self, partials: Floats) -> tuple[Floats, Floats]:
        """The Jacobian's values, and the gradient entries of the operand forms."""
        work, entries = np.empty(self.size), np.empty(self.size)
        work[: self._inputs] = 1.0
        known = self._affine
        for (span, combine), selects in zip(self._stages, self._selects, strict=True):
            entries[span] = gradient = combine(work) if known is None else known
            known = None
            partial = partials[self.form[span]]
            work[span] = (
                np.where(partial == 0, 0.0, partial * gradient) if selects else partial * gradient
            )
        return self._top.combine(work), entries


class _Block(NamedTuple):
    """Terms over few inputs, summed as A' W B, where a row of A or B is an operand's gradient."""

    slots: Ints
    share: Floats
    inputs: Ints
    left: tuple[Ints, Ints]  # flat positions in A, and the entries that go there
    right: tuple[Ints, Ints] | None  # None when B is A
    upper: Ints

    def fill(self, weights: Floats, entries: Floats) -> Floats:
        def dense(places: Ints, origin: Ints) -> Floats:
            matrix = np.zeros((len(self.slots), len(self.inputs)))
            matrix.ravel()[places] = entries[origin]
            return matrix

        left = dense(*self.left)
        right = left if self.right is None else dense(*self.right)
        half = (left.T * (self.share * weights[self.slots])) @ right
        return (half + half.T).ravel()[self.upper]


class HessianPlan:
    """The upper triangle of a weighted sum of the outputs' Hessians.

    With a and b the gradients of two operands, and w the node's adjoint times their second
    partial, each *term* adds `w (a b' + b a')`, or `w a a'` if the operands are the same one.
    """

    def __init__(self, graph: Graph, jacobian: JacobianPlan) -> None:
        n = graph.inputs
        self._column, self._width = jacobian.column, max(n, 1)
        self._count = np.bincount(jacobian.form[n:], minlength=graph.forms)
        self._start = n + starts_of(self._count)
        a, b = curved_operands(graph)
        #: For each second partial, the source of its node.
        self.owner = graph.feeds[a]
        self._block = self._dense_block(a, b)
        sparse = np.ones(len(a), bool)
        if self._block is not None:
            sparse[self._block.slots] = False
        slot = sparse.nonzero()[0]
        a, b = a[slot], b[slot]
        _check_size((self._count[a] * np.where(a == b, 0.5, 1) * self._count[b]).sum(), "Hessian")
        term, p = spread(self._start[a], self._count[a])
        same = (a == b)[term]
        begin = np.where(same, p, self._start[b][term])
        pair, self._q = spread(begin, self._start[b + 1][term] - begin)
        self._p, self._slot = p[pair], slot[term][pair]
        i, j = self._column[self._p], self._column[self._q]
        self._doubled = ((i == j) & (self._p != self._q)).nonzero()[0]
        keys = np.maximum(i, j) * self._width + np.minimum(i, j)
        if self._block is not None:
            row, column = np.divmod(self._block.upper, len(self._block.inputs))
            inputs = self._block.inputs
            keys = np.concatenate((keys, inputs[column] * self._width + inputs[row]))
        keys, place = distinct(keys)
        self._place, self._block_place = place[: len(i)], place[len(i) :]
        #: The pattern, sorted by column and then by row.
        self.columns, self.rows = np.divmod(keys, self._width)

    def _dense_block(self, a: Ints, b: Ints) -> _Block | None:
        pairs = self._count[a] * self._count[b]
        slots = (pairs >= WIDE_TERM).nonzero()[0]
        if pairs[slots].sum() < BLOCK_ENTRIES:
            return None
        for chosen in slots, slots[pairs[slots] >= pairs[slots].max() / 4]:
            sides = [spread(self._start[f], self._count[f]) for f in (a[chosen], b[chosen])]
            inputs = np.unique(self._column[np.concatenate([entry for _, entry in sides])])
            size = len(inputs)
            if pairs[chosen].sum() < BLOCK_DENSITY**2 * len(chosen) * size * size:
                continue
            if pairs[chosen].sum() < size * size:  # most of the block would stay empty
                continue
            _check_size(size * max(size / 2, len(chosen) / 4), "Hessian")
            left, right = (
                (term * size + inputs.searchsorted(self._column[entry]), entry)
                for term, entry in sides
            )
            same = a[chosen] == b[chosen]
            column, row = np.tril_indices(size)
            share = np.where(same, 0.5, 1.0)
            return _Block(
                chosen, share, inputs, left, None if same.all() else right, row * size + column
            )
        return None

    def fill(self, weights: Floats, entries: Floats) -> Floats:
        """The values, from each term's w and the gradient entries of the operand forms."""
        values = self._sum(weights, entries)
        if not math.isfinite(total(values)):  # perhaps only in terms that have no weight
            unused = np.ones(len(entries), bool)
            used = weights[self._slot] != 0
            unused[self._p[used]] = unused[self._q[used]] = False
            if self._block is not None:
                for places, origin in filter(None, (self._block.left, self._block.right)):
                    slot = self._block.slots[places // len(self._block.inputs)]
                    unused[origin[weights[slot] != 0]] = False
            values = self._sum(weights, np.where(unused, 0.0, entries))
        return values

    def _sum(self, weights: Floats, entries: Floats) -> Floats:
        products = weights[self._slot] * entries[self._p] * entries[self._q]
        if len(self._doubled):
            products[self._doubled] *= 2
        values = scatter(self._place, products, len(self.rows))
        if self._block is not None:
            values[self._block_place] += self._block.fill(weights, entries)
        return values


def curved_operands(graph: Graph) -> tuple[Ints, Ints]:
    """The two operand forms of each second partial."""
    a, b = np.empty(graph.seconds, np.intp), np.empty(graph.seconds, np.intp)
    forms = np.arange(graph.forms)
    for group in graph.groups:
        for (i, j), slots in zip(group.operator.curved, group.seconds, strict=True):
            a[slots], b[slots] = forms[group.operands[i]], forms[group.operands[j]]
    return a, b
