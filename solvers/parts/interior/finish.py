"""Newton's method on the active set: exact bounds, exact complementarity, full accuracy.

A barrier leaves every bound at a distance mu / z, and a degenerate one at sqrt(mu). Here the
bounds that look active are held, the others are dropped, and wrong guesses are exchanged, as in
the primal-dual active-set method (Hintermüller, Ito and Kunisch 2002).
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Bools, Floats, largest, same, scatter, total
from optmodel.plugin.run import Halt
from optmodel.problem import Point

from .form import MULTIPLIER_UNIT, Iterate, SlackForm
from .step import primal_metric, primal_padding

#: Keeps the matrix quasidefinite when the active rows are dependent, with and without pivoting.
#: Refinement takes it out again.
ROW_PADDING = {True: 1e-11, False: 1e-9}
#: With no barrier terms, a factorisation that cannot pivot may need this many times the padding.
MORE_PADDING = 10.0
#: A step on the same active set reuses the factors while it cuts the error to this share.
REUSE_RATE = 0.01
#: The error before a first step is unknown. It counts as this, as does any larger one.
REUSE_ERROR = 1e-2
#: The error that is aimed at, as a share of `tol`, on a small problem or a linear one.
AIM = 1e-2
#: With more crossed bounds than this, those that bind are picked out first.
FEW_CROSSED = 2
#: With more than this, they are not: each costs a solve, a twentieth of a step.
MANY_CROSSED = 100
#: A bound at this relative distance is reached, whatever its multiplier.
REACHED_DISTANCE = 1e-12
#: At this distance it is active if its multiplier is this share of the terms beside it.
CLOSE_DISTANCE = 1e-5


class Finished(NamedTuple):
    point: Point
    at: Evaluation
    error: float


def finish(form: SlackForm, start: Iterate, steps: int) -> Point | None:
    """A verified optimum with its active bounds reached, or None. It counts as one iteration."""
    found = active_set_newton(form, start, _looks_active(form, start), form.run.options.tol, steps)
    if found is None or not form.run.verify(found.point).optimal:
        return None
    with suppress(Halt):  # a limit comes too late to matter
        form.run.report(found.at, lambda: found.point, dual=found.error, barrier=0.0, step=1.0)
    return found.point


def _looks_active(form: SlackForm, point: Iterate) -> Bools:
    """The bounds with d < z, and the close ones whose z is small only because all terms are."""
    rows, columns = form.jacobian_pattern
    pulls = scatter(columns, abs(point.jacobian * point.y[rows]), form.n)
    terms = np.concatenate((abs(point.gradient) + pulls, abs(point.y)))[form.index]
    distance = point.d / np.maximum(abs(form.bound), 1.0)
    return (
        (point.d < point.z)
        | (distance < REACHED_DISTANCE)
        | ((distance < CLOSE_DISTANCE) & (point.z > CLOSE_DISTANCE * terms))
    )


def active_set_newton(
    form: SlackForm, start: Iterate, active: Bools, tol: float, steps: int
) -> Finished | None:
    """The best point within `tol` that these steps reach, from a guess at the active bounds."""
    n, point = form.n, start
    aim = AIM * tol if form.system.small or not len(form.hessian_pattern.rows) else tol
    best: Finished | None = None
    previous, exchanged, stale = math.inf, form.bounds + 1, True
    for step in range(steps):
        held = ~form.moves
        held[form.index[active]] = True
        if (stepped := _newton_step(form, point, active, held, stale)) is None:
            break
        point, w = stepped
        lagrangian = form.lagrangian_gradient(point)
        unit = _dual_unit(form, point.y, lagrangian)
        release = active & (form.side * lagrangian[form.index] < -AIM * tol * unit)
        capture = _to_capture(form, point, w, active, held)
        error = max(
            largest(lagrangian * ~held) / unit,
            largest(point.h),
            largest(lagrangian[form.index[release]]) / unit,
        )
        if error <= tol and (best is None or error < best.error):
            best = Finished(Point(point.at.x, -point.y, (lagrangian * held)[:n]), point.at, error)
        changes = int(np.count_nonzero(release | capture))
        # The exchanges must grow fewer, or with none the error must fall.
        settling = step <= 1 or changes <= (exchanged - 1 if form.system.small else exchanged / 2)
        if error <= aim or not (settling if changes else error < previous / 2):
            break
        stale = changes > 0 or error > REUSE_RATE * min(previous, REUSE_ERROR)
        previous, exchanged = (math.inf, changes) if changes else (error, exchanged)
        active = (active & ~release) | capture
    return best


def _dual_unit(form: SlackForm, y: Floats, z: Floats) -> float:
    """Dual residuals count relative to large multipliers (Wächter and Biegler's s_d, eq. 6)."""
    return max(1.0, (total(y) + total(z)) / (MULTIPLIER_UNIT * max(1, form.m + form.bounds)))


def _to_capture(form: SlackForm, point: Iterate, w: Floats, active: Bools, held: Bools) -> Bools:
    """The bounds that the step to w crossed, and that the next step should hold."""
    distances = form.distances(w)
    crossed = ~active & (distances < 0)
    if not form.system.small and FEW_CROSSED < np.count_nonzero(crossed) <= MANY_CROSSED:
        return _binding(form, point, held, crossed, -distances)
    return crossed


def _newton_step(
    form: SlackForm, point: Iterate, active: Bools, held: Bools, stale: bool
) -> tuple[Iterate, Floats] | None:
    """The next point, and its w before the bounds clip it. `stale` factors are formed again."""
    n, w = form.n, point.w.copy()
    w[form.index[active]] = form.bound[active]
    on_bounds = _move(form, point, w, point.y * held[n:])
    if on_bounds is None or (stale and not _factor(form, on_bounds, held)):
        return None
    gradient = form.lagrangian_gradient(on_bounds)[:n]
    change = form.solve(-np.concatenate((gradient * ~held[:n], on_bounds.h * held[n:])))
    if not math.isfinite(total(change)):
        return None
    x = np.where(held[:n], w[:n], w[:n] + change[:n])
    at = form.evaluate(form.problem.clip(x))
    w = np.concatenate((x, np.where(held[n:], w[n:], at.rows)))
    point = form.iterate(w, on_bounds.y + change[n:] * held[n:], point.z, point.d, at)
    usable = math.isfinite(point.f + total(point.h)) and form.differentiate(point)
    return (point, w) if usable else None


def _binding(
    form: SlackForm, point: Iterate, held: Bools, crossed: Bools, violation: Floats
) -> Bools:
    """Of the bounds that a step crossed, those that bind once the others are respected too.

    Holding all would overshoot the end of a state constraint's arc, and only one point comes free
    at each step. With A their slopes and v their violations, the present factors K give the dual
    of the quadratic program over them (Gill, Murray, Saunders and Wright 1990, Schur complements):

        min  u' (A K^-1 A') u / 2 - v' u,   u >= 0

    That is solved by the same exchanges, each of which now costs next to nothing.
    """
    n, which = form.n, crossed.nonzero()[0]
    entries = form.index[which]
    of_rows = entries >= n
    slopes = np.zeros((len(which), n))
    slopes[~of_rows, entries[~of_rows]] = 1.0
    if of_rows.any():
        slopes[of_rows] = point.at.jacobian_matrix().tocsr()[entries[of_rows] - n].toarray()
    slopes *= form.side[which, None] * ~held[:n]
    moves = [form.solve(np.append(row, np.zeros(form.m)), False)[:n] for row in slopes]
    schur = slopes @ np.transpose(moves)
    binding, excess = np.ones(len(which), bool), violation[which]
    with suppress(np.linalg.LinAlgError):
        for _ in range(2 * len(which)):
            u = np.zeros(len(which))
            u[binding] = np.linalg.solve(schur[binding][:, binding], excess[binding])
            wrong = np.where(binding, u < 0, schur @ u < excess)
            if not wrong.any():
                return np.isin(np.arange(len(crossed)), which[binding])
            binding ^= wrong
    return crossed  # they depend on each other


def _move(form: SlackForm, point: Iterate, w: Floats, y: Floats) -> Iterate | None:
    """The point at w, or None if it is undefined."""
    if same(w[: form.n], point.at.x):
        return replace(point, w=w, y=y, h=point.at.rows - w[form.n :])
    moved = form.iterate(w, y, point.z, point.d)
    return moved if math.isfinite(moved.f + total(moved.h)) and form.differentiate(moved) else None


def _factor(form: SlackForm, point: Iterate, held: Bools) -> bool:
    """Factor the KKT matrix of the free variables and the held rows, on the usual pattern."""
    n, free, system = form.n, ~held[: form.n], form.system
    (hi, hj), (ji, jj) = form.hessian_pattern, form.jacobian_pattern
    hessian = np.where(free[hi] & free[hj], form.hessian(point, interior=False), 0.0)
    system.load(hessian, np.where(free[jj] & held[n:][ji], point.jacobian, 0.0))
    padding = primal_padding(form, primal_metric(form, point.w))
    padding[n:] = -ROW_PADDING[system.pivots]
    diagonal: Floats = np.concatenate((held[:n] * 1.0, held[n:] - 1.0))
    return any(
        form.factor(diagonal, more * padding, needed=False)
        for more in ((1.0,) if system.pivots else (1.0, MORE_PADDING))
    )
