"""Limits, interruptions and the log of the mixed-integer solvers."""

import math
import os
import signal
import sys
import threading

import numpy as np
import pytest
from mixed_runs import mixed, run
from models import values
from optmodel_solvers.search import driver
from optmodel_solvers.search.masters import outer
from optmodel_solvers.search.masters.pool import Pool

from optmodel import OptionError
from optmodel.problems import hsing


def market_split(rows=5):
    """Cornuéjols and Dawande's kind of problem: any point is feasible, and a proof takes hours."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, 10 * rows)).tolist()
    return mixed(
        10 * rows,
        [0] * 10 * rows,
        lambda *x: sum(
            (sum(w * v for w, v in zip(row, x, strict=True)) - sum(row) // 2) ** 2
            for row in weights
        ),
        bounds=[(0, 1)] * 10 * rows,
    )


@pytest.mark.parametrize(
    ("limit", "condition"),
    [
        ({"timelimit": 1.5}, "maxTimeLimit"),
        ({"max_iter": 1}, "maxIterations"),
        ({"callback": lambda step: step.iteration}, "userInterrupt"),
    ],
)
def test_a_limit_keeps_the_incumbent_and_the_bound(limit, condition):
    m = market_split()
    results = run(m, **limit)
    assert results.solver.termination_condition == condition
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(m.goal())
    assert math.isfinite(results.problem.lower_bound) and set(values(m)) <= {0, 1}


@pytest.mark.skipif(sys.platform == "win32", reason="it sends itself a signal")
def test_ctrl_c_is_heard_inside_highs():
    m, timer = market_split(), threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT))
    results = run(m, callback=lambda step: None if step.iteration else timer.start())
    assert results.solver.termination_condition == "userInterrupt"
    assert results.details.objective == pytest.approx(m.goal())


def test_a_wide_gap_ends_the_search():
    details = run(market_split(), abs_gap=3000).details
    assert details.status == "optimal" and 0 <= details.objective - details.bound <= 3000
    with pytest.raises(OptionError, match="rel_gap"):
        run(market_split(), rel_gap=-1)


def test_the_log_and_repeatability(capsys):
    logs = []
    for _ in range(2):
        run(hsing.problem_2(), tee=True)
        logs.append(capsys.readouterr().out)
    assert logs[0] == logs[1] and {"incumbent", "bound", "gap"} <= set(
        logs[0].splitlines()[1].split()
    )


def test_a_large_model_gets_an_incumbent_before_any_lp(monkeypatch):
    monkeypatch.setattr(outer, "MANY_ROWS", 0)
    monkeypatch.setattr(Pool, "rounds", lambda *arguments: signal.raise_signal(signal.SIGINT))
    details = run(hsing.problem_1((1, 1, 1))).details
    assert (details.status, details.stop) == ("feasible", "interrupted")


def test_ctrl_c_ends_the_search_for_a_conflict(monkeypatch):
    calls = []

    def interrupted(*arguments):
        calls.append(arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(driver._SearchAlone, "solve", interrupted)
    m = mixed(2, [0, 0], lambda a, b: a * a, lambda a, b: [2 * a - 2 * b == 1, a <= 9, b <= 9])
    details = run(m).details
    assert details.status == "infeasible" and len(calls) == 1
