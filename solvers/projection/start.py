"""A first feasible point at which the objective is defined."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Outcome, Stop

from ..parts.domain import enter_domain
from .form import MAX_CANCELLATION, Box, Iterate, StandardForm
from .projector import Projector

#: How far inside its bounds a start is sought, in turn, as a share of each variable's size.
BOUND_MARGINS = (1e-2, 1e-4, 1e-7)
#: The random points that are tried last. Their spread doubles after every third.
RANDOM_STARTS = 30


def first_iterate(form: StandardForm, projector: Projector) -> Iterate | Outcome:
    """The feasible point nearest to the user's start, or else the reason that there is none."""
    w = _feasible_point(form, projector)
    if isinstance(w, Outcome):
        return w
    for candidate in _candidates(form, projector, w):
        point = form.evaluate(candidate, np.zeros(form.m))
        if form.differentiate(point):
            given = form.problem.start.y
            limit = MAX_CANCELLATION * largest(point.gradient * form.size)
            if form.problem.warm and form.multiplier_size(given) <= limit:
                point.y = given
            return point
    return Outcome(Stop.UNDEFINED, form.problem.start._replace(x=w[: form.n]))


def _feasible_point(form: StandardForm, projector: Projector) -> Floats | Outcome:
    """Project the initial values. If that fails, HiGHS finds a point or shows there is none."""
    given = form.with_slacks(form.problem.clip(form.problem.start.x))
    if projection := projector(given):
        return projection.z
    answer = form.best_vertex(np.zeros(len(given)), form.box, needed=True)
    if answer.x is None:
        form.run.check_limits()
        return Outcome(Stop.INFEASIBLE if answer.infeasible else Stop.STALLED)
    projection = projector(answer.x)
    return form.box.clip(answer.x) if projection is None else projection.z


def _candidates(form: StandardForm, projector: Projector, w: Floats) -> Iterator[Floats]:
    """Feasible points: w, then some off the bounds, in the operators' domains, and at random."""
    yield w
    form.run.note("The objective is undefined at the first feasible point: looking for another.")
    for margin in BOUND_MARGINS:
        inset = margin * np.minimum(form.size, form.upper - form.lower)
        if margin != BOUND_MARGINS[0]:  # the inequalities may leave no interior
            inset[form.n :] = 0.0
        inner = projector(w, Box(form.lower + inset, form.upper - inset))
        if inner is not None:
            w = inner.z
            yield w
            break
    inside = enter_domain(form.problem, form.run, w[: form.n])
    if inside is not None and (projection := projector(form.with_slacks(inside.x))):
        yield projection.z
    random = np.random.default_rng(form.run.options.seed)
    mean = w
    for tried in range(RANDOM_STARTS):
        spread = 2.0 ** (tried // 3) * form.size
        if projection := projector(w + spread * random.standard_normal(len(w))):
            # A mean is off every bound that any of its points is off.
            mean = form.box.clip(mean + (projection.z - mean) / (tried + 2))
            yield mean
            yield projection.z
