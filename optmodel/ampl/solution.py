"""Write a `.sol` file. It is always text: readers tell the form from the first bytes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..numerics.arrays import Floats
from ..problem import Problem
from ..result import Result, Status, Stop
from .header import Header
from .reader import OBJECTIVES, REAL, VARIABLES

_LIMITS = {Stop.INTERRUPTED: 1, Stop.TIME_LIMIT: 2, Stop.ITERATION_LIMIT: 3}


def result_code(result: Result) -> int:
    """AMPL's `solve_result_num`. Pyomo reads 100 to 199 as optimal, so those are never used."""
    if result.status is Status.OPTIMAL:
        return 0
    if result.status is Status.INFEASIBLE:
        return 200 if result.diagnosis is not None and result.diagnosis.proved else 201
    if result.status is Status.UNBOUNDED:
        return 300
    if result.status is Status.FEASIBLE:
        return 400 + _LIMITS.get(result.stop, 0)
    return 470 + _LIMITS[result.stop] if result.stop in _LIMITS else 500


def suffixes(problem: Problem, result: Result) -> dict[str, tuple[int, dict[int, float]]]:
    """By name, what each suffix belongs to and its entries."""
    found = {}
    if result.bound is not None:
        found["bestbound"] = OBJECTIVES, {0: result.bound}
    if result.point is not None and problem.continuous:
        z = result.point.z
        for name, side, bound in ("zL", 1, problem.lower), ("zU", -1, problem.upper):
            held = np.where(side * problem.sense * z > 0, z, 0.0)
            found[f"ipopt_{name}_out"] = VARIABLES, _entries(held, np.isfinite(bound))
        found["rc"] = VARIABLES, _entries(z, np.ones(len(z), bool))
    return found


def _entries(values: Floats, wanted: np.ndarray) -> dict[int, float]:
    return dict(zip(wanted.nonzero()[0].tolist(), values[wanted].tolist(), strict=True))


def lines(
    header: Header, problem: Problem, result: Result, message: str, objective: int, rc: bool
) -> Iterator[str]:
    """The file. `objective` counts from 0, and `rc` asks for the suffix of that name."""
    yield from filter(str.strip, message.splitlines())  # a blank line ends the message
    yield ""
    point = result.point
    values = [] if point is None else point.x.tolist()
    # The multipliers of a discrete model would be those of one subproblem only.
    duals = point.y.tolist() if point is not None and problem.continuous else []
    if header.options:
        tolerance = [] if header.tolerance is None else [header.tolerance]
        sizes = header.rows, len(duals), header.variables, len(values)
        count = len(header.options) + 2 * len(tolerance)
        yield from map(str, ("Options", count, *header.options, *sizes, *tolerance))
    else:  # nothing then tells the reader that a part is absent
        duals = duals or [0.0] * header.rows
        values = values or problem.start.x.tolist() or [0.0] * header.variables
    yield from map(repr, duals + values)
    yield f"objno {objective} {result_code(result)}"
    for name, (kind, entries) in suffixes(problem, result).items():
        if entries and (rc or name != "rc"):
            yield f"suffix {kind | REAL} {len(entries)} {len(name) + 1} 0 0"
            yield name
            shift = objective if kind == OBJECTIVES else 0
            yield from (f"{index + shift} {float(value)!r}" for index, value in entries.items())
