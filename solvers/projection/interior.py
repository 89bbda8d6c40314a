"""An estimate of a hard projection's multipliers, by an interior-point method.

Newton's method on the dual crawls when a long chain of rows must change its face link by link.
Mehrotra's predictor and corrector (Nocedal and Wright, Numerical Optimization, section 16.6) take
a few dozen steps whatever the face, each with the same matrix `A D A'`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optmodel.numerics.arrays import Floats, largest, scatter

from .form import Box, StandardForm

#: The most steps, and the share of the way to a bound that one may go.
MOST_STEPS, TO_BOUNDARY = 60, 0.995
#: The face is clear when each bound's distance or multiplier is below this share of its size.
CLEAR = 1e-9

#: Factors `A diag(weights) A'`, and returns what solves with it; or None.
Factor = Callable[[Floats], Callable[[Floats], Floats] | None]


def interior_multipliers(
    form: StandardForm, metric: Floats, v: Floats, box: Box, rhs: Floats, factor: Factor
) -> Floats:
    """y such that `clip(v + metric * A'y)` nearly solves `A z = rhs`."""
    moves = box.lower < box.upper
    below, above = ((moves & np.isfinite(bound)).nonzero()[0] for bound in box)
    index = np.concatenate((below, above))
    side = np.repeat([1.0, -1.0], [len(below), len(above)])
    bound = np.concatenate((box.lower[below], box.upper[above]))
    inset = np.minimum(form.size, (box.upper - box.lower) / 2)
    z, y = Box(box.lower + inset, box.upper - inset).clip(v), np.zeros(form.m)
    distance = side * (z[index] - bound)
    price = largest(((abs(z - v) + form.size) / metric)[index] * distance) / distance

    def longest(values: Floats, change: Floats) -> float:
        return 1 / max(float((-change / values).max(initial=0.0)), TO_BOUNDARY)

    for _ in range(MOST_STEPS if len(index) else 0):
        weights = moves / (1 / metric + scatter(index, price / distance, len(z)))
        solve = factor(weights)
        if solve is None:
            break
        pull, residual = form.transposed(y) - (z - v) / metric, rhs - form.times(z)
        target = np.zeros(len(index))
        mean = float(distance @ price) / len(index)
        for _ in "predictor", "corrector":
            force = pull + scatter(index, side * target / distance, len(z))
            dy = solve(residual - form.times(weights * force))
            dz = weights * (force + form.transposed(dy))
            gain = side * dz[index]
            dprice = (target - price * gain) / distance - price
            length = min(longest(distance, gain), longest(price, dprice)) * TO_BOUNDARY
            left = float((distance + length * gain) @ (price + length * dprice)) / len(index)
            target = mean * (left / mean) ** 3 - length * gain * dprice
        if not np.isfinite(dz.sum() + dy.sum() + left):
            break
        z, y = z + length * dz, y + length * dy
        distance, price = distance + length * gain, price + length * dprice
        if largest(np.minimum(distance, metric[index] * price) / form.size[index]) <= CLEAR:
            break
    return y
