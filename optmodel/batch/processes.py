"""The default executor: local processes that fail one at a time."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import loky

#: Each process has one core, so its linear algebra gets one thread, unless the user chose.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of a terminal. The parent alone decides what it means."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _one_process() -> Any:
    limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
    return loky.ProcessPoolExecutor(1, initializer=_ignore_interrupts, env=limits)


class LocalProcesses(Executor):
    """A pool in which a process that dies fails its own task only, and is replaced.

    A standard pool fails every pending task then, so each process is a pool of its own. They are
    loky's, which do not run the user's script again and so need no `__main__` guard.
    """

    def __init__(self, workers: int) -> None:
        self._pools = [_one_process() for _ in range(workers)]  # each starts at its first task
        self._idle: SimpleQueue[int] = SimpleQueue()
        for k in range(workers):
            self._idle.put(k)
        self._waiters = ThreadPoolExecutor(workers)
        self._closed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._waiters.submit(self._call, fn, args, kwargs)

    def _call(self, fn: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        k = self._idle.get()
        try:
            return self._pools[k].submit(fn, *args, **kwargs).result()
        except BrokenExecutor:
            if not self._closed:
                self._pools[k] = _one_process()
            raise
        finally:
            self._idle.put(k)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Ends the processes at once, whatever they are doing."""
        self._closed = True
        self._waiters.shutdown(wait=False, cancel_futures=True)
        for pool in self._pools:
            pool.shutdown(kill_workers=True)
        self._waiters.shutdown()
