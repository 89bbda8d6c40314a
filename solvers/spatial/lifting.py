"""The problem as linear rows over more columns, each one simple function of earlier ones.

This is the factorable form of McCormick (1976) and of Smith and Pantelides (1999). A column is a
variable, a sum, a product of two columns, a *curve* in one column, or a function of which only the
range is known. Equal products meet in one column, however they were written. A term that is convex
as a whole, such as a norm, is also a piece, whose tangents `outer_approx`'s cutter gives.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from optmodel import Problem
from optmodel.algebra import operators as op
from optmodel.algebra import quadratic
from optmodel.algebra.convexity import convex_form, distributed, is_convex, signed
from optmodel.algebra.curves import ENTROPY, is_curve
from optmodel.algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval, times
from optmodel.algebra.symbolic import (
    DEEPEST,
    LOG,
    Atom,
    Monomial,
    Sum,
    add,
    atoms_under,
    is_affine,
    merged,
    monomial_range,
    opened,
    scaled,
    sum_range,
)
from optmodel.numerics.linear_model import ONE, Linear
from optmodel.stopping import check_deadline

from ..search.formulation import Formulation, Piece, Side

_TESTS = (op.NEGATIVE_TEST, op.NONPOSITIVE_TEST, op.ZERO_TEST)
#: The range of x less its rounded value.
_ROUNDINGS = {op.TABLE["floor"]: (0.0, 1.0), op.TABLE["ceil"]: (-1.0, 0.0)}


class Product(NamedTuple):
    column: int
    left: int
    right: int


class Curve(NamedTuple):
    column: int
    operand: int
    operator: op.Operator
    parameter: float = 0.0


class Lifted(Formulation):
    """The formulation in which each nonlinear operation has a column of its own.

    Attributes:
        products, curves, sums, opaque: What defines each new column.
        identities: Further products that hold between columns, such as (x / y) y = x.
        pressure: POSITIVE if some row gains by a column's being too low, NEGATIVE if too high.
    """

    def __init__(self, problem: Problem, box: Interval) -> None:
        self.products: dict[int, Product] = {}
        self.curves: dict[int, Curve] = {}
        self.sums: dict[int, Linear] = {}
        self.opaque: dict[int, Atom] = {}
        self.identities: list[Product] = []
        self.pressure: dict[int, int] = {}
        #: Each column as an atom, and as a monomial in columns that are no product or power.
        self.atoms: dict[int, Atom] = {}
        self.factors: dict[int, Monomial] = {}
        self.columns: dict[Monomial, int] = {}
        self._bases: dict[Atom, tuple[int, float]] = {}
        self._known: dict[object, int] = {}
        self._lifted: dict[Monomial, Linear] = {}
        self._meanings: dict[int, Sum] = {}  # of the columns that are convex or concave as a whole
        super().__init__(problem, box, assume_convex=False)
        self.model.shrink_big_ms()  # the nonlinear rows have theirs too
        self.model.merge_big_ms()

    # Rows.

    def _study_linear_rows(self) -> None:
        self.model.shrink_big_ms()
        for atom in [atom for atom in self.algebra.atoms if atom.column >= 0]:
            self._register(atom, ((atom, 1.0),))
        for atom in _liftable(m for terms in self.outputs for m in terms):
            if atom.depth > DEEPEST:  # inner ones first, so that nothing recurses deeply
                self._base(atom)

    def side(self, terms: Sum, output: int, side: int, alone: bool = True) -> Linear:
        """A linear sum that equals `terms`, which are held down."""
        squares, rest = self._convex_squares(terms)
        linear = self.exact(add(rest, squares))
        self._press(linear, POSITIVE)
        return linear

    def _write_row(self, output: int, terms: Sum, sides: Sequence[Side]) -> None:
        low, high = self.problem.row_lower[output - 1], self.problem.row_upper[output - 1]
        if len(sides) != 1:
            linear = self.exact(terms) if sides else {}
            self._press(linear, ANY)
            self.model.row(linear, low, high)
            return
        sign, end = sides[0]
        held = add(scaled(terms, sign), {(): -sign * end})
        convex = None if is_convex(self.prover.parts(held)) else convex_form(self.prover, held)
        linear = self.side(held, output, sign) if convex is None else self.exact(held)
        self.model.row(linear, float(low - high), 0.0)
        if convex is not None:
            self.model.row(self.side(convex, output, sign), upper=0.0)

    def _convex_squares(self, terms: Sum) -> tuple[Sum, Sum]:
        """The convex quadratic forms of a sum, as squares that tangents can meet; and the rest."""
        squares: Sum = {}
        rest = dict(terms)
        quadratics = {m: w for m, w in terms.items() if quadratic.is_quadratic(m)}
        for block in quadratic.blocks(quadratics):
            if all(len(m) == 1 for m in block) or self.prover.curvature(block) & NEGATIVE:
                continue
            flat = quadratic.expanded(block) or {}
            form = {m: w for m, w in flat.items() if not is_affine(m)}
            if form and (written := quadratic.as_squares(self.algebra, form)) is not None:
                add(rest, block, -1.0)
                add(add(squares, written), {m: w for m, w in flat.items() if is_affine(m)})
        return squares, rest

    def _press(self, linear: Linear, signs: int) -> None:
        """Note that a sum is held down (POSITIVE), up or both, and what that does to its parts."""
        waiting = [(j, signed(signs, weight)) for j, weight in linear.items() if j != ONE]
        while waiting:
            column, signs = waiting.pop()
            signs &= ~self.pressure.get(column, 0) & ~self._kept_whole(column, signs)
            if not signs:
                continue
            self.pressure[column] = self.pressure.get(column, 0) | signs
            waiting += [(j, int(times(signs, slope))) for j, slope in self._slopes(column)]

    def _slopes(self, column: int) -> list[tuple[int, int]]:
        """The columns that define one, with the signs of its slope in each."""
        if column in self.sums:
            terms = self.sums[column].items()
            return [(j, signed(POSITIVE, weight)) for j, weight in terms if j != ONE]
        if column in self.products:
            _, a, b = self.products[column]
            return [(a, int(self._range(b).signs[0])), (b, int(self._range(a).signs[0]))]
        if column in self.curves:
            _, a, operator, p = self.curves[column]
            return [(a, int(np.ravel(operator.shape(np.array([p]), self._range(a))[0])[0]))]
        return []

    def _kept_whole(self, column: int, signs: int) -> int:
        """The sides on which a column is convex as a whole. It gets a piece for each."""
        terms, kept = self._meanings.get(column), 0
        if not terms:
            return 0
        for side, sign in (POSITIVE, 1.0), (NEGATIVE, -1.0):
            if signs & side and is_convex(self.prover.parts(scaled(terms, sign))):
                kept |= side
                if (column, side) not in self._known:
                    held = column if sign > 0 else self._sum({column: -1.0})
                    self._known[column, side] = held
                    self.pieces.append(Piece(scaled(terms, sign), held))
        return kept

    # Expressions.

    def exact(self, terms: Sum) -> Linear:
        """A linear sum of columns that equals `terms`."""
        total: Linear = {}
        for monomial, weight in opened(terms).items():
            if monomial not in self._lifted:
                self._lifted[monomial] = self._monomial(monomial)
            add(total, self._lifted[monomial], weight)
        return total

    def _monomial(self, monomial: Monomial) -> Linear:
        if is_affine(monomial):
            return self.linear({monomial: 1.0})
        shallow = max(atom.depth for atom, _ in monomial) <= DEEPEST
        whole = (
            shallow and not _is_simple(monomial) and self.prover.monomial(monomial).curvature != ANY
        )
        terms = distributed(monomial) if shallow and _worth_distributing(monomial) else None
        if terms is not None and not whole:
            return self.exact(terms)
        if terms is not None:
            column, scale = self._multiple(self.exact(terms))
        else:
            bases = [(*self._base(atom, signed_scale=not p % 1), p) for atom, p in monomial]
            scale = math.prod(float(np.float64(size) ** p) for _, size, p in bases)
            column = self.column_of(merged((self.atoms[j], p) for j, _, p in bases if j != ONE))
        if whole and column != ONE and scale:
            self._meanings.setdefault(column, {monomial: 1 / scale})
        return scaled({column: 1.0}, scale)

    def _base(self, atom: Atom, signed_scale: bool = False) -> tuple[int, float]:
        """The column and the factor whose product is an atom."""
        if atom.operator is None:
            return atom.column, 1.0
        if atom.bracket:
            return self._multiple(self.exact(atom.content), signed_scale)
        if atom not in self._bases:
            self._bases[atom] = self._function(atom), 1.0
        return self._bases[atom]

    def _multiple(self, linear: Linear, signed_scale: bool = True) -> tuple[int, float]:
        """A sum as a multiple of a column whose largest coefficient is 1, so that sums meet."""
        moving = sorted(j for j in linear if j != ONE)
        if not moving:
            return ONE, linear.get(ONE, 0.0)
        scale = max(abs(linear[j]) for j in moving)
        first = math.copysign(1.0, linear[moving[0]])
        plain = frozenset(scaled(linear, 1 / scale).items()) in self._known
        scale *= first if signed_scale and not plain else 1.0
        return self._sum({j: weight / scale for j, weight in linear.items()}), scale

    def _function(self, atom: Atom) -> int:
        operator = atom.operator
        assert operator is not None
        if _is_opaque(atom):
            return self._ranged(atom)
        operands = [self.exact(terms) for terms in atom.operands]
        if operator is op.BRANCH:  # test a + (1 - test) b, for a test that is 0 or 1
            test, yes, no = operands
            fails = add({ONE: 1.0}, test, -1.0)
            return self._sum(add(self._times(test, yes), self._times(fails, no)))
        if operator is op.MAXIMUM:  # (a + b + |a - b|) / 2
            a, b = operands
            apart = self._curve(op.ABS, self._sum(add(dict(a), b, -1.0)))
            return self._sum(scaled(add(add({apart: 1.0}, a), b), 0.5))
        if operator is op.GENERAL_POWER:
            return self._curve(op.EXP, self._sum(self._times(self._log(operands[0]), operands[1])))
        if operator is LOG:
            return self._sum(self._log(operands[0]))
        return self._curve(operator, self._sum(operands[0]))

    def _log(self, linear: Linear) -> Linear:
        column, scale = self._multiple(linear, signed_scale=False)
        if column == ONE:
            return {self._curve(LOG, self._sum(linear)): 1.0}
        return add({self._curve(LOG, column): 1.0}, {ONE: math.log(scale)})

    def _times(self, a: Linear, b: Linear) -> Linear:
        pairs = self._multiple(a), self._multiple(b)
        column = self.column_of(merged((self.atoms[j], 1.0) for j, _ in pairs if j != ONE))
        return scaled({column: pairs[0][1]}, pairs[1][1])

    def _ranged(self, atom: Atom) -> int:
        """A function known by its range. A step is an integer too, tied to its operand."""
        operator, model = atom.operator, self.model
        step = operator in _TESTS or operator in _ROUNDINGS
        column = self._new(atom.low, atom.high, integer=step)
        self.opaque[column] = atom
        if step and operator is not None:
            operand = self._sum(self.exact(atom.operands[0]))
            self._press({operand: 1.0}, ANY)
            if operator in _ROUNDINGS:
                model.row({operand: 1.0, column: -1.0}, *_ROUNDINGS[operator])
            elif operator is op.ZERO_TEST:
                model.imply(column, operand, 0.0, 0.0)
            else:
                model.imply(column, operand, upper=0.0)
                model.imply(self._sum({ONE: 1.0, column: -1.0}), operand, lower=0.0)
        return column

    # Columns.

    def _range(self, column: int) -> Interval:
        return Interval(*np.array([[self.model.lower[column]], [self.model.upper[column]]]))

    def _register(self, atom: Atom, factors: Monomial) -> None:
        self.atoms[atom.column], self.factors[atom.column] = atom, factors
        self.columns[factors] = atom.column

    def _new(self, low: float, high: float, factors: Monomial = (), integer: bool = False) -> int:
        check_deadline()
        low, high = low if low < math.inf else -math.inf, high if high > -math.inf else math.inf
        atom = self.algebra.variable(self.model.column(low, high, integer), low, high)
        self._register(atom, factors or ((atom, 1.0),))
        return atom.column

    def _sum(self, linear: Linear) -> int:
        if len(linear) == 1 and ONE not in linear and 1.0 in linear.values():
            return next(iter(linear))
        key = frozenset(linear.items())
        if key not in self._known:
            terms: Sum = {() if j == ONE else ((self.atoms[j], 1.0),): w for j, w in linear.items()}
            column = self._known[key] = self._new(*sum_range(terms))
            self.sums[column] = dict(linear)
            self.model.row({column: -1.0, **linear}, 0.0, 0.0)
        return self._known[key]

    def _curve(self, operator: op.Operator, operand: int, p: float = 0.0, of: Monomial = ()) -> int:
        key = operator, operand, p
        if key not in self._known:
            low, high = operator.interval(np.array([p]), self._range(operand))
            column = self._known[key] = self._new(float(low[0]), float(high[0]), of)
            self.curves[column] = Curve(column, operand, operator, p)
        return self._known[key]

    def reduced(self, factors: Monomial) -> Monomial:
        """The same product, without the powers of binaries."""
        return tuple(
            (a, 1.0 if p > 0 and self.model.is_binary(a.column) else p) for a, p in factors
        )

    def column_of(self, factors: Monomial) -> int:
        """The column of a product of powers of columns. It is made if there is none yet."""
        factors = self.reduced(factors)
        if not factors:
            return ONE
        if factors in self.columns:
            return self.columns[factors]
        (first, p), (last, q) = factors[0], factors[-1]
        if len(factors) == 1:
            return self._curve(op.power(p), first.column, p, factors)
        log = self._known.get((LOG, first.column, 0.0))
        if len(factors) == 2 and p == q == 1 and last.column == log:
            return self._curve(ENTROPY, first.column, of=factors)
        left, right = map(self.column_of, self._split(factors))
        ends = monomial_range(((self.atoms[left], 1.0), (self.atoms[right], 1.0)))
        column = self._new(*ends, factors)
        self.products[column] = Product(column, left, right)
        return column

    def _split(self, factors: Monomial) -> tuple[Monomial, Monomial]:
        """Two parts. A product that is known stays whole, and a divisor comes last."""
        if len(factors) > DEEPEST:
            return factors[: len(factors) // 2], factors[len(factors) // 2 :]
        splits = [(factors[:k] + factors[k + 1 :], factors[k : k + 1]) for k in range(len(factors))]
        return max(splits[::-1], key=lambda split: (split[0] in self.columns, split[1][0][1] < 0))

    def find_identities(self) -> None:
        """Every other way in which a column is the product of two: each has its own envelope."""
        powers: dict[Atom, list[tuple[float, int]]] = {}
        for factors, column in self.columns.items():
            if len(factors) == 1:
                powers.setdefault(factors[0][0], []).append((factors[0][1], column))
        known = {(w, *sorted((a, b))) for w, a, b in self.products.values()}
        for factors, column in self.columns.items():
            for atom, _ in factors if len(factors) <= DEEPEST else ():
                for p, power in powers[atom][:DEEPEST]:
                    whole = self.columns.get(merged((*factors, (atom, p))))
                    if whole is None or power == column:
                        continue
                    if (key := (whole, *sorted((column, power)))) not in known:
                        known.add(key)
                        self.identities.append(Product(whole, column, power))


def _is_simple(monomial: Monomial) -> bool:
    """Whether it is one function of an affine sum, whose curve is exact without a piece."""
    atom, p = monomial[0]
    affine = all(map(is_affine, atom.operands[0])) if atom.operands else True
    return len(monomial) == 1 and (atom.affine or (p == 1 and affine))


def _worth_distributing(monomial: Monomial) -> bool:
    """Whether to open its brackets: they only shift a variable, or one holds nonlinear terms."""
    brackets = [atom for atom, p in monomial if p == 1 and atom.bracket]
    long = [
        atom for atom in brackets if not (atom.affine and len([*filter(None, atom.content)]) == 1)
    ]
    inside = {frozenset(a.operands[0].items()) for a, _ in monomial if a.operator is LOG}
    if not brackets or any(frozenset(atom.content.items()) in inside for atom in brackets):
        return False
    return not long or (len(long) == 1 and not long[0].affine)


def _is_opaque(atom: Atom) -> bool:
    """Whether it has no envelope, so that only its range is used."""
    operator = atom.operator
    if operator is op.GENERAL_POWER:
        return not sum_range(atom.operands[0])[0] > 0
    if operator is op.BRANCH:  # a branch that is not taken may be undefined
        test, yes, no = atom.operands
        plain = [*test.values()] == [1.0] and all(a.operator in _TESTS for m in test for a, _ in m)
        return not (plain and _is_total(yes) and _is_total(no))
    return operator is not None and not atom.bracket and not is_curve(operator)


def _is_total(terms: Sum) -> bool:
    """Whether it is defined everywhere."""
    atoms = atoms_under(terms)
    sums = [terms, *(operand for atom in atoms for operand in atom.operands)]
    polynomial = all(
        math.isfinite(weight) and all(p > 0 and not p % 1 for _, p in monomial)
        for part in sums
        for monomial, weight in part.items()
    )
    domains = (atom.operator.domain for atom in atoms if atom.operator is not None)
    return polynomial and all(domain == (-math.inf, math.inf) for domain in domains)


def _liftable(monomials: Iterable[Monomial]) -> list[Atom]:
    """The atoms that get columns, each after those that it holds: none within an opaque one."""
    found = {atom for monomial in monomials for atom, _ in monomial}
    waiting = list(found)
    while waiting:
        if not _is_opaque(atom := waiting.pop()):
            inner = {a for terms in atom.operands for m in terms for a, _ in m} - found
            found |= inner
            waiting += inner
    return sorted(found, key=lambda atom: atom.index)
