"""Expressions in a normal form, for reasoning about one term at a time.

A `Sum` maps monomials to coefficients. A `Monomial` is a product of powers of atoms. An `Atom` is a
variable, a bracketed sum, or an operator applied to sums. Equal atoms are one object, so `x * x`
and `x**2` meet. A rewrite may widen a domain, as `x / x` does, but never changes a defined value.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.arrays import Floats
from ..stopping import check_deadline
from . import operators as op
from .graph import Draft, Graph, Terms
from .ranges import Interval

Range = tuple[float, float]
Monomial = tuple[tuple["Atom", float], ...]
Sum = dict[Monomial, float]

LOG = op.TABLE["log"]
#: A shared sum of more terms than this keeps its brackets, or a chain of them would grow as n^2.
INLINED = 200
#: No rule looks inside an atom that is nested deeper than this, so none recurses further.
DEEPEST = 16
_EXPONENTS = {rule: float(exponent) for exponent, rule in op.SPECIAL_POWERS.items()}
_POWERS = (op.WHOLE_POWER, op.NEGATIVE_POWER, op.FRACTIONAL_POWER)


@dataclass(eq=False, slots=True)
class Atom:
    """A variable, with its `column`; or an `operator` on `operands`, `IDENTITY` for brackets."""

    index: int
    low: float
    high: float
    column: int = -1
    operator: op.Operator | None = None
    operands: tuple[Sum, ...] = ()
    affine: bool = True
    depth: int = 0

    @property
    def bracket(self) -> bool:
        return self.operator is op.IDENTITY

    @property
    def content(self) -> Sum:
        """The atom as a sum, with its brackets opened."""
        return self.operands[0] if self.bracket else {((self, 1.0),): 1.0}


def add(total: dict[Any, float], more: dict[Any, float], weight: float = 1.0) -> dict[Any, float]:
    """Add `weight * more` into `total`, and return that."""
    for key, coefficient in more.items():
        value = total.get(key, 0.0) + weight * coefficient
        if value:
            total[key] = value
        else:
            total.pop(key, None)
    return total


def scaled(terms: dict[Any, float], weight: float) -> dict[Any, float]:
    return add({}, terms, weight)


def merged(factors: Iterable[tuple[Atom, float]]) -> Monomial:
    """The monomial of some factors, which may repeat."""
    powers: dict[Atom, float] = {}
    for atom, exponent in factors:
        powers[atom] = powers.get(atom, 0.0) + exponent
    return tuple(sorted((pair for pair in powers.items() if pair[1]), key=lambda f: f[0].index))


def is_affine(monomial: Monomial) -> bool:
    return not monomial or (len(monomial) == 1 and monomial[0][1] == 1 and monomial[0][0].affine)


def is_constant(terms: Sum) -> bool:
    return not any(terms)


def opened(terms: Sum) -> Sum:
    """The same sum, with no term that is a mere bracket."""
    terms = dict(terms)
    while brackets := [m for m in terms if len(m) == 1 and m[0][1] == 1 and m[0][0].bracket]:
        for monomial in sorted(brackets, key=lambda m: -m[0][0].index):
            add(terms, monomial[0][0].operands[0], terms.pop(monomial, 0.0))
    return terms


def multiplied_out(a: Sum, b: Sum) -> Sum:
    total: Sum = {}
    for one, weight in a.items():
        add(total, {merged((*one, *other)): value for other, value in b.items()}, weight)
    return total


def atoms_under(terms: Iterable[Monomial]) -> list[Atom]:
    """Every atom that some monomials depend on, each after those that it holds."""
    found = {atom for monomial in terms for atom, _ in monomial}
    waiting = list(found)
    while waiting:
        inner = {atom for terms in waiting.pop().operands for m in terms for atom, _ in m} - found
        found |= inner
        waiting += inner
    return sorted(found, key=lambda atom: atom.index)


def variables_of(terms: Iterable[Monomial]) -> list[Atom]:
    return [atom for atom in atoms_under(terms) if atom.operator is None]


def _raised(value: float, exponent: float) -> float:
    try:
        return float(value**exponent)
    except (OverflowError, ZeroDivisionError):
        return -math.inf if value < 0 and exponent % 2 == 1 else math.inf


def _power_range(low: float, high: float, exponent: float) -> Range:
    if exponent == 1:
        return low, high
    if exponent % 1:
        low, high = max(low, 0.0), max(high, 0.0)
    elif exponent % 2 == 0:
        low, high = max(low, -high, 0.0), max(-low, high)
    elif exponent < 0 and low < 0 <= high:
        return -math.inf, math.inf
    a, b = _raised(low, exponent), _raised(high, exponent)
    return min(a, b), max(a, b)


def monomial_range(monomial: Monomial) -> Range:
    low = high = 1.0
    for atom, exponent in monomial:
        ends = _power_range(atom.low, atom.high, exponent)
        corners = [a * b if a and b else 0.0 for a in (low, high) for b in ends]
        low, high = min(corners), max(corners)
    return low, high


def sum_range(terms: Sum) -> Range:
    low = high = 0.0
    for monomial, weight in terms.items():
        a, b = monomial_range(monomial)
        low += weight * (a if weight > 0 else b)
        high += weight * (b if weight > 0 else a)
    return (low if low < math.inf else -math.inf), (high if high > -math.inf else math.inf)


def intervals(operands: Sequence[Sum]) -> list[Interval]:
    """The operands' ranges, as the operator table takes them."""
    return [Interval(*np.array(sum_range(terms))[:, None]) for terms in operands]


