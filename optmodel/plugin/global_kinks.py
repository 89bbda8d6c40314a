"""A global search on a model with maxima or conditions: the way there, and the way back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algebra.operators import MAXIMUM
from ..problem import Problem
from ..reductions import Reduction
from ..reductions.branches import is_smooth
from ..reductions.pairs import condition_rows
from ..result import Result, Status
from ..verify.first_order import FirstOrder
from .options import Options
from .solver import Solver


def needs_choices(solver: Solver, problem: Problem) -> bool:
    """Whether the search is to be given `reductions.branches.as_choices` of the problem."""
    if not solver.discrete or is_smooth(problem):
        return False
    if len(condition_rows(problem)):
        return True
    if MAXIMUM not in problem.functions.evaluator.graph.operators:
        return False
    # A new continuous variable would keep a search from simply trying every assignment.
    all_discrete = (problem.discrete | (problem.lower == problem.upper)).all()
    return solver.gives_bound(problem) and (not all_discrete or problem.convex)


def restated(result: Result, reduction: Reduction, options: Options) -> Result:
    """The result in the user's terms, with its point checked on the model as written."""
    problem, sizes = reduction.original, result.sizes
    if sizes is not None:
        sizes = sizes._replace(variables=sizes.variables[: problem.n], rows=sizes.rows[: problem.m])
    result = replace(
        result, variable_names=problem.variable_names, row_names=problem.row_names, sizes=sizes
    )
    if result.point is None or result.residuals is None:
        return result
    point = reduction.backward(result.point)._replace(kinks=None)
    with np.errstate(all="ignore"):
        check = FirstOrder(problem, point, 1.0, 0.0)
    result = replace(
        result,
        point=point,
        objective=None if result.objective is None else check.evaluation.objective,
        residuals=result.residuals._replace(violation=check.reported.violation),
    )
    claimed = result.status in (Status.OPTIMAL, Status.FEASIBLE)
    if not claimed or check.residuals.violation <= options.feas_tol:
        return result
    worst = problem.row_names[int(np.nan_to_num(check.violations, nan=np.inf).argmax())]
    message = (
        f"The search ended at a point that misses '{worst}' as written, "
        f"by {check.reported.violation:.1e}. Try a smaller feas_tol."
    )
    return replace(result, status=Status.UNKNOWN, message=message, proved_convex=False)
