"""Whether a continuous optimum is global, by the rules that a mixed-integer solve uses too.

Those of `algebra.convexity` take one term at a time. So two screens on whole arrays come first,
which decide most models: the signs of compositions, and the Hessians of quadratic functions. Nor is
a proof sought for a function that is seen to curve the wrong way.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..algebra.analysis import polynomial_degrees, pressed_rows
from ..algebra.convexity import Part, Prover, is_convex
from ..algebra.functions import Evaluation
from ..algebra.graph import Graph
from ..algebra.quadratic import semidefinite, symmetric
from ..algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval, times
from ..algebra.symbolic import Algebra, add, atoms_under, scaled
from ..algebra.tightening import tightened
from ..errors import ProblemTooLargeError
from ..numerics.arrays import Floats, Ints, largest, renumber, scatter
from ..numerics.seeded import uniform_numbers
from ..problem import Problem
from ..reductions import Reduction

#: The most functions whose Hessians are factorised.
MOST_FORMS = 20
#: A Hessian with fewer entries than this in its mean row is factorised as a sparse matrix,
SPARSE_ROW_ENTRIES = 20
#: unless its order is below this. Two quadratic programs of CUTEst then take 40 % less time.
SMALL_FORM = 250
#: The most terms that are read one at a time, each in about 20 microseconds.
MOST_READ_TERMS = 5000
#: The rounds of tightening, whose bounds may give a factor its sign.
TIGHTENING_ROUNDS = 2
#: Functions of more terms than this are sampled before they are read, which would take longer.
UNSAMPLED_TERMS = 1000
#: The points at which the Hessian is sampled.
HESSIAN_SAMPLES = 3
#: No proof is sought if a sampled Hessian curves down by this share of its largest entry.
DOWNWARD_SHARE = 1e-8
#: Of the functions in doubt, this many are looked at in a feasible point,
WITNESSED_FUNCTIONS = 2
#: each in at most this many variables.
WITNESSED_VARIABLES = 30
#: Their curvature counts from this share of their size, which is far above a point's tolerance.
WITNESSED_CURVATURE = 1e-3


def proved_convex(smooth: Reduction, feasible: Evaluation | None = None) -> bool:
    """For `smooth.original`. If it has been reformulated, its Hessian may be too dense to form.

    A `feasible` point only saves work.
    """
    problem = smooth.original
    if problem.convex:
        return True
    box = np.concatenate((*problem.bounds, *problem.row_bounds, problem.discrete))
    key = problem.sense, box.tobytes()
    evaluator = problem.functions.evaluator
    return evaluator.remembered("convex", key, lambda: _proved(smooth, feasible))


def _proved(smooth: Reduction, feasible: Evaluation | None) -> bool:
    problem = smooth.original
    graph, free = problem.functions.evaluator.graph, problem.lower < problem.upper
    rows = pressed_rows(graph, problem.sense, problem.bounds, problem.row_bounds, ~problem.discrete)
    held = (rows.high < np.inf) * POSITIVE + (rows.low > -np.inf) * NEGATIVE
    pressure = np.concatenate((problem.pressure[:1], held))
    if problem.has_curved(held == ANY):
        return False
    doubtful = (times(pressure, problem.curvature) & NEGATIVE).nonzero()[0]
    if (pressure[doubtful] == ANY).any():
        return False
    quadratic = polynomial_degrees(graph, free)[1][graph.outputs] <= 2
    with_hessian = smooth.reduced is problem
    if with_hessian and len(doubtful) <= MOST_FORMS and quadratic[doubtful].any():
        at = problem.functions.again(problem.clip(problem.start.x))
        forms = doubtful[quadratic[doubtful]].tolist()
        up = {k: _curves_up(problem, at, k, pressure) for k in forms}
        if up.get(0) is False:  # a row may still be a cone
            return False
        doubtful = np.array([k for k in doubtful.tolist() if not up.get(k)], np.intp)
    if feasible is not None and with_hessian and problem.m and not problem.guarded:
        looked_at = doubtful[:WITNESSED_FUNCTIONS].tolist()
        if any(_curves_down_at(problem, feasible, k, pressure) for k in looked_at):
            return False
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
    if (i == j).all():
        return True
    halves = values * np.where(i == j, 0.5, 1.0)
    sparse = len(used) > SMALL_FORM and len(values) < SPARSE_ROW_ENTRIES * len(used)
    matrix = symmetric(place.reshape(2, -1), halves, len(used), sparse)
    return semidefinite(matrix, problem.bounds.magnitude().high[used])


def _seen_to_curve_down(problem: Problem, box: Interval, output: int, pressure: Ints) -> bool:
    """Whether a Hessian at some points of the box has a negative minor of order 1 or 2."""
    start = np.minimum(np.maximum(problem.start.x, box.low), box.high)
    reach = np.where(start != 0, 2 * abs(start), 1.0)
    low, high = np.maximum(box.low, start - reach), np.minimum(box.high, start + reach)
    for shares in uniform_numbers(HESSIAN_SAMPLES * problem.n).reshape(HESSIAN_SAMPLES, -1):
        at = problem.functions.at(low + (high - low) * shares)
        if (hessian := _hessian(problem, at, output, pressure)) is not None:
            i, j, values = hessian
            slack = DOWNWARD_SHARE * largest(values)
            diagonal = scatter(i[i == j], values[i == j], problem.n) + slack
            if (diagonal < 0).any() or (values**2 > diagonal[i] * diagonal[j]).any():
                return True
    return False


def _curves_down_at(problem: Problem, feasible: Evaluation, output: int, pressure: Ints) -> bool:
    """Whether the objective, or a row along its own level, has a negative curvature there.

    A feasible point lies within all implied bounds, so those need not be worked out. But they may
    fix the variables of equalities, which are left out unless each has two that can move.
    """
    if (hessian := _hessian(problem, feasible, output, pressure)) is None:
        return False
    (i, j, values), (rows, columns) = hessian, problem.functions.jacobian_pattern
    moves = problem.lower < problem.upper
    equal = problem.row_lower == problem.row_upper
    loose = (problem.lower < feasible.x) & (feasible.x < problem.upper)
    if (scatter(rows, loose[columns], problem.m)[equal] < 2).any():
        loose[:] = False
    moves[columns[equal[rows] & ~loose[columns]]] = False
    own = rows == output - 1
    used = np.zeros(problem.n, bool)
    used[i] = used[j] = used[columns[own]] = True
    chosen = (used & moves).nonzero()[0][:WITNESSED_VARIABLES]
    if not len(chosen):
        return False
    sizes, place = np.maximum(abs(feasible.x), problem.sizes.variables), renumber(chosen, problem.n)
    # The place -1 is a spare row and column, for all that is not chosen.
    matrix, slopes = np.zeros((len(chosen) + 1,) * 2), np.zeros(len(chosen) + 1)
    matrix[place[i], place[j]] = matrix[place[j], place[i]] = values * sizes[i] * sizes[j]
    slopes[place[columns[own]]] = (feasible.jacobian() * sizes[columns])[own]
    matrix, slopes = matrix[:-1, :-1], slopes[:-1]
    size = problem.sizes.rows[output - 1] if output else problem.sizes.objective
    least = WITNESSED_CURVATURE * max(size, largest(matrix.ravel()))
    if output:
        level = np.eye(len(chosen)) - np.outer(slopes, slopes / slopes.dot(slopes))
        matrix = level @ matrix @ level
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] < -least)


def _is_quadratic(graph: Graph) -> bool:
    return bool(polynomial_degrees(graph, np.arange(graph.inputs))[1][graph.outputs[0]] <= 2)


def _proved_by_terms(problem: Problem, outputs: Ints, pressure: Ints, with_hessian: bool) -> bool:
    """Whether these outputs, each held on one side, are convex within the implied bounds."""
    graph = problem.functions.evaluator.graph
    if len(graph.terms.form) - graph.term_counts[graph.outputs].sum() > MOST_READ_TERMS:
        return False

    @cache
    def implied() -> Interval:
        if not problem.m:
            return problem.bounds
        ranges = problem.output_bounds, problem.bounds
        return tightened(graph, *ranges, problem.whole, TIGHTENING_ROUNDS) or problem.bounds

    # Of a large model the first is read alone, as it most often settles the matter.
    whole = not problem.m or len(graph.terms.form) <= UNSAMPLED_TERMS
    for batch in [outputs] if whole else filter(len, (outputs[:1], outputs[1:])):
        part = graph if whole else graph.rebuilt([graph.terms], graph.outputs[batch])
        if len(part.terms.form) > MOST_READ_TERMS:
            return False
        # A short or a quadratic row may bound a convex set, though it is not convex itself.
        first, long = int(batch[0]), len(part.terms.form) > UNSAMPLED_TERMS * len(batch)
        pays = long or not problem.m  # with no rows, there are no bounds to work out first
        sampled = pays and with_hessian and not (problem.guarded or (first and _is_quadratic(part)))
        if sampled and _seen_to_curve_down(problem, implied(), first, pressure):
            return False
        fault = _fault(problem, part, batch, pressure, problem.bounds)
        # Implied bounds help where they give a factor its sign, or narrow a function's operand.
        if fault and not (_beyond_help(fault) or np.array_equal(implied(), problem.bounds)):
            fault = _fault(problem, part, batch, pressure, implied())
        if fault is not None:
            return False
    return True


def _fault(
    problem: Problem, part: Graph, batch: Ints, pressure: Ints, box: Interval
) -> Part | None:
    """A term of these outputs that is not proved convex on a box."""
    algebra, ranges = Algebra(), problem.output_bounds
    sums, prover = algebra.read(part, box), Prover(algebra)
    sums = [sums[k] for k in batch] if len(sums) > len(batch) else sums
    for output, terms in zip(batch.tolist(), sums, strict=True):
        side, end = (1, ranges.high) if pressure[output] == POSITIVE else (-1, ranges.low)
        held = add(scaled(terms, side), {(): -side * float(end[output])} if output else {})
        fault = prover.first_fault(held)
        if fault is not None and not (output and is_convex(prover.row_parts(held))):
            return fault
    return None


def _beyond_help(fault: Part) -> bool:
    """Whether it is a product of polynomials, all of whose parts are known to be positive."""
    atoms = atoms_under(fault.terms)
    polynomials = all(atom.low >= 0 and (atom.bracket or atom.operator is None) for atom in atoms)
    return polynomials and all(len(m) > 1 and all(a.low > 0 for a, _ in m) for m in fault.terms)
