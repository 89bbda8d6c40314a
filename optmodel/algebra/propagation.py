"""The one propagation of bounds, through linear rows and operators (Belotti et al., 2009).

Columns are tied by *steps*, each of which narrows some columns' ranges from those of the others.
Every implied bound is rounded outward, so a point that meets the rows is never cut off, however
many rounds follow. Integers are rounded to whole numbers only after that.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import TINY, Bools, Floats, Ints, scatter
from ..numerics.highs import WHOLE_TOLERANCE
from ..numerics.programs import Rows
from ..stopping import check_deadline
from . import operators as op
from .ranges import Interval
from .violation import FEASIBILITY_TOLERANCE

#: An implied bound gives way by this share of its terms: the rounding of a sum of a thousand
#: terms, or that of data which were themselves computed.
OUTWARD_SHARE = 1e-13
#: A bound on this grid is taken as exact, unless its margin passes a tenth of a step. Rounding next
#: to never lands there by chance, and 1 - x >= 0 must stay exact for sqrt(1 - x) to be defined.
EXACT_GRID = 2.0**-10
#: No bound is larger, so that the product of two is finite.
LARGEST_BOUND = 1e150


class Ranges:
    """A box as one array: the lower bounds, and then minus the upper. So all its `ends` rise."""

    def __init__(self, box: Interval) -> None:
        self.width, self.ends = len(box.low), np.concatenate((box.low, -box.high))

    def of(self, columns: Ints) -> Interval:
        return Interval(self.ends[columns] + 0.0, 0.0 - self.ends[columns + self.width])

    def raise_ends(self, places: Ints, ends: Floats, sizes: Floats) -> None:
        """To values that were computed from terms of these sizes. NaN says nothing."""
        margin, steps = OUTWARD_SHARE * sizes, ends / EXACT_GRID
        exact = (steps == np.rint(steps)) & (margin < EXACT_GRID / 10)
        np.fmax.at(self.ends, places, np.minimum(ends - margin * ~exact, LARGEST_BOUND))

    def narrow(self, columns: Ints, implied: Interval) -> None:
        ends = np.concatenate((implied.low, -implied.high))
        self.raise_ends(np.concatenate((columns, columns + self.width)), ends, abs(ends))


#: It narrows the ranges, and returns how far a row is out of reach, beside its terms or 1.
Step = Callable[[Ranges], float | None]


class LinearStep:
    """Each term of a row may take what the others leave.

    Attributes:
        limits: Each finite side is a row `entries @ u <= limit`: first the upper, then the lower.
    """

    def __init__(self, rows: Rows, width: int) -> None:
        sides = rows.one_sided()
        self._rows, columns, weights = sides.entries.take(sides.entries.values != 0)
        self.limits, self._weights = sides.upper, abs(weights)
        # For each term, the end that gives its least value, and the end that its row limits.
        self._least = columns + width * (weights < 0)
        self._limited = columns + width * (weights > 0)
        # In x <= 0.3 or x <= 0.3 y nothing is summed, and a weight of 2^k divides exactly.
        counts, order = np.bincount(self._rows)[self._rows], np.argsort(self._rows, kind="stable")
        pairs = order[counts[order] == 2]
        self._partner = np.arange(len(counts))
        self._partner[pairs] = pairs.reshape(-1, 2)[:, ::-1].ravel()
        self._paired = counts == 2
        self._short = (counts <= 2) & (np.frexp(self._weights)[0] == 0.5)

    def __call__(self, ranges: Ranges) -> float:
        rows, limits, count = self._rows, self.limits, len(self.limits)
        least = self._weights * ranges.ends[self._least]
        endless = ~np.isfinite(least)
        least[endless] = 0.0
        size = abs(least)
        totals, sizes = scatter(rows, least, count), scatter(rows, size, count)
        # "The sum less this term" cancels if this term outweighs the rest: those are summed alone.
        minor = size <= 0.75 * sizes[rows]
        others = np.where(minor, totals[rows] - least, scatter(rows, least * minor, count)[rows])
        spread = np.where(minor, sizes[rows], scatter(rows, size * minor, count)[rows])
        limit, weights = limits[rows], self._weights
        others = np.where(self._paired, least[self._partner], others)
        exact = self._short & ((limit == 0) | (others == 0))
        excess = (totals - limits) / np.maximum(sizes, 1.0) - OUTWARD_SHARE
        if endless.any():
            unlimited = scatter(rows, endless, count)
            others[unlimited[rows] > endless] = excess[unlimited > 0] = -np.inf
        terms = np.where(exact, 0.0, (spread + abs(limit)) / weights)
        ranges.raise_ends(self._limited, (others - limit) / weights, terms)
        return float(np.fmax.reduce(excess, initial=-np.inf))


class Nodes(NamedTuple):
    """`columns = operator(*operands)`, with the parameters p."""

    operator: op.Operator
    p: Floats
    columns: Ints
    operands: Sequence[Ints]

    def forward(self, ranges: Ranges) -> None:
        """From the operands to the values."""
        ranges.narrow(self.columns, self.operator.interval(self.p, *map(ranges.of, self.operands)))

    def backward(self, ranges: Ranges) -> None:
        """From the values, and the domain, to the operands."""
        operator, (low, high) = self.operator, ranges.of(self.columns)
        # A value may have underflowed to 0, or have reached its limit, as tanh(20) has.
        underflow = TINY if operator.arity == 1 and operator is not op.IDENTITY else 0.0
        z = Interval(low - OUTWARD_SHARE * abs(low), high + OUTWARD_SHARE * abs(high) + underflow)
        implied = operand_ranges(operator, self.p, z, [*map(ranges.of, self.operands)])
        for columns, interval in zip(self.operands, implied, strict=False):
            ranges.narrow(columns, interval)


def propagated(
    steps: Sequence[Step],
    box: Interval,
    whole: Ints,
    rounds: int,
    worthwhile: float,
    crossing: float = FEASIBILITY_TOLERANCE,
) -> Interval | None:
    """A box that holds every point of `box` that the steps allow. None if there is none.

    `whole` lists the integer columns. The rounds end once no range loses a `worthwhile` share.
    Ends that cross by no more than `crossing`, beside their size or 1, count as meeting.
    """
    ranges = Ranges(box)
    ends, whole_ends = ranges.ends.reshape(2, -1), np.concatenate((whole, whole + ranges.width))
    for _ in range(rounds):
        before = ends.copy()
        for step in steps:
            check_deadline()
            if (step(ranges) or 0.0) > crossing:
                return None
        if len(whole):
            ranges.ends[whole_ends] = np.ceil(ranges.ends[whole_ends] - WHOLE_TOLERANCE)
        overlap = ends[0] + ends[1]
        if (crossed := overlap > 0).any():
            too_far = overlap > crossing * np.maximum(abs(ends[0]), 1.0)
            if too_far.any() or crossed[whole].any():
                return None
            # Ends that cross within the tolerance change places, inside the old box.
            ends[:, crossed] = (-ends[::-1]).clip(before, -before[::-1])[:, crossed]
        if not _shrank(before, ends, worthwhile):
            break
    return Interval(ends[0] + 0.0, 0.0 - ends[1])


def _shrank(before: Floats, after: Floats, share: float) -> bool:
    """Whether some range lost this share, or gained an end."""
    width = -before.sum(axis=0)
    size = np.where(np.isfinite(width), width + FEASIBILITY_TOLERANCE / 10, abs(after) + 1.0)
    return bool((after - before > share * size).any())


def whole_within(box: Interval, whole: Bools) -> Interval:
    """With the integers' bounds rounded inwards."""
    low, high = np.ceil(box.low - WHOLE_TOLERANCE) + 0.0, np.floor(box.high + WHOLE_TOLERANCE)
    return Interval(low, high).where(whole, box)


