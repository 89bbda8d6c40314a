"""A warm start: Newton's method on the given active set, and then a barrier that starts small.

How small depends on how much the problem has changed. A barrier far below the KKT error keeps the
iterates against the old bounds, and they crawl (Gondzio and Grothey 2003, "Reoptimization with the
primal-dual interior point method").
"""

from __future__ import annotations

import numpy as np

from optmodel import Point, Problem, Run

from ..parts.domain import defined
from ..parts.interior.finish import finish
from ..parts.interior.start import COLD_PUSH, given_multipliers, inside
from ..parts.interior.step import FIRST_MU
from .primal_dual import LEAST_FIRST_MU, Attempt, Settings
from .scaling import Scaled, scaled_at
from .stopping import Reason

#: Steps on the active set, before the barrier takes over.
ACTIVE_SET_STEPS = 8
#: The first mu is this share of the KKT error. On 83 large changes, any share from 0.01 to 1 takes
#: the same iterations to within 1 %.
ERROR_SHARE = 0.1
#: The start is moved inside its bounds by at least this much.
LEAST_PUSH = 1e-4


def from_multipliers(problem: Problem, run: Run, last_iteration: int) -> Point | None:
    """A verified optimum, or None if a cold start is needed."""
    error = 0.0
    known = problem.start.y.any() or problem.start.z.any()
    if known and (given := _given_iterate(problem, run, push=0.0)) is not None:
        scaling, form, point = given
        form.report(point)
        if (found := finish(form, point, ACTIVE_SET_STEPS)) is not None:
            return scaling.backward(found)
        error = form.errors(point).total
    mu = min(max(ERROR_SHARE * error, LEAST_FIRST_MU), FIRST_MU)
    settings = Settings(mu=mu, push=min(max(mu, LEAST_PUSH), COLD_PUSH), guess=False)
    if (given := _given_iterate(problem, run, settings.push)) is None:
        return None
    scaling, form, point = given
    point.z = np.maximum(point.z, mu / point.d)
    end = Attempt(form, point, settings, last_iteration).solve()
    if end.reason is Reason.SOLVED:
        return scaling.backward(end.point)
    run.note(f"Stalled: {end.reason.value}. Trying a cold start.")
    return None


def _given_iterate(problem: Problem, run: Run, push: float) -> Scaled | None:
    x = inside(problem.clip(problem.start.x), problem.lower, problem.upper, push)
    if not defined(at := problem.functions.at(x)):
        return None
    scaling, form, point = scaled = scaled_at(problem, run, at, push)
    start = scaling.reduced.start
    point.y, point.z = -start.y, given_multipliers(form, start)
    return scaled
