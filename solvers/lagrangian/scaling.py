"""From natural units to those of one attempt, and when the user's own units are the better ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel import Preparation, Problem, Run
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import largest
from optmodel.reductions.scaling import Scaling, Units, power_of_two

from ..parts.interior.form import Iterate, SlackForm
from ..parts.interior.start import MAX_SLOPE, first_iterate, gradient_scaling

#: The method's constants assume natural units, however near to them the user's are.
IN_NATURAL_UNITS = Preparation(plain_within=1.0)
#: The size that the objective's typical term is given, unless its slopes are then too steep. It
#: sets how much the first barrier weighs. Chosen from 1 to 100 by the iterations on CUTEst and on
#: process, power-flow and estimation models.
OBJECTIVE_SIZE = 3.0
#: The same for each row's largest term.
ROW_SIZE = 10.0
#: A variable whose range is narrower than this share of its size is measured in that range.
NARROW_RANGE = 1e-2
#: A long sum is made smaller by the cube root of its length, up to this factor. The multipliers of
#: a fine discretisation grow with it, and would otherwise outweigh the first penalty.
MOST_DILUTION = 30.0
#: A number within this factor of 1 is moderate. Where the natural sizes are typically within it
#: too, neither choice of units wins: over 240 such models, their iterations differ by under 1 %.
MODERATE = 100.0
#: The user's units are worth a second attempt if one differs from the natural unit by this factor.
DIFFERENT_UNITS = 30.0


class Scaled(NamedTuple):
    """A problem in the units of one attempt, with its first iterate."""

    scaling: Scaling
    form: SlackForm
    point: Iterate


def scaled_at(
    problem: Problem,
    run: Run,
    at: Evaluation,
    push: float,
    slope: float = MAX_SLOPE,
    refit: bool = False,
    objective_weight: float = 1.0,
) -> Scaled:
    """With `refit`, the sizes are fitted again at this point: they drift as the iterates move."""
    if run.options.scales_by_gradients:
        scaling = _by_sizes_and_slopes(problem, at, slope, refit)
    else:
        scaling = Scaling(problem, np.ones(problem.n), np.ones(problem.m + 1))
    run = run.content_if_feasible() if objective_weight else run
    form = SlackForm(scaling.reduced, run.through(scaling), objective_weight)
    at = Evaluation(scaling.reduced.functions, at.x * scaling.variables, at.sweep)
    return Scaled(scaling, form, first_iterate(form, at, push))


def _by_sizes_and_slopes(problem: Problem, at: Evaluation, slope: float, refit: bool) -> Scaling:
    unit, sizes = np.ones(problem.n), np.ones(problem.m + 1)
    if refit:
        unit, sizes[1:], sizes[0] = problem.natural_sizes(at.x)
    width = problem.upper - problem.lower
    unit = np.where(width < NARROW_RANGE * unit, width, unit)
    most = ROW_SIZE / sizes
    dilution = min(max(problem.objective_terms, 1) ** (1 / 3), MOST_DILUTION)
    most[0] = OBJECTIVE_SIZE / dilution / sizes[0]
    return gradient_scaling(problem, at, slope, power_of_two(1 / unit), most)


def as_written(problem: Problem) -> Units:
    """Back to the user's own units."""
    view = problem.functions
    return Units(problem, view.column_unit, 1 / abs(view.output_scale))


def units_differ(problem: Problem) -> bool:
    view = problem.functions
    factors = np.concatenate((view.column_unit, abs(view.output_scale)))
    return largest(np.log(factors)) > math.log(DIFFERENT_UNITS)


def fit_has_collapsed(problem: Problem, start: Evaluation) -> bool:
    """Whether the natural sizes are tiny, although the rows as written have no tiny numbers.

    If the rows' sides and steepest slopes are all moderate, so are the variables that meet them.
    The fit has then been misled: by initial values that stand for 0, or by a chain of small steps,
    each of which it takes for as large as the state that it changes.
    """
    view = problem.functions
    sum_of_logs = np.add.reduce(np.log(view.column_unit))
    if not (problem.m and sum_of_logs < -problem.n * math.log(MODERATE)):
        return False
    (rows, columns), row_scale = view.jacobian_pattern, abs(view.output_scale[1:])
    slopes = np.zeros(problem.m)
    np.maximum.at(slopes, rows, abs(start.jacobian()) / view.column_unit[columns])
    sides = abs(np.array(problem.row_bounds)) / row_scale
    sides = sides[(sides > 0) & (sides < np.inf)]
    stated = np.concatenate((sides, (slopes / row_scale)[slopes > 0]))
    return len(sides) > 0 and largest(np.log(stated)) <= math.log(MODERATE)
