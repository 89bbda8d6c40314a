"""Run a solver on a continuous problem: in natural units, and again if a better point turns up."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..algebra.domain import evaluable
from ..algebra.functions import Evaluation
from ..numerics.arrays import Floats, largest
from ..problem import Problem
from ..reductions import Chain, ClashError, Inverse, Preparation, Reduction, presolve
from ..result import Outcome, Stop
from ..stopping import Halt
from ..verify.nearby import GAIN_TOLERANCES
from ..verify.verifier import Verifier
from .options import Options
from .run import Run
from .solver import Solver

#: The most runs of a solver. Each after the first is from a better point than it stopped at.
MAX_RUNS = 8
#: A start counts as a better point only within this share of the tolerance for violations. One
#: that only just passes may owe its gain to that tolerance.
START_VIOLATION_SHARE = 1e-3


def iterate_continuous(solver: Solver, verifier: Verifier, run: Run) -> Outcome:
    """The algorithm's outcome, in terms of the reformulated problem."""
    problem = verifier.smooth.reduced
    progress = run.progress
    known: Evaluation | None = None  # the feasible point that the solver was last started from
    for _ in range(MAX_RUNS):
        try:
            outcome = _iterate(solver, verifier.smooth, run, None if known is None else known.x)
        except Halt:  # at a limit, or because `Run.verify` found a better point
            if progress.onward is None:
                raise
            outcome = Outcome(Stop.STALLED)
        onward, progress.onward = progress.onward, None
        better: Evaluation | None
        if onward is not None:
            better = problem.functions.at(onward)
            run.note("There is a better point nearby: going on from there.")
        elif run.options.modern and (better := _better_than(outcome, verifier, known)):
            run.note("The start was better than this: going on from there, with small steps.")
        else:
            return outcome
        if known is not None and not problem.sense * (better.objective - known.objective) < 0:
            break
        known = better
        progress.optimum = None
        run.keep(known, partial(problem.point, known.x))
    return Outcome(Stop.STALLED)


def _better_than(
    outcome: Outcome, verifier: Verifier, known: Evaluation | None
) -> Evaluation | None:
    """The start, or else the `known` point, if it is feasible and beats a local optimum."""
    problem = verifier.smooth.reduced
    if outcome.stop is not Stop.CONVERGED or outcome.point is None or not problem.has_objective:
        return None
    verdict = verifier.judge(outcome.point)
    if not verdict.optimal or verifier.convex or problem.guarded:
        return None
    check = verdict.check
    at = known or problem.functions.at(problem.clip(problem.start.x))
    gain = problem.sense * (check.evaluation.objective - at.objective)
    if not math.inf > gain > GAIN_TOLERANCES * check.tolerance * check.value_scale:
        return None
    exact = problem.strict_violation(at) <= START_VIOLATION_SHARE * verifier.feasibility
    return at if exact and evaluable(at.sweep) else None


def _iterate(solver: Solver, smooth: Reduction, run: Run, start: Floats | None) -> Outcome:
    """One run of the solver, from the problem's own start unless another is given."""
    wanted = solver.preparation(run.options)
    first = Chain(smooth.reduced) if wanted.reformulate else Inverse(smooth)
    measured = problem = first.reduced
    if start is not None:
        x = first.forward(smooth.reduced.point(start)).x
        problem = replace(problem, start=problem.point(x), warm=True)
    if (problem.row_lower > problem.row_upper).any() or (problem.lower > problem.upper).any():
        return Outcome(Stop.INFEASIBLE)
    if (found := solver.solve_unprepared(problem, run.through(first, measured))) is not None:
        return Outcome(Stop.CONVERGED, first.backward(found))
    try:
        problem = problem.with_factors(_scaling_factors(problem, run.options, wanted))
        chain = Chain(smooth.reduced, first, presolve(problem, True, wanted.rows_to_bounds))
        reduced = chain.reduced
        stop, point, path = (
            solver.solve(reduced, run.through(chain, measured))
            if reduced.n
            else Outcome(Stop.CONVERGED, reduced.point(np.zeros(0)))
        )
        if stop is Stop.CONVERGED and run.progress.optimum is not None:
            return Outcome(stop, run.progress.optimum)  # already restored
    except ClashError:
        return Outcome(Stop.INFEASIBLE)
    if point is None:
        return Outcome(stop)
    return Outcome(stop, chain.backward(point), chain.backward_path(path))


def _scaling_factors(
    problem: Problem, options: Options, wanted: Preparation
) -> tuple[Floats, Floats] | None:
    """The scaling factors of the variables, and of the objective and the rows."""
    if options.scaling == "none" or not wanted.user_scaling:
        return None
    given = None if options.scaling == "gradient-based" else problem.scaling
    if not options.modern:
        return given
    sized = problem if given is problem.scaling else replace(problem, scaling=None)
    variables, rows, objective = sized.sizes
    natural = 1 / variables, 1 / np.concatenate(([objective], rows))
    reach = math.log(wanted.plain_within)
    if reach and max(largest(np.log(part)) for part in natural) < reach:  # well scaled
        return given
    if given is None or options.scaling == "auto":
        return natural
    # "user-scaling": natural units serve only where the user gave no factor.
    columns, outputs = (np.where(g == 1, f, g) for g, f in zip(given, natural, strict=True))
    return columns, outputs
