"""Products of rows with columns: the reformulation-linearisation technique (Sherali and Adams).

An equality times a column is an equality among products, which holds at every node (Liberti and
Pantelides, 2006). An inequality times a column's distance from one of its bounds is a cut.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optmodel.algebra.ranges import Interval
from optmodel.algebra.symbolic import Monomial, add, merged
from optmodel.numerics.arrays import Floats, scatter
from optmodel.numerics.linear_model import ONE, Linear
from optmodel.numerics.programs import Entries, Rows

from .lifting import Lifted

#: A longer row is not multiplied: its product would be too dense to pay.
LONGEST_ROW = 60
#: The most entries that are looked at, a second's worth.
MOST_LOOKED_AT = 200_000
#: The most that are written, as each slows every LP.
MOST_WRITTEN = 30_000
#: Products that are missing may get new columns, up to this share of the terms.
NEW_COLUMN_SHARE = 0.5
#: However few the terms, they may get this many.
LEAST_NEW_COLUMNS = 40
#: With more terms than this, no column is added.
MANY_TERMS = 1000


class _Candidate(NamedTuple):
    """A row, a column to multiply it by, and the products that this needs and that are missing."""

    row: int
    factor: int
    products: dict[int, Monomial]
    missing: list[Monomial]


class RowProducts:
    """Writes the equalities into the model, and keeps the inequalities for cuts.

    Attributes:
        linked: The columns that these rows use.
    """

    def __init__(self, lifted: Lifted) -> None:
        self._lifted = lifted
        model = lifted.model
        used: set[int] = set()
        sides: list[tuple[int, Linear, Linear]] = []
        for candidate in self._chosen():
            terms, lower, upper = model.rows[candidate.row]
            product: Linear = {}
            for j, factors in candidate.products.items():
                add(product, {lifted.column_of(factors): terms[j]})
            used |= product.keys()
            ends = [(1.0, upper)] if lower == upper else [(1.0, upper), (-1.0, lower)]
            for sign, end in [side for side in ends if math.isfinite(side[1])]:
                times = add(add({}, product, sign), {candidate.factor: -sign * end})
                if lower == upper:
                    model.row(times, 0.0, 0.0)
                else:
                    sides.append((candidate.factor, times, add({ONE: -sign * end}, terms, sign)))
        self.linked = np.array(sorted(used - {ONE}), np.intp)
        self._pack(sides)

    def _candidates(self) -> Iterator[_Candidate]:
        """Each row, times each column that already has a product with one of the row's."""
        lifted, looked_at = self._lifted, 0
        partners: dict[int, set[int]] = {}
        squares = [(a, a) for _, a, _, p in lifted.curves.values() if p == 2]
        for a, b in [*(product[1:] for product in lifted.products.values()), *squares]:
            partners.setdefault(a, set()).add(b)
            partners.setdefault(b, set()).add(a)
        for i, (terms, _, _) in enumerate(list(lifted.model.rows)):
            if not 1 < len(terms) <= LONGEST_ROW or not terms.keys() <= lifted.factors.keys():
                continue
            for factor in sorted(set().union(*(partners.get(j, ()) for j in terms))):
                if (looked_at := looked_at + len(terms)) > MOST_LOOKED_AT:
                    return
                by = lifted.factors[factor]
                products = {j: lifted.reduced(merged((*lifted.factors[j], *by))) for j in terms}
                missing = [m for m in products.values() if m and m not in lifted.columns]
                yield _Candidate(i, factor, products, missing)

    def _chosen(self) -> Iterator[_Candidate]:
        """Those that need the fewest new columns, for as long as there is room."""
        lifted = self._lifted
        count = len(lifted.products) + len(lifted.curves)
        room = max(LEAST_NEW_COLUMNS, NEW_COLUMN_SHARE * count) if count <= MANY_TERMS else 0
        last_column, entries = len(lifted.model.lower) + room, 0
        for candidate in sorted(self._candidates(), key=lambda found: len(found.missing)):
            missing = [m for m in candidate.missing if m not in lifted.columns]
            if (
                self._pays(candidate, missing)
                and len(lifted.model.lower) + len(missing) <= last_column
            ):
                if (entries := entries + len(candidate.products)) > MOST_WRITTEN:
                    return
                yield candidate

    def _pays(self, candidate: _Candidate, missing: list[Monomial]) -> bool:
        """A product with many new columns says little that their envelopes do not take back."""
        _, lower, upper = self._lifted.model.rows[candidate.row]
        present = len(candidate.products) - len(missing)
        if any(len(m) > 2 or any(p not in (1, 2, -1) for _, p in m) for m in missing):
            return False
        return len(missing) <= (present if lower == upper else present // 2)

    def _pack(self, sides: list[tuple[int, Linear, Linear]]) -> None:
        """Each side is a factor x, the product x s, and the slack s <= 0, on a common pattern."""
        self._factors = np.array([factor for factor, _, _ in sides], np.intp)
        table = [
            (k, j, product.get(j, 0.0), slack.get(j, 0.0))
            for k, (_, product, slack) in enumerate(sides)
            for j in sorted((product.keys() | slack.keys()) - {ONE})
        ]
        rows, columns, self._product, self._slack = np.array(table, float).reshape(-1, 4).T.copy()
        self._rows, self._columns = rows.astype(np.intp), columns.astype(np.intp)
        constants = [(product.get(ONE, 0.0), slack.get(ONE, 0.0)) for _, product, slack in sides]
        self._constants = np.array(constants, float).reshape(-1, 2).T

    def cuts(self, box: Interval, u: Floats) -> Rows:
        """Those of `(x - low) s <= 0` and `(high - x) s <= 0` that a point violates."""
        count = len(self._factors)
        if not count:
            return Rows.none()
        at = u[self._columns]
        product = scatter(self._rows, self._product * at, count) + self._constants[0]
        slack = scatter(self._rows, self._slack * at, count) + self._constants[1]
        low, high = box.low[self._factors], box.high[self._factors]
        by_low = (product - low * slack > 0) & np.isfinite(low)
        violated = by_low | ((high * slack - product > 0) & np.isfinite(high))
        sign, end = np.where(by_low, 1.0, -1.0), np.where(by_low, low, high)
        kept = violated[self._rows]
        rows = self._rows[kept]
        values = sign[rows] * (self._product[kept] - end[rows] * self._slack[kept])
        upper = (sign * (end * self._constants[1] - self._constants[0]))[violated]
        return Rows.at_most(
            Entries((violated.cumsum() - 1)[rows], self._columns[kept], values), upper
        )
