"""Complementarity conditions, stated to Pyomo and recorded for the judge in `model.pairs`."""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

Pair = tuple[Any, Any]  # a variable, and the expression that complements it


def complement(model: Any, pairs: list[Pair]) -> None:
    """For each (x, f): f >= 0 where x is at its lower bound, f <= 0 at its upper, else f = 0."""

    def condition(_: Any, k: int) -> Any:
        x, f = pairs[k]
        if x.lb is None and x.ub is None:
            return complements(f == 0, x)
        if x.lb is not None and x.ub is not None:
            return complements(pyo.inequality(x.lb, x, x.ub), f)
        return complements(x >= x.lb, f >= 0) if x.ub is None else complements(x <= x.ub, f <= 0)

    model.pairs = pairs
    model.conditions = Complementarity(range(len(pairs)), rule=condition)


def pairs_of(model: Any) -> list[Pair]:
    return getattr(model, "pairs", [])


def natural_residual(x: Any, f: Any) -> float:
    """|x - clip(x - f)|, which is 0 exactly where the condition holds."""
    lower = -math.inf if x.lb is None else x.lb
    upper = math.inf if x.ub is None else x.ub
    return abs(x.value - min(max(x.value - pyo.value(f), lower), upper))
