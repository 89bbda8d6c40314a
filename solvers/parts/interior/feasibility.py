"""Minimise the violation alone: the barrier subproblem with no objective and no estimate.

    min  |h|^2 / (2 delta) - mu sum(log d)

delta follows |h| down, so y = h / delta keeps a size near 1 and the tests stay relative.

The steps are those of Gauss and Newton while the violation falls fast, and Newton's own when it
does not (Fletcher and Xu 1987, "Hybrid methods for nonlinear least squares"). On 67 hard starts
that saves a tenth of the iterations, and a quarter of the factorisations.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from optmodel.numerics.arrays import largest

from ..stall import StallWatch
from .acceptance import Armijo
from .curvature import escape
from .form import Errors, Iterate, SlackForm
from .search import LineSearch, Move
from .step import FIRST_MU, SOLVED, NewtonSystem, Subproblem, lowered

#: The violation is stationary when the dual residuals are this share of it.
STATIONARY = 1e-10
#: Where rounding allows no more than that, this share will do.
NEARLY_STATIONARY = 1e-6
#: The search is dropped if this many steps fail to lower the violation by this share.
STALL_STEPS = 50
LEAST_GAIN = 0.02
#: It is dropped after this many failed line searches in a row.
MOST_FAILURES = 4
#: The violation falls fast if a step cuts its square to this share (ibid.).
FAST_FALL = 0.8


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
    size = max(largest(point.h), STATIONARY)
    sub = Subproblem(min(FIRST_MU, size / max(1, form.bounds)), size, np.zeros(form.m))
    point.z = sub.mu / point.d
    newton = NewtonSystem(form)
    search = LineSearch(form, newton, sub, Armijo())
    watch = StallWatch(STALL_STEPS)
    move, failures, squares = Move(point, 0.0, 1.0, negligible=False), 0, math.inf
    while True:
        point = move.point
        errors = _follow_violation(form, sub, point)
        measures = {"dual": errors.dual, "barrier": sub.mu, "penalty": 1 / sub.delta}
        if enough(point, measures | {"shift": newton.shift, "step": move.length}):
            return Ending.REACHED, point
        settled = _lower_barrier(form, sub, errors, move.negligible)
        before, squares = squares, float(point.h @ point.h)
        watch.count()
        watch.note("violation", squares, share=(1 - LEAST_GAIN) ** 2)
        resting = settled or failures >= MOST_FAILURES or watch.stalled
        level = errors.dual <= STATIONARY
        curved = resting or level or squares > FAST_FALL * before
        if not newton.factor(point, sub, exact=resting, curved=curved):
            return Ending.STUCK, point
        if resting or (level and newton.indefinite):
            lower = escape(newton, sub, on_rows=False)
            if lower and not watch.stalled:
                move, failures = move._replace(point=lower, negligible=False), 0
                continue
            if resting:
                least = max(errors.dual, errors.complementarity) <= NEARLY_STATIONARY and not lower
                return Ending.STATIONARY if least else Ending.STUCK, point
        newton.aim(errors, sub.mu)
        no_residual = np.zeros(form.m)
        if found := search.search(point, newton.direction(no_residual), no_residual):
            move, failures = found, 0
            newton.damp(move.cut_short)
        else:
            move, failures = move._replace(negligible=False), failures + 1
            newton.stiffen()


def _follow_violation(form: SlackForm, sub: Subproblem, point: Iterate) -> Errors:
    """Bring delta down to a violation that has fallen tenfold, and set y = h / delta."""
    size = largest(point.h)
    if 0 < size < sub.delta / 10:
        sub.mu, sub.delta = min(sub.mu, size / max(1, form.bounds)), size
    point.y = point.h / sub.delta
    return form.errors(point)


def _lower_barrier(form: SlackForm, sub: Subproblem, errors: Errors, at_rest: bool) -> bool:
    """Lower mu while the point solves its subproblem. Says whether nothing is left to gain."""
    least = STATIONARY * min(errors.primal, 1.0) / max(1, form.bounds) ** 0.5
    while sub.mu > least and (at_rest or errors.centring(sub.mu) <= SOLVED * sub.mu):
        sub.mu, at_rest = lowered(sub.mu, least), False
    return at_rest or (errors.dual <= STATIONARY and errors.complementarity <= SOLVED * least)
