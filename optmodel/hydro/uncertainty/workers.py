"""Run round after round of tasks, in this process or in others that outlive a round."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from numbers import Integral
from typing import Any, TypeVar

import loky

from ...batch.processes import LocalProcesses
from ...batch.runner import Failure, run_many
from ...errors import OptionError, OptmodelError

T = TypeVar("T")
R = TypeVar("R")


class Workers:
    """The user's executor, or else local processes, of which more than `useful` are not started."""

    def __init__(self, executor: Any, workers: int | None, useful: int) -> None:
        if executor is not None and workers is not None:
            raise OptionError("Give 'executor' or 'workers', not both.")
        if workers is not None and (not isinstance(workers, Integral) or workers < 1):
            raise OptionError(f"'workers' takes a whole number, 1 or more, not {workers!r}.")
        self._executor = executor
        self._own: _KeptProcesses | None = None
        if hasattr(executor, "nthreads"):  # Dask
            workers = sum(executor.nthreads().values())
        #: How many tasks can run at once, as far as that is known.
        self.count = min(int(workers or loky.cpu_count()), useful)

    def __enter__(self) -> Workers:
        if self._executor is None and self.count > 1:
            self._executor = self._own = _KeptProcesses(self.count)
        return self

    def __exit__(self, *_: object) -> None:
        if self._own is not None:
            self._own.shutdown()

    def each(self, job: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
        """`[job(task) for task in tasks]`. A task that is lost with its worker is run again."""
        if self._executor is None:
            return [job(task) for task in tasks]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Interrupted")
            results = run_many(job, tasks, executor=self._executor, progress=False)
        for failure in (result for result in results if isinstance(result, Failure)):
            if failure.error == KeyboardInterrupt.__name__:
                raise KeyboardInterrupt
            raise OptmodelError(f"A worker failed. {failure}")
        return [result for result in results if not isinstance(result, Failure)]


class _KeptProcesses(Executor):
    """Local processes that stay ours. `run_many` ends a bare `LocalProcesses` when it returns."""

    def __init__(self, count: int) -> None:
        self._processes = LocalProcesses(count, register=False)
        self._max_workers = count

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._processes.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._processes.shutdown()
