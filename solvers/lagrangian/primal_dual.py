"""One attempt of the default method. `Attempt._iterate` is "One iteration" of its manual page."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.problem import INFINITE, Point

from ..parts.interior.acceptance import Filter
from ..parts.interior.curvature import escape
from ..parts.interior.divergence import Divergence
from ..parts.interior.finish import finish
from ..parts.interior.form import Errors, Iterate, SlackForm
from ..parts.interior.search import LineSearch, Move
from ..parts.interior.start import COLD_PUSH, guess_multipliers
from ..parts.interior.step import FIRST_MU, NewtonSystem, Subproblem
from .barrier import Barrier
from .shutoff import ShutoffWatch
from .stopping import NEARLY_FEASIBLE, Convergence, ProgressWatch, Reason
from .updates import MultiplierUpdates, Update

#: The first mu is less than FIRST_MU where the barrier would add more than this many objectives.
BARRIER_WEIGHT = 3.0
#: But it is never less than this, which is also the first mu of a warm start.
LEAST_FIRST_MU = 1e-6
#: Off a saddle, mu is raised to this, so that the bounds which were reached can be left.
RESUMING_MU = 1e-4
#: But the barrier of all bounds together then adds no more than about this to the objective.
RESUMING_GAP = 0.01
#: The first z is the objective's steepest slope, between this and 1.
LEAST_FIRST_Z = 1e-4
#: One over the first penalty.
FIRST_DELTA = 1e-9
#: The same on a fine grid: see `first_delta`.
GRID_DELTA = 1e-13
#: So many rows count as such a grid, if all are inequalities.
GRID_ROWS = 2000
#: No step may raise the violation to more than this many times its start. With 30, the design of a
#: plug-flow reactor wanders off from three of eight nearly equal starts, and with 10 from none.
VIOLATION_GROWTH = 10.0
#: The attempt ends after this many failed searches in a row.
MOST_FAILURES = 9
#: It ends once the verifier has refused this many points.
MOST_REFUSALS = 15
#: No feasible point is likely to be near if the penalty rises this often in a row in vain,
MOST_RAISES = 5
#: or if a multiplier passes this size,
HUGE_MULTIPLIER = 1e12
#: while the scaled violation is above this.
CLEAR_VIOLATION = 1e-5
#: An iterate of this size has diverged, even if it follows no steady path.
DIVERGED_SIZE = 1e3 * INFINITE
#: The violation is stationary if its gradient is this small beside it.
STATIONARY_VIOLATION = 1e-10
#: The most steps on the active set.
FINISH_STEPS = 4
#: After this many feasible iterations with no progress, a subproblem is not worth solving. Without
#: this rule, the CUTEst problems that it concerns take 1.5 times the iterations.
LINGERING_ITERATIONS = 14
#: A shift this large at a violated point comes of multipliers that earlier shifts have inflated.
#: Without a fresh estimate, the problems that it concerns take 1.2 to 1.4 times the iterations.
RUNAWAY_SHIFT = 1e6
MOST_RESETS = 5
#: A fresh estimate also cuts z to this many times mu / d.
RESET_RANGE = 1e3


@dataclass(frozen=True)
class Settings:
    """What one attempt may do differently from another.

    Attributes:
        delta: One over the first penalty, if not `first_delta`.
        mu: The first barrier parameter, at most.
        push: How far the start is moved inside its bounds.
        growth: How many times the violation may grow.
        adaptive: Whether mu is chosen at every step.
        guess: Whether y starts from least squares.
        keep_open: Whether it ends if its steps shut off a part of the model.
    """

    delta: float | None = None
    mu: float = FIRST_MU
    push: float = COLD_PUSH
    growth: float = VIOLATION_GROWTH
    adaptive: bool = True
    guess: bool = True
    keep_open: bool = False


def first_delta(form: SlackForm) -> float:
    """A penalty hides the singular values of the Jacobian whose squares are below delta.

    A fine grid has such: the heat equation on 200 x 200 points takes 20 iterations with 1e-13 and
    over 50 with 1e-9, and COPS's cam a tenth as many. But the size alone cannot decide. A light
    factor of equalities then needs pivoting, which costs power flow a quarter more work.
    """
    fine = form.system.heavy or (form.m > GRID_ROWS and form.inequality.all())
    return GRID_DELTA if fine else FIRST_DELTA


def _first_subproblem(form: SlackForm, point: Iterate, settings: Settings) -> Subproblem:
    if settings.guess:
        if point.gradient.any():  # z = 1 would outweigh a flat objective
            point.z = point.z * min(max(largest(point.gradient), LEAST_FIRST_Z), 1.0)
        point.y = guess_multipliers(form, point)
    proportionate = BARRIER_WEIGHT * max(1.0, abs(point.f)) / max(1, form.bounds)
    mu = min(settings.mu, max(proportionate, LEAST_FIRST_MU))
    return Subproblem(mu, settings.delta or first_delta(form), point.y)


class End(NamedTuple):
    """`path` holds the points of a divergence, or the one direction that leads off a saddle."""

    reason: Reason
    point: Point
    feasible: bool
    path: list[Floats] | None = None


class Attempt:
    """The state of the method between iterations.

    Attributes:
        move: The last step that was accepted, with the iterate that it led to.
        feasible: Whether that iterate meets the user's tolerance.
        failures: The searches that have failed since.
    """

    def __init__(
        self, form: SlackForm, point: Iterate, settings: Settings, last_iteration: float
    ) -> None:
        self.form, self.run, self.last_iteration = form, form.run, last_iteration
        self.sub = sub = _first_subproblem(form, point, settings)
        self.newton = NewtonSystem(form)
        self.filter = Filter(point, settings.growth)
        self.search = LineSearch(form, self.newton, sub, self.filter)
        self.barrier = Barrier(self.newton, sub, settings.adaptive)
        self.divergence = Divergence(form, point)
        can_shut_off = form.bounds and form.problem.has_objective and not form.inequality.all()
        watched = settings.keep_open and can_shut_off and not self.run.convex
        self.shutoff = ShutoffWatch(form, point) if watched else None
        self.feasible = False
        self.refusals = self.resets = 0
        self._begin_at(point)

    def _begin_at(self, point: Iterate) -> None:
        self.move, self.failures = Move(point, 0.0, 1.0, negligible=False), 0
        self.updates = MultiplierUpdates(self.sub)
        self.convergence, self.watch = Convergence(self.form), ProgressWatch()
        self.filter.forget()

    def solve(self, until: float = math.inf) -> End:
        """Iterate until there is a reason to end, or that iteration. It can be called again."""
        while True:
            point = self.move.point
            errors = self.form.errors(point)
            self._report(point, errors)
            nearly_feasible = errors.primal <= NEARLY_FEASIBLE
            if self.shutoff and self.shutoff.sees(point, self.sub.mu, nearly_feasible):
                return self._end(Reason.SHUT_OFF)
            end = self._converged(point, errors)
            if end is None and self.run.iterations >= until:
                return self._end(Reason.SLOW)
            if end is None and self.move.point is point:  # it has not just left a saddle
                end = self._stalled(point, errors) or self._iterate(point, errors)
            if end is not None:
                return end

    def _report(self, point: Iterate, errors: Errors) -> None:
        violation = self.form.report(
            point,
            dual=errors.dual,
            barrier=self.sub.mu,
            penalty=1 / self.sub.delta,
            shift=self.newton.shift,
            step=self.move.length,
        )
        self.feasible = violation <= self.run.options.feas_tol
        self.watch.note_iterate(errors, point.f, self.feasible)

    def _end(self, reason: Reason, path: list[Floats] | None = None) -> End:
        return End(reason, self.form.point(self.move.point), self.feasible, path)

    def _iterate(self, point: Iterate, errors: Errors) -> End | None:
        # 1. Update the subproblem.
        self._update_subproblem(point, errors)
        # 2. Factor the Newton matrix, shifted until it is convex.
        factored = self.newton.factor(point, self.sub)
        if factored and self._multipliers_ran_away():
            errors = self._reset_multipliers(point)
            factored = self.newton.factor(point, self.sub)
        if not factored:
            return self._end(Reason.NO_STEP)
        # 3. Choose the barrier, and compute the step.
        residual = self.sub.residual(point)
        direction = self.barrier.direction(errors, residual, after_failure=self.failures > 0)
        # 4. Search along it.
        move = self.search.search(point, direction, residual)
        if move is None:
            self._prepare_shorter_step(point)
        else:
            self.move, self.failures = move, 0
            self.newton.damp(move.cut_short)
        return None

    def _update_subproblem(self, point: Iterate, errors: Errors) -> None:
        barrier, updates = self.barrier, self.updates
        lingering = self.feasible and self.watch.waited >= LINGERING_ITERATIONS
        if lingering and barrier.lower_anyway():
            self.watch.progressed()
            self.filter.forget()
        update = updates.update(
            self.move, errors, barrier.dual_error(errors), self.feasible, barrier.least
        )
        changed = update is not Update.NONE and self.form.m > 0
        if update is Update.PROGRESS or updates.frozen:
            primal_error = updates.primal_error(point, errors)
            if barrier.lower_if_solved(errors, primal_error, self.move.negligible):
                updates.start_from(max(errors.centring(self.sub.mu), primal_error))
                changed = True
        if changed or barrier.adaptive:
            self.filter.forget()

    def _multipliers_ran_away(self) -> bool:
        if self.feasible or self.resets >= MOST_RESETS:
            return False
        return self.newton.indefinite and self.newton.shift > RUNAWAY_SHIFT

    def _reset_multipliers(self, point: Iterate) -> Errors:
        self.resets += 1
        point.z = np.minimum(point.z, RESET_RANGE * self.sub.mu / point.d)
        point.y = self.sub.estimate = guess_multipliers(self.form, point)
        self.filter.forget()
        self.newton.forget()
        return self.form.errors(point)

    def _prepare_shorter_step(self, point: Iterate) -> None:
        """After a failed search, ask less of the rows. If that fails too, raise the shift."""
        self.move, self.failures = self.move._replace(negligible=False), self.failures + 1
        self.filter.forget()
        if self.form.m:
            self.updates.soften(point)
        if self.failures > 1 or not self.form.m:
            self.newton.stiffen()

    def _converged(self, point: Iterate, errors: Errors) -> End | None:
        """Offer the point to the verifier if it looks optimal. May move it off a saddle."""
        form, tol = self.form, self.run.options.tol
        settled = errors.primal <= tol or self.watch.waited > 1
        if self.feasible and not point.f and settled and not point.gradient.any():
            # With no objective, or none to speak of, the multipliers that came with it are noise.
            plain = form.problem.point(point.at.x)
            if self.run.verify(plain).optimal:
                return End(Reason.SOLVED, plain, True)
        # The barrier leaves an error of about mu for each bound in the objective.
        self.barrier.allow(tol * max(1.0, abs(point.f)) / max(1, form.bounds))
        stuck = self.failures >= MOST_FAILURES or self.watch.stalled
        primal_error = self.updates.primal_error(point, errors)
        ready = self.convergence.test(errors, primal_error, point.f, self.feasible, stuck)
        if ready.finish and not self.newton.indefinite:
            finished = finish(form, point, FINISH_STEPS)
            if finished is not None:
                return End(Reason.SOLVED, finished, True)
        if not ready.offer or (self.newton.shift and self._leave_saddle(point)):
            return None
        return self._offer(point)

    def _offer(self, point: Iterate) -> End | None:
        check = self.run.verify(self.form.point(point))
        if check.optimal:
            return self._end(Reason.SOLVED)
        self.refusals += 1
        if check.saddle is not None:
            return None if self._leave_saddle(point) else self._end(Reason.SADDLE, [check.saddle])
        # The user's units ask for more accuracy than the scaled ones.
        self.convergence.refused()
        self.barrier.tighten()
        self.filter.forget()
        return None

    def _leave_saddle(self, point: Iterate) -> bool:
        if self.refusals > MOST_REFUSALS or self.run.convex:
            return False
        if not self.newton.factor(point, self.sub, exact=True):
            return False
        lower = escape(self.newton, self.sub, on_rows=True)
        if lower is None:
            return False
        self.run.note("Following negative curvature.")
        self.refusals += 1
        self.sub.mu = max(self.sub.mu, min(RESUMING_MU, RESUMING_GAP / max(1, self.form.bounds)))
        self._begin_at(lower)
        return True

    def _stalled(self, point: Iterate, errors: Errors) -> End | None:
        path = self.divergence.path(point, self.feasible)
        if path is not None or self.divergence.size > DIVERGED_SIZE:
            return self._end(Reason.DIVERGED, path)
        if self.failures >= MOST_FAILURES or not math.isfinite(errors.total):
            return self._end(Reason.NO_STEP)
        if not self.feasible and self._violation_will_stay(point, errors):
            return self._end(Reason.VIOLATED)
        if self.run.iterations >= self.last_iteration and not self.watch.gaining_fast:
            return self._end(Reason.SLOW)
        if self.watch.stalled or self.refusals > MOST_REFUSALS:
            return self._end(Reason.NO_PROGRESS)
        return None

    def _violation_will_stay(self, point: Iterate, errors: Errors) -> bool:
        if not self.move.length:
            # From a start such as the centre of a circle, only curvature can show a way.
            return largest(self.form.pull(point, point.h)) < STATIONARY_VIOLATION * errors.primal
        in_vain = self.updates.raises >= MOST_RAISES or largest(self.sub.estimate) > HUGE_MULTIPLIER
        return in_vain and errors.primal > CLEAR_VIOLATION
