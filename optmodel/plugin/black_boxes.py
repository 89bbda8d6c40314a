"""Run a solver on a model with a user's function, which may have noise or a kink of its own."""

from __future__ import annotations

from ..result import Outcome
from ..verify.black_boxes import BlackBoxVerifier
from ..verify.verifier import Verifier
from .continuous import iterate_continuous
from .run import Run
from .solver import Solver
from .stages import Stage
from .watches import RecurringValue


def iterate_black_box(solver: Solver, verifier: Verifier, run: Run) -> Outcome:
    """The outcome, in terms of the reformulated problem."""
    assert isinstance(verifier, BlackBoxVerifier)
    problem, options = verifier.problem, run.options
    # The solvers that take no reformulation are those that keep to the feasible set.
    verifier.may_probe = solver.preparation(options).reformulate or not problem.guarded
    if not (options.modern and problem.has_objective):
        return iterate_continuous(solver, verifier, run)
    watch = RecurringValue(problem, options.feas_tol)
    return Stage(run, verifier, options.max_iter, watch).solve(solver).outcome
