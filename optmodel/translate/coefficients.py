"""The data in a model's expressions, and the coefficients that follow from them.

A *datum* is a constant that may change between solves: a mutable parameter, a fixed variable, or
an expression of those. The graph's weights are the written numbers times such data. The two are
kept apart, so that new data give new weights without another walk over the expressions.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..numerics.arrays import Floats

#: How far a variable may be fixed outside its bounds, as in Pyomo's own NL writer.
FIXING_TOLERANCE = 1e-8


class BadExpressionError(Exception):
    """Raised with the expression at fault; the reader says which component holds it."""

    def __init__(self, expression: Any, unsupported: bool = False) -> None:
        self.expression, self.unsupported = expression, unsupported


class Coefficients:
    """Which data multiply which terms.

    While the walk is inside a product with a datum, it is in that datum's *scope*. Scopes nest,
    and scope 0 is that of no datum.
    """

    def __init__(self) -> None:
        self.values: list[float] = []
        #: The fixed variables within the data, by their ids.
        self.fixed: dict[int, Any] = {}
        #: In turn, a term that has a datum to itself, and that datum.
        self.lone: list[int] = []
        self._data: list[Any] = []
        self._places: dict[int, int] = {}
        self._pinned: set[int] = set()
        # For each scope from 1 on: the scope around it, its datum, and whether that divides.
        self._scopes: list[tuple[int, int, bool]] = []
        # The terms from `_starts[i]` up to the next start lie in the scope `_current[i]`.
        self._starts = [0]
        self._current = [0]

    def datum(self, e: Any) -> int:
        """The position of a datum in `values`."""
        place = self._places.get(id(e))
        if place is None:
            self.values.append(number(e))
            place = self._places[id(e)] = len(self._data)
            self._data.append(e)
        return place

    def pinned(self, datum: int) -> float:
        """The value of a datum that decides the graph's shape, as an exponent does."""
        self._pinned.add(datum)
        return self.values[datum]

    def enter(self, datum: int, term: int, divides: bool = False) -> int:
        """Open a scope at this term, and return the scope around it."""
        outer = self._current[-1]
        self._scopes.append((outer, datum, divides))
        self._starts.append(term)
        self._current.append(len(self._scopes))
        return outer

    def resume(self, scope: int, term: int) -> None:
        self._starts.append(term)
        self._current.append(scope)

    def present_values(self) -> list[float] | None:
        """The data as they are now, or None if a new walk would go otherwise."""
        try:
            values = [*map(number, self._data)]
        except BadExpressionError:
            return None
        if any(values[datum] != self.values[datum] for datum in self._pinned):
            return None
        if any(divides and not values[datum] for _, datum, divides in self._scopes):
            return None
        if not all(v.fixed and not outside_bounds(v) for v in self.fixed.values()):
            return None
        return values

    def weights(self, written: Floats, values: list[float]) -> Floats:
        """The weights of the terms, from the numbers written in them and the data's values."""
        if not values:
            return written
        factors = [1.0]
        for outer, datum, divides in self._scopes:
            value = values[datum]
            factors.append(factors[outer] / value if divides else factors[outer] * value)
        counts = np.diff(np.array([*self._starts, len(written)]))
        with np.errstate(all="ignore"):
            weights = written * np.array(factors)[self._current].repeat(counts)
            weights[self.lone[::2]] *= np.array(values)[self.lone[1::2]]
        return weights


def outside_bounds(variable: Any) -> bool:
    """Whether the value of a fixed variable breaks its own bounds, or those of its domain."""
    lower, upper = variable.bounds
    held = variable.value
    margin = FIXING_TOLERANCE * max(abs(held), 1.0)
    return bool(
        (lower is not None and held < lower - margin)
        or (upper is not None and held > upper + margin)
    )


def number(e: Any) -> float:
    """The value of a constant expression, which must be a number. It may be infinite."""
    try:
        result = float(e(exception=False) if callable(e) else e)
    except (ArithmeticError, TypeError, ValueError):
        raise BadExpressionError(e) from None
    if math.isnan(result):
        raise BadExpressionError(e)
    return result
