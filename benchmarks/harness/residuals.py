"""How well the values in a Pyomo model meet its constraints and its optimality conditions.

Everything is evaluated and differentiated by Pyomo. No code of optmodel takes part.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad
from pyomo.core.expr.visitor import identify_variables
from scipy.sparse.linalg import splu

from .pairs import natural_residual, pairs_of

FEASIBILITY = 1e-6
#: A constraint whose terms are huge may be missed by FEASIBILITY / HUGE_TERMS of their size.
HUGE_TERMS = 100
#: A variable is near a root within ROOT of its size there. A size below TRACE counts as TRACE.
ROOT = 1e-2
TRACE = 1e-5
#: Newton's method has found a root once no step exceeds SETTLED of its variable's size.
SETTLED = 1e-5
NEWTON_STEPS = 12
#: Pyomo differentiates slowly, so the root of a larger system is not sought.
LARGEST_SYSTEM = 3000
#: A root counts only if it is reached again after the answer is changed by this share.
LAST_DIGITS = 1e-14
UNDEFINED = (ArithmeticError, TypeError, ValueError)


def objective_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True), None)


def sign_of(model: Any) -> float:
    """The factor that turns the objective into one to minimise."""
    objective = objective_of(model)
    return -1.0 if objective is not None and objective.sense == pyo.maximize else 1.0


def constraints_of(model: Any) -> list[Any]:
    return list(model.component_data_objects(pyo.Constraint, active=True))


def variables_of(model: Any) -> list[Any]:
    """The variables that are not fixed and that appear in a constraint or the objective."""
    roots = [constraint.body for constraint in constraints_of(model)]
    if (objective := objective_of(model)) is not None:
        roots.append(objective.expr)
    roots += [side for pair in pairs_of(model) for side in pair]
    found = {id(v): v for root in roots for v in identify_variables(root, include_fixed=False)}
    return list(found.values())


def violation(model: Any, variables: list[Any]) -> float:
    """The worst violation of a constraint, a bound, integrality or a pair; inf if undefined."""
    try:
        misses = [_miss(constraint) for constraint in constraints_of(model)]
        misses += [_outside(v.value, v.lb, v.ub) for v in variables]
        misses += [abs(v.value - round(v.value)) for v in variables if v.is_integer()]
        misses += [natural_residual(x, f) for x, f in pairs_of(model)]
    except UNDEFINED:
        return math.inf
    return max(misses, default=0.0)


def kkt_error(model: Any, variables: list[Any]) -> float | None:
    """The error in stationarity and complementarity, relative to the largest term of either.

    The multipliers are those of `model.dual`. None means that the error cannot be known.
    """
    objective = objective_of(model)
    if objective is None:
        return 0.0
    if pairs_of(model):
        return None
    sign = sign_of(model)
    try:
        residual = {key: sign * slope for key, slope in _gradient(objective.expr).items()}
        scale = max([1.0, *map(abs, residual.values())])
        worst = 0.0
        for constraint in constraints_of(model):
            dual = sign * model.dual.get(constraint, 0.0)
            if not dual:
                continue
            size = 0.0
            for key, slope in _gradient(constraint.body).items():
                residual[key] = residual.get(key, 0.0) - dual * slope
                size = max(size, abs(slope))
            scale = max(scale, abs(dual) * size)
            value = pyo.value(constraint.body)
            worst = max(worst, _unsupported(dual * size, value, constraint.lb, constraint.ub))
    except Exception:  # an operator that Pyomo cannot differentiate, or a kink
        return None
    for v in variables:
        worst = max(worst, _unsupported(residual.get(id(v), 0.0), v.value, v.lb, v.ub))
    return worst / scale


def far_from_root(model: Any, variables: list[Any]) -> str | None:
    """On a square system, name a variable that is far from the root that Newton's method reaches.

    Small residuals do not make an answer right: an equation whose terms are 1e-9 is met by
    anything. The model keeps its values.
    """
    equations = constraints_of(model)
    square = len(equations) == len(variables) and all(c.equality for c in equations)
    if not square or pairs_of(model) or len(variables) > LARGEST_SYSTEM:
        return None
    given = np.array([v.value for v in variables], float)
    try:
        root = _newton_root(equations, variables, given)
        if root is None:
            return None
        size = np.maximum(abs(root), TRACE)
        k = int(np.argmax(abs(given - root) / size))
        if abs(given[k] - root[k]) <= ROOT * size[k]:
            return None
        # Where the Jacobian is singular in double precision, rounding alone decides the root.
        for noise in np.random.default_rng(0).uniform(-LAST_DIGITS, LAST_DIGITS, (2, len(given))):
            again = _newton_root(equations, variables, given * (1 + noise))
            if again is None or abs(again[k] - root[k]) > ROOT * size[k] / 2:
                return None
        return f"{variables[k].name}={given[k]:.6g} root={root[k]:.6g}"
    except Exception:  # singular, undefined, or not differentiable by Pyomo
        return None
    finally:
        _load(variables, given)


def _newton_root(equations: list[Any], variables: list[Any], x: np.ndarray) -> np.ndarray | None:
    """Where full Newton steps from x settle, if they do so within the bounds."""
    n = len(variables)
    _load(variables, x)
    column = {id(v): j for j, v in enumerate(variables)}
    for _ in range(NEWTON_STEPS):
        entries = [
            (i, column[key], slope)
            for i, equation in enumerate(equations)
            for key, slope in _gradient(equation.body).items()
        ]
        rows, columns, slopes = zip(*entries, strict=True)
        jacobian = sp.csc_matrix((np.array(slopes, float), (rows, columns)), (n, n))
        residual = np.array([pyo.value(c.body) - c.ub for c in equations], float)
        step = splu(jacobian).solve(residual)
        x = x - step
        _load(variables, x)
        if (abs(step) <= SETTLED * np.maximum(abs(x), TRACE)).all():
            return None if any(_outside(v.value, v.lb, v.ub) > 1e-12 for v in variables) else x
    return None


def _load(variables: list[Any], x: np.ndarray) -> None:
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def _outside(value: float, lower: float | None, upper: float | None) -> float:
    if not math.isfinite(value):
        return math.inf
    below = 0.0 if lower is None else (lower - value) / max(1.0, abs(lower))
    above = 0.0 if upper is None else (value - upper) / max(1.0, abs(upper))
    return max(below, above, 0.0)


def _miss(constraint: Any) -> float:
    value = pyo.value(constraint.body)
    miss = _outside(value, constraint.lb, constraint.ub)
    if not FEASIBILITY < miss < math.inf:
        return miss
    try:
        slopes = reverse_ad(constraint.body)
        terms = sum(abs(slopes[v] * v.value) for v in identify_variables(constraint.body, False))
    except Exception:  # an operator that Pyomo cannot differentiate
        return miss
    below = constraint.lb is not None and value < constraint.lb
    limit = constraint.lb if below else constraint.ub
    return min(miss, abs(value - limit) / max(1.0, terms / HUGE_TERMS))


def _gradient(expression: Any) -> dict[int, float]:
    if not pyo.is_potentially_variable(expression):
        return {}
    slopes = reverse_ad(expression)
    return {id(v): slopes[v] for v in identify_variables(expression, include_fixed=False)}


def _unsupported(push: float, value: float, lower: float | None, upper: float | None) -> float:
    """The part of a multiplier that no active bound accounts for."""
    bound = lower if push > 0 else upper
    return abs(push) if bound is None else min(abs(push), abs(value - bound))
