"""A solve, from problem to result: reductions, algorithm, reductions undone, verification."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple, TextIO

import numpy as np

from ..algebra.evaluator import Evaluator
from ..algebra.functions import Functions
from ..algebra.graph import Draft, Graph, Terms
from ..problem import Point, Problem
from ..reductions import Chain, reformulate
from ..reductions.branches import as_choices, differentiable, recognised
from ..reductions.lattice import on_lattice
from ..result import Outcome, Result, Step
from ..stopping import Halt, Stop, deadline, no_deadline, stop_of
from ..verify.black_boxes import BlackBoxVerifier, calls_of
from ..verify.branches import BranchVerifier
from ..verify.mixed import MixedVerifier
from ..verify.verdict import Claim, Conclusion
from ..verify.verifier import Verifier
from ..version import __version__
from . import choice, ipopt, registry
from .black_boxes import iterate_black_box
from .continuous import iterate_continuous
from .global_kinks import needs_choices, restated
from .log import Log, OpenLog
from .options import Options, checked_values
from .piecewise import iterate_piecewise, takes_branches
from .run import PROOF_SECONDS, Run
from .solver import Solver
from .stages import for_user

#: A solver stops itself at its first iterate past the time limit. Any work is cut off this much
#: later, which leaves a small model the time to have its last point verified.
GRACE_SECONDS = 1.0


class Solved(NamedTuple):
    """A result, and what it takes to load it and to differentiate it."""

    solver: str
    result: Result
    problem: Problem
    log: str
    verifier: Verifier
    outcome: Outcome

    @property
    def termination(self) -> str:
        """The status, or else the limit that kept the run from a verdict."""
        status, stop = self.result.status, self.result.stop
        return (stop if status in ("feasible", "unknown") and stop.limited else status).value

    @property
    def objective_bound(self) -> float:
        """The proved bound, or the infinity that says nothing."""
        bound = self.result.bound
        return -self.problem.sense * math.inf if bound is None else bound


def read_and_solve(
    name: str,
    read: Callable[[], Problem],
    layers: Sequence[Mapping[str, Any]],
    streams: Sequence[TextIO] = (),
    workspace: dict[str, Any] | None = None,
    open_log: OpenLog = Log,
) -> Solved:
    """Run the solver that a name stands for. Later layers of options override earlier ones.

    The time limit and Ctrl-C cover `read`. If they end it, the result has no variables.
    """
    started, stop = perf_counter(), None
    layers = ipopt.with_option_file(layers)
    try:
        with deadline(started + _time_limit(name, layers) + GRACE_SECONDS):
            problem = read()
    except (Halt, KeyboardInterrupt) as halt:
        problem, stop = _empty_problem(), stop_of(halt)
    solver = choice.chosen(name, problem)
    options = choice.options_of(name, solver, layers)
    method = registry.load(solver)() if stop is None else _Stopped(stop)
    return solve_with(method, solver, problem, options, streams, started, workspace, open_log)


def solve_with(
    solver: Solver,
    name: str,
    problem: Problem,
    options: Options,
    streams: Sequence[TextIO] = (),
    started: float | None = None,
    workspace: dict[str, Any] | None = None,
    open_log: OpenLog = Log,
) -> Solved:
    """Run a solver with checked options. `started` is when the clock began, if before reading."""
    read = perf_counter()
    started = read if started is None else started
    if not options.warm_start:
        problem = replace(problem, warm=False)
    if options.obj_scaling_factor < 0:
        problem = replace(problem, sense=-problem.sense)
        options = replace(options, obj_scaling_factor=1.0)
    with np.errstate(all="ignore"), deadline(started + options.time_limit + GRACE_SECONDS):
        # Reduce.
        try:
            solver.check(problem, name)
            problem = _recognise(problem, options)
            if needs_choices(solver, problem):
                arguments = streams, started, workspace, open_log
                return _solve_by_choices(solver, name, problem, options, *arguments)
            columns = solver.log_columns(problem, options)
            route = _route(solver, name, problem, options)
        except (Halt, KeyboardInterrupt) as halt:
            solver = _Stopped(stop_of(halt))
            columns, route = solver.columns, _Route(Chain(problem), Verifier, _iterate_whole)

        # Iterate, and undo the reductions.
        log = open_log(streams if options.print_level else (), columns)
        log.write(_title(name, options, problem))
        tolerance = max(options.tol, options.acceptable_tol)
        kept = {} if workspace is None else workspace
        verifier = route.judge(route.smooth, tolerance, options.feas_tol, kept)
        run = Run(verifier, options, log, started)
        try:
            outcome = route.iterate(solver, verifier, run)
        except (Halt, KeyboardInterrupt) as halt:
            outcome = Outcome(stop_of(halt))

        # Judge.
        stopped = perf_counter()
        outcome, conclusion, claim = _conclude(verifier, run, outcome)
    run.spent("verifying", stopped)
    log.write(claim.message)
    check = conclusion.verdict and conclusion.verdict.check
    result = Result(
        status=conclusion.status,
        stop=outcome.stop,
        objective=conclusion.objective,
        point=check.point if check else None,
        residuals=check.reported if check else None,
        diagnosis=conclusion.diagnosis,
        **claim._asdict(),
        figures=run.figures,
        iterations=run.iterations,
        evaluations=dict(run.counts),
        seconds={"total": perf_counter() - started, "reading": read - started, **run.seconds},
        variable_names=problem.variable_names,
        row_names=problem.row_names,
        history=run.progress.history,
        continuous=problem.continuous,
        sizes=None if outcome.point is None and outcome.stop.limited else problem.sizes_on_demand,
    )
    return Solved(name, result, problem, "\n".join(log.lines) + "\n", verifier, outcome)


def _recognise(problem: Problem, options: Options) -> Problem:
    """The same problem, with the kinks and the discrete structure that its expressions hide."""
    problem = recognised(problem)
    if problem.continuous or getattr(options, "assume_convex", False):
        return problem
    return on_lattice(problem)


class _Route(NamedTuple):
    """How a kind of problem is reduced, judged and iterated on."""

    smooth: Chain
    judge: type[Verifier]
    iterate: Callable[[Solver, Verifier, Run], Outcome]


def _route(solver: Solver, name: str, problem: Problem, options: Options) -> _Route:
    if solver.gives_bound(problem):  # it takes no reduction: its subproblems do
        return _Route(Chain(problem), MixedVerifier, _iterate_whole)
    smooth = reformulate(differentiable(problem))
    if takes_branches(solver, name, options, smooth):
        return _Route(smooth, BranchVerifier, iterate_piecewise)
    if calls_of(problem):
        return _Route(smooth, BlackBoxVerifier, iterate_black_box)
    return _Route(smooth, Verifier, iterate_continuous)


def _solve_by_choices(
    solver: Solver, name: str, problem: Problem, options: Options, *arguments: Any
) -> Solved:
    """A global search, in which a condition or a maximum is a choice between two branches."""
    chain, history = as_choices(problem), list[Step]()
    solved = solve_with(
        solver, name, chain.reduced, for_user(options, problem, history), *arguments
    )
    with no_deadline():
        result = replace(restated(solved.result, chain, options), history=history)
    # The sets say that there are no duals, as with any other discrete choice.
    sets = [
        s._replace(variables=s.variables[s.variables < problem.n])
        for s in chain.reduced.special_sets
    ]
    return solved._replace(result=result, problem=replace(problem, special_sets=sets))


def _conclude(verifier: Verifier, run: Run, outcome: Outcome) -> tuple[Outcome, Conclusion, Claim]:
    """The outcome with its point, and what it earns. If verifying is stopped, that is less."""
    with no_deadline():
        outcome = run.close(outcome)
    try:
        conclusion = verifier.conclude(outcome, max(run.time_left, PROOF_SECONDS))
        return outcome, conclusion, verifier.claim(conclusion, outcome.stop, run.iterations)
    except (Halt, KeyboardInterrupt) as halt:
        outcome = outcome if outcome.stop.limited else outcome._replace(stop=stop_of(halt))
    with no_deadline():
        conclusion = verifier.conclude_at_once(outcome.point)
        return outcome, conclusion, verifier.claim(conclusion, outcome.stop, run.iterations)


def _title(name: str, options: Options, problem: Problem) -> str:
    title = name if options.preset == "default" else f"{name}:{options.preset}"
    variables = f"{problem.n} variable{'s' * (problem.n != 1)}"
    rows = f"{problem.m} constraint{'s' * (problem.m != 1)}"
    return f"{title} (optmodel {__version__}): {variables}, {rows}"


def _time_limit(name: str, layers: Sequence[Mapping[str, Any]]) -> float:
    """The one option that is needed before the problem, and so the solver, is known."""

    def is_limit(key: str) -> bool:
        spelt = str(key).removeprefix("OF_")
        return ipopt.ALIASES.get(spelt, spelt) == "time_limit"

    limits = [{key: layer[key] for key in filter(is_limit, layer)} for layer in layers]
    return checked_values(Options, name, limits).get("time_limit", Options.time_limit)


def _empty_problem() -> Problem:
    none, no_index = np.zeros(0), np.zeros(0, np.intp)
    terms = Terms(no_index, no_index, none)
    graph = Graph(Draft(0, (), no_index, none, no_index, 1, np.arange(1), terms))
    start = Point(none, none, none)
    return Problem(
        Functions.of(Evaluator(graph)), start, none, none, none, none, none > 0, (), (), None
    )


class _Stopped(Solver):
    """Takes the place of the solver when the work before it was stopped."""

    def __init__(self, stop: Stop) -> None:
        self._stop = stop

    def check(self, problem: Problem, name: str) -> None:
        raise Halt(self._stop)

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return Outcome(self._stop)


def _iterate_whole(solver: Solver, verifier: Verifier, run: Run) -> Outcome:
    return solver.solve(verifier.problem, run)