class Algebra:
    """Makes atoms and combines sums. Ranges are those of the box that the variables lie in."""

    def __init__(self) -> None:
        self.atoms: list[Atom] = []
        self._known: dict[Any, Atom] = {}

    def variable(self, column: int, low: float, high: float) -> Atom:
        self.atoms.append(Atom(len(self.atoms), low, high, column))
        return self.atoms[-1]

    def _atom(self, operator: op.Operator, operands: Sequence[Sum]) -> Atom:
        key = operator, *(frozenset(terms.items()) for terms in operands)
        if key not in self._known:
            if operator is op.IDENTITY:
                low, high = sum_range(operands[0])
            else:
                ends = operator.interval(np.zeros(1), *intervals(operands))
                low, high = float(ends.low[0]), float(ends.high[0])
            self._known[key] = Atom(
                len(self.atoms),
                low if low < math.inf else -math.inf,
                high if high > -math.inf else math.inf,
                operator=operator,
                operands=tuple(operands),
                affine=operator is op.IDENTITY and all(map(is_affine, operands[0])),
                depth=1 + max((a.depth for s in operands for m in s for a, _ in m), default=0),
            )
            self.atoms.append(self._known[key])
        return self._known[key]

    def bracket(self, terms: Sum) -> Atom:
        return self._atom(op.IDENTITY, (terms,))

    def _single(self, terms: Sum) -> tuple[Monomial, float]:
        return next(iter(terms.items())) if len(terms) == 1 else (((self.bracket(terms), 1.0),), 1)

    def _term(self, monomial: Monomial, weight: float) -> Sum:
        if len(monomial) == 1 and monomial[0][1] == 1 and len(monomial[0][0].content) <= INLINED:
            return scaled(monomial[0][0].content, weight)
        return {monomial: weight} if weight else {}

    def product(self, a: Sum, b: Sum) -> Sum:
        for one, other in (a, b), (b, a):
            if is_constant(one):
                return scaled(other, one.get((), 0.0))
        (one_factors, weight), (other_factors, other_weight) = self._single(a), self._single(b)
        if len(one_factors) + len(other_factors) > INLINED:
            return {merged(((self.bracket(a), 1.0), (self.bracket(b), 1.0))): 1.0}
        return self._term(merged((*one_factors, *other_factors)), weight * other_weight)

    def power(self, terms: Sum, exponent: float) -> Sum:
        if is_constant(terms):
            return scaled({(): 1.0}, float(np.float64(terms.get((), 0.0)) ** exponent))
        monomial, weight = self._single(terms)
        if exponent % 1 and not _plainly_positive(monomial, weight):
            monomial, weight = ((self.bracket(terms), 1.0),), 1.0
        factors = merged((atom, power * exponent) for atom, power in monomial)
        return self._term(factors, _raised(weight, exponent))

    def apply(self, operator: op.Operator, operands: Sequence[Sum], parameter: float = 0.0) -> Sum:
        """The normal form of one node of a graph."""
        first = operands[0]
        if operator is op.IDENTITY:
            return first if len(first) <= INLINED else {((self.bracket(first), 1.0),): 1.0}
        if operator is op.PRODUCT:
            return self.product(*operands)
        if operator is op.QUOTIENT:
            return self.product(first, self.power(operands[1], -1.0))
        if operator in _EXPONENTS or operator in _POWERS:
            return self.power(first, _EXPONENTS.get(operator, parameter))
        if all(map(is_constant, operands)):
            values = [np.array([terms.get((), 0.0)]) for terms in operands]
            return scaled({(): 1.0}, float(operator.value(np.zeros(1), *values)[0]))
        if operator is op.GENERAL_POWER and is_constant(operands[1]):
            return self.power(first, operands[1].get((), 0.0))
        if operator is op.GENERAL_POWER and is_constant(first) and first.get((), 0.0) > 0:
            return self.apply(op.EXP, [scaled(operands[1], math.log(first[()]))])
        if operator is op.BRANCH and is_constant(first):
            return operands[1 if first else 2]
        if operator is LOG and len(first) == 1 and _plainly_positive(*self._single(first)):
            monomial, weight = self._single(first)
            logs = {((self._atom(LOG, (a.content,)), 1.0),): power for a, power in monomial}
            return add(logs, {(): math.log(weight)})
        return {((self._atom(operator, operands), 1.0),): 1.0}

    def substituted(self, terms: Sum, replace: Callable[[Atom], Sum | None]) -> Sum:
        """The sum with each atom for which `replace` gives a sum replaced by that."""

        def rebuilt(atom: Atom) -> Sum:
            found = replace(atom)
            if found is not None:
                return found
            if atom.operator is None:
                return atom.content
            return self.apply(atom.operator, [self.substituted(s, replace) for s in atom.operands])

        total: Sum = {}
        for monomial, weight in terms.items():
            term: Sum = {(): weight}
            for atom, exponent in monomial:
                term = self.product(term, self.power(rebuilt(atom), exponent))
            add(total, term)
        return total

    def read(self, graph: Graph, box: Interval) -> list[Sum]:
        """The outputs of a graph on a box. An input whose bounds are equal is a constant."""
        sources: list[Sum] = [{(): 1.0}]
        for j, (low, high) in enumerate(zip(box.low.tolist(), box.high.tolist(), strict=True)):
            fixed = low == high
            sources.append(scaled({(): 1.0}, low) if fixed else self.variable(j, low, high).content)
        starts, arity = graph.term_start.tolist(), graph.arity.tolist()
        source, weight = graph.terms.source.tolist(), graph.terms.weight.tolist()

        def form(f: int) -> Sum:
            total: Sum = {}
            for k in range(starts[f], starts[f + 1]):
                add(total, sources[source[k]], weight[k])
            return total

        nodes = graph.code.tolist(), graph.first_operand.tolist(), arity, graph.parameter.tolist()
        for code, first, count, parameter in zip(*nodes, strict=True):
            check_deadline()
            operands = [form(f) for f in range(first, first + count)]
            sources.append(self.apply(graph.operators[code], operands, parameter))
        return [opened(form(f)) for f in graph.outputs.tolist()]


