"""Branch and reduce (Ryoo and Sahinidis, 1996): the open boxes, and the work on each."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats, Ints
from optmodel.numerics.programs import Rows

from ..search.incumbent import Visit
from ..search.record import Record
from ..search.subproblem import BRIEF
from .branching import LEAST_SPLIT_GAIN, Brancher, Split
from .lifting import Lifted
from .propagation import Propagator
from .relaxation import Relaxation, Solution

#: A box is dropped once it cannot beat the incumbent by this share of the allowed gap.
PRUNING_GAP_SHARE = 0.9
#: The rounds of propagation at the root, whose ranges every node inherits.
ROOT_PASSES = 30
#: Those at other nodes.
NODE_PASSES = 4
#: The rounds of cuts at the root.
ROOT_ROUNDS = 40
#: Those at other nodes.
NODE_ROUNDS = 4
#: The root's rounds go on while each closes this share of its gap.
ROOT_GAIN = 0.003
#: The same at other nodes, where a split is the other choice.
NODE_GAIN = 0.1
#: The root is narrowed by LPs again while that shrinks its ranges by this share.
SHRINKING_SHARE = 0.03
#: The most times that it is.
ROOT_NARROWINGS = 12
#: A column's splits are tried out until each side has been seen this often (Achterberg, 2005).
RELIABLE_TRIALS = 2
#: The most splits that are tried out at a node.
TRIED_SPLITS = 4
#: A node is given up after this many splits in a row that no miss calls for, and that gain nothing.
MOST_BLIND_SPLITS = 20
#: Where a model has jumps, points this far to either side of an LP's are tried too.
JUMP_OFFSET = 1e-8
#: With this many bytes in open nodes the search goes depth first, which needs few more.
MOST_OPEN_BYTES = 200e6
#: The fixed part of a node's own seconds, beside its LPs, in the model of work.
NODE_SECONDS = 2e-3
#: The part for each entry.
NODE_ENTRY_SECONDS = 5e-7
#: The columns of a node whose ranges are narrowed by LPs.
NARROWED_COLUMNS = 5
#: That goes on while it closes this share of what a split closes.
NARROWING_WORTH = 0.7
#: Even if it does not, it is tried at every so many nodes, to keep that measure up to date.
PROBING_INTERVAL = 16
#: The weight of the latest node in the running means of those shares.
MEAN_WEIGHT = 0.1


@dataclass(order=True)
class Node:
    """A box, as its parent left it. Of nodes with equal bounds the latest comes first.

    Attributes:
        origin: The split and the side that made it, and its parent's own bound.
        blind: How many splits in a row led to it that no miss called for, and that gained nothing.
    """

    bound: float
    rank: int
    box: Interval = field(compare=False)
    cuts: Rows = field(compare=False)
    basis: Any = field(compare=False, default=None)
    origin: tuple[Split, int, float] | None = field(compare=False, default=None)
    blind: int = field(compare=False, default=0)

    @property
    def bytes(self) -> int:
        """Roughly, with its half of what it shares with its sibling."""
        return 1000 + 20 * len(self.box.low) + 12 * len(self.cuts.entries.rows)


@dataclass
class Gains:
    """A running mean of the share of a node's gap that some step closes."""

    share: float

    def add(self, gain: float, gap: float) -> None:
        if math.isfinite(gain + gap) and gap > 0:
            self.share += MEAN_WEIGHT * (min(max(gain / gap, 0.0), 1.0) - self.share)


