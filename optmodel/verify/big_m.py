"""Rows whose large terms are exact, and so excuse no violation of the small ones.

`x + 1e9 y <= 1e9 + 0.5` has a large bound, but at y = 1 it says that x <= 0.5.
"""

from __future__ import annotations

import numpy as np

from ..algebra.functions import Evaluation
from ..numerics.arrays import FEW_ROUNDINGS, largest
from ..problem import Problem

#: Discrete terms that outweigh a row's others by this much lend it none of their size.
DISCRETE_RATIO = 10.0
#: The same for fixed variables. Those are mostly data, which are no more exact than a constant is,
#: so only a term that would hide all of the others counts.
FIXED_RATIO = 1e6


def hidden_by_big_m(problem: Problem, at: Evaluation, tolerance: float) -> bool:
    """Whether a row is missed by more than its continuous terms and mere rounding excuse."""
    miss = abs(problem.excess(at.rows))
    if not largest(miss) > tolerance:
        return False
    fixed = problem.lower == problem.upper
    top = at.sweep.evaluator.graph.top.forms
    of_free, of_discrete, of_fixed = (
        np.nan_to_num(at.sweep.tangents(abs(at.x) * part, absolute=True)[top][1:])
        for part in (~(problem.discrete | fixed), problem.discrete, fixed & ~problem.discrete)
    )
    small = np.maximum(of_free, 1.0)
    huge = of_fixed > FIXED_RATIO * small
    small, exact = small + of_fixed * ~huge, of_discrete + of_fixed * huge
    allowed = tolerance * small + FEW_ROUNDINGS * exact
    return bool(((miss > allowed) & (exact > DISCRETE_RATIO * small)).any())
