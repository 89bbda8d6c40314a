"""Values and exact derivatives of a graph, one level at a time.

An `Evaluator` holds what depends on the graph alone and a `Sweep` what depends on the point, so
one evaluator serves many points and threads. An undefined value is NaN or infinite; callers
silence NumPy's warnings about it with `numpy.errstate`.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..lazy import cached_property
from ..numerics.arrays import Floats, Ints, LinearMap, same, scatter, total
from ..stopping import check_deadline
from .graph import Graph, Level
from .sparsity import HessianPlan, JacobianPlan, curved_operands

T = TypeVar("T")


class Evaluator:
    """The fixed linear maps of a graph. Each part is built when it is first needed."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.forward = [(level, self._forms_of(level)) for level in (*graph.levels, graph.top)]
        #: The sparsity patterns of the latest views of these functions.
        self.patterns: dict[Hashable, Any] = {}
        self._remembered: dict[str, tuple[Hashable, Any]] = {}
        self._latest: weakref.ref[Sweep] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": None}

    def sweep(self, x: Floats, again: bool = False) -> Sweep:
        """With `again`, the latest sweep serves if it is at x and somebody still holds it."""
        known = self._latest() if again and self._latest else None
        if known is None or not same(known.sources[1 : self.graph.base], x):
            known = Sweep(self, x)
            self._latest = weakref.ref(known)
        return known

    def reweighted(self, weights: Floats) -> Evaluator:
        """The evaluator of `graph.reweighted`. It shares all that the change does not touch."""
        graph = self.graph.reweighted(weights)
        changed = graph.terms.weight != self.graph.terms.weight
        new = Evaluator.__new__(Evaluator)
        new.graph, new.patterns, new._latest = graph, self.patterns, None
        new._remembered = {} if changed.any() else self._remembered
        new.forward = [
            (level, new._forms_of(level) if changed[level.terms].any() else combine)
            for level, combine in self.forward
        ]
        shared = ["curved"]
        if not graph.terms.source[changed].any():  # no derivative's map holds a constant term
            shared += "backward", "jacobian"
        vars(new).update({name: vars(self)[name] for name in shared if name in vars(self)})
        return new

    def _forms_of(self, level: Level) -> LinearMap:
        form, source, weight = self.graph.terms.take(level.terms)
        shape = level.forms.stop - level.forms.start, self.graph.sources
        return LinearMap(form - level.forms.start, source, weight, shape)

    @cached_property
    def backward(self) -> list[tuple[Level, LinearMap]]:
        """From the top down, the map from the forms' adjoints to those of each level's nodes.

        The inputs come last, as a level without forms.
        """
        graph = self.graph
        inputs = Level(slice(0, 0), slice(0, 0), slice(1, graph.base), ())
        levels = [inputs, *graph.levels]
        ends = np.array([1, *(level.sources.stop for level in levels)])
        rank = ends.searchsorted(graph.terms.source, "right")
        order = rank.astype(np.min_scalar_type(len(ends))).argsort(kind="stable")
        cuts = np.bincount(rank, minlength=len(ends)).cumsum().tolist()
        maps = []
        for level, start, stop in zip(levels, cuts, cuts[1:], strict=False):
            form, source, weight = graph.terms.take(order[start:stop])
            shape = level.sources.stop - level.sources.start, graph.forms
            maps.append((level, LinearMap(source - level.sources.start, form, weight, shape)))
        return maps[::-1]

    @cached_property
    def jacobian(self) -> JacobianPlan:
        return JacobianPlan(self.graph)

    @cached_property
    def hessian(self) -> HessianPlan:
        plan = self.patterns.get("hessian")
        if plan is None:
            plan = self.patterns["hessian"] = HessianPlan(self.graph, self.jacobian)
        return plan

    @property
    def has_hessian(self) -> bool:
        """Whether anything has asked this evaluator for a Hessian yet."""
        return "hessian" in vars(self)

    @cached_property
    def curved(self) -> tuple[Ints, Ints]:
        return curved_operands(self.graph)

    def remembered(self, purpose: str, key: Hashable, compute: Callable[[], T]) -> T:
        """What follows from this graph and a `key`. Re-solves share it while the key stays."""
        known = self._remembered.get(purpose)
        if known is None or known[0] != key:
            known = self._remembered[purpose] = key, compute()
        return known[1]


def _weighted(weight: Floats, values: Floats) -> Floats:
    """The product, in which a zero weight annuls an undefined value."""
    product = weight * values
    return product if math.isfinite(total(product)) else np.where(weight == 0, 0.0, product)


