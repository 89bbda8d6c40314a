"""The numbers of a model that are not in its expressions: bounds, values and suffixes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import compress, repeat
from operator import is_
from types import NoneType
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ..errors import ModelError, UnsupportedModelError
from ..numerics.arrays import Bools, Floats
from ..problem import without_far_bounds
from .coefficients import BadExpressionError, number, outside_bounds
from .kernel import domain_of

_PLAIN = frozenset((float, int, NoneType))
#: The most values in a domain that is not a range of integers. Each costs a binary variable.
LONGEST_CATALOGUE = 100_000

PIECEWISE_ADVICE = (
    "apply TransformationFactory('contrib.piecewise.convex_combination') first, "
    "then solve with 'outer_approx'"
)


def numbers(items: Iterable[Any], owners: Sequence[Any], what: str, absent: float) -> Floats:
    """The values of constant expressions, with `absent` for None."""
    given = list(items)
    kinds = set(map(type, given))
    if kinds <= {NoneType}:
        return np.full(len(given), absent)
    if NoneType in kinds:
        given = [absent if item is None else item for item in given]
    if not kinds <= _PLAIN:
        for k in [k for k, item in enumerate(given) if type(item) not in _PLAIN]:
            item = given[k]
            if hasattr(item, "is_fixed") and item.is_potentially_variable() and not item.is_fixed():
                raise UnsupportedModelError(
                    f"The {what} of '{owners[k].name}' holds a variable: "
                    "write it as a constraint of its own."
                )
            try:
                given[k] = number(item)
            except BadExpressionError as fault:
                raise explain(fault, owners[k], f"The {what} of ") from None
    values = np.fromiter(given, float, len(given))
    for k in np.isnan(values).nonzero()[0].tolist():
        raise ModelError(f"The {what} of '{owners[k].name}' is NaN.")
    return values


class Bounds:
    """Reads one side's bounds. While they stay the same objects, it reads only those that can
    change by themselves, through a parameter."""

    def __init__(self, absent: float) -> None:
        self.absent = absent
        self._what = "lower bound" if absent < 0 else "upper bound"
        self._items: Sequence[Any] = ()
        self._values = np.zeros(0)
        self._changing: list[int] | None = None

    def read(self, items: Sequence[Any], owners: Sequence[Any]) -> Floats:
        if items is self._items or (
            len(items) == len(self._items) and all(map(is_, items, self._items))
        ):
            if self._changing is None:
                self._changing = [k for k, item in enumerate(items) if type(item) not in _PLAIN]
            changing = self._changing
            self._values[changing] = self._evaluate(
                [items[k] for k in changing], [owners[k] for k in changing]
            )
        else:
            self._values = self._evaluate(items, owners)
            self._items = items
            self._changing = None
        return self._values.copy()

    def _evaluate(self, items: Sequence[Any], owners: Sequence[Any]) -> Floats:
        values = numbers(items, owners, self._what, self.absent)
        for k in (values == -self.absent).nonzero()[0].tolist():
            raise ModelError(f"The {self._what} of '{owners[k].name}' is {-self.absent}.")
        return values


def variable_data(
    inputs: Sequence[Any], below: Bounds, above: Bounds
) -> tuple[Floats, Floats, Floats, Bools]:
    """Values (0 if there is none), bounds and discreteness. Parameters count as fixed.

    It reads Pyomo's slots: `bounds` asks the domain each time, and is ten times as slow.
    """
    fixed = [v.is_fixed() for v in inputs]
    x, lower, upper = np.empty((3, len(inputs)))
    free: Bools | slice = slice(None)
    variables = inputs
    if any(fixed):
        free = ~np.array(fixed, bool)
        variables = list(compress(inputs, free.tolist()))
        for k in (~free).nonzero()[0].tolist():
            x[k], lower[k], upper[k] = _fixed_data(inputs[k])
    x[free] = start = numbers([v._value for v in variables], variables, "value", 0.0)
    for k in np.isinf(start).nonzero()[0].tolist():
        raise ModelError(f"The value of '{variables[k].name}' is infinite.")
    floor, ceiling, stepped = _domains_data(variables)
    lower[free] = np.fmax(below.read([v._lb for v in variables], variables), floor)
    upper[free] = np.fmin(above.read([v._ub for v in variables], variables), ceiling)
    discrete = np.zeros(len(inputs), bool)
    discrete[free] = stepped != 0
    return x, *without_far_bounds(lower, upper), discrete


def _fixed_data(item: Any) -> tuple[float, float, float]:
    """The value and the bounds of a parameter or a fixed variable."""
    try:
        x = number(item)
    except BadExpressionError:
        x = math.nan
    if not math.isfinite(x):
        raise ModelError(f"The model cannot be evaluated: {_describe(item)}.")
    if not (item.is_variable_type() and outside_bounds(item)):
        return x, x, x
    low, high = item.bounds  # the bounds will cross, which proves infeasibility
    return x, x if low is None else max(low, x), x if high is None else min(high, x)


def _domains_data(variables: Sequence[Any]) -> Any:
    """`_domain_data` as three arrays, or as three numbers if all share one domain."""
    try:
        domains = [v._domain for v in variables]
    except AttributeError:  # variables of `pyomo.kernel`
        domains = [*map(domain_of, variables)]
    if domains and all(map(is_, domains, repeat(domains[0]))):
        return _domain_data(domains[0])
    keys = np.fromiter(map(id, domains), np.uintp, len(domains))
    _, examples, kind = np.unique(keys, return_index=True, return_inverse=True)
    facts = np.array([_domain_data(domains[k]) for k in examples.tolist()])
    return facts.reshape(-1, 3)[kind].T


def _domain_data(domain: Any) -> tuple[float, float, float]:
    """A domain's bounds (NaN if absent), and 0 if it is a whole interval."""
    low, high = (math.nan if end is None else float(end) for end in domain.bounds())
    step = (domain.get_interval() or (0, 0, None))[2]
    return low, high, float(step != 0 and low != high)


