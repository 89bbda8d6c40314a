"""Keep the garbage collector out of code that makes many objects and frees none, as imports do."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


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
