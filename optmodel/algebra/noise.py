"""The noise of a function, from a few of its values along a short line.

A smooth function is a cubic there to within rounding, so what a fitted cubic leaves is noise
(More and Wild 2011, "Estimating computational noise"). The points are spaced unevenly: at even
spacing, the errors of a printed value can lie on a line.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats

#: Where a line is sampled, as shares of its length.
PLACES = np.array([0.0, 0.083, 0.211, 0.307, 0.461, 0.593, 0.719, 0.887, 1.0])
DEGREE = 3


class Fit(NamedTuple):
    """The slope at the start, per length of the line; its standard error; and the noise."""

    slope: Floats
    slope_error: Floats
    noise: Floats


@cache
def _least_squares() -> tuple[Floats, Floats]:
    powers = np.vander(PLACES, DEGREE + 1, increasing=True)
    return powers, np.linalg.pinv(powers)


def fitted(samples: Floats) -> Fit:
    """From one row of samples for each of `PLACES`. Each column is a function."""
    powers, inverse = _least_squares()
    changes = samples - samples[0]
    coefficients = inverse @ changes
    squares = np.square(changes - powers @ coefficients).sum(axis=0)
    noise = np.sqrt(squares / (len(PLACES) - DEGREE - 1))
    return Fit(coefficients[1], noise * np.linalg.norm(inverse[1]), noise)


def direction(count: int) -> Floats:
    """Weights from 0.5 to 1 with no simple ratios, so that no two arguments cancel."""
    return 0.75 + 0.25 * np.cos(np.arange(count) + 1.0)
