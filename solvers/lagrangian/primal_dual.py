"""One attempt of the default method: Newton steps, with the outer updates between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from optmodel.arrays import Floats, largest
from optmodel.problem import INFINITE, Point

from .acceptance import FilterSearch
from .curvature import follow, lowest_curvature
from .divergence import Divergence
from .finish import finish
from .form import Errors, Iterate, SlackForm
from .start import guess_multipliers
from .step import NewtonSystem, Subproblem, longest_step
from .updates import MultiplierUpdates

#: The attempt ends after this many failed searches in a row.
FAILURES = 9
#: An error this many times `tol` will do, once this many iterations have not bettered it.
ACCEPTABLE, ACCEPTABLE_ITERATIONS = 100.0, 10
#: Multipliers past this size at a violated point, or this many rises of the penalty in a row,
#: suggest that there is no feasible point nearby.
HUGE_MULTIPLIER, RAISES = 1e12, 4
FINISH_STEPS = 4
#: The barrier never falls below this.
MIN_MU = 1e-20
PATIENCE = 100
EARLY = 1e-5
PC = 1
PCALL = 0


@dataclass(frozen=True)
class Settings:
    """What one attempt may do differently from another."""

    delta: float = 1e-8
    mu: float = 0.1
    push: float = 1e-2
    monotone: bool = False
    adaptive: bool = False
    guess: bool = True


class Reason(Enum):
    """Why an attempt ended, in words for the log."""

    SOLVED = "solved"
    DIVERGED = "the iterates diverge"
    VIOLATED = "the violation does not fall"
    NO_STEP = "no step is acceptable"
    NO_PROGRESS = "there is no progress"
    SADDLE = "the point is a saddle"


class End(NamedTuple):
    reason: Reason
    point: Point
    feasible: bool
    path: list[Floats] | None = None


class Attempt:
    """The state of the method between iterations."""

    def __init__(
        self, form: SlackForm, point: Iterate, settings: Settings, warm: bool = False
    ) -> None:
        self.form, self.point, self.settings, self.run = form, point, settings, form.run
        self.tol = self.run.options.tol
        # The barrier's share of the objective is mu for each bound, so many bounds need a small mu.
        mu = max(
            min(1e-6, settings.mu),
            min(settings.mu, 10 * max(1.0, abs(point.f)) / max(1, form.bounds)),
        )
        if not warm and settings.guess:
            point.y = guess_multipliers(form, point)
        self.sub = Subproblem(mu, settings.delta, point.y)
        if settings.monotone:
            point.y = point.y + point.h / settings.delta
        self.newton = NewtonSystem(form)
        self.search = FilterSearch(form, point, settings.monotone)
        self.updates = MultiplierUpdates(form, self.sub, self.tol / 10)
        self.divergence = Divergence(form, point)
        self.step, self.negligible, self.failures = 0.0, False, 0
        self.iteration = self.acceptable = self.rejections = self.finishes = 0
        self.adaptive = settings.adaptive and form.bounds > 0
        self._marks, self._marked = (math.inf, math.inf, math.inf), 0
        self._next_finish = EARLY
        self._recent: list[float] = []

    def solve(self) -> End:
        form = self.form
        while True:
            point, sub = self.point, self.sub
            errors = form.errors(point)
            violation = form.report(
                point,
                dual=errors.dual,
                barrier=sub.mu,
                penalty=1 / sub.delta,
                shift=self.newton.shift,
                step=self.step,
            )
            self.feasible = violation <= self.run.options.feas_tol
            end = self._converged(errors)
            if end is None and self.point is point:
                end = self._given_up(errors) or self._advance(errors)
            if end is not None:
                return end
            self.iteration += 1

    def _end(self, reason: Reason, path: list[Floats] | None = None) -> End:
        return End(reason, self.form.point(self.point), self.feasible, path)

    def _converged(self, errors: Errors) -> End | None:
        """Offer the point to the verifier if it looks optimal. May move it off a saddle."""
        form, point, error = self.form, self.point, errors.total
        stuck = self.failures >= FAILURES or self.iteration - self._marked >= PATIENCE
        if error > max(ACCEPTABLE * self.tol, self._next_finish) and not (stuck and self.feasible):
            self.acceptable = 0
            return None
        self.acceptable += error <= ACCEPTABLE * self.tol
        gap = float(errors.products.sum()) / max(1.0, abs(point.f))
        self.updates.least_mu = min(
            self.updates.least_mu,
            max(MIN_MU, self.tol * max(1.0, abs(point.f)) / max(1, form.bounds)),
        )
        due = self.feasible and (
            (error <= self.tol and gap <= 10 * self.tol)
            or self.acceptable >= ACCEPTABLE_ITERATIONS
            or stuck
        )
        inexact = form.bounds > 0 or error > 1e-2 * self.tol
        if (
            inexact
            and (
                due
                or (
                    error <= self._next_finish
                    and form.bounds
                    and (form.system.pivots or not self.finishes)
                )
            )
            and not self.newton.indefinite
        ):
            self._next_finish, self.finishes = 1e-2 * error, self.finishes + 1
            finished = finish(form, point, point.d < point.z, self.tol, FINISH_STEPS)
            if finished is not None and self.run.verify(finished[0]).optimal:
                form.report(
                    finished[1],
                    dual=form.errors(point).dual if False else 0.0,
                    barrier=0.0,
                    step=1.0,
                )
                return End(Reason.SOLVED, finished[0], True)
        if not due:
            return None
        if self.newton.shift > 0 and self._leave_saddle(on_rows=True):
            return None
        check = self.run.verify(form.point(point))
        if check.optimal:
            return self._end(Reason.SOLVED)
        self.rejections += 1
        self.acceptable = 0
        if check.saddle is not None:
            if not self._leave_saddle(on_rows=True):
                return self._end(Reason.SADDLE, [check.saddle])
        else:
            self.updates.least_mu = max(MIN_MU, min(self.updates.least_mu, self.sub.mu) / 10)
        return self._end(Reason.NO_PROGRESS) if self.rejections > 20 else None

    def _leave_saddle(self, on_rows: bool) -> bool:
        newton = self.newton
        if self.run.convex or not newton.factor(self.point, self.sub, exact=True):
            return False
        found = lowest_curvature(newton, self.run.options.seed)
        lower = found and follow(newton, self.point, self.sub, *found, on_rows=on_rows)
        if not lower:
            return False
        self.run.note("Following negative curvature.")
        self.point, self.acceptable, self.failures, self.negligible = lower, 0, 0, False
        self.sub.mu = max(self.sub.mu, min(1e-4, 1e-2 / max(1, self.form.bounds)))
        self.updates = MultiplierUpdates(self.form, self.sub, self.updates.least_mu)
        self.search.forget()
        self._marks, self._next_finish = (math.inf, math.inf, math.inf), EARLY
        return True

    def _given_up(self, errors: Errors) -> End | None:
        point = self.point
        path = self.divergence.path(point, self.feasible)
        if path is not None or largest(point.w) > 1e3 * INFINITE:
            return self._end(Reason.DIVERGED, path)
        if self.failures >= FAILURES or not math.isfinite(errors.total):
            return self._end(Reason.NO_STEP)
        if (
            not self.feasible
            and errors.primal > 1e-5
            and (self.updates.raises >= RAISES or largest(self.sub.estimate) > HUGE_MULTIPLIER)
        ):
            return self._end(Reason.VIOLATED)
        error, primal, objective = self._marks
        level = errors.primal <= 1e-4
        lower = level and point.f < objective - 1e-6 * abs(point.f) - 1e-12
        if (
            errors.total < 0.5 * error
            or (errors.primal < 0.5 * primal and not self.feasible)
            or lower
        ):
            self._marks = (
                errors.total if errors.total < 0.5 * error else error,
                errors.primal if errors.primal < 0.5 * primal else primal,
                point.f if lower else objective,
            )
            self._marked = self.iteration
        elif self.iteration - self._marked >= PATIENCE:
            return self._end(Reason.NO_PROGRESS)
        return None

    def _advance(self, errors: Errors) -> End | None:
        form, point, sub, newton = self.form, self.point, self.sub, self.newton
        mu = sub.mu
        if self.updates.update(point, errors, self.step >= 0.99, self.negligible):
            self.search.forget()
            if self.settings.monotone:
                point.y = sub.estimate + point.h / sub.delta
                errors = form.errors(point)
        if not newton.factor(point, sub):
            return self._end(Reason.NO_STEP)
        direction = None
        if self.adaptive:
            if (
                newton.indefinite
                or self.failures
                or (len(self._recent) >= 5 and errors.total > max(self._recent[-5:]))
            ):
                self.adaptive = False
                sub.mu = max(self.updates.least_mu, 0.8 * float(errors.products.mean()))
                self.search.forget()
            else:
                self._recent.append(errors.total)
                sub.mu = mu
                direction = self._predict(errors)
        if direction is None:
            newton.aim(errors, sub.mu)
        move = self.search.search(point, newton, sub, direction)
        if move is None:
            self.failures += 1
            self.negligible = False
            self.search.forget()
            if form.m:
                self.updates.soften(point)
            if self.failures > 1 or not form.m:
                newton.stiffen()
            return None
        self.point, self.step, self.negligible, self.failures = (
            move.point,
            move.length,
            move.negligible,
            0,
        )
        newton.damp(move.length, move.reach)
        return None

    def _predict(self, errors: Errors):  # type: ignore[no-untyped-def]
        newton, point, sub = self.newton, self.point, self.sub
        residual = point.h - sub.relaxation(point.y)
        newton.aim(errors, 0.0)
        affine = newton.direction(residual)
        dz = newton.bound_multiplier_step(affine)
        dual_step = longest_step(point.z, dz, 1.0)
        mean = float(errors.products.mean())
        predicted = float((point.d + affine.reach * affine.d) @ (point.z + dual_step * dz)) / len(
            dz
        )
        sub.mu = max(
            self.updates.least_mu,
            mean * max(predicted / mean, SIGMIN) ** 3 if predicted < mean else mean,
        )
        self.search.forget()
        newton.aim(
            errors, sub.mu, sub.mu - affine.d * dz * (min(1.0, affine.reach * dual_step * CW))
        )
        return newton.direction(residual)


SIGMIN = 0.05
CW = 10.0
