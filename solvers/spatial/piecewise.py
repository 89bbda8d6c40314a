"""Envelopes on several parts of a range at once, with a binary for each part.

HiGHS can then search the parts and the integers together (Bergamini, Aguirre and Grossmann, 2005).
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.algebra.curves import Curves
from optmodel.algebra.ranges import NEGATIVE, POSITIVE, Interval
from optmodel.numerics.arrays import Floats
from optmodel.numerics.linear_model import Linear, LinearModel

from .terms import Terms

#: A range is cut into parts only if it is no wider than this: HiGHS takes a binary of 1e-6 for 0.
WIDEST_PARTITION = 1e4
#: No part is narrower than this share of it.
NARROWEST_SHARE = 1e-3


class Partition:
    """The points at which some columns' ranges are cut."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.points: dict[int, list[float]] = {}

    def refine(self, box: Interval, column: int, point: float) -> bool:
        """Cut a range at a point, or near it. False if that part is too narrow to be cut."""
        edges = self._edges(box, column)
        k = min(max(int(np.searchsorted(edges, point)), 1), len(edges) - 1)
        low, high = edges[k - 1 : k + 1].tolist()
        whole = edges[-1] - edges[0]
        if not (whole <= WIDEST_PARTITION and high - low > NARROWEST_SHARE * whole):
            return False
        margin = 0.1 * (high - low)
        self.points.setdefault(column, []).append(min(max(point, low + margin), high - margin))
        return True

    def _edges(self, box: Interval, column: int) -> Floats:
        low, high = box.low[column], box.high[column]
        return np.array(
            [low, *sorted(p for p in self.points.get(column, ()) if low < p < high), high]
        )

    def model(self, box: Interval) -> LinearModel:
        """The further columns and rows. Its first columns are those of the box."""
        terms, model = self.terms, LinearModel()
        model.lower, model.upper = box.low.tolist(), box.high.tolist()
        model.integer = terms.integer.tolist()
        for column in self.points:
            edges = self._edges(box, column)
            if len(edges) == 2:
                continue
            parts = Interval(edges[:-1], edges[1:])
            chosen = [model.binary() for _ in parts.low]
            model.row(dict.fromkeys(chosen, 1.0), 1.0, 1.0)
            pieces = _shared_out(model, column, chosen, parts)
            is_factor = (terms.definitions[1:] == column).any(axis=0)
            for w, a, b in terms.definitions.T[is_factor].tolist():
                self._product(model, (w, column, a + b - column), chosen, parts)
            for group in terms.curves:
                for k in (group.operands == column).nonzero()[0].tolist():
                    self._curve(model, group.take(np.full(len(chosen), k)), chosen, pieces, parts)
        return model

    def _product(
        self, model: LinearModel, product: tuple[int, int, int], chosen: list[int], parts: Interval
    ) -> None:
        """McCormick's rows for w = a b on each part of a, summed over the parts."""
        w, a, b = product
        low, high = model.lower[b], model.upper[b]
        if not high - low <= WIDEST_PARTITION:
            return
        count = len(chosen)
        pieces = _shared_out(model, b, chosen, Interval(np.full(count, low), np.full(count, high)))
        for side, sign in (POSITIVE, 1.0), (NEGATIVE, -1.0):
            if self.terms.pressure[w] & side:
                for end, ends in zip((low, high), parts[:: int(sign)], strict=True):
                    row = {w: -1.0, a: end, **_paired(pieces, ends), **_paired(chosen, -end * ends)}
                    model.row({j: sign * weight for j, weight in row.items()}, upper=0.0)

    def _curve(
        self,
        model: LinearModel,
        copies: Curves,
        chosen: list[int],
        pieces: list[int],
        parts: Interval,
    ) -> None:
        """The first line of each part's envelope, summed over the parts."""
        w, (slopes, intercepts) = int(copies.columns[0]), copies.envelope(parts)
        for k, (side, sign) in enumerate(((POSITIVE, 1.0), (NEGATIVE, -1.0))):
            slope, intercept = sign * slopes[k, 0], sign * intercepts[k, 0]
            if self.terms.pressure[w] & side and math.isfinite((slope + intercept).sum()):
                model.row(
                    {w: -sign, **_paired(pieces, slope), **_paired(chosen, intercept)}, upper=0.0
                )


def _paired(columns: list[int], weights: Floats) -> Linear:
    return dict(zip(columns, weights.tolist(), strict=True))


def _shared_out(model: LinearModel, column: int, chosen: list[int], ranges: Interval) -> list[int]:
    """For each part, a column that equals this one if the part is chosen, and is 0 if not."""
    pieces = []
    for binary, low, high in zip(chosen, ranges.low.tolist(), ranges.high.tolist(), strict=True):
        pieces.append(model.column(min(low, 0.0), max(high, 0.0)))
        model.row({pieces[-1]: 1.0, binary: -high}, upper=0.0)
        if low:
            model.row({pieces[-1]: 1.0, binary: -low}, lower=0.0)
    model.row({column: -1.0, **dict.fromkeys(pieces, 1.0)}, 0.0, 0.0)
    return pieces
