"""The course of a solve: Newton's method on a simulation, a warm start, then the strategies.

All attempts share the run's limits, and each is announced in the log.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmodel import Outcome, Point, Problem, Run, Stop
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest

from ..equations import is_simulation, simulate
from ..parts.domain import enter
from ..parts.interior.divergence import diverging_path
from ..parts.interior.feasibility import Ending, reduce_violation
from ..parts.interior.form import Iterate
from ..parts.interior.start import COLD_PUSH
from .primal_dual import Attempt, End, Settings
from .scaling import Scaled, as_written, fit_has_collapsed, scaled_at, units_differ
from .stopping import Reason
from .strategies import RESUMED, STRATEGIES, Strategy, first_start
from .warm import LEAST_PUSH, from_multipliers

#: How often a strategy starts again from where it stalled.
RESUMES = 2
#: One strategy may take this share of `max_iter`, unless its objective is falling fast,
STRATEGY_SHARE = 0.3
#: and never fewer iterations than this.
LEAST_ALLOWANCE = 3000
#: The iterations that the search for a feasible point gets after its first dead end. With no such
#: limit, infeasible models take three times the iterations, and 2 more of 1,300 are solved.
DEAD_END_ITERATIONS = 140
#: The iterations that go into reopening a part of the model. Stirred reactors take 10 to 25.
REOPENING_ITERATIONS = 30
#: Minimising the violation ends at this share of `feas_tol`, which leaves room for the next steps.
RESTORED_SHARE = 0.01


class DeadEnd(NamedTuple):
    """A local minimum of the violation, and the iteration at which it was found."""

    violation: float
    point: Point
    iteration: int


class Recovery:
    """Runs attempts until one ends in a verdict, and keeps what they learn about feasibility.

    Attributes:
        thorough: Whether every strategy is tried in full, whatever the others have found.
        anchor: A feasible point, once one is known.
    """

    def __init__(self, problem: Problem, run: Run, thorough: bool = False) -> None:
        self.problem, self.run, self.thorough = problem, run, thorough
        self.anchor: Floats | None = None
        self.dead_ends: list[DeadEnd] = []
        self._allowance = max(LEAST_ALLOWANCE, int(STRATEGY_SHARE * run.options.max_iter))
        self._last_iteration: float = self._allowance

    def solve(self, strategies: Sequence[Strategy] = STRATEGIES) -> Outcome:
        problem, run = self.problem, self.run
        if is_simulation(problem):
            if (root := simulate(problem, run)) is not None:
                return Outcome(Stop.CONVERGED, root)
            run.note("Newton's method has stalled: going on with the barrier.")
        if problem.warm and (found := from_multipliers(problem, run, self._allowance)) is not None:
            return Outcome(Stop.CONVERGED, found)
        return self._in_turn(strategies)

    def _in_turn(self, strategies: Sequence[Strategy]) -> Outcome:
        problem, run = self.problem, self.run
        start = enter(problem, run, first_start(problem), COLD_PUSH)
        if start is None:
            return Outcome(Stop.UNDEFINED)
        if len(strategies) > 1 and fit_has_collapsed(problem, start):
            strategies = sorted(strategies, key=lambda strategy: not strategy.as_written)
        for strategy in strategies:
            if run.iterations >= self._giving_up:
                run.note(
                    "Giving up the search for a feasible point. With thorough=True it goes on."
                )
                break
            if (outcome := self._try(strategy, start)) is not None:
                return outcome
        if self.anchor is None and not self.dead_ends and len(strategies) > 1:
            # Every attempt may have run to where the functions overflow, before it was feasible.
            self._restore(start.x)
        if self.anchor is None and self.dead_ends:
            least = min(self.dead_ends, key=lambda end: end.violation)
            return Outcome(Stop.INFEASIBLE, least.point)
        return Outcome(Stop.STALLED)

    @property
    def _at_dead_end(self) -> bool:
        return self.anchor is None and bool(self.dead_ends) and not self.thorough

    @property
    def _giving_up(self) -> float:
        """The iteration at which the search for a feasible point ends."""
        return self.dead_ends[0].iteration + DEAD_END_ITERATIONS if self._at_dead_end else math.inf

    def _try(self, strategy: Strategy, start: Evaluation) -> Outcome | None:
        """One strategy. None if it does not apply, or ends with no verdict.

        After a dead end, a random start gets only a search for a feasible point, which is cheap.
        """
        problem, run = self.problem, self.run
        self._last_iteration = min(run.iterations + self._allowance, self._giving_up)
        if strategy.as_written:
            return self._as_written(strategy) if units_differ(problem) else None
        if strategy.move is None:
            self._announce(strategy)
            return self._pursue(strategy, start)
        moved = strategy.move(problem, start.x, run.options.seed)
        if moved is None or (strategy.for_feasibility and self.anchor is not None):
            return None
        self._announce(strategy)
        if self._at_dead_end and strategy.random:
            if (moved := self._restore(moved)) is None:
                return self._refuted()
            self._last_iteration = run.iterations + self._allowance
        at = enter(problem, run, moved, COLD_PUSH)
        return None if at is None else self._pursue(strategy, at)

    def _announce(self, strategy: Strategy) -> None:
        if strategy.name:
            self.run.note(f"Trying {strategy.name}.")

    def _as_written(self, strategy: Strategy) -> Outcome | None:
        """Begin again in the user's units."""
        self._announce(strategy)
        units = as_written(self.problem)
        other = Recovery(units.reduced, self.run.through(units), self.thorough)
        if self._at_dead_end:  # it gives up when this search would
            other.dead_ends = [
                end._replace(point=units.forward(end.point)) for end in self.dead_ends
            ]
        known = len(other.dead_ends)
        stop, point, path = other._in_turn([Strategy("", strategy.settings)])
        if point is not None and stop in (Stop.CONVERGED, Stop.DIVERGED):
            return Outcome(stop, units.backward(point), units.backward_path(path))
        if self.anchor is None and other.anchor is not None:
            (self.anchor,) = units.backward_path([other.anchor])
        for end in other.dead_ends[known:]:
            self.dead_ends.append(end._replace(point=units.backward(end.point)))
        return self._refuted()

    def _pursue(self, strategy: Strategy, start: Evaluation) -> Outcome | None:
        """One strategy, resumed after each stall. None if it ends with no verdict."""
        run, at, settings = self.run, start, strategy.settings
        for resumes_left in range(RESUMES, -1, -1):
            refit = at is not start
            scaled = scaled_at(self.problem, run, at, settings.push, strategy.slope, refit)
            end = self._attempt(scaled, settings, at)
            if end.reason is Reason.SOLVED:
                return Outcome(Stop.CONVERGED, end.point)
            if self.anchor is None and run.proved_infeasible():
                return Outcome(Stop.INFEASIBLE)
            if end.reason is Reason.DIVERGED:
                if self.anchor is None:
                    self._restore(start.x)
                if self.anchor is None or not end.path:
                    return self._refuted()
                if (unbounded := self._unbounded(scaled, self.anchor, end)) is not None:
                    return unbounded
            if not resumes_left or end.reason is Reason.SLOW:
                break
            if not np.array_equal(end.point.x, at.x):  # if it never moved, it begins as planned
                settings = RESUMED
            x = self._resuming_point(end)
            if x is None or (entered := enter(self.problem, run, x, settings.push)) is None:
                return self._refuted()
            at = entered
            run.note("Resuming from here.")
        return None

    def _resuming_point(self, end: End) -> Floats | None:
        """A point off the saddle, or a feasible one near the stall."""
        x = end.point.x
        if end.reason is Reason.SADDLE and end.path:
            return x + end.path[0] * (COLD_PUSH * max(1.0, largest(x)) / largest(end.path[0]))
        return x if end.feasible else self._restore(x)

    def _unbounded(self, scaled: Scaled, anchor: Floats, end: End) -> Outcome | None:
        """Follow the divergence from a feasible point, so near that rounding hides no violation."""
        assert end.path
        scaling, form, _ = scaled
        factors, direction = scaling.variables, end.path[-1] - end.path[0]
        again = diverging_path(form, form.evaluate(anchor * factors), direction * factors)
        *path, last = scaling.backward_path(again) if again else end.path
        if not self.run.shows_divergence([anchor, *path, last]):
            return None
        return Outcome(Stop.DIVERGED, end.point._replace(x=last), [anchor, *path])

    def _refuted(self) -> Outcome | None:
        if self.anchor is not None or not self.dead_ends:
            return None
        last = self.dead_ends[-1].point
        return Outcome(Stop.INFEASIBLE, last) if self.run.proved_infeasible(last) else None

    def _attempt(self, scaled: Scaled, settings: Settings, start: Evaluation) -> End:
        scaling, form, point = scaled
        attempt = Attempt(form, point, settings, self._last_iteration)
        end = attempt.solve()
        if end.reason is Reason.SHUT_OFF:
            assert attempt.shutoff is not None
            kept_open = attempt.shutoff.kept_open(self.problem, start.x)
            if better := self._reopened(kept_open, start, attempt.move.point.f / scaling.objective):
                return better
            self.run.note("That is no better: going on with the first attempt.")
            end = attempt.solve()
        if end.reason is not Reason.SOLVED:
            self.run.note(f"Stalled: {end.reason.value}.")
        if self.anchor is None and attempt.divergence.anchor is not None:
            self.anchor = attempt.divergence.anchor / scaling.variables
        path = end.path and scaling.backward_path(end.path)
        return end._replace(point=scaling.backward(end.point), path=path)

    def _reopened(self, kept_open: Problem, start: Evaluation, objective: float) -> End | None:
        """The end of an attempt on the restricted problem, if it is feasible and below this value.

        It is a stall if a moved bound binds there, and the attempt is then resumed without those.
        """
        run, settings = self.run, Settings(adaptive=False)
        run.note("The steps have shut off a part of the model: trying with it kept open.")
        if (at := enter(kept_open, run, start.x, settings.push)) is None:
            return None
        scaling, form, point = scaled_at(kept_open, run, at, settings.push)
        attempt = Attempt(form, point, settings, self._last_iteration)
        end = attempt.solve(until=run.iterations + REOPENING_ITERATIONS)
        if not (end.feasible and attempt.move.point.f < objective * scaling.objective):
            return None
        reason = end.reason if end.reason is Reason.SOLVED else Reason.NO_PROGRESS
        return End(reason, scaling.backward(end.point), feasible=True)

    def _restore(self, x: Floats) -> Floats | None:
        """A feasible point found from x, or None."""
        run = self.run
        at = enter(self.problem, run, x, LEAST_PUSH)
        if at is None:
            return None
        run.note("Minimising the violation alone.")
        scaling, form, point = scaled_at(self.problem, run, at, LEAST_PUSH, objective_weight=0.0)
        tolerance, last_iteration = run.options.feas_tol, self._giving_up

        def enough(point: Iterate, measures: dict[str, float]) -> bool:
            violation = form.report(point, restoring=1, **measures)
            return violation <= RESTORED_SHARE * tolerance or run.iterations >= last_iteration

        ending, point = reduce_violation(form, point, enough)
        found, violation = scaling.backward(form.point(point)), run.violation(point.at)
        if violation <= tolerance:
            self.anchor = found.x if self.anchor is None else self.anchor
            return found.x
        if ending is Ending.STATIONARY:
            self.dead_ends.append(DeadEnd(violation, found, run.iterations))
        return None
