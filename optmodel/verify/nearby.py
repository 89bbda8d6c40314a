"""Where derivatives cannot tell whether a point is an optimum, look at finite distances.

That is so where the curvature vanishes, a row has no gradient, an `Expr_if` is at its switch, or a
slope is too faint to count but nothing ever stops it. Only a point that has been evaluated, and is
feasible and better, counts against the claim.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..algebra.domain import evaluable
from ..algebra.functions import Evaluation
from ..algebra.violation import ROW_ROUNDING
from ..lazy import cached_property
from ..numerics.arrays import EPSILON, Bools, Floats, largest, scatter
from ..numerics.saddle import SaddleSystem
from ..restoration import onto_rows
from .first_order import NEAR, FirstOrder
from .singular import at_switch

#: The distances that are tried, as shares of each variable's size.
NEAR_DISTANCES = (NEAR, 1e-2, 0.1, 0.5, 2.0)
#: The factors that are tried, for a plateau that only another order of magnitude leaves.
PLATEAU_FACTORS = (2.0, 10.0, 1e2, 1e3, 1e5)
#: The distances along a faint slope.
FAR_DISTANCES = tuple(100.0**k for k in range(16))
#: How many random directions are tried where there is no gradient to go by.
RANDOM_DIRECTIONS = 3
#: How many trial points may be brought back onto the rows, at a few factorisations each.
RESTORATIONS = 3
#: A better point must gain this many times the tolerance, which a solver may leave unused.
GAIN_TOLERANCES = 10.0


class Neighbourhood:
    """The points around one that meets the KKT conditions."""

    def __init__(self, check: FirstOrder, workspace: dict[str, object]) -> None:
        self.check, self.problem, self._workspace = check, check.problem, workspace
        self._restorations = RESTORATIONS
        self._value = self.problem.sense * check.evaluation.objective
        self._y = check.y

    @cached_property
    def _worth(self) -> float:
        """The least gain that counts: more than the tolerance, the point's own gap and rounding."""
        check = self.check
        gap = check.residuals.complementarity * check.value_scale
        tolerance = check.tolerance * min(check.value_scale, check.variation)
        return GAIN_TOLERANCES * (tolerance + gap + ROW_ROUNDING * abs(self._value))

    def along_faint_slopes(self) -> Floats | None:
        """A better point along the slopes that pass the test but meet no resistance."""
        check = self.check
        if not check.unchecked.any():
            return None
        return self.along(-np.sign(check.residual) * check.sizes * check.unchecked)

    def along(self, direction: Floats) -> Floats | None:
        """A better point on a ray, however far out."""
        return self._walk((self.check.x + t * direction for t in FAR_DISTANCES), must_fall=True)

    def better_point(self, flat: list[Floats], held: Bools) -> Floats | None:
        """A better point along the `flat` directions or, if there is cause, along random ones."""
        check, x = self.check, self.check.x
        blind = self._rows_without_gradient()
        self._y = np.where(blind, 0.0, check.y)  # their multipliers mean nothing
        directions = list(flat)
        if blind.any():  # nor do those of the bounds that such rows press on
            rows, columns = self.problem.functions.jacobian_pattern
            held = held & ~(scatter(columns, blind[rows], len(x)) > 0)
        if blind.any() or at_switch(check, NEAR):
            random = np.random.default_rng(0).uniform(-1, 1, (RANDOM_DIRECTIONS, len(x)))
            directions += list(random * check.sizes * ~held)
        for direction in directions:
            length = largest(direction / check.sizes)
            for side in (1, -1) if length else ():
                step = side * direction / length
                found = self._walk(x + t * step for t in NEAR_DISTANCES)
                if found is None and not self.problem.m:
                    power = np.sign(step * x) * (abs(step) > NEAR * check.sizes)
                    scaled = (x * factor**power for factor in PLATEAU_FACTORS)
                    found = self._walk(scaled) if power.any() else None
                if found is not None:
                    return found
        return None

    def _rows_without_gradient(self) -> Bools:
        """Those that are reached, and hardly change to first order as the variables move."""
        check, problem = self.check, self.problem
        if not problem.m:
            return np.zeros(0, bool)
        rows, columns = problem.functions.jacobian_pattern
        movable = scatter(rows, check.free_sizes[columns], problem.m) > 0
        level = movable & (check.row_changes() <= NEAR * problem.sizes.rows)
        if not level.any():
            return level
        _, _, at_lower, at_upper = check.reached(NEAR * NEAR)
        return level & (at_lower | at_upper)

    def _walk(self, trials: Iterable[Floats], must_fall: bool = False) -> Floats | None:
        """The best of some points in a row, as far as the Lagrangian does not rise along them."""
        if self.problem.guarded:
            return None
        promising = list(self._gaining(trials, must_fall))
        furthest_and_nearest = [promising[-1], promising[0]] if len(promising) > 1 else promising
        for at in furthest_and_nearest:
            found = self._feasible_near(at)
            if found and self._value - self.problem.sense * found.objective > self._worth:
                return found.x
        return None

    def _gaining(self, trials: Iterable[Floats], must_fall: bool) -> Iterator[Evaluation]:
        """Each trial at which the Lagrangian is lower than at all before it, until it rises."""
        problem, origin, most = self.problem, self.check.evaluation, 0.0
        for x in trials:
            at = problem.functions.at(problem.clip(x))
            fall = self._value - problem.sense * at.objective
            gain = fall + float(self._y @ (at.rows - origin.rows))
            if not (math.isfinite(gain) and gain > most - self._worth / GAIN_TOLERANCES):
                return
            if must_fall and not fall > -EPSILON * abs(self._value):
                return
            if must_fall and not fall and largest((x - origin.x) / self.check.sizes) > 1e5:
                return  # an objective that is level this far out has no slope to follow
            if gain > max(most, self._worth):
                most = gain
                yield at

    def _feasible_near(self, at: Evaluation) -> Evaluation | None:
        problem = self.problem
        found: Evaluation | None = at
        if problem.excess(at.rows).any():
            if not self._restorations:
                return None
            self._restorations -= 1
            view = problem.functions
            system = SaddleSystem.kept_in(
                self._workspace, problem.n, problem.m, view.hessian_pattern, view.jacobian_pattern
            )
            found = onto_rows(problem, at, self.check.sizes, system)
        if found is None or not evaluable(found.sweep):
            return None
        return found if problem.strict_violation(found) <= NEAR * self.check.tolerance else None
