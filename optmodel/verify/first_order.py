"""The KKT conditions at a point, from the problem alone and in its own units."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..algebra.domain import evaluable
from ..algebra.evaluator import Sweep
from ..algebra.functions import Evaluation
from ..algebra.operators import ABS
from ..algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval
from ..numerics.arrays import EPSILON, Bools, Floats, Ints, largest, total
from ..problem import Point, Problem
from ..result import Residuals

#: A bound further away than this, relatively, can carry no multiplier.
NEAR = 1e-3
#: The error that rounding x alone can leave in a gradient, as a multiple of |H| |x|.
ROUNDING = 50 * EPSILON
#: A variable this many times larger than the objective must be stationary in relative terms too.
#: Otherwise -log(x) would pass for minimised at x = 1e6.
FAR = 100.0
#: Terms count up to this multiple of the objective's steepest slope, or of 1. Multipliers that
#: cancel each other can be as large as one likes, and would otherwise excuse any residual. So
#: can the objective's own terms, along a valley that never ends: beyond that limit, they must
#: cancel this many times more exactly.
EXCUSED = 1e3
#: An `abs` whose argument is smaller than this is at its kink.
KINK = 1e-8


def _evaluate(problem: Problem, point: Point) -> Evaluation:
    """The functions at a point, with the slopes that it gives to the kinks of `abs`."""
    if point.kinks is None:
        return problem.functions.again(point.x)
    view = problem.functions
    sweep = Sweep(view.evaluator, view.inputs(point.x))  # one that nobody shares
    sweep.local()[0][point.kinks[0]] = point.kinks[1].clip(-1.0, 1.0)
    return Evaluation(view, point.x, sweep)


class FirstOrder:
    """How well `grad f = J' y + z` holds, with each multiplier on a bound that is reached.

    Of the point's multipliers only y is read, and only where its sign fits a near bound; z is
    what is left of the gradient. With `objective_weight` 0 the same test says whether the
    violated rows, weighted by y, are stationary.

    Stationarity is judged for each variable against the terms that cancel in its own equation,
    so a huge multiplier in one corner of a model excuses nothing elsewhere.
    """

    def __init__(
        self, problem: Problem, point: Point, tolerance: float, objective_weight: float = 1.0
    ) -> None:
        self.problem, self.tolerance, self.x = problem, tolerance, point.x
        x, sense = point.x, problem.sense
        self.evaluation = at = _evaluate(problem, point)
        self.sweep = sweep = at.sweep
        # Multipliers as for a minimisation: positive on a lower bound.
        push = sense * point.y
        slack = np.where(push > 0, at.rows - problem.row_lower, problem.row_upper - at.rows)
        self.y = push = np.where(slack <= NEAR * self.row_sizes, push, 0.0) if problem.m else push
        self.weights = np.concatenate(([sense * objective_weight], -push))
        self.adjoints = sweep.adjoints(self.weights)
        residual = self.adjoints[1 : problem.n + 1]
        room = np.where(residual > 0, x - problem.lower, problem.upper - x)
        size = np.maximum(abs(x), 1.0)
        self.value_scale = max(1.0, abs(at.objective) * objective_weight)
        floor = np.minimum(1.0, FAR * self.value_scale / size)
        #: For each variable, the size of the terms that cancel in its equation.
        self.terms = sweep.gradient(self.weights, absolute=True)
        self.scale = np.fmax(self.terms, floor)
        if objective_weight and not largest(self.terms) <= EXCUSED:
            self.scale = np.fmin(self.scale, self._most_excused(size))
        held = (room <= NEAR * size) | (problem.lower == problem.upper)
        self.z = np.where(held, residual, 0.0)
        #: For each variable, the share of its gradient that nothing accounts for.
        self.errors = np.where(held, 0.0, abs(residual) / self.scale)
        if largest(self.errors) > tolerance:
            noise = ROUNDING * sweep.hessian_product(self.weights, abs(x), absolute=True)
            # Beside a pole, though, even a change in the last digits would gain much.
            harmless = ROUNDING * abs(residual * x) <= tolerance * self.value_scale
            harmless &= ROUNDING * abs(x) <= NEAR  # and far enough out, all is rounding
            harmless &= abs(residual) <= self.value_scale  # as it is at the end of a valley
            self.errors = np.where((abs(residual) <= noise) & harmless, 0.0, self.errors)
        pressed = held & (room > 0) & ~(abs(residual) <= tolerance * self.scale)
        gap = abs(self.z[pressed]) @ room[pressed] + abs(push) @ np.where(
            push != 0, np.maximum(slack, 0.0), 0.0
        )
        if point.kinks is not None:
            forms = point.kinks[0]
            u, weight = sweep.forms[forms], self.adjoints[sweep.evaluator.graph.feeds[forms]]
            gap += abs(weight) @ (abs(u) - sweep.local()[0][forms] * u)
        violation = problem.violation(at.rows)
        if not (
            math.isfinite(at.objective + violation)
            and evaluable(sweep)
            and (problem.clip(x) == x).all()
        ):
            violation = math.inf
        self.residuals = Residuals(violation, largest(self.errors), float(gap / self.value_scale))

    def _most_excused(self, size: Floats) -> Floats:
        """How much of its terms each variable's residual may be measured against."""
        alone = np.append(1.0, np.zeros(self.problem.m))
        net, own = abs(self.sweep.gradient(alone)), self.sweep.gradient(alone, absolute=True)
        steepest = np.max(net, initial=1.0, where=np.isfinite(net))
        return np.fmax(np.fmax(EXCUSED * steepest, own / EXCUSED), self.value_scale / size)

    @cached_property
    def row_sizes(self) -> Floats:
        """The size of each row's terms, |J| |x|, or 1 if that is larger."""
        sizes = self.sweep.tangents(abs(self.x), absolute=True)[
            self.sweep.evaluator.graph.top.forms
        ]
        return np.where(np.isfinite(sizes[1:]), np.maximum(sizes[1:], 1.0), 1.0)

    @property
    def stationary(self) -> bool:
        _, stationarity, complementarity = self.residuals
        return stationarity <= self.tolerance and complementarity <= self.tolerance

    @property
    def point(self) -> Point:
        """The point with the multipliers that were accepted."""
        return Point(self.x, self.problem.sense * self.y + 0.0, self.problem.sense * self.z + 0.0)

    @property
    def slopes_suffice(self) -> bool:
        """Whether no kink, and no infinite slope times a factor of 0, may hide a descent."""
        if len(self.concave_kinks()):
            return False
        partials = self.sweep.local()[0]
        if math.isfinite(total(partials)):
            return True
        # At the origin, -sqrt(x) sqrt(y) is level along each axis and falls between them.
        box, steep = self.problem.box, np.isinf(partials).nonzero()[0]
        node = self.sweep.evaluator.graph.feeds[steep]
        signs = box.influence(Interval(self.weights, self.weights).signs)[node]
        falls = signs & np.where(partials[steep] > 0, NEGATIVE, POSITIVE) > 0
        return not (falls & (self.adjoints[node] == 0) & ~box.forms.constant[steep]).any()

    def beyond_pole(self) -> bool:
        """Whether a row in one variable is missed by a little, and mending it crosses a pole.

        Beside `x >= 0`, the point x = -1e-17 would otherwise pass for meeting `1 / x <= 1`.
        """
        problem, rows, graph = self.problem, self.evaluation.rows, self.sweep.evaluator.graph
        if not self.residuals.violation or all(rule.pole is None for rule in graph.operators):
            return False
        shortfall = -problem.excess(rows)
        i, j = problem.functions.jacobian_pattern
        single = ((np.bincount(i, minlength=problem.m) == 1) & (shortfall != 0))[i]
        if not single.any():
            return False
        x = self.x.copy()
        x[j[single]] += np.nan_to_num(
            shortfall[i[single]] / self.evaluation.jacobian()[single], posinf=0, neginf=0
        )
        before, after = self.sweep.forms, problem.functions.at(x).sweep.forms
        poles = [
            group.operands[group.operator.pole]
            for group in graph.groups
            if group.operator.pole is not None
        ]
        return any(
            ((before[span] * after[span] <= 0) & (before[span] != after[span])).any()
            for span in poles
        )

    def concave_kinks(self) -> Ints:
        """The operands of `abs` that sit at 0 although a move either way would help."""
        graph = self.sweep.evaluator.graph
        forms = graph.operands_of(ABS)
        if not len(forms):
            return forms
        helps = self.adjoints[graph.feeds[forms]] < -self.tolerance
        return forms[
            helps
            & (abs(self.sweep.forms[forms]) <= KINK)
            & (self.problem.box.forms.signs[forms] == ANY)
        ]

    def reached(self, distance: float) -> tuple[Bools, Bools, Bools, Bools]:
        """The variables' lower and upper bounds, then the rows', within a relative distance."""
        problem, x, rows = self.problem, self.x, self.evaluation.rows
        room = distance * np.minimum(np.maximum(abs(x), 1.0), problem.upper - problem.lower)
        slack = distance * self.row_sizes
        return (
            x - problem.lower <= room,
            problem.upper - x <= room,
            rows - problem.row_lower <= slack,
            problem.row_upper - rows <= slack,
        )
