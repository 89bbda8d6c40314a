"""Guess the units in which a badly scaled problem would have slopes and values near 1."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from optmodel import Problem
from optmodel.algebra.functions import Evaluation
from optmodel.arrays import Floats

#: A slope below this share of its function's largest has underflowed, and says nothing of units.
NEGLIGIBLE = 1e-12
#: The weight of the guess that a unit is 1, which decides only what nothing else does.
PRIOR = 0.03
#: Units stay within this factor of 1.
WIDEST = 1e8
ITERATIONS = 200


def balanced_units(problem: Problem, at: Evaluation) -> tuple[Floats, Floats]:
    """The units u of the variables, and r of the objective and the rows (Curtis and Reid, 1972):

        min  sum log(|a_ij| u_j / r_i)^2 + sum log(|x_j| / u_j)^2 + sum log(|b_i| / r_i)^2

    over what is not zero of the slopes a, the starts (or ranges) x, and the objective and rows'
    bounds b. The last two sums are ours: they fix the factor that u and r could share.
    """
    from scipy.sparse.linalg import lsmr

    n, (rows, columns) = problem.n, problem.functions.jacobian_pattern
    i = np.concatenate((np.zeros(n, np.intp), rows + 1))
    j = np.concatenate((np.arange(n), columns))
    slopes, steepest = abs(np.concatenate((at.gradient(), at.jacobian()))), np.zeros(problem.m + 1)
    np.maximum.at(steepest, i, slopes)
    telling = slopes > NEGLIGIBLE * steepest[i]
    identity = sp.identity(n + problem.m + 1, format="csr")
    width = problem.upper - problem.lower
    given = abs(problem.clip(problem.start.x))
    limit = np.minimum(abs(problem.row_lower), abs(problem.row_upper))
    sizes = np.concatenate((np.where(given > 0, given, width), [abs(at.objective)], limit))
    known = (sizes > 1 / WIDEST) & (sizes < WIDEST**2)
    matrix = sp.vstack(
        (identity[n + i[telling]] - identity[j[telling]], identity[known], PRIOR * identity), "csr"
    )
    logs = np.log(np.concatenate((slopes[telling], sizes[known], np.ones(len(sizes)))))
    norms = sp.linalg.norm(matrix, axis=0)
    units = np.exp(lsmr(matrix @ sp.diags(1 / norms), logs, maxiter=ITERATIONS)[0] / norms)
    return units[:n].clip(1 / WIDEST, WIDEST), units[n:]
