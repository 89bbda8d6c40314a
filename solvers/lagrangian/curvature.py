"""Leave a saddle or a maximiser along negative curvature.

After Andreani, Birgin, Martínez and Schuverdt (2010), "Second-order negative-curvature methods
for box-constrained and general constrained optimization".
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import Bools, Floats, largest
from optmodel.numerics.lanczos import largest_eigenpair

from .acceptance import measure
from .form import Iterate, SlackForm
from .step import BOUNDARY_FRACTION, NewtonSystem, Subproblem, longest_step

#: Curvature below minus this counts as negative, on the scaled problem.
NEGATIVE = 1e-6
LANCZOS_STEPS = 30
#: The step must gain this share of what the quadratic model promises.
SUFFICIENT = 1e-4
SHORTEST = 1e-6
#: A slope this small beside the curvature favours neither side.
TIE = 1e-6
#: Newton corrections that bring a trial back to the rows.
PROJECTIONS = 3


def escape(newton: NewtonSystem, sub: Subproblem, on_rows: bool) -> Iterate | None:
    """A point below the one that was last factored, along negative curvature, or None."""
    found = lowest_curvature(newton.form, newton.shift)
    return None if found is None else _follow(newton, newton.point, sub, *found, on_rows)


def lowest_curvature(
    form: SlackForm, shift: float, free: Bools | bool = True
) -> tuple[float, Floats] | None:
    """The subproblem's least eigenvalue and its vector, if the eigenvalue is negative.

    The factors at hand invert its Hessian plus `shift` I, whose largest eigenvalue stands out.
    Variables that are not `free` must be apart from the rest in that matrix.
    """
    if shift <= NEGATIVE:
        return None
    zeros = np.zeros(form.m)

    def inverse(vector: Floats) -> Floats:
        return form.system.solve_roughly(np.concatenate((vector, zeros)))[: form.n]

    start = np.random.default_rng(form.run.options.seed).standard_normal(form.n) * free
    top, vector = largest_eigenpair(inverse, start, LANCZOS_STEPS)
    curvature = 1 / top - shift if top > 0 else 0.0
    return (curvature, vector) if curvature < -NEGATIVE else None


def _follow(
    newton: NewtonSystem,
    point: Iterate,
    sub: Subproblem,
    curvature: float,
    vector: Floats,
    on_rows: bool,
) -> Iterate | None:
    """A lower point along the unit vector, or None.

    With `on_rows`, the penalty is too stiff to step along a tangent, so each trial is projected
    back to the rows' present values and judged by the Lagrangian. Otherwise it is judged by the
    classical augmented Lagrangian.
    """
    form, n = newton.form, newton.form.n
    dw = np.concatenate(
        (
            vector,
            form.row_changes(point, vector)
            * form.inequality
            * (on_rows or _slack_follows(point, form)),
        )
    )
    dd = form.side * dw[form.index]
    slope = float(form.lagrangian_gradient(point) @ dw + sub.mu * (form.damping - 1 / point.d) @ dd)

    def value(trial: Iterate) -> float:
        if not on_rows:
            trial.y = sub.estimate + trial.h / sub.delta
            return measure(form, trial, sub).objective
        return measure(form, trial, sub).objective + float(point.y @ trial.h)

    now = value(point)
    # Where both sides look alike, as on an axis of symmetry, the objective breaks the tie.
    lean = slope if abs(slope) > TIE * -curvature else float(point.at.gradient() @ vector)
    for side in (-1.0, 1.0) if lean > 0 else (1.0, -1.0):
        size = max(1.0, largest(point.w[:n] * vector) / largest(vector))
        step = size * longest_step(point.d, side * size * dd, BOUNDARY_FRACTION)
        shortest = SHORTEST * step
        while step > shortest:
            trial: Iterate | None = form.iterate(
                point.w + side * step * dw, point.y, point.z, point.d + side * step * dd
            )
            if on_rows and form.m:
                trial = _project(newton, point, trial, step)
            promise = min(side * step * slope, 0.0) + step * step * curvature / 2
            if (
                trial is not None
                and value(trial) - now <= SUFFICIENT * promise - 1e-14 * abs(now)
                and form.differentiate(trial)
            ):
                form.resolve_distances(trial)
                trial.z = point.z * point.d / trial.d
                return trial
            step /= 2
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
        if largest(trial.h - point.h) <= 1e-3 * step * step:
            return trial
        back = newton.direction(trial.h - point.h)
        length = longest_step(trial.d, back.d, BOUNDARY_FRACTION)
        trial = form.iterate(trial.w + length * back.w, point.y, point.z, trial.d + length * back.d)
    return (
        trial
        if trial is not None and largest(trial.h - point.h) <= 1e-2 * step * min(step, 1.0)
        else None
    )
