"""How far to go along a direction. Each search gives a `Move`, or None if it finds no step.

Trials are projected on the bounds, and one where F is undefined is a step too long.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import EPSILON, Floats, largest

from ..line import ARMIJO, EXPANSION, MAX_TRIALS, SAFEGUARD, parabola_minimum
from ..saddle import Bend, halve_until_lower
from .function import Merit, Trial

#: The slope must fall to this share of its first size: c2 of Nocedal and Wright, section 3.1.
WOLFE = 0.9
#: The same share for an exact search. It is well below the default `tol`.
EXACT_WOLFE = 1e-10
#: Values of F that differ by less than this share may differ by rounding alone. It is some hundreds
#: of machine epsilons, since F is often a long sum.
RELATIVE_NOISE = 1e-13
#: The most times that `extrapolate` doubles a step, as in ALGENCAN 4.
MAX_DOUBLINGS = 20
#: The cubic's minimiser keeps this share of the bracket from its ends. It is far less than
#: `SAFEGUARD`, so that the step is exact on a quadratic, which conjugate gradients need.
BRACKET_MARGIN = 1e-4
#: Before there is a bracket, a trial is at most this many times longer than the last.
MAX_EXPANSION = 100.0


class Move(NamedTuple):
    """A step of `length` times `direction`, and the trial where it ends, with its gradient."""

    trial: Trial
    direction: Floats
    length: float


def noise(value: float) -> float:
    """A change of F that rounding could explain."""
    return RELATIVE_NOISE * max(1.0, abs(value))


def sufficient(merit: Merit, start: Trial, trial: Trial, share: float = ARMIJO) -> bool:
    """Armijo's condition, F(x + s) - F(x) < share g's.

    Where rounding hides the change of F, the mean of the slopes at both ends of the step stands
    in for it (Hager and Zhang 2005).
    """
    step = trial.x - start.x
    change = trial.value - start.value
    predicted = min(float(start.gradient @ step), 0.0)
    if abs(change) <= noise(start.value) and merit.differentiate(trial):
        change = float((start.gradient + trial.gradient) @ step) / 2
    return change < share * predicted and merit.differentiate(trial)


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
    share: float = ARMIJO,
    divisor: float | None = None,
) -> Move | None:
    """Shorten the step until Armijo's condition holds; with `share` 0, until F falls.

    With no `divisor`, go to the minimum of the interpolating parabola, as GENCAN does, or halve
    the step if that minimum is near either end.
    """
    slope = float(start.gradient @ direction)
    while math.isfinite(slope) and _moves(start, length * direction):
        trial = merit.evaluate(start.x + length * direction)
        if sufficient(merit, start, trial, share):
            return Move(trial, direction, length)
        if divisor:
            length *= 1 / divisor
        else:
            least = parabola_minimum(length, slope, trial.value - start.value)
            length *= least if SAFEGUARD <= least <= 1 - SAFEGUARD else 0.5
        merit.run.check_limits()
    return None


def extrapolate(merit: Merit, start: Trial, move: Move) -> Move:
    """Double the step for as long as F falls."""
    best = move
    for _ in range(MAX_DOUBLINGS):
        trial = merit.evaluate(start.x + 2 * best.length * move.direction)
        if best.trial.diverged or not trial.value < best.trial.value - noise(start.value):
            break
        best = Move(trial, move.direction, 2 * best.length)
    return best if merit.differentiate(best.trial) else move


class _Sample(NamedTuple):
    """F and its derivative along the line, at one step length."""

    length: float
    value: float
    slope: float


def bracket(
    merit: Merit,
    start: Trial,
    direction: Floats,
    length: float,
    first: float = WOLFE,
    later: float = WOLFE,
) -> Move | None:
    """A step that meets the strong Wolfe conditions, by cubic interpolation inside a bracket.

    After Nocedal and Wright, algorithms 3.5 and 3.6. The step grows until a minimiser is known to
    lie between `low` and `high`, and that bracket then shrinks. Without one, a search can cycle
    where a penalty switches on and the curvature jumps.

    The slope must fall to the share `first` at the first trial, and `later` after it.
    """
    first_slope = float(start.gradient @ direction)
    if not first_slope < 0:
        return None
    low = previous = _Sample(0.0, start.value, first_slope)
    high: _Sample | None = None
    best: Move | None = None
    width = math.inf
    for count in range(MAX_TRIALS):
        target = start.x + length * direction
        trial = merit.evaluate(target)
        unclipped = trial.x == target
        defined = merit.differentiate(trial)
        slope = float(trial.gradient @ (direction * unclipped)) if defined else math.nan
        sample = _Sample(length, trial.value, slope)
        lower = sufficient(merit, start, trial) and trial.value <= low.value + noise(start.value)
        if lower:
            best = Move(trial, direction, length)
            flat = abs(slope) <= (later if count else first) * -first_slope
            # Past a bound the projected path has kinks, so no slope on it need be small.
            past_kink = slope > 0 and not unclipped.all()
            if flat or past_kink or trial.diverged:
                break
        if lower and slope < 0:
            previous, low = low, sample
        else:
            high = sample
        if high is None:
            length = _expand(previous, low)
        elif _moves(start, (high.length - low.length) * direction):
            length = _zoom(low, high, width)
            width = high.length - low.length
        else:
            break
    return best


def _expand(previous: _Sample, last: _Sample) -> float:
    """The next trial beyond two at which F is still falling."""
    least = _cubic_minimum(previous, last)
    if least > last.length:
        return min(least, MAX_EXPANSION * last.length)
    return EXPANSION * last.length


def _zoom(low: _Sample, high: _Sample, last_width: float) -> float:
    """The next trial inside a bracket. It bisects if the last one hardly shrank the bracket."""
    width = high.length - low.length
    share = (_cubic_minimum(low, high) - low.length) / width
    if not 0 <= share <= 1 or width > (1 - SAFEGUARD) * last_width:
        share = 0.5
    return low.length + width * min(max(share, BRACKET_MARGIN), 1 - BRACKET_MARGIN)


def _cubic_minimum(a: _Sample, b: _Sample) -> float:
    """The minimiser of the cubic through two samples, with a before b, or NaN if there is none
    (Nocedal and Wright, Numerical Optimization, equation 3.59)."""
    width = b.length - a.length
    rise = b.value - a.value
    if abs(rise) <= noise(a.value):
        rise = width * (a.slope + b.slope) / 2  # the cubic is then the secant method on the slope
    u = a.slope + b.slope - 3 * rise / width if width else math.nan
    square = u * u - a.slope * b.slope
    root = math.sqrt(square) if square >= 0 else math.nan
    denominator = b.slope - a.slope + 2 * root
    return b.length - width * (b.slope + root - u) / denominator if denominator else math.nan


def exact(merit: Merit, start: Trial, direction: Floats) -> Move | None:
    """The minimiser along the line, sought from that of the quadratic model: -g'd / d'Hd."""
    curvature = float(direction @ merit.hessian_product(start, direction))
    length = -float(start.gradient @ direction) / curvature if 0 < curvature < math.inf else 1.0
    return bracket(merit, start, direction, length, EXACT_WOLFE, EXACT_WOLFE)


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
