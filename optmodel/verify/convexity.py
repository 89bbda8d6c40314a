"""Whether a continuous optimum is global: composition rules, and then quadratic forms."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..algebra.analysis import polynomial_degrees
from ..algebra.functions import Evaluation
from ..algebra.quadratic import semidefinite
from ..algebra.ranges import ANY, POSITIVE
from ..errors import ProblemTooLargeError
from ..problem import Problem
from ..reductions import Reduction

#: The most functions whose Hessians are factorised.
MOST_FORMS = 20


def proved_convex(smooth: Reduction) -> bool:
    """For `smooth.original`. If it has been reformulated, its Hessian may be too dense to form."""
    problem = smooth.original
    if problem.convex:
        return True
    if problem.has_curved_equality or smooth.reduced is not problem:
        return False
    doubtful, pressure = problem.unproved.nonzero()[0], problem.pressure
    if len(doubtful) > MOST_FORMS or (pressure[doubtful] == ANY).any():
        return False
    graph, free = problem.functions.evaluator.graph, problem.lower < problem.upper
    if (polynomial_degrees(graph, free)[1][graph.outputs[doubtful]] > 2).any():
        return False
    at = problem.functions.again(problem.clip(problem.start.x))
    try:
        return all(_curves_up(problem, at, k, pressure[k] == POSITIVE) for k in doubtful.tolist())
    except ProblemTooLargeError:
        return False


def _curves_up(problem: Problem, at: Evaluation, output: int, held_down: bool) -> bool:
    """Whether a quadratic that is held down, or minus one that is held up, is convex."""
    weights = np.zeros(problem.m + 1)
    weights[output] = 1.0 if held_down else -1.0
    (i, j), values = problem.functions.hessian_pattern, at.hessian(weights)
    free = problem.lower < problem.upper
    kept = free[i] & free[j] & (values != 0)
    used, place = np.unique(np.concatenate((i[kept], j[kept])), return_inverse=True)
    if np.count_nonzero(kept & (i == j) & (values > 0)) < len(used):
        return False
    halves = (values * np.where(i == j, 0.5, 1.0))[kept]
    upper = sp.csr_matrix((halves, tuple(place.reshape(2, -1))), (len(used),) * 2)
    return not len(used) or semidefinite(upper + upper.T)
