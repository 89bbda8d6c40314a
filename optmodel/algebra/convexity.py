"""Prove curvature term by term, by rules that go beyond the signs of `BoxAnalysis`.

Beside its curvature each expression has an *order*: an r >= 1 such that it is not negative and its
r-th root is convex, or 0 if none is known. Order infinity means log-convex. Two facts about orders
cover norms, log-sum-exp, quadratic over linear and signomials (Boyd and Vandenberghe, Convex
Optimization, chapter 3):

    a sum has the least order of its terms                                       (Minkowski)
    g^p / prod h_i^q_i, with g of order r and concave h_i > 0, has order r p - sum q_i
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..stopping import check_deadline
from . import quadratic
from .operators import EXP
from .ranges import ANY, NEGATIVE, POSITIVE, ZERO, times
from .symbolic import (
    DEEPEST,
    INLINED,
    LOG,
    Algebra,
    Atom,
    Monomial,
    Sum,
    add,
    intervals,
    is_affine,
    monomial_range,
    multiplied_out,
    opened,
    scaled,
)

#: Exponents such as three times 1/3 may miss their sum by this much.
EXPONENT_ROUNDING = 1e-12
#: A form that is convex but for the rounding of its data may dip below a convex one. These depths
#: are tried in turn. A deeper one would keep a usual gap from closing.
ALLOWED_DIPS = (1e-6, 1e-5, 1e-4, 1e-3)
#: An indefinite form is multiplied out only if that adds no more terms than this.
MOST_EXPANDED_TERMS = 2000
#: A longer product is not tried as a perspective: the work is cubic in its factors, and s h(u / s)
#: has two or three.
MOST_PERSPECTIVE_FACTORS = 16
_FLIPPED = (ZERO, NEGATIVE, POSITIVE, ANY)


class Shape(NamedTuple):
    curvature: int
    order: float = 0.0


class Part(NamedTuple):
    """One term, or a quadratic form that is only convex or concave as a whole."""

    terms: Sum
    curvature: int


def signed(curvature: int, weight: float) -> int:
    return curvature if weight > 0 else _FLIPPED[curvature]


def is_convex(parts: list[Part]) -> bool:
    return not any(part.curvature & NEGATIVE for part in parts)


def _of_product(monomial: Monomial) -> int:
    """The curvature of a square, or of a product such as (s - 1) (2 - s) in one sum s."""
    if len(monomial) == 1:
        return POSITIVE
    a, b = ({m: w for m, w in opened(monomial[k][0].content).items() if m} for k in (0, -1))
    return POSITIVE if a == b else NEGATIVE if a == scaled(b, -1.0) else ANY


class Prover:
    """The shapes of the expressions of one `Algebra`, on its box."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self._atoms: dict[Atom, Shape] = {}
        self._monomials: dict[Monomial, Shape] = {}
        self._in_perspective = False
        #: Whether some form that is not proved convex has been lowered instead.
        self.lowered = False
        for atom in list(algebra.atoms):
            if atom.depth > DEEPEST:  # inner ones first, so that nothing recurses deeply
                self.atom(atom)

    def parts(self, terms: Sum, lowered: bool = False) -> list[Part]:
        """A sum, cut into the smallest parts whose curvature the rules can tell.

        If it may be `lowered`, a form that is convex but for the rounding of its data counts as
        convex, and a constant part takes off what that rounding can be worth within the box.
        """
        return list(self._each_part(terms, lowered))

    def first_fault(self, terms: Sum) -> Part | None:
        """A part of a sum that is not proved convex. The parts after it are not looked at."""
        return next((part for part in self._each_part(terms) if part.curvature & NEGATIVE), None)

    def _each_part(self, terms: Sum, lowered: bool = False) -> Iterator[Part]:
        second = {}
        for monomial, weight in terms.items():
            if quadratic.is_quadratic(monomial):
                second[monomial] = weight
            else:
                yield Part({monomial: weight}, signed(self.monomial(monomial).curvature, weight))
        for block in quadratic.blocks(second):
            yield from self._quadratic_parts(block, lowered)

    def _quadratic_parts(self, block: Sum, lowered: bool) -> list[Part]:
        plain = all(len(m) == 1 for m in block) and len({w > 0 for w in block.values()}) == 1
        flat = None if plain else quadratic.expanded(block)
        if flat is not None:
            form = {m: w for m, w in flat.items() if not is_affine(m)}
            up = not form or quadratic.is_semidefinite(block, form)
            for dip in ALLOWED_DIPS if up is None and lowered else ():
                if up := quadratic.is_semidefinite(block, form, dip=dip):
                    self.lowered = True
                    add(flat, {(): -2 * dip})  # the factors are rounded as much as the data
                    break
            down = up is False and quadratic.is_semidefinite(block, form, -1.0)
            curvature = POSITIVE if up else NEGATIVE if down else ANY
            # One product of two long sums is easier to relax than its many terms. And where
            # rounding decides, expanding may have lost the very term that matters.
            short = len(form) <= MOST_EXPANDED_TERMS + quadratic.written_size(block)
            indefinite = up is False and down is False  # None says that rounding decides
            if curvature != ANY or (short and indefinite):
                affine = [Part({m: w}, ZERO) for m, w in flat.items() if is_affine(m)]
                return [*affine, Part(form, curvature)] if form else affine
        return [Part({m: w}, signed(_of_product(m), w)) for m, w in block.items()]

    def row_parts(self, terms: Sum, lowered: bool = False) -> list[Part]:
        """The parts of a row `terms <= 0`, rewritten if that makes it convex or separable."""
        parts = self.parts(terms, lowered)
        one_product = len(terms) == 2 and () in terms and any(len(m) > 1 for m in terms)
        other = convex_form(self, terms) if one_product or not is_convex(parts) else None
        return parts if other is None else self.parts(other)

    def curvature(self, terms: Sum) -> int:
        signs = ZERO
        for part in self.parts(terms):
            signs |= part.curvature
        return signs

    def order(self, terms: Sum) -> float:
        """The order of a sum, as far as its terms and its quadratic part show it."""

        def least(of: Sum) -> float:
            return min(
                (self.monomial(m).order if w > 0 else 0.0 for m, w in of.items()), default=math.inf
            )

        order = least(terms)
        low = {m: w for m, w in terms.items() if is_affine(m) or quadratic.is_quadratic(m)}
        if order < 2 and not all(map(is_affine, low)):
            flat = quadratic.expanded(low)
            if flat and quadratic.is_semidefinite(low, flat):  # a sum of squares
                return min(2.0, least({m: w for m, w in terms.items() if m not in low}))
        return order

    def atom(self, atom: Atom) -> Shape:
        if atom not in self._atoms:
            check_deadline()
            curvature, order = Shape(ZERO) if atom.affine else self._composite(atom)
            if not curvature & NEGATIVE and atom.low >= 0:
                order = max(order, 1.0)
            self._atoms[atom] = Shape(curvature, order)
        return self._atoms[atom]

    def _composite(self, atom: Atom) -> Shape:
        operator, first = atom.operator, atom.operands[0]
        assert operator is not None
        if atom.bracket:
            return Shape(self.curvature(first), self.order(first))
        inner, ranges = [*map(self.curvature, atom.operands)], intervals(atom.operands)
        *slopes, signs = (int(np.ravel(s)[0]) for s in operator.shape(np.zeros(1), *ranges))
        for slope, curvature in zip(slopes, inner, strict=True):
            signs |= int(times(slope, curvature))
        # The domain must be convex too.
        cut = (ranges[0].low[0] < operator.domain[0]) * POSITIVE
        if (cut + (ranges[0].high[0] > operator.domain[1]) * NEGATIVE) & inner[0]:
            signs = ANY
        if signs == ANY and operator is LOG and self.order(first) == math.inf:
            return Shape(POSITIVE)
        return Shape(signs, math.inf if operator is EXP and not inner[0] & NEGATIVE else 0.0)

    def monomial(self, monomial: Monomial) -> Shape:
        if not monomial:
            return Shape(ZERO, math.inf)
        if len(monomial) == 1 and monomial[0][1] == 1:
            return self.atom(monomial[0][0])
        if monomial not in self._monomials:
            check_deadline()
            shape = self._signomial(monomial)
            if shape.curvature == ANY and quadratic.is_quadratic(monomial):
                shape = Shape(_of_product(monomial))
            if shape.curvature == ANY and max(atom.depth for atom, _ in monomial) <= DEEPEST:
                for rule in self._linear_fraction, self._perspective, self._distributed:
                    if (curvature := rule(monomial)) != ANY:
                        shape = Shape(curvature)
                        break
            self._monomials[monomial] = shape
        return self._monomials[monomial]

    def _signomial(self, monomial: Monomial) -> Shape:
        """A product of powers, once each base is written as one that is not negative."""
        sign, factors = 1, []
        for atom, p in monomial:
            curvature, order = self.atom(atom)
            if atom.low >= 0 or order:
                pass
            elif p % 1 and not curvature & POSITIVE:  # its domain keeps it so, and is convex
                order = float(curvature == ZERO)
            elif not p % 1 and atom.high <= 0:
                curvature, sign = _FLIPPED[curvature], sign * (-1) ** int(p % 2)
                order = float(not curvature & NEGATIVE)
            elif p > 0 and p % 2 == 0 and curvature == ZERO:  # a power of its absolute value
                curvature, order = POSITIVE, 1.0
            else:
                return Shape(ANY)
            factors.append((not curvature & POSITIVE, order, p))
        degree = sum(p for _, p in monomial)
        if all(concave and p > 0 for concave, _, p in factors) and degree <= 1 + EXPONENT_ROUNDING:
            return Shape(signed(NEGATIVE, sign))  # a geometric mean
        gains = [order * p for _, order, p in factors if p > 0]
        if not all(concave for concave, _, p in factors if p < 0):
            return Shape(ANY)
        if all(gain == math.inf for gain in gains):
            order = math.inf
        else:
            order = gains[0] + sum(p for _, p in monomial if p < 0) if len(gains) == 1 else 0.0
        if order < 1 - EXPONENT_ROUNDING:
            return Shape(ANY)
        return Shape(signed(POSITIVE, sign), max(order, 1.0) if sign > 0 else 0.0)

    def _linear_fraction(self, monomial: Monomial) -> int:
        """(a s + b) / s is a + b / s."""
        if sorted(p for _, p in monomial) != [-1, 1] or not all(a.affine for a, _ in monomial):
            return ANY
        (below, _), (above, _) = sorted(monomial, key=lambda factor: factor[1])
        top, bottom = opened(above.content), opened(below.content)
        moving = {*filter(None, top), *filter(None, bottom)}
        if len(moving) != 1 or not (moving <= top.keys() and moving <= bottom.keys()):
            return ANY
        (variable,) = moving
        rest = top.get((), 0.0) - top[variable] / bottom[variable] * bottom.get((), 0.0)
        return signed(self.monomial(((below, -1.0),)).curvature, rest)

    def _perspective(self, monomial: Monomial) -> int:
        """s h(u / s), for affine u and s > 0, has the curvature of h."""
        signomial = all(atom.affine for atom, _ in monomial)  # which has its own rule
        if self._in_perspective or signomial or not 2 <= len(monomial) <= MOST_PERSPECTIVE_FACTORS:
            return ANY
        for scale in [a for a, p in monomial if p == 1 and a.affine and a.low >= 0]:
            self._in_perspective = True
            curvature = self.curvature(_in_ratios(self.algebra, monomial, scale))
            self._in_perspective = False
            if curvature != ANY:
                return curvature
        return ANY

    def _distributed(self, monomial: Monomial) -> int:
        terms = distributed(monomial)
        return ANY if terms is None else self.curvature(terms)


