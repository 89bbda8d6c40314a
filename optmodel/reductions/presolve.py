"""Remove what needs no iteration: fixed variables, and rows that only bound one variable."""

from __future__ import annotations

import numpy as np

from ..algebra.analysis import polynomial_degrees
from ..algebra.graph import Terms
from ..algebra.violation import FEASIBILITY_TOLERANCE
from ..copies import replaced
from ..numerics.arrays import Bools, Floats, Ints, scatter
from ..problem import Names, Point, Problem
from .base import Reduction

#: Bounds that cross by less than this, relatively, only show rounding.
CROSSING_SHARE = 1e-9
#: Bounds that are apart by less than this share of that rounding, a few last digits, are equal.
PINNED_SHARE = 1e-6


class ClashError(Exception):
    """Bounds and linear rows contradict each other. The verifier finds which."""


class FixedVariables(Reduction):
    """Drop the variables whose bounds are equal. Their multipliers follow from stationarity."""

    def __init__(self, problem: Problem, free: Ints) -> None:
        self.original, self.free = problem, free
        scaling = problem.scaling
        self.reduced = replaced(
            problem,
            functions=problem.functions.restricted(free, problem.clip(np.zeros(problem.n))),
            start=self.forward(problem.start),
            lower=problem.lower[free],
            upper=problem.upper[free],
            discrete=problem.discrete[free],
            variable_names=Names.subset(problem.variable_names, free),
            scaling=scaling and (scaling[0][free], scaling[1]),
        )

    @classmethod
    def of(cls, problem: Problem) -> FixedVariables | None:
        free = (problem.lower < problem.upper).nonzero()[0]
        if len(free) == problem.n:
            return None
        if (problem.lower > problem.upper).any():
            raise ClashError
        return cls(problem, free)

    def forward(self, point: Point) -> Point:
        return Point(point.x[self.free], point.y, point.z[self.free])

    def backward(self, point: Point) -> Point:
        x = self.original.lower.copy()
        x[self.free] = point.x
        z = self.original.functions.again(x).weighted_gradient(np.concatenate(([1.0], -point.y)))
        z[self.free] = point.z
        return Point(x, point.y, z)


def _plain_terms(problem: Problem, rows: Bools) -> Terms | None:
    """The terms of some rows, unless they hold a node."""
    view = problem.functions
    graph = view.evaluator.graph
    terms = graph.terms_of(graph.outputs[view.outputs[1:][rows]])
    return terms if (terms.source < graph.base).all() else None


def _linearised(problem: Problem, x: Floats, rows: Bools, entries: Ints) -> tuple[Floats, Floats]:
    """The values of some rows of at most one variable, and those `entries` of the Jacobian."""
    view, terms = problem.functions, _plain_terms(problem, rows)
    if terms is None:
        at = view.at(x)
        return at.rows, at.jacobian()[entries]
    # A few plain rows need no sweep of the whole graph.
    sources, units = np.append(1.0, view.inputs(x)), np.zeros(len(view.anchor) + 1)
    units[view.columns + 1] = view.column_unit
    row = rows.nonzero()[0][terms.form]
    values, slopes = (
        scatter(row, terms.weight * part[terms.source], problem.m) * view.output_scale[1:]
        for part in (sources, units)
    )
    return values, slopes[view.jacobian_pattern.rows[entries]]


def _check_constant_rows(problem: Problem, rows: Bools, x: Floats, values: Floats) -> None:
    """Raises `ClashError` if one of these rows, whose `values` at x never change, is violated."""
    if not (problem.violations(values)[rows] <= FEASIBILITY_TOLERANCE).all():
        # In large units, rounding alone may miss by that much.
        misses = problem.yardstick.violations(problem.functions.at(x).sweep)
        if not (misses[rows] <= FEASIBILITY_TOLERANCE).all():
            raise ClashError


