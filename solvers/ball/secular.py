"""A quadratic on a sphere, in the eigenbasis of its matrix: the secular equation.

    min b'z + sum lam_i z_i^2 / 2,   |z| = R,   lam_1 <= lam_2 <= ...

The stationary points are z_i = -b_i / (lam_i + mu) (Santos, 1991, chapter 3). The unknown here is
t = mu + lam_1, in which a root 1e-17 from the pole can be represented. So the computed lam and b
are taken as exact, and no tolerance decides what is a hard case.

Between two poles 1 / |z| is concave, so Newton's method on 1 / |z| = 1 / R (Reinsch, Hebden) is
monotone from any point with |z| >= R.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import Floats

#: Newton's method ends when |z| exceeds R by this share, which is a few times the rounding.
LENGTH_ACCURACY = 1e-14
#: It takes about three steps, and up to fifty at a double root.
MAX_SECULAR_STEPS = 100
#: An offset t under this would overflow the derivative, and counts as zero.
MIN_OFFSET = 1e-200
#: A root is called hard if |t| R is under this share of |b|. Only its name depends on that.
HARD_OFFSET = 1e-12


class Root(NamedTuple):
    """A minimiser on the sphere. It is `hard` if `B + mu I` is singular there."""

    point: Floats
    multiplier: float
    hard: bool


def global_root(values: Floats, b: Floats, radius: float, toward: Floats | None = None) -> Root:
    """The global minimiser, which has t >= 0. Of several, the one furthest along `toward`."""
    gaps = values - values[0]
    rhs = b / -radius
    t = float((abs(rhs) - gaps).max())  # never right of the root
    if t <= MIN_OFFSET:  # b vanishes on the lowest eigenspace, so there is no pole at t = 0
        t = 0.0
        lowest = gaps <= MIN_OFFSET
        gaps[lowest] = math.inf
        w = rhs / gaps
        if (room := 1 - w @ w) >= 0:  # the hard case: an eigenvector makes up the length
            side = np.zeros(len(b)) if toward is None else np.where(lowest, toward, 0.0)
            if not side @ side > MIN_OFFSET:
                side[0] = 1.0
            w += side * math.sqrt(room / (side @ side))
            return Root(radius * w, -float(values[0]), True)
    root = _newton(values, gaps, rhs, radius, t)
    assert root is not None
    return root


def local_root(values: Floats, b: Floats, radius: float) -> Root | None:
    """Algorithm IV: the one local minimiser that is not global, if there is one.

    It is the right-hand root in (lam_1 - lam_2, 0), where |z| rises with t (after Martinez, 1989).
    """
    rhs = b / -radius
    t = -abs(float(rhs[0]))
    return _newton(values, values - values[0], rhs, radius, t) if t < -MIN_OFFSET else None


def _newton(values: Floats, gaps: Floats, rhs: Floats, radius: float, t: float) -> Root | None:
    """With w = z / R: t += (|w| - 1) |w|^2 / sum(w_i^2 / (gap_i + t)), away from the pole at 0."""
    local = t < 0
    next_pole = -gaps[1] if len(gaps) > 1 else -math.inf
    for _ in range(MAX_SECULAR_STEPS):
        if local and t <= next_pole:
            return None
        pivots = gaps + t
        w = rhs / pivots
        square = float(w.dot(w))
        slope = float(w.dot(w / pivots))
        if local and slope >= 0:  # past the lowest point of |w|, which is still outside
            return None
        length = math.sqrt(square)
        if not length - 1 > LENGTH_ACCURACY:
            break
        t += (length - 1) * square / slope
    hard = abs(t) <= HARD_OFFSET * math.sqrt(rhs.dot(rhs))
    return Root(w * (radius / length), t - float(values[0]), hard)
