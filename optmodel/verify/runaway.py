"""Whether a path of points shows that the objective improves without limit."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ..algebra.domain import evaluable
from ..algebra.functions import Evaluation
from ..algebra.tightening import Tightener
from ..algebra.violation import row_terms
from ..numerics.arrays import Bools, Floats, largest, scatter
from ..problem import FAR_OUT, INFINITE, STEADY, Problem

#: Far along a path, rounding alone violates a row by this share of the size of its terms.
PATH_ROUNDING = 1e-11
#: At the end of a path, a smaller natural size counts as this much.
#: It may come from a start such as 1e-30.
LEAST_NATURAL_SIZE = 1e-6
#: A straight path is followed on, by these multiples of its last step.
FURTHER_MULTIPLES = tuple(10.0 ** (5 * k) for k in range(1, 13))
#: Two steps lie on one line if no entry of theirs differs by more than this, relatively.
STRAIGHT_SHARE = 1e-9
#: Far variables are hidden in a row if their part of it grows by this factor in a step,
PART_GROWS = 2.0
#: and all its terms by less than this: they then make up under a tenth of it.
WHOLE_GROWS = 1.1
#: The rounds of propagation that may show the objective to be bounded.
BOUNDING_ROUNDS = 20


def diverges(problem: Problem, path: list[Floats], feasibility: float) -> bool:
    """Whether the points are feasible, gain at a steady pace, and end far out with no end ahead."""
    if len(path) < 4 or not all((problem.clip(x) == x).all() for x in path):
        return False
    points = [problem.functions.at(x) for x in path]
    if not _feasible_throughout(problem, points, feasibility):
        return False
    move = path[-1] - path[0]
    escapes = (move != 0) & np.isinf(np.where(move > 0, problem.upper, problem.lower))
    values = [problem.sense * at.objective for at in points]
    gains = [before - after for before, after in pairwise(values)]
    steady = min(gains) > 0 and gains[-1] >= STEADY * gains[-2]
    sizes = np.append(problem.sizes.variables, problem.sizes.objective)
    horizon = np.minimum(FAR_OUT * np.maximum(sizes, LEAST_NATURAL_SIZE), INFINITE)
    far = np.append(abs(path[-1]), -values[-1]) >= horizon
    return (
        bool(escapes.any() and steady and far.any())
        and not _hidden_in_a_row(problem, points[-2], points[-1], far[:-1])
        and not _ends_further_out(problem, path, values[-1], feasibility)
        and not _limited_by_ranges(problem)
    )


def _feasible_throughout(problem: Problem, points: list[Evaluation], feasibility: float) -> bool:
    """Whether the first point is feasible, and the later ones are so to rounding."""
    if not all(math.isfinite(at.objective) and evaluable(at.sweep) for at in points):
        return False
    if not problem.strict_violation(points[0]) <= feasibility:
        return False
    if problem.m:
        # Far out, rounding can hide that curved rows never meet. So the way there must be exact.
        first = problem.yardstick.violations(points[1].sweep)
        if not largest(first[~problem.linear_rows]) <= feasibility:
            return False
    return all(_holding(problem, at, feasibility).all() for at in points[1:])


def _limited_by_ranges(problem: Problem) -> bool:
    """Whether the bounds that the rows imply keep the objective finite, whatever the path."""
    tightener = Tightener(problem.functions.evaluator.graph, problem.output_bounds, problem.whole)
    box = tightener.implied(problem.bounds, BOUNDING_ROUNDS)
    if box is None:  # only the tolerance makes the path feasible
        return True
    low, high = problem.functions.analyse(*box).outputs
    return bool(np.isfinite(low[0] if problem.sense > 0 else high[0]))


def _hidden_in_a_row(problem: Problem, before: Evaluation, last: Evaluation, far: Bools) -> bool:
    """Whether the far variables grow towards a bound of a row whose other terms still dwarf them.

    That row has not yet had its say: it may stop them further out.
    """
    rows, columns = problem.functions.jacobian_pattern
    earlier, pull = (
        scatter(rows, at.jacobian() * (at.x * far)[columns], problem.m) for at in (before, last)
    )
    bounded = np.isfinite(np.where(pull > 0, problem.row_upper, problem.row_lower))
    terms_before, terms = (row_terms(problem.functions, at.sweep) for at in (before, last))
    dwarfed = (abs(pull) > PART_GROWS * abs(earlier)) & (terms < WHOLE_GROWS * terms_before)
    return bool((bounded & dwarfed).any())


def _holding(problem: Problem, at: Evaluation, feasibility: float) -> Bools:
    terms = row_terms(problem.functions, at.sweep)
    return (abs(problem.excess(at.rows)) <= PATH_ROUNDING * terms) | (
        problem.yardstick.violations(at.sweep, terms) <= feasibility
    )


def _ends_further_out(
    problem: Problem, path: list[Floats], value: float, feasibility: float
) -> bool:
    """Whether a row blocks a straight path, or its objective turns, before it overflows.

    Infinity is not 1e20 to one who counts molecules.
    """
    before, step = path[-2] - path[-3], path[-1] - path[-2]
    parallel = step - before * (largest(step) / largest(before))
    if (abs(parallel) > STRAIGHT_SHARE * abs(step)).any():
        return False
    moves = abs(step) / problem.sizes.variables
    cleaned = step * (moves > STRAIGHT_SHARE * largest(moves))  # the rest may be noise
    return all(_blocked(problem, path[-1], way, value, feasibility) for way in (step, cleaned))


def _blocked(problem: Problem, x: Floats, step: Floats, value: float, feasibility: float) -> bool:
    levels = []
    for multiple in FURTHER_MULTIPLES:
        at = problem.functions.at(x + multiple * step)
        further = problem.sense * at.objective
        if not math.isfinite(further + largest(at.rows)):
            return False
        # Only a change that rounding of the point cannot explain counts.
        noise = at.sweep.tangents(abs(at.x), absolute=True)[at.sweep.evaluator.graph.top.forms][0]
        if further - value > PATH_ROUNDING * noise:
            return True
        if not _holding(problem, at, feasibility).all():
            return True
        value = further
        levels.append(at.rows)
    # A logarithm that keeps its pace reaches its bound too, if only beyond all floating point.
    earlier, last = np.diff(levels[-3:], axis=0)
    ahead = np.isfinite(np.where(last > 0, problem.row_upper, problem.row_lower))
    keeps_pace = (abs(last) >= STEADY * abs(earlier)) & (abs(last) <= 2 * abs(earlier))
    paced = (last * earlier > 0) & keeps_pace
    return bool((ahead & paced & (abs(last) > PATH_ROUNDING * abs(levels[-1]))).any())
