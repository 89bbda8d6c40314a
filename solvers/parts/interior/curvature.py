"""Find negative curvature from the factors of a Newton matrix, and follow it."""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import Bools, Floats, largest
from optmodel.numerics.lanczos import largest_eigenpair

from ..saddle import Bend, halve_until_lower
from .acceptance import measure
from .form import Iterate, SlackForm
from .step import BOUNDARY_FRACTION, NewtonSystem, Subproblem, longest_step

#: Curvature below minus this counts as negative, on the scaled problem.
NEGATIVE = 1e-6
LANCZOS_STEPS = 30
#: Newton corrections that bring a trial back to the rows.
PROJECTIONS = 3
#: A step t along a tangent leaves the rows by about t^2. This share of that ends the corrections.
PROJECTED_SHARE = 1e-3
#: After the last correction, this share will do.
LAST_PROJECTED_SHARE = 1e-2
#: A fall of the merit by less than this share of it may be rounding in its sum.
MERIT_NOISE = 1e-14


def escape(newton: NewtonSystem, sub: Subproblem, on_rows: bool) -> Iterate | None:
    """A point below the one that was last factored, along negative curvature, or None."""
    found = lowest_curvature(
        newton.form, newton.shift, units=newton.metric[: newton.form.n] ** -0.5
    )
    return None if found is None else _follow(newton, newton.point, sub, *found, on_rows)


def lowest_curvature(
    form: SlackForm, shift: float, free: Bools | bool = True, units: Floats | float = 1.0
) -> tuple[float, Floats] | None:
    """The subproblem's least eigenvalue and its vector, if the eigenvalue is negative.

    The factors at hand invert its Hessian plus `shift` I in these `units`, whose largest
    eigenvalue stands out. Variables that are not `free` must be apart from the rest.
    """
    if shift <= NEGATIVE:
        return None
    zeros = np.zeros(form.m)

    def inverse(vector: Floats) -> Floats:
        return form.system.solve_roughly(np.concatenate((vector / units, zeros)))[: form.n] / units

    start = np.random.default_rng(form.run.options.seed).standard_normal(form.n) * free
    top, vector = largest_eigenpair(inverse, start, LANCZOS_STEPS)
    curvature = 1 / top - shift if top > 0 else 0.0
    return (curvature, vector * units) if curvature < -NEGATIVE else None


def _follow(
    newton: NewtonSystem,
    point: Iterate,
    sub: Subproblem,
    curvature: float,
    vector: Floats,
    on_rows: bool,
) -> Iterate | None:
    """A lower point along the vector, which has length 1 in relative units, or None.

    With `on_rows`, the penalty is too stiff to step along a tangent, so each trial is projected
    back to the rows' present values and judged by the Lagrangian. Otherwise it is judged by the
    classical augmented Lagrangian.
    """
    form = newton.form
    following = form.inequality * (on_rows or _slack_follows(point, form))
    dw = np.concatenate((vector, form.row_changes(point, vector) * following))
    dd = form.side * dw[form.index]
    slope = float(form.lagrangian_gradient(point) @ dw + sub.mu * (form.damping - 1 / point.d) @ dd)

    def value(trial: Iterate) -> float:
        if not on_rows:
            trial.y = sub.estimate + trial.h / sub.delta
            return measure(form, trial, sub).objective
        return measure(form, trial, sub).objective + float(point.y @ trial.h)

    now = value(point)

    def attempt(step: float) -> tuple[Iterate, float] | None:
        trial: Iterate | None = form.iterate(
            point.w + step * dw, point.y, point.z, point.d + step * dd
        )
        if on_rows and form.m:
            trial = _project(newton, point, trial, abs(step))
        return None if trial is None else (trial, value(trial) - now)

    bend = Bend(slope, curvature, MERIT_NOISE * abs(now))
    for side in bend.sides(lambda: float(point.at.gradient() @ vector)):
        step = side * longest_step(point.d, side * dd, BOUNDARY_FRACTION)
        if lower := halve_until_lower(bend, step, attempt, form.differentiate):
            form.resolve_distances(lower)
            lower.z = point.z * point.d / lower.d
            return lower
    return None


def _slack_follows(point: Iterate, form: SlackForm) -> Bools:
    """The slacks that are far from their bounds, and so move with their rows."""
    return form.gather(point.z / point.d)[form.n :] < 1


def _project(
    newton: NewtonSystem, point: Iterate, trial: Iterate | None, step: float
) -> Iterate | None:
    form = newton.form
    newton.aim_at_rows()
    for _ in range(PROJECTIONS):
        if trial is None or not math.isfinite(trial.f + largest(trial.h)):
            return None
        if largest(trial.h - point.h) <= PROJECTED_SHARE * step * step:
            return trial
        back = newton.direction(trial.h - point.h)
        length = longest_step(trial.d, back.d, BOUNDARY_FRACTION)
        trial = form.iterate(trial.w + length * back.w, point.y, point.z, trial.d + length * back.d)
    allowed = LAST_PROJECTED_SHARE * step * min(step, 1.0)
    return trial if trial is not None and largest(trial.h - point.h) <= allowed else None
