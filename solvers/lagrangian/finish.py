"""Newton's method on the active set: exact bounds, exact complementarity, full accuracy.

A barrier leaves every bound at a distance mu / z, and a degenerate one at sqrt(mu). Here the
bounds that look active are held, the others are dropped, and wrong guesses are exchanged, as in
the primal-dual active-set method (Hintermüller, Ito and Kunisch 2002).
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.arrays import Bools, Floats, largest
from optmodel.problem import Point

from .form import Iterate, SlackForm

#: Keeps the matrix quasidefinite when the active set is degenerate. Refinement takes it out.
PADDING = 1e-8
#: A step on the same active set reuses the factors while it cuts the error to this share.
REUSE_RATE = 0.01
#: The error below which another step gains nothing that matters.
EXACT = 1e-12


def finish(
    form: SlackForm, start: Iterate, active: Bools, tol: float, steps: int
) -> tuple[Point, Iterate] | None:
    """A point within `tol` of KKT with the active bounds reached, or None. `active` marks bounds."""
    n, moves = form.n, form.moves
    point, zeros = start, np.zeros(form.bounds)
    best: tuple[float, Point, Iterate] | None = None
    factored: Bools | None = None
    previous, wrong = math.inf, form.bounds + 1
    target = point.w
    for step in range(steps + 1):
        lagrangian = form.lagrangian_gradient(point)
        held = ~moves
        held[form.index[active]] = True
        unit = max(
            1.0, (abs(point.y).sum() + abs(lagrangian).sum()) / (100 * max(1, form.m + form.bounds))
        )
        if step:
            release = active & (form.side * lagrangian[form.index] < -0.1 * tol * unit)
            capture = ~active & (form.distances(target) < 0)
            error = max(largest(lagrangian * ~held) / unit, largest(point.h))
            changes = np.count_nonzero(release | capture)
            if error <= tol and not release.any() and (best is None or error < best[0]):
                best = error, Point(point.w[:n], -point.y, (lagrangian * held)[:n]), point
            if best is not None and (
                error <= EXACT or not error < 0.1 * previous or error <= 1e-2 * tol
            ):
                break
            if (
                step == steps
                or (changes >= wrong and step > 2)
                or (not changes and not error < previous)
            ):
                break
            if changes or error > REUSE_RATE * previous:
                factored = None
            previous, wrong = (math.inf, changes) if changes else (error, wrong)
            active = (active & ~release) | capture
            held = ~moves
            held[form.index[active]] = True
        target = point.w.copy()
        target[form.index[active]] = form.bound[active]
        y = point.y * held[n:]
        if not np.array_equal(target[:n], point.w[:n]):
            point = form.iterate(target, y, zeros, zeros)
            if not (math.isfinite(point.f + largest(point.h)) and form.differentiate(point)):
                break
        else:
            point = Iterate(
                target,
                y,
                zeros,
                zeros,
                point.at,
                point.f,
                point.at.rows - target[n:],
                point.gradient,
                point.jacobian,
            )
        if factored is None:
            if not _factor(form, point, held):
                break
            factored = held
        change = form.solve(
            -np.concatenate((form.lagrangian_gradient(point)[:n] * ~held[:n], point.h * held[n:]))
        )
        x = np.where(held[:n], point.w[:n], point.w[:n] + change[:n])
        if not np.isfinite(change).all():
            break
        at = form.evaluate(form.problem.clip(x))
        target = np.concatenate((x, np.where(held[n:], point.w[n:], at.rows)))
        point = form.iterate(target, y + change[n:] * held[n:], zeros, zeros, at)
        if not (math.isfinite(point.f + largest(point.h)) and form.differentiate(point)):
            break
    return best and best[1:]


def _factor(form: SlackForm, point: Iterate, held: Bools) -> bool:
    """Factor the KKT matrix of the free variables and the held rows, on the usual pattern."""
    n, free = form.n, ~held[: form.n]
    (hi, hj), (ji, jj) = form.hessian_pattern, form.jacobian_pattern
    hessian = np.where(free[hi] & free[hj], form.hessian(point), 0.0)
    form.system.load(hessian, np.where(free[jj] & held[n:][ji], point.jacobian, 0.0))
    diagonal: Floats = np.concatenate((held[:n] * 1.0, held[n:] - 1.0))
    padding = PADDING * np.concatenate(
        (
            1 / np.maximum(point.w[:n] ** 2, 1.0) if form.system.pivots else np.ones(n),
            -np.full(form.m, 1e-3 if form.system.pivots else 1e-1),
        )
    )
    return form.factor(diagonal, padding)
