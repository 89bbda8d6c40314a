"""The outer loop of every classical method: minimise, test, update. A `Rule` makes it one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from optmodel import Outcome, Point, Stop
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest
from optmodel.plugin.run import Halt
from optmodel.result import Tables

from ..parts.merit.function import Merit, Trial
from ..parts.merit.searches import follow_curvature
from ..parts.merit.trace import row_tables, variable_tables
from . import evidence
from .options import OuterOptions
from .perturbation import perturbed
from .rules import Rule, State
from .subproblem import descend

#: What Penachi's modified infeasibility test multiplies the penalty by.
MODIFIED_GROWTH = 1000.0
#: What an unbounded subproblem multiplies it by, even if `penalty_growth` is 1.
UNBOUNDED_GROWTH = 10.0
#: A subproblem that is left unsolved this many times further out than the start may be unbounded.
SUSPECT_DISTANCE = 100.0
#: The loop ends after this many failed subproblems in a row, as release 4 of ALGENCAN does.
MOST_FAILED_SUBPROBLEMS = 3


class OuterLoop:
    """The state of a run between subproblems.

    Attributes:
        anchor: The last feasible point seen.
    """

    def __init__(self, merit: Merit[OuterOptions], rule: type[Rule], start: Evaluation) -> None:
        self.merit = merit
        self.run = merit.run
        self.options = merit.run.options
        self.start = start
        self._rule = rule
        self.anchor: Evaluation | None = None
        self._last = start
        self._subproblems = 0
        self._may_restart = True
        self._begin(start)

    def _begin(self, at: Evaluation, resumed: bool = False) -> None:
        merit = self.merit
        self.rule = self._rule(self.merit)
        trial = merit.complete(at)
        self.rule.begin(trial)
        if resumed:
            self.rule.resume(trial)
        self.state = State.of(merit, merit.complete(at), solved=True)

    def solve(self) -> Outcome:
        self._report(self.state, 0, "start")
        return self._iterate()

    def resume(self, feasible: Evaluation) -> Outcome:
        self.run.note("Beginning again from a feasible point.")
        self._may_restart = False
        self._begin(feasible, resumed=True)
        self._report(self.state, 0, "restart")
        return self._iterate()

    def _iterate(self) -> Outcome:
        """The loop of docs/methods/classical.md: update, minimise F, and test for an answer."""
        before, failures = None, 0
        while True:
            if outcome := self._update(before):
                return outcome
            before = self.state
            state, inner = self._minimise(self._subproblem_start())
            if not state.solved and (outcome := self._unbounded(state.trial)):
                return outcome
            if state.trial.diverged:
                if not self.merit.problem.m:
                    return Outcome(Stop.STALLED)
                self.run.note("The subproblem is unbounded: going back, with a larger penalty.")
                self.merit.penalty = self.merit.penalty * UNBOUNDED_GROWTH
                self._report(before, inner, "unbounded")
                continue
            self.state = state
            self._report(state, inner, "solved" if state.solved else "unsolved")
            if outcome := self._conclude(before) or self._optional_stop(before):
                return outcome
            failures = failures + 1 if self._failed_for_good(before, inner) else 0
            if failures >= MOST_FAILED_SUBPROBLEMS:
                return Outcome(Stop.STALLED)

    def _update(self, before: State | None) -> Outcome | None:
        """Set the next multipliers and penalties, unless there is to be no other subproblem."""
        merit, rule, options = self.merit, self.rule, self.options
        stuck = self._test_infeasibility()
        if stuck and options.infeasibility_test == "stop":
            self.run.note("Stopped by the infeasibility test: the violation is stationary.")
            return self._infeasible()
        if before is not None:
            if largest(merit.penalty) > options.max_penalty:
                self.run.note("Stopped: the penalty is too large.")
                return self._infeasible()
            if stuck:
                merit.penalty = merit.penalty * MODIFIED_GROWTH
            if before is not self.state:  # an unbounded subproblem gives no multipliers
                rule.update(self.state, before)
        if rule.subproblems >= options.max_subproblems:
            self.run.note("Stopped at the limit of subproblems.")
            last = merit.point(self.state.trial) if rule.published else None
            return Outcome(Stop.ITERATION_LIMIT, last)
        return None

    def _subproblem_start(self) -> Trial:
        """The last iterate, or a perturbation of it. The first was perturbed before scaling."""
        at, options = self.state.trial.at, self.options
        if options.perturb == "subproblems" and options.perturbation and self._subproblems:
            x = perturbed(at.x, options.perturbation, options.seed, turn=self._subproblems)
            if self.merit.differentiate(trial := self.merit.evaluate(x)):
                return trial
        return self.merit.complete(at)

    def _optional_stop(self, before: State) -> Outcome | None:
        """Gomes's two stops that are off by default. Neither shows that the point is optimal."""
        merit, options, trial = self.merit, self.options, self.state.trial
        feasible = self.state.violation <= self.rule.feasibility
        change = abs(trial.at.objective - before.trial.at.objective)
        level = change <= options.tol * max(1.0, abs(trial.at.objective))
        if options.stop_when_feasible and feasible and not merit.equality.any():
            self.run.note("Stopped at the first feasible point.")
        elif options.stop_when_level and level and self.rule.subproblems > 1:
            self.run.note("Stopped: the objective has not changed since the last subproblem.")
        else:
            return None
        return Outcome(Stop.CONVERGED, merit.point(trial))

    def _minimise(self, trial: Trial) -> tuple[State, int]:
        merit, rule, inner = self.merit, self.rule, 0
        self._subproblems += 1
        self.run.counts["subproblems"] += 1
        try:
            for move in descend(rule, trial):
                trial = move.trial
                inner += 1
                if self.options.report_inner:
                    self._report(State.of(merit, trial, False), inner, "inner")
        except (Halt, KeyboardInterrupt):
            if inner and not self.options.report_inner:  # the work so far must not be lost
                with suppress(Halt):
                    self._report(State.of(merit, trial, False), inner, "stopped")
            raise
        solved = rule.inner_residual(trial) <= rule.inner_tolerance() and not trial.diverged
        rule.subproblems += 1
        return State.of(merit, trial, solved), inner

    def _feasible(self, at: Evaluation) -> bool:
        return self.run.violation(at) <= self.options.feas_tol

    def _conclude(self, before: State) -> Outcome | None:
        """End the run if the last iterate is an answer."""
        merit, rule, state, run = self.merit, self.rule, self.state, self.run
        point, met = merit.point(state.trial), rule.met(state)
        if met and rule.published:
            return Outcome(Stop.CONVERGED, point)
        if self.options.accelerate and not met and self._near(state):
            found = evidence.accelerated(merit, state.trial)
            if found is not None:
                trial = replace(merit.complete(found.at), y=-found.point.y)
                trial.gradient = found.at.weighted_gradient(np.concatenate(([1.0], trial.y)))
                with suppress(Halt):  # a limit comes too late to matter
                    self._report(State.of(merit, trial, True), 0, "accelerated")
                return Outcome(Stop.CONVERGED, found.point)
        # Rounding may keep the rule from being met at a point that is as good as it gets.
        resting = not state.solved or state.error >= before.error > 0
        if not (met or (resting and self._feasible(state.trial.at))):
            return None
        check = run.verify(point)
        if check.optimal or (met and check.saddle is not None and not self.options.second_order):
            return Outcome(Stop.CONVERGED, point)
        if check.saddle is not None and self.options.second_order:
            move = follow_curvature(merit, state.trial, check.saddle)
            if move is not None:
                self.state = State.of(merit, move.trial, solved=True)
        elif met:
            rule.tighten(state)
        return None

    def _near(self, state: State) -> bool:
        """Within the square roots of the tolerances, or the fourth roots after a failure."""
        power = 0.5 if state.solved else 0.25
        return max(state.error, state.dual) <= self.options.tol**power

    def _failed_for_good(self, before: State, inner: int) -> bool:
        """Whether the last subproblem was a failure that no update is likely to mend."""
        state = self.state
        if state.solved:
            idle = not inner and state.error <= self.rule.feasibility
            return idle and self._feasible(state.trial.at)
        if self._feasible(state.trial.at) and inner < self.rule.inner_limit():
            return True
        # With another attempt to come, a crawl is not worth following.
        return self.options.recover and self._may_restart and state.error > before.error / 2

    def _violation_gradient(self, at: Evaluation) -> float:
        """The projected gradient of half the squared violation."""
        gradient = at.weighted_gradient(np.concatenate(([0.0], self.merit.excess(at))))
        return largest(self.merit.projected(at.x, gradient))

    def _test_infeasibility(self) -> bool:
        """ALGENCAN's test: the violation is large, and stationary."""
        at, options = self.state.trial.at, self.options
        if options.infeasibility_test == "removed":
            return False
        violation = largest(self.merit.excess(at))
        if not (violation > options.tol**0.5 and self._violation_gradient(at) <= options.tol**1.5):
            return False
        return not (options.second_order and evidence.violation_can_fall(self.merit, at))

    def _infeasible(self) -> Outcome:
        """The weights support a claim of infeasibility, so a false alarm gets none."""
        merit, at = self.merit, self.state.trial.at
        if self.anchor is not None:
            return Outcome(Stop.STALLED)
        point = merit.point(self.state.trial)
        if evidence.violation_can_fall(merit, at):
            self.run.note("This is no minimum of the violation: it falls nearby.")
            return Outcome(Stop.INFEASIBLE, point._replace(y=0 * point.y))
        return Outcome(Stop.INFEASIBLE, point)

    def _unbounded(self, trial: Trial) -> Outcome | None:
        """The problem is unbounded only if the objective diverges along feasible points."""
        origin = self.state.trial.at
        start_size = max(1.0, largest(self.start.x))
        far = trial.diverged or largest(trial.x) > SUSPECT_DISTANCE * start_size
        if not (far and trial.at.objective < origin.objective):
            return None
        if self.anchor is None:
            self.restore(origin.x)
        if self.anchor is None:
            return None
        return evidence.runaway(self.merit, self.anchor, trial.at, trial.x - origin.x)

    def restore(self, x: Floats) -> Point | None:
        """Look for an anchor from x. If the violation is least at an infeasible point, give it."""
        at, dead_end = evidence.least_violation(self.merit, x)
        if at is None or not self._feasible(at):
            return dead_end
        self.anchor = at
        return None

    def _report(self, state: State, inner: int, event: str) -> None:
        merit, trial, last, run = self.merit, state.trial, self._last, self.run
        self._last = trial.at
        if self._feasible(trial.at) and not trial.diverged:
            self.anchor = trial.at

        def tables() -> Tables:
            shift = merit.estimate / merit.penalty
            residual = merit.excess(trial.at)
            return {
                **variable_tables(merit.problem, trial.gradient, step=trial.x - last.x),
                **row_tables(merit.problem, merit.penalty, trial.y, shift=shift, residual=residual),
            }

        run.figures["penalty"] = penalty = largest(merit.penalty)
        run.report(
            trial.at,
            lambda: merit.point(trial),
            tables,
            subproblem=self._subproblems,
            penalty=penalty,
            merit=trial.value,
            error=state.error,
            dual=state.dual,
            pull=self._violation_gradient(trial.at),
            inner=inner,
            step=largest(trial.x - last.x),
            event=event,
        )
