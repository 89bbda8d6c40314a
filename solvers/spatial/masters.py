"""The relaxation as a MILP, which HiGHS searches: for a bound, and for points near a good one."""

from __future__ import annotations

import math

import numpy as np

from optmodel.algebra.ranges import ANY, Interval
from optmodel.numerics.arrays import Floats, Ints
from optmodel.numerics.highs import Ending, Limits
from optmodel.numerics.programs import Rows
from optmodel.proof import Ground, Proof

from ..search.heuristics import Heuristics
from .piecewise import Partition
from .relaxation import Solution
from .tree import ROOT_PASSES, Tree

#: The nodes of the first master, and of any in a neighbourhood.
MILP_NODES = 200
#: After a master that runs out of them, the next gets this many times more.
NODE_GROWTH = 4
#: A master may leave this share of the gap that is still open.
OPEN_GAP_SHARE = 0.1
#: One in a neighbourhood may leave this relative gap, the default.
NEAR_GAP = 1e-4
#: The share of the time left that a master may take.
MILP_TIME_SHARE = 0.4
#: The same, for one that only suggests points.
SUGGESTING_TIME_SHARE = 0.15
#: The most solutions of one master that are followed by a local solve.
MOST_POLISHED_SOLUTIONS = 3
#: The most ranges that are cut after one master. Each cut adds a binary.
MOST_REFINED_RANGES = 8
#: The shares of their ranges that the operands keep in a neighbourhood, in turn.
NEAR_WIDTHS = (0.0, 0.1, 0.0, 0.3)


class Masters:
    """Two kinds of attempt: a MILP on the whole relaxation, and one near a good point."""

    def __init__(self, tree: Tree, heuristics: Heuristics) -> None:
        self.tree, self.heuristics, self.record = tree, heuristics, tree.record
        self.partition = Partition(tree.terms)
        self._nodes, self._turn = MILP_NODES, 0
        self._cuts = Rows.none()
        self._followed: set[bytes] = set()
        self._latest: Floats | None = None
        #: The share of the integers that a neighbourhood sets free.
        self._freed = 0.5

    def whole(self) -> None:
        """Search the whole relaxation, and cut its ranges where the solution misses the terms."""
        tree, record, relaxation = self.tree, self.record, self.tree.relaxation
        relaxation.load(tree.root, Rows.stacked(tree.root_cuts, self._cuts))
        gap = max(OPEN_GAP_SHARE * (record.upper - record.lower), record.tolerance / 20)
        limits = Limits(0.0, gap, tree.cutoff_in_use(), None, self._nodes)
        if not math.isfinite(gap):
            limits = limits._replace(relative_gap=OPEN_GAP_SHARE / 10, absolute_gap=0.0)
        found = relaxation.search(limits, MILP_TIME_SHARE, self.partition.model(tree.root))
        record.prove(Proof(Ground.MASTER, min(found.bound, limits.cutoff), found.evidence))
        self._nodes *= NODE_GROWTH if found.ending is Ending.STOPPED else 1
        points = [u for _, u in found.solutions]
        if points:
            self._refine(points[0])
        self._follow(points)

    def _refine(self, u: Floats) -> None:
        tree, relaxation = self.tree, self.tree.relaxation
        relaxation.load(tree.root, self._cuts)
        relaxation.separate(u)
        self._cuts = relaxation.cuts
        # The multipliers of the LP with these integers say which misses matter.
        integer, whole = tree.terms.integer, np.rint(u)
        box = Interval(whole, whole).where(integer, tree.root)
        relaxation.load(tree.root, Rows.stacked(tree.root_cuts, self._cuts))
        relaxation.program.set_bounds(integer.nonzero()[0], whole[integer], whole[integer])
        priced = relaxation.solve()
        prices = np.zeros(len(u)) if priced.u is None else priced.prices
        shares = tree.brancher.shares(box, Solution(0.0, u, prices=prices))
        for j in np.argsort(-shares, kind="stable")[:MOST_REFINED_RANGES].tolist():
            if shares[j] > OPEN_GAP_SHARE / 10 * shares.max():
                self.partition.refine(tree.root, j, float(u[j]))

    def _follow(self, points: list[Floats]) -> None:
        record, n = self.record, self.tree.terms.n
        self._latest = points[0] if points else self._latest
        for k, u in enumerate(points[:MOST_POLISHED_SOLUTIONS]):
            key = np.rint(u[self.tree.terms.integer]).tobytes()
            if (not k or key not in self._followed) and not (record.closed or record.timed_out):
                self._followed.add(key)
                record.offer_point(u[:n])
                self.heuristics.descend(u[:n])

    def near(self) -> None:
        """Narrow one operand of each term about a good point, and fix some integers there.

        With no width left the MILP is exact (Berthold and Gleixner, 2014).
        """
        tree, record = self.tree, self.record
        terms, root = tree.terms, tree.root
        centre = terms.lifted(record.best.candidate.x) if record.best else self._latest
        if centre is None:
            self.heuristics.spread()
            return
        width = NEAR_WIDTHS[self._turn % len(NEAR_WIDTHS)]
        self._turn += 1
        covered = np.zeros(terms.width, bool)
        covered[self._cover()] = True
        reach = width * np.minimum(root.high - root.low, 2 * np.maximum(abs(centre), 1.0))
        reach = np.where(covered, reach, np.inf)
        if record.best:
            held = ~self.heuristics.random_subset(terms.n, self._freed) & terms.integer[: terms.n]
            reach[: terms.n][held] = 0.0
        wide = terms.box
        centre = centre.clip(*wide)
        box = Interval(np.fmax(wide.low, centre - reach), np.fmin(wide.high, centre + reach))
        narrowed = tree.propagator.tightened(box, tree.cutoff, ROOT_PASSES)
        complete, points = True, []
        if narrowed is not None:
            tree.relaxation.load(narrowed, Rows.none())
            found = tree.relaxation.search(
                Limits(NEAR_GAP, 0.0, tree.cutoff, None, MILP_NODES), SUGGESTING_TIME_SHARE
            )
            complete = found.ending not in (Ending.STOPPED, Ending.TIME_LIMIT)
            points = [u for _, u in found.solutions]
        # A neighbourhood that was searched to its end grows, and any other shrinks.
        self._freed = min(self._freed * (1.3 if complete else 0.6), 1.0)
        self._follow(points)

    def _cover(self) -> Ints:
        """Columns at random, such that each term that is not exact at whole values reads one."""
        terms, random = self.tree.terms, self.heuristics.random
        _, a, b = terms.definitions
        binary = terms.integer & (terms.box.high - terms.box.low <= 1)
        a, b = (side[~(binary[a] | binary[b])] for side in (a, b))
        degree = np.bincount(np.concatenate((a, b)), minlength=terms.width)
        chosen = np.zeros(terms.width, bool)
        # Either the columns that many products share, or those that few do.
        rank = random.choice([-1.0, 1.0]) * degree + random.random(terms.width)
        chosen[np.where(rank[a] > rank[b], a, b)] = True
        for group in terms.curves:
            bend = group.curvature(Interval(*(end[group.operands] for end in terms.box)))
            chosen[group.operands[(terms.pressure[group.columns] | bend) == ANY]] = True
        return chosen.nonzero()[0]
