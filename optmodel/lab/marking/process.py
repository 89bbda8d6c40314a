"""Our side of a student's process: its start, its time limit, and its answers by name."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from time import perf_counter
from typing import Any

import cloudpickle

from ... import OptmodelError
from ..answers import WrongAnswerError
from .wire import unpacked

#: In bytes. The longest right answer, a path of 20,000 points, takes under a tenth of it.
LONGEST_REPLY = 20_000_000
#: The seconds that a process may take to import the lab, on however busy a machine.
LONGEST_START = 300.0
#: No window opens, and the limit on memory is not spent on the stacks of threads.
ENVIRONMENT = {"MPLBACKEND": "Agg", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class CrashError(OptmodelError):
    """A student's code raised an exception, or ended its process."""


class TimeLimitError(OptmodelError):
    """A student's code has used up its time."""


class StudentProcess:
    """Only the time spent waiting for the student's code counts against the limit."""

    def __init__(self, folder: str) -> None:
        self.time_limit = LONGEST_START
        self.seconds = 0.0
        self._process: Any = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.student"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=os.environ | ENVIRONMENT,
            start_new_session=True,
        )

    def start_clock(self, time_limit: float) -> None:
        """Wait until the process has made its own imports."""
        self._ask("run", "")
        self.time_limit = time_limit
        self.seconds = 0.0

    def answers(self, code: str, asked: Iterable[str]) -> dict[str, Any]:
        """Run the code, and give those of the names that it defines. A function stays there."""
        defined = self._ask("run", code, *asked)
        return {
            name: partial(self._ask, "call", name) if defined[name] else self._ask("get", name)
            for name in asked
            if name in defined
        }

    def _ask(self, verb: str, subject: str, *arguments: Any) -> Any:
        request = cloudpickle.dumps((verb, subject, arguments))
        began = perf_counter()
        alarm = threading.Timer(self.time_limit - self.seconds, self._kill)
        alarm.start()
        try:
            self._process.stdin.write(request)
            self._process.stdin.flush()
            reply = json.loads(self._process.stdout.readline(LONGEST_REPLY))
        except (OSError, ValueError, RecursionError):
            reply = None
        finally:
            alarm.cancel()
            self.seconds += perf_counter() - began
        match reply:
            case {"value": value}:
                return unpacked(value)
            case {"wrong": message}:
                raise WrongAnswerError(str(message))
            case {"error": message}:
                raise CrashError(str(message))
        if self.seconds >= self.time_limit:
            raise TimeLimitError(f"It was stopped after {self.time_limit:g} s.")
        raise CrashError("Its process ended, or gave no answer that could be read.")

    def _kill(self) -> None:
        """End the process, and on POSIX any that it has started."""
        with suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> None:
        self._kill()
        self._process.wait()
        for pipe in self._process.stdin, self._process.stdout:
            with suppress(OSError):
                pipe.close()


@contextmanager
def student_process(time_limit: float) -> Iterator[StudentProcess]:
    """A new process in an empty folder. Both are gone afterwards."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        process = StudentProcess(folder)
        try:
            process.start_clock(time_limit)
            yield process
        finally:
            process.close()
