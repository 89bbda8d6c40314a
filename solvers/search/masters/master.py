"""The master problem: one live HiGHS model, solved as an LP or as a MILP."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from time import perf_counter
from typing import NamedTuple

import numpy as np

from optmodel import Run
from optmodel.numerics.arrays import Floats, Ints
from optmodel.numerics.highs import NO_LIMIT, Ending, Entries, Limits, LinearProgram, Vertex

from ..cuts import Batch
from ..linear import ONE, Implication, LinearModel

#: After a flawed solution at node k, a master stops at node `PATIENCE * k + LEAST_PATIENCE`.
PATIENCE, LEAST_PATIENCE = 1.3, 30
#: Branching here, outside HiGHS, costs about as much as this many of its nodes.
NODES_PER_BRANCH = 25
#: How far a solution may miss an implication that no row states.
IMPLICATION_TOLERANCE = 1e-7
#: An LP's value is trusted if its multipliers prove it to this accuracy, absolute and relative.
ACCURACY = 1e-6


class Tag(IntEnum):
    """How long a row stays."""

    KEPT = 0
    CUT = 4
    ROUND = 1  # until the rounds of cuts on an LP end
    LOCAL = 2  # while its point is in the method's model
    REGION = 3  # for one master


class Answer(NamedTuple):
    """The solutions found, best first, with the best one's value and a bound on all.

    A bound of infinity says that there is no solution. Unless it is `complete`, a limit ended it.
    """

    points: list[Floats]
    value: float
    bound: float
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
    """Attributes:
    reserve: The seconds that are kept back from HiGHS, to use what it finds.
    time_share: The share of the time left that one run may take.
    unreliable: Whether an LP has shown a gain that is too faint for HiGHS's tolerances. The
        bounds of its MILPs, which cannot be checked, are then not to be trusted.
    """

    def __init__(self, model: LinearModel, run: Run) -> None:
        self.model, self.run = model, run
        self.program = LinearProgram(run.options.seed)
        self.reserve, self.time_share = 0.0, 1.0
        self.timed_out = self.unreliable = False
        self._rows = 0
        self._branches = 0.0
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
    def _seconds(self) -> float:
        left = self.run.time_left
        return self.time_share * max(left - self.reserve, left / 2, 0.0)

    def relax(self, kind: str = "linear programs") -> Answer:
        """Solve the LP relaxation, from the last basis."""
        self.update()
        began = perf_counter()
        vertex, bound = self._checked(self.program.solve(self._seconds))
        self.run.spent(kind, began, kind)
        self.timed_out |= vertex.ending is Ending.TIME_LIMIT and self.time_share == 1
        if vertex.optimal:
            self._duals = vertex.y
            return Answer([vertex.x], vertex.value, bound)
        if vertex.ending is Ending.INFEASIBLE:
            return Answer([], math.inf, math.inf)
        return Answer([], math.inf, -math.inf, False, vertex.ending is Ending.UNBOUNDED)

    def _checked(self, vertex: Vertex) -> tuple[Vertex, float]:
        """A vertex and a bound. If the multipliers do not prove its value, the LP is sharpened."""
        if not vertex.optimal:
            return vertex, -math.inf
        bound = self.program.proved_bound(vertex)[0]
        enough = vertex.value - ACCURACY * (1 + abs(vertex.value - self.program.offset))
        if bound >= enough:
            return vertex, bound
        sharp = self.program.sharpened(self._seconds)
        if sharp.ending is Ending.TIME_LIMIT:
            return vertex, bound
        if sharp.optimal and sharp.value >= enough:
            return vertex, sharp.value
        self.unreliable = True
        if sharp.optimal:
            return sharp, self.program.proved_bound(sharp)[0]
        return sharp if sharp.ending is Ending.UNBOUNDED else vertex, bound

    def solve(self, effort: Effort) -> Answer:
        """Solve the MILP. It branches here on any implication that its solution breaks."""
        self._branches = effort.nodes / NODES_PER_BRANCH
        return self._branch(effort, self.model.implications)

    def _branch(self, effort: Effort, implications: list[Implication]) -> Answer:
        answer = self._solve(effort)
        broken = (i for i in implications if answer.points and _breaks(answer.points[0], i))
        chosen = next(iter(implications) if answer.unbounded else broken, None)
        if chosen is None:
            return answer
        self._branches -= 1
        if self._branches < 0:
            return answer._replace(complete=False)
        others = [implication for implication in implications if implication is not chosen]
        switch, column, lower, upper = chosen
        with self.bounded(np.array([switch, column]), *np.array([[1.0, lower], [1.0, upper]])):
            on = self._branch(effort, others)
        if on.unbounded:
            return on
        with self.bounded(np.array([switch]), np.zeros(1), np.zeros(1)):
            off = self._branch(effort._replace(cutoff=min(effort.cutoff, on.value)), others)
        if off.unbounded:
            return off
        return min(on, off, key=lambda branch: branch.value)._replace(
            bound=max(min(on.bound, off.bound), answer.bound), complete=on.complete and off.complete
        )

    def _solve(self, effort: Effort) -> Answer:
        self.update()
        if not self.program.integer.any():
            answer = self.relax("masters")
            if answer.points and answer.value >= effort.cutoff:
                answer = answer._replace(points=[], value=math.inf)
            return answer._replace(bound=min(answer.bound, effort.cutoff))

        def last_node(u: Floats, value: float, node: int) -> float:
            with np.errstate(all="ignore"):  # it is HiGHS's thread
                doomed = effort.flawed is not None and effort.flawed(u, value)
            return PATIENCE * node + LEAST_PATIENCE if doomed else math.inf

        began = perf_counter()
        limits = Limits._make(effort[: len(Limits._fields)])
        ending, solutions, bound, nodes = self.program.search(limits, self._seconds, last_node)
        self.run.spent("masters", began, "masters")
        self.timed_out |= ending is Ending.TIME_LIMIT and self.time_share == 1
        return Answer(
            [u for _, u in solutions],
            solutions[0][0] if solutions else math.inf,
            bound,
            ending in (Ending.OPTIMAL, Ending.INFEASIBLE, Ending.CUT_OFF),
            ending is Ending.UNBOUNDED,
            nodes,
        )


def _breaks(u: Floats, implication: Implication) -> bool:
    switch, column, lower, upper = implication
    outside = max(lower - u[column], u[column] - upper)
    return bool(u[switch] > 0.5 and outside > IMPLICATION_TOLERANCE)
