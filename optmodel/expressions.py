"""`max` and `min` for Pyomo expressions, on which Python's own raise an error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pyomo.common.numeric_types import check_if_numeric_type, native_numeric_types
from pyomo.core.expr import numeric_expr

from .errors import ModelError


def maximum(*terms: Any) -> Any:
    """The largest of some expressions and numbers, as a Pyomo expression.

    Like Python's `max`, it takes several terms or one iterable of them. An indexed variable,
    parameter or expression, or a dictionary, stands for its values.
    """
    return _extreme(terms, max, numeric_expr.MaxExpression, numeric_expr.NPV_MaxExpression)


def minimum(*terms: Any) -> Any:
    """The smallest of some expressions and numbers. See `maximum`."""
    return _extreme(terms, min, numeric_expr.MinExpression, numeric_expr.NPV_MinExpression)


def _extreme(given: tuple[Any, ...], pick: Callable[..., Any], varying: type, fixed: type) -> Any:
    name = f"{pick.__name__}imum"
    terms = _members(given[0]) if len(given) == 1 else given
    if not terms:
        raise ModelError(f"optmodel.{name} needs at least one term, and got none.")
    for term in terms:
        if not (_is_number(term) or _is_expression(term)):
            raise ModelError(
                f"optmodel.{name} takes numbers and numeric expressions, "
                f"not the {type(term).__name__} '{term}'."
            )
    expressions = [term for term in terms if not _is_number(term)]
    if len(terms) == 1 or not expressions:
        return terms[0] if expressions else pick(terms)
    return (varying if any(e.is_potentially_variable() for e in expressions) else fixed)(terms)


def _members(given: Any) -> tuple[Any, ...]:
    if isinstance(given, Mapping) or getattr(given, "is_indexed", bool)() is True:
        return tuple(given.values())
    several = isinstance(given, Iterable) and not (_is_expression(given) or isinstance(given, str))
    return tuple(given) if several else (given,)


def _is_expression(term: Any) -> bool:
    return getattr(term, "is_numeric_type", bool)() is True and not term.is_indexed()


def _is_number(term: Any) -> bool:
    if term.__class__ in native_numeric_types:
        return True
    return not hasattr(term, "is_numeric_type") and bool(check_if_numeric_type(term))
