"""Linear programs as plain arrays, and the bound that any multipliers prove for one."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .arrays import EPSILON, Bools, Floats, Ints, largest, scatter
from .libraries import sp

#: Each product and sum of a bound is taken to be off by this share of its terms.
ROUNDING_SHARE = 8 * EPSILON
#: A sum that cancels to this share of its terms is 0 but for a few thousand roundings, such as
#: those that the simplex method's factors leave in a reduced cost.
CANCELLED_SHARE = 1e-12
#: A bound from this size on most often stands for none.
FAR_BOUND = 1e9


class Entries(NamedTuple):
    """A sparse matrix, with no position twice. HiGHS takes it only if it is sorted by row."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> Entries:
        """From a SciPy matrix or a dense array."""
        matrix = sp.csr_matrix(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        return cls(rows, matrix.indices.astype(np.intp), matrix.data)

    @classmethod
    def joined(cls, *parts: Entries) -> Entries:
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def take(self, index: Bools | Ints) -> Entries:
        return Entries(self.rows[index], self.columns[index], self.values[index])


class Rows(NamedTuple):
    """`lower <= entries @ u <= upper`."""

    entries: Entries
    lower: Floats
    upper: Floats

    @classmethod
    def none(cls) -> Rows:
        index, values = np.zeros(0, np.intp), np.zeros(0)
        return cls(Entries(index, index, values), values, values)

    @classmethod
    def at_most(cls, entries: Entries, upper: Floats) -> Rows:
        return cls(entries, np.full(len(upper), -np.inf), upper)

    @classmethod
    def capping(cls, weights: Floats, limit: float) -> Rows:
        """The one row `weights @ u <= limit`."""
        used = weights.nonzero()[0]
        return cls.at_most(Entries(0 * used, used, weights[used]), np.array([limit]))

    @classmethod
    def stacked(cls, *parts: Rows) -> Rows:
        entries, first = [], 0
        for part in parts:
            entries.append(Entries(part.entries.rows + first, *part.entries[1:]))
            first += len(part.lower)
        ends = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        return cls(Entries.joined(*entries), *ends)

    @property
    def size(self) -> int:
        return len(self.lower)

    def take(self, kept: Bools) -> Rows:
        rows, columns, values = self.entries.take(kept[self.entries.rows])
        entries = Entries((kept.cumsum() - 1)[rows], columns, values)
        return Rows(entries, self.lower[kept], self.upper[kept])

    def one_sided(self) -> Rows:
        """A row `<=` for each finite side: first the upper sides, then the lower."""
        above, below = self.take(self.upper < np.inf), self.take(self.lower > -np.inf)
        turned = below.entries._replace(values=-below.entries.values)
        return Rows.stacked(
            Rows.at_most(above.entries, above.upper), Rows.at_most(turned, -below.lower)
        )

    def excess(self, u: Floats) -> Floats:
        """How far each row is outside its bounds, or minus how far within."""
        rows, columns, values = self.entries
        level = scatter(rows, values * u[columns], self.size)
        return np.maximum(level - self.upper, self.lower - level)

    def largest(self, values: Floats) -> Floats:
        """For each row, the largest in size of some values that go with its entries, or 0."""
        size = np.zeros(self.size)
        np.maximum.at(size, self.entries.rows, abs(values))
        return size

    def without(self, chosen: Bools, lower: Floats, upper: Floats) -> Rows:
        """A relaxation: some entries go into their rows' bounds, at their worst within a box."""
        if not chosen.any():
            return self
        rows, columns, values = self.entries.take(chosen)
        ends = np.where(values == 0, 0.0, values * np.array((lower[columns], upper[columns])))
        sides = []
        for side, terms, way in (self.lower, ends.max(0), -1), (self.upper, ends.min(0), 1):
            moved = side - scatter(rows, terms, self.size)
            margin = ROUNDING_SHARE * scatter(rows, abs(terms), self.size)
            sides.append(np.where(np.isfinite(moved), moved + way * margin, way * np.inf))
        return Rows(self.entries.take(~chosen), *sides)


class Program(NamedTuple):
    """Minimise `cost @ u + offset` within the rows and the bounds, with some columns integer."""

    cost: Floats
    offset: float
    rows: Rows
    lower: Floats
    upper: Floats
    integer: Bools


class Duals(NamedTuple):
    """Multipliers y of a program's rows: the evidence for a bound on it, its integers relaxed.

    With no point `near`, y is a ray, and the evidence that the program has no solution.
    """

    program: Program
    y: Floats
    near: Floats | None

    def bound(self) -> tuple[float, Floats]:
        """What they prove, whatever their errors, and the reduced costs.

        For any y, `cost @ u >= min y @ rows + min (cost - matrix' y) @ u`, each within its bounds
        (Neumaier and Shcherbina, 2004). With a cost of 0, a positive value leaves no u at all.
        """
        cost, offset, ((rows, columns, values), *sides), lower, upper, _ = self.program
        width, ray = len(cost), self.near is None
        if ray and ((lower > upper).any() or (sides[0] > sides[1]).any()):
            return math.inf, cost
        side = np.where(self.y > 0, *sides)
        y = np.where(np.isfinite(side), self.y, 0.0)
        pulls = values * y[rows]
        sizes = scatter(columns, abs(pulls), width)
        reduced = (0.0 if ray else cost) - scatter(columns, pulls, width)
        ends = np.where(reduced > 0, lower, upper)
        if (far := abs(ends) >= FAR_BOUND).any():
            # A far bound would magnify a reduced cost that is only noise, so such a column stays
            # where it is. Each multiplier is off by a rounding of the largest.
            errors = scatter(columns, abs(values) * (y != 0)[rows], width) * largest(y)
            noise = CANCELLED_SHARE * sizes + ROUNDING_SHARE * errors
            near = np.zeros(width).clip(lower, upper) if self.near is None else self.near
            ends = np.where(far & (abs(reduced) <= noise), near, ends)
        terms = np.concatenate((y * np.where(y != 0, side, 0.0), reduced * ends))
        size = float(abs(terms).sum() + sizes @ np.where(np.isinf(ends), 0.0, abs(ends)))
        value = float(terms.sum())
        if ray:  # the data are rounded too, and so may clash by a little
            return math.inf if value > CANCELLED_SHARE * size else -math.inf, reduced
        return value - ROUNDING_SHARE * size + offset if size < math.inf else -math.inf, reduced
