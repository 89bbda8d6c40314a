"""The units in which HiGHS sees a problem.

HiGHS's tolerances are absolute. With coefficients from 1e-11 to 1e6, or with costs of 1e-7 or 1e11,
it gives bounds that are not valid, and here those would be false proofs.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from optmodel import Problem, UnsupportedModelError
from optmodel.algebra.evaluator import Evaluator
from optmodel.algebra.functions import Functions
from optmodel.algebra.tightening import tightened
from optmodel.numerics.arrays import EPSILON, Floats, largest, scatter
from optmodel.numerics.highs import LARGEST, WHOLE_TOLERANCE
from optmodel.reductions.scaling import Scaling, power_of_two

#: The user's units stay if no variable or row is further than this from a size of 1.
BALANCED_RATIO = 1e3
#: Otherwise, a size within this factor of 1 still keeps its unit. So a continuous variable that
#: only takes whole values goes on doing so.
NEAR_RATIO = 30.0
#: The units are fitted again if a local solve ends with a variable this many times its unit.
MISFIT_RATIO = 1e5
#: The objective's usual term is brought up to this size, far above HiGHS's tolerances.
LEAST_TERM = 0.1
#: A larger one than this is brought down to it.
LARGEST_TERM = 1e4
#: No term at the incumbent passes this, where its rounding would near those tolerances.
HUGE_TERM = 1e7
#: A master's rows hold only to 1e-6, so it cannot close a gap that is much smaller.
LEAST_GAP = WHOLE_TOLERANCE / 2
#: What the gap is after a change of units.
COMFORTABLE_GAP = 1e-4
#: What rows give way by, in these units, before a search calls them infeasible.
WIDENING = 1e-7


def natural_units(problem: Problem, seen: Floats | None = None) -> Scaling:
    """Powers of two that bring the natural sizes near to 1, and nothing `seen` far above it.

    The start plays no part: one from an earlier solve is full of values like 1e-9.
    """
    sizes = problem.natural_sizes(np.zeros(problem.n))
    # A big M makes its variable look large, whatever the other rows leave of its range.
    graph = problem.functions.evaluator.graph
    box = tightened(graph, problem.output_bounds, problem.bounds, problem.whole) or problem.bounds
    most = box.magnitude().high
    variables = np.where(
        (most > 0) & ~problem.discrete, np.minimum(sizes.variables, most), sizes.variables
    )
    seen = _needed(problem, variables) if seen is None else seen
    if seen.any():
        larger = np.where((abs(seen) > variables) & ~problem.discrete, seen, 0.0)
        sizes = problem.natural_sizes(larger)
        variables = np.maximum(sizes.variables, abs(larger))
    rows = np.fmin(sizes.rows, _continuous_terms(problem, variables)[1:])
    rows[problem.whole_rows] = 1.0
    if largest(np.log(np.concatenate((variables, rows)))) <= np.log(BALANCED_RATIO):
        variables, rows = np.ones(problem.n), np.ones(problem.m)
    variables, rows = (
        np.where(abs(np.log(s)) <= np.log(NEAR_RATIO), 1.0, s) for s in (variables, rows)
    )
    objective = sizes.objective / min(max(sizes.objective, LEAST_TERM), LARGEST_TERM)
    return in_units(problem, *map(power_of_two, (1 / variables, 1 / np.append(objective, rows))))


def own_units(problem: Problem) -> Scaling:
    return in_units(problem, np.ones(problem.n), np.ones(problem.m + 1))


def _needed(problem: Problem, sizes: Floats) -> Floats:
    """Larger sizes for the variables of a linear row that these sizes leave far out of reach.

    Many lower bounds of 1e-8 can outweigh the one row which says that their sum is 1.
    """
    at = problem.functions.at(problem.clip(np.zeros(problem.n)))
    rows, columns = problem.functions.jacobian_pattern
    free = problem.lower < problem.upper
    reach = scatter(rows, abs(at.jacobian()) * (sizes * free)[columns], problem.m)
    factor = abs(problem.excess(at.rows)) / reach
    factor = np.where(
        problem.linear_rows & (factor > BALANCED_RATIO) & (factor < np.inf), factor, 0.0
    )
    needed = np.zeros(problem.n)
    np.maximum.at(needed, columns, factor[rows] * sizes[columns])
    return np.minimum(needed, problem.bounds.magnitude().high) * free


def _continuous_terms(problem: Problem, sizes: Floats) -> Floats:
    """Each output's largest term that is no constant and no discrete variable, or NaN.

    In `x <= 1e9 * y` it is x that must be resolved.
    """
    graph = problem.functions.evaluator.graph
    base = problem.clip(np.zeros(problem.n))
    above, below = problem.upper - base, base - problem.lower
    move = np.where(above >= below, np.minimum(above, sizes), -np.minimum(below, sizes))
    values = problem.functions.at(base + move).sweep.sources
    form, source, weight = graph.terms.take(graph.top.terms)
    counted = np.ones(graph.sources, bool)
    counted[: graph.base] = np.append(False, ~problem.discrete & (problem.lower < problem.upper))
    found = np.zeros(problem.m + 1)
    np.fmax.at(found, form - graph.top.forms.start, abs(weight * values[source]) * counted[source])
    return np.where(found > 0, found, np.nan)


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
    scaling.reduced = replace(scaling.reduced, functions=functions, scaling=None)
    return scaling


def with_wider_rows(units: Scaling) -> Scaling:
    """The same, with each row's bounds moved out by what a feasible point may miss them by."""
    wider, problem = copy.copy(units), units.original
    lower, upper = (bound * units.rows for bound in problem.row_bounds)
    share = np.where(problem.whole_rows, EPSILON, WIDENING)  # those have no tolerance
    wider.reduced = replace(
        units.reduced,
        row_lower=lower - share * np.maximum(abs(lower), 1.0),
        row_upper=upper + share * np.maximum(abs(upper), 1.0),
    )
    return wider


