"""How far to go: backtracking under the filter of Wächter and Biegler (2006, section 2.3).

With r = delta (y - e), the subproblem is `min f - mu sum(log d) + e'r + |r|^2 / (2 delta)`
subject to h = r. The filter weighs that objective against the infeasibility |h - r|_1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel.arrays import largest

from .form import Iterate, SlackForm
from .step import Direction, NewtonSystem, Subproblem, longest_step

EPSILON = float(np.finfo(float).eps)
# Their constants eta_phi, gamma_theta, gamma_phi, s_phi and s_theta.
ARMIJO, INFEASIBILITY_MARGIN, OBJECTIVE_MARGIN = 1e-8, 1e-5, 1e-8
SLOPE_POWER, INFEASIBILITY_POWER = 2.3, 1.1
#: The infeasibility may grow to this many times its start, and counts as small that far below.
INFEASIBILITY_RANGE = 1e4
CORRECTIONS = 2
#: The search gives up at this share of the longest step or, if nearly feasible, at this step.
SHORTEST_SHARE, SHORTEST_STEP = 1e-4, 1e-12
#: z stays within this factor of mu / d (their kappa_Sigma).
MULTIPLIER_RANGE = 1e10


class Progress(NamedTuple):
    objective: float
    infeasibility: float


class Move(NamedTuple):
    """An accepted step. It is `negligible` if rounding leaves nothing to judge it by."""

    point: Iterate
    length: float
    reach: float
    negligible: bool


def measure(form: SlackForm, point: Iterate, sub: Subproblem) -> Progress:
    objective, infeasibility = point.f, 0.0
    if form.bounds:
        objective -= sub.mu * (np.log(point.d).sum() - form.damping @ point.d)
    if form.m:
        r = sub.relaxation(point.y)
        objective += (sub.estimate + point.y) @ r / 2
        infeasibility = abs(point.h - r).sum()
    return Progress(float(objective), float(infeasibility))


class FilterSearch:
    """With `monotone`, y always takes its first-order value e + h / delta. The infeasibility is
    then zero, and this is Armijo's search on the classical augmented Lagrangian."""

    def __init__(self, form: SlackForm, start: Iterate, monotone: bool = False) -> None:
        self.form, self.monotone = form, monotone
        self.entries: list[Progress] = []
        size = max(1.0, float(abs(start.h).sum()))
        self._ceiling, self._small = size * INFEASIBILITY_RANGE, size / INFEASIBILITY_RANGE

    def forget(self) -> None:
        """Empty the filter, as a change of the subproblem demands."""
        self.entries = []

    def trial(self, point: Iterate, direction: Direction, step: float, sub: Subproblem) -> Iterate:
        if step == 1:
            trial = self.form.iterate(
                point.w + direction.w, point.y + direction.y, point.z, point.d + direction.d
            )
        else:
            trial = self.form.iterate(
                point.w + step * direction.w,
                point.y + step * direction.y,
                point.z,
                point.d + step * direction.d,
            )
        if self.monotone:
            trial.y = sub.estimate + trial.h / sub.delta
        return trial

    def search(
        self,
        point: Iterate,
        newton: NewtonSystem,
        sub: Subproblem,
        direction: Direction | None = None,
    ) -> Move | None:
        form = self.form
        residual = point.h - sub.relaxation(point.y)
        direction = direction or newton.direction(residual)
        self._now = now = measure(form, point, sub)
        self._slope = float(point.gradient @ direction.w[: form.n])
        if form.bounds:
            self._slope += sub.mu * float((form.damping - 1 / point.d) @ direction.d)
        if form.m:
            self._slope += sub.delta * float(point.y @ direction.y)
        if not math.isfinite(self._slope):
            return None
        negligible = (
            largest(direction.w / (1 + abs(point.w))) < 10 * EPSILON and largest(residual) < 1e-4
        )
        nearly_feasible = self.monotone or now.infeasibility <= 1e-4 * self._small
        shortest = SHORTEST_STEP if nearly_feasible else SHORTEST_SHARE * direction.reach
        step = reach = direction.reach
        while True:
            trial = self.trial(point, direction, step, sub)
            found = measure(form, trial, sub)
            defined = math.isfinite(found.objective + found.infeasibility)
            if (
                defined
                and (negligible or self._acceptable(found, step))
                and form.differentiate(trial)
            ):
                break
            if (
                step == reach
                and defined
                and form.m
                and (self.monotone or found.infeasibility >= now.infeasibility)
            ):
                corrected = self._correct(point, trial, step, residual, newton, sub)
                if corrected is not None:
                    trial, direction = corrected
                    step = direction.reach
                    break
            if step < shortest:
                return None
            step *= 0.5
        if not self._by_descent and not negligible:
            self.entries.append(
                Progress(
                    now.objective - OBJECTIVE_MARGIN * now.infeasibility,
                    (1 - INFEASIBILITY_MARGIN) * now.infeasibility,
                )
            )
        if form.bounds:
            form.resolve_distances(trial)
            dz = newton.bound_multiplier_step(direction)
            z, central = point.z + longest_step(point.z, dz, newton.fraction) * dz, sub.mu / trial.d
            trial.z = np.minimum(
                np.maximum(z, central / MULTIPLIER_RANGE), central * MULTIPLIER_RANGE
            )
        return Move(trial, step, reach, negligible)

    _by_descent = True

    def _acceptable(self, found: Progress, step: float) -> bool:
        (objective, infeasibility), now, slope = found, self._now, self._slope
        gain = now.objective - objective + 10 * EPSILON * abs(now.objective)
        if self.monotone:
            return gain >= -ARMIJO * step * slope
        if infeasibility > self._ceiling:
            return False
        for entry in self.entries:
            if infeasibility >= entry.infeasibility and objective >= entry.objective:
                return False
        self._by_descent = (
            now.infeasibility <= self._small
            and slope < 0
            and step * min(-slope, 1e100) ** SLOPE_POWER > now.infeasibility**INFEASIBILITY_POWER
        )
        if self._by_descent:
            return gain >= -ARMIJO * step * slope
        fell = (
            infeasibility <= (1 - INFEASIBILITY_MARGIN) * now.infeasibility
            and now.infeasibility > 0
        )
        return fell or gain >= OBJECTIVE_MARGIN * now.infeasibility

    def _correct(
        self,
        point: Iterate,
        trial: Iterate,
        step: float,
        residual: np.ndarray,
        newton: NewtonSystem,
        sub: Subproblem,
    ) -> tuple[Iterate, Direction] | None:
        """Second-order corrections: bend the step by the curvature that the trial revealed."""
        length, previous, y = step, math.inf, None
        for _ in range(1 if self.monotone else CORRECTIONS):
            if self.monotone:
                y = point.y + step * newton.direction(residual).y
            left = trial.h - sub.relaxation(trial.y if y is None else y)
            size = float(abs(left).sum())
            if not size < 0.99 * previous:
                break
            previous, residual = size, length * residual + left
            direction = newton.direction(residual)
            length = direction.reach
            trial = self.trial(point, direction, length, sub)
            found = measure(self.form, trial, sub)
            if (
                math.isfinite(found.objective + found.infeasibility)
                and self._acceptable(found, step)
                and self.form.differentiate(trial)
            ):
                return trial, direction
        return None
