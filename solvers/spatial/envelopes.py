"""The rows that enclose the terms within a box. They have the same places in every node's LP."""

from __future__ import annotations

import numpy as np

from optmodel.algebra.curves import LINE_ROUNDING, LINES, Curves, Lines
from optmodel.algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval
from optmodel.numerics.arrays import Bools, Floats, Ints
from optmodel.numerics.programs import Entries, Rows

from .terms import Terms

#: Up to this many terms, each is enclosed from both sides. Beyond, only from where it is pressed.
MOST_TWO_SIDED_TERMS = 200
#: A bound beyond this gives no row, is none in the LP, and is not split at.
FARTHEST_END = 1e10


class Envelopes:
    """McCormick's inequalities for the products, and chords and tangents for the curves.

    Attributes:
        columns: For each row, the column that it holds up or down.
    """

    def __init__(self, terms: Terms, linked: Ints) -> None:
        """`linked` are columns that further rows use, in ways that the pressure does not show."""
        self.terms, self.sides = terms, terms.pressure.copy()
        self.sides[linked if len(terms.defined) > MOST_TWO_SIDED_TERMS else slice(None)] = ANY
        self._lay_products()
        self._slots = [self._slots_of(group) for group in terms.curves]
        pairs = [*zip(terms.curves, self._slots, strict=True)]
        none = np.zeros(0, np.intp)
        held = np.concatenate([none, *(g.columns[slots.nonzero()[2]] for g, slots in pairs)])
        read = np.concatenate([none, *(g.operands[slots.nonzero()[2]] for g, slots in pairs)])
        self._curve_columns = held, read
        self._curve_signs = 1.0 - 2 * np.concatenate([none, *(s.nonzero()[0] for s in self._slots)])
        self.columns = np.concatenate((self._product_columns[0], held))

    def _lay_products(self) -> None:
        """For each row the ends of the two factors that it uses, in an array of lows and highs."""
        w, a, b = products = self.terms.products
        wanted = np.array([POSITIVE, POSITIVE, NEGATIVE, NEGATIVE])[:, None] & self.sides[w] > 0
        # The four kinds use the ends (low, low), (high, high), (low, high) and (high, low).
        kind, k = wanted.nonzero()
        width = self.terms.width
        self._ends = a[k] + width * (kind % 2), b[k] + width * np.isin(kind, (1, 2))
        self._product_signs = np.where(kind < 2, 1.0, -1.0)
        self._product_columns = products[:, k]
        self._product_pattern = np.arange(len(k)).repeat(3), products[:, k].T.ravel()

    def _slots_of(self, group: Curves) -> Bools:
        """The lines that a curve may have, by side, line and curve. A chord needs only one."""
        box = self.terms.box
        bend = group.curvature(Interval(box.low[group.operands], box.high[group.operands]))
        side = np.array([POSITIVE, NEGATIVE])[:, None, None]
        first = (np.arange(LINES) == 0)[:, None]
        return (side & self.sides[group.columns] > 0) & (first | (side & bend > 0))

    def rows(self, box: Interval) -> Rows:
        return Rows.stacked(self._products(box), self._curves(box))

    def _products(self, box: Interval) -> Rows:
        """(a - a') (b - b') has a known sign for each pair of ends a', b' (McCormick, 1976)."""
        ends, sign = np.concatenate(box), self._product_signs
        a, b = ends[self._ends[0]], ends[self._ends[1]]
        known = (abs(a) < FARTHEST_END) & (abs(b) < FARTHEST_END)
        values = np.empty((len(sign), 3))
        values[:, 0] = -sign
        values[:, 1] = np.where(known, sign * b, 0.0)
        values[:, 2] = np.where(known, sign * a, 0.0)
        upper = np.where(known, sign * a * b + LINE_ROUNDING * abs(a * b), np.inf)
        return Rows.at_most(Entries(*self._product_pattern, values.ravel()), upper)

    def _curves(self, box: Interval) -> Rows:
        slopes, intercepts = [np.zeros(0)], [np.zeros(0)]
        for group, slots in zip(self.terms.curves, self._slots, strict=True):
            lines = group.envelope(Interval(box.low[group.operands], box.high[group.operands]))
            slopes.append(lines.slope[slots])
            intercepts.append(lines.intercept[slots])
        lines = Lines(np.concatenate(slopes), np.concatenate(intercepts))
        return _as_rows(lines, self._curve_signs, *self._curve_columns)

    def cuts(self, box: Interval, u: Floats) -> Rows:
        """For each curve that a point misses, the line that touches the envelope there."""
        parts = [Rows.none()]
        for group in self.terms.curves:
            x, w = u[group.operands], u[group.columns]
            below = ~(w > group.value(x))
            within = Interval(box.low[group.operands], box.high[group.operands])
            slope, intercept = group.separating(within, x, below)
            sign = np.where(below, 1.0, -1.0)
            missed = sign * (slope * x + intercept - w) > 0
            missed &= self.sides[group.columns] & np.where(below, POSITIVE, NEGATIVE) > 0
            if missed.any():
                lines = Lines(slope[missed], intercept[missed])
                parts.append(
                    _as_rows(lines, sign[missed], group.columns[missed], group.operands[missed])
                )
        return Rows.stacked(*parts)


def _as_rows(lines: Lines, sign: Floats, held: Ints, read: Ints) -> Rows:
    """`held >= line(read)` where the sign is 1, and `<=` where it is -1."""
    known = np.isfinite(lines.slope + lines.intercept)
    values, columns = np.empty((len(sign), 2)), np.empty((len(sign), 2), np.intp)
    values[:, 0], values[:, 1] = -sign, np.where(known, sign * lines.slope, 0.0)
    columns[:, 0], columns[:, 1] = held, read
    upper = np.where(known, LINE_ROUNDING * abs(lines.intercept) - sign * lines.intercept, np.inf)
    return Rows.at_most(
        Entries(np.arange(len(sign)).repeat(2), columns.ravel(), values.ravel()), upper
    )