def check_coefficients(units: Scaling) -> None:
    """Refuse a linear row whose big M no change of units brings within HiGHS's limit."""
    graph, given = (p.functions.evaluator.graph for p in (units.reduced, units.original))
    form, source, weight = graph.terms.take(graph.top.terms)
    moves = np.zeros(graph.sources, bool)
    moves[1 : graph.base] = units.reduced.lower < units.reduced.upper
    refused = (form > graph.top.forms.start) & moves[source] & (abs(weight) >= LARGEST)
    refused &= np.isfinite(weight)
    if refused.any():
        k = refused.argmax()
        output = int(form[k]) - graph.top.forms.start
        own = given.terms_of(given.outputs[[output]])
        raise UnsupportedModelError(
            f"'{units.original.output_name(output)}' holds the coefficient "
            f"{largest(own.weight[own.source == source[k]]):.3g}, and HiGHS takes none that is "
            f"{LARGEST:.0e} times the size of its constraint: use a smaller big M, or other units."
        )


def objective_size(problem: Problem, x: Floats) -> float:
    """The sum of the sizes of the objective's terms at x, its constant aside.

    A continuous variable may happen to be 0 there, so each also moves by a tenth of its size.
    """
    graph = problem.functions.evaluator.graph
    _, source, weight = graph.terms_of(graph.outputs[:1])
    move = np.where(problem.discrete, 0.0, problem.sizes.variables / 10)
    sizes = [0.0]
    for way in (0, 1, -1) if move.any() else (0,):
        values = problem.functions.at(problem.clip(x + way * move)).sweep.sources
        sizes.append(float(abs(weight * values[source])[source > 0].sum()))
    return max(filter(np.isfinite, sizes)) or problem.sizes.objective


def better_unit(value: float, terms: float, gap: float) -> float:
    """A factor for an objective whose gap HiGHS cannot resolve, or whose value is huge. Or 1."""
    if gap < LEAST_GAP:
        factor = min(COMFORTABLE_GAP / gap, HUGE_TERM / max(terms, abs(value)))
        return float(power_of_two(np.array(factor))) if factor > 2 else 1.0
    if abs(value) > 2 * HUGE_TERM:
        factor = max(LARGEST_TERM / abs(value), COMFORTABLE_GAP / gap)
        return float(power_of_two(np.array(factor))) if factor < LARGEST_TERM / HUGE_TERM else 1.0
    return 1.0
