"""Find the maxima that a graph holds in other spellings, and write them as one operator.

    Expr_if(u <= 0, a, b)   with a - b = k u     is max(a, b) if k < 0, and min(a, b) if k > 0
    (a + b + |a - b|) / 2                        is max(a, b)

A minimum is -max(-a, -b). Every rewrite is an identity, so the outputs keep their values. Users
write an expression twice, in the test and in the branch, so equal nodes are first made one.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

import numpy as np

from ..numerics.arrays import Bools
from ..numerics.programs import CANCELLED_SHARE
from ..stopping import check_deadline
from .graph import Draft, Graph, Terms
from .operators import (
    ABS,
    BRANCH,
    FRACTIONAL_POWER,
    IDENTITY,
    MAXIMUM,
    NEGATIVE_TEST,
    NONPOSITIVE_TEST,
    PRODUCT,
    SQRT,
    Operator,
)
from .symbolic import INLINED

#: A weight for each source. Source 0 is the constant 1.
Linear = dict[int, float]

#: A long sum with more users than this is not written out. A maximum uses its terms three times.
MOST_COPIES = 4


def with_maxima(graph: Graph) -> Graph | None:
    """The same outputs, with each maximum as a `MAXIMUM` node. None if there is nothing to gain."""
    if BRANCH not in graph.operators and not _abs_beside_other_terms(graph):
        return None
    rewriter = _Rewriter(graph)
    return rewriter.rewritten() if rewriter.gained else None


def with_guarded_roots(graph: Graph) -> Graph | None:
    """With each sqrt(max(u, 0)), or other root of that, as `Expr_if(u <= 0, 0, sqrt(u))`.

    Where u < 0 the first has the slope infinity times 0, and the second the slope 0.
    """
    if MAXIMUM not in graph.operators:
        return None
    powers, maxima = graph.operands_of(FRACTIONAL_POWER), graph.operands_of(MAXIMUM)
    p, lengths = graph.parameter[graph.feeds[powers] - graph.base], graph.term_counts
    roots = np.append(graph.operands_of(SQRT), powers[(p > 0) & (p < 1)])
    roots = roots[lengths[roots] == 1]
    inner = np.full(graph.sources, -1)  # for each max(u, 0), the form of u
    for zero, other in (maxima, maxima + 1), (maxima + 1, maxima):
        inner[graph.feeds[zero[lengths[zero] == 0]]] = other[lengths[zero] == 0]
    _, hinges, factors = graph.terms_of(roots)
    chosen = (inner[hinges] >= 0) & (factors > 0)
    if not (count := int(np.count_nonzero(chosen))):
        return None
    roots, (k, source, weight) = roots[chosen], graph.terms_of(inner[hinges[chosen]])
    tests, branches = graph.sources + np.arange(2 * count).reshape(2, count)
    tested, chosen_by = graph.forms + np.arange(count), graph.forms + count + 3 * np.arange(count)
    stand_in = np.arange(graph.sources)
    stand_in[graph.feeds[roots]] = branches
    kept = graph.terms.take(~np.isin(graph.terms.form, roots))
    terms = (
        kept._replace(source=stand_in[kept.source]),
        Terms(roots[k], stand_in[source], weight * factors[chosen][k]),
        Terms(tested[k], stand_in[source], weight),
        Terms(chosen_by, tests, np.ones(count)),
        Terms(chosen_by + 2, graph.feeds[roots], np.ones(count)),
    )
    operators = [*dict.fromkeys((*graph.operators, NONPOSITIVE_TEST, BRANCH))]
    codes = np.repeat([operators.index(NONPOSITIVE_TEST), operators.index(BRANCH)], count)
    draft = Draft(
        graph.inputs,
        operators,
        np.append(graph.code, codes),
        np.append(graph.parameter, np.zeros(2 * count)),
        np.concatenate((graph.first_operand, tested, chosen_by)),
        graph.forms + 4 * count,
        graph.outputs,
        Terms(*(np.concatenate(part) for part in zip(*terms, strict=True))),
    )
    return Graph(draft, prune=True)


def _abs_beside_other_terms(graph: Graph) -> bool:
    """False for a plain sum of absolute values, which may be long, and hides no maximum."""
    if ABS not in graph.operators:
        return False
    form, source, _ = graph.terms
    is_abs = np.zeros(graph.sources, bool)
    is_abs[graph.feeds[graph.operands_of(ABS)]] = True
    holds_abs = np.zeros(graph.forms, bool)
    holds_abs[form[is_abs[source]]] = True
    nested = holds_abs[graph.operands_of(ABS)].any()
    return bool(nested or (holds_abs[form] & (source > 0) & ~is_abs[source]).any())


def _sum(parts: Iterable[tuple[Linear, float]]) -> Linear:
    """A weighted sum, without the terms that cancel."""
    total: Linear = {}
    size: Linear = {}
    for terms, factor in parts:
        for source, weight in terms.items():
            total[source] = total.get(source, 0.0) + factor * weight
            size[source] = size.get(source, 0.0) + abs(factor * weight)
    return {s: weight for s, weight in total.items() if abs(weight) > CANCELLED_SHARE * size[s]}


def _negated(terms: Linear) -> Linear:
    return {source: -weight for source, weight in terms.items()}


def _as_line(a: Linear, b: Linear, u: Linear) -> tuple[float, float] | None:
    """The k and d of `a - b = k u + d`, if there are any."""
    pivot = next(filter(None, u), None)
    if pivot is None:
        return None
    slope = _sum(((a, 1.0), (b, -1.0))).get(pivot, 0.0) / u[pivot]
    rest = _sum(((a, 1.0), (b, -1.0), (u, -slope)))
    return None if any(rest) else (slope, rest.get(0, 0.0))


class _Rewriter:
    """Reads, from the inputs up, the outputs that hold a kink.

    Attributes:
        gained: Whether a maximum was found, or a kink that stood twice.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.gained = False
        self._starts = graph.term_start.tolist()
        self._sources = graph.terms.source.tolist()
        self._weights = graph.terms.weight.tolist()
        self._users = np.bincount(graph.terms.source, minlength=graph.sources)
        self._forms: dict[int, Linear] = {}
        self._first_of: dict[Hashable, int] = {}
        self._twin: dict[int, int] = {}  # the first node that equals each later one
        self._dissolved: dict[int, Linear] = {}  # what stands for a node that goes
        self._tests: dict[int, Linear] = {}  # the operand of each inequality
        self._sides: dict[int, tuple[Linear, Linear]] = {}  # what each kink is the larger of
        self._factors: dict[int, tuple[Linear, float, float]] = {}  # branches of two constants
        self._unmet: set[int] = set()  # the `abs` nodes that no form has used yet
        self._maxima: list[tuple[Linear, Linear]] = []
        outputs = graph.outputs[_kinked_forms(graph)[graph.outputs]]
        for node in graph.reachable(outputs).nonzero()[0].tolist():
            check_deadline()
            self._read_node(node)
        for form in outputs.tolist():
            self._read_form(form)

    def _terms(self, form: int) -> Iterable[tuple[int, float]]:
        span = slice(self._starts[form], self._starts[form + 1])
        return zip(self._sources[span], self._weights[span], strict=True)

    def _written_out(self, terms: Iterable[tuple[int, float]]) -> Linear:
        firsts = ((self._twin.get(source, source), weight) for source, weight in terms)
        return _sum((self._dissolved.get(s, {s: 1.0}), weight) for s, weight in firsts)

    def _read_form(self, form: int) -> Linear:
        terms = self._written_out(self._terms(form))
        unmet = [source for source in terms if source in self._unmet]
        self._unmet.difference_update(unmet)
        if sum(self._absorb(source, terms) for source in unmet):
            terms = self._written_out(terms.items())
        self._forms[form] = terms
        return terms

    def _read_node(self, node: int) -> None:
        graph, source = self.graph, self.graph.base + node
        operator, first = graph.operators[graph.code[node]], int(graph.first_operand[node])
        operands = [self._read_form(first + k) for k in range(operator.arity)]
        found = None
        if operator is IDENTITY and not self._stays_shared(source, first):
            found = operands[0]
        elif operator is BRANCH:
            found = self._continuous_branch(*operands)
        elif operator is PRODUCT:
            found = self._switched_factor(*operands) or self._switched_factor(*operands[::-1])
        if found is not None:
            self.gained |= operator is not IDENTITY
            self._dissolved[source] = found
        else:
            self._keep(source, operator, float(graph.parameter[node]), operands)

    def _stays_shared(self, source: int, form: int) -> bool:
        """Written out, a long sum with many users, or a chain of such sums, would grow as n^2."""
        if len(self._forms[form]) <= INLINED:
            return False
        inner = (self._dissolved.get(s, ()) for s, _ in self._terms(form))
        return self._users[source] > MOST_COPIES or any(len(terms) > INLINED for terms in inner)

    def _keep(self, source: int, operator: Operator, p: float, operands: list[Linear]) -> None:
        key = operator, p, *(frozenset(terms.items()) for terms in operands)
        first = self._first_of.setdefault(key, source)
        if first != source:
            self._twin[source] = first
            self.gained |= operator.selects
        elif operator is ABS:
            self._sides[source] = operands[0], _negated(operands[0])
            self._unmet.add(source)
        elif operator in (NEGATIVE_TEST, NONPOSITIVE_TEST):
            self._tests[source] = operands[0]
        elif operator is BRANCH and not (any(operands[1]) or any(operands[2])):
            self._factors[source] = operands[0], operands[1].get(0, 0.0), operands[2].get(0, 0.0)

    def _maximum(self, a: Linear, b: Linear) -> int:
        key = frozenset((frozenset(a.items()), frozenset(b.items())))
        new = self.graph.sources + len(self._maxima)
        source = self._first_of.setdefault(key, new)
        if source == new:
            self._maxima.append((a, b))
            self._sides[source] = a, b
        return source

    def _absorb(self, source: int, form: Linear) -> bool:
        """Write |u| as 2 max((r + u) / 2, (r - u) / 2) - r, where r cancels terms of the form.

        That holds for any r. It takes each term of u that the form holds too, so that the term is
        left on one side of the maximum alone.
        """
        u, weight = self._sides[source][0], form[source]
        held = {s: form.get(s, 0.0) / weight for s in u}
        r = {
            s: math.copysign(u[s], beside)
            for s, beside in held.items()
            if abs(beside) >= abs(u[s]) * (1 - math.sqrt(CANCELLED_SHARE))
        }
        # Of linear terms, the maximum only gains the sign that `(x + |x|) / 2` has.
        exact = all(s in r and math.isclose(r[s], held[s]) for s in u if s)
        if not (any(s >= self.graph.base for s in r) or (exact and any(r))):
            return False
        larger = self._maximum(_sum(((r, 0.5), (u, 0.5))), _sum(((r, 0.5), (u, -0.5))))
        self._dissolved[source] = {larger: 2.0, **_negated(r)}
        self.gained = True
        return True

    def _continuous_branch(self, test: Linear, a: Linear, b: Linear) -> Linear | None:
        """`a if u <= 0 else b` in terms of maxima, if the two differ by a multiple of u."""
        u = self._tests.get(next(iter(test))) if len(test) == 1 else None
        if u is None:
            return None
        if (line := _as_line(a, b, u)) and not line[1]:
            if line[0] < 0:
                return {self._maximum(a, b): 1.0}
            return {self._maximum(_negated(a), _negated(b)): -1.0}
        # In a tariff of three tiers, they differ so only on the side that has no further tier.
        for side, other in (-1.0, b), (1.0, a):
            line = _as_line(self._on_side(a, u, side), self._on_side(b, u, side), u)
            if line and not line[1]:
                hinge = self._maximum(_sum([(u, side)]), {})
                return _sum(((other, 1.0), ({hinge: 1.0}, -line[0])))
        return None

    def _switched_factor(self, factor: Linear, other: Linear) -> Linear | None:
        """A product such as `Expr_if(u >= 0, buying, selling) * u`, which is continuous."""
        sources = [*filter(None, factor)]
        if len(sources) != 1 or sources[0] not in self._factors:
            return None
        test, *ends = self._factors[sources[0]]
        a, b = (_sum([(other, factor[sources[0]] * end + factor.get(0, 0.0))]) for end in ends)
        return self._continuous_branch(test, a, b)

    def _on_side(self, terms: Linear, u: Linear, side: float) -> Linear:
        """The terms where `side * u >= 0`, without the kinks that this settles."""
        while True:
            settled = {}
            for source in terms.keys() & self._sides.keys():
                a, b = self._sides[source]
                if (line := _as_line(a, b, u)) and side * line[0] * line[1] >= 0:
                    settled[source] = a if side * line[0] + line[1] > 0 else b
            if not settled:
                return terms
            terms = _sum((settled.get(s, {s: 1.0}), weight) for s, weight in terms.items())

    def rewritten(self) -> Graph:
        graph = self.graph
        operands = (terms for pair in self._maxima for terms in pair)
        forms = self._forms | dict(enumerate(operands, graph.forms))
        written = Terms(
            np.repeat(np.array([*forms], np.intp), [*map(len, forms.values())]),
            np.array([source for terms in forms.values() for source in terms], np.intp),
            np.array([weight for terms in forms.values() for weight in terms.values()], float),
        )
        kept = graph.terms.take(~np.isin(graph.terms.form, [*self._forms]))
        firsts = graph.forms + 2 * np.arange(len(self._maxima))
        return graph.rebuilt([kept, written], graph.outputs, 0, (MAXIMUM, firsts))


def _kinked_forms(graph: Graph) -> Bools:
    """The forms that depend on an `abs` or an `Expr_if`."""
    sources, forms = np.zeros(graph.sources, bool), np.zeros(graph.forms, bool)
    for operator in ABS, BRANCH:
        sources[graph.feeds[graph.operands_of(operator)]] = True
    for level in (*graph.levels, graph.top):
        form, source, _ = graph.terms.take(level.terms)
        forms[form[sources[source]]] = True
        if level.groups:
            sources[graph.feeds[level.forms][forms[level.forms]]] = True
    return forms
