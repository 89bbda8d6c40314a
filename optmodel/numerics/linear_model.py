"""A mixed-integer linear model, as it is being written."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .mixed import BIG_M, Implication
from .programs import Entries, Rows

#: Coefficients by column. The key `ONE` holds the constant.
Linear = dict[int, float]
ONE = -1


class Row(NamedTuple):
    terms: Linear
    lower: float
    upper: float


class LinearModel:
    """Once HiGHS has it, it only ever grows. `implications` are those that no row can state."""

    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integer: list[bool] = []
        self.cost: Linear = {}
        self.rows: list[Row] = []
        self.implications: list[Implication] = []

    def column(
        self, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.lower) - 1

    def binary(self) -> int:
        return self.column(0.0, 1.0, integer=True)

    def row(self, terms: Linear, lower: float = -math.inf, upper: float = math.inf) -> None:
        constant = terms.get(ONE, 0.0)
        terms = {j: weight for j, weight in terms.items() if j != ONE}
        self.rows.append(Row(terms, lower - constant, upper - constant))

    def is_binary(self, j: int) -> bool:
        return self.integer[j] and (self.lower[j], self.upper[j]) == (0, 1)

    def shrink_big_ms(self) -> None:
        """Where one value of a binary makes a row idle, leave it just so (Savelsbergh, 1994)."""
        for i, (terms, lower, upper) in enumerate(self.rows):
            binaries = [j for j in terms if self.is_binary(j)]
            if not binaries or math.isfinite(lower) == math.isfinite(upper):
                continue
            side, limit = (1, upper) if math.isfinite(upper) else (-1, -lower)
            j = max(binaries, key=lambda j: abs(terms[j]))
            weight = side * terms[j]
            most = sum(
                side * w * (self.upper if side * w > 0 else self.lower)[k]
                for k, w in terms.items()
                if k != j
            )
            binding = limit - max(weight, 0.0)  # what the other value leaves for the other terms
            needed = max(most - binding, 0.0)
            if needed < abs(weight):
                if weight > 0:  # rounding must not take from what is left
                    limit = binding + needed
                    limit = limit if limit - needed >= binding else math.nextafter(limit, math.inf)
                ends = (-math.inf, limit) if side > 0 else (-limit, math.inf)
                self.rows[i] = Row(terms | {j: math.copysign(needed, terms[j])}, *ends)

    def merge_big_ms(self) -> None:
        """Where the choices of one disjunction each limit the same sum g, write one row for all.

        It is `g <= sum b_k y_k`, with b_k the limit under choice k. So the other choices' own
        limits take the place of M.
        """
        choices: dict[int, tuple[int, ...]] = {}
        for terms, lower, upper in self.rows:
            if lower == upper == 1 and all(w == 1 and self.is_binary(j) for j, w in terms.items()):
                choices |= dict.fromkeys(terms, tuple(terms))
        limits: dict[tuple[tuple[int, ...], frozenset[tuple[int, float]]], dict[int, Linear]] = {}
        for i, (terms, lower, upper) in enumerate(self.rows if choices else ()):
            binaries = [j for j in terms if j in choices]
            if len(binaries) == 1 < len(terms) and math.isfinite(lower) != math.isfinite(upper):
                (j,), (side, limit) = binaries, (1, upper) if upper < math.inf else (-1, -lower)
                shared = frozenset((k, side * w) for k, w in terms.items() if k != j)
                under = dict.fromkeys(choices[j], limit) | {j: limit - side * terms[j]}
                limits.setdefault((choices[j], shared), {})[i] = under
        merged: set[int] = set()
        for (binaries_of, shared), rows in limits.items():
            if len(rows) > 1:
                least = {j: min(under[j] for under in rows.values()) for j in binaries_of}
                base = min(least.values())
                self.row(
                    dict(shared) | {j: base - b for j, b in least.items() if b > base}, upper=base
                )
                merged |= rows.keys()
        self.rows = [row for i, row in enumerate(self.rows) if i not in merged]

    def packed(self, first: int = 0) -> Rows:
        """The rows from `first` on."""
        rows = self.rows[first:]
        entries = Entries(
            np.arange(len(rows)).repeat([len(row.terms) for row in rows]),
            np.array([j for row in rows for j in row.terms], np.intp),
            np.array([weight for row in rows for weight in row.terms.values()], float),
        )
        return Rows(entries, *np.array([row[1:] for row in rows], float).reshape(-1, 2).T.copy())

    def imply(
        self, switch: int, column: int, lower: float = -math.inf, upper: float = math.inf
    ) -> None:
        """Make a binary, when it is 1, keep a column within some bounds."""
        below, above = lower - self.lower[column], self.upper[column] - upper
        if below > BIG_M or above > BIG_M:
            self.implications.append(Implication(switch, column, lower, upper))
        if 0 < below <= BIG_M:
            self.row({column: 1.0, switch: -below}, lower=self.lower[column])
        if 0 < above <= BIG_M:
            self.row({column: 1.0, switch: above}, upper=self.upper[column])
