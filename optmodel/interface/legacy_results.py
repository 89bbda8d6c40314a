"""A result as Pyomo's `SolverResults`, and as an entry of `model.solutions`."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable
from functools import cached_property
from typing import Any

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..ampl import solution as sol
from ..collector import collector_paused
from ..plugin.pipeline import Solved
from ..translate.answer import SUFFIXES, Answer, Pairs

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
#: How Pyomo spells a suffix in the entries of a solution.
_KEYS = {"dual": "Dual", "rc": "Rc"}
#: For each kind of component, its entries by the component's id.
Entries = dict[str, dict[int, tuple[Any, dict[str, float]]]]


def suffixes_matching(patterns: Iterable[str]) -> list[str]:
    """Pyomo takes each word of `suffixes=[...]` as a regular expression."""
    return [name for pattern in patterns for name in SUFFIXES if re.match(pattern, name)]


def summary(name: str, solved: Solved, message: str, code: int) -> SolverResults:
    """The results, without a solution."""
    result, problem = solved.result, solved.problem
    results = SolverResults()
    solver, sizes = results.solver.add(), results.problem.add()
    solver.name = name
    solver.message = solver.termination_message = message
    solver.termination_condition, solver.status = _CONDITIONS[solved.termination]
    solver.id = code
    solver.error_rc = 0
    solver.time = solver.wallclock_time = result.seconds["total"]
    sizes.number_of_variables = problem.n
    sizes.number_of_constraints = problem.m
    sizes.number_of_objectives = int(problem.objective_name is not None)
    sizes.sense = minimize if problem.sense > 0 else maximize
    attained = "upper_bound" if problem.sense > 0 else "lower_bound"
    proved = "lower_bound" if problem.sense > 0 else "upper_bound"
    if result.objective is not None and result.status in ("optimal", "feasible"):
        setattr(sizes, attained, result.objective)
    if result.bound is not None:
        setattr(sizes, proved, result.bound)
    # A plain attribute: as an entry of the container it would be written into result files.
    vars(results)["details"] = result
    results._smap_id = None
    return results


def _entries(values: Pairs, suffixes: dict[str, Pairs]) -> Entries:
    with collector_paused():
        variables = {id(variable): (variable, {"Value": value}) for variable, value in values}
        constraints = {id(row): (row, {"Dual": dual}) for row, dual in suffixes.pop("dual", ())}
        for name, pairs in suffixes.items():
            for variable, value in pairs:
                variables[id(variable)][1][_KEYS.get(name, name)] = value
    return {"problem": {}, "objective": {}, "variable": variables, "constraint": constraints}


class _LoadedSolution(ModelSolution):
    """Its entries are made when they are first read: few scripts do, and they are slow to make."""

    def __init__(self, values: Pairs, suffixes: dict[str, Pairs]) -> None:
        super().__init__()
        del self._entry
        self._pairs = values, suffixes

    @cached_property
    def _entry(self) -> Entries:
        return _entries(*self._pairs)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A copy is Pyomo's own class, so a pickled model opens without optmodel."""
        return ModelSolution, (), self.__getstate__()


def record(model: Any, solved: Solved, answer: Answer, asked: Container[str]) -> None:
    """Note a loaded solution, for `select` and `store_to` of `model.solutions`."""
    if isinstance(getattr(model, "solutions", None), ModelSolutions):
        solution = _LoadedSolution(answer.values(), answer.suffixes(asked))
        solution.status = getattr(SolutionStatus, solved.result.status.value)
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.solutions.append(solution)
        model.solutions.index = 0


def _new_solution(results: SolverResults, solved: Solved) -> Solution:
    solution = Solution()
    solution.status = getattr(SolutionStatus, solved.result.status.value)
    if solved.result.objective is not None:
        solution.objective["o0"] = {"Value": solved.result.objective}
    results.solution.insert(solution)
    return solution


def attach(
    results: SolverResults, model: Any, solved: Solved, answer: Answer, asked: Container[str]
) -> None:
    """Put the point where `model.solutions.load_from` looks for it."""
    solution, symbols = _new_solution(results, solved), SymbolMap()
    if solved.result.objective is not None:
        symbols.addSymbol(answer.objective, "o0")
    entries = _entries(answer.values(), answer.suffixes(asked))
    for kind in "variable", "constraint":
        table = getattr(solution, kind)
        for k, (component, entry) in enumerate(entries[kind].values()):
            symbols.addSymbol(component, f"{kind[0]}{k}")
            table[f"{kind[0]}{k}"] = entry
    results._smap = symbols
    # Where a block of `pyomo.kernel` looks for them.
    vars(solution).update(symbol_map=symbols, default_variable_value=None)
    if isinstance(model, BlockData) and not hasattr(model, "solutions"):
        model.solutions = ModelSolutions(model)  # as Pyomo's writers do for a block


def attach_by_position(results: SolverResults, solved: Solved, asked: Container[str]) -> None:
    """The solution of an `.nl` file, labelled as Pyomo's reader of `.sol` files labels it."""
    solution = _new_solution(results, solved)
    point = solved.result.point
    assert point is not None
    for j, value in enumerate(point.x.tolist()):
        solution.variable[f"v{j}"] = {"Value": value}
    if "dual" in asked and solved.problem.continuous:
        for i, dual in enumerate(point.y.tolist()):
            solution.constraint[f"c{i}"] = {"Dual": dual}
    for name, (_, entries) in sol.suffixes(solved.problem, solved.result).items():
        for j, value in entries.items() if name in asked else ():
            solution.variable[f"v{j}"][_KEYS.get(name, name)] = value
