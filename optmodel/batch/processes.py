"""The default executor: local processes that fail one at a time."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any

import loky

from ..errors import OptionError

#: Each process has one core, so its linear algebra gets one thread, unless the user chose.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class LocalProcesses(Executor):
    """A pool in which a process that dies fails its own task only, and is replaced.

    A standard pool fails every pending task then, so each process is a pool of its own. They are
    loky's, which do not run the user's script again and so need no `__main__` guard.

    Without `register`, `import optmodel` leaves Pyomo out in them, and they start twice as fast.
    """

    def __init__(self, workers: int | None = None, register: bool = True) -> None:
        if workers is not None and (type(workers) is not int or workers < 1):
            raise OptionError(f"'workers' takes a whole number, 1 or more, not {workers!r}.")
        self.workers = workers = workers or loky.cpu_count()
        # Nothing is sent through this pipe. It closes when this process ends, even if it is killed,
        # and the workers then end too.
        lifeline, self._held_end = Pipe(duplex=False)
        threads = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
        self._new_pool = partial(
            loky.ProcessPoolExecutor,
            1,
            initializer=_prepare_worker,
            initargs=(register, lifeline),
            env=threads | {"OPTMODEL_WITHOUT_PYOMO": "1"},
        )
        self._pools = [self._new_pool() for _ in range(workers)]  # each starts at its first task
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
                self._pools[k] = self._new_pool()
            raise
        finally:
            self._idle.put(k)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Ends the processes at once, whatever they are doing."""
        self._closed = True
        self._waiters.shutdown(wait=False, cancel_futures=True)
        busy = self._idle.qsize() < self.workers
        for pool in self._pools:
            pool.shutdown(kill_workers=busy)  # a killed process leaves its semaphores behind
        self._waiters.shutdown()


def _prepare_worker(register: bool, lifeline: Any) -> None:
    # Ctrl-C reaches every process of a terminal, and the parent alone decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    if register:
        from ..interface.factories import register_all

        register_all()


def _end_with_parent(lifeline: Any) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
