"""Objectives with a kink at the optimum, each with three spellings of a maximum.

The functions and their initial values are standard tests of nonsmooth optimisation.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

Largest = Callable[..., Any]
SPELLINGS: dict[str, Largest] = {
    "max": lambda *terms: MaxExpression(terms),
    "if": lambda *terms: functools.reduce(lambda a, b: pyo.Expr_if(a >= b, a, b), terms),
    "abs": lambda *terms: functools.reduce(lambda a, b: (a + b + abs(a - b)) / 2, terms),
}


def _from(*start: float) -> Callable[[Callable[..., Any]], Callable[[str], Any]]:
    """Turn `objective(largest, *x)` into a function that builds its model for a spelling."""

    def builder(objective: Callable[..., Any]) -> Callable[[str], Any]:
        def build(spelling: str) -> Any:
            m = pyo.ConcreteModel()
            m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
            m.cost = pyo.Objective(expr=objective(SPELLINGS[spelling], *m.x.values()))
            return m

        return build

    return builder


@_from(1, -0.1)
def cb2(largest: Largest, a: Any, b: Any) -> Any:
    return largest(a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * pyo.exp(b - a))


@_from(1, 1)
def dem(largest: Largest, a: Any, b: Any) -> Any:
    return largest(5 * a + b, -5 * a + b, a**2 + b**2 + 4 * b)


@_from(0.8, 0.6)
def mifflin1(largest: Largest, a: Any, b: Any) -> Any:
    return -a + 20 * largest(a**2 + b**2 - 1, 0)


@_from(-1.5, 2)
def crescent(largest: Largest, a: Any, b: Any) -> Any:
    ring = a**2 + (b - 1) ** 2 - 1
    return largest(b + ring, b - ring)


@_from(0, 0, 0, 0)
def rosen_suzuki(largest: Largest, a: Any, b: Any, c: Any, d: Any) -> Any:
    f = a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d
    constraints = (
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    )
    return largest(f, *(f + 10 * g for g in constraints))


@_from(*[-0.5] * 1000)
def chained_lq(largest: Largest, *x: Any) -> Any:
    return sum(largest(-a - b, -a - b + a**2 + b**2 - 1) for a, b in pairwise(x))


@_from(*[2] * 500)
def chained_cb3(largest: Largest, *x: Any) -> Any:
    return sum(
        largest(a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * pyo.exp(b - a))
        for a, b in pairwise(x)
    )


@_from(-1.2, 1)
def kinked_valley(largest: Largest, a: Any, b: Any) -> Any:
    """A larger maximum can lower this objective, so no epigraph is exact."""
    bend = b - 2 * largest(a, -a) + 1
    return largest(a - 1, 1 - a) / 4 + largest(bend, -bend)
