"""Follow a divergence: a path on which the objective falls without limit, for the verifier.

A method says how to take one stride that stays feasible. When to suspect a divergence, how far to
go and what counts as one are decided here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest
from optmodel.problem import INFINITE, STEADY

#: Each point of a path is this many times further out than the one before.
STRIDE = 10.0
#: The most points in a path.
STRIDES = 100
#: Entries of a step this small beside its largest are taken for noise, in turn.
NOISE_SHARES = (0.1, 1e-4, 0.0)

Place = TypeVar("Place")


class GrowthAlarm:
    """Rings when the iterates first pass `growth` times the start, and then at each tenfold.

    So does an objective that falls below minus the square of `growth` times its first size.
    """

    def __init__(self, x: Floats, objective: float, growth: float) -> None:
        self._size = growth * max(1.0, largest(x))
        self._depth = -growth * growth * max(1.0, abs(objective))

    def rings(self, size: float, objective: float) -> bool:
        if size < self._size and objective > self._depth:
            return False
        self._size = max(self._size, STRIDE * size)
        self._depth = min(self._depth, STRIDE * objective)
        return True


def without_noise(step: Floats) -> Iterator[Floats]:
    """The step with only its largest entries, then with more of them, then whole."""
    for share in NOISE_SHARES:
        yield np.where(abs(step) > share * largest(step), step, 0.0)


def stride_length(x: Floats) -> float:
    """How far the largest entry of the next stride moves."""
    return (STRIDE - 1) * max(largest(x), 1.0)


def is_steady(gain: float, earlier: float) -> bool:
    """Whether the objective's gains do not shrink, so that their sum has no limit."""
    return math.inf > gain > STEADY * earlier >= 0


def is_far(at: Evaluation) -> bool:
    """Whether a variable or the objective is infinite, in the units that the method works in."""
    return max(largest(at.x), abs(at.objective)) >= INFINITE


def run_ahead(
    start: Place, stride: Callable[[Place], Place | None], at: Callable[[Place], Evaluation]
) -> list[Floats] | None:
    """The points after the start, if its strides gain steadily until they are far out.

    A place is whatever the method needs for its next stride, and `at` gives its functions.
    """
    path: list[Floats] = []
    place, gain = start, 0.0
    for _ in range(STRIDES):
        ahead = stride(place)
        if ahead is None or not is_steady(at(place).objective - at(ahead).objective, gain):
            break
        gain = at(place).objective - at(ahead).objective
        place = ahead
        path.append(at(place).x)
        if len(path) >= 3 and is_far(at(place)):
            return path
    return None
