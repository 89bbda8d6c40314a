"""A linear program, solved by HiGHS."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .arrays import Floats


def optimal_vertex(
    cost: Floats,
    matrix: sp.spmatrix,
    rows: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    seconds: float,
) -> Floats | None:
    """Minimise `cost @ x` with `matrix @ x` and x within their bounds. None if there is no
    optimum, or no time to find it."""
    import highspy  # only a failing solve needs it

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
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(highs.getSolution().col_value)
