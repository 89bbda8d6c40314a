"""Fit a polynomial to a reservoir's levels (Ferreira 1983, appendix A)."""

from __future__ import annotations

from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from .cascade import polynomial
from .names import CaseError


class HeadFit(NamedTuple):
    """A polynomial in storage, constant first, and its largest error in per cent of the head."""

    coefficients: tuple[float, ...]
    largest_error: float


def fit_head(storage: ArrayLike, level: ArrayLike, degree: int, datum: float = 0.0) -> HeadFit:
    """Least squares on the relative error of the head, which is `level - datum`.

        min  sum_j ((p(storage_j) - level_j) / (level_j - datum))^2

    Power is in proportion to head, so this is the relative error of the power too.
    """
    x, y = np.asarray(storage, float), np.asarray(level, float)
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite([x, y]).all():
        raise CaseError("Storages and levels must be two lists of numbers, of equal length.")
    if not isinstance(degree, Integral) or degree < 0:
        raise CaseError(f"The degree must be a whole number, 0 or more, not {degree!r}.")
    if len(set(x)) <= degree:
        raise CaseError(
            f"Degree {degree} needs {degree + 1} different storages, not {len(set(x))}."
        )
    if y.min() <= datum:
        raise CaseError(f"The level {y.min():g} gives no head above {datum:g}.")
    # The fit is made on [-1, 1], where the powers of a storage are well conditioned.
    span = [x.min(), x.max() if degree else x.min() + 1]
    fit = Polynomial.fit(x, y, degree, domain=span, w=1 / (y - datum))
    coefficients = tuple(fit.convert().coef.tolist())
    errors = (polynomial(coefficients, x) - y) / (y - datum)
    return HeadFit(coefficients, 100 * float(abs(errors).max()))
