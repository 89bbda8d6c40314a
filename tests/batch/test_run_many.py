"""`run_many`: order, failures, resuming, and workers that die."""

import os
import signal
import sqlite3
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pytest
from programs import output, run

from optmodel import (
    Failure,
    OptionError,
    OptmodelWarning,
    run_many,
)


def counted(folder, fails, item):
    """Leaves a mark for each call."""
    with open(folder / f"{item}.calls", "a") as file:
        file.write("x")
    if item == fails and not (folder / "mended").exists():
        raise ValueError(f"no {item}")
    return item * item


def calls(folder):
    return {int(path.stem): len(path.read_text()) for path in folder.glob("*.calls")}


def fatal(item):
    if item == 2:
        os._exit(1)
    return -item


def test_results_keep_their_order_and_failures_their_place(threads, capsys):
    def job(item):
        time.sleep(0.02 * (item == 1))
        return 1 / item

    earlier = Failure("ValueError", "from an earlier stage")
    items = iter([1, 0, earlier, (x for x in ()), *range(2, 600)])
    first, zero, passed, odd, *rest = run_many(job, items, executor=threads, progress=True)
    assert first == 1 and passed is earlier and rest == [1 / k for k in range(2, 600)]
    assert zero.error == "ZeroDivisionError" and "in job" in zero.traceback
    assert "cannot pickle 'generator'" in odd.message
    assert "602/" in (bar := capsys.readouterr().err) and "3 failed" in bar


def test_a_local_process_that_dies_fails_its_own_item_only():
    ballast = bytes(1_000_000)  # so that a new process has to ask for the job
    results = run_many(lambda item: fatal(item) + ballast[item], range(6), workers=1)
    assert isinstance(results.pop(2), Failure) and results == [0, -1, -3, -4, -5]


def test_a_broken_pool_of_the_user_loses_no_other_item():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.warns(OptmodelWarning):
        results = run_many(fatal, range(5), executor=pool)
    assert isinstance(results.pop(2), Failure) and results == [0, -1, -3, -4]


def test_resuming_runs_only_what_is_missing_or_changed(threads, tmp_path):
    run = partial(run_many, executor=threads, resume=tmp_path / "batch.db")
    job = partial(counted, tmp_path, 2)
    assert str(run(job, range(4))[2]) == "ValueError: no 2"
    (tmp_path / "mended").touch()
    assert run(job, [5, 3, 2, 1]) == [25, 9, 4, 1]
    assert calls(tmp_path) == {0: 1, 1: 1, 2: 2, 3: 1, 5: 1}
    assert [run(other, [3]) for other in (lambda k: k + 1, lambda k: k + 2)] == [[4], [5]]


def test_a_batch_resumes_in_another_run_of_a_script(tmp_path):
    """The script has no `__main__` guard, and its sets change their order from run to run."""
    (tmp_path / "script.py").write_text(
        "import random, optmodel\n"
        "print(optmodel.run_many(lambda item: random.random(), [set('abcdef')] * 2, "
        "workers=1, resume='batch.db'))"
    )
    first, second = (output("python", "script.py", folder=tmp_path, PYTHONHASHSEED=s) for s in "12")
    assert first == second and len(set(eval(first))) == 2


def test_no_other_file_is_taken_for_a_journal(threads, tmp_path):
    (tmp_path / "notes.txt").write_text("my notes " * 50)
    with sqlite3.connect(tmp_path / "other.db") as other:
        other.execute("CREATE TABLE results (a)")
    other.close()
    for path in tmp_path.iterdir():
        before = path.read_bytes()
        with pytest.raises(OptionError, match=path.name):
            run_many(abs, [1], executor=threads, resume=path)
        assert path.read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_an_interrupt_keeps_what_is_done_and_ends_the_workers():
    def job(item, parent=os.getpid()):  # noqa: B008
        if item == 2:
            time.sleep(1)
            os.kill(parent, signal.SIGINT)
            time.sleep(600)
        return os.getpid()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(OptmodelWarning, match="2 of 50 items done"):
            worker, _, *rest = run_many(job, range(50), workers=1)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [failure.error for failure in rest] == ["KeyboardInterrupt"] * 48
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_the_workers_end_with_a_parent_that_is_killed(tmp_path):
    """The output of the script ends only when every process that holds it has gone."""
    (tmp_path / "killed.py").write_text(
        "import os, time, optmodel\n"
        "def job(k, parent=os.getpid()):\n"
        "    os.kill(parent, 9)\n"
        "    time.sleep(20)\n"
        "    print('still here', flush=True)\n"
        "    os._exit(0)\n"
        "optmodel.run_many(job, [0], workers=1)\n"
    )
    done = run("python", "killed.py", folder=tmp_path)
    assert done.returncode != 0 and "still here" not in done.stdout
