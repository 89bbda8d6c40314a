"""Whether a point that meets a square system of equations is near its root.

Small residuals do not say so: in `h + 0.1 == oh + salt`, any h under 1e-7 leaves one.
"""

from __future__ import annotations

import numpy as np

from ..algebra.violation import ROW_ROUNDING
from ..numerics.arrays import Floats, largest
from ..numerics.lu import SquareSystem
from ..problem import TRACE
from .first_order import FirstOrder

#: The Newton step that remains may be this many times the tolerance, beside a variable's value.
STEP_TOLERANCES = 100.0
#: Near a root of any multiplicity, a step cuts the residual to below 1 / e. Along an asymptote such
#: as that of a smoothed minimum, which has no root, it only halves it.
RESIDUAL_CONTRACTION = 0.4


def distance_from_root(check: FirstOrder) -> Floats | None:
    """The relative Newton step of each variable, if one is too long and truly leads to a root."""
    problem, at = check.problem, check.evaluation
    if (square := problem.square) is None:
        return None
    equal, free, (rows, columns), kept = square
    residual = problem.excess(at.rows)[equal]
    residual[abs(residual) <= ROW_ROUNDING * check.row_terms[equal]] = 0.0
    if not residual.any():
        return None
    system = SquareSystem(rows, columns, len(free))
    if not system.factor(at.jacobian()[kept] * check.sizes[free][columns]):
        return None
    x = check.x.copy()
    x[free] -= system.solve(residual) * check.sizes[free]
    x = problem.clip(x)
    steps = abs(x - check.x) / np.maximum(abs(x), TRACE * problem.sizes.variables)
    if not largest(steps) > STEP_TOLERANCES * check.tolerance:
        return None
    # A matrix that is singular but for rounding gives a long step that leads nowhere.
    sizes = check.row_sizes[equal]
    left = problem.excess(problem.functions.at(x).rows)[equal]
    contracts = largest(left / sizes) < RESIDUAL_CONTRACTION * largest(residual / sizes)
    return steps if contracts else None
