"""The master problem: one live HiGHS model, solved as an LP or as a MILP."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from enum import IntEnum
from time import perf_counter
from typing import Any, NamedTuple

import highspy
import numpy as np

from optmodel import OptmodelError, Run
from optmodel.numerics.arrays import Floats, Ints

from .cuts import Batch
from .linear import Implication, LinearModel

_STATUS = highspy.HighsModelStatus
_SETTINGS = {
    "output_flag": False,
    "threads": 1,  # the same input then gives the same iterates
    "small_matrix_value": 1e-12,
    # Masters are many and alike, and most only prove. HiGHS's defaults suit one hard search.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 3,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
NO_LIMIT = 2**31 - 1
#: After a flawed solution at node k, a master stops at node `PATIENCE * k + LEAST_PATIENCE`.
PATIENCE, LEAST_PATIENCE = 1.3, 30
#: Branching here, outside HiGHS, costs about as much as this many of its nodes.
NODES_PER_BRANCH = 25
#: How far a solution may miss an implication that no row states.
IMPLICATION_TOLERANCE = 1e-7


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
    """HiGHS runs in a thread of its own, so that Ctrl-C is heard while it works."""

    def __init__(self, model: LinearModel, run: Run) -> None:
        self.model, self.run = model, run
        self.highs: Any = highspy.Highs()
        self._worker = ThreadPoolExecutor(1)
        self._cancelled = False
        self._effort, self._last_node = Effort(0.0, 0.0), math.inf
        self._solutions: list[tuple[float, Floats]] = []
        self._columns = self._rows = 0
        self._branches = 0.0
        self._tags = np.zeros(0, int)
        #: The seconds that are kept back from HiGHS, to use what it finds.
        self.reserve = 0.0
        self.timed_out = False
        self.set(**_SETTINGS, random_seed=run.options.seed % NO_LIMIT)
        self.highs.cbMipInterrupt += self._poll
        self.highs.cbMipImprovingSolution += self._found
        self.update()
        self.set_costs({j: cost for j, cost in model.cost.items() if j >= 0})
        self.highs.changeObjectiveOffset(model.cost.get(-1, 0.0))

    def close(self) -> None:
        self._worker.shutdown()
        self.highs.clearCallbacks()

    def _poll(self, event: Any) -> None:
        event.interrupt(self._cancelled or event.data_out.mip_node_count >= self._last_node)

    def _found(self, event: Any) -> None:
        out, flawed = event.data_out, self._effort.flawed
        value, u = out.objective_function_value, np.array(out.mip_solution)
        self._solutions.append((value, u))
        with np.errstate(all="ignore"):
            doomed = flawed is not None and flawed(u, value)
        self._last_node = PATIENCE * out.mip_node_count + LEAST_PATIENCE if doomed else math.inf

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def set_costs(self, costs: dict[int, float]) -> None:
        if not costs:
            return
        self.update()
        self.highs.changeColsCost(
            len(costs), np.array([*costs], np.int32), np.array([*costs.values()])
        )

    def update(self, tag: Tag = Tag.KEPT) -> None:
        """Pass on what the model has gained."""
        model, highs, old = self.model, self.highs, self._columns
        if len(model.lower) > old:
            highs.addVars(
                len(model.lower) - old, np.array(model.lower[old:]), np.array(model.upper[old:])
            )
            whole = (old + np.flatnonzero(model.integer[old:])).astype(np.int32)
            highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        rows, self._columns, self._rows = (
            model.rows[self._rows :],
            len(model.lower),
            len(model.rows),
        )
        self._add(
            tag,
            np.array([row.lower for row in rows]),
            np.array([row.upper for row in rows]),
            np.cumsum([0, *(len(row.terms) for row in rows)]),
            np.array([j for row in rows for j in row.terms]),
            np.array([weight for row in rows for weight in row.terms.values()]),
        )

    def _add(self, tag: Tag, lower: Floats, upper: Floats, *matrix: np.ndarray) -> None:
        if len(lower):
            starts, columns, entries = matrix
            index = starts[:-1].astype(np.int32), columns.astype(np.int32)
            status = self.highs.addRows(len(lower), lower, upper, len(entries), *index, entries)
            if status == highspy.HighsStatus.kError:
                raise OptmodelError("HiGHS refused a row of the master: check the model's scaling.")
            self._tags = np.concatenate((self._tags, np.full(len(lower), tag)))

    def add_cuts(self, batch: Batch, tag: Tag) -> None:
        matrix, lower = batch.matrix, np.full(len(batch.upper), -np.inf)
        self._add(tag, lower, batch.upper, matrix.indptr, matrix.indices, matrix.data)

    @property
    def rows(self) -> int:
        return len(self._tags)

    @property
    def cuts(self) -> int:
        return int(np.isin(self._tags, (Tag.CUT, Tag.LOCAL)).sum())

    def drop(self, tag: Tag) -> None:
        rows = (self._tags == tag).nonzero()[0].astype(np.int32)
        if len(rows):
            self.highs.deleteRows(len(rows), rows)
            self._tags = self._tags[self._tags != tag]

    def end_rounds(self, solved: bool) -> None:
        """Keep the cuts of the rounds: if the last LP was `solved`, only those that hold it up."""
        needed = self._tags == Tag.ROUND
        if solved and needed.any():
            needed &= np.array(self.highs.getSolution().row_dual) != 0
        self._tags[needed] = Tag.CUT
        self.drop(Tag.ROUND)

    @contextmanager
    def bounded(self, columns: Ints, lower: Floats, upper: Floats) -> Iterator[None]:
        """Narrow some columns' bounds for a while."""
        self.update()
        order = np.argsort(columns)
        index = columns[order].astype(np.int32)
        old = [end[: len(index)] for end in self.highs.getCols(len(index), index)[3:5]]
        new = np.maximum(old[0], lower[order]), np.minimum(old[1], upper[order])
        self.highs.changeColsBounds(len(index), index, *new)
        try:
            yield
        finally:
            self.highs.changeColsBounds(len(index), index, *old)

    def _run(self, kind: str, **options: Any) -> Any:
        self.update()
        began = perf_counter()
        seconds = max(self.run.time_left - self.reserve, self.run.time_left / 2, 0.0)
        if options["solve_relaxation"]:  # an LP's clock does not start anew
            seconds += self.highs.getRunTime()
        self.set(time_limit=seconds, **options)
        running = self._worker.submit(self.highs.run)
        try:
            running.result()
        except KeyboardInterrupt:
            self._cancelled = True
            running.result()
            raise
        self.run.spent(kind, began, kind)
        status = self.highs.getModelStatus()
        self.timed_out |= status == _STATUS.kTimeLimit
        return status

    def _point(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    def relax(self) -> Answer:
        """Solve the LP relaxation, from the last basis."""
        status = self._run("linear programs", solve_relaxation=True, objective_bound=math.inf)
        if status == _STATUS.kOptimal:
            value = self.highs.getObjectiveValue()
            return Answer([self._point()], value, value)
        if status == _STATUS.kInfeasible:
            return Answer([], math.inf, math.inf)
        return Answer([], math.inf, -math.inf, False, _is_unbounded(status))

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
        highs = self.highs
        self.update()
        self._effort, self._last_node, self._solutions = effort, math.inf, []
        highs.clearSolver()  # or it would try to complete the last solution
        if effort.start is not None:
            highs.setSolution(
                len(effort.start[0]), effort.start[0].astype(np.int32), effort.start[1]
            )
        status = self._run(
            "masters",
            solve_relaxation=not any(self.model.integer),
            mip_rel_gap=effort.relative_gap,
            mip_abs_gap=effort.absolute_gap,
            objective_bound=effort.cutoff,
            mip_max_nodes=effort.nodes,
        )
        if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
            return Answer([], math.inf, effort.cutoff)
        if _is_unbounded(status):
            return Answer([], math.inf, -math.inf, False, True)
        info, complete = highs.getInfo(), status == _STATUS.kOptimal
        limited = status in (_STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kInterrupt)
        bound = info.mip_dual_bound if any(self.model.integer) else info.objective_function_value
        bound = min(bound, effort.cutoff) if complete or limited else -math.inf
        if info.primal_solution_status != 2:
            return Answer([], math.inf, bound, complete)
        value = info.objective_function_value
        if value >= effort.cutoff:  # found before the cutoff pruned all
            return Answer([], math.inf, bound, complete)
        earlier = [u for level, u in self._solutions if value + 1e-9 < level < effort.cutoff]
        return Answer(
            [self._point(), *earlier[::-1]], value, bound, complete, nodes=info.mip_node_count
        )


def _is_unbounded(status: Any) -> bool:
    return status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible)


def _breaks(u: Floats, implication: Implication) -> bool:
    switch, column, lower, upper = implication
    outside = max(lower - u[column], u[column] - upper)
    return bool(u[switch] > 0.5 and outside > IMPLICATION_TOLERANCE)
