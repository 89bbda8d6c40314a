"""The one way to HiGHS: linear and mixed-integer programs, once or as a live model.

What is known of HiGHS, and provided for here:

- It drops a small entry with only a warning, refuses a large one, and takes a bound from 1e20 for
  none. So each row is first multiplied by a power of two that brings it within those limits.
- Its tolerances are absolute, so `kOptimal` holds however far a faint column could still move.
  `LinearProgram.prove` gives a bound that rests on no tolerance, and `mixed.py` makes a MILP fit
  for them.
- A thread's first run fixes that thread's scheduler, and a later run that asks for another number
  of threads is refused. So no scheduler of ours outlives its run.
- Python hears no Ctrl-C during a run. So a run that may be long has a thread of its own.
- An LP's time limit counts all the runs of its model, and a MILP's only the present one.
"""

from __future__ import annotations

import atexit
import math
import threading
from collections.abc import Callable
from enum import Enum
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..errors import OptmodelError
from .arrays import Bools, Floats, Ints, largest, starts_of
from .programs import Duals, Entries, Program, Rows

#: HiGHS keeps only the entries above this, the least value of its `small_matrix_value`.
SMALLEST_ENTRY = 1e-12
#: It refuses an entry of this size.
LARGEST = 1e15
#: It takes a bound or a cost of this size for infinite.
INFINITE = 1e20
#: Its default tolerance on a reduced cost.
DUAL_TOLERANCE = 1e-7
#: Its default tolerance on a whole number, and on a row of a MILP.
WHOLE_TOLERANCE = 1e-6
#: The largest count that it takes, as a limit on nodes or as a seed.
NO_LIMIT = 2**31 - 1
#: An LP with up to this many entries runs in the caller's thread. Starting a thread takes several
#: times as long as solving a small LP again.
SAME_THREAD_ENTRIES = 30_000
#: It stays there for at most this many seconds, during which Ctrl-C is not heard.
SAME_THREAD_SECONDS = 1.0
#: A run is left behind if it goes on for this many seconds after Ctrl-C.
GRACE_SECONDS = 1.0
#: The same, after its time limit.
OVERTIME_SECONDS = 5.0
#: Two solutions of a MILP are one if their values differ by this share.
SAME_SOLUTION_SHARE = 1e-9
#: An LP is sharpened unless its multipliers prove its value to this accuracy, beside it or 1.
PROOF_ACCURACY = 1e-6
#: What the costs are then multiplied by, to bring faint reduced costs above the tolerance.
COST_MAGNIFICATION = 2.0**24
#: `solve_linear` changes the unit of a row or column whose largest entry is further from 1.
UNBALANCED_RATIO = 1e6

# A model of a run's time, fitted on MINLPLib's relaxations to a factor of about 3.
#: The fixed part of an LP.
LP_SECONDS = 1e-4
#: The fixed part of a MILP.
MILP_SECONDS = 2e-2
#: The part for each iteration and each entry, row or column.
ENTRY_SECONDS = 1.2e-8
#: How much more an iteration costs in a MILP.
MILP_FACTOR = 3.0
#: The size that an empty program counts as.
EMPTY_PROGRAM_SIZE = 500
#: The iterations that setting up counts as.
SET_UP_ITERATIONS = 10

