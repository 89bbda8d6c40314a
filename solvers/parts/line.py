"""What the line searches share."""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import Floats

#: A step must gain this share of what the slope promises: c1 of Nocedal and Wright, section 3.1.
ARMIJO = 1e-4
#: The most trials of one search. So many halvings take a step below the rounding of a double.
MAX_TRIALS = 60
#: A step that is too short, with nothing to interpolate, is multiplied by this.
EXPANSION = 4.0
#: An interpolated step keeps this share of its interval from both ends, so that the interval
#: shrinks at every trial (Birgin and Martínez 2002 use 0.1 and 0.9).
SAFEGUARD = 0.1


def step_to_bound(
    x: Floats, direction: Floats, lower: Floats | float, upper: Floats | float
) -> float:
    """The largest t with `lower <= x + t direction <= upper`. It may be infinite."""
    room = np.where(direction > 0, upper, lower) - x
    moving = direction != 0
    return float((room[moving] / direction[moving]).min(initial=math.inf))


def parabola_minimum(length: float, slope: float, change: float) -> float:
    """Where the parabola through a rejected step is least, as a share of that step.

    The function has this slope at 0, and has changed by `change` at `length`. The result is NaN
    if the parabola has no minimum (Nocedal and Wright, equation 3.58).
    """
    above_tangent = change - length * slope
    return -length * slope / (2 * above_tangent) if above_tangent > 0 else math.nan
