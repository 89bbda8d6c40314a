"""Run one job over many items."""

from __future__ import annotations

import hashlib
import operator
import os
import pickle
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import cloudpickle
from rich import progress as bars
from rich.console import Console

from ..errors import OptionError, OptmodelWarning
from ..version import __version__
from .journal import Journal, fingerprint
from .processes import LocalProcesses

T = TypeVar("T")
R = TypeVar("R")

#: Items handed out at a time, for each worker: enough to keep it busy, and memory stays bounded.
ITEMS_PER_WORKER = 4
#: The least number of workers assumed of the user's executor, which may grow or may not say.
ASSUMED_WORKERS = 64
#: A job of more bytes than this is sent to each worker once, and not with every item.
LARGE_JOB_BYTES = 50_000
#: A worker keeps so many large jobs, since batches that run at once may share it.
KEPT_JOBS = 4


@dataclass(frozen=True)
class Failure:
    """Stands in the place of a result that could not be had.

    Attributes:
        error: The name of the exception's class.
        message, traceback: What it said, and where it was raised.
    """

    error: str
    message: str
    traceback: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{self.error}: {self.message}"

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        return cls(type(error).__name__, str(error), "".join(traceback.format_exception(error)))


_INTERRUPTED = Failure("KeyboardInterrupt", "The batch was interrupted before this item ended.")


def run_many(
    job: Callable[[T], R],
    items: Iterable[T | Failure],
    *,
    executor: Any = None,
    workers: int | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    label: str = "Running",
) -> list[R | Failure]:
    """`[job(item) for item in items]`, in parallel, with a `Failure` wherever that would raise.

    Each call works on its own copy of the job and the item; lambdas and closures will do. An item
    that is a `Failure` is its own result. After Ctrl-C the unfinished items are failures.

    Args:
        executor: A `concurrent.futures` executor or a Dask client, which is left open.
        workers: Without an executor, the number of local processes; by default one for each core.
        resume: A file that keeps each result as it arrives. A later call with the same job takes
            from it the results of the items that are unchanged.
        progress: Whether to draw a bar on standard error; by default, if that is a terminal.
        label: The text beside the bar.
    """
    if workers is not None and executor is not None:
        raise OptionError("Give 'executor' or 'workers', not both.")
    if not (executor is None or hasattr(executor, "submit")):
        raise OptionError(
            f"'executor' takes a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    try:
        packed = cloudpickle.dumps(job)
    except Exception as error:
        raise OptionError(f"The job cannot be sent to a worker: {error}.") from error
    total = operator.length_hint(items)
    remaining = iter(items)
    with ExitStack() as stack:
        journal = None if resume is None else stack.enter_context(closing(Journal(resume)))
        bar = stack.enter_context(_bar(progress))
        line = bar.add_task(label, total=total or None, failed="")

        def show(done: int, failed: int) -> None:
            bar.update(line, completed=done, failed=f"{failed} failed" if failed else "")

        job_key = "" if journal is None else fingerprint((__version__, job))
        executor = LocalProcesses(workers) if executor is None else executor
        batch = stack.enter_context(closing(_Queue(packed, job_key, journal, executor, show)))
        try:
            for item in remaining:
                batch.add(item)
            batch.finish()
        except KeyboardInterrupt:
            batch.results += [_INTERRUPTED] * (total - len(batch.results))
            message = f"Interrupted, with {batch.done} of {len(batch.results)} items done."
            warnings.warn(message, OptmodelWarning, stacklevel=2)
    return batch.results


def _bar(wanted: bool | None) -> bars.Progress:
    console = Console(stderr=True)
    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        bars.TextColumn("{task.fields[failed]}", style="red"),
        console=console,
        disable=not (console.is_terminal or console.is_jupyter if wanted is None else wanted),
        refresh_per_second=4,
        redirect_stdout=False,
        redirect_stderr=False,
    )


#: In each worker, the latest large jobs by their digests.
_JOBS: dict[bytes, bytes] = {}


def _attempt(digest: bytes, job: bytes | None, item: bytes) -> bytes | Failure | None:
    """What a worker runs. Only bytes and text travel, so no executor chokes on an odd object.

    Returns None if the job was left out and this worker does not have it.
    """
    if job is not None and len(job) > LARGE_JOB_BYTES:
        if digest not in _JOBS and len(_JOBS) >= KEPT_JOBS:
            _JOBS.clear()
        _JOBS[digest] = job
    if (job := job or _JOBS.get(digest)) is None:
        return None
    try:
        return cloudpickle.dumps(pickle.loads(job)(pickle.loads(item)))
    except (Exception, SystemExit) as error:
        return Failure.of(error)


