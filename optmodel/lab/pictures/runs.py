"""The runs that a picture shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ... import OptionError, Result, Solver
from ...interface.own import is_solver_class, solver_object

#: The name of one of optmodel's solvers, "name:preset", or a `Solver` class.
Method = str | type[Solver]


def trace(model: Any, solver: Method = "auglag", **options: Any) -> Result:
    """Solve with the history kept, and leave the model at its start.

    `solver` is the name of one of optmodel's solvers, "name:preset", or your own `Solver` class.
    """
    from pyomo.environ import SolverFactory

    name = name_of(solver).partition(":")[0]
    # For a name that it does not know, the factory would log a traceback.
    known = is_solver_class(solver) or name in SolverFactory
    engine = solver_object(solver) if known else None
    if not type(engine).__module__.startswith("optmodel."):
        raise OptionError(
            f"'{name}' is not one of optmodel's solvers, so it has no history to draw. "
            "`optmodel solvers` lists them."
        )
    assert engine is not None
    return engine.solve(model, options=options | {"history": True}, load_solutions=False).details


def name_of(solver: Any) -> str:
    return solver.__name__ if is_solver_class(solver) else str(solver)


def _is_method(run: Any) -> bool:
    return isinstance(run, str) or is_solver_class(run)


def insisting(picture: str, options: Mapping[str, Any] | None, **needed: Any) -> dict[str, Any]:
    """The user's options, with those that a picture would be false without."""
    for name, value in needed.items():
        if (options or {}).get(name, value) != value:
            raise OptionError(f"'{picture}' can only draw a run with {name}={value!r}.")
    return {**(options or {}), **needed}


def labelled(model: Any, runs: Any) -> dict[str, Any]:
    """Each run under its label, as a `Result` or as the points that were given."""
    if _is_method(runs) or isinstance(runs, Result) or hasattr(runs, "details"):
        runs = [runs]
    if not isinstance(runs, Mapping):
        runs = {
            name_of(run) if _is_method(run) else f"run {k}": run for k, run in enumerate(runs, 1)
        }
    return {str(label): _result(model, str(label), run) for label, run in runs.items()}


def results(source: Any, runs: Any) -> dict[str, Result]:
    """The same for a picture that needs no model, so that the results may come first."""
    if runs is None and hasattr(source, "component_data_objects"):
        runs = "optmodel"
    found = labelled(None, source) if runs is None else labelled(source, runs)
    for label, run in found.items():
        if not isinstance(run, Result):
            raise OptionError(f"'{label}' is neither a solver's name nor a result.")
    if not found:
        raise OptionError("There is no run to draw.")
    return found


def _result(model: Any, label: str, run: Any) -> Any:
    if _is_method(run):
        if model is None:
            raise OptionError(f"To run '{label}', give the model first and the solvers second.")
        run = trace(model, run)
    run = getattr(run, "details", run)
    return with_history(label, run) if isinstance(run, Result) else run


def with_history(label: str, run: Result) -> Result:
    if not run.history:
        raise OptionError(
            f"'{label}' has no history: it was solved without history=True, or it ended before "
            f"its first point, or its class never calls run.report. {run.message}"
        )
    return run
