"""The KKT conditions at a point, from the problem alone and whatever its units."""

from __future__ import annotations

import math

import numpy as np

from ..algebra.domain import evaluable
from ..algebra.evaluator import Sweep
from ..algebra.external import calls_in
from ..algebra.functions import Evaluation
from ..algebra.violation import row_terms
from ..lazy import cached_property
from ..numerics.arrays import EPSILON, Bools, Floats, largest, same, scatter
from ..problem import Point, Problem
from ..result import Residuals

#: A bound further away than this share of the size can carry no multiplier.
NEAR = 1e-3
#: The error that rounding alone can leave in a gradient, as a multiple of |H| |x| and its terms.
GRADIENT_ROUNDING = 50 * EPSILON
#: Terms that cancel count up to this multiple of the objective's steepest slope.
CANCELLING_RATIO = 1e3


def _evaluate(problem: Problem, point: Point) -> Evaluation:
    """The functions at a point, with the slopes that it gives to the kinks of `abs` and `max`."""
    if point.kinks is None:
        return problem.functions.again(point.x)
    view = problem.functions
    sweep = Sweep(view.evaluator, view.inputs(point.x))  # one that nobody shares
    sweep.local()[0][point.kinks[0]] = point.kinks[1].clip(-1.0, 1.0)
    return Evaluation(view, point.x, sweep)


