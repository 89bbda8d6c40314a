"""Solve a square system one stage of its block-triangular form at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optmodel import Problem, Run
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, scatter, total
from optmodel.numerics.libraries import sp
from optmodel.numerics.structure import Part, triangular_stages
from optmodel.problem import TRACE

from .newton import Move, Newton

#: A stage is solved when its residuals are this share of their terms.
SOLVED = 1e-8


def solve_in_order(problem: Problem, run: Run, x: Floats) -> Floats | None:
    """The point after one pass through the stages, or None if there is only one.

    Steps on the stages count as an iteration each time that they add up to the whole system.
    """
    equal = (problem.row_lower == problem.row_upper).nonzero()[0]
    rows, columns = problem.functions.jacobian_pattern
    pattern = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), (problem.m, problem.n))
    stages = triangular_stages(pattern[equal])
    if stages is None or len(stages) == 1:
        return None
    run.note(f"Newton's method has stalled: solving the {len(stages)} stages in order.")
    x, work = x.copy(), 0
    for stage in stages:
        part = _restricted(problem, Part(equal[stage.rows], stage.columns), x)

        def report(move: Move, stage: Part = stage) -> None:
            nonlocal work
            work += len(stage.rows)
            if work >= problem.n:
                work -= problem.n
                whole = x.copy()
                whole[stage.columns] = move.at.x
                run.report(move.at, lambda: problem.point(whole), step=move.length)

        x[stage.columns] = _solved(part, run, report)
    return x


def _restricted(problem: Problem, part: Part, x: Floats) -> Problem:
    rows, columns = part
    return replace(
        problem,
        functions=problem.functions.restricted(columns, x).with_rows(rows),
        start=problem.start._replace(x=x[columns]),
        lower=problem.lower[columns],
        upper=problem.upper[columns],
        row_lower=problem.row_lower[rows],
        row_upper=problem.row_upper[rows],
    )


def _solved(part: Problem, run: Run, report: Callable[[Move], None]) -> Floats:
    """The root of one stage, or the nearest that Newton's method came to it."""
    rows, columns = part.functions.jacobian_pattern

    def holds(at: Evaluation) -> bool:
        terms = scatter(rows, abs(at.jacobian()) * np.maximum(abs(at.x), TRACE)[columns], part.m)
        return bool((abs(part.excess(at.rows)) <= SOLVED * terms).all())

    start = part.functions.at(part.start.x)
    if not math.isfinite(total(start.rows) + total(start.jacobian())) or holds(start):
        return start.x
    newton = Newton(part, run, start)
    root = next(filter(holds, newton.candidates(report)), None)
    return (root or newton.best).x
