"""The way to HiGHS: what it is handed, what its answers prove, and its threads."""

import math
import os
import signal
import sys
import threading

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from optmodel.numerics import highs
from optmodel.numerics.highs import Ending, Limits, LinearProgram, solve_linear
from optmodel.numerics.programs import Duals

INF = math.inf


def program(cost, matrix, rows, bounds, integer=None):
    made = LinearProgram()
    made.add_columns(*np.array(bounds, float).T, np.array(cost, float), integer)
    made.add_rows(np.array(matrix, float), *np.array(rows, float).T)
    return made


def diet():
    """The optimum is 2.8 at (1.6, 1.2), with multipliers 0.4 and 0.2."""
    return program([1, 1], [[1, 2], [3, 1]], [(4, INF), (6, INF)], [(0, INF)] * 2)


def test_a_live_program_follows_its_changes():
    lp = diet()
    assert lp.solve().y == pytest.approx([0.4, 0.2])
    basis = lp.basis()
    lp.set_row_bounds(np.array([1]), np.array([7.0]), np.array([INF]))
    assert lp.solve().x == pytest.approx([2, 1])
    lp.add_rows(np.array([[1.0, 0.0]]), np.array([-INF]), np.array([1.0]))
    lp.set_basis(basis)
    assert lp.solve().x == pytest.approx([1, 4])
    lp.delete_rows(np.array([1]))
    lp.set_costs(np.array([1]), np.array([4.0]))
    lp.offset = 10.0
    vertex = lp.solve()
    assert (vertex.value, lp.prove().bound) == pytest.approx((17, 17))
    lp.set_bounds(np.array([1]), np.zeros(1), np.ones(1))
    assert lp.solve().ending is Ending.INFEASIBLE and lp.prove().bound == INF


@pytest.mark.parametrize("size", [1e-30, 1e-13, 1e16, 1e30])
def test_a_row_beyond_the_limits_is_neither_changed_nor_refused(size):
    sizes = [size, 2 * size]
    lp = program([1, 1], [sizes, [3, 1]], [(4 * size, INF), (6, INF)], [(0, INF)] * 2)
    held = lp._highs.getRowEntries(0)[2]
    assert len(held) == 2 and held[1] == 2 * held[0] and not lp.relaxed
    rows, bounds = (lp.row_lower, lp.row_upper), (lp.lower, lp.upper)
    x, y, _ = solve_linear(lp.cost, np.array([sizes, [3, 1]]), rows, bounds, INF)
    assert x == pytest.approx([1.6, 1.2]) and y * [size, 1] == pytest.approx([0.4, 0.2])


@pytest.mark.parametrize("entries", [[1e-20, 1e20], [1, INF], [1, math.nan]])
def test_a_row_that_no_factor_mends_is_left_out_and_said_to_be(entries):
    lp = diet()
    lp.add_rows(np.array([entries]), np.array([-INF]), np.array([-1.0]))
    assert lp.relaxed and lp.solve().value == pytest.approx(2.8)


@pytest.mark.parametrize("slope", [1e-8, 1e-12])
def test_a_faint_runaway_has_no_proved_bound(slope):
    lp = program([1, -slope], [[1, 1]], [(1, INF)], [(0, 1), (0, INF)])
    lp.presolve = False
    vertex = lp.solve()
    assert vertex.optimal and Duals(lp.program, vertex.y, vertex.x).bound()[0] == -INF
    found = lp.prove()
    assert found.vertex.ending is Ending.UNBOUNDED and found.faint_gain and found.bound == -INF


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_any_multipliers_prove_a_bound_and_the_right_ones_prove_the_value(seed):
    random = np.random.default_rng(seed)
    rows = [(-1, 1), (-INF, 1), (-1, INF), (0, 0)]
    lp = program(random.normal(size=6), random.normal(size=(4, 6)), rows, [(-2, 3)] * 6)
    vertex = lp.solve()
    assert lp.prove().bound == pytest.approx(vertex.value)
    spoilt = Duals(lp.program, vertex.y + random.normal(size=4) / 10, vertex.x)
    assert -INF < spoilt.bound()[0] <= vertex.value
    assert spoilt._replace(near=None).bound()[0] == -INF


def test_a_knapsack_with_an_offset_and_a_cutoff():
    lp = program([-5, -4, -3], [[4, 3, 2]], [(-INF, 5)], [(0, 1)] * 3, np.ones(3, bool))
    lp.offset = 100.0
    found = lp.search(Limits())
    assert (found.bound, found.solutions[0][0]) == pytest.approx((93, 93))
    assert lp.search(Limits(cutoff=92.5))[1:3] == ([], 92.5)
    assert lp.solve().value == pytest.approx(93)


def test_the_users_own_highs_runs_before_and_after_ours():
    def own(threads):
        theirs = highspy.Highs()
        theirs.setOptionValue("output_flag", False)
        theirs.setOptionValue("threads", threads)
        theirs.addVar(0, 1)
        return theirs.run().name

    highspy.Highs.resetGlobalScheduler(True)
    try:
        assert diet().solve().optimal and own(3) == "kOk"
        assert diet().solve().optimal and own(3) == "kOk"
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def slow(integer=False, size=6000):
    """An LP that takes the simplex method about a minute."""
    random = np.random.default_rng(0)
    where = np.arange(size).repeat(12), random.integers(0, size, 12 * size)
    lp = LinearProgram(presolve=False)
    lp.add_columns(np.zeros(size), np.full(size, 9.0), -random.random(size), np.full(size, integer))
    matrix = sp.csr_matrix((random.normal(size=12 * size), where), (size, size))
    lp.add_rows(matrix, np.full(size, -INF), np.ones(size))
    return lp


def test_the_time_limit_holds_for_each_lp_anew():
    lp = slow()
    assert lp.solve(0.2).ending is Ending.TIME_LIMIT
    lp.set_bounds(np.arange(6000), np.zeros(6000), np.zeros(6000))
    lp.forget()
    assert lp.solve(60).optimal


@pytest.mark.skipif(sys.platform == "win32", reason="it sends itself a signal")
@pytest.mark.parametrize("integer", [False, True])
def test_ctrl_c_is_heard_inside_an_lp(integer, monkeypatch):
    monkeypatch.setattr(highs, "GRACE_SECONDS", 0.05 if integer else 60)
    lp = slow(integer)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        lp.search(Limits(), 2) if integer else lp.solve()
    if not integer:
        assert lp._ending() is Ending.STOPPED
    lp.set_bounds(np.arange(6000), np.zeros(6000), np.zeros(6000))
    lp.forget()
    assert lp.solve().value == 0
