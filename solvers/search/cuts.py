"""Tangents of the pieces, many at a time.

Each piece has its own copy of the columns that it reads, in *slots*. So one sweep of one graph
gives every piece's tangent, each at a point of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from optmodel.algebra.evaluator import Evaluator, Sweep
from optmodel.algebra.symbolic import variables_of, write_graph
from optmodel.numerics.arrays import Bools, Floats, Ints, scatter, starts_of
from optmodel.numerics.programs import ROUNDING_SHARE

from .formulation import Formulation

#: A tangent with a larger slope would be noise to the simplex method.
MAX_CUT_SLOPE = 1e9
#: So would one with a larger constant.
MAX_CUT_CONSTANT = MAX_CUT_SLOPE**1.5
#: Where there is no usable tangent, the point moves by these shares of the way to a safe one.
RETREAT_SHARES = (1e-5, 1e-3, 0.03, 0.3, 0.7, 0.95, 0.999, 1.0)
#: A smaller slope goes into the constant, at its worst within the bounds, if there are any.
MIN_CUT_SLOPE = 1e-9
#: Further out, the difference of two neighbouring values is too much rounding to be a slope.
FARTHEST_CHORD = 1e6
#: The points at which a function of one column is sampled, to place its first cuts.
SLOPE_SAMPLES = 33


class Tangents(NamedTuple):
    """For each piece, its value and the cut `t >= constant + slopes @ slots + gate * binary`."""

    values: Floats
    constant: Floats
    slopes: Floats
    gate: Floats
    usable: Bools


class Batch(NamedTuple):
    """Rows `matrix @ u <= upper`, each a cut of one of `pieces`."""

    matrix: sp.csr_matrix
    upper: Floats
    pieces: Ints


class Cutter:
    """Makes the cuts of a formulation's pieces.

    Attributes:
        slots, owner: For each slot, the column that it copies and the piece that reads it.
        first, columns: For each piece, its first slot and its column t.
        single: The pieces that read one column.
        switched: The pieces whose columns are all switched off by one binary.
    """

    def __init__(self, formulation: Formulation) -> None:
        model, pieces = formulation.model, formulation.pieces
        self.n, self.count, self.width = formulation.problem.n, len(pieces), len(model.lower)
        read = [[atom.column for atom in variables_of(piece.terms)] for piece in pieces]
        sizes = np.array([*map(len, read)], np.intp)
        self.first = starts_of(sizes)[:-1]
        self.slots = np.array([j for columns in read for j in columns], np.intp)
        self.owner = np.arange(self.count).repeat(sizes)
        places = [
            {j: start + k for k, j in enumerate(columns)}
            for columns, start in zip(read, self.first.tolist(), strict=True)
        ]
        graph = write_graph([piece.terms for piece in pieces], places, len(self.slots))
        self._functions = Evaluator(graph)
        definitions = formulation.definitions
        self._defined = np.array([*definitions], np.intp)
        self._definitions = Evaluator(
            write_graph([*definitions.values()], [None] * len(definitions), self.n)
        )
        self.columns = np.array([piece.column for piece in pieces], np.intp)
        self.convex = np.array([piece.convex for piece in pieces], bool)
        self.assumed = np.array([piece.assumed for piece in pieces], bool)
        self.single = sizes == 1
        self.low, self.high = np.array(model.lower)[self.slots], np.array(model.upper)[self.slots]
        self.whole = np.array(model.integer, bool)[self.slots]
        self._variable_box = np.array(model.lower[: self.n]), np.array(model.upper[: self.n])
        width = np.minimum(self.high - self.low, 2.0)
        middle = np.where(np.isfinite(self.high - self.low), (self.low + self.high) / 2, 1.0)
        #: For each slot, a value at which its piece is likely to be defined.
        self.safe = middle.clip(self.low + width / 2, self.high - width / 2)
        self._find_switches(formulation)

    def _find_switches(self, formulation: Formulation) -> None:
        switches = [formulation.switches.get(j, (-1, 0.0, 0.0)) for j in self.slots.tolist()]
        binary, on, self._rest = np.array(switches, float).reshape(-1, 3).T
        self._binary, self._on = binary[self.first].astype(np.intp), on[self.first]
        differs = (binary != self._binary[self.owner]) | (on != self._on[self.owner])
        self._at_rest = Sweep(self._functions, self._rest).outputs
        self.switched = (self._binary >= 0) & (self._by_piece(differs) == 0) & self.convex
        self.switched &= (abs(self._at_rest) < MAX_CUT_SLOPE) & ~self.assumed

    def _by_piece(self, values: np.ndarray) -> Floats:
        return scatter(self.owner, values, self.count)

    def lifted(self, x: Floats) -> Floats:
        """The slots' values at a point of the problem."""
        u = np.zeros(self.width)
        u[: self.n] = x = x[: self.n].clip(*self._variable_box)
        if len(self._defined):
            u[self._defined] = Sweep(self._definitions, x).outputs
        return np.where(np.isnan(u[self.slots]), self.safe, u[self.slots]).clip(self.low, self.high)

    def trust(self, x: Floats) -> None:
        """Retreat towards this point from now on, for each piece that has a tangent near it."""
        # A little towards the old point, since x may be on the edge of a piece's domain.
        point = 0.99 * self.lifted(x) + 0.01 * self.safe
        self.safe = np.where(self._tangents(point).usable[self.owner], point, self.safe)

    def values(self, point: Floats) -> Floats:
        return Sweep(self._functions, point).outputs

    def _tangents(self, point: Floats) -> Tangents:
        sweep = Sweep(self._functions, point)
        # A reverse sweep would give sqrt(x) sqrt(y) a slope of 0 at the origin, where it has none.
        slopes = scatter(self._functions.jacobian.columns, sweep.jacobian(), len(point))
        constant = self._intercept(sweep.outputs, slopes * point)
        usable = (self._by_piece(abs(slopes)) < MAX_CUT_SLOPE) & (abs(constant) < MAX_CUT_CONSTANT)
        usable &= self._foldable(slopes)
        return Tangents(sweep.outputs, constant, slopes, np.zeros(self.count), usable)

    def _intercept(self, values: Floats, terms: Floats) -> Floats:
        """Each value less its terms, rounded down."""
        margin = ROUNDING_SHARE * (abs(values) + self._by_piece(abs(terms)))
        return values - self._by_piece(terms) - margin

    def _foldable(self, slopes: Floats) -> Bools:
        """The pieces with no slope that is too faint for HiGHS on a column with no bound."""
        return self._by_piece((abs(slopes) < MIN_CUT_SLOPE) & np.isinf(self._least(slopes))) == 0

    def _least(self, slopes: Floats) -> Floats:
        """The least that each slot adds to its cut, within its bounds."""
        return np.where(slopes == 0, 0.0, np.minimum(slopes * self.low, slopes * self.high))

    def tangents(self, point: Floats) -> Tangents:
        """At a point or, for a piece that has none there, as near as it has one."""
        found = self._tangents(point)
        values, moved = found.values, point
        for share in RETREAT_SHARES:
            if found.usable.all():
                break
            moved = np.where(found.usable[self.owner], moved, point + share * (self.safe - point))
            found = self._tangents(moved)
        return self._in_perspective(found._replace(values=values))

    def _in_perspective(self, tangents: Tangents) -> Tangents:
        """Make a switched piece's cut exact when it is off (Frangioni and Gentile, 2006)."""
        if not self.switched.any():
            return tangents
        reached = tangents.constant + self._by_piece(tangents.slopes * self._rest)
        lift = np.where(self.switched, self._at_rest - reached, 0.0)
        return tangents._replace(
            constant=tangents.constant + lift * self._on, gate=lift * (1 - 2 * self._on)
        )

    def separating(self, u: Floats) -> tuple[Tangents, Floats]:
        """The tangents that a solution of the master violates most, and by how much."""
        point = self.lifted(u)
        if self.switched.any():
            # A perspective cut is deepest at x / y, where y is how far the binary is on.
            share = (1 - abs(u[self._binary] - self._on))[self.owner]
            unfolded = (self._rest + (point - self._rest) / share).clip(self.low, self.high)
            point = np.where(self.switched[self.owner] & (share > 1e-6), unfolded, point)
        tangents = self.tangents(point)
        heights = self.heights(tangents, u[self.slots]) + tangents.gate * u[self._binary]
        return tangents, heights - u[self.columns]

    def heights(self, tangents: Tangents, point: Floats) -> Floats:
        return tangents.constant + self._by_piece(tangents.slopes * point)

    def chords(self, point: Floats) -> Tangents:
        """For a convex function of one integer, the line through its two nearest values."""
        left = np.where(self.whole, np.minimum(np.floor(point), self.high - 1), point)
        start, end = self.values(left), self.values(left + self.whole)
        slopes = (end - start)[self.owner]
        constant = self._intercept(start, slopes * left)
        usable = (
            self.stepped & (abs(end - start) < MAX_CUT_SLOPE) & (abs(constant) < MAX_CUT_CONSTANT)
        )
        usable &= self._foldable(slopes) & (abs(left[self.first]) < FARTHEST_CHORD)
        return self._in_perspective(Tangents(start, constant, slopes, 0 * start, usable))

    @property
    def stepped(self) -> Bools:
        """The convex functions of one integer, which get chords in place of tangents."""
        return self.single & self.convex & self.whole[self.first]

    def spread(self, shares: Floats, low: Floats, high: Floats) -> Iterator[Floats]:
        """Points at which tangents leave even gaps under each function of one column.

        The gap over a step is about (change of slope) x (length) / 8, so the points divide the sum
        of its roots evenly.
        """
        low, width = np.where(
            np.isfinite(high - low), (low, high - low), (self.safe, 0 * self.safe)
        )
        # The samples are even, or in geometric progression on a wide positive range.
        even = np.linspace(0.0, 1.0, SLOPE_SAMPLES)[:, None]
        ratio = np.where(low > 0, np.minimum(1 + width / low, 1e6), 1.0)
        grid = low + width * np.where(ratio > 4, (ratio**even - 1) / (ratio - 1), even)
        slopes = np.array([self._tangents(point).slopes for point in grid])
        weight = np.sqrt(abs(np.diff(slopes, axis=0)) * np.diff(grid, axis=0))
        weight = np.where(abs(slopes[1:]) + abs(slopes[:-1]) < MAX_CUT_SLOPE, weight, 0.0) + 1e-300
        reach, slots = weight.cumsum(axis=0), np.arange(len(low))
        for share in shares:
            target = share * reach[-1]
            step = np.minimum((reach < target).sum(axis=0), SLOPE_SAMPLES - 2)
            back = ((reach[step, slots] - target) / weight[step, slots]).clip(0.0, 1.0)
            yield grid[step + 1, slots] - back * (grid[step + 1, slots] - grid[step, slots])

    def keys(self, tangents: Tangents, wanted: Bools) -> Iterator[tuple[int, float, float]]:
        """A hash of some pieces' cuts in single precision, which near duplicates share."""
        mixed = self._by_piece(tangents.slopes * (2 + np.sin(np.arange(len(self.slots)))))
        parts = (part[wanted].astype(np.float32).tolist() for part in (tangents.constant, mixed))
        return zip(wanted.nonzero()[0].tolist(), *parts, strict=True)

    def rows(self, tangents: Tangents, wanted: Bools) -> Batch:
        """The cuts of some pieces."""
        pieces = (wanted & tangents.usable).nonzero()[0]
        row = np.full(self.count, -1)
        row[pieces] = np.arange(len(pieces))
        slopes = tangents.slopes
        least = self._least(slopes)
        faint = (abs(slopes) < MIN_CUT_SLOPE) & np.isfinite(least)
        constant = tangents.constant + self._by_piece(np.where(faint, least, 0.0))
        faint_gate = abs(tangents.gate) < MIN_CUT_SLOPE
        constant += np.where(faint_gate, np.minimum(tangents.gate, 0.0), 0.0)
        slots, gated = ((row[self.owner] >= 0) & ~faint).nonzero()[0], pieces[~faint_gate[pieces]]
        entries = np.concatenate((slopes[slots], tangents.gate[gated], -np.ones(len(pieces))))
        rows = np.concatenate((row[self.owner[slots]], row[gated], row[pieces]))
        columns = np.concatenate((self.slots[slots], self._binary[gated], self.columns[pieces]))
        matrix = sp.csr_matrix((entries, (rows, columns)), (len(pieces), self.width))
        return Batch(matrix, -constant[pieces], pieces)