def catalogues(inputs: Sequence[Any], discrete: Bools) -> dict[int, Floats]:
    """The ascending values of each discrete variable whose domain is not a range of integers."""
    known: dict[int, Floats | None] = {}
    found = {}
    for j in discrete.nonzero()[0].tolist():
        key = id(domain_of(inputs[j]))
        if key not in known:
            known[key] = _catalogue(inputs[j])
        if (values := known[key]) is not None:
            found[j] = values
    return found


def _catalogue(variable: Any) -> Floats | None:
    domain = domain_of(variable)
    low, high, step = domain.get_interval() or (None, None, None)
    if step == 1 and all(end is None or end % 1 == 0 for end in (low, high)):
        return None
    if not domain.isfinite() or not 0 < len(domain) <= LONGEST_CATALOGUE:
        raise UnsupportedModelError(
            f"The domain '{domain.name}' of '{variable.name}' is not an interval, a range of "
            f"integers, or a list of 1 to {LONGEST_CATALOGUE:,} numbers."
        )
    try:
        return np.sort(np.array(list(domain), float).reshape(len(domain)))
    except (TypeError, ValueError):
        raise ModelError(
            f"The domain '{domain.name}' of '{variable.name}' holds something other than numbers."
        ) from None


def _describe(leaf: Any) -> str:
    kind = "fixed variable" if leaf.is_variable_type() else "parameter"
    held = leaf(exception=False)
    return f"the {kind} '{leaf.name}' " + ("has no value" if held is None else f"is {held!r}")


def explain(fault: BadExpressionError, owner: Any, part: str = "") -> Exception:
    """The user's error for an expression that the walk could not take."""
    e = fault.expression
    where = f"{part}'{owner.name}'"
    if fault.unsupported:
        if type(e).__name__ == "PiecewiseLinearExpression":
            return UnsupportedModelError(
                f"{where} holds the PiecewiseLinearFunction '{e.pw_linear_function.name}': "
                f"activate it, and {PIECEWISE_ADVICE}."
            )
        name = type(e).__name__
        with suppress(AttributeError, NotImplementedError):
            name = e.getname()
        return UnsupportedModelError(
            f"{where} holds '{name}', a {type(e).__name__}, which is not supported."
        )
    if not hasattr(e, "is_expression_type"):
        return ModelError(f"{where} holds {e!r}, which is not a number.")
    if e.is_named_expression_type() and e.args[0] is None:
        return ModelError(f"{where} uses the Expression '{e.name}', which is empty.")
    leaves = [*identify_mutable_parameters(e), *(v for v in identify_variables(e) if v.fixed)]
    for leaf in leaves:
        try:
            number(leaf)
        except BadExpressionError:
            return ModelError(f"{where} cannot be evaluated: {_describe(leaf)}.")
    return ModelError(f"{where} cannot be evaluated: {str(e)[:200]} is undefined.")