class _Task(NamedTuple):
    position: int
    item: bytes
    key: str


class _Queue:
    """The state of one call. `results` has a place for each item that was added."""

    def __init__(
        self,
        job: bytes,
        job_key: str,
        journal: Journal | None,
        executor: Any,
        show: Callable[[int, int], None],
    ) -> None:
        self.results: list[Any] = []
        self.done = self._failed = 0
        self._job = job
        self._job_key = job_key
        self._journal = journal
        self._digest = hashlib.sha256(job).digest()
        self._running: dict[Future[Any], _Task] = {}
        #: Tasks that were lost with a worker. Any of them may have been the cause.
        self._lost: deque[_Task] = deque()
        self._retrying = False
        self._seen: dict[str, int] = {}
        self._show = show
        self._use(executor)

    def _use(self, executor: Any) -> None:
        least = ASSUMED_WORKERS
        if isinstance(executor, LocalProcesses):
            workers = least = executor.workers
        elif hasattr(executor, "get_executor"):  # Dask
            workers = sum(executor.nthreads().values())
            executor = executor.get_executor(pure=False)
        else:
            workers = getattr(executor, "_max_workers", None) or ASSUMED_WORKERS
        self._executor: Executor = executor
        self._max_running = ITEMS_PER_WORKER * max(workers, least)
        #: How many more tasks carry a large job. Later ones do only if their worker lacks it.
        self._deliveries = workers

    def add(self, item: Any) -> None:
        position = len(self.results)
        self.results.append(_INTERRUPTED)
        if isinstance(item, Failure):
            return self._record(position, item)
        try:
            key = "" if self._journal is None else self._key(item)
            task = _Task(position, cloudpickle.dumps(item), key)
        except Exception as error:
            return self._record(position, Failure.of(error))
        kept = None if self._journal is None else self._journal.get(key)
        if kept is not None and not isinstance(result := _unpack(kept), Failure):
            return self._record(position, result)
        self._submit(task)
        self._collect(self._max_running - 1)

    def _key(self, item: Any) -> str:
        """Equal items are told apart by their turn: a job may draw random numbers."""
        digest = fingerprint((self._job_key, item))
        self._seen[digest] = turn = self._seen.get(digest, 0) + 1
        return f"{digest}-{turn}"

    def finish(self) -> None:
        """Wait for every task, then give each lost one a second run, on its own."""
        self._collect(0)
        self._retrying = True
        while self._lost:
            self._submit(self._lost.popleft(), with_job=True)
            self._collect(0)

    def _submit(self, task: _Task, with_job: bool = False) -> None:
        self._deliveries -= 1
        with_job = with_job or self._deliveries >= 0 or len(self._job) <= LARGE_JOB_BYTES
        job = self._job if with_job else None
        try:
            future = self._executor.submit(_attempt, self._digest, job, task.item)
        except BrokenExecutor:
            warnings.warn(
                "A worker died and broke the executor. The batch goes on in local processes.",
                OptmodelWarning,
                stacklevel=4,
            )
            self._use(LocalProcesses())
            return self._submit(task)
        except Exception as error:
            if not self.done:  # it was closed from the start
                raise
            return self._record(task.position, Failure.of(error))
        self._running[future] = task

    def _collect(self, left: int) -> None:
        """Take in what has ended, and wait until at most `left` tasks run."""
        while self._running:
            # The timeout lets Ctrl-C through on Windows.
            timeout = 0.5 if len(self._running) > left else 0
            ended = wait(self._running, timeout, FIRST_COMPLETED).done
            for future in ended:
                self._receive(future, self._running.pop(future))
            if len(self._running) <= left:
                return

    def _receive(self, future: Future[Any], task: _Task) -> None:
        try:
            answer = future.result()
        except Exception as error:
            if not self._retrying:
                return self._lost.append(task)
            answer = Failure.of(error)
        if answer is None:
            return self._submit(task, with_job=True)
        result = answer if isinstance(answer, Failure) else _unpack(answer)
        self._record(task.position, result)
        if self._journal is not None and not isinstance(result, Failure):
            self._journal.put(task.key, answer)

    def _record(self, position: int, result: Any) -> None:
        self.results[position] = result
        self.done += 1
        self._failed += isinstance(result, Failure)
        self._show(self.done, self._failed)

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        if isinstance(self._executor, LocalProcesses):
            self._executor.shutdown()


def _unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception as error:
        return Failure.of(error)
