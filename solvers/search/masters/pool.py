"""Which cuts the master holds."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from optmodel.numerics.arrays import Bools, Floats

from ..cuts import Cutter, Tangents
from ..ending import RestartError
from ..formulation import Formulation
from ..subproblem import Candidate
from ..units import LEAST_GAP
from .master import Answer, Master, Tag

#: A cut is violated if it is missed by `LEAST_GAP` plus this share of its function.
CUT_VIOLATION_SHARE = 1e-8
#: A round of cuts is idle if it raises the LP by less than this share, the default gap.
IDLE_GAIN = 1e-5
#: The rounds end after this many idle ones in a row.
IDLE_ROUNDS = 4
#: The cuts laid ahead, in all. More would slow every master.
FIRST_CUTS = 600
#: The most of them for one piece.
FIRST_CUTS_EACH = 16
#: The further cuts after a costly master, in all.
MORE_CUTS = 200
#: The most of those for one piece.
MORE_CUTS_EACH = 32
#: How often they are added.
MORE_CUTS_TIMES = 4
#: Each set is shifted by this share of its spacing, and so falls between the others.
GOLDEN_SHARE = (5**0.5 - 1) / 2
#: Asserted convexity is checked on this many recent points.
WITNESSES = 12
#: A tangent that lies above its function by this share disproves it.
WITNESS_TOLERANCE = 1e-6
#: Missing a doubtful cut costs this many times what its multiplier says.
PRICE_FACTOR = 10.0


class Pool:
    """Adds cuts to the master, prices the doubtful ones, and tests asserted convexity.

    Attributes:
        doubtful: Whether the master holds cuts that may be invalid.
    """

    def __init__(self, formulation: Formulation, master: Master, keeps_valid: bool) -> None:
        self.formulation, self.master, self.cutter = formulation, master, Cutter(formulation)
        self.doubtful = False
        # The pieces whose cuts come and go with a method's points.
        self._passing = ~self.cutter.convex | (not keeps_valid)
        unknown = np.full(len(self.cutter.slots), np.nan)
        # For each slot, the range of the masters' solutions that have violated its piece.
        self._missed = unknown, unknown
        self._refinements = 0
        self._prices: dict[int, float] = {}
        self._known: set[tuple[int, float, float]] = set()
        self._witnesses: deque[tuple[Floats, Tangents]] = deque(maxlen=WITNESSES)
        pieces, problem = formulation.pieces, formulation.problem
        self._output = np.array([piece.output for piece in pieces], np.intp)
        self._side = np.array([piece.side for piece in pieces])
        ranged = np.isfinite(problem.row_lower) & np.isfinite(problem.row_upper)
        self._ranged = np.append(False, ranged)[self._output.clip(0)]

    @property
    def convex(self) -> bool:
        """Whether every cut is valid."""
        return bool(self.cutter.convex.all())

    def _add(self, tangents: Tangents, wanted: Bools, tag: Tag = Tag.CUT) -> int:
        wanted = wanted & tangents.usable
        if tag is Tag.CUT:
            for k, key in zip(wanted.nonzero()[0], self.cutter.keys(tangents, wanted), strict=True):
                wanted[k] = key not in self._known
                self._known.add(key)
        if wanted.any():
            self.master.add_cuts(self.cutter.rows(tangents, wanted), tag)
        return int(wanted.sum())

    def _add_at(self, point: Floats, wanted: Bools) -> None:
        cutter = self.cutter
        by_chords = np.zeros(len(wanted), bool)
        if (wanted & cutter.stepped).any():
            for shift in -0.5, 0.0:  # at a whole number, the chord on either side
                chords = cutter.chords(np.maximum(point + shift * cutter.whole, cutter.low))
                self._add(chords, wanted)
                by_chords |= chords.usable
        self._add(cutter.tangents(point), wanted & ~by_chords)

    def cut_at(self, x: Floats) -> None:
        """Keep the valid cuts at a point of the problem."""
        point = self.cutter.lifted(x)
        self._witness(point)
        self._add_at(point, self.cutter.convex)

    def lay_ahead(self) -> None:
        """Spread cuts over the range of each convex function of one column."""
        cutter = self.cutter
        wanted = cutter.single & cutter.convex & np.isfinite(cutter.high - cutter.low)[cutter.first]
        if wanted.any():
            count = min(max(FIRST_CUTS // wanted.sum(), 3), FIRST_CUTS_EACH)
            for point in cutter.spread(np.linspace(0.0, 1.0, count), cutter.low, cutter.high):
                self._add_at(point, wanted)

    def refine(self) -> None:
        """Spread more where the masters' solutions have missed their functions."""
        cutter, (low, high) = self.cutter, self._missed
        wanted = cutter.single & cutter.convex & (low < high)[cutter.first]
        count = min(MORE_CUTS // max(wanted.sum(), 1), MORE_CUTS_EACH)
        if wanted.any() and count and self._refinements < MORE_CUTS_TIMES:
            self._refinements += 1
            shares = (np.arange(count) + self._refinements * GOLDEN_SHARE % 1) / count
            margin = (high - low) / 4
            ends = np.maximum(low - margin, cutter.low), np.minimum(high + margin, cutter.high)
            for point in cutter.spread(shares, *ends):
                self._add_at(point, wanted)

    def _violations(self, u: Floats) -> tuple[Tangents, Bools]:
        cutter = self.cutter
        tangents, violation = cutter.separating(u)
        limit = LEAST_GAP + CUT_VIOLATION_SHARE * abs(u[cutter.columns])
        return tangents, cutter.convex & tangents.usable & (violation > limit)

    def violated(self, u: Floats) -> bool:
        return bool(self.cutter.convex.any() and self._violations(u)[1].any())

    def separate(self, u: Floats, tag: Tag = Tag.CUT) -> int:
        """Add the valid cuts that a solution of the master violates. Returns how many."""
        if not self.cutter.convex.any():
            return 0
        tangents, violated = self._violations(u)
        if tag is Tag.CUT:
            point, (low, high) = self.cutter.lifted(u), self._missed
            self._witness(point)
            point = np.where(violated[self.cutter.owner], point, np.nan)
            self._missed = np.fmin(low, point), np.fmax(high, point)
        return self._add(tangents, violated, tag)

    def rounds(self, most: int, cutoff: float = math.inf) -> Answer:
        """Kelley's cutting planes on the LP, until its value rests or passes a cutoff."""
        master, idle = self.master, 0
        answer = master.relax()
        for _ in range(most):
            if not answer.points or answer.value >= cutoff or idle >= IDLE_ROUNDS:
                break
            if master.run.time_left <= 0 or not self.separate(answer.points[0], Tag.ROUND):
                break
            before, answer = answer.value, master.relax()
            idle = idle + 1 if answer.value - before <= IDLE_GAIN * abs(before) else 0
        master.end_rounds(bool(answer.points))
        return answer

    def use(self, candidates: Sequence[Candidate], both_sides: bool = False) -> None:
        """Make the cuts at these points the method's model.

        Of an equality, only the side that its multiplier shows to be pressed is cut (Kocis and
        Grossmann, 1987), unless `both_sides`. At an infeasible point the objective is cut too.
        """
        self.master.drop(Tag.LOCAL)
        self.doubtful = False
        for candidate in candidates:
            self.extend(candidate, both_sides)

    def extend(
        self, candidate: Candidate, both_sides: bool = False, rows_only: bool = False
    ) -> None:
        """Add the cuts at one more point to the method's model."""
        cutter = self.cutter
        wanted = self._passing.copy()
        if not wanted.any():
            return
        multipliers = np.append(-1.0, candidate.multipliers)[self._output.clip(0)]
        wanted &= ~self._ranged | both_sides | (self._side * multipliers <= 0)
        wanted &= (self._output > 0) | (not rows_only)
        point = cutter.lifted(candidate.x)
        self._witness(point)
        self._add(cutter.tangents(point), wanted, Tag.LOCAL)
        self.doubtful |= bool((wanted & ~cutter.convex).any())
        self._price(candidate, multipliers)

    def _price(self, candidate: Candidate, multipliers: Floats) -> None:
        """Set the cost of missing each doubtful cut (Viswanathan and Grossmann, 1990)."""
        pieces, outputs = self.formulation.pieces, self._output.clip(0)
        if not any(piece.slack >= 0 for piece in pieces):
            return
        sizes = abs(self.cutter.values(self.cutter.lifted(candidate.x)))
        sizes = np.where(np.isfinite(sizes), sizes, 0)
        row_size = np.bincount(outputs, sizes, self.formulation.problem.m + 1)[outputs]
        # Even with no multiplier, to miss a row by its whole size costs the whole objective.
        worth = max(abs(candidate.value), 1.0) if math.isfinite(candidate.value) else 1.0
        least = worth / np.maximum(row_size, 1.0) * (self._output > 0)
        costs = PRICE_FACTOR * (abs(multipliers) + least)
        pairs = zip(pieces, costs.clip(max=1e9).tolist(), strict=True)
        self._prices = {piece.slack: cost for piece, cost in pairs if piece.slack >= 0}
        self.master.set_costs(self._prices)

    @contextmanager
    def valid(self) -> Iterator[None]:
        """For a while, let the doubtful cuts be missed at no cost."""
        self.master.set_costs(dict.fromkeys(self._prices, 0.0))
        yield
        self.master.set_costs(self._prices)

    def challenge(self, random: np.random.Generator) -> None:
        """Before an assertion makes a model infeasible, test it all over the box."""
        cutter = self.cutter
        reach = np.maximum(abs(cutter.safe), 1.0)
        low = np.where(cutter.low > -np.inf, cutter.low, cutter.safe - reach)
        high = np.where(cutter.high < np.inf, cutter.high, cutter.safe + reach)
        for _ in range(WITNESSES if cutter.assumed.any() else 0):
            self._compare(random.uniform(low, high))

    def _witness(self, point: Floats) -> None:
        """A tangent that lies above its own function disproves an assertion of convexity."""
        cutter = self.cutter
        if cutter.assumed.any():
            if self._witnesses:  # what lies between two points is in any convex set that holds them
                for share in 0.3, 0.6:
                    self._compare(point + share * (self._witnesses[0][0] - point))
            self._compare(point)

    def _compare(self, point: Floats) -> None:
        cutter = self.cutter
        here = cutter.tangents(point)
        for other, there in self._witnesses:
            for cut, at, values in (here, other, there.values), (there, point, here.values):
                noise = WITNESS_TOLERANCE * (1 + abs(values) + abs(cut.constant))
                above = cutter.assumed & cut.usable & (cutter.heights(cut, at) > values + noise)
                if above.any():
                    raise RestartError(not_convex=np.unique(self._output[above]).tolist())
        self._witnesses.append((point, here))
