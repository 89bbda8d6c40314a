"""Leave a stationary point that is not a minimum."""

from __future__ import annotations

import numpy as np

from optmodel.numerics.arrays import Floats, largest

from .form import Box, Iterate, StandardForm
from .projector import Projector

#: A direction of negative curvature is tried at this many lengths, each half of the last.
HALVINGS = 30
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
    for share in 0.5 ** np.arange(HALVINGS):
        if better := _lower(form, projector, point, share * direction, form.box, 0.0):
            return better
    return None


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
    box, gain = form.face(point.w, firm), tol * max(1.0, abs(point.f))
    for share in PROBES:
        move = random.uniform(-1.0, 1.0, len(point.w))
        move = share * form.size * np.where(on_bound, inwards * abs(move), move)
        if better := _lower(form, projector, point, move, box, gain):
            return better
    return None


def _lower(
    form: StandardForm, projector: Projector, point: Iterate, move: Floats, box: Box, gain: float
) -> Iterate | None:
    projection = projector(point.w + move, box, hard=False)
    if projection is None:
        return None
    trial = form.evaluate(projection.z, point.y)
    falls = form.change(point, trial) < -gain - form.noise(point)
    return trial if falls and form.differentiate(trial) else None
