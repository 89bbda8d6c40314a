"""An estimate of a hard projection's multipliers, by an interior-point method.

Newton's method on the dual crawls when a long chain of rows must change its face link by link.
Mehrotra's predictor and corrector (Nocedal and Wright, Numerical Optimization, section 16.6) take
a few dozen steps whatever the face, each with the same matrix `A D A'`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optmodel.numerics.arrays import Floats, largest, scatter

from .form import ACTIVE_SHARE, Box, StandardForm

#: The most steps.
MAX_STEPS = 60
#: A step goes this share of the way to the nearest bound: tau of Nocedal and Wright, section 16.6.
TO_BOUNDARY = 0.995

#: Factors `A diag(weights) A'`, and returns what solves with it; or None.
Factor = Callable[[Floats], Callable[[Floats], Floats] | None]


def interior_multipliers(
    form: StandardForm, metric: Floats, v: Floats, box: Box, rhs: Floats, factor: Factor
) -> Floats:
    """y such that `clip(v + metric * A'y)` nearly solves `A z = rhs`.

    Each finite bound has a `distance` from z and a multiplier `dual`, whose products are driven to
    0. It ends when one of the two is negligible for every bound, since the face is then known.
    """
    moves = box.lower < box.upper
    below, above = ((moves & np.isfinite(bound)).nonzero()[0] for bound in box)
    index = np.concatenate((below, above))
    side = np.repeat([1.0, -1.0], [len(below), len(above)])
    bound = np.concatenate((box.lower[below], box.upper[above]))
    inset = np.minimum(form.size, (box.upper - box.lower) / 2)
    z = Box(box.lower + inset, box.upper - inset).clip(v)
    y = np.zeros(form.m)
    distance = side * (z[index] - bound)
    dual = largest(((abs(z - v) + form.size) / metric)[index] * distance) / distance

    def longest(values: Floats, change: Floats) -> float:
        return 1 / max(float((-change / values).max(initial=0.0)), TO_BOUNDARY)

    for _ in range(MAX_STEPS if len(index) else 0):
        weights = moves / (1 / metric + scatter(index, dual / distance, len(z)))
        solve = factor(weights)
        if solve is None:
            break
        stationarity = form.transposed(y) - (z - v) / metric
        residual = rhs - form.times(z)
        target = np.zeros(len(index))  # for each product
        mu = float(distance @ dual) / len(index)
        for _ in "predictor", "corrector":
            top = stationarity + scatter(index, side * target / distance, len(z))
            dy = solve(residual - form.times(weights * top))
            dz = weights * (top + form.transposed(dy))
            d_distance = side * dz[index]
            d_dual = (target - dual * d_distance) / distance - dual
            length = min(longest(distance, d_distance), longest(dual, d_dual)) * TO_BOUNDARY
            gap = float((distance + length * d_distance) @ (dual + length * d_dual))
            next_mu = gap / len(index)
            target = mu * (next_mu / mu) ** 3 - length * d_distance * d_dual
        if not np.isfinite(dz.sum() + dy.sum() + next_mu):
            break
        z = z + length * dz
        y = y + length * dy
        distance = distance + length * d_distance
        dual = dual + length * d_dual
        if largest(np.minimum(distance, metric[index] * dual) / form.size[index]) <= ACTIVE_SHARE:
            break
    return y
