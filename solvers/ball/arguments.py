"""Check the arrays that users pass, and name the one at fault."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import ddot, dnrm2

from optmodel.errors import ModelError
from optmodel.numerics.arrays import Floats, total

from .matrices import Dense, Sparse, Symmetric

#: A matrix may differ from its transpose by about this share, as one that was computed does.
MAX_ASYMMETRY = 1e-9


def _real(given: Any, name: str) -> Floats:
    try:
        values = np.asarray(given)
        if values.dtype.kind != "c":
            return values.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ModelError(f"'{name}' must be an array of real numbers.")


def vector(given: Any, name: str, size: int | None = None, finite: bool = True) -> Floats:
    values = _real(given, name)
    if values.ndim != 1 or not len(values) or len(values) != (size or len(values)):
        wanted = f"{size} numbers" if size else "at least one number"
        raise ModelError(f"'{name}' must be a vector of {wanted}, not of shape {values.shape}.")
    if finite and not math.isfinite(total(values)):
        raise ModelError(f"'{name}' holds NaN or infinity.")
    return values


def positive(given: Any, name: str) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = math.nan
    if not 0 < value < math.inf:
        raise ModelError(f"'{name}' must be a positive, finite number, not {given!r}.")
    return value


@lru_cache(maxsize=1)
def _test_vectors(order: int) -> Floats:
    return np.random.default_rng(0).standard_normal((2, order))


def symmetric(given: Any, name: str, order: int) -> Symmetric | None:
    """From an array, a sparse matrix or a `LinearOperator`. None if it holds NaN or infinity."""
    operator = hasattr(given, "matvec")
    if isinstance(given, np.ndarray) or not (operator or sp.issparse(given)):
        given = _real(given, name)
    if given.shape != (order, order):
        raise ModelError(f"'{name}' must have the shape {(order, order)}, not {given.shape}.")
    if np.dtype(given.dtype).kind == "c":
        raise ModelError(f"'{name}' must be an array of real numbers.")
    # u'Bv = v'Bu tests for symmetry in two products, whatever the form of B.
    u, v = _test_vectors(order)
    with np.errstate(all="ignore"):
        bu, bv = given @ u, given @ v
    if not math.isfinite(size := dnrm2(bu) + dnrm2(bv)):
        return None
    if abs(ddot(u, bv) - ddot(v, bu)) > MAX_ASYMMETRY * size:
        raise ModelError(f"'{name}' must be symmetric, with both of its triangles.")
    if operator:
        return Symmetric(order, lambda x: np.array(given.matvec(x), float), given)
    if isinstance(given, np.ndarray):
        return Dense(given)
    matrix = given.tocsr().astype(float, copy=False)
    return Sparse(matrix if matrix.has_sorted_indices else matrix.sorted_indices())
