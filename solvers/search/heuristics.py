"""Good points early: local solves from spread starts, from near the incumbent, and by diving."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from optmodel.algebra.ranges import Interval
from optmodel.algebra.tightening import Tightener
from optmodel.numerics.arrays import Bools, Floats, Ints

from .incumbent import Visit
from .record import Record
from .subproblem import BRIEF, BRIEF_AND_GENTLE, FROM_THE_START, TERM_SECONDS, Candidate, Care
from .tabu import TabuSearch

#: A random value of a variable with no bound lies within these powers of ten of its size.
REACH_DECADES = (0.0, 2.0)
#: A range that is wider than this many sizes is most often only a generous limit.
GENEROUS_RANGE = 1e3
#: A nudge moves each variable by about these powers of ten of its range.
NUDGE_DECADES = (-1.7, -0.4)
#: A shake draws anew between one variable and this share of them.
SHAKEN_SHARE = 0.4
#: A switch gives up after this many draws that the rows forbid, or that lead nowhere new.
SWITCH_DRAWS = 24
#: The relaxations that a dive solves.
DIVE_SOLVES = 5
#: After each it fixes integers in this many groups, with as many rounds of propagation.
DIVE_GROUPS = 6
#: An integer is settled when it is this near to a whole number.
SETTLED_FRACTION = 1e-4
#: The seconds of one tightening, beside `TERM_SECONDS` for each term of the graph.
TIGHTENING_SECONDS = 5e-4


class Heuristics:
    """Each method makes one attempt, and offers the record what it finds.

    Attributes:
        box: Where good points are to be sought, in the masters' units.
    """

    def __init__(self, record: Record) -> None:
        self.record, self.problem, self.box = record, record.problem, record.box
        self.random = np.random.default_rng(record.run.options.seed)
        self.tabu = TabuSearch(record, self.random)
        self._tightenings = 0
        self._unswitched: dict[bytes, list[int]] = {}  # by the assignment that they would change
        self._switched: set[bytes] = set()
        # For each of the two ways of `_local`, the optima that it has reached and its work.
        self._optima, self._spent = np.zeros(2), np.full(2, TIGHTENING_SECONDS)

    @property
    def work(self) -> float:
        terms = len(self.problem.functions.evaluator.graph.terms.form)
        tightening = self._tightenings * (TIGHTENING_SECONDS + TERM_SECONDS * terms)
        return self.record.subproblems.work + self.tabu.work + tightening

    # Starts.

    def _ranges(self) -> Interval:
        """The box, cut to a random multiple of the variables' sizes where it is very wide."""
        record, (low, high) = self.record, self.box
        centre = (record.best.candidate.x if record.best else self.problem.start.x).clip(low, high)
        size = np.maximum(abs(centre), self.problem.sizes.variables)
        reach = size * 10.0 ** self.random.uniform(*REACH_DECADES)
        near = Interval(np.maximum(low, centre - reach), np.minimum(high, centre + reach))
        return near.where(high - low > GENEROUS_RANGE * size, self.box)

    def scattered(self) -> Floats:
        return self.random.uniform(*self._ranges())

    def spread(self) -> None:
        """From a random point."""
        self.dive(self.scattered(), self.problem.bounds)

    def nudge(self) -> None:
        """From the incumbent, with all its continuous values moved a little (Leary, 2000)."""
        if self.record.best is None:
            self.spread()
            return
        (low, high), x = self._ranges(), self.record.best.candidate.x
        size = np.minimum(high - low, np.maximum(np.ptp(x), 1.0)) * ~self.problem.discrete
        moves = 10.0 ** self.random.uniform(*NUDGE_DECADES) * size * self.random.normal(size=len(x))
        self.descend((x + moves).clip(*self.box))

    def shake(self) -> None:
        """From the incumbent, with some of its values drawn anew, and those integers set free."""
        if self.record.best is None:
            self.spread()
            return
        problem, x = self.problem, self.record.best.candidate.x
        count = max(SHAKEN_SHARE * problem.n, 2.0) ** self.random.random()
        drawn = self.random_subset(problem.n, count / problem.n)
        held = problem.discrete & ~drawn & (self.random.random() < 0.5)
        bounds = Interval(x, x).where(held, problem.bounds)
        self.dive(np.where(drawn, self.scattered(), x), bounds)

    def switch(self) -> bool:
        """From the incumbent, with a binary changed and only what else the rows then demand.

        Once each has been changed alone, two are. With no incumbent the least violating point
        serves. Returns whether it found a neighbour that was new.
        """
        record, whole, (low, high) = self.record, self.problem.whole, self.record.box
        base = record.best.candidate if record.best else record.subproblems.least_violating
        x = (self.problem.start.x if base is None else base.x).clip(low, high)
        x = np.where(whole, np.rint(x), x)
        binaries, origin = (whole & (high - low == 1)).nonzero()[0], x[whole].tobytes()
        if origin not in self._unswitched:
            self._unswitched[origin] = self.random.permutation(binaries).tolist()
        waiting = self._unswitched[origin]
        for _ in range(SWITCH_DRAWS if len(binaries) > 1 else 0):
            changed = np.array(
                [waiting.pop()] if waiting else self.random.choice(binaries, 2, False)
            )
            box = self._propagated(record.box, changed, (low + high - x)[changed])
            box = box and self._kept(box, self.random.permutation(whole.nonzero()[0]), x)
            if box is not None and (key := box.low[whole].tobytes()) not in self._switched:
                self._switched.add(key)
                self.descend(x.clip(*box), FROM_THE_START)
                return True
        return False

    def _kept(self, box: Interval, columns: Ints, x: Floats) -> Interval | None:
        """Fix some integers at their values in x. Bisection finds those that must move by 1."""
        columns = columns[(box.low < box.high)[columns]]
        found = self._propagated(box, columns, x[columns]) if len(columns) else box
        if found is not None:
            return found
        if len(columns) == 1:
            other = x[columns] + np.where(x[columns] < box.high[columns], 1.0, -1.0)
            return self._propagated(box, columns, other)
        first, rest = np.array_split(columns, 2)
        found = self._kept(box, first, x)
        return found and self._kept(found, rest, x)

    def search_by_tabu(self) -> None:
        """A tabu search, from the incumbent or the start with some values drawn anew."""
        best, n = self.record.best, self.problem.n
        drawn = self.random_subset(n, self.random.random() ** 2)
        self.tabu.run(
            np.where(drawn, self.scattered(), best.candidate.x if best else self.problem.start.x)
        )

    def random_subset(self, n: int, share: float) -> Bools:
        """A random choice among n: neighbours in the model's order as often as not."""
        order = self.random.permutation(n)
        if self.random.random() < 0.5:
            order = np.roll(np.arange(n), order[0])
        return order < round(share * n)

    # Descents.

    def _local(self, box: Interval, x: Floats, reduce: bool, care: Care | None = None) -> Candidate:
        """In one of two ways, drawn by how many optima each has reached for its work."""
        subproblems = self.record.subproblems
        if care is not None:
            return subproblems.solve(box, x, care, reduce)
        # Each way is credited with one more optimum, at the usual work, so that neither starves.
        rates = (self._optima + 1) / (self._spent + self._spent.mean() / (self._optima.sum() + 1))
        way, before = int(self.random.random() * rates.sum() > rates[0]), subproblems.work
        candidate = subproblems.solve(box, x, (BRIEF, BRIEF_AND_GENTLE)[way], reduce)
        self._optima[way] += candidate.optimal
        self._spent[way] += subproblems.work - before
        return candidate

    def descend(self, x: Floats, care: Care | None = None) -> Candidate | None:
        """A local solve, with the discrete values rounded."""
        record = self.record
        assignment = record.choices.nearest(x)
        if assignment is None:
            return None
        box, mixed = record.choices.bounds(assignment), not self.problem.continuous
        candidate = self._local(box, x, mixed, care)
        record.offer(Visit(assignment, candidate))
        return candidate

    def dive(self, x: Floats, box: Interval) -> None:
        """Solve the continuous relaxation, fix some of its fractional integers, and repeat."""
        for left in range(DIVE_SOLVES, 0, -1):
            open_ = self.problem.whole & (box.low < box.high)
            if not open_.any() or self.record.timed_out:
                break
            relaxed = self._local(box, x, reduce=left < DIVE_SOLVES)
            x = relaxed.x
            hopeless = relaxed.optimal and relaxed.value >= self.record.upper
            if hopeless or (fixed := self._fixed(box, x, open_, 1 / left)) is None:
                return
            box = fixed
        self.descend(x.clip(*box))

    def _fixed(self, box: Interval, x: Floats, open_: Bools, share: float) -> Interval | None:
        """Fix a share of the fractional integers, the largest fractions first, and propagate."""
        fraction = x - np.floor(x + SETTLED_FRACTION)
        columns = (open_ & (fraction > SETTLED_FRACTION)).nonzero()[0]
        if not len(columns):
            whole = np.rint(x)
            return Interval(whole, whole).where(open_, box)
        columns = columns[np.argsort(-fraction[columns], kind="stable")]
        chosen = columns[: int(np.ceil(share * len(columns)))]
        waiting = np.array_split(chosen, min(DIVE_GROUPS, len(chosen)))
        for attempt in range(DIVE_GROUPS**2):
            if not waiting:
                break
            group = waiting.pop(0)
            values = np.ceil(x[group]) if attempt == 0 else np.rint(x[group])
            narrower = self._propagated(box, group, values)
            if narrower is None and len(group) > 1:
                waiting = [*np.array_split(group, 2), *waiting]
                continue
            other = 2 * np.floor(x[group]) + 1 - values  # rounded the other way
            found = narrower or self._propagated(box, group, other)
            if found is None:
                return None
            box = found
        return box

    @cached_property
    def _tightener(self) -> Tightener:
        problem = self.problem
        return Tightener(problem.functions.evaluator.graph, problem.output_bounds, problem.whole)

    def _propagated(self, box: Interval, columns: Ints, values: Floats) -> Interval | None:
        """With these values, and what they imply for the other integers."""
        problem, (low, high) = self.problem, (end.copy() for end in box)
        low[columns] = high[columns] = values.clip(low[columns], high[columns])
        self._tightenings += 1
        found = self._tightener.tightened(Interval(low, high), DIVE_GROUPS)
        return found and found.where(problem.whole, box)
