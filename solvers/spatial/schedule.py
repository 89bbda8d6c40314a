"""How the effort is shared between the tree, which proves, and the attempts at better points.

Effort is counted in work, a model of the seconds that each step takes. So without a time limit the
same input gives the same steps, however busy the machine is.
"""

from __future__ import annotations

import math

from optmodel import Stop
from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Ints
from optmodel.proof import Ground, Proof
from optmodel.result import Tables, by_name
from optmodel.stopping import Halt

from ..search.driver import MOST_NAMES_SHOWN
from ..search.ending import Reason
from ..search.record import Record
from .attempts import Attempts
from .lifting import Lifted
from .options import SpatialOptions
from .tree import Tree

#: Narrowing the root may take ROOT_WORK, plus ROOT_SHARE of all the work so far.
ROOT_WORK = 0.4
ROOT_SHARE = 0.15
#: The share of the time left for one of the root's LPs. Points may be all that there is time for.
ROOT_TIME_SHARE = 0.4
#: The root is narrowed again once the incumbent has closed this share of the gap.
WORTH_NARROWING = 0.1
#: Each time that the tree's work has doubled, its share of the work is set anew. In each pair, if
#: at most the first number is left of the gap, the tree gets the second.
TREE_SHARES = ((0.6, 0.8), (0.85, 0.5), (math.inf, 0.2))
#: The first such judgement comes after this much work on nodes.
FIRST_JUDGEMENT = 0.2


class Schedule:
    """The search, once there is a first local solve and a tree."""

    def __init__(self, record: Record, lifted: Lifted, attempts: Attempts) -> None:
        self.record, self.attempts = record, attempts
        self.options: SpatialOptions = record.run.options
        self.tree = Tree(lifted, record)
        attempts.plan(self.tree)
        # HiGHS searches integers far faster than this tree, which must first show its worth.
        self._share = TREE_SHARES[0 if record.problem.continuous else -1][1]
        self._root_work = 0.0
        self._judged_at, self._judged_bound = FIRST_JUDGEMENT / 2, -math.inf
        self._narrowed_at = math.inf

    def run(self, most_work: float = math.inf) -> None:
        """Steps 2 to 4 of docs/methods/global.md. The tree's relaxation has had step 1."""
        record, tree, attempts = self.record, self.tree, self.attempts
        try:
            self._narrow()
            self._judged_bound = record.lower
            while not record.closed and self._work + attempts.work < most_work:
                if tree.nodes >= self.options.max_nodes:
                    record.stop(Reason.NODE_LIMIT, record.ledger.facts.remark)
                    raise Halt(Stop.ITERATION_LIMIT)
                searching = attempts.idle < self.options.restarts
                behind = self._work * (1 - self._share) <= attempts.work * self._share
                trees_turn = self._branching and (behind or not searching)
                if trees_turn and self._worth_narrowing:
                    self._narrow()  # 2. Narrow the root again, with a better incumbent.
                elif trees_turn:
                    self._branch()  # 3. Branch.
                elif searching:
                    attempts.next()  # 4. Look for good points.
                    self._record_bound()
                else:
                    break
                record.run.check_limits()
        except (Halt, KeyboardInterrupt):
            self._record_bound()
            raise
        finally:
            record.run.counts["nodes"] += tree.nodes
        self._record_bound()
        record.report(None)

    @property
    def _work(self) -> float:
        return self.tree.work - self.attempts.borrowed

    @property
    def _branching(self) -> bool:
        """Whether the tree has work that could raise the bound."""
        return self.tree.hopeful and not self.record.ledger.contradicted

    def _record_bound(self) -> None:
        record, tree = self.record, self.tree
        record.prove(Proof(Ground.TREE, tree.bound))
        record.columns = {"nodes": tree.nodes, "open": tree.waiting}

    # The root.

    @property
    def _root_allowance(self) -> float:
        return ROOT_WORK + ROOT_SHARE * (self._work + self.attempts.work) - self._root_work

    @property
    def _worth_narrowing(self) -> bool:
        before, now = self._narrowed_at, self.record.upper
        gap = before - self.record.lower
        gained = now < before and (gap == math.inf or before - now > WORTH_NARROWING * gap)
        return gained and self._root_allowance > min(self._root_work, ROOT_WORK) / 2

    def _narrow(self) -> None:
        record, tree, before = self.record, self.tree, self._work
        record.phase, self._narrowed_at = "root", record.upper
        tree.relaxation.time_share = ROOT_TIME_SHARE
        tree.narrow_root(self._root_allowance)
        tree.relaxation.time_share = 1.0
        self._root_work += self._work - before
        self._record_bound()
        self._explain()
        record.report(None, lambda: self._tables(tree.root))
        if not record.closed:
            self.attempts.after_root()
            self._record_bound()

    # Nodes.

    def _branch(self) -> None:
        record, tree = self.record, self.tree
        record.phase, nodes, level = "branch", tree.nodes, record.to_beat
        unbounded = record.lower == -math.inf
        box, fate = tree.step()
        self._record_bound()
        if not tree.hopeful or (unbounded and record.lower > -math.inf):
            self._explain()
        every = self.options.log_every
        due = every == 1 or (tree.nodes > nodes and not tree.nodes % every)
        if due or record.upper < level:
            record.report(None, lambda: self._tables(box), fate=fate)
        if self._work - self._root_work > 2 * self._judged_at:
            self._set_share()

    def _set_share(self) -> None:
        """Set the tree's share by its progress since the last time."""
        record = self.record
        before, now = record.upper - self._judged_bound, record.upper - record.lower
        left = now / before if 0 < now < math.inf else math.inf
        self._share = next(share for most, share in TREE_SHARES if left <= most)
        self._judged_at, self._judged_bound = self._work - self._root_work, record.lower

    # What the user is told.

    def _tables(self, box: Interval) -> Tables:
        names, factors = self.record.problem.variable_names, self.record.units.variables
        ends = {"lower": box.low, "upper": box.high}
        return {key: by_name(names, end[: len(names)] / factors) for key, end in ends.items()}

    def _explain(self) -> None:
        """Say what keeps the gap open, if more time would not close it."""
        record, tree = self.record, self.tree
        unbounded = record.lower == -math.inf
        if unbounded and len(free := tree.unbounded_variables()):
            record.explain(Reason.UNBOUNDED_VARIABLES, self._named(free))
        elif unbounded and len(free := tree.variables_of_unbounded_terms()):
            record.explain(Reason.UNBOUNDED_TERMS, self._named(free))
        else:
            record.explain(None if tree.hopeful else Reason.SMALLEST_BOX)

    def _named(self, variables: Ints) -> str:
        shown = variables[:MOST_NAMES_SHOWN]
        names = ", ".join(repr(self.record.problem.variable_names[j]) for j in shown)
        hidden = len(variables) - len(shown)
        more = f" and {hidden} more" if hidden > 0 else ""
        return f"{names}{more} {'have' if len(variables) > 1 else 'has'}"
