"""The master problem: one live HiGHS model, solved as an LP or as a MILP."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from time import perf_counter
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import Floats, Ints
from optmodel.numerics.highs import NO_LIMIT, Ending, Limits, LinearProgram
from optmodel.numerics.linear_model import ONE, LinearModel
from optmodel.numerics.mixed import MixedSolver
from optmodel.numerics.programs import Duals, Entries, Program

from ..cuts import Batch
from ..ending import Reason
from ..record import Record

#: The share of the allowed gap that a master may leave.
MASTER_GAP_SHARE = 0.5
#: The relative gap that a master may leave if it only suggests points.
SUGGESTING_GAP = 1e-3
#: After a flawed solution at node k, a master stops at node FLAWED_NODE_RATIO k + FLAWED_NODES.
FLAWED_NODE_RATIO = 1.3
FLAWED_NODES = 30
#: The seconds that a master leaves for the subproblem of its solution, beside twice the longest.
LEAST_RESERVED_SECONDS = 0.02
#: The most that it leaves.
MOST_RESERVED_SECONDS = 5.0


class Tag(IntEnum):
    """How long a row stays."""

    KEPT = 0
    CUT = 1
    ROUND = 2  # until the rounds of cuts on an LP end
    LOCAL = 3  # while its point is in the method's model
    REGION = 4  # for one master


class Answer(NamedTuple):
    """The solutions found, best first, with the best one's value and a bound on all.

    A bound of infinity says that there is no solution. Unless it is `complete`, a limit ended it.
    """

    points: list[Floats]
    value: float
    bound: float
    evidence: Duals | Program | None = None
    complete: bool = True
    unbounded: bool = False
    nodes: int = 0


class Effort(NamedTuple):
    """When a MILP may stop, what it need not beat, and where it may start.

    A solution and its value may be `flawed`: cut off by a tangent, so that another master must
    follow. The search then goes on only while it finds better ones.
    """

    relative_gap: float
    absolute_gap: float
    cutoff: float = math.inf
    start: tuple[Ints, Floats] | None = None
    nodes: int = NO_LIMIT
    flawed: Callable[[Floats, float], bool] | None = None


class Master:
    """Keeps HiGHS in step with a linear model, and remembers how long each row is to stay.

    Attributes:
        time_share: The share of the time left that one run may take.
        faint_gain: Whether an LP has shown a gain that is too faint for HiGHS's tolerances. The
            bounds of its MILPs, which cannot be checked, are then not to be trusted.
        branched: Whether a big M has had to be branched on outside HiGHS, which is slow.
    """

    def __init__(self, model: LinearModel, record: Record) -> None:
        self.model, self.record, self.run = model, record, record.run
        self.program = LinearProgram(self.run.options.seed)
        self._mixed = MixedSolver(self.run.options.seed)
        self.time_share = 1.0
        self.faint_gain = self.branched = False
        self._rows = 0
        self._tags = np.zeros(0, int)
        self._duals = np.zeros(0)
        self.update()
        self.set_costs({j: cost for j, cost in model.cost.items() if j != ONE})
        self.program.offset = model.cost.get(ONE, 0.0)

    def set_costs(self, costs: dict[int, float]) -> None:
        if costs:
            self.update()
            self.program.set_costs(np.array([*costs]), np.array([*costs.values()]))

    def update(self, tag: Tag = Tag.KEPT) -> None:
        """Pass on what the model has gained."""
        model, old = self.model, len(self.program.lower)
        if len(model.lower) > old:
            lower, upper = np.array(model.lower[old:]), np.array(model.upper[old:])
            self.program.add_columns(lower, upper, integer=np.array(model.integer[old:]))
        if len(model.rows) > self._rows:
            self._add(tag, *model.packed(self._rows))
            self._rows = len(model.rows)

    def _add(self, tag: Tag, entries: Entries, lower: Floats, upper: Floats) -> None:
        self.program.add_rows(entries, lower, upper)
        self._tags = np.concatenate((self._tags, np.full(len(lower), tag)))

    def add_cuts(self, batch: Batch, tag: Tag) -> None:
        self._add(tag, Entries.of(batch.matrix), np.full(len(batch.upper), -np.inf), batch.upper)

    @property
    def rows(self) -> int:
        return len(self._tags)

    @property
    def cuts(self) -> int:
        return int(np.isin(self._tags, (Tag.CUT, Tag.LOCAL)).sum())

    def drop(self, tag: Tag) -> None:
        self.program.delete_rows((self._tags == tag).nonzero()[0])
        self._tags = self._tags[self._tags != tag]

    def end_rounds(self, solved: bool) -> None:
        """Keep the cuts of the rounds: if the last LP was `solved`, only those that hold it up."""
        needed = self._tags == Tag.ROUND
        if solved and needed.any():
            needed &= self._duals != 0
        self._tags[needed] = Tag.CUT
        self.drop(Tag.ROUND)

    @contextmanager
    def bounded(self, columns: Ints, lower: Floats, upper: Floats) -> Iterator[None]:
        """Narrow some columns' bounds for a while."""
        self.update()
        program = self.program
        old = program.lower[columns], program.upper[columns]
        program.set_bounds(columns, np.maximum(old[0], lower), np.minimum(old[1], upper))
        try:
            yield
        finally:
            program.set_bounds(columns, *old)

    @property
    def work(self) -> float:
        return self.program.work + self._mixed.work

    @property
    def _seconds(self) -> float:
        left = self.run.time_left
        reserve = min(
            2 * self.record.subproblems.seconds + LEAST_RESERVED_SECONDS, MOST_RESERVED_SECONDS
        )
        return self.time_share * max(left - reserve, left / 2, 0.0)

    def _ended(self, ending: Ending, kind: str, began: float) -> None:
        self.run.spent(kind, began, kind)
        if ending is Ending.TIME_LIMIT and self.time_share == 1:
            self.record.stop(Reason.TIME_LIMIT)

    def relax(self) -> Answer:
        """Solve the LP relaxation, from the last basis."""
        self.update()
        began = perf_counter()
        vertex, bound, _, duals, faint_gain = self.program.prove(self._seconds)
        self._ended(vertex.ending, "linear programs", began)
        self.faint_gain |= faint_gain
        if vertex.optimal:
            self._duals = vertex.y
            return Answer([vertex.x], vertex.value, bound, duals)
        unbounded = vertex.ending is Ending.UNBOUNDED
        return Answer([], math.inf, bound, duals, bound == math.inf, unbounded)

    def solve(self, effort: Effort) -> Answer:
        """Solve the MILP."""
        self.update()

        def last_node(u: Floats, value: float, node: int) -> float:
            with np.errstate(all="ignore"):  # it is HiGHS's thread
                doomed = effort.flawed is not None and effort.flawed(u, value)
            return FLAWED_NODE_RATIO * node + FLAWED_NODES if doomed else math.inf

        began, limits = perf_counter(), Limits._make(effort[: len(Limits._fields)])
        ending, solutions, bound, nodes, evidence, branched = self._mixed.search(
            self.program.program, limits, self._seconds, last_node, self.model.implications
        )
        self._ended(ending, "masters", began)
        self.branched |= branched
        points, value = [u for _, u in solutions], solutions[0][0] if solutions else math.inf
        unbounded = ending is Ending.UNBOUNDED
        return Answer(points, value, bound, evidence, ending.complete, unbounded, nodes)