class Sweep:
    """A graph at one point: the value of every source and form, and derivatives on demand."""

    __slots__ = (
        "__weakref__",
        "_first",
        "_local",
        "_terms",
        "evaluator",
        "forms",
        "outputs",
        "sources",
        "x",
    )

    def __init__(self, evaluator: Evaluator, x: Floats) -> None:
        check_deadline()
        graph = evaluator.graph
        self.evaluator, self.x = evaluator, x
        self.sources = sources = np.empty(graph.sources)
        self.forms = forms = np.empty(graph.forms)
        sources[0], sources[1 : graph.base] = 1.0, x
        for level, combine in evaluator.forward:
            forms[level.forms] = combine(sources)
            for operator, parameter, nodes, operands, _ in level.groups:
                if len(operands) == 1:
                    sources[nodes] = operator.value(parameter, forms[operands[0]])
                else:
                    sources[nodes] = operator.value(parameter, *[forms[span] for span in operands])
        self.outputs = forms[graph.top.forms]
        self._local: tuple[Floats, Floats] | None = None
        self._first: tuple[Floats, Floats] | None = None
        self._terms: Floats | None = None

    def local(self) -> tuple[Floats, Floats]:
        """Each node's partial in each of its operand forms, and its second partials."""
        if self._local is None:
            graph, forms = self.evaluator.graph, self.forms
            partials, seconds = np.empty(len(graph.feeds)), np.empty(graph.seconds)
            for level in graph.levels:
                for operator, parameter, nodes, operands, slots in level.groups:
                    z = self.sources[nodes]
                    if len(operands) == len(slots) == 1:  # the commonest case, with no loop
                        values = operator.derivatives(parameter, z, forms[operands[0]])
                        partials[operands[0]], seconds[slots[0]] = values
                        continue
                    values = operator.derivatives(parameter, z, *[forms[span] for span in operands])
                    for span, value in zip(operands, values, strict=False):
                        partials[span] = value
                    for span, value in zip(slots, values[operator.arity :], strict=True):
                        seconds[span] = value
            self._local = partials, seconds
        return self._local

    def _forward(self) -> tuple[Floats, Floats]:
        if self._first is None:
            self._first = self.evaluator.jacobian.fill(self.local()[0])
        return self._first

    def jacobian(self) -> Floats:
        """The values that go with the pattern of `evaluator.jacobian`."""
        return self._forward()[0]

    def adjoints(self, weights: Floats, absolute: bool = False) -> Floats:
        """The derivative of `weights @ outputs` in every source, by a reverse sweep.

        With `absolute`, every path counts by its size: that measures what cancels.
        """
        partials = self.local()[0]
        if absolute:
            return self._reverse(abs(weights), abs(partials), _weighted, LinearMap.absolute)
        return self._reverse(weights, partials, _weighted)

    def _reverse(
        self,
        weights: Floats,
        partials: Floats,
        product: Callable[[Floats, Floats], Floats],
        apply: Callable[[LinearMap, Floats], Floats] = LinearMap.__call__,
        extra: Floats | None = None,
        inputs: bool = True,
    ) -> Floats:
        graph = self.evaluator.graph
        of_sources, of_forms = np.zeros(graph.sources), np.empty(graph.forms)
        of_forms[graph.top.forms] = weights
        lowest = graph.levels[0] if graph.levels and not inputs else None
        for level, gather in self.evaluator.backward:
            of_sources[level.sources] = apply(gather, of_forms)
            if level is lowest:
                break
            span = level.forms
            of_forms[span] = product(of_sources[graph.feeds[span]], partials[span])
            if extra is not None:
                of_forms[span] += extra[span]
        return of_sources

    def gradient(self, weights: Floats, absolute: bool = False) -> Floats:
        """The gradient of `weights @ outputs`. It needs no sparsity pattern."""
        return self.adjoints(weights, absolute)[1 : self.evaluator.graph.base]

    def hessian(self, weights: Floats) -> Floats:
        """The Hessian of `weights @ outputs`, on the pattern of `evaluator.hessian`."""
        plan = self.evaluator.hessian
        if not len(plan.rows):
            return np.zeros(0)
        partials, seconds = self.local()
        terms = self._reverse(weights, partials, np.multiply, inputs=False)[plan.owner] * seconds
        if not math.isfinite(total(terms)):
            terms = _weighted(self.adjoints(weights)[plan.owner], seconds)
        return plan.fill(terms, self._forward()[1])

    def tangents(self, direction: Floats, absolute: bool = False) -> Floats:
        """The derivative of every form along a direction in the inputs."""
        graph, partials = self.evaluator.graph, self.local()[0]
        of_sources, of_forms = np.zeros(graph.sources), np.empty(graph.forms)
        of_sources[1 : graph.base] = direction
        for level, combine in self.evaluator.forward:
            span, nodes = level.forms, level.sources
            of_forms[span] = combine.absolute(of_sources) if absolute else combine(of_sources)
            if level.groups:
                partial = abs(partials[span]) if absolute else partials[span]
                moves = partial * of_forms[span]
                if not math.isfinite(total(moves)):  # a factor of 0 annuls an undefined one
                    moves[(partial == 0) | (of_forms[span] == 0)] = 0.0
                node = graph.feeds[span] - nodes.start
                of_sources[nodes] = scatter(node, moves, nodes.stop - nodes.start)
        return of_forms

    def terms(self) -> Floats:
        """|J| |x| for each output, with every path counted by its size. 0 if it is undefined."""
        if self._terms is None:
            sizes = self.tangents(abs(self.x), absolute=True)[self.evaluator.graph.top.forms]
            self._terms = np.where(sizes < np.inf, sizes, 0.0)
        return self._terms

    def hessian_product(self, weights: Floats, direction: Floats, absolute: bool = False) -> Floats:
        """The Hessian of `weights @ outputs` times a vector, forward over reverse, in O(graph)."""
        graph, (partials, seconds) = self.evaluator.graph, self.local()
        a, b = self.evaluator.curved
        terms = _weighted(self.adjoints(weights, absolute)[graph.feeds[a]], seconds)
        apply = LinearMap.__call__
        if absolute:
            terms, partials, apply = abs(terms), abs(partials), LinearMap.absolute  # type: ignore[assignment]
        terms = np.where(a == b, 0.5 * terms, terms)
        moves = self.tangents(direction, absolute)
        extra = np.zeros(graph.forms)
        for one, other in (a, b), (b, a):
            change = moves[other] * terms
            if not math.isfinite(total(change)):
                change[(terms == 0) | (moves[other] == 0)] = 0.0
            extra += scatter(one, change, graph.forms)
        return self._reverse(0 * weights, partials, _weighted, apply, extra)[1 : graph.base]
