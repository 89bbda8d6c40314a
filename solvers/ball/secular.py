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

#: Newton's method ends when |z| exceeds R by this share.
ACCURACY = 1e-14
#: It takes about three steps, and up to fifty at a double root.
NEWTON_STEPS = 100
#: An offset t under this would overflow the derivative, and counts as zero.
UNDERFLOW = 1e-200
#: A root is called hard if |t| R is under this share of |b|. Only its name depends on that.
HARD = 1e-12


class Root(NamedTuple):
    """A minimiser on the sphere. It is `hard` if `B + mu I` is singular there."""

    point: Floats
    multiplier: float
    hard: bool


def global_root(values: Floats, b: Floats, radius: float, toward: Floats | None = None) -> Root:
    """The global minimiser, which has t >= 0. Of several, the one furthest along `toward`."""
    gaps, pull = values - values[0], b / -radius
    t = float((abs(pull) - gaps).max())  # never right of the root
    if t <= UNDERFLOW:  # b vanishes on the lowest eigenspace, so there is no pole at t = 0
        t = 0.0
        lowest = gaps <= UNDERFLOW
        gaps[lowest] = math.inf
        w = pull / gaps
        if (room := 1 - w @ w) >= 0:
            side = np.zeros(len(b)) if toward is None else np.where(lowest, toward, 0.0)
            if not side @ side > UNDERFLOW:
                side[0] = 1.0
            w += side * math.sqrt(room / (side @ side))
            return Root(radius * w, -float(values[0]), True)
    root = _newton(values, gaps, pull, radius, t)
    assert root is not None
    return root


def local_root(values: Floats, b: Floats, radius: float) -> Root | None:
    """Algorithm IV: the one local minimiser that is not global, if there is one.

    It is the right-hand root in (lam_1 - lam_2, 0), where |z| rises with t (after Martinez, 1989).
    """
    pull = b / -radius
    t = -abs(float(pull[0]))
    return _newton(values, values - values[0], pull, radius, t) if t < -UNDERFLOW else None


def _newton(values: Floats, gaps: Floats, pull: Floats, radius: float, t: float) -> Root | None:
    """With w = z / R: t += (|w| - 1) |w|^2 / sum(w_i^2 / (gap_i + t)), away from the pole at 0."""
    local = t < 0
    next_pole = -gaps[1] if len(gaps) > 1 else -math.inf
    for _ in range(NEWTON_STEPS):
        if local and t <= next_pole:
            return None
        pivots = gaps + t
        w = pull / pivots
        square, slope = float(w.dot(w)), float(w.dot(w / pivots))
        if local and slope >= 0:  # past the lowest point of |w|, which is still outside
            return None
        length = math.sqrt(square)
        if not length - 1 > ACCURACY:
            break
        t += (length - 1) * square / slope
    hard = abs(t) <= HARD * math.sqrt(pull.dot(pull))
    return Root(w * (radius / length), t - float(values[0]), hard)
