"""Pyomo's `Complementarity`, read as the constraint that its natural residual is 0."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from ..algebra.operators import BOX_CONDITION, CONDITION, Operator
from ..errors import ModelError

#: What `mpec.nl` and `mpec.standard_form` leave on a constraint in place of its condition.
_MARKS = "_complementarity", "_complementarity_type"


class Condition:
    """Stands among the constraints. In all but `expr` it is its `component`."""

    def __init__(self, component: Any) -> None:
        self.component = component
        self.sides = getattr(component, "_args", None)
        self.expr = _relation(component)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "component"), name)


def conditions_of(components: Sequence[Any], known: Sequence[Any]) -> list[Condition]:
    """One for each component. Those among the `known` constraints that have not changed stay."""
    if not components:
        return []
    kept = {id(row.component): row for row in known if type(row) is Condition}
    return [
        old if (old := kept.get(id(new))) is not None and old.sides is new._args else Condition(new)
        for new in components
    ]


def marked_constraint(block: Any) -> Any:
    """If a transformation made this block of a condition, and only marked a constraint: that."""
    row: Any = block.__dict__.get("c") if "_args" in block.__dict__ else None
    return row if any(hasattr(row, mark) for mark in _MARKS) and row.active else None


class _Residual(NamedTuple):
    """A function that is an operator of the graph."""

    operator: Operator

    def getname(self, *args: Any, **kwargs: Any) -> str:
        return self.operator.name


class _Side(NamedTuple):
    """`lower <= body <= upper`, where None is no bound."""

    lower: Any
    body: Any
    upper: Any

    @property
    def slacks(self) -> list[Any]:
        """How far the body is inside each of its bounds."""
        above = [] if self.lower is None else [self.body - self.lower]
        return above if self.upper is None else [*above, self.upper - self.body]


def _is_data(e: Any) -> bool:
    return e.__class__ in native_types or not e.is_potentially_variable()


def _finite(bound: Any) -> Any:
    constant = bound.__class__ in native_numeric_types or getattr(bound, "is_constant", bool)()
    return None if constant and abs(value(bound)) == math.inf else bound


def _side(e: Any, component: Any) -> _Side:
    if isinstance(e, RangedExpression):
        return _Side(_finite(e.args[0]), e.args[1], _finite(e.args[2]))
    if isinstance(e, InequalityExpression):
        less, more = e.args
        if _is_data(more):
            return _Side(None, less, _finite(more))
        return _Side(_finite(less), more, None)
    numeric = e.__class__ in native_numeric_types or getattr(e, "is_numeric_type", bool)()
    if not numeric:
        raise ModelError(
            f"A side of the Complementarity '{component.name}' is {e!r}: "
            "it must be an inequality, an equality or an expression, with a variable in it."
        )
    return _Side(None, e, None)


def _relation(component: Any) -> Any:
    sides = getattr(component, "_args", None)
    if sides is None:
        raise ModelError(f"The Complementarity '{component.name}' has no expression.")
    for side in sides:
        if isinstance(side, EqualityExpression):  # it holds, whatever the other side is
            return side
    first, second = (_side(side, component) for side in sides)
    a, b = first.slacks, second.slacks
    if len(a) < len(b):
        first, second, a, b = second, first, b, a
    if len(a) == len(b) == 1:
        return _is_zero(CONDITION, a[0], b[0])
    if len(a) == 2 and not b:
        return _is_zero(BOX_CONDITION, a[0], second.body, a[1])
    if not b and any(isinstance(side, RangedExpression) for side in sides):  # with an open end
        if not a:
            free = second if isinstance(sides[0], RangedExpression) else first
            return EqualityExpression((free.body, 0))
        return _is_zero(CONDITION, a[0], second.body if first.upper is None else -second.body)
    count = len(a) + len(b)
    raise ModelError(
        f"The Complementarity '{component.name}' has {count} finite bound{'s' * (count != 1)}, "
        "and needs two: write complements(a >= 0, b >= 0), "
        "or complements(inequality(low, x, high), f)."
    )


def _is_zero(operator: Operator, *operands: Any) -> Any:
    return EqualityExpression((ExternalFunctionExpression(operands, _Residual(operator)), 0))
