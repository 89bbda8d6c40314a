"""The extended formulation: small pieces, shared between rows, and exact products.

A sum of k convex terms needs exponentially fewer cuts when each term has its own epigraph
(Tawarmalani and Sahinidis, 2005). Quadratic forms are factorised into squares, and norms and
log-sum-exp are split likewise (Vielma, Dunning, Huchette and Lubin, 2017).
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from optmodel import Problem
from optmodel.algebra import quadratic
from optmodel.algebra.convexity import Part, distributed, is_convex, signed
from optmodel.algebra.operators import ABS, EXP
from optmodel.algebra.propagation import WHOLE_TOLERANCE
from optmodel.algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval
from optmodel.algebra.symbolic import (
    DEEPEST,
    LOG,
    Atom,
    Monomial,
    Sum,
    add,
    is_affine,
    merged,
    monomial_range,
    opened,
    scaled,
    sum_range,
    value_at,
    variables_of,
)
from optmodel.numerics.linear_model import ONE, Linear
from optmodel.numerics.mixed import BIG_M
from optmodel.numerics.programs import FAR_BOUND, ROUNDING_SHARE
from optmodel.stopping import check_deadline

from ..formulation import Formulation, Piece, Switch, is_plain

#: A function of one discrete variable is tabulated up to this many values, each a binary.
TABULATED_VALUES = 300
#: A factor of a product is, up to this many: each value costs two rows more.
TABULATED_FACTOR_VALUES = 24
#: Products are not rewritten once that has added this many columns.
MOST_COLUMNS = 50_000
#: Nor is a product of more factors than this, as the numbers of their parts multiply.
MOST_FACTORS = 8
#: A product with an unbounded factor needs branching outside HiGHS, so only a few are taken.
MOST_IMPLICATIONS = 8
#: The share of a quadratic form's diagonal that is kept apart, for cuts that use integrality.
KEPT_DIAGONAL_SHARE = 0.98


class Standin(NamedTuple):
    """A linear sum that is at least a term, and whether convex cuts alone can make it equal."""

    terms: Linear
    exact: bool


def _total(standins: Iterable[Standin]) -> Standin:
    total: Linear = {}
    exact = True
    for standin in standins:
        add(total, standin.terms)
        exact &= standin.exact
    return Standin(total, exact)


def _at_most_quadratic(monomial: Monomial) -> bool:
    return is_affine(monomial) or quadratic.is_quadratic(monomial)


class Extended(Formulation):
    def __init__(self, problem: Problem, box: Interval, assume_convex: bool) -> None:
        self._standins: dict[tuple[Monomial, int], Standin] = {}
        self._arguments: dict[tuple[object, ...], Atom] = {}
        self._gates: dict[tuple[object, ...], int] = {}
        super().__init__(problem, box, assume_convex)
        self.model.shrink_big_ms()  # the nonlinear rows have theirs too
        self.model.merge_big_ms()

    def _study_linear_rows(self) -> None:
        self.model.shrink_big_ms()
        self._find_integers()
        self._find_switches()

    def _find_integers(self) -> None:
        """A variable that a row equates to a whole combination of integers is one too."""
        model = self.model
        for terms, low, high in model.rows:
            loose = [j for j in terms if not model.integer[j]] if low == high else []
            if len(loose) == 1 and (j := loose[0]) not in self.problem.catalogues:
                bounded = math.isfinite(model.upper[j] - model.lower[j])
                if bounded and not any(w / terms[j] % 1 for w in (low, *terms.values())):
                    model.integer[j] = True
                    model.lower[j] = float(math.ceil(model.lower[j] - WHOLE_TOLERANCE))
                    model.upper[j] = float(math.floor(model.upper[j] + WHOLE_TOLERANCE))

    def _find_switches(self) -> None:
        """Find the variables that a binary switches off: those of a row that it leaves no room."""
        model = self.model
        for terms, low, high in model.rows:
            binaries = [j for j in terms if model.is_binary(j)]
            if not binaries or len(binaries) == len(terms):
                continue
            binary = max(binaries, key=lambda j: abs(terms[j]))
            for side, limit in (1, high), (-1, -low):
                if limit == math.inf:
                    continue
                # The bounds at which the row is loosest. Is it tight there, with the binary off?
                rest = {
                    j: (model.lower if side * w > 0 else model.upper)[j] for j, w in terms.items()
                }
                others = [side * w * rest[j] for j, w in terms.items() if j != binary]
                size, off = sum(map(abs, others)), side * terms[binary] * (1 - rest[binary])
                # Summed exactly, and judged beside the other terms: a big M hides no allowance.
                if (
                    size < math.inf
                    and abs(math.fsum([-limit, off, *others])) <= ROUNDING_SHARE * size
                ):
                    for j in terms.keys() - binaries:
                        self.switches.setdefault(j, Switch(binary, rest[binary], rest[j]))

    def side(self, terms: Sum, output: int, side: int, alone: bool = True) -> Linear:
        total: Linear = {}
        doubtful: list[tuple[Sum, Linear]] = []
        parts = (self.prover.row_parts if output else self.prover.parts)(terms, lowered=True)
        if self.prover.lowered and not self.unproved:
            self.unproved.add(output)
        if self.assume_convex and alone and not is_convex(parts):
            return self.whole(terms, output, side, proved=False, assumed=True)
        for part in self._with_binary_products_apart(parts):
            if len(part.terms) > 1 and part.curvature == POSITIVE:
                add(total, self._quadratic(part.terms))
                continue
            for monomial, weight in part.terms.items():
                standin = self.term(monomial, weight)
                if standin.exact:
                    add(total, standin.terms)
                else:
                    doubtful.append(({monomial: weight}, standin.terms))
        # A doubtful term is above its valid relaxation, and above its tangents less a slack.
        for term, relaxed in doubtful:
            column = self._column(term)
            self.model.row(add({column: -1.0}, relaxed), upper=0.0)
            tangent, slack = self.model.column(), self.model.column(0.0)
            self.model.row({tangent: 1.0, slack: -1.0, column: -1.0}, upper=0.0)
            self.pieces.append(Piece(term, tangent, False, False, output, side, slack))
            self.unproved.add(output)
            total[column] = 1.0
        return total

    def _column(self, terms: Sum) -> int:
        """A new column, within the range of a sum."""
        return self._column_within(*sum_range(terms))

    def _column_within(self, low: float, high: float) -> int:
        return self.model.column(
            low if abs(low) < FAR_BOUND else -math.inf, high if abs(high) < FAR_BOUND else math.inf
        )

    def _defined(self, terms: Sum, low: float, high: float) -> Atom:
        """A new column that pieces may read, whose value at a point is that of `terms`."""
        column = self._column_within(low, high)
        self.definitions[column] = terms
        return self.algebra.variable(column, low, high)

    def _with_binary_products_apart(self, parts: list[Part]) -> list[Part]:
        """An indefinite quadratic form may be convex once its products with binaries are out."""
        peeled = []
        for part in parts:
            if part.curvature == ANY and len(part.terms) > 1:
                taken = {
                    m: w
                    for m, w in part.terms.items()
                    if any(self.model.is_binary(a.column) for a, _ in m)
                }
                peeled += [Part(taken, ANY)]
                peeled += self.prover.parts({m: w for m, w in part.terms.items() if m not in taken})
            else:
                peeled.append(part)
        return peeled

    def _squares(self, terms: Sum) -> Sum | None:
        """A semidefinite form as squares. Integers and switched variables keep their own."""
        columns = [atom.column for monomial in terms for atom, _ in monomial]
        special = any(self.model.integer[j] or j in self.switches for j in columns)
        return quadratic.as_squares(self.algebra, terms, KEPT_DIAGONAL_SHARE * special)

    def _quadratic(self, terms: Sum) -> Linear:
        squares = self._squares(terms)
        return {self._piece(terms): 1.0} if squares is None else self._sum(squares).terms

    def _sum(self, terms: Sum) -> Standin:
        return _total(self.term(monomial, weight) for monomial, weight in terms.items())

    def term(self, monomial: Monomial, weight: float) -> Standin:
        if is_affine(monomial):
            return Standin(self.linear({monomial: weight}), True)
        if not weight:
            return Standin({}, True)
        key = monomial, 1 if weight > 0 else -1
        if key not in self._standins:
            # Its column takes the units of its first use, in which HiGHS's tolerance then holds.
            terms, exact = self._new_term(monomial, weight)
            self._standins[key] = Standin(scaled(terms, 1 / abs(weight)), exact)
        terms, exact = self._standins[key]
        return Standin(scaled(terms, abs(weight)), exact)

    def _new_term(self, monomial: Monomial, weight: float) -> Standin:
        check_deadline()
        term = {monomial: weight}
        convex = not signed(self.prover.monomial(monomial).curvature, weight) & NEGATIVE
        column = self._only_column(monomial)
        if column is not None and self.choices.count(column) <= (2 if convex else TABULATED_VALUES):
            table = self._table(term, column)
            if table is not None:
                self.rewritten |= not convex
                return Standin(table, True)
        if convex:
            return Standin(self._convex(monomial, weight), True)
        self.rewritten = True
        shallow = max(atom.depth for atom, _ in monomial) <= DEEPEST
        roomy = len(self.model.lower) < self.problem.n + MOST_COLUMNS
        if shallow and roomy and len(monomial) <= MOST_FACTORS:
            for rewrite in self._with_discrete_factor, self._multiplied_out, self._envelope:
                if (standin := rewrite(monomial, weight)) is not None:
                    return standin
        return Standin({self._column(term): 1.0}, False)

    def _only_column(self, monomial: Monomial) -> int | None:
        variables = variables_of([monomial])
        return variables[0].column if len(variables) == 1 else None

    # Convex terms.

    def _piece(self, terms: Sum) -> int:
        self.pieces.append(Piece(terms, self._column(terms)))
        return self.pieces[-1].column

    def _convex(self, monomial: Monomial, weight: float) -> Linear:
        atom, p = monomial[0]
        if len(monomial) == 1 and atom.depth <= DEEPEST:
            inner = atom.operands[0] if len(atom.operands) == 1 else {}
            if atom.bracket and p == 1:
                return self._convex_sum(scaled(opened(inner), weight))
            if atom.operator is ABS and p == 1 and all(map(is_affine, inner)):
                column = self._column({monomial: weight})
                for sign in -1, 1:
                    self.model.row(
                        add({column: -1.0}, self.linear(inner), sign * weight), upper=0.0
                    )
                return {column: 1.0}
            if inner and all(map(is_affine, inner)):
                monomial = self._of_one_column(atom, p)
            elif weight > 0 and (t := self._split(atom, p)) is not None:
                return {t: weight}
        return {self._piece({monomial: weight}): 1.0}

    def _convex_sum(self, terms: Sum) -> Linear:
        total: Linear = {}
        for part in self.prover.parts(terms):
            form = len(part.terms) > 1
            add(total, self._quadratic(part.terms) if form else self._sum(part.terms).terms)
        return total

    def _of_one_column(self, atom: Atom, p: float) -> Monomial:
        """f(a'x + b) as f(w), with the row w = a'x + b. Its cuts are short, and easy to place."""
        inner = opened(atom.operands[0])
        assert atom.operator is not None
        floor, ceiling = (0.0, math.inf) if atom.bracket and p % 1 else atom.operator.domain
        low, high = sum_range(inner)
        if len([*filter(None, inner)]) == 1 and floor <= low and high <= ceiling:
            return ((atom, p),)
        key = frozenset(inner.items()), floor, ceiling
        if key not in self._arguments:
            argument = self._defined(inner, max(low, floor), min(high, ceiling))
            linear = self.linear(inner)
            self.model.row({argument.column: -1.0, **linear}, 0.0, 0.0)
            self._inherit_switch(argument.column, linear)
            self._arguments[key] = argument
        outer = self.algebra.apply(atom.operator, [self._arguments[key].content])
        return tuple((base, power * p) for base, power in next(iter(outer)))

    def _inherit_switch(self, column: int, linear: Linear) -> None:
        """A column that equals a sum is switched off if one binary switches off all its terms."""
        variables = [j for j in linear if j != ONE]
        if not all(j in self.switches for j in variables):
            return
        switches = {j: self.switches[j] for j in variables}
        if len({(s.binary, s.on) for s in switches.values()}) == 1:
            rest = linear.get(ONE, 0.0) + sum(linear[j] * s.rest for j, s in switches.items())
            self.switches[column] = switches[variables[0]]._replace(rest=rest)

    def _split(self, atom: Atom, p: float) -> int | None:
        """The column t of a norm or of log-sum-exp, with a piece for each term b_i of its sum.

        (sum b_i)^p <= t   becomes   sum b_i t^(1 - 1/p) <= t
        log(sum b_i) <= t  becomes   sum b_i e^-t <= 1
        """
        norm = atom.bracket and 0 < p < 1
        if not (norm or (atom.operator is LOG and p == 1)):
            return None
        order = 1 / p if norm else math.inf
        terms = self._summands(opened(atom.operands[0]), order)
        if terms is None:
            return None
        whole: Sum = {((atom, p),): 1.0}
        t = self._defined(whole, *sum_range(whole))
        algebra = self.algebra
        if norm:
            factor, row = algebra.power(t.content, 1 - order), {t.column: -1.0}
        else:
            factor, row = algebra.apply(EXP, [scaled(t.content, -1.0)]), {ONE: -1.0}
        for monomial, weight in terms.items():
            if len(monomial) == 1 and monomial[0][0].affine and monomial[0][0].bracket:
                monomial = self._of_one_column(*monomial[0])
            row[self._piece(algebra.product({monomial: weight}, factor))] = 1.0
        self.model.row(row, upper=0.0)
        return t.column

    def _summands(self, terms: Sum, order: float) -> Sum | None:
        """A sum as three or more terms whose roots of this order are convex, if it is one."""

        def fit(of: Sum) -> bool:
            return all(w > 0 and self.prover.monomial(m).order >= order for m, w in of.items())

        if order == 2 and not fit(terms) and all(map(_at_most_quadratic, terms)):
            flat = quadratic.expanded(terms)
            terms = (flat and self._squares(flat)) or terms
        return terms if len(terms) >= 3 and fit(terms) else None

    # Terms that are not convex.

    def _table(self, term: Sum, column: int) -> Linear | None:
        """A function of one discrete column, exactly."""
        values = value_at(term, self.choices.values(column))
        defined = np.isfinite(values)
        if (abs(values[defined]) > FAR_BOUND).any():
            return None
        total: Linear = {}
        for value, indicator in zip(values.tolist(), self.choices.indicators(column), strict=True):
            if math.isfinite(value):
                add(total, indicator, value)
            else:
                self.model.row(indicator, upper=0.0)
        return total

    def _with_discrete_factor(self, monomial: Monomial, weight: float) -> Standin | None:
        """A product with a discrete factor, as a sum of binaries times the other factors."""
        columns = [self._only_column((factor,)) for factor in monomial]
        known = [j for j in columns if j is not None and self.choices.count(j) <= BIG_M]
        others = tuple(f for f, j in zip(monomial, columns, strict=True) if j not in known)
        if self.prover.monomial(others).curvature == ANY:  # it cannot end exact, so keep it small
            known = [j for j in known if self.choices.count(j) == 2]
        for column in sorted(set(known), key=lambda j: (self.choices.count(j), j)):
            own = tuple(f for f, j in zip(monomial, columns, strict=True) if j == column)
            rest = tuple(f for f in monomial if f not in own)
            gates = self._as_binaries(own, column)
            if gates is None or not rest:
                continue
            if (switched := self._without_switch(own, column, rest, weight)) is not None:
                return switched
            few = len(self.model.implications) + 2 * len(gates) <= MOST_IMPLICATIONS
            if max(map(abs, monomial_range(rest))) > FAR_BOUND and not (few and is_affine(rest)):
                continue
            return _total(self._gated(gate, rest, weight * value) for value, gate in gates)
        return None

    def _without_switch(
        self, own: Monomial, column: int, rest: Monomial, weight: float
    ) -> Standin | None:
        """y g as g, if `own` is a binary y and g is 0 whenever y is. And y (g + c) as g + c y."""
        if not (self.model.is_binary(column) and is_plain(own)):
            return None
        if self._vanishes_without(rest, column):
            return self.term(rest, weight)
        terms = distributed(rest) or {}
        if terms and all(not m or self._vanishes_without(m, column) for m in terms):
            return self._sum({m or own: weight * w for m, w in terms.items()})
        return None

    def _as_binaries(self, factors: Monomial, column: int) -> list[tuple[float, Linear]] | None:
        """Values and binary sums whose products add up to some factors in one discrete column."""
        choices, model = self.choices, self.model
        if is_affine(factors) and model.integer[column] and choices.count(column) > 2:
            linear = self.linear({factors: 1.0})
            first = linear.get(ONE, 0.0) + linear[column] * model.lower[column]
            bits = enumerate(choices.bits(column))
            gates = [(first, {ONE: 1.0}), *((linear[column] * 2**k, {bit: 1.0}) for k, bit in bits)]
        elif choices.count(column) <= TABULATED_FACTOR_VALUES:
            values = value_at({factors: 1.0}, choices.values(column))
            if not (abs(values) <= FAR_BOUND).all():
                return None
            gates = [*zip(values.tolist(), choices.indicators(column), strict=True)]
        else:
            return None
        return [(value, gate) for value, gate in gates if value]

    def _vanishes_without(self, monomial: Monomial, binary: int) -> bool:
        off = Switch(binary, 1.0, 0.0)
        bounded = max(map(abs, monomial_range(monomial))) < math.inf or len(monomial) == 1
        return bounded and any(p > 0 and self.switches.get(a.column) == off for a, p in monomial)

    def _gated(self, gate: Linear, monomial: Monomial, weight: float) -> Standin:
        """For a binary y and g in [l, h], y g = max(l y, g - h (1 - y)) (Glover, 1975)."""
        inner = self.term(monomial, weight)
        if gate.keys() == {ONE}:
            return inner
        if max(map(abs, monomial_range(monomial))) > FAR_BOUND:
            return Standin({self._gated_unbounded(gate, monomial): weight}, True)
        key = frozenset(gate.items()), monomial, weight > 0
        low, high = sum_range({monomial: math.copysign(1.0, weight)})
        if key not in self._gates:
            column = self._gates[key] = self.model.column(min(low, 0.0), max(high, 0.0))
            if low:
                self.model.row(add({column: -1.0}, gate, low), upper=0.0)
            row = add(add({column: -1.0, ONE: -high}, gate, high), inner.terms, 1 / abs(weight))
            self.model.row(row, upper=0.0)
        return Standin({self._gates[key]: abs(weight)}, inner.exact)

    def _gated_unbounded(self, gate: Linear, monomial: Monomial) -> int:
        """A column that equals an unbounded affine factor if the gate is 1, and 0 if not."""
        key = frozenset(gate.items()), monomial
        if key in self._gates:
            return self._gates[key]
        model, factor = self.model, self.linear({monomial: 1.0})
        low, high = monomial_range(monomial)
        on, off = model.binary(), model.binary()
        product, rest = (model.column(min(low, 0.0), max(high, 0.0)) for _ in range(2))
        model.row(add({on: -1.0}, gate), 0.0, 0.0)
        model.row({on: 1.0, off: 1.0}, 1.0, 1.0)
        model.row(add({product: -1.0, rest: -1.0}, factor), 0.0, 0.0)
        model.imply(off, product, 0.0, 0.0)
        model.imply(on, rest, 0.0, 0.0)
        self._gates[key] = product
        return product

    def _multiplied_out(self, monomial: Monomial, weight: float) -> Standin | None:
        """A product of brackets that hold discrete variables, term by term."""
        brackets = [(atom, p) for atom, p in monomial if atom.bracket and p in (1, 2, 3)]
        variables = variables_of([tuple(brackets)])
        if not any(self.choices.count(v.column) < math.inf for v in variables):
            return None
        others = [factor for factor in monomial if factor not in brackets]
        repeated = [(atom, 1.0) for atom, p in brackets for _ in range(int(p))]
        terms = distributed((*others, *repeated))
        return None if terms is None else self._sum(scaled(terms, weight))

    def _envelope(self, monomial: Monomial, weight: float) -> Standin | None:
        """Valid rows under a term that stays doubtful: a chord, or those of McCormick (1976)."""
        term = {monomial: weight}
        concave = not signed(self.prover.monomial(monomial).curvature, weight) & POSITIVE
        only, rows = self._only_column(monomial), []
        if concave and only is not None:
            ends = np.array([self.model.lower[only], self.model.upper[only]])
            values = value_at(term, ends, strict=True)
            if (abs(np.concatenate((ends, values))) < FAR_BOUND).all() and ends[0] < ends[1]:
                slope = float((values[1] - values[0]) / (ends[1] - ends[0]))
                rows.append({only: slope, ONE: float(values[0] - slope * ends[0])})
        elif len(monomial) > 1:
            a, b = merged(monomial[:1]), merged(monomial[1:])
            a_ends, b_ends = monomial_range(a), monomial_range(b)[:: 1 if weight > 0 else -1]
            for a_end, b_end in zip(a_ends, b_ends, strict=True):
                if max(abs(a_end), abs(b_end), abs(a_end * b_end)) < BIG_M:
                    row = self._sum({a: weight * b_end, b: weight * a_end}).terms
                    rows.append(add(row, {ONE: -weight * a_end * b_end}))
        if not rows:
            return None
        column = self._column(term)
        for row in rows:
            self.model.row(add(row, {column: -1.0}), upper=0.0)
        return Standin({column: 1.0}, False)
