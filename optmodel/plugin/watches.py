"""Signs, in a solver's iterates, that a function is not smooth enough for it to go on.

Each is called with every iterate and its violation, and says whether the run should end.
"""

from __future__ import annotations

import math

import numpy as np

from ..algebra.functions import Evaluation
from ..problem import Problem
from ..reductions.reformulate import kinks_within, second_sides
from ..reductions.regions import Switches
from ..verify.branches import SWITCH_TIE

#: The model as written is given up after this many iterates that meet a kink and gain nothing.
KINKED_ITERATES = 12
#: An infeasible iterate that only lies at a kink counts for this share of one. Flowsheets hold
#: guards such as max(flow, 1e-10), at which Newton's method may stay for 180 steps and succeed.
INFEASIBLE_SHARE = 1 / 15
#: An iterate gains if it lowers the violation, or the objective, by this share.
GAIN = 0.02

#: Newton's method on the conditions ends after this many steps that have not halved the violation.
NEWTON_PATIENCE = 20

#: A black box ends after this many feasible iterates that return to the best objective, to within
#: the first share of it, and do not improve on it by the second. It is about one stalled attempt.
RETURNS = 40
SAME_VALUE = 1e-4
BETTER_VALUE = 1e-9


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
        self._sides, self._crossings, self._widest = np.zeros((3, count))
        self._violation = self._value = math.inf
        self._kinked = 0.0

    def __call__(self, at: Evaluation, violation: float) -> bool:
        if at.sweep.evaluator is not self._problem.functions.evaluator:
            return False
        forms = at.sweep.forms
        apart = forms[self._kinks] - self._signs * forms[self._seconds]
        apart = np.append(apart, forms[self._switches.forms])
        crossed = self._sides * apart < 0
        self._crossings += crossed
        self._sides, self._widest = np.sign(apart), np.fmax(self._widest, abs(apart))
        returned = (crossed & (self._crossings > 2)).any() and not self._simulation
        met = ((self._crossings > 1) | (abs(apart) <= SWITCH_TIE * self._widest)).any()
        value = self._problem.sense * float(at.sweep.outputs[0])
        gains = self._feasibility < violation < (1 - GAIN) * self._violation
        gains |= value + GAIN * abs(value) < self._value
        self._violation, self._value = min(violation, self._violation), min(value, self._value)
        if gains:
            return False
        if returned or self._switches.rounding.any() or (met and violation <= self._feasibility):
            self._kinked += 1
        elif met:
            self._kinked += INFEASIBLE_SHARE
        return self._kinked >= KINKED_ITERATES


class Creeping:
    """Notices that Newton's method no longer halves the violation."""

    def __init__(self) -> None:
        self._violation, self._waited = math.inf, 0

    def __call__(self, at: Evaluation, violation: float) -> bool:
        self._waited += 1
        if violation < self._violation / 2:
            self._violation, self._waited = violation, 0
        return self._waited > NEWTON_PATIENCE


class Dithering:
    """Notices that further attempts only return to the same value."""

    def __init__(self, problem: Problem, feasibility: float) -> None:
        self._problem, self._feasibility = problem, feasibility
        self._best, self._returns = math.inf, 0

    def __call__(self, at: Evaluation, violation: float) -> bool:
        if violation <= self._feasibility:
            value = self._problem.sense * float(at.sweep.outputs[0])
            size = max(abs(value), min(self._problem.sizes.objective, 1.0))
            if value < self._best - BETTER_VALUE * size:
                self._best, self._returns = value, 0
            self._returns += value <= self._best + SAME_VALUE * size
        return self._returns > RETURNS
