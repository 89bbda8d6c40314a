"""A linear program, solved by HiGHS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .numerics.arrays import Floats


class LinearAnswer(NamedTuple):
    """An optimal vertex and its rows' multipliers; None if there is none, or no time to find it.

    `infeasible` is proved.
    """

    x: Floats | None = None
    y: Floats | None = None
    infeasible: bool = False


def solve_linear(
    cost: Floats,
    matrix: sp.spmatrix,
    rows: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    seconds: float,
) -> LinearAnswer:
    """Minimise `cost @ x` with `matrix @ x` and x within their bounds, by the simplex method."""
    import highspy  # most solves never need it

    columns = sp.csc_matrix(matrix)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = columns.shape
    lp.col_cost_ = cost
    lp.col_lower_, lp.col_upper_ = bounds
    lp.row_lower_, lp.row_upper_ = rows
    lp.a_matrix_.start_, lp.a_matrix_.index_ = columns.indptr, columns.indices
    lp.a_matrix_.value_ = columns.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("time_limit", float(max(seconds, 0.0)))
    highs.passModel(lp)
    highs.run()
    status, known = highs.getModelStatus(), highspy.HighsModelStatus
    if status != known.kOptimal:
        return LinearAnswer(None, None, status == known.kInfeasible)
    solution = highs.getSolution()
    return LinearAnswer(np.array(solution.col_value), np.array(solution.row_dual))
