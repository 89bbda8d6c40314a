"""Guess the units in which a badly scaled problem would have slopes and values near 1."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from optmodel import Problem
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, Ints

#: A slope below this share of its function's largest has underflowed, and says nothing of units.
NEGLIGIBLE = 1e-12
#: The weight of a size that may be only a generous limit, and of the guess that a unit is 1.
LOOSE, PRIOR = 0.05, 0.01
#: The variables' units stay within this factor of 1.
WIDEST = 1e8
#: A function is not scaled up beyond terms of this size.
LARGEST_TERM = 1e3
ITERATIONS = 200


def balanced_units(problem: Problem, at: Evaluation, given: Floats) -> tuple[Floats, Floats]:
    """The units u of the variables, and r of the objective and the rows (Curtis and Reid, 1972):

        min  sum log(|a_ij| u_j / r_i)^2 + sum log(x_j / u_j)^2 + sum log(b_i / r_i)^2

    The sums are over what is not zero: of the slopes a, of the `given` sizes x or else the ranges,
    and of the sizes b of the objective and the rows' bounds. The last two are ours: they fix the
    factor that u and r could share. A discrete variable keeps the unit 1.
    """
    n, (i, j, slopes) = problem.n, _slopes(problem, at)
    limit = np.minimum(abs(problem.row_lower), abs(problem.row_upper))
    width = problem.upper - problem.lower
    sizes = np.concatenate((np.where(given > 0, given, width), [abs(at.objective)], limit))
    known = (sizes > 1 / WIDEST) & (sizes < WIDEST**2)
    # A range, or the big M of an inequality, is often far larger than any value.
    big_m = np.append(False, problem.row_lower < problem.row_upper)[i] & problem.discrete[j]
    loose = np.concatenate((given == 0, np.isin(np.arange(problem.m + 1), i[big_m])))
    weights = np.where(np.concatenate((big_m, loose[known])), LOOSE, 1.0)
    weights = np.concatenate((weights, np.full(len(sizes), PRIOR)))
    each = sp.identity(len(sizes), format="csr")
    matrix = sp.diags(weights) @ sp.vstack((each[n + i] - each[j], each[known], each), "csr")
    target = weights * np.log(np.concatenate((slopes, sizes[known], np.ones(len(sizes)))))

    logs = _fit(matrix, target, np.append(~problem.discrete, np.ones(problem.m + 1, bool)))
    reach = np.maximum(abs(problem.lower), abs(problem.upper))
    most = np.where(problem.discrete, 1.0, reach.clip(1 / WIDEST, WIDEST))
    units = np.exp(logs[:n]).clip(1 / WIDEST, most)
    rest = target - matrix[:, :n] @ np.log(units)
    outputs = np.exp(_fit(matrix[:, n:], rest, 1.0))
    largest = np.where(known, sizes, 0.0)[n:]
    np.maximum.at(largest, i, slopes * units[j])
    return units, np.maximum(outputs, np.minimum(largest / LARGEST_TERM, 1.0))


def _slopes(problem: Problem, at: Evaluation) -> tuple[Ints, Ints, Floats]:
    """The function, the variable and the size of each slope that says something."""
    rows, columns = problem.functions.jacobian_pattern
    i = np.concatenate((np.zeros(problem.n, np.intp), rows + 1))
    j = np.concatenate((np.arange(problem.n), columns))
    slopes, steepest = abs(np.concatenate((at.gradient(), at.jacobian()))), np.zeros(problem.m + 1)
    np.maximum.at(steepest, i, slopes)
    telling = slopes > NEGLIGIBLE * steepest[i]
    return i[telling], j[telling], slopes[telling]


def _fit(matrix: sp.csr_matrix, target: Floats, free: np.ndarray | float) -> Floats:
    """Least squares in the columns that are `free`, each scaled to a norm of 1."""
    from scipy.sparse.linalg import lsmr, norm

    scale = free / norm(matrix, axis=0)
    return scale * lsmr(matrix @ sp.diags(scale), target, maxiter=ITERATIONS)[0]
