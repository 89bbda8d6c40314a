"""Signs, in a solver's iterates, that a function is not smooth enough for it to go on.

Each is called with every iterate and its violation, and says whether the run should end.
"""

from __future__ import annotations

import math

import numpy as np

from ..algebra.functions import Evaluation
from ..numerics.arrays import Floats
from ..problem import Problem
from ..reductions.reformulate import kinks_within, second_sides
from ..reductions.regions import Switches
from ..verify.branches import SWITCH_TIE

#: The model as written is given up after this many iterates that meet a kink and gain nothing.
MOST_KINKED_ITERATES = 12
#: An infeasible iterate that only lies at a kink counts for this share of one. Flowsheets hold
#: guards such as max(flow, 1e-10), at which Newton's method may stay for 180 steps and succeed.
INFEASIBLE_SHARE = 1 / 15
#: An iterate gains if it lowers the violation, or the objective, by this share.
LEAST_PROGRESS = 0.02

#: Newton's method on the conditions ends after this many steps that have not halved the violation.
MOST_SLOW_STEPS = 20

#: A black box ends after this many feasible iterates that only return to the best objective. That
#: is about one stalled attempt.
MOST_RETURNS = 40
#: An iterate returns to the best objective if it comes within this share of it.
SAME_VALUE_SHARE = 1e-4
#: One that improves on it by this share begins the count again.
BETTER_VALUE_SHARE = 1e-9


def is_simulation(problem: Problem) -> bool:
    """Whether the constraints alone settle the answer."""
    equations = np.count_nonzero(problem.row_lower == problem.row_upper)
    return not problem.has_objective or equations == np.count_nonzero(problem.lower < problem.upper)


class Zigzagging:
    """Notices iterates that go to and fro across a kink, or creep up to one."""

    def __init__(self, problem: Problem, feasibility: float) -> None:
        self._problem, self._feasibility = problem, feasibility
        self._kinks, self._switches = kinks_within(problem), Switches(problem)
        self._seconds, self._signs = second_sides(self._switches.graph, self._kinks)
        self._simulation = is_simulation(problem)
        count = len(self._kinks) + len(self._switches)
        # For each kink and switch: the last side, the crossings and the greatest distance so far.
        self._sides, self._crossings, self._farthest = np.zeros((3, count))
        self._least_violation = self._least_value = math.inf
        self._kinked_iterates = 0.0

    def __call__(self, at: Evaluation, violation: float) -> bool:
        if at.sweep.evaluator is not self._problem.functions.evaluator:
            return False
        zigzags, meets_kink = self._track_kinks(at.sweep.forms)
        if self._track_progress(at, violation):
            return False
        feasible = violation <= self._feasibility
        if zigzags or self._switches.rounding.any() or (meets_kink and feasible):
            self._kinked_iterates += 1
        elif meets_kink:
            self._kinked_iterates += INFEASIBLE_SHARE
        return self._kinked_iterates >= MOST_KINKED_ITERATES

    def _track_kinks(self, forms: Floats) -> tuple[bool, bool]:
        """Whether this iterate zigzags, and whether it meets a kink.

        It zigzags if it crosses a kink for at least the third time. It meets one that it lies at,
        or that has been crossed twice.
        """
        from_kinks = forms[self._kinks] - self._signs * forms[self._seconds]
        offsets = np.append(from_kinks, forms[self._switches.forms])
        crossed = self._sides * offsets < 0
        self._crossings += crossed
        self._sides = np.sign(offsets)
        self._farthest = np.fmax(self._farthest, abs(offsets))
        zigzags = (crossed & (self._crossings > 2)).any() and not self._simulation
        meets = (self._crossings > 1) | (abs(offsets) <= SWITCH_TIE * self._farthest)
        return bool(zigzags), bool(meets.any())

    def _track_progress(self, at: Evaluation, violation: float) -> bool:
        """Whether this iterate gains on all before it, in the violation or in the objective."""
        value = self._problem.sense * float(at.sweep.outputs[0])
        nearer = self._feasibility < violation < (1 - LEAST_PROGRESS) * self._least_violation
        lower = value + LEAST_PROGRESS * abs(value) < self._least_value
        self._least_violation = min(violation, self._least_violation)
        self._least_value = min(value, self._least_value)
        return nearer or lower


class SlowNewton:
    """Notices that Newton's method no longer halves the violation."""

    def __init__(self) -> None:
        self._violation, self._slow_steps = math.inf, 0

    def __call__(self, at: Evaluation, violation: float) -> bool:
        self._slow_steps += 1
        if violation < self._violation / 2:
            self._violation, self._slow_steps = violation, 0
        return self._slow_steps > MOST_SLOW_STEPS


class RecurringValue:
    """Notices that further attempts only return to the same value."""

    def __init__(self, problem: Problem, feasibility: float) -> None:
        self._problem, self._feasibility = problem, feasibility
        self._best, self._returns = math.inf, 0

    def __call__(self, at: Evaluation, violation: float) -> bool:
        if violation <= self._feasibility:
            value = self._problem.sense * float(at.sweep.outputs[0])
            size = max(abs(value), min(self._problem.sizes.objective, 1.0))
            if value < self._best - BETTER_VALUE_SHARE * size:
                self._best, self._returns = value, 0
            self._returns += value <= self._best + SAME_VALUE_SHARE * size
        return self._returns > MOST_RETURNS
