"""Minimise the violation alone: the barrier subproblem with no objective and no estimate.

    min  |h|^2 / (2 delta) - mu sum(log d)

delta follows |h| down, so y = h / delta keeps a size near 1 and the tests stay relative.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from optmodel.numerics.arrays import largest

from ..stall import StallWatch
from .acceptance import Armijo
from .curvature import escape
from .form import Iterate, SlackForm
from .search import LineSearch
from .step import SOLVED, NewtonSystem, Subproblem, lowered

#: The violation is stationary when the dual residuals are this share of it.
STATIONARY = 1e-10
#: The search is dropped if this many steps fail to lower the violation by this share.
PATIENCE, GAIN = 50, 0.02
FAILURES = 4


class Ending(Enum):
    REACHED = auto()
    STATIONARY = auto()
    STUCK = auto()


def reduce_violation(
    form: SlackForm, point: Iterate, enough: Callable[[Iterate, dict[str, float]], bool]
) -> tuple[Ending, Iterate]:
    """Iterate until `enough` says so, or no direction lowers the violation.

    `enough` sees each iterate with its measures for the log. The form's objective has no weight.
    """
    size = max(largest(point.h), 1e-10)
    sub = Subproblem(min(0.1, size / max(1, form.bounds)), size, np.zeros(form.m))
    point.z = sub.mu / point.d
    newton = NewtonSystem(form)
    search = LineSearch(form, newton, sub, Armijo())
    watch = StallWatch(PATIENCE)
    failures, step, negligible = 0, 0.0, False
    while True:
        size = largest(point.h)
        if 0 < size < 0.1 * sub.delta:
            sub.mu, sub.delta = min(sub.mu, size / max(1, form.bounds)), size
        point.y = point.h / sub.delta
        errors = form.errors(point)
        if enough(
            point,
            {
                "dual": errors.dual,
                "barrier": sub.mu,
                "penalty": 1 / sub.delta,
                "shift": newton.shift,
                "step": step,
            },
        ):
            return Ending.REACHED, point
        least_mu = STATIONARY * min(size, 1.0) / max(1, form.bounds) ** 0.5
        while sub.mu > least_mu and (errors.centring(sub.mu) <= SOLVED * sub.mu or negligible):
            sub.mu, negligible = lowered(sub.mu, least_mu), False
        watch.count()
        watch.note("violation", float(point.h @ point.h), share=(1 - GAIN) ** 2)
        settled = errors.dual <= STATIONARY and errors.complementarity <= SOLVED * least_mu
        resting = settled or negligible or failures >= FAILURES or watch.stalled
        if not newton.factor(point, sub, exact=resting):
            return Ending.STUCK, point
        if resting or (errors.dual <= STATIONARY and newton.indefinite):
            lower = escape(newton, sub, on_rows=False)
            if lower and not watch.stalled:
                point, failures, negligible = lower, 0, False
                continue
            if resting:
                return Ending.STATIONARY if max(
                    errors.dual, errors.complementarity
                ) <= 1e-6 and not lower else Ending.STUCK, point
        newton.aim(errors, sub.mu)
        level = np.zeros(form.m)
        move = search.search(point, newton.direction(level), level)
        if move is None:
            failures += 1
            newton.stiffen()
        else:
            point, step, negligible, failures = move.point, move.length, move.negligible, 0
            newton.damp(move.length < 0.1 * move.reach)
