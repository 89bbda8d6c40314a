"""Proofs of infeasibility, each with the few rows and bounds that it uses."""

from __future__ import annotations

from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval, everything
from ..algebra.tightening import Tightener
from ..algebra.violation import FEASIBILITY_TOLERANCE, ROW_ROUNDING
from ..numerics.arrays import Bools, Floats, Ints, largest, scatter
from ..numerics.deletion import irreducible
from ..numerics.highs import solve_linear
from ..numerics.libraries import sp
from ..numerics.programs import CANCELLED_SHARE
from ..problem import Problem

#: In a certificate, the coefficients of a free variable must cancel to this relative accuracy.
CERTIFICATE_ACCURACY = 1e-9
#: A proof must hold with each row relaxed by this much, relatively, so that the rounding of the
#: data is no part of it.
PROOF_MARGIN = 1e-9
#: The most rounds of propagation. Each follows a chain of equations for at least one link.
PROPAGATION_ROUNDS = 50
#: Among more rows than this, the simplex method is slow to find a certificate directly.
DIRECT_FARKAS_ROWS = 200


class Conflict(NamedTuple):
    """Rows and bounds that cannot all hold, the least that one must give, and how it is known.

    A shortfall of 0 is not known.
    """

    rows: Ints
    variables: Ints
    bounds: Floats
    shortfall: float
    basis: str


def _row_units(problem: Problem) -> Floats:
    """What a margin is a share of: 1, but no more than a row's size, nor lost in its rounding."""
    sizes = problem.sizes.rows
    return np.minimum(np.maximum(1.0, sizes * (ROW_ROUNDING / PROOF_MARGIN)), sizes)


def by_bounds(problem: Problem) -> Conflict | None:
    """A pair of bounds that cross, or a row that the variables' bounds keep out of its range."""
    none = np.zeros(0, np.intp)
    if (crossed := problem.lower > problem.upper).any():
        j = crossed.argmax()
        ends = np.array([problem.lower[j], problem.upper[j]])
        return Conflict(none, np.array([j, j]), ends, ends[0] - ends[1], "bounds")
    if (crossed := problem.row_lower > problem.row_upper).any():
        i = crossed.argmax()
        overlap = problem.row_lower[i] - problem.row_upper[i]
        return Conflict(np.array([i]), none, np.zeros(0), overlap, "bounds")
    low, high = (end[1:] for end in problem.box.outputs)
    below, above = problem.row_lower - high, low - problem.row_upper
    missed = np.where(below > 0, problem.row_lower, problem.row_upper)
    shortfall = np.fmax(below, above)
    # The proof must hold with the tolerance, which a solver could use.
    out_of_reach = shortfall > FEASIBILITY_TOLERANCE * np.maximum(abs(missed), _row_units(problem))
    if not out_of_reach.any():
        return None
    i = out_of_reach.argmax()
    variables, bounds = _bounds_behind(problem, int(i), too_low=below[i] > 0)
    return Conflict(np.array([i]), variables, bounds, shortfall[i], "bounds")


def _bounds_behind(problem: Problem, row: int, too_low: bool) -> tuple[Ints, Floats]:
    """The bounds that keep a row from rising (or falling) any further."""
    wanted = np.zeros(problem.m + 1, np.intp)
    wanted[row + 1] = POSITIVE if too_low else NEGATIVE
    helps = problem.box.influence(wanted)[1 : problem.n + 1]
    at_upper = ((helps & POSITIVE > 0) & (problem.upper < np.inf)).nonzero()[0]
    at_lower = ((helps & NEGATIVE > 0) & (problem.lower > -np.inf)).nonzero()[0]
    bounds = np.concatenate((problem.lower[at_lower], problem.upper[at_upper]))
    return np.concatenate((at_lower, at_upper)), bounds


def _propagator(problem: Problem, margin: float, rows: Bools | bool = True) -> Tightener:
    """For some of the rows, each relaxed by a margin. A row of whole numbers has no tolerance."""
    units, (lower, upper) = _row_units(problem), problem.row_bounds
    slack = np.where(rows, margin, np.inf)
    if not problem.continuous:
        slack = np.where(rows & problem.whole_rows, ROW_ROUNDING, slack)
    low = np.append(-np.inf, lower - slack * np.maximum(abs(lower), units))
    high = np.append(np.inf, upper + slack * np.maximum(abs(upper), units))
    return Tightener(problem.functions.evaluator.graph, Interval(low, high), problem.whole)


