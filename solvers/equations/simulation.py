"""The first attempt on a simulation: a square system, or a problem with no objective."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from optmodel import Point, Problem, Run
from optmodel.algebra.functions import Evaluation
from optmodel.plugin.run import Halt

from ..parts.domain import defined, enter
from ..parts.interior.start import COLD_PUSH
from .blocks import solve_in_order
from .newton import Move, Newton

#: A stall at a residual this small, beside the natural sizes, is about rows of traces.
NEARLY_SOLVED = 1e-5


def is_square(problem: Problem) -> bool:
    return np.count_nonzero(problem.row_lower == problem.row_upper) == problem.n


def is_simulation(problem: Problem) -> bool:
    """Whether the constraints alone settle the answer."""
    return problem.m > 0 and (is_square(problem) or not problem.has_objective)


def simulate(problem: Problem, run: Run) -> Point | None:
    """A verified solution, or None if Newton's method stalls on the whole and on the blocks."""
    given = problem.functions.at(problem.clip(problem.start.x))
    start = given if defined(given) else enter(problem, run, given.x, COLD_PUSH)
    if start is None:
        return None
    run.report(start, lambda: problem.point(start.x))
    newton = Newton(problem, run, start)
    if (found := _verified_root(newton)) is not None:
        return found
    if newton.least <= NEARLY_SOLVED:
        run.note("Nearly solved: going on in the sizes that the variables have now.")
        sizes = problem.natural_sizes(newton.best.x)
        return _verified_root(Newton(problem, run, newton.best, sizes, cautious=True))
    x = solve_in_order(problem, run, start.x) if is_square(problem) else None
    if x is None or not defined(at := problem.functions.at(x)):
        return None
    return _verified_root(Newton(problem, run, at))


def _verified_root(newton: Newton) -> Point | None:
    problem, run = newton.problem, newton.run
    point = problem.point(newton.at.x)

    def accepts(at: Evaluation) -> bool:
        nonlocal point
        if run.violation(at) > run.options.feas_tol:
            return False
        y = newton.multipliers() if problem.has_objective else None
        point = problem.point(at.x) if y is None else problem.point(at.x)._replace(y=y)
        return run.verify(point).optimal

    def report(move: Move) -> None:
        run.report(move.at, lambda: problem.point(move.at.x), step=move.length)

    if not newton.solve(accepts, report):
        return None
    first, better = point, None
    with suppress(Halt):  # a limit comes too late to matter
        better = newton.polished()
    return point if better is not None and accepts(better) else first
