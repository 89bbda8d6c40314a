"""Rows that differ only in their discrete terms, such as the two halves of an equation by big M.

Once the binaries are fixed, `g <= M (1 - y)` and `g >= -M (1 - y)` are one equation. Left as two
inequalities they have no interior and no bounded multipliers, and a local solve crawls.
"""

from __future__ import annotations

import numpy as np

from optmodel import Problem
from optmodel.algebra.ranges import Interval
from optmodel.algebra.symbolic import Sum
from optmodel.numerics.arrays import Floats, scatter
from optmodel.numerics.programs import ROUNDING_SHARE

from .formulation import is_plain


class Twins:
    """Each such row is `ratio * g + discrete terms`, for a g that it shares with its group."""

    def __init__(self, problem: Problem, rows: list[Sum]) -> None:
        groups: dict[object, list[tuple[int, float, Sum]]] = {}
        for i, terms in enumerate(rows):
            own = {
                m: w
                for m, w in terms.items()
                if not m or (is_plain(m) and problem.discrete[m[0][0].column])
            }
            if shared := [m for m in terms if m not in own]:
                ratio = terms[min(shared, key=lambda m: [(a.index, p) for a, p in m])]
                key = frozenset((m, terms[m] / ratio) for m in shared)
                groups.setdefault(key, []).append((i, ratio, own))
        found = [(g[0][0], *row) for g in groups.values() if len(g) > 1 for row in g]
        self._leader, self._rows = np.array([row[:2] for row in found], np.intp).reshape(-1, 2).T
        self._ratio = np.array([row[2] for row in found])
        entries = [
            (k, m[0][0].column if m else -1, w)
            for k, row in enumerate(found)
            for m, w in row[3].items()
        ]
        self._owner, self._column = np.array([e[:2] for e in entries], np.intp).reshape(-1, 2).T
        self._weight = np.array([e[2] for e in entries])

    def merged(self, bounds: Interval, box: Interval) -> Interval:
        """The rows' bounds within a box: the first of a group takes all, and the others none."""
        rows, leader, count = self._rows, self._leader, len(bounds.low)
        values: Floats = np.append(np.where(box.constant, box.low, np.nan), 1.0)
        offset = scatter(self._owner, self._weight * values[self._column], len(rows))
        ends = np.sort([(end[rows] - offset) / self._ratio for end in bounds], axis=0)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        np.maximum.at(low, leader, ends[0])  # NaN if some discrete variable is open
        np.minimum.at(high, leader, ends[1])
        rounding = scatter(leader, ROUNDING_SHARE * abs(offset / self._ratio), count)
        equal = abs(high - low) <= rounding + ROUNDING_SHARE * np.nan_to_num(abs(low), posinf=0.0)
        low[equal] = high[equal] = ((low + high) / 2)[equal]
        taken, first = (low <= high)[leader], rows == leader
        shared = np.sort([end[leader] * self._ratio + offset for end in (low, high)], axis=0)
        new = Interval(bounds.low.copy(), bounds.high.copy())
        new.low[rows[taken]] = np.where(first, shared[0], -np.inf)[taken]
        new.high[rows[taken]] = np.where(first, shared[1], np.inf)[taken]
        return new
