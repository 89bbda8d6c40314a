"""The first iterate: inside the bounds, scaled, and with a guess at the multipliers."""

from __future__ import annotations

import numpy as np

from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import EPSILON, Floats, largest
from optmodel.problem import Point, Problem
from optmodel.reductions import Scaling

from .form import Iterate, SlackForm
from .step import PADDING

#: Each function is scaled down to this largest slope, Ipopt's `nlp_scaling_max_gradient`.
MAX_SLOPE = 100.0
#: No factor is below this, Ipopt's `nlp_scaling_min_value`.
MIN_FACTOR = 1e-8
#: Least-squares multipliers larger than this are no guess at all (Wächter and Biegler, 3.6).
MAX_GUESS = 1e3
#: An objective whose slope and curvature are below this is scaled up to it.
LEAST_SLOPE = 1e-2
#: But its value stays below this, since a large constant would drown its changes in rounding.
LARGEST_SCALED_OBJECTIVE = 1e3
#: An objective below this counts as this, which caps the factor.
LEAST_OBJECTIVE = 1e-9
#: How far a start with no multipliers is moved inside its bounds, Ipopt's `bound_push`.
COLD_PUSH = 1e-2
#: The same for a slack. Its row has a size of about 10.
SLACK_PUSH = 0.3


def inside(values: Floats, lower: Floats, upper: Floats, push: Floats | float) -> Floats:
    """Move values inside their bounds by `push` times the bound's size, or the range if less."""
    room = upper - lower
    above = lower + push * np.minimum(np.maximum(1.0, abs(lower)), room)
    below = upper - push * np.minimum(np.maximum(1.0, abs(upper)), room)
    return np.fmin(np.fmax(values, above), below)  # an infinite bound gives NaN, which these skip


def gradient_scaling(
    problem: Problem,
    at: Evaluation,
    max_slope: float,
    variables: Floats,
    most: Floats | float = 1.0,
) -> Scaling:
    """Scale each function by its steepest slope at a point (Wächter and Biegler, section 3.8).

    No function's factor is larger than `most`.
    """
    rows, columns = problem.functions.jacobian_pattern
    slopes = np.zeros(problem.m + 1)
    slopes[0] = largest(at.gradient() / variables)
    if problem.m:
        np.maximum.at(slopes[1:], rows, abs(at.jacobian()) / variables[columns])
    factors = np.minimum(np.maximum(max_slope / slopes, MIN_FACTOR * most), most)
    if slopes[0] * factors[0] < LEAST_SLOPE and not (problem.warm and abs(at.objective) >= 1):
        # A tiny objective would meet any absolute tolerance anywhere. Its curvature tells it
        # from one that merely starts near a minimum.
        weights = np.zeros(problem.m + 1)
        weights[0] = 1.0
        probe = np.maximum(abs(at.x * variables), 1.0) * np.cos(np.arange(problem.n)) / variables
        size = max(slopes[0], largest(at.hessian_product(weights, probe) / variables))
        if 0 < size < LEAST_SLOPE:
            room = LARGEST_SCALED_OBJECTIVE / max(abs(at.objective), LEAST_OBJECTIVE)
            factors[0] = min(LEAST_SLOPE / size, max(1.0, room))
    return Scaling(problem, variables, factors)


def _first_slacks(form: SlackForm, at: Evaluation, push: float) -> Floats:
    lower, upper = form.problem.row_bounds
    nearest = np.minimum(np.maximum(at.rows, lower), upper)
    if push < COLD_PUSH:
        return inside(nearest, lower, upper, push)
    # A slack near its bound would block every step that its violated row needs.
    excess = nearest - at.rows
    further = np.sign(excess) * np.minimum(abs(excess), (upper - lower) / 3)
    return inside(nearest, lower, upper, SLACK_PUSH) + further


def first_iterate(form: SlackForm, at: Evaluation, push: float) -> Iterate:
    """Slacks inside their bounds, z = 1 and y = 0, at a point where all is defined."""
    slacks = _first_slacks(form, at, push) if form.has_inequality else form.problem.row_lower
    w = np.concatenate((at.x, slacks))
    distances = np.maximum(form.distances(w), EPSILON * abs(form.bound) + 1e-300)
    point = form.iterate(w, np.zeros(form.m), np.ones(form.bounds), distances, at)
    form.differentiate(point)
    return point


def guess_multipliers(form: SlackForm, point: Iterate) -> Floats:
    """The y that leaves the least dual residual, or 0 if that is large or costly to find."""
    if not form.m or form.system.heavy:
        return np.zeros(form.m)
    residual = form.gather(form.side * point.z)
    residual[: form.n] -= point.gradient
    if not np.count_nonzero(residual):
        return np.zeros(form.m)
    form.system.load(0.0, point.jacobian)
    diagonal: Floats = np.concatenate((np.ones(form.n), -PADDING - form.inequality))
    form.factor(diagonal, 0 * diagonal)
    y = form.solve(residual)[form.n :]
    return y if largest(y) < MAX_GUESS else np.zeros(form.m)


def given_multipliers(form: SlackForm, start: Point) -> Floats:
    """The multiplier that a point gives to each bound."""
    return np.maximum(form.side * np.concatenate((start.z, start.y))[form.index], 0.0)
