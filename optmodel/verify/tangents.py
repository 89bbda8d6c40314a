"""The bound that the tangents at a point prove for a convex problem.

With multipliers y of the right signs, the Lagrangian L is convex and lies under the objective at
every feasible point. So with r its gradient at x,

    optimum >= L(x) + min over the box of r'(u - x).

A small r counts in full if the bound that it points to is far away. Only a residual that cancels
to rounding is excused, and even that is followed for the size of its variable.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..algebra.tightening import tightened
from ..errors import ProblemTooLargeError
from ..numerics.arrays import Floats
from ..numerics.programs import CANCELLED_SHARE
from ..problem import Problem
from .first_order import FirstOrder
from .second_order import ActiveSystem

#: An optimum is global if the gap is within this many times the tolerance of its KKT conditions.
#: Each variable and each row may use that tolerance up.
GAP_TOLERANCES = 10.0
#: A residual is excused if a change in this digit of the point would reverse it.
CURVED_SHARE = 1e-9
#: The most Newton steps towards a point whose tangents prove more. Each gains about six digits.
NEWTON_STEPS = 3


class Tangents(NamedTuple):
    """A bound, as for a minimisation; whether it shows the point to be optimal; and, if it does
    not, the way in which a better point may lie."""

    bound: float
    closes: bool
    way: Floats | None = None


def tangent_bound(check: FirstOrder, y: Floats, workspace: dict[str, Any]) -> Tangents:
    """From the point of a check, and the multipliers y that came with it."""
    problem, x = check.problem, check.x
    value = problem.sense * check.evaluation.objective
    enough = value - GAP_TOLERANCES * check.tolerance * check.value_scale
    bound, residual = _at(check, x, problem.sense * y, problem.lower, problem.upper)
    if bound < enough:
        bound = max(bound, _least_value(problem))
    if bound >= enough:
        return Tangents(min(bound, value), True)
    # The point is good enough, but not its multipliers: move both to where the residual vanishes.
    way, push = None, check.y
    residual = check.residual
    system = _system(check, workspace)
    for _ in range(NEWTON_STEPS):
        step = system.solve(-residual, np.zeros(problem.m)) if system else None
        if step is None:
            break
        way = step[0] if way is None else way
        x, push = problem.clip(x + step[0]), push - step[1]
        found, residual = _at(check, x, push, problem.lower, problem.upper)
        if (bound := max(bound, found)) >= enough:
            return Tangents(min(bound, value), True)
    # Only better points matter, and the rows may keep those from going far.
    outputs = problem.output_bounds
    (outputs.high if problem.sense > 0 else outputs.low)[0] = problem.sense * enough
    box = tightened(problem.functions.evaluator.graph, outputs, problem.bounds, problem.whole)
    if box is None or _at(check, check.x, problem.sense * y, *box)[0] >= enough:
        return Tangents(enough, True)
    if way is None or not way.any():
        way = -np.sign(check.residual) * check.sizes * (check.room > check.sizes)
    return Tangents(bound, False, way)


def _system(check: FirstOrder, workspace: dict[str, Any]) -> ActiveSystem | None:
    try:
        return None if check.problem.guarded else ActiveSystem(check, workspace)
    except ProblemTooLargeError:
        return None


def _least_value(problem: Problem) -> float:
    """From the objective's range, such as 0 for a sum of squares."""
    low, high = problem.box.outputs
    return float(low[0] if problem.sense > 0 else -high[0])


def _at(
    check: FirstOrder, x: Floats, push: Floats, lower: Floats, upper: Floats
) -> tuple[float, Floats]:
    """The bound from the tangents at x, and the residual. `push` is y as for a minimisation."""
    problem = check.problem
    at = check.evaluation if x is check.x else problem.functions.at(x)
    side = np.where(push > 0, problem.row_lower, problem.row_upper)
    push = np.where(np.isfinite(side), push, 0.0)
    weights = np.concatenate(([problem.sense], -push))
    residual = at.sweep.gradient(weights)
    lagrangian = problem.sense * at.objective - push @ np.where(push != 0, at.rows - side, 0.0)
    room = np.where(residual == 0, 0.0, np.where(residual > 0, x - lower, upper - x))
    if (far := room > check.sizes).any():
        noise = CANCELLED_SHARE * at.sweep.gradient(weights, absolute=True)
        if (far & (abs(residual) > noise)).any():
            noise += CURVED_SHARE * at.sweep.hessian_product(weights, check.sizes, absolute=True)
        room = np.where(far & (abs(residual) <= noise), check.sizes, room)
    bound = float(lagrangian - abs(residual) @ room)
    return bound if bound < math.inf else -math.inf, residual
