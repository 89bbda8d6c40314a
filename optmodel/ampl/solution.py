"""Write a `.sol` file. It is always text: readers tell the form from the first bytes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..numerics.arrays import Floats
from ..problem import Problem
from ..result import Result, Status, Stop
from .header import Header
from .reader import OBJECTIVES, REAL_FLAG, VARIABLES

#: AMPL's `solve_result_num` for each status. Pyomo reads 100 to 199 as optimal, so none is there.
_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.FEASIBLE: 400,
    Status.UNKNOWN: 500,
}
#: The code for a limit that was met with no feasible point.
_LIMIT_WITHOUT_POINT = 470
#: What each limit adds to that code, or to the code of a feasible point.
_LIMITS = {Stop.INTERRUPTED: 1, Stop.TIME_LIMIT: 2, Stop.ITERATION_LIMIT: 3}


def result_code(result: Result) -> int:
    code, limit = _CODES[result.status], _LIMITS.get(result.stop, 0)
    if result.status is Status.INFEASIBLE:  # 1 more if it is only local
        return code + (result.diagnosis is None or not result.diagnosis.proved)
    if result.status is Status.UNKNOWN and limit:
        return _LIMIT_WITHOUT_POINT + limit
    return code + limit if result.status is Status.FEASIBLE else code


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
            yield f"suffix {kind | REAL_FLAG} {len(entries)} {len(name) + 1} 0 0"
            yield name
            shift = objective if kind == OBJECTIVES else 0
            yield from (f"{index + shift} {float(value)!r}" for index, value in entries.items())
