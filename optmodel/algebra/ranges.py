"""Interval arithmetic and sets of signs, on arrays.

Intervals are not rounded outwards, so a proof that rests on one needs a margin. A set of signs
is a bit mask. It describes a slope (POSITIVE: never falling) as well as a second derivative
(POSITIVE: convex, NEGATIVE: concave, ZERO: affine), and the sum of two is their `|`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints

ZERO = 0
POSITIVE = 1
NEGATIVE = 2
ANY = POSITIVE | NEGATIVE
Signs = Any  # a mask, or an array of masks

_PRODUCT = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 3, 3]], np.intp)


def times(a: Signs, b: Signs) -> Ints:
    """The signs that a product can take."""
    return _PRODUCT[a, b]


class Interval(NamedTuple):
    low: Floats
    high: Floats

    @property
    def signs(self) -> Ints:
        return (self.high > 0) * POSITIVE + (self.low < 0) * NEGATIVE

    @property
    def constant(self) -> Bools:
        return self.low == self.high

    def magnitude(self) -> Interval:
        """The range of the absolute value."""
        low, high = self
        return Interval(np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high))

    def image(self, monotone: Callable[[Floats], Floats]) -> Interval:
        """The range of a function that only rises, or only falls, on this interval."""
        a, b = monotone(self.low), monotone(self.high)
        return Interval(np.minimum(a, b), np.maximum(a, b))

    def clip(self, low: float, high: float) -> Interval:
        return Interval(self.low.clip(low, high), self.high.clip(low, high))

    def product(self, other: Interval) -> Interval:
        corners = np.array([a * b for a in self for b in other])
        corners[np.isnan(corners)] = 0.0  # 0 * inf: the infinite end is never attained
        return Interval(corners.min(axis=0), corners.max(axis=0))

    def reciprocal(self) -> Interval:
        low, high = self
        return Interval(
            np.where((low < 0) & (high >= 0), -np.inf, 1 / high),
            np.where((low <= 0) & (high > 0), np.inf, 1 / low),
        )

    def where(self, condition: Bools, other: Interval) -> Interval:
        """This interval where the condition holds, and the other one elsewhere."""
        return Interval(
            np.where(condition, self.low, other.low), np.where(condition, self.high, other.high)
        )


def everything(size: int) -> Interval:
    return Interval(np.full(size, -np.inf), np.full(size, np.inf))
