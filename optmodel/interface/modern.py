"""A solver as the factory of `pyomo.contrib.solver` hands it out."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core.staleflag import StaleFlagManager

from ..collector import collector_delayed
from ..plugin.registry import split
from ..version import VERSION
from .named import Named, named

if TYPE_CHECKING:
    from ..plugin.pipeline import Solved
    from ..result import Result
    from ..translate.answer import Answer, Pairs
    from .session import Session

_BY_STATUS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "unbounded": TerminationCondition.unbounded,
    "infeasible": TerminationCondition.locallyInfeasible,
}
_BY_STOP = {
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
    "undefined": TerminationCondition.error,
}


class _Loader(SolutionLoader):
    def __init__(self, model: Any, answer: Answer | None) -> None:
        self._pyomo_model = model
        self._answer = answer

    def _present(self, absent: Callable[[], Exception]) -> Answer:
        if self._answer is None:
            raise absent()
        return self._answer

    def get_number_of_solutions(self) -> int:
        return int(self._answer is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return chosen(self._present(util.NoSolutionError).values(), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(chosen(self._present(util.NoDualsError).duals(), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return chosen(self._present(util.NoReducedCostsError).reduced_costs(), vars_to_load)

    def load_import_suffixes(self) -> None:
        self._present(util.NoSolutionError).load_suffixes()


def chosen(pairs: Pairs, wanted: Sequence[Any] | None) -> Any:
    """The numbers of the wanted components, or of all."""
    found = ComponentMap(pairs)
    return found if wanted is None else ComponentMap((c, found[c]) for c in wanted if c in found)


def _is_proved_infeasible(result: Result) -> bool:
    return result.status == "infeasible" and bool(result.diagnosis and result.diagnosis.proved)


def _has_usable_point(result: Result) -> bool:
    meaningless = result.status == "unbounded" or _is_proved_infeasible(result)
    return result.point is not None and not meaningless


def _condition(result: Result) -> Any:
    if _is_proved_infeasible(result):
        return TerminationCondition.provenInfeasible
    stalled = TerminationCondition.minStepLength
    return _BY_STATUS.get(result.status.value, _BY_STOP.get(result.stop.value, stalled))


def _results(solved: Solved, began: datetime.datetime, loadable: bool) -> Any:
    """The fields of Pyomo's `Results` that depend on the solve alone."""
    result = solved.result
    results = Results()
    results.termination_condition = _condition(result)
    feasible = result.status in ("optimal", "feasible")
    otherwise = "infeasible" if loadable else "noSolution"
    results.solution_status = SolutionStatus[result.status.value if feasible else otherwise]
    if solved.problem.objective_name is not None:
        results.incumbent_objective = result.objective if feasible else None
        results.objective_bound = solved.objective_bound
    results.solver_version = VERSION
    results.solver_log = solved.log
    results.timing_info.start_timestamp = began
    results.timing_info.wall_time = result.seconds["total"]
    results.extra_info.message = result.message
    results.extra_info.iteration_count = result.iterations
    object.__setattr__(results, "details", result)
    return results


class ModernInterface(Named, SolverBase):
    """Options go in `solver_options`. Our `Result` comes back as `results.details`."""

    CONFIG = SolverConfig()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    @collector_delayed()
    def solve(self, model: Any, **keywords: Any) -> Any:
        began = datetime.datetime.now(datetime.timezone.utc)
        config = self.config(value=keywords, preserve_implicit=True)
        layers = [config.solver_options.value(), {"time_limit": config.time_limit}]
        session = self._configured(config, layers)
        solved, answer = session.solve(model)
        StaleFlagManager.mark_all_as_stale()
        result = solved.result
        answer = answer if _has_usable_point(result) else None
        results = _results(solved, began, loadable=answer is not None)
        results.solution_loader = _Loader(model, answer)
        results.solver_name = self.name
        results.solver_config = config
        self._add_figures(results, session)
        if config.raise_exception_on_nonoptimal_result and result.status != "optimal":
            raise util.NoOptimalSolutionError(
                f"{result.message} {util.NoOptimalSolutionError.default_message}"
            )
        if config.load_solutions:
            if answer is None:
                raise util.NoFeasibleSolutionError(
                    f"{result.message} {util.NoFeasibleSolutionError.default_message}"
                )
            answer.load_values()
            answer.load_suffixes()
        return results

    def _configured(self, config: Any, layers: list[dict[str, Any]]) -> Session:
        return self._session(layers, config.tee)

    def _add_figures(self, results: Any, session: Any) -> None:
        """A place for what one interface reports beyond the common fields."""


class _Classes(dict[str, Any]):
    """The table of the new factory, which unlike the legacy one does not read "name:preset".

    The presets cannot be registered ahead, since to list them would import every solver.
    """

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or self._with_preset(str(name)) is not None

    def __missing__(self, name: str) -> Any:
        if (made := self._with_preset(str(name))) is None:
            raise KeyError(name)
        return made

    def _with_preset(self, name: str) -> Any:
        alias, options = split(name)
        plain = self.get(alias)
        if not (options and isinstance(plain, type) and issubclass(plain, Named)):
            return None
        return named(plain.__base__, alias, f"{split(plain.method)[0]}:{options['preset']}")


def offer(name: str, doc: str) -> None:
    """Pyomo also puts a wrapper into the legacy factory, which the caller replaces."""
    if not isinstance(SolverFactory._cls, _Classes):
        SolverFactory._cls = _Classes(SolverFactory._cls)
    SolverFactory.register(name, doc=doc)(named(ModernInterface, name, name))
