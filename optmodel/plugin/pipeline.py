"""A solve, from problem to result: reductions, algorithm, reductions undone, verification."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple, TextIO

import numpy as np

from ..problem import Point, Problem
from ..reductions import Chain, ClashError, Inverse, Reduction, presolve, reformulate
from ..result import Outcome, Result, Status, Stop
from ..verify.verifier import Conclusion, Verifier
from ..version import __version__
from . import registry
from .log import Log
from .options import Options
from .run import PROOF_SECONDS, Halt, Run
from .solver import Solver

_STOPS = {
    Stop.ITERATION_LIMIT: "Stopped at the iteration limit",
    Stop.TIME_LIMIT: "Stopped at the time limit",
    Stop.INTERRUPTED: "Interrupted",
}


class Solved(NamedTuple):
    """A result, and what it takes to load it and to differentiate it."""

    result: Result
    problem: Problem
    log: str
    verifier: Verifier
    smooth_point: Point | None


def solve_problem(
    name: str,
    problem: Problem,
    options: Options,
    streams: Sequence[TextIO] = (),
    started: float | None = None,
    workspace: dict[str, Any] | None = None,
) -> Solved:
    """Run the named solver. `started` is when the clock began, if that was before reading."""
    read = perf_counter()
    started = read if started is None else started
    solver = registry.load(name)()
    solver.check(problem, name)
    if not options.warm_start:
        problem = replace(problem, warm=False)
    log = Log(streams if options.print_level else (), solver.columns)
    log.write(f"{name} (optmodel {__version__}): {problem.n} variables, {problem.m} rows")
    with np.errstate(all="ignore"):
        verifier = Verifier(
            reformulate(problem),
            options.tol,
            options.feas_tol,
            {} if workspace is None else workspace,
        )
        run = Run(verifier, options, log, started)
        outcome = _run(solver, verifier.smooth, run)
        if outcome.point is None and run.progress.best is not None:
            outcome = outcome._replace(point=run.progress.best())
        stopped = perf_counter()
        conclusion = verifier.conclude(outcome, max(run.time_left, PROOF_SECONDS))
    run.seconds["verifying"] += perf_counter() - stopped
    status, verdict, diagnosis = conclusion
    convex = status is Status.OPTIMAL and problem.convex
    message = _message(problem, outcome.stop, conclusion, run.iterations)
    log.write(message)
    objective = verdict.check.evaluation.objective if verdict and problem.objective_name else None
    result = Result(
        status,
        outcome.stop,
        message,
        objective,
        verdict.check.point if verdict else None,
        verdict.check.residuals if verdict else None,
        diagnosis,
        convex,
        objective if convex else None,
        run.figures,
        run.iterations,
        dict(run.counts),
        {"total": perf_counter() - started, "reading": read - started, **run.seconds},
        problem.variable_names,
        problem.row_names,
        run.progress.history,
    )
    return Solved(result, problem, "\n".join(log.lines) + "\n", verifier, outcome.point)


def _run(solver: Solver, smooth: Reduction, run: Run) -> Outcome:
    """The algorithm's outcome, in terms of the reformulated problem."""
    wanted = solver.preparation(run.options)
    first = Chain(smooth.reduced) if wanted.reformulate else Inverse(smooth)
    problem = first.reduced
    try:
        if (problem.row_lower > problem.row_upper).any():
            raise ClashError
        scaled = wanted.user_scaling and run.options.scaling in ("auto", "user-scaling")
        chain = Chain(smooth.reduced, first, presolve(problem, scaled, wanted.rows_to_bounds))
        reduced = chain.reduced
        if reduced.n:
            stop, point, path = solver.solve(reduced, run.through(chain, problem))
        else:
            stop, point, path = (
                Stop.CONVERGED,
                Point(np.zeros(0), np.zeros(reduced.m), np.zeros(0)),
                (),
            )
        if stop is Stop.CONVERGED and run.progress.optimum is not None:
            return Outcome(stop, run.progress.optimum)  # already restored
    except ClashError:
        return Outcome(Stop.INFEASIBLE)
    except Halt as halt:
        return Outcome(halt.stop)
    except KeyboardInterrupt:
        return Outcome(Stop.INTERRUPTED)
    if point is None:
        return Outcome(stop)
    path = [chain.backward(point._replace(x=x)).x for x in path]
    return Outcome(stop, chain.backward(point), path)


def _message(problem: Problem, stop: Stop, conclusion: Conclusion, iterations: int) -> str:
    status, verdict, diagnosis = conclusion
    explanation = f"{diagnosis.explanation} {diagnosis.advice}".strip() if diagnosis else ""
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return explanation
    after = f"after {iterations} iteration{'s' * (iterations != 1)}"
    opening = f"{_STOPS.get(stop, 'Stalled')} {after}"
    if verdict is None:
        return explanation or f"{opening}, with no point to report."
    violation, stationarity, complementarity = verdict.check.residuals
    facts = f"violation {violation:.1e}, KKT residual {max(stationarity, complementarity):.1e}"
    if problem.objective_name:
        facts = f"{problem.objective_name} = {verdict.check.evaluation.objective:.10g}, {facts}"
    if status is not Status.OPTIMAL:
        quality = "feasible" if verdict.feasible else "not feasible"
        return f"{opening}. The best point is {quality}: {facts}. {explanation}"
    if not problem.objective_name:
        return f"Optimal: a feasible point (there is no objective), {after}; {facts}."
    kind = "a global optimum (the model is proved convex)" if problem.convex else "a local optimum"
    return f"Optimal: {kind}, {after}; {facts}. {explanation}".strip()
