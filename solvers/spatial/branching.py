"""Which column to split, and where."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel.algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval
from optmodel.numerics.arrays import Bools, Floats, Ints, scatter
from optmodel.numerics.highs import WHOLE_TOLERANCE

from .envelopes import FARTHEST_END
from .relaxation import Solution
from .terms import Terms

#: A term is missed if its column is off by this much, beside its value or 1.
LEAST_MISS = 1e-9
#: A range is not split once it is this narrow beside its ends or 1.
NARROWEST_SPLIT = 1e-9
#: A split lies this share of the way from the LP's point to the middle.
TOWARDS_MIDDLE = 0.25
#: It lies no nearer to an end than this share of the range, so that both parts shrink.
END_SHARE = 0.15
#: A range that is this many times its point's size is split as if it had no end; and the part
#: that is split off such a range is at most this many times the size of its nearer end.
WIDE_RATIO = 1e3
#: The share of a missed term's weight that does not depend on its multipliers.
UNPRICED_SHARE = 0.5
#: The usual gain counts for as much as this amount of a column's own record.
PRIOR_WEIGHT = 2.0
#: Gains are compared as shares of the node's gap, and no less than this.
LEAST_SPLIT_GAIN = 1e-3


class Split(NamedTuple):
    """Two children: `column <= below` and `column >= above`. `amounts` foretell their gains."""

    column: int
    below: float
    above: float
    amounts: tuple[float, float]

    def child(self, box: Interval, side: int) -> Interval:
        low, high = box.low.copy(), box.high.copy()
        if side:
            low[self.column] = max(self.above, low[self.column])
        else:
            high[self.column] = min(self.below, high[self.column])
        return Interval(low, high)


class Brancher:
    """Ranks columns by pseudo-costs: the gain that a split has brought, for each unit of amount.

    An integer's amount is its distance to a whole number. A continuous column's is its share of
    the misses of the terms that read it, each weighed by its multipliers (Tawarmalani and
    Sahinidis, 2004; Belotti et al., 2009).
    """

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.root = terms.box
        # By side and column: the sums of the gains and of the amounts, and the number of splits.
        self._gains, self._amounts, self.trials = np.zeros((3, 2, terms.width))
        self._read = np.zeros(terms.width, bool)
        self._read[terms.operands[terms.pressure[terms.defined[terms.owner]] > 0]] = True
        # The operands of a kink or of a pole, which are split at 0.
        self._bends_at_zero = np.zeros(terms.width, bool)
        for group in terms.curves:
            within = Interval(terms.box.low[group.operands], terms.box.high[group.operands])
            endless = np.isinf(group.image(within)).any(axis=0)
            rough = endless & (group.curvature(within) == ANY) | (not group.operator.smooth)
            self._bends_at_zero[group.operands[rough]] = True

    @property
    def operands(self) -> Ints:
        """The columns whose ranges decide how tight the envelopes are."""
        return self._read.nonzero()[0]

    def record(self, split: Split, side: int, gain: float, gap: float) -> None:
        """A continuous column's gain counts as a share of the gap, as its amount is a share."""
        j = split.column
        if math.isfinite(gain + gap) and split.amounts[side] > 0 and gap > 0:
            counted = gain if self.terms.integer[j] else min(gain / gap, 1.0)
            self._gains[side, j] += max(counted, 0.0)
            self._amounts[side, j] += split.amounts[side]
            self.trials[side, j] += 1

    def splittable(self, box: Interval) -> Bools:
        least = box.magnitude().low
        return (box.high - box.low > NARROWEST_SPLIT * np.maximum(least, 1.0)) & (
            least < FARTHEST_END
        )

    def ranked(self, box: Interval, solution: Solution, count: int) -> list[Split]:
        """The most promising splits, best first. None at all if the point misses nothing."""
        terms, u = self.terms, solution.u
        assert u is not None
        fraction = u - np.floor(u)
        fractional = terms.integer & (np.minimum(fraction, 1 - fraction) > WHOLE_TOLERANCE)
        if fractional.any():
            columns = fractional.nonzero()[0]
            amounts = np.array((fraction, 1 - fraction))[:, columns]
        else:
            shares = self.shares(box, solution)
            columns = shares.nonzero()[0]
            amounts = np.array((shares, shares))[:, columns] / shares.sum()
        if not len(columns):
            return []
        seen, gains = self._amounts[:, columns], self._gains[:, columns]
        usual = gains.sum() / seen.sum() if gains.any() else 1.0
        expected = amounts * (gains + PRIOR_WEIGHT * usual) / (seen + PRIOR_WEIGHT)
        order = np.argsort(-expected.prod(axis=0), kind="stable")[:count]
        best = zip(columns[order].tolist(), *amounts[:, order].tolist(), strict=True)
        return [self.split(box, j, float(u[j]), (down, up)) for j, down, up in best]

    def shares(self, box: Interval, solution: Solution) -> Floats:
        """For each column, its share of the weighed misses of the terms that read it."""
        terms, u = self.terms, solution.u
        assert u is not None
        held = u[terms.defined]
        size = np.maximum(abs(held), 1.0)
        short = terms.values(u) - held
        short = np.where(np.isfinite(short), short, np.inf)
        side = np.where(np.isinf(short), ANY, np.where(short > 0, POSITIVE, NEGATIVE))
        missed = (terms.pressure[terms.defined] & side > 0) & (abs(short) > LEAST_MISS * size)
        miss = np.where(missed, np.minimum(abs(short), WIDE_RATIO * size), 0.0)
        priced = miss * solution.prices[terms.defined]
        plain = miss / size
        weight = priced + UNPRICED_SHARE * plain * ((priced.sum() or 1.0) / (plain.sum() or 1.0))
        # A term's weight goes mostly to the operand that has been split least.
        j, width = terms.operands, self._relative_width(box)
        part = np.where(self.splittable(box), width, 0.0)[j]
        part /= np.maximum(scatter(terms.owner, part, len(weight)), LEAST_MISS**2)[terms.owner]
        return scatter(j, weight[terms.owner] * part, terms.width)

    def _relative_width(self, box: Interval) -> Floats:
        width, whole = box.high - box.low, self.root.high - self.root.low
        whole = np.where(np.isfinite(whole), whole, np.maximum(box.magnitude().high, 1.0))
        return np.where(np.isfinite(width), width / np.maximum(whole, NARROWEST_SPLIT), WIDE_RATIO)

    def any_split(self, box: Interval, u: Floats | None) -> Split | None:
        """For a node that nothing else moves: an open integer, or else the widest operand."""
        open_ = self.splittable(box) & (self._read | self.terms.integer)
        if not open_.any():
            return None
        j = int(np.where(open_, self._relative_width(box) + self.terms.integer, -1.0).argmax())
        return self.split(box, j, 0.0 if u is None else float(u[j]), (0.0, 0.0))

    def split(self, box: Interval, j: int, value: float, amounts: tuple[float, float]) -> Split:
        low, high = float(box.low[j]), float(box.high[j])
        value = min(max(value, low), high)
        if not self.terms.integer[j]:
            point = 0.0 if self._bends_at_zero[j] and low < 0 < high else _point(low, high, value)
            return Split(j, point, point, amounts)
        if abs(value - round(value)) <= WHOLE_TOLERANCE:
            value = min(_point(low, high, value), high - 0.5)
        return Split(j, math.floor(value), math.floor(value) + 1.0, amounts)


def _point(low: float, high: float, value: float) -> float:
    """Where to split a continuous range."""
    nearest = max(low, -high, 0.0)
    if high - low <= WIDE_RATIO * max(nearest, 1.0):
        point = value + TOWARDS_MIDDLE * ((low + high) / 2 - value)
        return min(max(point, low + END_SHARE * (high - low)), high - END_SHARE * (high - low))
    # A wide range is split at 0, or else a part of moderate size comes off its nearer end.
    if low < -1 and high > 1:
        return 0.0
    reach = max(nearest, 1.0)
    step = min(max(2 * abs(value), 4 * reach), math.sqrt(WIDE_RATIO) * reach)
    return step if high > -low else -step