class Tree:
    """The open nodes: a heap by their bounds, and a stack for when memory is short.

    Attributes:
        root: Bounds on every column at any point that beats the incumbent.
        latest: The problem's variables at the last LP's solution, and the box of that node.
    """

    def __init__(self, lifted: Lifted, record: Record) -> None:
        self.record = record
        self.relaxation = Relaxation(lifted, record.run)
        self.terms = terms = self.relaxation.terms
        self.propagator, self.brancher = Propagator(terms), Brancher(terms)
        self.root = terms.box
        self.nodes = 0
        self._stuck = math.inf  # the least bound of a node that cannot be split
        self.latest: tuple[Floats, Interval] | None = None
        self._ranks = count(0, -1)
        self._open = [Node(-math.inf, 0, terms.box, Rows.none())]
        self._stack: list[Node] = []
        self.root_cuts, self._root_bound = Rows.none(), -math.inf
        self._least_dropped = math.inf
        self._evaluations, self._fate = 0, ""
        self._by_splits, self._by_narrowing = Gains(0.2), Gains(0.3)

    # Bounds.

    @property
    def cutoff(self) -> float:
        return self.record.upper - PRUNING_GAP_SHARE * self.record.tolerance

    @property
    def waiting(self) -> int:
        return len(self._open) + len(self._stack)

    @property
    def _least_open(self) -> float:
        return min((node.bound for node in (*self._open[:1], *self._stack)), default=math.inf)

    @property
    def bound(self) -> float:
        least = min(self._least_open, self._stuck)
        return min(max(least, self._root_bound), self._least_dropped, self.cutoff)

    @property
    def hopeful(self) -> bool:
        """Whether some node is left whose split could raise the bound."""
        return self._least_open < self._stuck - LEAST_SPLIT_GAIN * self.record.tolerance

    @property
    def work(self) -> float:
        each = NODE_SECONDS + NODE_ENTRY_SECONDS * len(self.relaxation.program.entries.rows)
        return self.relaxation.work + self._evaluations * each

    def cutoff_in_use(self) -> float:
        """The cutoff for a step that drops points. The tree's bound never passes it afterwards."""
        self._least_dropped = min(self._least_dropped, self.cutoff)
        return self._least_dropped

    def _gap(self, bound: float) -> float:
        """What a bound has to gain or, with no incumbent, what would be a large gain."""
        return self.cutoff - bound if self.record.best else max(abs(bound), 1.0)

    def _least_cost(self, box: Interval) -> float:
        cost = self.terms.cost
        used = cost != 0
        return float(cost[used] @ np.where(cost > 0, *box)[used]) + self.terms.offset

    # One box.

    def _relaxed(self, box: Interval, cuts: Rows, basis: Any, passes: int) -> Solution:
        """Propagate and solve. The relaxation then holds the narrowed box."""
        self._evaluations += 1
        narrowed = self.propagator.tightened(box, self.cutoff_in_use(), passes)
        if narrowed is None:
            return Solution(math.inf)
        self.relaxation.load(narrowed, cuts, basis)
        return self.relaxation.solve()

    def _cut(
        self, solution: Solution, rounds: int, gain: float, last_work: float = math.inf
    ) -> Solution:
        """Rounds of cuts, while they pay."""
        relaxation = self.relaxation
        for _ in range(rounds):
            if solution.u is None or solution.bound >= self.cutoff or self.record.timed_out:
                break
            if relaxation.program.work > last_work or not relaxation.separate(solution.u):
                break
            before, solution = solution, relaxation.solve()
            if solution.u is None:
                return Solution(max(solution.bound, before.bound))
            relaxation.drop_idle_cuts(solution)
            solution = solution._replace(binding=np.ones(relaxation.cuts.size, bool))
            gap = self._gap(before.bound)
            if solution.bound - before.bound < gain * gap:
                break
        return solution

    # The root.

    def narrow_root(self, work: float) -> None:
        """Cut, and narrow the ranges by LPs, for about this much work."""
        relaxation, last_work = self.relaxation, self.relaxation.program.work + work
        box, basis = self.root, None
        for _ in range(ROOT_NARROWINGS):
            solution = self._relaxed(box, self.root_cuts, basis, ROOT_PASSES)
            solution = self._cut(solution, ROOT_ROUNDS, ROOT_GAIN, last_work - work / 2)
            self._root_bound = max(self._root_bound, solution.bound)
            if solution.bound >= self.cutoff:
                if basis is None and not self.nodes:
                    self._check_root()
                break
            relaxation.drop_idle_cuts(solution)
            before, self.root, self.root_cuts = self.root, relaxation.box, relaxation.cuts
            self._root_bound = max(self._root_bound, self._least_cost(self.root))
            self._keep_latest(solution)
            columns = self._by_importance(solution)
            idle = basis is not None and _shrinkage(before, self.root, columns) < SHRINKING_SHARE
            basis = relaxation.program.basis()
            if idle or relaxation.program.work > last_work or self.record.timed_out:
                break
            found = relaxation.narrowed_by_programs(
                columns, self.cutoff_in_use(), solution.u, last_work
            )
            if found is None:
                if self._clearly_below_cutoff(solution):  # so it met the rows only by a tolerance
                    self.record.hold_against(math.inf)
                self._root_bound = math.inf
                break
            box = found
        if not self.nodes:
            self.brancher.root = self.root
            self._open = [Node(self._root_bound, 0, self.root, self.root_cuts, basis)]

    def _clearly_below_cutoff(self, solution: Solution) -> bool:
        if solution.u is None or not self.record.best:
            return False
        value = float(self.terms.cost @ solution.u) + self.terms.offset
        return value < self.cutoff - self.record.tolerance

    def _check_root(self) -> None:
        """With no cutoff the root must hold the incumbent, unless that owes all to a tolerance."""
        box = self.propagator.tightened(self.terms.box, math.inf, ROOT_PASSES)
        if box is not None:
            self.relaxation.load(box, Rows.none())
        self.record.hold_against(math.inf if box is None else self.relaxation.solve().bound)

    def _by_importance(self, solution: Solution) -> Ints:
        columns = self.brancher.operands
        box = self.relaxation.box
        columns = columns[self.brancher.splittable(box)[columns]]
        if solution.u is None:
            return columns
        shares = self.brancher.shares(box, solution)[columns]
        return columns[np.argsort(-shares, kind="stable")]

    def _keep_latest(self, solution: Solution) -> None:
        if solution.u is not None:
            n, box = self.terms.n, self.relaxation.box
            self.latest = solution.u[:n], Interval(box.low[:n], box.high[:n])

    # Other nodes.

    def step(self) -> tuple[Interval, str]:
        """Work on the next node, which stays if that is interrupted. Returns its box and fate."""
        node = self._stack[-1] if self._stack else self._open[0]
        self._fate = "worse"
        children = self._children(node) if node.bound < self.cutoff_in_use() else []
        if self._stack:
            self._stack[-1:] = children
        else:
            self._stack = children  # so that they count in the bound at every moment
            heapq.heappop(self._open)
            if self.waiting * node.bytes <= MOST_OPEN_BYTES:
                for child in children:
                    heapq.heappush(self._open, child)
                self._stack = []
        return node.box, "split" if children else self._fate

    def _children(self, node: Node) -> list[Node]:
        """Bound a node, narrow it, and split it. It has no children if it can be dropped."""
        relaxation, root = self.relaxation, self.root
        self.nodes += 1
        # Bound it, and learn from that what its parent's split has gained.
        box = Interval(np.maximum(node.box.low, root.low), np.minimum(node.box.high, root.high))
        solution = self._bounded(box, node.cuts, node.basis)
        if node.origin is not None:
            split, side, level = node.origin
            gain = min(solution.bound, self.cutoff) - level
            self.brancher.record(split, side, gain, self._gap(level))
            self._by_splits.add(gain, self._gap(level))
        # Narrow it by LPs, if that pays.
        if solution.u is not None and solution.bound < self.cutoff and self._narrowing_pays():
            solution = self._narrowed(solution)
        if solution.bound >= self.cutoff:
            self._fate = "worse" if solution.u is not None else "empty"
            return []
        # Rank the splits, narrow it by reduced costs, and take the best split.
        box = relaxation.box
        bound = max(node.bound, solution.bound, self._least_cost(box))
        splits = [] if solution.u is None else self.brancher.ranked(box, solution, TRIED_SPLITS)
        self._keep_latest(solution)
        if solution.u is not None:
            relaxation.drop_idle_cuts(solution)
            box = relaxation.narrowed_by_costs(solution, self.cutoff_in_use())
        parent = Node(bound, 0, box, relaxation.cuts, relaxation.program.basis())
        if not splits:
            return self._without_miss(parent, solution, node)
        split, bounds = self._tried(parent, splits, solution.bound)
        return self._split(parent, split, bounds, solution.bound)

    def _bounded(self, box: Interval, cuts: Rows, basis: Any) -> Solution:
        return self._cut(self._relaxed(box, cuts, basis, NODE_PASSES), NODE_ROUNDS, NODE_GAIN)

    def _narrowing_pays(self) -> bool:
        return (
            self.nodes % PROBING_INTERVAL == 1
            or self._by_narrowing.share > NARROWING_WORTH * self._by_splits.share
        )

    def _narrowed(self, before: Solution) -> Solution:
        """Narrow the ranges of a node's most important columns by LPs, and solve it again."""
        relaxation = self.relaxation
        relaxation.drop_idle_cuts(before)
        basis, columns = relaxation.program.basis(), self._by_importance(before)[:NARROWED_COLUMNS]
        box = relaxation.narrowed_by_programs(columns, self.cutoff_in_use(), before.u, math.inf)
        after = Solution(math.inf) if box is None else self._bounded(box, relaxation.cuts, basis)
        gain = min(after.bound, self.cutoff) - before.bound
        self._by_narrowing.add(gain, self._gap(before.bound))
        return after

    def _without_miss(self, node: Node, solution: Solution, before: Node) -> list[Node]:
        """The LP's point misses no term that can be split. So it may be feasible."""
        box, n = node.box, self.terms.n
        middle = np.nan_to_num((box.low + box.high) / 2, posinf=0.0, neginf=0.0).clip(*box)[:n]
        x = middle if solution.u is None else solution.u[:n]
        self._settle(x, polish=not before.blind)
        for way in (-1, 1) if len(self.terms.opaque) else ():  # it may lie just beyond a jump
            self.record.offer_point(x + way * JUMP_OFFSET * np.maximum(abs(x), 1.0))
        if node.bound >= self.cutoff or (box.low[:n] == box.high[:n]).all():
            return []
        gained = node.bound > before.bound + LEAST_SPLIT_GAIN * self.record.tolerance
        if gained and solution.u is not None:
            node.rank = next(self._ranks)  # its cuts are still gaining
            return [node]
        node.blind = 0 if gained else before.blind + 1
        split = (
            self.brancher.any_split(box, solution.u) if node.blind <= MOST_BLIND_SPLITS else None
        )
        if split is None:
            self._fate, self._stuck = "stuck", min(self._stuck, node.bound)
            return []
        return self._split(node, split, (node.bound, node.bound), math.nan)

    def _settle(self, x: Floats, polish: bool) -> None:
        """Offer x, and solve from it if it is the best so far or, with `polish`, infeasible."""
        record, visit = self.record, self.record.offer_point(x)
        if visit is not None and (
            visit is record.best or (polish and not visit.candidate.feasible)
        ):
            box, mixed = record.choices.bounds(visit.assignment), not record.problem.continuous
            record.offer(Visit(visit.assignment, record.subproblems.solve(box, x, BRIEF, mixed)))

    def _tried(
        self, node: Node, splits: list[Split], level: float
    ) -> tuple[Split, tuple[float, ...]]:
        """The best split, with its children's bounds, by reliability branching."""
        brancher = self.brancher
        best: tuple[float, Split, tuple[float, ...]] = -1.0, splits[0], (node.bound, node.bound)
        if len(splits) == 1 or not math.isfinite(level):
            return best[1:]
        floor = LEAST_SPLIT_GAIN * self._gap(level)
        for split in splits:
            if brancher.trials[:, split.column].min() >= RELIABLE_TRIALS and best[0] < 0:
                break
            children = (split.child(node.box, side) for side in (0, 1))
            bounds = tuple(
                self._relaxed(box, node.cuts, node.basis, NODE_PASSES).bound for box in children
            )
            gains = [min(bound, self.cutoff) - level for bound in bounds]
            for side, gain in enumerate(gains):
                brancher.record(split, side, gain, self._gap(level))
            if max(bounds) >= self.cutoff:
                return split, bounds
            score = max(gains[0], floor) * max(gains[1], floor)
            if score > best[0]:
                best = score, split, bounds
        return best[1:]

    def _split(
        self, node: Node, split: Split, bounds: tuple[float, ...], level: float
    ) -> list[Node]:
        children = []
        for side, bound in enumerate(bounds):
            box, origin = split.child(node.box, side), (split, side, level)
            rank, bound = next(self._ranks), max(bound, node.bound)
            child = replace(node, bound=bound, rank=rank, box=box, origin=origin)
            if child.bound < self.cutoff_in_use():
                children.append(child)
        return children

    # Why there may be no bound.

    def unbounded_variables(self) -> Ints:
        """Those with no finite range that a nonconvex term reads."""
        variables = self.terms.variables_under(self.brancher.operands)
        return variables[np.isinf(self.root.high - self.root.low)[variables]]

    def variables_of_unbounded_terms(self) -> Ints:
        defined = self.terms.defined
        return self.terms.variables_under(
            defined[np.isinf(self.root.high - self.root.low)[defined]]
        )


def _shrinkage(before: Interval, after: Interval, columns: Ints) -> float:
    """The mean share that some ranges have lost. To gain an end counts as all."""
    old, new = (before.high - before.low)[columns], (after.high - after.low)[columns]
    ended = (np.isinf(before) & ~np.isinf(after))[:, columns].any(axis=0)
    lost = np.where(ended, 1.0, np.nan_to_num(1 - new / old))
    return float(lost.mean()) if len(columns) else 0.0