def leaves_no_point(problem: Problem, margin: float, rows: Bools | bool = True) -> bool:
    """Whether the propagation of bounds through these rows ends with an empty range."""
    if (problem.row_lower > problem.row_upper).any():
        return True
    propagator = _propagator(problem, margin, rows)
    return propagator.implied(problem.bounds, PROPAGATION_ROUNDS, crossing=0.0) is None


def by_propagation(problem: Problem, margin: float, seconds: float) -> Conflict | None:
    """Rows whose implied bounds cross, such as equations that fix what another then reads."""
    if not leaves_no_point(problem, margin):
        return None
    last_moment, every = perf_counter() + seconds, np.arange(problem.m)
    rows = irreducible(
        every.tolist(),
        lambda fewer: leaves_no_point(problem, margin, np.isin(every, fewer)),
        lambda: perf_counter() < last_moment,
    )
    if not rows:  # an operator is defined nowhere, which `diagnosis.undefined` tells better
        return None
    used, pattern = np.isin(every, rows), problem.functions.jacobian_pattern
    propagator, n = _propagator(problem, margin, used), problem.n
    ends = np.concatenate(problem.bounds)
    read = np.unique(pattern.columns[used[pattern.rows]])

    def clash_within(kept: list[int]) -> bool:
        box = np.concatenate(everything(n))
        box[kept] = ends[kept]
        return propagator.implied(Interval(box[:n], box[n:]), PROPAGATION_ROUNDS, 0.0) is None

    finite = [k for k in (*read.tolist(), *(read + n).tolist()) if np.isfinite(ends[k])]
    kept = irreducible(finite, clash_within, lambda: perf_counter() < last_moment)
    # A fixed variable is named once, and not by both of its bounds.
    kept = [k for k in kept if k < n or ends[k] != ends[k - n] or k - n not in kept]
    return Conflict(every[used], np.array(kept, np.intp) % n, ends[kept], 0.0, "bounds")


def by_farkas(problem: Problem, x: Floats, seconds: float, convex_rows: bool) -> Conflict | None:
    """A clash among the linear rows and bounds and, if asked, the tangents at x of convex rows.

    Written as `G x <= h`, they clash if some w >= 0 has G' w = 0 and h' w = -1 (Farkas). The
    rows with weight in a vertex of that set are an irreducible conflict (Gleeson and Ryan,
    1990). HiGHS finds the vertex, and the certificate is then checked here.
    """
    at = problem.functions.at(x)
    jacobian = at.jacobian_matrix() @ sp.diags((problem.lower < problem.upper) * 1.0)
    offset = at.rows - jacobian @ x
    usable = np.isfinite(offset) & (convex_rows | problem.linear_rows)
    curvature = np.where(usable, problem.curvature[1:], ANY)
    capped = ((curvature & NEGATIVE == 0) & (problem.row_upper < np.inf)).nonzero()[0]
    floored = ((curvature & POSITIVE == 0) & (problem.row_lower > -np.inf)).nonzero()[0]
    rows = np.concatenate((capped, floored))
    if not len(rows):
        return None
    side = np.repeat([1.0, -1.0], [len(capped), len(floored)])
    limit = np.concatenate((problem.row_upper[capped], problem.row_lower[floored]))
    matrix = sp.diags(side) @ jacobian[rows]
    margin = PROOF_MARGIN * np.maximum(abs(limit), _row_units(problem)[rows])
    rhs = side * (limit - offset[rows]) + margin
    weights = _farkas_weights(problem, _cleaned(matrix, ~problem.linear_rows[rows]), rhs, seconds)
    return None if weights is None else _checked(problem, x, rows, matrix, rhs, weights)


