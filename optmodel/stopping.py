"""Why a solve stops, and how work that knows nothing of its `Run` hears the time limit.

The pipeline sets one deadline for all stages of a solve. A loop that may be long, in reading,
reducing, proving or verifying, calls `check_deadline`. Every evaluation and factorisation does.
The `Halt` unwinds to the pipeline, as the `KeyboardInterrupt` of Ctrl-C does, and the best point
so far is reported. Work that is optional, such as a proof of convexity, can give itself a nearer
`deadline` and catch the `Halt`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from enum import Enum
from time import perf_counter

#: A reading of `perf_counter`. Each thread has its own.
_DEADLINE = ContextVar("deadline", default=math.inf)


class Word(str, Enum):
    """An enumeration that prints and compares as its string."""

    def __str__(self) -> str:
        return str(self.value)


class Stop(Word):
    """Why the algorithm stopped. It makes no claim about the point.

    It is `converged`, `infeasible`, `diverged`, `undefined`, `stalled`, `iteration_limit`,
    `time_limit` or `interrupted`.
    """

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    DIVERGED = "diverged"
    UNDEFINED = "undefined"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"

    @property
    def limited(self) -> bool:
        """Whether the run was ended from outside."""
        return self in (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT, Stop.INTERRUPTED)


class Halt(Exception):  # noqa: N818
    """Ends a run at a limit, or at the callback's wish."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


def stop_of(halt: Halt | KeyboardInterrupt) -> Stop:
    return halt.stop if isinstance(halt, Halt) else Stop.INTERRUPTED


def check_deadline() -> None:
    """Raise `Halt` if the deadline has passed. It takes about 0.1 microseconds."""
    if perf_counter() >= _DEADLINE.get():
        raise Halt(Stop.TIME_LIMIT)


def seconds_left() -> float:
    """The time until the deadline, for an engine that takes a limit of its own."""
    return _DEADLINE.get() - perf_counter()


def deadline(moment: float) -> AbstractContextManager[None]:
    """Within it, work ends at this reading of `perf_counter`, or at an earlier outer deadline."""
    return _deadline_at(min(moment, _DEADLINE.get()))


def no_deadline() -> AbstractContextManager[None]:
    """For the little work that an answer needs, however late it is."""
    return _deadline_at(math.inf)


@contextmanager
def _deadline_at(moment: float) -> Iterator[None]:
    before = _DEADLINE.set(moment)
    try:
        yield
    finally:
        _DEADLINE.reset(before)