# The operators, backwards.


def _by_size(sizes: Interval, own: Interval) -> Interval:
    """The values within `own` whose size is within `sizes`. One of the two signs may be out."""
    least = sizes.low * (1 - OUTWARD_SHARE)
    return Interval(
        np.where(own.low > -least, least, -sizes.high),
        np.where(own.high < least, -least, sizes.high),
    )


def _root(p: Floats, z: Interval, own: Interval) -> Interval:
    """The inverse of a power."""
    raised = z.where(p > 0, z.reciprocal())
    signed = raised.image(lambda end: np.copysign(abs(end) ** (1 / abs(p)), end))
    positive = z.clip(0.0, np.inf).image(lambda end: abs(end) ** (1 / p))
    return signed.where(p % 2 == 1, _by_size(positive, own).where(p % 2 == 0, positive))


def _undo(inverse: Callable[[Floats], Floats], low: float, high: float) -> Inverse:
    """For a monotone function with values from `low` to `high`."""
    return lambda p, z, own: z.clip(low, high).image(inverse)


def _periodic(arcs: Sequence[Interval], period: float, own: Interval) -> Interval:
    """From the first to the last value within `own` that lies on an arc or on a repeat of one."""
    slack = OUTWARD_SHARE * (period + abs(np.array(own)))
    low, high = own.low - slack[0], own.high + slack[1]
    first = [arc.low + period * np.ceil((low - arc.high) / period) for arc in arcs]
    last = [arc.high + period * np.floor((high - arc.low) / period) for arc in arcs]
    return Interval(np.min(first, axis=0) - slack[0], np.max(last, axis=0) + slack[1])


