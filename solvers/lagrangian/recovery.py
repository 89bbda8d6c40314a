"""The order of attempts: what is tried first, and what is tried when that stalls.

The variants of the method fail on largely different problems, so another attempt is the
cheapest cure. All attempts share the run's limits, and each is announced in the log.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optmodel import Outcome, Point, Problem, Run, Stop
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest
from optmodel.reductions.scaling import Scaling, power_of_two

from ..parts.domain import defined, enter
from ..parts.interior.divergence import diverging_path
from ..parts.interior.feasibility import Ending, reduce_violation
from ..parts.interior.finish import finish
from ..parts.interior.form import Iterate, SlackForm
from ..parts.interior.start import (
    COLD_PUSH,
    MAX_SLOPE,
    first_iterate,
    given_multipliers,
    gradient_scaling,
    inside,
)
from .primal_dual import Attempt, End, Reason, Settings
from .units import balanced_units


@dataclass(frozen=True)
class Strategy:
    """One way to attempt the problem.

    Attributes:
        slope: The largest slope that the functions are scaled to.
        relative: Whether each variable is measured in units of its start.
        noise: The relative size of a seeded random change of the start.
        across: If not 0, a variable with two bounds starts in the lower or upper half of its
            range, by this sign times a seeded random one. It is tried only to get feasible.
        balanced: Whether all variables and rows are measured in units that the slopes suggest.
    """

    name: str
    settings: Settings
    slope: float = MAX_SLOPE
    relative: bool = False
    noise: float = 0.0
    across: int = 0
    balanced: bool = False


_CAUTIOUS = Settings(delta=0.1, guess=False, adaptive=False)
_DISTANT = Settings(delta=1e-3, guess=False)
STRATEGIES = (
    Strategy("the default", Settings()),
    Strategy("balanced units", Settings(), balanced=True),
    Strategy("a small first penalty", _CAUTIOUS, slope=1.0),
    Strategy(
        "the classical line search, in relative units",
        replace(_CAUTIOUS, growth=None),
        slope=1.0,
        relative=True,
    ),
    Strategy("a perturbed start", Settings(guess=False, adaptive=False, growth=1e4), noise=0.1),
    Strategy("a distant start", _DISTANT, noise=2.0),
    Strategy("the opposite distant start", _DISTANT, noise=-2.0),
    Strategy("a start across the bounds", _DISTANT, across=1),
    Strategy("the opposite start across the bounds", _DISTANT, across=-1),
)
#: For a point that is already good: after a stall, or with the user's multipliers.
RESUMED = Settings(mu=1e-4, push=1e-6, adaptive=False)
WARM = Settings(mu=1e-6, push=1e-4, guess=False)
#: How often a strategy starts again from where it stalled.
RESUMES = 2
#: The share of `max_iter` that one strategy may take, unless it thrives, and the least.
SHARE, LEAST_ALLOWANCE = 0.3, 3000
#: Active-set steps from a warm start, before the barrier takes over.
WARM_STEPS = 8
#: A variable whose range is narrower than this is measured in units of that range.
NARROW = 1e-2
#: Other units are tried if they differ from each other, or from 1, by this factor.
UNBALANCED = 1e3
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
        outcome = self._from_multipliers() if problem.warm else None
        if outcome is not None:
            return outcome
        start = enter(problem, run, problem.start.x, COLD_PUSH)
        if start is None:
            return Outcome(Stop.UNDEFINED)
        for rank, strategy in enumerate(strategies):
            self._last_iteration = run.iterations + self._allowance
            if strategy.balanced:
                outcome = self._in_balanced_units(strategy, start)
            elif strategy.across and (self.anchor is not None or not self._boxed.any()):
                continue
            else:
                if rank:
                    run.note(f"Trying {strategy.name}.")
                at = self._moved(start, strategy)
                outcome = None if at is None else self._pursue(strategy, at)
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

    def _moved(self, start: Evaluation, strategy: Strategy) -> Evaluation | None:
        if not (strategy.noise or strategy.across):
            return start
        change = np.random.default_rng(self.run.options.seed).uniform(-0.5, 0.5, self.problem.n)
        change += np.copysign(0.5, change)
        moved = start.x + strategy.noise * change * np.maximum(abs(start.x), 1.0)
        if strategy.across:
            lower, upper = self.problem.lower, self.problem.upper
            inner = lower + (upper - lower) * (1 + strategy.across * change) / 2
            moved = np.where(self._boxed, inner, moved)
        return enter(self.problem, self.run, moved, COLD_PUSH)

    def _in_balanced_units(self, strategy: Strategy, start: Evaluation) -> Outcome | None:
        """Begin again in other units, unless they are much the same as the user's."""
        if not self.run.options.scales_by_gradients:
            return None
        units = balanced_units(self.problem, start, abs(self.problem.clip(self.problem.start.x)))
        if max(np.ptp(np.log(np.append(part, 1.0))) for part in units) < np.log(UNBALANCED):
            return None
        self.run.note(f"Trying {strategy.name}.")
        scaling = Scaling(self.problem, *(power_of_two(1 / part) for part in units))
        other = Recovery(replace(scaling.reduced, warm=False), self.run.through(scaling))
        stop, point, path = other.solve([replace(strategy, balanced=False)])
        if point is not None and stop in (Stop.CONVERGED, Stop.DIVERGED):
            return Outcome(stop, scaling.backward(point), scaling.backward_path(path))
        if self.anchor is None and other.anchor is not None:
            self.anchor = other.anchor / scaling.variables
        self.dead_ends += [(size, scaling.backward(end)) for size, end in other.dead_ends]
        return self._refuted()

    def _from_multipliers(self) -> Outcome | None:
        """A warm start: Newton on the given active set, then a barrier that starts small."""
        problem = self.problem
        for push in 0.0, WARM.push:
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
            scaled = self._scaled(at, strategy, settings.push)
            end = self._attempt(scaled, settings)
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
                    return Outcome(Stop.DIVERGED, end.point._replace(x=last), [self.anchor, *path])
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
        self, at: Evaluation, strategy: Strategy, push: float, objective_weight: float = 1.0
    ) -> _Scaled:
        problem = self.problem
        if self.run.options.scales_by_gradients:
            width = problem.upper - problem.lower
            unit = (
                np.minimum(np.maximum(abs(at.x), 1.0), width)
                if strategy.relative
                else np.where(width < NARROW, width, 1.0)
            )
            scaling = gradient_scaling(problem, at, strategy.slope, power_of_two(1 / unit))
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
            return form.report(point, **measures) <= tolerance / 100

        ending, point = reduce_violation(form, point, enough)
        found, violation = scaling.backward(form.point(point)), self.run.violation(point.at)
        if violation <= tolerance:
            self.anchor = found.x if self.anchor is None else self.anchor
            return found.x
        if ending is Ending.STATIONARY:
            self.dead_ends.append((violation, found))
        return None
