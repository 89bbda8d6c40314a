"""The solver objects behind `appsi_ipopt`, and `ipopt` of APPSI's own factory."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.appsi import base
from pyomo.contrib.appsi.solvers.ipopt import IpoptConfig
from pyomo.core import SymbolMap
from pyomo.core.staleflag import StaleFlagManager

from ...version import VERSION
from ..modern import chosen
from .solvers import AsIpopt, Ipopt

if TYPE_CHECKING:
    from ...plugin.pipeline import Solved
    from ...translate.answer import Answer

_CONDITIONS = {
    "optimal": base.TerminationCondition.optimal,
    "infeasible": base.TerminationCondition.infeasible,
    "unbounded": base.TerminationCondition.unbounded,
    "iteration_limit": base.TerminationCondition.maxIterations,
    "time_limit": base.TerminationCondition.maxTimeLimit,
    "interrupted": base.TerminationCondition.interrupted,
}


class _Persistent:
    """Each solve reads the model as it then is, so there is nothing to tell the solver between."""

    def __init__(self, *arguments: Any, only_child_vars: bool = False, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._config = IpoptConfig()
        self._update_config = base.UpdateConfig()
        self._answer: Answer | None = None

    @property
    def config(self) -> Any:
        return self._config

    @config.setter
    def config(self, config: Any) -> None:
        self._config = config

    @property
    def update_config(self) -> Any:
        return self._update_config

    @property
    def symbol_map(self) -> Any:
        return SymbolMap()

    def is_persistent(self) -> bool:
        return True

    def _already_known(self, *changes: Any, **named_changes: Any) -> None:
        return None

    set_instance = set_objective = update_variables = update_params = _already_known
    add_variables = add_params = add_constraints = add_block = _already_known
    remove_variables = remove_params = remove_constraints = remove_block = _already_known

    def _keep(self, solved: Solved, answer: Answer | None) -> None:
        self._answer = answer if solved.result.status in ("optimal", "feasible") else None

    def _last(self) -> Answer:
        if self._answer is None:
            raise RuntimeError("The last solve found no solution: see its termination condition.")
        return self._answer

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return chosen(self._last().values(), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(chosen(self._last().duals(), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return chosen(self._last().reduced_costs(), vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        for variable, value in self.get_primals(vars_to_load).items():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)


class LegacyAppsiIpopt(_Persistent, Ipopt):
    """`appsi_ipopt` of the legacy factory."""

    @property
    def ipopt_options(self) -> Any:
        return self.options

    @ipopt_options.setter
    def ipopt_options(self, options: Mapping[str, Any]) -> None:
        self.options.clear()
        self.options.update(dict(options))


class AppsiIpopt(_Persistent, AsIpopt, base.PersistentSolver):
    """`ipopt` of APPSI's factory."""

    def __init__(self, only_child_vars: bool = False) -> None:
        super().__init__()
        self.ipopt_options: dict[str, Any] = {}
        self._loader: Any = None

    def available(self) -> Any:
        return self.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, timer: Any = None) -> Any:
        layers = [self.ipopt_options, {"time_limit": self.config.time_limit}]
        streams = [sys.stdout] if self.config.stream_solver else []
        solved, answer = self._session(layers, streams).solve(model)
        StaleFlagManager.mark_all_as_stale()
        self._keep(solved, answer)
        if self._loader is not None:
            self._loader.invalidate()
        result = solved.result
        results = base.Results()
        results.solution_loader = self._loader = base.PersistentSolutionLoader(self)
        results.termination_condition = _CONDITIONS.get(
            solved.termination, base.TerminationCondition.unknown
        )
        if solved.problem.objective_name is not None:
            results.best_feasible_objective = result.objective if self._answer else None
            results.best_objective_bound = solved.objective_bound
        results.details = result
        if self.config.load_solution:
            if result.status != "optimal":
                raise RuntimeError(
                    f"{result.message} To look at such results, set config.load_solution = False."
                )
            self.load_vars()
        return results
