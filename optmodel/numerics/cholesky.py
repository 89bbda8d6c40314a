"""One factorisation of a sparse symmetric matrix, for those who read its pivots."""

from __future__ import annotations

from typing import NamedTuple

import qdldl
import scipy.sparse as sp

from .arrays import Floats, Ints
from .fill import check_fill


class Factors(NamedTuple):
    """A[order][:, order] = (I + L) diag(pivots) (I + L)', where L is `strictly_lower`."""

    strictly_lower: sp.csc_matrix
    pivots: Floats
    order: Ints


def sparse_factors(matrix: sp.spmatrix) -> Factors | None:
    """The factors in a fill-reducing order with no pivoting, or None at a pivot of zero.

    Raises `ProblemTooLargeError` if they would not fit.
    """
    upper = sp.triu(matrix, format="csc")
    rows, columns = upper.nonzero()
    check_fill(rows, columns, upper.shape[0])
    try:
        return Factors(*qdldl.Solver(upper, upper=True).factors())
    except RuntimeError:
        return None
