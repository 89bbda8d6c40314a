"""The first attempt on a simulation: a square system, or a problem with no objective."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from optmodel import Point, Problem, Run
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats
from optmodel.stopping import Halt

from ..parts.domain import defined, enter
from ..parts.interior.start import COLD_PUSH
from .blocks import solve_in_order
from .newton import Move, Newton, Steps

#: A stall at a residual this small, beside the natural sizes, is about rows of traces.
NEARLY_SOLVED = 1e-5


def is_square(problem: Problem) -> bool:
    return np.count_nonzero(problem.row_lower == problem.row_upper) == problem.n


def is_simulation(problem: Problem) -> bool:
    """Whether the constraints alone settle the answer."""
    return problem.m > 0 and (is_square(problem) or not problem.has_objective)


def simulate(problem: Problem, run: Run) -> Point | None:
    """A verified solution, or None if Newton's method does not find one."""
    given = problem.functions.at(problem.clip(problem.start.x))
    start = given if defined(given) else enter(problem, run, given.x, COLD_PUSH)
    if start is None:
        return None

    def report(move: Move) -> None:
        run.report(move.at, lambda: problem.point(move.at.x), step=move.length)

    run.report(start, lambda: problem.point(start.x))
    for newton in _iterations(problem, run, start):
        for at in newton.candidates(report):
            if run.violation(at) > run.options.feas_tol:
                continue
            y = newton.multipliers() if problem.has_objective else None
            if (root := _verified(problem, run, at, y)) is not None:
                return _polished(newton) or root
            if problem.has_objective and y is None:
                return None  # the equations are singular, and leave the objective a choice
    return None


def _iterations(problem: Problem, run: Run, start: Evaluation) -> Iterator[Newton]:
    """The ways to iterate. Each is tried if the one before it has stalled."""
    yield (first := Newton(problem, run, start))
    if first.least <= NEARLY_SOLVED:
        run.note("Nearly solved: going on in the sizes that the variables have now.")
        sizes = problem.natural_sizes(first.best.x)
        yield Newton(problem, run, first.best, Steps.LEAST_SQUARES, sizes)
    elif is_square(problem):
        x = solve_in_order(problem, run, start.x)
        if x is not None and defined(at := problem.functions.at(x)):
            yield Newton(problem, run, at)
        run.note("Newton's method has stalled: beginning again with full steps.")
        yield Newton(problem, run, start, Steps.FULL)


def _verified(problem: Problem, run: Run, at: Evaluation, y: Floats | None) -> Point | None:
    point = problem.point(at.x) if y is None else problem.point(at.x)._replace(y=y)
    return point if run.verify(point).optimal else None


def _polished(newton: Newton) -> Point | None:
    problem, run = newton.problem, newton.run
    with suppress(Halt):  # a limit comes too late to matter
        at = newton.polished()
        if at is not None and run.violation(at) <= run.options.feas_tol:
            y = newton.multipliers() if problem.has_objective else None
            return _verified(problem, run, at, y)
    return None
