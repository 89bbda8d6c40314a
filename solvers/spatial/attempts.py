"""The kinds of attempt at a better point, and whose turn it is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from optmodel.algebra.ranges import Interval

from ..search.heuristics import Heuristics
from ..search.masters.approximation import Approximation
from ..search.masters.nonconvex import Explorer
from ..search.masters.outer import relax
from ..search.record import Record
from ..search.subproblem import FROM_THE_START
from .masters import SUGGESTING_TIME_SHARE, Masters
from .tree import Tree

#: The most random starts before the root.
FIRST_STARTS = 4
#: They end once they have had this much work.
FIRST_STARTS_WORK = 0.5
#: A local solve that ends with no more violation than this shows the sizes of the variables.
SIZING_VIOLATION = 1e-3
#: An attempt counts as at least this much work, so that one with nothing to do waits its turn.
LEAST_ATTEMPT_WORK = 0.02


@dataclass
class Kind:
    """Its share of the work is in proportion to its `weight`, and grows with each success."""

    name: str
    attempt: Callable[[], object]
    weight: float = 1.0
    work: float = 0.0
    successes: int = 0

    @property
    def used(self) -> float:
        return self.work / (self.weight * (1 + self.successes))


class Attempts:
    """Shares the work among the kinds of attempt, by their weights and successes.

    Attributes:
        idle: How many attempts in a row have gained nothing.
        borrowed: The work that they have done with the tree's LP.
    """

    def __init__(self, record: Record, search: Approximation | None) -> None:
        self.record, self.search, self.heuristics = record, search, Heuristics(record)
        self.idle, self.borrowed = 0, 0.0
        self._kinds: list[Kind] = []
        self._tree: Tree | None = None
        self._explorer: Explorer | None = None

    @property
    def work(self) -> float:
        masters = self.search.master.work if self.search else 0.0
        return self.heuristics.work + masters + self.borrowed

    def first(self, most: int) -> None:
        """Before there is a tree, whose root an incumbent narrows."""
        record, heuristics, start = self.record, self.heuristics, self.record.problem.start.x
        record.offer_point(start)
        if heuristics.tabu.applies:
            self._make(Kind("tabu", heuristics.search_by_tabu))
        elif search := self.search:
            search.master.time_share = SUGGESTING_TIME_SHARE
            self._explorer = Explorer(search, relax(search), heuristics)
        elif local := heuristics.descend(start, FROM_THE_START):
            if local.excess <= SIZING_VIOLATION:
                record.fit_variables(local)
            record.take_floor(local)
            record.report(None)
            for _ in range(min(FIRST_STARTS, most)):
                if self.work < FIRST_STARTS_WORK and not record.closed:
                    self._make(Kind("spread", heuristics.spread))

    def plan(self, tree: Tree) -> None:
        """The weights are rough: they follow what found the best points on MINLPLib."""
        heuristics, masters = self.heuristics, Masters(tree, self.heuristics)
        self._tree = tree
        local = 1.0 if self.record.problem.continuous else 0.3
        self._kinds = [
            Kind("relaxed", self._from_relaxation, local),
            Kind("spread", heuristics.spread, local),
            Kind("shake", heuristics.shake, local),
            Kind("nudge", heuristics.nudge, local),
        ]
        by_milps = [Kind("master", masters.whole, 4.0), Kind("near", masters.near, 2.0)]
        if heuristics.tabu.applies:
            self._kinds = [Kind("tabu", heuristics.search_by_tabu, 8.0), *by_milps]
        elif self._explorer:
            linearised = Kind("restart", self._explorer.restart), Kind("local", self._explorer.near)
            switch = Kind("switch", heuristics.switch)
            self._kinds = [by_milps[0], switch, *linearised, by_milps[1], *self._kinds]

    def next(self) -> None:
        self._make(min(self._kinds, key=lambda kind: kind.used))

    def after_root(self) -> None:
        """The attempt that gains most from a narrower root."""
        assert self._tree is not None
        n, root = self.record.problem.n, self._tree.root
        self.heuristics.box = Interval(root.low[:n], root.high[:n])
        self._make(self._kinds[0])

    def _make(self, kind: Kind) -> None:
        record, tree, before = self.record, self._tree, self.work
        record.phase, level = kind.name, record.to_beat
        lent = tree.work if tree else 0.0
        kind.attempt()
        self.borrowed += tree.work - lent if tree else 0.0
        kind.work += max(self.work - before, LEAST_ATTEMPT_WORK)
        self.idle += 1
        if record.upper < level:
            kind.successes += 1
            self.idle = 0
            record.report(None)
        record.run.check_limits()

    def _from_relaxation(self) -> None:
        """From the point of the tree's last LP, with its integers in that node's ranges."""
        assert self._tree is not None
        problem, latest = self.record.problem, self._tree.latest
        self._tree.latest = None
        if latest is None:
            self.heuristics.spread()
        else:
            self.heuristics.dive(latest[0], latest[1].where(problem.whole, problem.bounds))
