"""The units in which the masters see a badly scaled problem.

HiGHS's tolerances are absolute. With coefficients from 1e-11 to 1e6, or with costs of 1e-7 or 1e11,
it gives bounds that are not valid, and here those would be false proofs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optmodel import Problem
from optmodel.algebra.evaluator import Evaluator
from optmodel.algebra.functions import Evaluation, Functions
from optmodel.numerics.arrays import Floats, largest
from optmodel.numerics.highs import LARGEST
from optmodel.reductions.scaling import Scaling, power_of_two

from ..lagrangian.units import balanced_units

#: The user's units stay if no variable or row is further than this from a size of 1.
BALANCED = 1e3
#: Even then each stays that is this near, so that a variable that is whole in effect remains so.
NEAR = 30.0
#: Slopes are taken one unit from the origin, so each guess at the units improves the next.
PASSES = 3
#: An objective whose usual term is below this is scaled up, until that is 1 or another ample.
FAINT = 1e-3
#: One whose optimum is above the first in size is scaled down to the second, if the gap that is
#: allowed then stays above the third.
HUGE, AMPLE, FINEST = 1e7, 1e4, 1e-4
#: HiGHS cannot tell a smaller gap from none.
RESOLVED = 1e-6


class RescaleError(Exception):
    """Holds a factor for the objective, whose size only the search could tell."""


def check_size(lower: float, upper: float, rel_gap: float, abs_gap: float) -> None:
    """Raise `RescaleError` if these bounds on the optimum call for other units."""
    size = max(lower, -upper)  # the optimum is at least this large
    if not 0 < size < np.inf:
        return
    gap = max(rel_gap * size, abs_gap)
    if size > HUGE and gap and (factor := max(AMPLE / size, FINEST / gap)) < AMPLE / HUGE:
        raise RescaleError(factor)
    if size > FAINT**4 and max(upper, -lower) < FAINT and gap < RESOLVED:
        raise RescaleError(1 / max(upper, -lower))


def guessed_factors(problem: Problem) -> tuple[Floats, Floats]:
    """Powers of two for the variables, and for the objective and the rows.

    The start plays no part: one from an earlier solve is full of values like 1e-9.
    """
    units, sizes = np.ones(problem.n), np.ones(problem.m + 1)
    if largest(problem.functions.evaluator.graph.terms.weight) >= LARGEST:
        return units, sizes  # the refusal should show the user's own number
    for _ in range(PASSES):
        units, sizes = balanced_units(problem, _anywhere(problem, units), np.zeros(problem.n))
        if largest(np.log(np.concatenate((units, sizes[1:])))) <= np.log(BALANCED):
            units[:] = sizes[:] = 1.0
            break
    for part in units, sizes:
        part[abs(np.log(part)) <= np.log(NEAR)] = 1.0
    terms = abs(_anywhere(problem, units).gradient() * units)[problem.lower < problem.upper]
    terms = terms[(terms > 0) & (terms < np.inf)]
    usual = max(np.median(terms), terms.max() / AMPLE) if len(terms) else 1.0
    sizes[0] = max(usual, FAINT**4) if usual < FAINT else 1.0
    return power_of_two(1 / units), power_of_two(1 / sizes)


def _anywhere(problem: Problem, units: Floats) -> Evaluation:
    """The functions about one unit from the origin, where no slope is likely to vanish."""
    base = problem.clip(np.zeros(problem.n))
    above, below = problem.upper - base, base - problem.lower
    move = np.where(above >= below, np.minimum(above, units), -np.minimum(below, units))
    return problem.functions.at(base + move * (0.6 + 0.3 * np.sin(1 + np.arange(problem.n))))


def in_units(problem: Problem, variables: Floats, outputs: Floats) -> Scaling:
    """A scaling that is written into the graph itself, since the formulation reads that."""
    scaling = Scaling(problem, variables, outputs)
    if (variables == 1).all() and (outputs == 1).all():
        scaling.reduced = problem
        return scaling
    graph = problem.functions.evaluator.graph
    of_sources, of_forms = np.ones(graph.sources), np.ones(graph.forms)
    of_sources[1 : graph.base], of_forms[graph.outputs] = 1 / variables, outputs
    form, source, weight = graph.terms
    terms = graph.terms._replace(weight=weight * of_sources[source] * of_forms[form])
    functions = Functions.of(Evaluator(graph.rebuilt([terms], graph.outputs)))
    scaling.reduced = replace(scaling.reduced, functions=functions)
    return scaling
