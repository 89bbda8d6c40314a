"""The runs of a comparison: each on its own copy of the model, timed, and then judged."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from subprocess import TimeoutExpired
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from ... import Failure, OptionError, Result, run_many
from .inputs import Column, built, columns_of, models_of, register
from .judge import Examination
from .table import Comparison, Trial

#: The lines of Ipopt's log, which POUNCE shares, that count its work.
_LOGGED = {
    "iterations": re.compile(r"Number of Iterations\.*: *(\d+)"),
    "evaluations": re.compile(r"Number of objective function evaluations *= *(\d+)"),
}
#: Far more than a tiny model takes. It only ends a solver that hangs.
WARM_UP_SECONDS = 5.0
#: The solvers, with their presets, that have run in this process.
_WARM: set[tuple[str, str]] = set()


class _InTurn(Executor):
    """Runs each task at once, in this process."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def compare(
    models: Any,
    solvers: Any,
    *,
    time_limit: float | None = 60.0,
    gap: float = 1e-4,
    workers: int = 1,
    resume: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run each solver on a copy of each model.

    Args:
        models: Pyomo models, functions that build one, `Problem`s, `.nl` files or folders of them:
            one, a list, or a mapping from names.
        solvers: Names such as "auglag", "auglag:gomes" or "ipopt:tol=1e-6", `Solver` classes,
            pairs of either and its options, or functions that solve a model: one, a list, or a
            mapping from labels.
        time_limit: The seconds for each run.
        gap: How far, relatively, the objective may be from the best for a run to count as solved.
        workers: The number of processes. With 1, the runs take turns in this one.
        resume, progress: As in `run_many`.
    """
    for name, number in ("gap", gap), ("time_limit", 1 if time_limit is None else time_limit):
        if isinstance(number, bool) or not isinstance(number, int | float) or not number >= 0:
            raise OptionError(f"'{name}' takes a number, 0 or more, not {number!r}.")
    limit = None if time_limit == math.inf else time_limit
    trials = _run_all(models_of(models), columns_of(solvers), limit, workers, resume, progress)
    return Comparison(trials, gap)


def _run_all(
    models: Mapping[str, Any],
    columns: Mapping[str, Column],
    time_limit: float | None,
    workers: int,
    resume: str | os.PathLike[str] | None,
    progress: bool | None,
) -> list[Trial]:
    """A trial for each model and column. Those that Ctrl-C prevented are `interrupted`."""
    where: dict[str, Any] = {"executor": _InTurn()} if workers == 1 else {"workers": workers}
    cells = list(product(models, columns))
    found = run_many(
        partial(_run, time_limit),
        [(models[model], columns[solver]) for model, solver in cells],
        resume=resume,
        progress=progress,
        label="Comparing",
        **where,
    )
    return [
        replace(_failed(t) if isinstance(t, Failure) else t, model=model, solver=solver)
        for (model, solver), t in zip(cells, found, strict=True)
    ]


def _failed(failure: Failure) -> Trial:
    if failure.error == "KeyboardInterrupt":
        return Trial("", "", "interrupted", "interrupted")
    return Trial("", "", "error", message=" ".join(str(failure).split()))


def _run(time_limit: float | None, cell: tuple[Any, Column]) -> Trial:
    source, column = cell
    with LoggingIntercept(module="pyomo"):  # the table says what Pyomo would warn of
        _warm_up(column)
        return (_ours if column.verified else _outside)(built(source), column, time_limit)


def _warm_up(column: Column) -> None:
    """Solve two tiny models, so that no timed run pays for imports."""
    key = str(column.solver), str(column.options.get("preset"))
    # A class is not warmed up: one that is still being written may well never end.
    if callable(column.solver) or key in _WARM:
        return
    _WARM.add(key)
    register(column)
    for domain in pyo.Reals, pyo.Integers:
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(initialize=0), pyo.Var(domain=domain, initialize=0)
        if domain is pyo.Integers:
            m.row = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2)
            m.y.bounds = 0, 1
        m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 0.4) ** 2)
        with suppress(Exception):  # a solver need not take either
            _solve(column, m, WARM_UP_SECONDS)


def _solve(column: Column, model: Any, time_limit: float | None) -> tuple[Any, Any]:
    results, solver = column.solve(model, time_limit)
    if getattr(_details(results), "stop", None) == "interrupted":
        raise KeyboardInterrupt  # it was meant for the whole comparison
    return results, solver


def _details(results: Any) -> Result | None:
    details = getattr(results, "details", None)
    return details if isinstance(details, Result) else None


def _ours(model: Any, column: Column, time_limit: float | None) -> Trial:
    began = perf_counter()
    results, _ = _solve(column, model, time_limit)
    seconds, found = perf_counter() - began, results.details
    return Trial(
        "",
        "",
        found.status.value,
        found.stop.value,
        objective=found.objective,
        violation=found.residuals and float(found.residuals.violation),
        seconds=seconds,
        maximise=results.problem.sense == pyo.maximize,
        discrete=not found.continuous,
        message=found.message,
        **_counts(results, None),
    )


def _outside(model: Any, column: Column, time_limit: float | None) -> Trial:
    examination = Examination(model)
    began = perf_counter()
    try:
        results, solver = _solve(column, examination.copy, time_limit)
    except TimeoutExpired:
        message = "Pyomo ended the solver at the time limit, with no point."
        return Trial(
            "", "", "unknown", "time_limit", seconds=perf_counter() - began, message=message
        )
    seconds = perf_counter() - began
    claim = getattr(getattr(results, "solver", None), "termination_condition", "")
    verdict = examination.verdict()
    return replace(verdict, stop=str(claim), seconds=seconds, **_counts(results, solver))


def _counts(results: Any, solver: Any) -> dict[str, Any]:
    if details := _details(results):
        # A continuous run that evaluated nothing has no entry; a discrete one does not count.
        values = details.evaluations.get("values", 0 if details.continuous else None)
        return {"iterations": details.iterations, "evaluations": values}
    log = str(getattr(solver, "_log", ""))  # where Pyomo keeps what an executable printed
    return {key: int(found[1]) for key, line in _LOGGED.items() if (found := line.search(log))}
