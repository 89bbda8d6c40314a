"""Run a solver on a model with a user's function, which may have noise or a kink of its own."""

from __future__ import annotations

import math

from ..algebra.functions import Evaluation
from ..problem import Problem
from ..result import Outcome
from ..verify.black_boxes import BlackBoxVerifier
from ..verify.verifier import Verifier
from .continuous import iterate_continuous
from .run import Run
from .solver import Solver
from .stages import Stage

#: The run ends after this many feasible iterates that come back to the best objective, to within
#: the first share of it, and do not improve on it by the second. It is about one stalled attempt.
RETURNS = 40
SAME_VALUE = 1e-4
BETTER_VALUE = 1e-9


class _Dithering:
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


def iterate_black_box(solver: Solver, verifier: Verifier, run: Run) -> Outcome:
    """The outcome, in terms of the reformulated problem."""
    assert isinstance(verifier, BlackBoxVerifier)
    problem, options = verifier.problem, run.options
    # The solvers that take no reformulation are those that keep to the feasible set.
    verifier.may_probe = solver.preparation(options).reformulate or not problem.guarded
    if not (options.modern and problem.has_objective):
        return iterate_continuous(solver, verifier, run)
    watch = _Dithering(problem, options.feas_tol)
    return Stage(run, verifier, options.max_iter, watch).solve(solver).outcome