def _undo_wave(peak: float) -> Inverse:
    """For sin or cos, which falls alike on either side of its `peak`."""

    def inverse(p: Floats, z: Interval, own: Interval) -> Interval:
        near, far = z.clip(-1.0, 1.0).image(np.arccos)
        arcs = Interval(peak + near, peak + far), Interval(peak - far, peak - near)
        return _periodic(arcs, 2 * np.pi, own)

    return inverse


#: `(p, range of the node, range of the operand) ->` what the first leaves of the operand's range.
Inverse = Callable[[Floats, Interval, Interval], Interval]
INVERSES: dict[str, Inverse] = {
    "identity": lambda p, z, own: z,
    "square": lambda p, z, own: _by_size(Interval(*np.sqrt(np.maximum(z, 0.0))), own),
    "abs": lambda p, z, own: _by_size(z.clip(0.0, np.inf), own),
    "cube": _undo(np.cbrt, -np.inf, np.inf),
    "fourth power": lambda p, z, own: _by_size(Interval(*np.maximum(z, 0.0) ** 0.25), own),
    "sqrt": _undo(np.square, 0.0, np.inf),
    "whole power": _root,
    "negative power": _root,
    "fractional power": _root,
    "exp": _undo(np.log, 0.0, np.inf),
    "log": _undo(np.exp, -np.inf, np.inf),
    "log10": _undo(lambda z: 10.0**z, -np.inf, np.inf),
    "sinh": _undo(np.arcsinh, -np.inf, np.inf),
    "tanh": _undo(np.arctanh, -1.0, 1.0),
    "asinh": _undo(np.sinh, -np.inf, np.inf),
    "sin": _undo_wave(np.pi / 2),
    "cos": _undo_wave(0.0),
    "tan": lambda p, z, own: _periodic([z.image(np.arctan)], np.pi, own),
    "x log x": lambda p, z, own: Interval(own.low, z.high + 1),  # as x log x >= x - 1
}


def _other_factor(product: Interval, factor: Interval) -> Interval:
    """It is free where both of these may be 0."""
    free = (factor.low <= 0) & (factor.high >= 0) & (product.low <= 0) & (product.high >= 0)
    low, high = product.product(factor.reciprocal())
    free |= factor.constant & (factor.low == 0)
    return Interval(np.where(free, -np.inf, low), np.where(free, np.inf, high))


def operand_ranges(
    operator: op.Operator, p: Floats, z: Interval, operands: list[Interval]
) -> list[Interval]:
    """What the range z of an operator's values, and its domain, leave of its first operands."""
    if operator is op.PRODUCT:
        return [_other_factor(z, other) for other in operands[::-1]]
    if operator is op.QUOTIENT:
        return [z.product(operands[1]), _other_factor(operands[0], z)]
    if operator is op.GENERAL_POWER:
        base, own = operands
        exponent = z.clip(0.0, np.inf).image(lambda end: np.log(end) / np.log(base.low))
        return [base, exponent.where(base.constant & (base.low > 0) & (base.low != 1), own)]
    if operator is op.MAXIMUM:  # an operand that alone can reach z must do so
        return [
            Interval(np.where(other.high < z.low, z.low, -np.inf), z.high)
            for other in operands[::-1]
        ]
    if operator.arity > 1:
        return []
    x, (least, most) = operands[0], operator.domain
    if type(operator) is op.Operator and operator.name in INVERSES:  # not a function of the user's
        x = INVERSES[operator.name](p, z, x)
    return [Interval(np.fmax(x.low, least), np.fmin(x.high, most))]
