"""Leave a stationary point that is not a minimum."""

from __future__ import annotations

import numpy as np

from optmodel.numerics.arrays import Floats, largest

from ..parts.saddle import Bend, halve_until_lower
from .form import Box, Iterate, StandardForm
from .projector import Projector

#: The lengths of the random probes, as shares of the variables' sizes.
PROBE_LENGTHS = (0.3, 0.3, 0.03, 0.03, 1e-3, 1e-3)
#: A larger model is probed only at a stationary start, since each probe costs a projection.
MAX_PROBED_ENTRIES = 200


def follow_curvature(
    form: StandardForm, projector: Projector, point: Iterate, direction: Floats
) -> Iterate | None:
    """A lower point along a feasible direction in x on which the objective curves down."""
    direction = form.with_slacks(direction) - form.with_slacks(0 * direction)
    direction /= largest(direction / form.size)

    def attempt(step: float) -> tuple[Iterate, float] | None:
        return _moved(form, projector, point, step * direction, form.box)

    # The verifier gives the direction, and not its curvature: any gain beyond rounding will do.
    return halve_until_lower(Bend(0.0, 0.0, form.noise(point)), 1.0, attempt, form.differentiate)


def probe(
    form: StandardForm, projector: Projector, point: Iterate, at_start: bool
) -> Iterate | None:
    """A lower point in a seeded random direction, where second derivatives may not show one.

    That is so if an active bound has no multiplier, or if the run is still `at_start`. The usual
    case is a product such as x y z, with every variable left at 0.
    """
    tol = form.run.options.tol
    on_bound = ~form.free(point.w)
    noise = tol * max(1.0, largest(point.gradient))
    binding = on_bound & (abs(form.reduced_gradient(point)) > noise)
    doubtful = at_start or (len(point.w) <= MAX_PROBED_ENTRIES and (on_bound & ~binding).any())
    if not doubtful or binding.all() or form.run.convex:
        return None
    random = np.random.default_rng(form.run.options.seed)
    inwards = np.where(point.w <= form.lower, 1.0, -1.0) * on_bound
    box = form.face(point.w, binding)
    gain = tol * max(1.0, abs(point.f))
    for share in PROBE_LENGTHS:
        move = random.uniform(-1.0, 1.0, len(point.w))
        move = share * form.size * np.where(on_bound, inwards * abs(move), move)
        found = _moved(form, projector, point, move, box)
        if found and found[1] < -gain - form.noise(point) and form.differentiate(found[0]):
            return found[0]
    return None


def _moved(
    form: StandardForm, projector: Projector, point: Iterate, move: Floats, box: Box
) -> tuple[Iterate, float] | None:
    """The feasible point nearest to the end of a move, and the change of the objective there."""
    projection = projector.attempt(point.w + move, box)
    if projection is None:
        return None
    trial = form.evaluate(projection.z, point.y)
    return trial, form.change(point, trial)
