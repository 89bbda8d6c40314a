"""What the small models of Gomes and Penachi share."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo


def start_at(*start: float) -> tuple[Any, Any]:
    """An empty model, and its variables `x[1..n]` with these values."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(pyo.RangeSet(len(start)), initialize=dict(enumerate(map(float, start), 1)))
    return m, m.x
