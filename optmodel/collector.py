"""Keep the garbage collector out of code that makes many objects and frees none, as imports do."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

#: During a solve, the collector waits for this many new objects, where Python's own number is 700
#: or 2,000. A small solve makes fewer. A long one still has its cycles freed.
SOLVE_THRESHOLD = 20_000


@contextmanager
def collector_delayed() -> Iterator[None]:
    """Collect less often. One full scan of a program takes as long as ten small solves."""
    first, *older = gc.get_threshold()
    # As below, only the thread that changes it puts it back. 0 means that the collector is off.
    if not 0 < first < SOLVE_THRESHOLD:
        yield
        return
    gc.set_threshold(SOLVE_THRESHOLD, *older)
    try:
        yield
    finally:
        gc.set_threshold(first, *older)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would scan the whole model again and again.

    Pyomo's `PauseGC` fails when threads overlap.
    """
    # Only the thread that finds it on may switch it: another could leave it off for good.
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
