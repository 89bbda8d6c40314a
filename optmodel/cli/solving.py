"""A solve, as the command reports it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ..result import Result

#: The most variables or rows in a table, unless all are asked for.
MOST_TABLE_LINES = 50


def report(solver: str, result: Result) -> dict[str, Any]:
    """The result, as plain data."""
    diagnosis = result.diagnosis and asdict(result.diagnosis)
    if diagnosis:
        diagnosis |= {part: dict(diagnosis[part]) for part in ("rows", "bounds", "variables")}
    return {
        "solver": solver,
        "status": result.status.value,
        "stop": result.stop.value,
        "message": result.message,
        "objective": result.objective,
        "bound": result.bound,
        "proved_convex": result.proved_convex,
        "iterations": result.iterations,
        "seconds": result.seconds["total"],
        "residuals": result.residuals and result.residuals._asdict(),
        "diagnosis": diagnosis,
        "values": result.values,
        "duals": result.duals,
    }


def lines(found: dict[str, Any], duals: bool, everything: bool) -> Iterator[str]:
    """The report, for a person."""
    yield f"solver     {found['solver']}"
    yield f"status     {found['status']}"
    if found["status"] in ("optimal", "feasible"):
        for key in "objective", "bound":
            value = found[key]
            repeated = key == "bound" and value == found["objective"]
            if value is not None and math.isfinite(value) and not repeated:
                yield f"{key:11}{value:.10g}"
    yield f"\n{found['message']}"
    headings = {"values": "variable"} | ({"duals": "constraint"} if duals else {})
    for key, heading in headings.items():
        table = list(found[key].items())
        shown = table if everything else table[:MOST_TABLE_LINES]
        if shown:
            width = max(len(heading), *(len(name) for name, _ in shown))
            yield f"\n{heading:{width}}   {key[:-1]}"
            yield from (f"{name:{width}}  {value + 0.0: .10g}" for name, value in shown)
        if len(shown) < len(table):
            yield f"and {len(table) - len(shown):,} more, which --all shows"
