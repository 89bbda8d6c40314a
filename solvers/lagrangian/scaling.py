"""From natural units to those of one attempt."""

from __future__ import annotations

import numpy as np

from optmodel import Preparation, Problem
from optmodel.algebra.functions import Evaluation
from optmodel.reductions.scaling import Scaling, power_of_two

from ..parts.interior.start import gradient_scaling

#: The method's constants assume natural units, however near to them the user's are.
IN_NATURAL_UNITS = Preparation(plain_within=1.0)
#: The size that the objective's typical term is given, and each row's largest, unless their slopes
#: are then too steep. The first sets how much the first barrier weighs. Chosen from 1 to 100 by
#: the iterations on CUTEst and on process, power-flow and estimation models.
OBJECTIVE_SIZE, ROW_SIZE = 3.0, 10.0
#: A variable whose range is narrower than this share of its size is measured in that range.
NARROW = 1e-2
#: A long sum is made smaller by the cube root of its length, up to this factor. The multipliers of
#: a fine discretisation grow with it, and would otherwise outweigh the first penalty.
MOST_DILUTION = 30.0


def attempt_scaling(problem: Problem, at: Evaluation, slope: float, refit: bool) -> Scaling:
    """With `refit`, the sizes are fitted again at this point: they drift as the iterates move."""
    unit, sizes = np.ones(problem.n), np.ones(problem.m + 1)
    if refit:
        unit, sizes[1:], sizes[0] = problem.natural_sizes(at.x)
    width = problem.upper - problem.lower
    unit = np.where(width < NARROW * unit, width, unit)
    most = ROW_SIZE / sizes
    dilution = min(max(problem.objective_terms, 1) ** (1 / 3), MOST_DILUTION)
    most[0] = OBJECTIVE_SIZE / dilution / sizes[0]
    return gradient_scaling(problem, at, slope, power_of_two(1 / unit), most)