class RowsToBounds(Reduction):
    """Make each linear row in one variable, `low <= a x + b <= high`, a bound on it.

    Rows with no variable or no bound go too. On the way back, a bound's multiplier z passes to
    the row that set the bound, as z / a.
    """

    def __init__(self, problem: Problem, single: Bools, idle: Bools) -> None:
        self.original = problem
        pattern = problem.functions.jacobian_pattern
        near_zero, entry = problem.clip(np.zeros(problem.n)), single[pattern.rows].nonzero()[0]
        values, slope = _linearised(problem, near_zero, single | idle, entry)
        # A fixed factor of 0 makes a row linear, but may leave its slope undefined here.
        known = np.isfinite(slope)
        single[pattern.rows[entry[~known]]] = False
        entry, slope = entry[known], slope[known]
        idle[pattern.rows[entry[slope == 0]]] = True
        _check_constant_rows(problem, idle & (problem.pressure[1:] > 0), near_zero, values)
        entry, self.slope = entry[slope != 0], slope[slope != 0]
        self.row, self.variable = pattern.rows[entry], pattern.columns[entry]
        offset = values[self.row] - self.slope * near_zero[self.variable]
        lower, upper = self._implied_bounds(offset)
        self.kept = kept = (~(single | idle)).nonzero()[0]
        scaling = problem.scaling
        self.reduced = replaced(
            problem,
            functions=problem.functions.with_rows(kept),
            start=self.forward(problem.start),
            lower=lower,
            upper=upper,
            row_lower=problem.row_lower[kept],
            row_upper=problem.row_upper[kept],
            row_names=Names.subset(problem.row_names, kept),
            scaling=scaling and (scaling[0], scaling[1][np.concatenate(([0], kept + 1))]),
        )

    @classmethod
    def of(cls, problem: Problem) -> RowsToBounds | None:
        if not problem.m:
            return None
        count = np.bincount(problem.functions.jacobian_pattern.rows, minlength=problem.m)
        idle = (count == 0) | (problem.pressure[1:] == 0)
        single = (count == 1) & ~idle
        if not np.count_nonzero(single | idle):
            return None
        if _plain_terms(problem, single) is None:
            view = problem.functions
            graph = view.evaluator.graph
            degrees = polynomial_degrees(graph, view.columns)[1][graph.outputs[view.outputs[1:]]]
            if (degrees[single] > 1).any():  # the bounds may yet make it linear
                single &= problem.linear_rows
        return cls(problem, single, idle) if (single | idle).any() else None

    def _implied_bounds(self, offset: Floats) -> tuple[Floats, Floats]:
        """The variables' bounds, given each row's b. It notes which rows set them."""
        problem = self.original
        ends = [(bound[self.row] - offset) / self.slope for bound in problem.row_bounds]
        if np.isnan(ends).any():
            raise ClashError
        lower, self.sets_lower = self._tightest(problem.lower, np.minimum(*ends))
        upper, self.sets_upper = self._tightest(-problem.upper, -np.maximum(*ends))
        upper = -upper
        room = CROSSING_SHARE * np.maximum(abs(lower), abs(upper))
        if (lower - upper > np.maximum(room, CROSSING_SHARE)).any():
            raise ClashError
        pinned = (lower >= upper) | (np.isfinite(room) & (upper - lower < PINNED_SHARE * room))
        lower[pinned] = upper[pinned] = problem.clip(lower)[pinned]
        return lower, upper

    def _tightest(self, own: Floats, implied: Floats) -> tuple[Floats, Ints]:
        """The largest lower bound of each variable, and which rows (one each) give it."""
        bound = own.copy()
        np.maximum.at(bound, self.variable, implied)
        winners = ((implied == bound[self.variable]) & (implied > -np.inf)).nonzero()[0]
        return bound, winners[np.unique(self.variable[winners], return_index=True)[1]]

    def forward(self, point: Point) -> Point:
        z = point.z.copy()
        np.add.at(z, self.variable, self.slope * point.y[self.row])
        return Point(point.x, point.y[self.kept], z)

    def backward(self, point: Point) -> Point:
        y, z = np.zeros(self.original.m), point.z.copy()
        y[self.kept] = point.y
        for side, setters in (1, self.sets_lower), (-1, self.sets_upper):
            pushing = setters[side * self.original.sense * point.z[self.variable[setters]] > 0]
            y[self.row[pushing]] = point.z[self.variable[pushing]] / self.slope[pushing]
            z[self.variable[pushing]] = 0.0
        return Point(point.x, y, z)
