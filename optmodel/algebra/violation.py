"""How far the rows miss their bounds, by a measure that no change of units can loosen."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats, largest, scatter
from .evaluator import Sweep
from .functions import Functions

#: The loosest tolerance for a violation that the user may ask for.
FEASIBILITY_TOLERANCE = 1e-6
#: Rounding alone violates a row by up to this share of its terms.
ROW_ROUNDING = 1e-13
#: A violation this small meets any tolerance that can be met, and needs no closer look.
NEGLIGIBLE_VIOLATION = 1e-12


def floors(lower: Floats, upper: Floats, sizes: Floats) -> Floats:
    """Each variable's bound that only keeps it off 0, or else 0.

    A flow of natural size 1 with the lower bound 1e-12 has such a floor: beside its size, the
    bound is 0 to within the tolerance. Where the flow should vanish, it ends on the floor.
    """
    nearest = np.minimum(np.maximum(0.0, lower), upper)
    tiny = abs(nearest) <= FEASIBILITY_TOLERANCE * sizes
    return np.where(tiny & (lower < upper), nearest, 0.0)


def below_floors(x: Floats, floors: Floats) -> Floats:
    """The move that would take the variables which rest on their floors on to 0."""
    return np.where(abs(x - floors) <= abs(floors), -x, 0.0)


def unexplained(excess: Floats, change: Floats) -> Floats:
    """What is left of each row's excess after any part of this change."""
    return excess + np.clip(-excess, np.minimum(change, 0.0), np.maximum(change, 0.0))


def row_terms(view: Functions, sweep: Sweep) -> Floats:
    """The size of each row's terms at a point."""
    return sweep.terms()[view.outputs[1:]] * view.output_scale[1:]


class Yardstick:
    """Measures each row's miss in the smaller of two units, unless rounding forbids that.

    One is absolute: 1, or the bound if that is larger. The other is the size of the row's terms
    at the point, `|J| |x|`. That is never less than the row's constant or, for a row such as
    `x * y == 0` whose terms may all vanish, than its natural size.

    A miss that comes of variables resting on their `floors` is held to the absolute unit alone.
    """

    def __init__(
        self,
        view: Functions,
        lower: Floats,
        upper: Floats,
        natural: Floats,
        factors: Floats | None,
        floors: Floats,
    ) -> None:
        """`factors` are the user's for the rows. One above 1 makes the absolute unit smaller."""
        self._view = view
        self._limits = np.array([-lower, upper])
        self._rows = view.outputs[1:]
        self._scale = view.output_scale[1:]
        self._signed_scale = np.array([-self._scale, self._scale])
        graph = view.evaluator.graph
        output, source, weight = graph.output_terms
        constant = scatter(output, weight * (source == 0), len(graph.outputs))
        bounds = np.array([lower, upper])
        bounds[np.isinf(bounds)] = 0.0
        sides = abs(bounds - constant[self._rows] * self._scale)
        self._natural = natural
        self._floors = None
        if floors.any():
            self._floors = scatter(view.columns, floors * view.column_unit, graph.inputs)
        # Each has a line for the lower bounds, and one for the upper.
        self._absolute = np.maximum(abs(bounds), 1 if factors is None else 1 / factors.clip(1))
        self._least_terms = np.where(
            sides > 0, np.maximum(sides, natural * ROW_ROUNDING / FEASIBILITY_TOLERANCE), natural
        )
        self._smallest = np.minimum(self._absolute, self._least_terms)
        self._greatest = np.maximum(self._absolute, natural)

    def _misses(self, sweep: Sweep) -> Floats:
        return np.maximum(sweep.outputs[self._rows] * self._signed_scale - self._limits, 0.0)

    def violations(self, sweep: Sweep, terms: Floats | None = None) -> Floats:
        """For each row. Far enough out all is rounding, so that excuses only the natural size."""
        terms = row_terms(self._view, sweep) if terms is None else terms
        rounding = np.minimum(terms * (ROW_ROUNDING / FEASIBILITY_TOLERANCE), self._natural)
        misses = self._misses(sweep)
        absolute = misses / np.maximum(self._absolute, rounding)
        relative = self._beyond_floors(sweep, misses) / np.maximum(terms, self._least_terms)
        return np.maximum(*np.maximum(absolute, relative))

    def _beyond_floors(self, sweep: Sweep, misses: Floats) -> Floats:
        """The misses, less what they would lose if the variables on their floors could vanish."""
        if self._floors is None:
            return misses
        move = below_floors(sweep.x, self._floors)
        change = sweep.tangents(move)[sweep.evaluator.graph.top.forms][self._rows] * self._scale
        change[~np.isfinite(change)] = 0.0
        return unexplained(misses, np.array([-change, change]))

    def violation(self, sweep: Sweep, enough: float = NEGLIGIBLE_VIOLATION) -> float:
        """The worst, or a quicker upper bound if that is small `enough` or far too large."""
        excess = sweep.outputs[self._rows] * self._signed_scale - self._limits
        shares = excess / self._smallest
        worst = shares.argmax()  # or the first NaN
        most = max(shares.item(worst), 0.0)
        if not most > enough:
            return most
        if excess.item(worst) > FEASIBILITY_TOLERANCE * self._greatest.item(worst):
            return most
        if (excess / self._greatest).max() > FEASIBILITY_TOLERANCE:
            return most
        return largest(self.violations(sweep))
