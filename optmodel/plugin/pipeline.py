"""A solve, from problem to result: reductions, algorithm, reductions undone, verification."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple, TextIO

import numpy as np

from ..problem import Point, Problem
from ..reductions import Chain, ClashError, Inverse, Reduction, presolve, reformulate
from ..result import Outcome, Result, Status, Stop
from ..verify.mixed import MixedVerifier
from ..verify.verifier import Verifier
from ..version import __version__
from . import messages, registry
from .log import Log
from .options import Options
from .run import PROOF_SECONDS, Halt, Run
from .solver import Solver


class Solved(NamedTuple):
    """A result, and what it takes to load it and to differentiate it."""

    result: Result
    problem: Problem
    log: str
    verifier: Verifier
    outcome: Outcome


def solve_problem(
    name: str,
    problem: Problem,
    options: Options,
    streams: Sequence[TextIO] = (),
    started: float | None = None,
    workspace: dict[str, Any] | None = None,
) -> Solved:
    """Run the named solver. `started` is when the clock began, if that was before reading."""
    return solve_with(registry.load(name)(), name, problem, options, streams, started, workspace)


def solve_with(
    solver: Solver,
    name: str,
    problem: Problem,
    options: Options,
    streams: Sequence[TextIO] = (),
    started: float | None = None,
    workspace: dict[str, Any] | None = None,
) -> Solved:
    """Run a solver that need not be registered."""
    read = perf_counter()
    started = read if started is None else started
    solver.check(problem, name)
    if not options.warm_start:
        problem = replace(problem, warm=False)
    log = Log(streams if options.print_level else (), solver.log_columns(problem, options))
    log.write(f"{name} (optmodel {__version__}): {problem.n} variables, {problem.m} rows")
    continuous = problem.continuous
    with np.errstate(all="ignore"):
        verifier = (Verifier if continuous else MixedVerifier)(
            reformulate(problem) if continuous else Chain(problem),
            options.tol,
            options.feas_tol,
            {} if workspace is None else workspace,
        )
        run = Run(verifier, options, log, started)
        try:
            outcome = (
                _run(solver, verifier.smooth, run) if continuous else solver.solve(problem, run)
            )
        except Halt as halt:
            outcome = Outcome(halt.stop)
        except KeyboardInterrupt:
            outcome = Outcome(Stop.INTERRUPTED)
        if outcome.point is None and run.progress.best is not None:
            outcome = outcome._replace(point=run.progress.best())
        run.progress.best = None  # it refers back to the run, and would keep every array alive
        stopped, certificate = perf_counter(), run.progress.certificate
        if isinstance(verifier, MixedVerifier):
            verifier.certificate = certificate
        conclusion = verifier.conclude(outcome, max(run.time_left, PROOF_SECONDS))
    run.seconds["verifying"] += perf_counter() - stopped
    status, verdict, diagnosis = conclusion
    objective = verdict.check.evaluation.objective if verdict and problem.objective_name else None
    if continuous:
        convex = status is Status.OPTIMAL and problem.convex
        bound = objective if convex else None
        message = messages.continuous(problem, outcome.stop, conclusion, run.iterations)
    else:
        convex = status is Status.OPTIMAL and not certificate.unproved
        known = certificate.basis and problem.objective_name and math.isfinite(certificate.bound)
        bound = problem.sense * certificate.bound if known else None
        message = messages.mixed(problem, outcome.stop, conclusion, run.iterations, certificate)
    log.write(message)
    result = Result(
        status,
        outcome.stop,
        message,
        objective,
        verdict.check.point if verdict else None,
        verdict.check.residuals if verdict else None,
        diagnosis,
        convex,
        bound,
        run.figures,
        run.iterations,
        dict(run.counts),
        {"total": perf_counter() - started, "reading": read - started, **run.seconds},
        problem.variable_names,
        problem.row_names,
        run.progress.history,
        continuous,
    )
    return Solved(result, problem, "\n".join(log.lines) + "\n", verifier, outcome)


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
    if point is None:
        return Outcome(stop)
    path = [chain.backward(point._replace(x=x)).x for x in path]
    return Outcome(stop, chain.backward(point), path)
