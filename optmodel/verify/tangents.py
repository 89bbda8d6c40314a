"""The bound that the tangents at a point prove for a convex problem.

With multipliers y of the right signs, the Lagrangian L is convex and lies under the objective at
every feasible point. So with r its gradient at x,

    optimum >= L(x) + min over the box of r'(u - x).

A small r counts in full if the bound that it points to is far away. Only a residual that cancels
to rounding is excused, and even that is followed for the size of its variable.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..algebra.tightening import tightened
from ..numerics.arrays import Floats, same
from ..numerics.programs import CANCELLED_SHARE
from ..problem import Problem
from .first_order import FirstOrder
from .second_order import ActiveSystem

#: An optimum is global if the gap is within this many times the tolerance of its KKT conditions.
#: Each variable and each row may use that tolerance up.
GAP_TOLERANCES = 10.0
#: A residual is excused if a move by this share of the variables' sizes could reverse its sign.
CURVED_SHARE = 1e-9
#: The most Newton steps towards a point whose tangents prove more. Each gains about six digits.
POLISHING_STEPS = 3
#: The relative accuracy of a step that is found from products alone,
MINRES_ACCURACY = 1e-10
#: and the most products that it may take.
MINRES_ITERATIONS = 200

Step = tuple[Floats, Floats]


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
    bound, _ = _bound_at(check, x, problem.sense * y, problem.lower, problem.upper)
    if bound < enough:
        bound = max(bound, _least_value(problem))
    if bound >= enough:
        return Tangents(min(bound, value), True)
    # The point is good enough, but not its multipliers: move both to where the residual vanishes.
    way, push, residual = None, check.y, check.residual
    newton = _newton(check, workspace)
    for _ in range(POLISHING_STEPS):
        step = newton(residual)
        if step is None:
            break
        way = step[0] if way is None else way
        x, push = problem.clip(x + step[0]), push - step[1]
        found, residual = _bound_at(check, x, push, problem.lower, problem.upper)
        if (bound := max(bound, found)) >= enough:
            return Tangents(min(bound, value), True)
    # Only better points matter, and the rows may keep those from going far.
    outputs = problem.output_bounds
    (outputs.high if problem.sense > 0 else outputs.low)[0] = problem.sense * enough
    box = tightened(problem.functions.evaluator.graph, outputs, problem.bounds, problem.whole)
    if box is None or _bound_at(check, check.x, problem.sense * y, *box)[0] >= enough:
        return Tangents(enough, True)
    if way is None or not way.any():
        way = -np.sign(check.residual) * check.sizes * (check.room > check.sizes)
    return Tangents(bound, False, way)


def _newton(check: FirstOrder, workspace: dict[str, Any]) -> Callable[[Floats], Step | None]:
    """From a residual r to the d and v with `H d + J' v = -r` and `J d = 0`, on the active set.

    A solver that has formed no Hessian may have had reason not to. Then products serve.
    """
    problem, sweep, (n, m) = check.problem, check.sweep, (check.problem.n, check.problem.m)
    if problem.guarded:
        return lambda residual: None
    if sweep.evaluator.has_hessian:
        system = ActiveSystem(check, workspace)
        return lambda residual: system.solve(-residual, np.zeros(m), rough=True)
    from scipy.sparse.linalg import LinearOperator, minres

    active = (check.y != 0) | (problem.row_lower == problem.row_upper)
    scale = np.concatenate(
        (check.sizes * (check.z == 0), check.objective_size / check.row_sizes * active)
    )

    def product(scaled: Floats) -> Floats:
        d, v = np.split(scale * scaled, [n])
        top = sweep.hessian_product(check.weights, d) + sweep.gradient(np.append(0.0, v))
        return scale * np.append(top, sweep.tangents(d)[sweep.evaluator.graph.top.forms][1:])

    def solve(residual: Floats) -> Step | None:
        matrix = LinearOperator((n + m, n + m), product, dtype=float)
        rhs = scale * np.append(-residual, np.zeros(m))
        found = scale * minres(matrix, rhs, rtol=MINRES_ACCURACY, maxiter=MINRES_ITERATIONS)[0]
        return (found[:n], found[n:]) if np.isfinite(found).all() else None

    return solve


def _least_value(problem: Problem) -> float:
    """From the objective's range, such as 0 for a sum of squares."""
    low, high = problem.box.outputs
    return float(low[0] if problem.sense > 0 else -high[0])


def _bound_at(
    check: FirstOrder, x: Floats, push: Floats, lower: Floats, upper: Floats
) -> tuple[float, Floats]:
    """The bound from the tangents at x, and the residual. `push` is y as for a minimisation."""
    problem = check.problem
    at = check.evaluation if x is check.x else problem.functions.at(x)
    side = np.where(push > 0, problem.row_lower, problem.row_upper)
    push = np.where(np.isfinite(side), push, 0.0)
    weights = np.concatenate(([problem.sense], -push))
    known = x is check.x and same(weights, check.weights)  # then the check has the derivatives
    residual = check.residual if known else at.sweep.gradient(weights)
    lagrangian = problem.sense * at.objective - push @ np.where(push != 0, at.rows - side, 0.0)
    room = np.where(residual == 0, 0.0, np.where(residual > 0, x - lower, upper - x))
    if (far := room > check.sizes).any():
        noise = CANCELLED_SHARE * (check.terms if known else at.sweep.gradient(weights, True))
        if (far & (abs(residual) > noise)).any():
            bend = check.bend if known else at.sweep.hessian_product(weights, check.sizes, True)
            noise += CURVED_SHARE * bend
        room = np.where(far & (abs(residual) <= noise), check.sizes, room)
    bound = float(lagrangian - abs(residual) @ room)
    return bound if bound < math.inf else -math.inf, residual
