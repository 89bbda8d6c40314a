"""Bounds that the rows and the terms imply within a node, by intervals (Belotti et al., 2009)."""

from __future__ import annotations

import math

import numpy as np

from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats, Ints, scatter
from optmodel.numerics.highs import WHOLE_TOLERANCE, Entries

from .terms import Rows, Terms

#: Every implied bound gives way by this share of its terms, which covers its rounding.
OUTWARDS = 1e-13
#: Bounds that cross by no more than this, beside their size or 1, meet.
CROSSING = 1e-7
#: Another round follows if some range shrank by this share.
WORTHWHILE = 0.05
#: No bound passes this on its way inwards, and one that is beyond it outwards is none.
VAST = 1e18
_TINY = float(np.finfo(float).tiny)


class Propagator:
    """Each round takes all the rows at once, and then each kind of term."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        used = terms.cost.nonzero()[0]
        objective = Rows.at_most(Entries(0 * used, used, terms.cost[used]), np.full(1, math.inf))
        rows = Rows.stacked(objective, terms.rows)
        # Each side of a row becomes `entries @ u <= limit`. The first is the objective's.
        capped = np.isfinite(rows.upper) | (np.arange(rows.size) == 0)
        above, below = rows.take(capped), rows.take(np.isfinite(rows.lower))
        turned = Rows.at_most(below.entries._replace(values=-below.entries.values), -below.lower)
        sides = Rows.stacked(above, turned)
        self._entries, self._limits = sides.entries.take(sides.entries.values != 0), sides.upper
        # The box is one array: the lower bounds, and then minus the upper. So all bounds rise.
        _, columns, values = self._entries
        self._least = columns + terms.width * (values < 0)
        self._limited = columns + terms.width * (values > 0)
        self._weights = abs(values)
        self._whole = np.tile(terms.integer, 2).nonzero()[0]

    def tightened(self, box: Interval, cutoff: float, rounds: int) -> Interval | None:
        """A box that holds every feasible point whose objective is below a cutoff, or None."""
        width = self.terms.width
        self._limits[0] = cutoff - self.terms.offset
        ends = np.concatenate((box.low, -box.high))
        for _ in range(rounds):
            before = ends.copy()
            self._terms(ends)
            if not self._rows(ends):
                return None
            if len(self._whole):
                ends[self._whole] = np.ceil(ends[self._whole] - WHOLE_TOLERANCE)
            np.minimum(ends, VAST, out=ends)
            ends[ends < -VAST] = -np.inf
            low, high = ends[:width], -ends[width:]
            if (crossed := low > high).any():
                if (low - high > CROSSING * np.maximum(abs(low), 1.0)).any():
                    return None
                old = before[:width], -before[width:]
                ends[:width][crossed], ends[width:][crossed] = (
                    high.clip(*old)[crossed],
                    -low.clip(*old)[crossed],
                )
            if not _progress(before.reshape(2, -1), ends.reshape(2, -1)):
                break
        return Interval(ends[:width] + 0.0, 0.0 - ends[width:])

    def _rows(self, ends: Floats) -> bool:
        """Each term may take what the others leave. False if some row cannot hold."""
        rows, count = self._entries.rows, len(self._limits)
        least = self._weights * ends[self._least]
        endless = np.isinf(least)
        any_endless = endless.any()
        if any_endless:
            least[endless] = 0.0
        sizes = scatter(rows, abs(least), count)
        slack = self._limits - scatter(rows, least, count) + OUTWARDS * sizes
        room = slack[rows] + least
        if any_endless:
            others = scatter(rows, endless, count)
            room[others[rows] > endless] = np.inf
            slack[others > 0] = np.inf
        np.fmax.at(ends, self._limited, -room / self._weights)
        return not (slack[1:] < -CROSSING * np.maximum(sizes[1:], 1.0)).any()

    def _terms(self, ends: Floats) -> None:
        terms, width = self.terms, self.terms.width

        def of(columns: Ints) -> Interval:
            return Interval(ends[columns], -ends[columns + width])

        def narrow(columns: Ints, implied: Interval) -> None:
            found = np.concatenate((implied.low, -implied.high))
            found -= OUTWARDS * np.minimum(abs(found), VAST)
            np.fmax.at(ends, np.concatenate((columns, columns + width)), found)

        for group in terms.curves:
            x = of(group.operands)
            low, high = group.image(x)
            narrow(group.columns, Interval(low, high + _TINY))  # it may have underflowed
            narrow(group.operands, group.preimage(of(group.columns), x))
        if terms.products.shape[1]:
            columns, left, right = terms.products
            narrow(columns, of(left).product(of(right)))
            factors = np.concatenate((left, right))
            others = of(np.concatenate((right, left)))
            narrow(factors, _quotient(of(np.concatenate((columns, columns))), others))
        if len(terms.opaque):
            narrow(terms.opaque, terms.opaque_ranges(of(np.arange(width))))
        for switch, column, lower, upper in terms.implications:
            if ends[switch] > 0.5:
                narrow(np.array([column]), Interval(np.array([lower]), np.array([upper])))


def _quotient(product: Interval, factor: Interval) -> Interval:
    """The range of the other factor. It is free where both of these may be 0."""
    free = (factor.low <= 0) & (factor.high >= 0) & (product.low <= 0) & (product.high >= 0)
    low, high = product.product(factor.reciprocal())
    free |= factor.constant & (factor.low == 0)
    return Interval(np.where(free, -np.inf, low), np.where(free, np.inf, high))


def _progress(before: Floats, after: Floats) -> bool:
    """Whether some range lost a worthwhile share, or gained an end."""
    width = -before.sum(axis=0)
    size = np.where(np.isfinite(width), width + CROSSING, np.minimum(abs(after), VAST) + 1.0)
    return bool((after - before > WORTHWHILE * size).any())