def _plainly_positive(monomial: Monomial, weight: float) -> bool:
    return weight > 0 and all(atom.low >= 0 or exponent % 1 for atom, exponent in monomial)


def write_graph(sums: Sequence[Sum], places: Sequence[dict[int, int] | None], inputs: int) -> Graph:
    """A graph with these outputs. Each one's `places` maps columns to inputs; None keeps them."""
    operators: dict[op.Operator, int] = {}
    nodes: list[tuple[int, float, int]] = []
    terms: list[tuple[int, int, float]] = []
    forms = len(sums)

    def node(operator: op.Operator, operands: list[dict[int, float]], parameter: float = 0) -> int:
        nonlocal forms
        nodes.append((operators.setdefault(operator, len(operators)), parameter, forms))
        for operand in operands:
            terms.extend((forms, source, weight) for source, weight in operand.items())
            forms += 1
        return inputs + len(nodes)

    def form(of: Sum, sources: dict[Atom, int]) -> dict[int, float]:
        written = {}
        for monomial, weight in of.items():
            factors = [
                sources[atom] if p == 1 else node(op.power(p), [{sources[atom]: 1.0}], p)
                for atom, p in monomial
            ]
            while len(factors) > 1:
                pairs = zip(factors[::2], factors[1::2], strict=False)
                odd = factors[-1:] * (len(factors) % 2)
                factors = [node(op.PRODUCT, [{a: 1.0}, {b: 1.0}]) for a, b in pairs] + odd
            written[factors[0] if factors else 0] = weight
        return written

    for output, (of, place) in enumerate(zip(sums, places, strict=True)):
        sources: dict[Atom, int] = {}
        for atom in atoms_under(of):
            if atom.operator is None:
                sources[atom] = 1 + (atom.column if place is None else place[atom.column])
            else:
                sources[atom] = node(atom.operator, [form(s, sources) for s in atom.operands])
        terms.extend((output, source, weight) for source, weight in form(of, sources).items())
    code, parameter, first = np.array(nodes, float).reshape(-1, 3).T
    where, source, weight = np.array(terms, float).reshape(-1, 3).T
    layout = code.astype(np.intp), parameter, first.astype(np.intp), forms, np.arange(len(sums))
    written = Terms(where.astype(np.intp), source.astype(np.intp), weight)
    return Graph(Draft(inputs, list(operators), *layout, written))


def value_at(terms: Sum, x: Floats, strict: bool = False) -> Floats:
    """The values of a sum in one variable.

    If `strict`, there is none at a pole: exp(1 / x) at 0 would have the limit of one side only.
    """
    values: dict[Atom, Floats] = {}

    def total(of: Sum) -> Floats:
        parts = (weight * math.prod(values[a] ** p for a, p in m) for m, weight in of.items())
        found = np.zeros(len(x)) + sum(parts)
        return np.where(strict & np.isinf(found), np.nan, found)

    for atom in atoms_under(terms):
        rule = atom.operator
        values[atom] = x if rule is None else rule.value(0 * x, *map(total, atom.operands))
    return total(terms)
