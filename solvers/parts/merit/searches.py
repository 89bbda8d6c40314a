"""How far to go along a direction. Each search gives a `Move`, or None if it finds no step.

Trials are projected on the bounds, and one where F is undefined is a step too long.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import EPSILON, Floats, largest

from ..saddle import Bend, halve_until_lower
from .function import Merit, Trial

#: Armijo's share of the decrease that the slope promises, and Wolfe's share of the slope.
SUFFICIENT, CURVATURE = 1e-4, 0.9
#: An exact search stops at this share of the first slope.
EXACT = 1e-10
#: Values of F that differ by less than this, relatively, may differ by rounding alone.
NOISE = 1e-13
#: The most trials of a bracketing search, and the most doublings of an extrapolation.
TRIALS, DOUBLINGS = 60, 20
#: An interpolated step keeps this share of the bracket from its ends, and an extrapolated one
#: is at most this many times longer.
MARGIN, REACH = 1e-4, 100.0


class Move(NamedTuple):
    """A step of `length` times `direction`, and the trial where it ends, with its gradient."""

    trial: Trial
    direction: Floats
    length: float


def noise(value: float) -> float:
    return NOISE * max(1.0, abs(value))


def sufficient(merit: Merit, start: Trial, trial: Trial, share: float = SUFFICIENT) -> bool:
    """Armijo's condition. Where rounding hides the change of F, the mean of the two slopes stands
    for it (Hager and Zhang 2005)."""
    step, change = trial.x - start.x, trial.value - start.value
    promise = min(float(start.gradient @ step), 0.0)
    if abs(change) <= noise(start.value) and merit.differentiate(trial):
        change = float((start.gradient + trial.gradient) @ step) / 2
    return change < share * promise and merit.differentiate(trial)


def _moves(start: Trial, step: Floats) -> bool:
    """Whether the step is more than rounding."""
    return bool((abs(step) > EPSILON * np.maximum(abs(start.x), EPSILON)).any())


def fixed(merit: Merit, start: Trial, direction: Floats, length: float) -> Move | None:
    """The step as it is, up or down."""
    trial = merit.evaluate(start.x + length * direction)
    taken = _moves(start, length * direction) and merit.differentiate(trial)
    return Move(trial, direction, length) if taken else None


def backtrack(
    merit: Merit,
    start: Trial,
    direction: Floats,
    length: float = 1.0,
    share: float = SUFFICIENT,
    divisor: float | None = None,
) -> Move | None:
    """Shorten the step until Armijo's condition holds; with `share` 0, until F falls.

    With no `divisor`, take the least of a parabola if it is within 0.1 and 0.9 of the step, and
    otherwise halve.
    """
    slope = float(start.gradient @ direction)
    while math.isfinite(slope) and _moves(start, length * direction):
        trial = merit.evaluate(start.x + length * direction)
        if sufficient(merit, start, trial, share):
            return Move(trial, direction, length)
        bend = trial.value - start.value - length * slope
        least = -length * slope / (2 * bend) if bend > 0 else 0.0
        length *= 1 / divisor if divisor else least if 0.1 <= least <= 0.9 else 0.5
        merit.run.check_limits()
    return None


def extrapolate(merit: Merit, start: Trial, move: Move) -> Move:
    """Double the step for as long as F falls."""
    best = move
    for _ in range(DOUBLINGS):
        trial = merit.evaluate(start.x + 2 * best.length * move.direction)
        if best.trial.diverged or not trial.value < best.trial.value - noise(start.value):
            break
        best = Move(trial, move.direction, 2 * best.length)
    return best if merit.differentiate(best.trial) else move


class _Sample(NamedTuple):
    length: float
    value: float
    slope: float


def bracket(
    merit: Merit,
    start: Trial,
    direction: Floats,
    length: float,
    first: float = CURVATURE,
    later: float = CURVATURE,
) -> Move | None:
    """A step that meets the strong Wolfe conditions, by cubic interpolation inside a bracket.

    The slope must fall to the share `first` at the first trial, and `later` after it. Without
    the bracket, a search can cycle where a penalty switches on and the curvature jumps.
    """
    low = previous = _Sample(0.0, start.value, float(start.gradient @ direction))
    steepness, width = -low.slope, math.inf
    high: _Sample | None = None
    best: Move | None = None
    for count in range(TRIALS if steepness > 0 else 0):
        aimed = start.x + length * direction
        trial = merit.evaluate(aimed)
        straight = trial.x == aimed
        defined = merit.differentiate(trial)
        slope = float(trial.gradient @ (direction * straight)) if defined else math.nan
        sample = _Sample(length, trial.value, slope)
        lower = sufficient(merit, start, trial) and trial.value <= low.value + noise(start.value)
        if lower:
            best = Move(trial, direction, length)
            flat = abs(slope) <= (later if count else first) * steepness
            if flat or trial.diverged or (slope > 0 and not straight.all()):
                break  # past a bound the path has kinks, where no slope need be small
        if lower and slope < 0:
            previous, low = low, sample
        else:
            high = sample
        if high is None:
            least = _cubic_minimum(previous, low)
            length = min(least, REACH * length) if least > length else 4 * length
            continue
        earlier = width
        width = high.length - low.length
        if not _moves(start, width * direction):
            break
        share = (_cubic_minimum(low, high) - low.length) / width
        if not 0 <= share <= 1 or width > 0.9 * earlier:
            share = 0.5
        length = low.length + width * min(max(share, MARGIN), 1 - MARGIN)
    return best


def _cubic_minimum(a: _Sample, b: _Sample) -> float:
    """The minimiser of the cubic through two samples, with a before b, or NaN if there is none
    (Nocedal and Wright, Numerical Optimization, equation 3.59)."""
    width, rise = b.length - a.length, b.value - a.value
    if abs(rise) <= noise(a.value):
        rise = width * (a.slope + b.slope) / 2  # which leaves the secant of the slopes
    u = a.slope + b.slope - 3 * rise / width if width else math.nan
    square = u * u - a.slope * b.slope
    root = math.sqrt(square) if square >= 0 else math.nan
    denominator = b.slope - a.slope + 2 * root
    return b.length - width * (b.slope + root - u) / denominator if denominator else math.nan


def exact(merit: Merit, start: Trial, direction: Floats) -> Move | None:
    """The minimiser along the line, sought from that of the quadratic model: -g'd / d'Hd."""
    bend = float(direction @ merit.hessian_product(start, direction))
    length = -float(start.gradient @ direction) / bend if 0 < bend < math.inf else 1.0
    return bracket(merit, start, direction, length, EXACT, EXACT)


def follow_curvature(merit: Merit, start: Trial, vector: Floats) -> Move | None:
    """A move to a lower point along a vector of negative curvature, either way."""
    direction = vector * (max(1.0, largest(start.x)) / largest(vector))
    curvature = float(direction @ merit.hessian_product(start, direction))
    if not -math.inf < curvature < 0:
        return None
    bend = Bend(float(start.gradient @ direction), curvature, noise(start.value))

    def attempt(step: float) -> tuple[Move, float]:
        trial = merit.evaluate(start.x + step * direction)
        return Move(trial, np.sign(step) * direction, abs(step)), trial.value - start.value

    def usable(move: Move) -> bool:
        return merit.differentiate(move.trial)

    shortest = math.sqrt(bend.noise / -curvature)  # below which rounding hides the gain
    for side in bend.sides(lambda: float(start.at.gradient() @ direction)):
        if move := halve_until_lower(bend, side, attempt, usable, shortest):
            return move
    return None