_SETTINGS = {
    "output_flag": False,
    "threads": 1,  # the same input then gives the same iterates
    "small_matrix_value": SMALLEST_ENTRY,
    # Our MILPs are many and alike, and most only prove. HiGHS's defaults suit one hard search.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,  # each repeats the presolve and the root, up to half of a master
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 3,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Ending(Enum):
    """How a run ended. `UNBOUNDED` may also be infeasible, and `CUT_OFF` may be too."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    CUT_OFF = "no solution below the cutoff"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit"
    STOPPED = "stopped at another limit"
    FAILED = "failed"

    @property
    def complete(self) -> bool:
        return self in (Ending.OPTIMAL, Ending.INFEASIBLE, Ending.CUT_OFF)


_ENDINGS = {
    "kOptimal": Ending.OPTIMAL,
    "kInfeasible": Ending.INFEASIBLE,
    "kObjectiveBound": Ending.CUT_OFF,
    "kUnbounded": Ending.UNBOUNDED,
    "kUnboundedOrInfeasible": Ending.UNBOUNDED,
    "kTimeLimit": Ending.TIME_LIMIT,
    "kIterationLimit": Ending.STOPPED,
    "kSolutionLimit": Ending.STOPPED,
    "kInterrupt": Ending.STOPPED,
    "kHighsInterrupt": Ending.STOPPED,
}
_NONE = np.zeros(0)


class Vertex(NamedTuple):
    """The end of an LP. If it is optimal, `cost = matrix' y + z`; if not, the arrays are empty."""

    ending: Ending
    value: float = math.nan
    x: Floats = _NONE
    y: Floats = _NONE
    z: Floats = _NONE

    @property
    def optimal(self) -> bool:
        return self.ending is Ending.OPTIMAL


class Proved(NamedTuple):
    """A vertex, and the bound that rests on no tolerance. Infinity says that there is no point.

    Attributes:
        faint_gain: Whether HiGHS at first overlooked a better vertex, by its tolerances.
    """

    vertex: Vertex
    bound: float
    reduced: Floats
    duals: Duals | None
    faint_gain: bool = False


class Limits(NamedTuple):
    """When a MILP may stop, what it need not beat, and the values of some columns to start from."""

    relative_gap: float = 0.0
    absolute_gap: float = 0.0
    cutoff: float = math.inf
    start: tuple[Ints, Floats] | None = None
    nodes: int = NO_LIMIT


class Searched(NamedTuple):
    """The end of a MILP: its improving solutions with their values, best first, and its bound."""

    ending: Ending
    solutions: list[tuple[float, Floats]]
    bound: float
    nodes: int = 0


#: Given an improving solution, its value and its node, the node at which the search is to stop.
Watcher = Callable[[Floats, float, int], float]


class LinearProgram:
    """Minimise `cost @ x + offset`, with x and `matrix @ x` within bounds. It keeps its basis.

    Change it only through its methods. It needs no closing, and serves one thread at a time.

    Attributes:
        relaxed: Whether a row was left out, as no factor brings its entries within the limits.
            Bounds and infeasibility still hold then, but a solution may miss that row.
        work: The seconds that its runs should have taken, from their sizes and iterations. Unlike
            the clock it is the same on every run, so a method may share out its effort by it.
    """

    def __init__(self, seed: int = 0, presolve: bool = True) -> None:
        import highspy  # most solves never need it

        self._library = highspy
        self._highs: Any = highspy.Highs()
        self._options: dict[str, Any] = {}
        self._set(**_SETTINGS, random_seed=seed % NO_LIMIT)
        self.presolve = presolve
        self.offset = self.work = 0.0
        self._clear()

    def _clear(self) -> None:
        self.cost, self.lower, self.upper = np.zeros((3, 0))
        self.row_lower, self.row_upper, self._factor = np.zeros((3, 0))
        self.integer = np.zeros(0, bool)
        self.entries = Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), _NONE)

    @property
    def relaxed(self) -> bool:
        return not self._factor.all()

    @property
    def program(self) -> Program:
        """A copy, as it stands. A row that was left out has no bounds in it."""
        kept = self._factor != 0
        ends = np.where(kept, self.row_lower, -np.inf), np.where(kept, self.row_upper, np.inf)
        columns = self.lower.copy(), self.upper.copy(), self.integer.copy()
        return Program(self.cost.copy(), self.offset, Rows(self.entries, *ends), *columns)

    def _set(self, **options: Any) -> None:
        """An option that an older HiGHS lacks is passed over."""
        for name, value in options.items():
            if self._options.get(name) != value:
                self._options[name] = value
                self._highs.setOptionValue(name, value)

    # Changes.

    def add_columns(
        self, lower: Floats, upper: Floats, cost: Floats | None = None, integer: Bools | None = None
    ) -> Ints:
        """Returns their indices."""
        count = len(lower)
        columns = len(self.lower) + np.arange(count)
        _accepted(self._highs.addVars(count, *_finite(lower, upper)))
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.cost = np.append(self.cost, np.zeros(count))
        self.integer = np.append(self.integer, np.zeros(count, bool))
        if cost is not None:
            self.set_costs(columns, cost)
        if integer is not None:
            self.make_integer(columns[integer])
        return columns

    def make_integer(self, columns: Ints) -> None:
        self.integer[columns], index = True, np.asarray(columns, np.int32)
        if len(index):
            self._highs.changeColsIntegrality(len(index), index, np.ones(len(index), np.uint8))

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> Ints:
        """`matrix` is `Entries`, a SciPy matrix or a dense array. Returns the rows' indices."""
        old, count = len(self.row_lower), len(lower)
        if count:
            entries, factor, ends, packed = _fitted(matrix, lower, upper)
            _accepted(self._highs.addRows(count, *ends, len(entries.rows), *packed))
            self.entries = Entries.joined(self.entries, entries._replace(rows=entries.rows + old))
            self.row_lower = np.append(self.row_lower, lower)
            self.row_upper = np.append(self.row_upper, upper)
            self._factor = np.append(self._factor, factor)
        return old + np.arange(count)

    def load(
        self,
        cost: Floats,
        matrix: Any,
        rows: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
        basis: Any = None,
    ) -> None:
        """Put another LP in the place of this one, perhaps with the `basis` of one like it."""
        self.entries, self._factor, ends, packed = _fitted(matrix, *rows)
        self.cost, self.lower, self.upper = np.array((cost, *bounds), float)
        self.row_lower, self.row_upper = np.array(rows, float)
        self.integer = np.zeros(len(cost), bool)
        _accepted(pass_model(self._highs, _usable(self.cost), _finite(*bounds), ends, packed))
        if basis is not None:
            self.set_basis(basis)

    def load_program(self, program: Program) -> None:
        cost, self.offset, rows, lower, upper, integer = program
        self.load(cost, rows.entries, rows[1:], (lower, upper))
        self.make_integer(integer.nonzero()[0])

    def delete_rows(self, rows: Ints) -> None:
        """The later rows move up."""
        kept = np.ones(len(self.row_lower), bool)
        kept[rows] = False
        if not kept.all():
            self._highs.deleteRows(int((~kept).sum()), (~kept).nonzero()[0].astype(np.int32))
            entries = self.entries.take(kept[self.entries.rows])
            self.entries = entries._replace(rows=(kept.cumsum() - 1)[entries.rows])
            self.row_lower, self.row_upper = self.row_lower[kept], self.row_upper[kept]
            self._factor = self._factor[kept]

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self.cost[columns] = cost
        index = np.asarray(columns, np.int32)
        _accepted(self._highs.changeColsCost(len(index), index, _usable(self.cost[index])))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        index = np.asarray(columns, np.int32)
        ends = _finite(self.lower[index], self.upper[index])
        _accepted(self._highs.changeColsBounds(len(index), index, *ends))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.row_lower[rows], self.row_upper[rows] = lower, upper
        index = np.asarray(rows, np.int32)
        ends = _scaled_ends(self.row_lower[index], self.row_upper[index], self._factor[index])
        if hasattr(self._highs, "changeRowsBounds"):
            _accepted(self._highs.changeRowsBounds(len(index), index, *ends))
        else:  # an older highspy
            for change in zip(index.tolist(), *ends, strict=True):
                _accepted(self._highs.changeRowBounds(*change))

    def basis(self) -> Any:
        """The last basis, for `set_basis`. It is opaque."""
        return self._highs.getBasis(), len(self.row_lower)

    def set_basis(self, basis: Any) -> None:
        """Start the next LP from a basis. Rows that were added since are basic."""
        known, rows = basis
        if known.valid and rows < len(self.row_lower):
            longer = self._library.HighsBasis()
            added = [self._library.HighsBasisStatus.kBasic] * (len(self.row_lower) - rows)
            longer.col_status, longer.row_status = known.col_status, known.row_status + added
            longer.valid, longer.alien = True, False
            known = longer
        if known.valid and rows <= len(self.row_lower):
            self._highs.setBasis(known)

    def forget(self) -> None:
        """Drop the basis, so that the next solution does not depend on the earlier ones."""
        self._highs.clearSolver()

    # Linear programs.

    def solve(self, seconds: float = math.inf, primal: bool = False) -> Vertex:
        """Solve the LP, with the integers relaxed, by the simplex method from the last basis.

        The `primal` method is the quicker one when only the costs have changed.
        """
        deadline = perf_counter() + seconds
        if not len(self.lower):  # HiGHS would call it empty, and look at no row
            feasible = (self.row_lower <= 0).all() and (self.row_upper >= 0).all()
            empty = Vertex(Ending.OPTIMAL, self.offset, y=np.zeros(len(self.row_lower)))
            return empty if feasible else Vertex(Ending.INFEASIBLE)
        self._set(solver="simplex", solve_relaxation=True, objective_bound=math.inf)
        self._set(simplex_strategy=_strategy(primal), presolve=_switch(self.presolve))
        ending = self._run_simplex(deadline)
        if ending is Ending.FAILED:  # most often from a basis that has become nearly singular
            self.forget()
            self._set(simplex_strategy=_strategy(primal=False), presolve=_switch(not self.presolve))
            ending = self._run_simplex(deadline)
        self._count_work(LP_SECONDS, 1.0)
        if ending is not Ending.OPTIMAL:
            return Vertex(ending)
        found = self._highs.getSolution()
        x, y, z = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        return Vertex(ending, self._highs.getObjectiveValue() + self.offset, x, y * self._factor, z)

    def sharpened(self, seconds: float = math.inf) -> Vertex:
        """Solve the LP again, with a tolerance on the reduced costs that is near to rounding."""
        columns, cost, offset = np.arange(len(self.cost)), self.cost.copy(), self.offset
        gain = COST_MAGNIFICATION / 2.0 ** math.ceil(math.log2(max(largest(cost), 1.0)))
        self.set_costs(columns, cost * gain)
        self._set(dual_feasibility_tolerance=DUAL_TOLERANCE / 100)
        try:
            ending, value, x, y, z = self.solve(seconds, primal=True)
        finally:
            self.set_costs(columns, cost)
            self._set(dual_feasibility_tolerance=DUAL_TOLERANCE)
        return Vertex(ending, (value - offset) / gain + offset, x, y / gain, z / gain)

    def prove(self, seconds: float = math.inf, primal: bool = False) -> Proved:
        """Solve the LP, and give only the bound that its multipliers or its ray prove."""
        last_moment = perf_counter() + seconds
        found = self._proved(self.solve(seconds, primal))
        vertex = found.vertex
        if vertex.ending is Ending.INFEASIBLE and found.bound < math.inf:
            self.forget()
            presolve, self.presolve = self.presolve, False
            try:
                return self._proved(self.solve(last_moment - perf_counter()))
            finally:
                self.presolve = presolve
        enough = vertex.value - PROOF_ACCURACY * (1 + abs(vertex.value - self.offset))
        if not vertex.optimal or found.bound >= enough:
            return found
        sharp = self._proved(self.sharpened(last_moment - perf_counter()))
        if sharp.vertex.ending is Ending.UNBOUNDED or sharp.vertex.value < enough:
            return sharp._replace(faint_gain=True)
        return sharp if sharp.vertex.optimal and sharp.bound > found.bound else found

    def _proved(self, vertex: Vertex) -> Proved:
        duals = None
        if vertex.optimal:
            duals = Duals(self.program, vertex.y, vertex.x)
        elif vertex.ending is Ending.INFEASIBLE:
            duals = Duals(self.program, self._ray(), None)
        return Proved(vertex, *(duals.bound() if duals else (-math.inf, _NONE)), duals)

    def _ray(self) -> Floats:
        """After `INFEASIBLE`. HiGHS gives none for a row with no entries."""
        empty = np.bincount(self.entries.rows, minlength=len(self._factor)) == 0
        ray = empty * (self._factor != 0) * (1.0 * (self.row_lower > 0) - (self.row_upper < 0))
        if ray.any() or not len(self.entries.rows) or (self.lower > self.upper).any():
            return ray
        _, found, given = self._highs.getDualRay()
        self._library.Highs.resetGlobalScheduler(True)  # it may have run, to find the ray
        return np.asarray(given) * self._factor if found else ray

    # Mixed-integer programs.

    def search(
        self, limits: Limits, seconds: float = math.inf, watch: Watcher | None = None
    ) -> Searched:
        """Solve the MILP, which has an integer column. `watch` is called in another thread."""
        highs, offset = self._highs, self.offset
        solutions: list[tuple[float, Floats]] = []
        last_node = math.inf

        def improved(event: Any) -> None:
            nonlocal last_node
            out = event.data_out
            value, x = out.objective_function_value, np.array(out.mip_solution)
            solutions.append((value, x))
            last_node = watch(x, value, out.mip_node_count) if watch else math.inf

        highs.changeObjectiveOffset(offset)  # the relative gap is of the whole objective
        self.forget()  # or it would try to complete the last solution
        if limits.start is not None:
            columns, values = limits.start
            highs.setSolution(len(columns), columns.astype(np.int32), values)
        self._set(solver="choose", solve_relaxation=False, presolve=_switch(self.presolve))
        self._set(mip_rel_gap=limits.relative_gap, mip_abs_gap=limits.absolute_gap)
        self._set(objective_bound=limits.cutoff, mip_max_nodes=min(limits.nodes, NO_LIMIT))
        self._set(simplex_strategy=_strategy(primal=False), time_limit=max(float(seconds), 0.0))
        highs.cbMipImprovingSolution.subscribe(improved)
        ending = self._run_apart(
            "cbMipInterrupt", seconds, lambda out: out.mip_node_count >= last_node
        )
        if highs is not self._highs:  # it overran its time, and was left behind
            return Searched(ending, [], -math.inf)
        self._count_work(MILP_SECONDS, MILP_FACTOR)
        info = highs.getInfo()
        if info.primal_solution_status == self._library.kSolutionStatusFeasible:
            best = info.objective_function_value
            worse = best + SAME_SOLUTION_SHARE * abs(best)
            solutions = [pair for pair in solutions if pair[0] > worse]
            solutions.append((best, np.array(highs.getSolution().col_value)))
        bound, nodes = info.mip_dual_bound, info.mip_node_count
        highs.changeObjectiveOffset(0.0)
        if ending in (Ending.INFEASIBLE, Ending.CUT_OFF):
            return Searched(ending, [], limits.cutoff, nodes)
        if ending in (Ending.UNBOUNDED, Ending.FAILED):
            return Searched(ending, [], -math.inf, nodes)
        # It reports solutions that it found before the cutoff pruned all.
        better = [pair for pair in solutions[::-1] if pair[0] < limits.cutoff]
        return Searched(ending, better, min(bound, limits.cutoff), nodes)

    # Runs.

    def _run_simplex(self, deadline: float) -> Ending:
        def allow(seconds: float) -> None:
            self._set(time_limit=self._highs.getRunTime() + max(seconds, 0.0))

        if len(self.entries.rows) <= SAME_THREAD_ENTRIES:
            allow(min(deadline - perf_counter(), SAME_THREAD_SECONDS))
            ending = self._run_here()
            if ending is not Ending.TIME_LIMIT or perf_counter() >= deadline:
                return ending
        allow(deadline - perf_counter())
        return self._run_apart("cbSimplexInterrupt", deadline - perf_counter(), lambda out: False)

    def _count_work(self, fixed: float, factor: float) -> None:
        iterations = max(self._highs.getInfoValue("simplex_iteration_count")[1], 0)
        size = len(self.entries.rows) + len(self.cost) + len(self.row_lower) + EMPTY_PROGRAM_SIZE
        self.work += fixed + factor * size * (iterations + SET_UP_ITERATIONS) * ENTRY_SECONDS

    def _ending(self) -> Ending:
        return _ENDINGS.get(self._highs.getModelStatus().name, Ending.FAILED)

    def _run_here(self) -> Ending:
        highs, library = self._highs, self._library
        shared = False
        try:
            failed = highs.run() == library.HighsStatus.kError
            shared = failed and highs.getModelStatus() == library.HighsModelStatus.kNotset
            if shared:  # the user's own HiGHS has a scheduler here, with more threads
                self._set(threads=0)
                highs.run()
        finally:
            self._set(threads=1)
            if not shared:
                library.Highs.resetGlobalScheduler(True)
        return self._ending()

    def _run_apart(self, poll: str, seconds: float, enough: Callable[[Any], bool]) -> Ending:
        """Run in another thread, until HiGHS ends, or has done `enough`, or Ctrl-C is pressed."""
        highs, cancelled, done = self._highs, threading.Event(), threading.Event()
        errors: list[BaseException] = []
        last_moment = perf_counter() + max(seconds, 0.0) + OVERTIME_SECONDS

        def work() -> None:
            try:
                highs.run()
            except BaseException as error:  # from a callback: the caller raises it
                errors.append(error)
            finally:
                highs.clearCallbacks()
                self._library.Highs.resetGlobalScheduler(True)
                done.set()

        getattr(highs, poll).subscribe(
            lambda event: event.interrupt(cancelled.is_set() or enough(event.data_out))
        )
        thread = threading.Thread(target=work, name="HiGHS", daemon=True)
        try:
            thread.start()
            while not done.wait(0.1):  # Windows cannot interrupt an endless wait
                if perf_counter() > last_moment:
                    cancelled.set()
                    self._leave_behind(thread)
                    return Ending.TIME_LIMIT
        except BaseException:
            cancelled.set()
            if not done.wait(GRACE_SECONDS):  # the LPs within a MILP call nobody back
                self._leave_behind(thread)
            raise
        if errors:
            raise errors[0]
        return self._ending()

    def _leave_behind(self, thread: threading.Thread) -> None:
        """Leave a running HiGHS to its thread, and go on with a copy of the model."""
        if thread.is_alive():  # one that ends while Python shuts down would abort the process
            atexit.register(thread.join, OVERTIME_SECONDS)
        options = self._options
        self._highs, self._options = self._library.Highs(), {}
        self._set(**options)
        self.load_program(self.program)


def pass_model(
    highs: Any,
    cost: Floats,
    bounds: tuple[Floats, Floats],
    rows: tuple[Floats, Floats],
    packed: tuple[Any, ...],
) -> Any:
    """Hand over an LP whose matrix is `packed` as row starts, columns and values."""
    sizes = len(cost), len(rows[0]), len(packed[-1])
    rowwise, minimise, offset = 2, 1, 0.0
    arrays = cost, *bounds, *rows, *packed, np.zeros(len(cost), np.int32)  # no column is integer
    return highs.passModel(*sizes, rowwise, minimise, offset, *arrays)


def _strategy(primal: bool) -> int:
    """HiGHS's code for the primal simplex method, or else the dual."""
    return 4 if primal else 1


def _switch(on: bool) -> str:
    return "choose" if on else "off"


def _accepted(status: Any) -> None:
    if status.name == "kError":
        raise OptmodelError("HiGHS refused a linear program. This is a fault of optmodel's.")


def _usable(cost: Floats) -> Floats:
    if not largest(cost) < INFINITE:
        raise OptmodelError(f"HiGHS takes no cost of {largest(cost):.3g}: change the units.")
    return cost


def _finite(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Bounds that HiGHS takes. It refuses a lower one of +infinity, so that is relaxed."""
    return np.minimum(lower, INFINITE / 2), np.maximum(upper, -INFINITE / 2)


def _scaled_ends(lower: Floats, upper: Floats, factor: Floats) -> tuple[Floats, Floats]:
    if not factor.all():
        lower, upper = np.where(factor == 0, -np.inf, lower), np.where(factor == 0, np.inf, upper)
        factor = np.where(factor == 0, 1.0, factor)
    return _finite(lower * factor, upper * factor)


def _fitted(
    matrix: Any, lower: Floats, upper: Floats
) -> tuple[Entries, Floats, tuple[Floats, Floats], tuple[Any, ...]]:
    """Rows without zeros, their factors, and their bounds and entries as HiGHS gets them."""
    entries = matrix if isinstance(matrix, Entries) else Entries.of(matrix)
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    entries = entries.take(entries.values != 0)
    factor = _row_factors(entries, lower, upper)
    if not factor.all():
        entries = entries.take(factor[entries.rows] != 0)
    starts = starts_of(np.bincount(entries.rows, minlength=len(lower)))[:-1].astype(np.int32)
    packed = starts, entries.columns.astype(np.int32), entries.values * factor[entries.rows]
    return entries, factor, _scaled_ends(lower, upper, factor), packed


def _row_factors(entries: Entries, lower: Floats, upper: Floats) -> Floats:
    """The power of two nearest to 1 that brings each row within the limits, or 0 if none does."""
    sizes, ends = abs(entries.values), abs(np.array((lower, upper)))
    ends[np.isinf(ends)] = 0.0
    fits = sizes.min(initial=1.0) > SMALLEST_ENTRY and sizes.max(initial=1.0) < LARGEST
    if fits and ends.max(initial=0.0) < INFINITE / 2:
        return np.ones(len(lower))
    least, most = np.full(len(lower), np.inf), ends.max(axis=0) * (2 * LARGEST / INFINITE)
    with np.errstate(all="ignore"):
        np.minimum.at(least, entries.rows, sizes)
        np.maximum.at(most, entries.rows, sizes)
        lowest = np.floor(np.log2(SMALLEST_ENTRY / least)) + 1
        highest = np.ceil(np.log2(LARGEST / most)) - 1
        factor = 2.0 ** np.minimum(np.maximum(lowest, 0.0), highest)
    return np.where((lowest <= highest) & np.isfinite(factor), factor, 0.0)


class LinearAnswer(NamedTuple):
    """An optimal vertex and its rows' multipliers; None if there is none, or no time to find it.

    `infeasible` is proved.
    """

    x: Floats | None = None
    y: Floats | None = None
    infeasible: bool = False


def solve_linear(
    cost: Floats,
    matrix: Any,
    rows: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    seconds: float,
) -> LinearAnswer:
    """Minimise `cost @ x` with `matrix @ x` and x within their bounds, once."""
    row, column, values = Entries.of(matrix)
    factor = _balancing(row, values, len(rows[0]))
    unit = _balancing(column, values * factor[row], len(cost))
    entries = Entries(row, column, values * factor[row] * unit[column])
    gain = _balancing(np.zeros(len(cost), np.intp), cost * unit, 1)
    if not np.isfinite(cost).all():
        return LinearAnswer()
    program = LinearProgram()
    rows, bounds = (rows[0] * factor, rows[1] * factor), (bounds[0] / unit, bounds[1] / unit)
    program.load(cost * unit * gain, entries, rows, bounds)
    vertex = program.solve(seconds)
    if not vertex.optimal or program.relaxed:
        infeasible = vertex.ending is Ending.INFEASIBLE
        return LinearAnswer(infeasible=infeasible and program.prove(seconds).bound == math.inf)
    return LinearAnswer(vertex.x * unit, vertex.y * factor / gain)


def _balancing(group: Ints, values: Floats, count: int) -> Floats:
    """For each group whose largest value is far from 1, the power of two that brings it near."""
    size = np.zeros(count)
    np.fmax.at(size, group, abs(values))
    far = (size > 0) & (size < np.inf) & ((size < 1 / UNBALANCED_RATIO) | (size > UNBALANCED_RATIO))
    return np.ldexp(1.0, -np.where(far, np.frexp(size)[1], 0).clip(-1000, 1000))
