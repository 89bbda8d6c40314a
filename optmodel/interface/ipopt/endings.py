"""The words and codes with which Ipopt 3.14.19 ends, since scripts look for them."""

from __future__ import annotations

from typing import NamedTuple

from ...result import Result, Status, Stop


class Ending(NamedTuple):
    """`results.solver.id` and `message`, and the log's last line where its words differ."""

    code: int
    message: str
    exit_line: str = ""


_INFEASIBLE = Ending(
    200,
    "Converged to a locally infeasible point. Problem may be infeasible.",
    "Converged to a point of local infeasibility. Problem may be infeasible.",
)
_CPU_TIME = Ending(401, "Maximum CPU Time Exceeded.", "Maximum CPU time exceeded.")
_BY_STATUS = {
    Status.OPTIMAL: Ending(0, "Optimal Solution Found."),
    Status.INFEASIBLE: _INFEASIBLE,
    Status.UNBOUNDED: Ending(300, "Iterates diverging; problem might be unbounded."),
}
_BY_STOP = {
    Stop.ITERATION_LIMIT: Ending(400, "Maximum Number of Iterations Exceeded."),
    Stop.TIME_LIMIT: Ending(
        402, "Maximum Wallclock Time Exceeded.", "Maximum wallclock time exceeded."
    ),
    Stop.INTERRUPTED: Ending(
        403, "User requested stop.", "Stopping optimization at current point as requested by user."
    ),
    Stop.UNDEFINED: Ending(550, "Invalid number in NLP function or derivative detected."),
}
#: Ipopt's codes from 500 on are its failures.
_FAILED = Ending(500, "No optimum was found.")


def ending_of(result: Result, by_cpu_time: bool) -> Ending:
    """`by_cpu_time` says that the time limit was given as `max_cpu_time`."""
    if result.status in _BY_STATUS:
        return _BY_STATUS[result.status]
    if result.stop is Stop.TIME_LIMIT and by_cpu_time:
        return _CPU_TIME
    return _BY_STOP.get(result.stop, _FAILED)
