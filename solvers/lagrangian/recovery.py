"""The course of a solve: Newton's method on a simulation, a warm start, then the strategies.

All attempts share the run's limits, and each is announced in the log.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optmodel import Outcome, Point, Problem, Run, Stop
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest
from optmodel.reductions.scaling import Scaling, Units

from ..equations import is_simulation, simulate
from ..parts.domain import defined, enter
from ..parts.interior.divergence import diverging_path
from ..parts.interior.feasibility import Ending, reduce_violation
from ..parts.interior.finish import finish
from ..parts.interior.form import Iterate, SlackForm
from ..parts.interior.start import COLD_PUSH, first_iterate, given_multipliers, inside
from .primal_dual import Attempt, End, Reason, Settings
from .scaling import attempt_scaling
from .strategies import RESUMED, STRATEGIES, WARM, Strategy, first_start, within_implied_bounds

#: How often a strategy starts again from where it stalled.
RESUMES = 2
#: The share of `max_iter` that one strategy may take, unless it thrives, and the least.
SHARE, LEAST_ALLOWANCE = 0.3, 3000
#: Active-set steps from a warm start, before the barrier takes over.
WARM_STEPS = 8
#: The model's own units are tried only if one differs from the natural unit by this factor.
OTHER_UNITS = 30.0
#: Above this size, two strategies that end at the same least violation settle the matter.
LARGE = 500


class _Scaled(NamedTuple):
    scaling: Scaling
    form: SlackForm
    point: Iterate


def _from_anchor(scaled: _Scaled, anchor: Floats, path: list[Floats]) -> list[Floats] | None:
    """The same divergence, begun so near that rounding hides no violation of the rows."""
    factors, form = scaled.scaling.variables, scaled.form
    found = diverging_path(form, form.evaluate(anchor * factors), (path[-1] - path[0]) * factors)
    return found and scaled.scaling.backward_path(found)


class Recovery:
    """Runs attempts until one ends in a verdict, and keeps what they learn about feasibility."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        #: A feasible point, once one is known; and the stationary points of the violation.
        self.anchor: Floats | None = None
        self.dead_ends: list[tuple[float, Point]] = []
        self._boxed = np.isfinite(problem.upper - problem.lower)
        self._last_iteration = self._allowance = max(
            LEAST_ALLOWANCE, int(SHARE * run.options.max_iter)
        )

    def solve(self, strategies: Sequence[Strategy] = STRATEGIES) -> Outcome:
        problem, run = self.problem, self.run
        if is_simulation(problem):
            if (root := simulate(problem, run)) is not None:
                return Outcome(Stop.CONVERGED, root)
            run.note("Newton's method has stalled: going on with the barrier.")
        return (self._from_multipliers() if problem.warm else None) or self._in_turn(strategies)

    def _in_turn(self, strategies: Sequence[Strategy]) -> Outcome:
        problem, run = self.problem, self.run
        start = enter(problem, run, first_start(problem), COLD_PUSH)
        if start is None:
            return Outcome(Stop.UNDEFINED)
        for rank, strategy in enumerate(strategies):
            if not self._applies(strategy, start):
                continue
            if rank:
                run.note(f"Trying {strategy.name}.")
            outcome = self._try(strategy, start)
            if outcome is not None:
                return outcome
            least = sorted(violation for violation, _ in self.dead_ends)
            agreed = len(least) > 1 and least[1] < 1.1 * least[0]
            if self.anchor is None and agreed and problem.n + problem.m > LARGE:
                break
        if self.anchor is None and not self.dead_ends and len(strategies) > 1:
            # Every attempt may have run to where the functions overflow, before it was feasible.
            self._restore(start.x, strategies[0])
        if self.anchor is None and self.dead_ends:
            return Outcome(Stop.INFEASIBLE, min(self.dead_ends, key=lambda end: end[0])[1])
        return Outcome(Stop.STALLED)

    def _applies(self, strategy: Strategy, start: Evaluation) -> bool:
        if strategy.implied:
            return self.anchor is None and within_implied_bounds(self.problem, start.x) is not None
        if strategy.across:
            return self.anchor is None and bool(self._boxed.any())
        if strategy.as_written:
            view = self.problem.functions
            factors = np.concatenate((view.column_unit, abs(view.output_scale)))
            return largest(np.log(factors)) > np.log(OTHER_UNITS)
        return True

    def _try(self, strategy: Strategy, start: Evaluation) -> Outcome | None:
        problem, run = self.problem, self.run
        if strategy.as_written:
            return self._as_written(strategy)
        self._last_iteration = run.iterations + self._allowance
        at: Evaluation | None = start
        if strategy.noise or strategy.across or strategy.implied:
            at = enter(problem, run, strategy.moved(problem, start.x, run.options.seed), COLD_PUSH)
        return None if at is None else self._pursue(strategy, at)

    def _as_written(self, strategy: Strategy) -> Outcome | None:
        """Begin again in the user's units."""
        view = self.problem.functions
        units = Units(self.problem, view.column_unit, 1 / abs(view.output_scale))
        other = Recovery(units.reduced, self.run.through(units))
        stop, point, path = other._in_turn([replace(strategy, as_written=False)])
        if point is not None and stop in (Stop.CONVERGED, Stop.DIVERGED):
            return Outcome(stop, units.backward(point), units.backward_path(path))
        if self.anchor is None and other.anchor is not None:
            (self.anchor,) = units.backward_path([other.anchor])
        self.dead_ends += [(size, units.backward(end)) for size, end in other.dead_ends]
        return self._refuted()

    def _from_multipliers(self) -> Outcome | None:
        """A warm start: Newton on the given active set, then a barrier that starts small."""
        problem = self.problem
        known = problem.start.y.any() or problem.start.z.any()
        for push in (0.0, WARM.push) if known else (WARM.push,):
            at = problem.functions.at(
                inside(problem.clip(problem.start.x), problem.lower, problem.upper, push)
            )
            if not defined(at):
                continue
            scaling, form, point = self._scaled(at, STRATEGIES[0], push)
            start = scaling.reduced.start
            point.y, point.z = -start.y, given_multipliers(form, start)
            if push:
                point.z = np.maximum(point.z, WARM.mu / point.d)
                end = self._attempt(_Scaled(scaling, form, point), WARM)
                if end.reason is Reason.SOLVED:
                    return Outcome(Stop.CONVERGED, end.point)
                self.run.note("Trying a cold start.")
            else:
                form.report(point)
                found = finish(form, point, WARM_STEPS)
                if found is not None:
                    return Outcome(Stop.CONVERGED, scaling.backward(found))
        return None

    def _pursue(self, strategy: Strategy, start: Evaluation) -> Outcome | None:
        """One strategy, resumed after each stall. None if it ends with no verdict."""
        run, at, settings = self.run, start, strategy.settings
        for resumes_left in range(RESUMES, -1, -1):
            scaled = self._scaled(at, strategy, settings.push, refit=at is not start)
            end = self._attempt(scaled, settings)
            if end.reason is Reason.CORNER:
                run.note("Beginning again, with a barrier that falls step by step.")
                scaled = self._scaled(at, strategy, settings.push)
                end = self._attempt(scaled, replace(settings, adaptive=False))
            x = end.point.x
            if end.reason is Reason.SOLVED:
                return Outcome(Stop.CONVERGED, end.point)
            if self.anchor is None and run.proved_infeasible():
                return Outcome(Stop.INFEASIBLE)
            if end.reason is Reason.DIVERGED:
                if self.anchor is None:
                    self._restore(start.x, strategy)
                if self.anchor is not None and end.path:
                    *path, last = _from_anchor(scaled, self.anchor, end.path) or end.path
                    if run.shows_divergence([self.anchor, *path, last]):
                        point = end.point._replace(x=last)
                        return Outcome(Stop.DIVERGED, point, [self.anchor, *path])
                if self.anchor is None or not end.path:
                    return self._refuted()
            if not resumes_left or end.reason is Reason.SLOW:
                break
            if not np.array_equal(x, at.x):  # an attempt that never moved begins again as planned
                settings = RESUMED
            if end.reason is Reason.SADDLE and end.path:
                x = x + end.path[0] * (COLD_PUSH * max(1.0, largest(x)) / largest(end.path[0]))
            elif not end.feasible:
                restored = self._restore(x, strategy)
                if restored is None:
                    return self._refuted()
                x = restored
            entered = enter(self.problem, run, x, settings.push)
            if entered is None:
                break
            at = entered
            run.note("Resuming from here.")
        return None

    def _refuted(self) -> Outcome | None:
        if (
            self.anchor is None
            and self.dead_ends
            and self.run.proved_infeasible(self.dead_ends[-1][1])
        ):
            return Outcome(Stop.INFEASIBLE, self.dead_ends[-1][1])
        return None

    def _scaled(
        self,
        at: Evaluation,
        strategy: Strategy,
        push: float,
        objective_weight: float = 1.0,
        refit: bool = False,
    ) -> _Scaled:
        problem = self.problem
        if self.run.options.scales_by_gradients:
            scaling = attempt_scaling(problem, at, strategy.slope, refit)
        else:
            scaling = Scaling(problem, np.ones(problem.n), np.ones(problem.m + 1))
        form = SlackForm(scaling.reduced, self.run.through(scaling), objective_weight)
        at = Evaluation(scaling.reduced.functions, at.x * scaling.variables, at.sweep)
        return _Scaled(scaling, form, first_iterate(form, at, push))

    def _attempt(self, scaled: _Scaled, settings: Settings) -> End:
        scaling, form, point = scaled
        attempt = Attempt(form, point, settings, self._last_iteration)
        end = attempt.solve()
        if end.reason is not Reason.SOLVED:
            self.run.note(f"Stalled: {end.reason.value}.")
        if self.anchor is None and attempt.divergence.anchor is not None:
            self.anchor = attempt.divergence.anchor / scaling.variables
        path = end.path and scaling.backward_path(end.path)
        return end._replace(point=scaling.backward(end.point), path=path)

    def _restore(self, x: Floats, strategy: Strategy) -> Floats | None:
        """A feasible point found from x, or None."""
        at = enter(self.problem, self.run, x, WARM.push)
        if at is None:
            return None
        self.run.note("Minimising the violation alone.")
        scaling, form, point = self._scaled(at, strategy, WARM.push, objective_weight=0.0)
        tolerance = self.run.options.feas_tol

        def enough(point: Iterate, measures: dict[str, float]) -> bool:
            return form.report(point, restoring=1, **measures) <= tolerance / 100

        ending, point = reduce_violation(form, point, enough)
        found, violation = scaling.backward(form.point(point)), self.run.violation(point.at)
        if violation <= tolerance:
            self.anchor = found.x if self.anchor is None else self.anchor
            return found.x
        if ending is Ending.STATIONARY:
            self.dead_ends.append((violation, found))
        return None