def _checked(
    problem: Problem, x: Floats, rows: Ints, matrix: sp.spmatrix, rhs: Floats, weights: Floats
) -> Conflict | None:
    """The weighted rows say `slope @ x <= weights @ rhs`. The bounds must make that impossible."""
    slope, terms = matrix.T @ weights, abs(matrix).T @ weights
    slope[abs(slope) <= CERTIFICATE_ACCURACY * terms] = 0.0
    variables = slope.nonzero()[0]
    slope, bounds = slope[variables], np.where(slope > 0, problem.lower, problem.upper)[variables]
    used = rows[weights > 0]
    linear = problem.linear_rows[used].all()
    # Tangents at a computed point cancel only as well as that point was computed.
    loose = np.isinf(bounds) & (abs(slope) <= CERTIFICATE_ACCURACY * largest(terms)) & (not linear)
    gap = slope @ np.where(loose, x[variables], bounds) - weights @ rhs
    variables, bounds = variables[~loose], bounds[~loose]
    if not gap > CERTIFICATE_ACCURACY * (weights @ abs(rhs) + abs(slope[~loose]) @ abs(bounds)):
        return None
    basis = "linear constraints" if linear else "convexity"
    return Conflict(np.unique(used), variables, bounds, float(gap / weights.max()), basis)


def _cleaned(matrix: sp.spmatrix, tangents: Bools) -> sp.csr_matrix:
    """Without those slopes of the tangents that are only the error of their point."""
    entries = sp.coo_matrix(matrix, copy=True)
    sizes = np.zeros(len(tangents))
    np.maximum.at(sizes, entries.row, abs(entries.data))
    entries.data[abs(entries.data) <= (CERTIFICATE_ACCURACY * sizes * tangents)[entries.row]] = 0.0
    return entries.tocsr()


def _farkas_weights(
    problem: Problem, matrix: sp.csr_matrix, rhs: Floats, seconds: float
) -> Floats | None:
    """The rows' weights in a light certificate, if there is one."""
    deadline = perf_counter() + seconds
    size = abs(matrix).max(axis=1).toarray().ravel() if problem.n else np.zeros(len(rhs))
    scale = 1 / np.where(size > 0, size, 1.0)
    matrix, rhs = sp.diags(scale) @ matrix, scale * rhs
    direct = len(rhs) <= DIRECT_FARKAS_ROWS
    rows = np.arange(len(rhs)) if direct else _suspects(problem, matrix, rhs, seconds)
    if not len(rows):
        return None
    found = _farkas_vertex(problem, matrix[rows], rhs[rows], deadline - perf_counter())
    if found is None:
        return None
    return scale * scatter(rows, found * (found > CANCELLED_SHARE * largest(found)), len(rhs))


def _suspects(problem: Problem, matrix: sp.csr_matrix, rhs: Floats, seconds: float) -> Ints:
    """The rows that hold up the least total violation. Any clash shows in them alone."""
    ones = np.ones(len(rhs))
    cost = np.concatenate((np.zeros(problem.n), ones))
    free = problem.lower < problem.upper
    lower, upper = (np.where(free, bound, 0.0) for bound in (problem.lower, problem.upper))
    box = np.concatenate((lower, 0 * ones)), np.concatenate((upper, np.inf * ones))
    elastic = sp.hstack((matrix, -sp.identity(len(rhs))))
    x, y, _ = solve_linear(cost, elastic, (-np.inf * ones, rhs), box, seconds)
    return np.zeros(0, np.intp) if x is None or y is None or not cost @ x > 0 else y.nonzero()[0]


def _farkas_vertex(
    problem: Problem, matrix: sp.csr_matrix, rhs: Floats, seconds: float
) -> Floats | None:
    """min sum w, with the bounds as further rows."""
    free = problem.lower < problem.upper
    has_upper, has_lower = (free & (problem.upper < np.inf)), (free & (problem.lower > -np.inf))
    identity = sp.identity(problem.n, format="csr")
    left = sp.vstack((matrix, identity[has_upper], -identity[has_lower]))
    right = np.concatenate((rhs, problem.upper[has_upper], -problem.lower[has_lower]))
    target = np.concatenate((np.zeros(problem.n), [-1.0]))
    ones = np.ones(len(right))
    system = sp.vstack((left.T, sp.csr_matrix(right[None, :])))
    vertex = solve_linear(ones, system, (target, target), (0 * ones, np.inf * ones), seconds).x
    return None if vertex is None else vertex[: len(rhs)]
