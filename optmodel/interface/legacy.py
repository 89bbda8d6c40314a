"""A solver as `pyomo.environ.SolverFactory` hands it out.

Pyomo's stock wrapper lets one call's options leak into the next and drops the message, so this
class stands in for it.
"""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, ClassVar

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.contrib.solver.common.config import TextIO_or_Logger
from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..errors import OptionError
from ..plugin import registry
from ..version import VERSION

if TYPE_CHECKING:
    from ..plugin.pipeline import Solved
    from ..translate.answer import Answer

#: Keywords about files and executables. There are none, so they change nothing.
_FILE_KEYWORDS = frozenset(
    """executable keepfiles report_timing select solnfile solver_io suffixes validate
    column_order export_defined_variables export_nonlinear_variables file_determinism
    include_all_variable_bounds io_options linear_presolve output_fixed_variable_bounds row_order
    scale_model show_section_timing skip_trivial_constraints symbolic_solver_labels""".split()
)
_CONDITIONS = {
    "optimal": (TerminationCondition.optimal, SolverStatus.ok),
    "infeasible": (TerminationCondition.infeasible, SolverStatus.warning),
    "unbounded": (TerminationCondition.unbounded, SolverStatus.warning),
    "iteration_limit": (TerminationCondition.maxIterations, SolverStatus.warning),
    "time_limit": (TerminationCondition.maxTimeLimit, SolverStatus.warning),
    "interrupted": (TerminationCondition.userInterrupt, SolverStatus.warning),
    # For a stall. GDPopt and MindtPy raise on `minStepLength`, and understand these.
    "feasible": (TerminationCondition.feasible, SolverStatus.warning),
    "unknown": (TerminationCondition.noSolution, SolverStatus.warning),
}


def _pairs(text: str) -> dict[str, str]:
    words = [word.partition("=") for word in shlex.split(text)]
    for key, equals, _ in words:
        if not equals:
            raise OptionError(f"Expected option=value, not '{key}'.")
    return {key: value for key, _, value in words}


class LegacyInterface:
    """`options` on the object last; those given to `solve` last for that call."""

    method: ClassVar[str]

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        # An error here would reach the user as "solver not available", so `solve` does the checks.
        self.name = keywords.pop("name", self.method)
        self.options = Bunch()
        self.options.update(dict(options or {}))
        self._keywords = keywords

    def __enter__(self) -> LegacyInterface:
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        if capability in ("integer", "sos1", "sos2"):
            return self.method == registry.AUTOMATIC or registry.load(self.method).discrete
        return capability in ("linear", "quadratic_objective", "quadratic_constraint")

    def default_variable_value(self) -> None:
        return None

    def executable(self) -> None:
        return None

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        return None

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(_pairs(options) if isinstance(options, str) else dict(options))

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        """Solve a model. Takes `options`, `tee`, `logfile`, `timelimit`, `load_solutions`, and
        any option as a keyword."""
        given = {k: v for k, v in (self._keywords | keywords).items() if k not in _FILE_KEYWORDS}
        streams, logfile = (
            TextIO_or_Logger(given.pop("tee", False) or False),
            given.pop("logfile", None),
        )
        load = given.pop("load_solutions", True)
        per_call = _pairs(given.pop("options_string", ""))
        for name in "options", "solver_options":
            per_call |= dict(given.pop(name, None) or {})
        for keyword, name in ("timelimit", "max_wall_time"), ("warmstart", "warm_start"):
            if given.get(keyword) is not None:
                given[name] = given[keyword]
            given.pop(keyword, None)
        with ExitStack() as files:
            if logfile is not None:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
            solved, answer = self._solve(model, [dict(self.options), per_call | given], streams)
        StaleFlagManager.mark_all_as_stale()
        results = _results(solved.solver if self.name == registry.AUTOMATIC else self.name, solved)
        if answer.point is not None and solved.result.status != "unbounded":
            if load:
                answer.load_values()
                answer.load_suffixes()
                _record(model, solved, answer)
            else:
                _attach(results, solved, answer)
        return results

    def _solve(
        self, model: Any, layers: list[dict[str, Any]], streams: list[Any]
    ) -> tuple[Solved, Answer]:
        from .session import solve_model

        return solve_model(self.method, model, layers, streams)


def _results(name: str, solved: Solved) -> SolverResults:
    result, problem = solved.result, solved.problem
    undecided = result.status in ("feasible", "unknown")
    results = SolverResults()
    solver, sizes = results.solver, results.problem
    solver.name, solver.message = name, result.message
    solver.termination_message = result.message
    key = result.stop if undecided and result.stop.limited else result.status
    solver.termination_condition, solver.status = _CONDITIONS[key.value]
    solver.time = solver.wallclock_time = result.seconds["total"]
    sizes.number_of_variables, sizes.number_of_constraints = problem.n, problem.m
    sizes.number_of_objectives = int(problem.objective_name is not None)
    sizes.sense = minimize if problem.sense > 0 else maximize
    attained, proved = ("upper_bound", "lower_bound")[:: int(problem.sense)]
    if result.objective is not None and result.status in ("optimal", "feasible"):
        setattr(sizes, attained, result.objective)
    if result.bound is not None:
        setattr(sizes, proved, result.bound)
    # A plain attribute: as an entry of the container it would be written into result files.
    vars(results)["details"] = result
    results._smap_id = None
    return results


def _record(model: Any, solved: Solved, answer: Answer) -> None:
    """Note a loaded solution for `model.solutions.store_to`, which takes values from the model."""
    if isinstance(getattr(model, "solutions", None), ModelSolutions):
        solution = ModelSolution()
        solution.status = getattr(SolutionStatus, solved.result.status.value)
        duals = answer.suffixes().get("dual", ())
        solution._entry["constraint"] = {id(row): (row, {"Dual": dual}) for row, dual in duals}
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.solutions.append(solution)


def _attach(results: SolverResults, solved: Solved, answer: Answer) -> None:
    """Put the point where `model.solutions.load_from` looks for it."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = getattr(SolutionStatus, solved.result.status.value)
    entries: dict[int, dict[str, float]] = {}

    def enter(table: Any, symbol: str, component: Any, entry: dict[str, float]) -> None:
        symbols.addSymbol(component, symbol)
        table[symbol] = entries[id(component)] = entry

    variables, constraints = solution.variable, solution.constraint
    for j, (variable, value) in enumerate(answer.values()):
        enter(variables, f"v{j}", variable, {"Value": value})
    if solved.result.objective is not None:
        enter(solution.objective, "o0", answer.objective, {"Value": solved.result.objective})
    for name, pairs in answer.suffixes().items():
        for k, (component, value) in enumerate(pairs):
            if name == "dual":
                enter(constraints, f"c{k}", component, {"Dual": value})
            else:
                entries[id(component)][name[0].upper() + name[1:]] = value
    results.solution.insert(solution)
    results._smap = symbols
    # Where a block of `pyomo.kernel` looks for them.
    vars(solution).update(symbol_map=symbols, default_variable_value=None)
