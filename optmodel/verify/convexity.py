"""Whether a continuous optimum is global, by the rules that a mixed-integer solve uses too.

Those of `algebra.convexity` take one term at a time. So two screens on whole arrays come first,
which decide most models: the signs of compositions, and the Hessians of quadratic functions.
"""

from __future__ import annotations

import numpy as np

from ..algebra.analysis import plainly_nonlinear, polynomial_degrees, pressed_rows
from ..algebra.convexity import Prover, is_convex
from ..algebra.functions import Evaluation
from ..algebra.graph import Graph
from ..algebra.quadratic import semidefinite
from ..algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval, times
from ..algebra.symbolic import Algebra, add, scaled
from ..algebra.tightening import tightened
from ..errors import ProblemTooLargeError
from ..numerics.arrays import Floats, Ints, largest, scatter
from ..numerics.libraries import sp
from ..problem import Problem
from ..reductions import Reduction

#: The most functions whose Hessians are factorised.
MOST_FORMS = 20
#: The most terms that are read one at a time, each in about 20 microseconds.
MOST_TERMS = 5000
#: The rounds of tightening, whose bounds may give a factor its sign.
ROUNDS = 2
#: An objective, or a row of more terms than this, is first sampled at this many points. A Hessian
#: there shows that no proof need be sought, if it curves down by this share of its largest entry.
FEW_TERMS, SAMPLES, PLAINLY = 40, 3, 1e-8


def proved_convex(smooth: Reduction) -> bool:
    """For `smooth.original`. If it has been reformulated, its Hessian may be too dense to form."""
    problem = smooth.original
    if problem.convex:
        return True
    graph, free = problem.functions.evaluator.graph, problem.lower < problem.upper
    rows = pressed_rows(graph, problem.sense, problem.bounds, problem.row_bounds, ~problem.discrete)
    held = (rows.high < np.inf) * POSITIVE + (rows.low > -np.inf) * NEGATIVE
    pressure = np.concatenate((problem.pressure[:1], held))
    if problem.has_curved_equality and (plainly_nonlinear(graph, free) & (pressure == ANY)).any():
        return False
    doubtful = (times(pressure, problem.curvature) & NEGATIVE).nonzero()[0]
    if (pressure[doubtful] == ANY).any():
        return False
    quadratic = polynomial_degrees(graph, free)[1][graph.outputs] <= 2
    with_hessian = smooth.reduced is problem
    if with_hessian and len(doubtful) <= MOST_FORMS and quadratic[doubtful].any():
        at = problem.functions.again(problem.clip(problem.start.x))
        up = {
            k: _curves_up(problem, at, k, pressure) for k in doubtful[quadratic[doubtful]].tolist()
        }
        if up.get(0) is False:  # a row may still be a cone
            return False
        doubtful = np.array([k for k in doubtful.tolist() if not up.get(k)], np.intp)
    return not len(doubtful) or _proved_by_terms(problem, doubtful, pressure, with_hessian)


def _hessian(
    problem: Problem, at: Evaluation, output: int, pressure: Ints
) -> tuple[Ints, Ints, Floats] | None:
    """The upper triangle of that of an output that is held down, or of minus one held up."""
    weights = np.zeros(problem.m + 1)
    weights[output] = 1.0 if pressure[output] == POSITIVE else -1.0
    try:
        (i, j), values = problem.functions.hessian_pattern, at.hessian(weights)
    except ProblemTooLargeError:
        return None
    free = problem.lower < problem.upper
    kept = free[i] & free[j] & (values != 0)
    return i[kept], j[kept], values[kept]


def _curves_up(problem: Problem, at: Evaluation, output: int, pressure: Ints) -> bool | None:
    """Whether a quadratic curves the way that it is held. None if its Hessian cannot tell."""
    if (hessian := _hessian(problem, at, output, pressure)) is None:
        return False
    i, j, values = hessian
    used, place = np.unique(np.concatenate((i, j)), return_inverse=True)
    if np.count_nonzero((i == j) & (values > 0)) < len(used):
        return False
    halves = values * np.where(i == j, 0.5, 1.0)
    upper = sp.csr_matrix((halves, tuple(place.reshape(2, -1))), (len(used),) * 2)
    return not len(used) or semidefinite(upper + upper.T, problem.bounds.magnitude().high[used])


def _seen_to_curve_down(problem: Problem, box: Interval, output: int, pressure: Ints) -> bool:
    """Whether a Hessian at some points of the box has a negative minor of order 1 or 2."""
    random, start = np.random.default_rng(0), problem.start.x.clip(*box)
    reach = np.where(start != 0, 2 * abs(start), 1.0)
    ends = np.maximum(box.low, start - reach), np.minimum(box.high, start + reach)
    for _ in range(SAMPLES):
        at = problem.functions.at(random.uniform(*ends))
        if (hessian := _hessian(problem, at, output, pressure)) is not None:
            i, j, values = hessian
            diagonal = scatter(i[i == j], values[i == j], problem.n) + PLAINLY * largest(values)
            if (diagonal < 0).any() or (values**2 > diagonal[i] * diagonal[j]).any():
                return True
    return False


def _is_quadratic(graph: Graph) -> bool:
    return bool(polynomial_degrees(graph, np.arange(graph.inputs))[1][graph.outputs[0]] <= 2)


def _proved_by_terms(problem: Problem, outputs: Ints, pressure: Ints, with_hessian: bool) -> bool:
    """Whether these outputs, each held on one side, are convex within the implied bounds."""
    graph, ranges = problem.functions.evaluator.graph, problem.output_bounds
    if len(graph.terms.form) - np.diff(graph.term_start)[graph.outputs].sum() > MOST_TERMS:
        return False
    box: Interval | None = problem.bounds
    if problem.m:
        box = tightened(graph, ranges, problem.bounds, problem.whole, ROUNDS)
    if box is None:
        return False
    for batch in filter(len, (outputs[:1], outputs[1:])):  # the first most often settles it
        part = graph.rebuilt([graph.terms], graph.outputs[batch]) if problem.m else graph
        if len(part.terms.form) > MOST_TERMS:
            return False
        # A short or a quadratic row may bound a convex set, though it is not convex itself.
        first, short = int(batch[0]), len(part.terms.form) <= FEW_TERMS * len(batch)
        sampled = with_hessian and not (first and (short or _is_quadratic(part)))
        sampled = sampled and not problem.guarded
        if sampled and _seen_to_curve_down(problem, box, first, pressure):
            return False
        algebra = Algebra()
        sums, prover = algebra.read(part, box), Prover(algebra)
        for output, terms in zip(batch.tolist(), sums, strict=True):
            side, end = (1, ranges.high) if pressure[output] == POSITIVE else (-1, ranges.low)
            held = add(scaled(terms, side), {(): -side * float(end[output])} if output else {})
            if not is_convex(prover.row_parts(held) if output else prover.parts(held)):
                return False
    return True