def _in_ratios(algebra: Algebra, monomial: Monomial, s: Atom) -> Sum:
    """The h of a product s h(u / s), in new variables: r for each affine u / s, and 1 / s."""
    inverse = algebra.variable(-1, *monomial_range(((s, -1.0),)))
    stand_ins: dict[Atom, Sum] = {s: {((inverse, -1.0),): 1.0}}

    def replace(u: Atom) -> Sum | None:
        if u.affine and u not in stand_ins:
            ratio = algebra.variable(-1, *monomial_range(((u, 1.0), (s, -1.0))))
            stand_ins[u] = {((inverse, -1.0), (ratio, 1.0)): 1.0}
        return stand_ins.get(u)

    rest = {tuple(factor for factor in monomial if factor[0] is not s): 1.0}
    return opened(algebra.substituted(rest, replace))


def distributed(monomial: Monomial) -> Sum | None:
    """A product with its brackets of power 1 multiplied out, if it has any and stays short."""
    brackets = [atom for atom, p in monomial if p == 1 and atom.bracket]
    if not brackets or math.prod(len(atom.content) for atom in brackets) > INLINED:
        return None
    terms: Sum = {tuple(factor for factor in monomial if factor[0] not in brackets): 1.0}
    for atom in brackets:
        terms = multiplied_out(terms, atom.content)
    return opened(terms)


def convex_form(prover: Prover, terms: Sum) -> Sum | None:
    """For a row `terms <= 0`, another function whose row holds on the same set and is convex.

    With one negative term m, it reads `rest <= m`. If `rest` is a constant or one term too,
    logarithms of both sides may do, as in x y >= 1. If m has degree r, r-th roots may, as in the
    cones x^2 + y^2 <= t^2 and x^2 <= y z.
    """
    algebra = prover.algebra
    negative = [(m, -w) for m, w in terms.items() if w < 0]
    rest = {m: w for m, w in terms.items() if w > 0}
    if len(negative) != 1 or not rest:
        return None
    larger = dict(negative)
    monomial = negative[0][0]
    if any(atom.low < 0 for atom, _ in monomial):
        return None
    sides = []
    if len(rest) == 1 and monomial_range(next(iter(rest)))[0] > 0:
        sides.append([algebra.apply(LOG, [side]) for side in (rest, larger)])
    degree = sum(p for _, p in monomial)
    if 1 < degree <= prover.order(rest):
        sides.append([algebra.power(side, 1 / degree) for side in (rest, larger)])
    for small, large in sides:
        difference = add(scaled(large, -1.0), small)
        if not prover.curvature(difference) & NEGATIVE:
            return difference
    return None