class FirstOrder:
    """How well `grad f = J' y + z` holds, with each multiplier on a bound that is reached.

    Let s be a variable's size and V the objective's: the larger of its value and its natural
    size. Let T be the sum of the sizes of the terms in the variable's equation, and G the most
    that the objective's slope gives over any one variable's size. The residual is measured in

        scale = max(min(1, V / s), min(T, (1000 G + |f|) / s))

    The floor is for a variable whose terms all vanish. The ceiling is for terms that cancel each
    other, such as the multipliers of dependent rows, which can be as large as one likes. What
    rounding explains is excused, unless it is a slope that would change the objective much.

    Of the point's multipliers only y is read, and only where its sign fits a near bound; z is
    what is left of the gradient. With `objective_weight` 0 the same test says whether the
    violated rows, weighted by y, are stationary. Their sum is then 1, and the floor is 1 / s.

    With no objective and no multipliers, the equation holds. A point that then meets its rows to
    rounding is judged without any natural size.

    Attributes:
        errors: For each variable, the share of its scale that nothing accounts for.
        violations: For each row, how far it misses its bounds.
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        tolerance: float,
        objective_weight: float = 1.0,
        feasibility: float = 0.0,
    ) -> None:
        """Violations that are rounding may be overstated, up to `feasibility`."""
        self.problem, self.tolerance, self.x = problem, tolerance, point.x
        self._objective_weight = objective_weight
        self.evaluation = at = _evaluate(problem, point)
        self.sweep = sweep = at.sweep
        self._value = abs(at.objective) if objective_weight else 1.0
        self.row_terms = row_terms(problem.functions, sweep) if problem.m else np.zeros(0)
        pulled = problem.has_objective or point.y.any() or point.kinks is not None
        self.violations = self._violations(0.0 if pulled else feasibility)
        violation = largest(self.violations)
        defined = math.isfinite(at.objective + violation) and evaluable(sweep)
        if not (defined and same(problem.clip(point.x), point.x)):
            violation = math.inf
        self.y, self.z, self.errors = np.zeros(problem.m), np.zeros(problem.n), np.zeros(problem.n)
        gap = self._find_multipliers(point) if pulled else 0.0
        self.residuals = Residuals(violation, largest(self.errors), gap)

    def _violations(self, enough: float) -> Floats:
        problem = self.problem
        if not problem.m:
            return np.zeros(0)
        if enough:
            most = problem.rounding_violations(self.evaluation.rows, self.row_terms)
            if most is not None and largest(most) <= enough:
                return most
        return problem.yardstick.violations(self.sweep, self.row_terms)

    def _find_multipliers(self, point: Point) -> float:
        """Set y, z and the `errors`. Returns the relative error of complementarity."""
        problem, rows, row_gap = self.problem, self.evaluation.rows, 0.0
        if problem.m:
            push = problem.sense * point.y  # as for a minimisation: positive on a lower bound
            slack = np.where(push > 0, rows - problem.row_lower, problem.row_upper - rows)
            self.y = np.where(slack <= NEAR * self.row_sizes, push, 0.0)
            row_gap = abs(self.y).dot(np.maximum(np.where(self.y != 0, slack, 0.0), 0.0))

        # Stationarity: a bound that is near takes up the residual as its multiplier z.
        residual, room = self.residual, self.room
        held = (room <= NEAR * self.sizes) | (problem.lower == problem.upper)
        self.z = np.where(held, residual, 0.0)
        self.errors = np.where(held, 0.0, abs(residual) / self.scale)
        if largest(self.errors) > self.tolerance:
            self.errors[self._only_rounding()] = 0.0

        # Complementarity: each multiplier times the distance from its bound.
        pressed = held & (room > 0) & ~(abs(residual) <= self.tolerance * self.scale)
        gap = abs(self.z[pressed]).dot(room[pressed]) + row_gap + self._gap_at_kinks(point)
        return float(gap / self.value_scale)

    @cached_property
    def sizes(self) -> Floats:
        """Each variable's s."""
        return np.maximum(abs(self.x), self.problem.sizes.variables)

    @property
    def _natural_value(self) -> float:
        return self.problem.sizes.objective if self._objective_weight else 1.0

    @property
    def objective_size(self) -> float:
        """V."""
        return max(self._value, self._natural_value)

    @property
    def value_scale(self) -> float:
        """What a gap in the objective is measured in: V, but no more than 1 or |f|."""
        return max(self._value, min(self._natural_value, 1.0))

    @cached_property
    def weights(self) -> Floats:
        """Those of the objective and the rows in the Lagrangian."""
        return np.concatenate(([self.problem.sense * self._objective_weight], -self.y))

    @cached_property
    def adjoints(self) -> Floats:
        return self.sweep.adjoints(self.weights)

    @property
    def residual(self) -> Floats:
        """The gradient of the Lagrangian."""
        return self.adjoints[1 : self.problem.n + 1]

    @cached_property
    def room(self) -> Floats:
        """How far each variable can move the way that its residual asks."""
        return np.where(self.residual > 0, self.x - self.problem.lower, self.problem.upper - self.x)

    @cached_property
    def terms(self) -> Floats:
        """Each variable's T."""
        return self.sweep.gradient(self.weights, absolute=True)

    @cached_property
    def steepest(self) -> float:
        """G: the most that the objective's slope gives over any one variable's size."""
        alone = np.zeros(len(self.weights))
        alone[0] = 1.0
        gains = abs(self.sweep.gradient(alone)) * self.sizes
        return largest(gains[(self.problem.lower < self.problem.upper) & np.isfinite(gains)])

    @property
    def variation(self) -> float:
        """The size of the objective's changes, in which a constant plays no part."""
        return max(self.problem.sizes.objective, self.steepest)

    @cached_property
    def scale(self) -> Floats:
        terms, floor = self.terms, self.objective_size / self.sizes
        if not self._objective_weight:
            return np.fmax(terms, floor)
        floor = np.minimum(1.0, floor)
        if not (terms <= floor).all():
            terms = np.fmin(terms, (CANCELLING_RATIO * self.steepest + self._value) / self.sizes)
        return np.fmax(terms, floor)

    def _only_rounding(self) -> Bools:
        """Beside a pole or far out, a change in the last digits gains much, and is not excused."""
        bend = self.sweep.hessian_product(self.weights, abs(self.x), absolute=True)
        size = abs(self.residual)
        gain = size * self.sizes
        explained = size <= GRADIENT_ROUNDING * (bend + self.terms) + self._noise()
        # A trace's gradient may be large in its units, and still below the objective's last digit.
        unseen = gain <= GRADIENT_ROUNDING * max(self._value, self.steepest)
        return unseen | (explained & (gain <= NEAR * self.objective_size))

    def _noise(self) -> Floats | float:
        """What the noise of a user's function leaves uncertain in each variable's residual."""
        calls = calls_in(self.sweep.evaluator.graph)
        if not calls:
            return 0.0
        partials = self.sweep.local()[0]
        errors, exact = np.zeros(len(partials)), partials.copy()
        for operator, _, forms in calls:
            errors[forms] = operator.slope_errors(self.sweep.forms[forms])
        partials[:] = abs(exact) + errors
        widened = self.sweep.gradient(self.weights, absolute=True)
        partials[:] = exact
        return widened - self.terms

    def _gap_at_kinks(self, point: Point) -> float:
        """What the slopes given to `abs` and `max` lose, where their branches do not meet."""
        if point.kinks is None:
            return 0.0
        sweep, forms = self.sweep, point.kinks[0]
        nodes, node = np.unique(sweep.evaluator.graph.feeds[forms], return_inverse=True)
        tangents = np.bincount(node, sweep.local()[0][forms] * sweep.forms[forms])
        return float(abs(self.adjoints[nodes]) @ np.maximum(sweep.sources[nodes] - tangents, 0.0))

    @cached_property
    def row_sizes(self) -> Floats:
        """The size of each row's terms, or its natural size if that is larger."""
        return np.maximum(self.row_terms, self.problem.sizes.rows)

    @property
    def free_sizes(self) -> Floats:
        """How far each variable counts as moving: by its size, or not at all if it is fixed."""
        return self.sizes * (self.problem.lower < self.problem.upper)

    def row_changes(self) -> Floats:
        """The most that each row changes, to first order, as the variables move by their sizes."""
        rows, columns = self.problem.functions.jacobian_pattern
        changes = abs(self.evaluation.jacobian()) * self.free_sizes[columns]
        return scatter(rows, changes, self.problem.m)

    @cached_property
    def bend(self) -> Floats:
        """The most that the residual changes as the variables move by their sizes."""
        return self.sweep.hessian_product(self.weights, self.sizes, absolute=True)

    @cached_property
    def unchecked(self) -> Bools:
        """The variables whose residual, however faint, neither cancels nor meets any curvature."""
        size = abs(self.residual)
        loose = (size > self.tolerance * self.terms) & (self.room > self.sizes)
        if loose.any():
            loose &= size > self.bend
        return loose

    def take_multipliers(self, lifted: FirstOrder) -> None:
        """Rest on the check of an equivalent problem, whose variables and rows begin with these."""
        n, m = self.problem.n, self.problem.m
        self.y, self.z, self.errors = lifted.y[:m], lifted.z[:n], lifted.errors[:n]
        self.residuals = lifted.residuals._replace(violation=self.residuals.violation)

    @property
    def stationary(self) -> bool:
        _, stationarity, complementarity = self.residuals
        return stationarity <= self.tolerance and complementarity <= self.tolerance

    @property
    def reported(self) -> Residuals:
        """The residuals with the violation as users see it: in their units, beside the bound."""
        if self.residuals.violation == math.inf:
            return self.residuals
        return self.residuals._replace(violation=self.problem.violation(self.evaluation.rows))

    @property
    def point(self) -> Point:
        """The point with the multipliers that were accepted."""
        return Point(self.x, self.problem.sense * self.y + 0.0, self.problem.sense * self.z + 0.0)

    def reached(self, distance: float) -> tuple[Bools, Bools, Bools, Bools]:
        """The variables' lower and upper bounds, then the rows', within a relative distance."""
        problem, x, rows = self.problem, self.x, self.evaluation.rows
        room = distance * np.minimum(self.sizes, problem.upper - problem.lower)
        slack = distance * self.row_sizes
        return (
            x - problem.lower <= room,
            problem.upper - x <= room,
            rows - problem.row_lower <= slack,
            problem.row_upper - rows <= slack,
        )
