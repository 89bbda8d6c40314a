"""Leave a stationary point that is not a minimum."""

from __future__ import annotations

import numpy as np

from optmodel.numerics.arrays import Floats, largest

from ..parts.saddle import Bend, halve_until_lower
from .form import Box, Iterate, StandardForm
from .projector import Projector

#: The lengths of the random probes, as shares of the variables' sizes.
PROBES = (0.3, 0.3, 0.03, 0.03, 1e-3, 1e-3)
#: Beyond this many entries, only a start that was stationary as given is probed.
SMALL = 200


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
    form: StandardForm, projector: Projector, point: Iterate, unmoved: bool
) -> Iterate | None:
    """A lower point in a seeded random direction, where two derivatives may not tell.

    That is so if a bound is reached without a multiplier, or if the start was `unmoved`. The
    usual case is a product such as x y z, with every variable left at 0.
    """
    tol, on_bound = form.run.options.tol, ~form.free(point.w)
    firm = on_bound & (abs(form.reduced_gradient(point)) > tol * max(1.0, largest(point.gradient)))
    doubtful = unmoved or (len(point.w) <= SMALL and (on_bound & ~firm).any())
    if not doubtful or firm.all() or form.run.convex:
        return None
    random = np.random.default_rng(form.run.options.seed)
    inwards = np.where(point.w <= form.lower, 1.0, -1.0) * on_bound
    box = form.face(point.w, firm)
    gain = tol * max(1.0, abs(point.f))
    for share in PROBES:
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
    projection = projector(point.w + move, box, hard=False)
    if projection is None:
        return None
    trial = form.evaluate(projection.z, point.y)
    return trial, form.change(point, trial)
