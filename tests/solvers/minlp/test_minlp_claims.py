"""What the mixed-integer solvers say of a model whose optimum they cannot prove."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from mixed_runs import each_solver, mixed, proved, run
from models import values

from optmodel import OptmodelWarning, UnsupportedModelError


@each_solver
def test_without_a_proof_there_is_no_claim_and_no_bound(solver):
    m = mixed(
        1,
        [0, 0],
        lambda n, x: pyo.sin(n * x) + 0.1 * x * pyo.cos(x) + (n - 2) ** 2,
        lambda n, x: [pyo.cos(x) <= 0.9],
        [(0, 4), (0, 4)],
    )
    results = run(m, solver, restarts=3)
    x = np.linspace(0.46, 4, 100_001)
    assert results.solver.termination_condition == "feasible"
    assert m.goal() == pytest.approx((np.sin(2 * x) + 0.1 * x * np.cos(x)).min(), abs=1e-6)
    assert results.problem.lower_bound == -math.inf and results.details.bound is None
    assert [row.name for row in results.details.diagnosis.rows] == ["goal", "c[0]"]
    assert "'goal', 'c[0]' were not proved convex" in results.solver.message


def test_asserted_convexity_is_named_and_checked():
    def model(bend):
        return mixed(
            1,
            [0, 0],
            lambda n, x: (n - 1.3) ** 2 + (x - n) ** 2 + bend * pyo.cos(3 * x),
            bounds=[(-4, 4)] * 2,
        )

    assert run(model(0.05), restarts=1).details.status == "feasible"
    assert "convexity asserted" in proved(model(0.05), assume_convex=True).message
    with pytest.warns(OptmodelWarning, match="assume_convex is ignored.*'goal'"):
        details = run(model(-6), assume_convex=True, restarts=2).details
    assert "asserted" not in details.message and details.objective < -5


def test_a_coefficient_that_highs_cannot_take():
    m = mixed(1, [0, 0], lambda y, x: y - x, lambda y, x: [x <= 1e16 * y], [(0, 1), (0, 5)])
    with pytest.raises(UnsupportedModelError, match=r"'c\[0\]' holds the coefficient 1e\+16"):
        run(m)


@each_solver
def test_an_infeasible_model_names_its_rows(solver, monkeypatch):
    monkeypatch.setattr("optmodel.plugin.run.PROOF_SECONDS", 60)  # enough on a busy machine too
    m = mixed(
        2,
        [0, 0, 0],
        lambda a, b, x: a + x**2,
        lambda a, b, x: [
            x >= a,
            (a - b - 0.5) ** 2 + (a + b - 0.5) ** 2 <= 0.3 + x,
            x + b <= 50,
            x <= 0.1,
        ],
        [(-5, 5)] * 3,
    )
    results = run(m, solver)
    assert results.solver.termination_condition == "infeasible" and values(m) == [0, 0, 0]
    assert [row.name for row in results.details.diagnosis.rows] == ["c[1]", "c[3]"]


def test_a_model_that_is_unbounded_ever_more_slowly_gets_no_bound():
    m = mixed(1, [0, 1], lambda n, x: (n - 0.4) ** 2 - x**0.3, lambda n, x: [x >= 1])
    details = run(m).details
    assert (details.status, details.bound) == ("unbounded", None)


@pytest.mark.parametrize("objective", [lambda n, x: x**2 - n, lambda n, x: n**2 - x])
def test_an_unbounded_model(objective):
    results = run(mixed(1, [0, 0], objective, lambda n, x: [n + x >= 1.5]))
    assert results.solver.termination_condition == "unbounded"
    assert len(results.details.diagnosis.variables) == 1


def test_infeasible_by_parity_or_by_a_domain():
    m = mixed(2, [0, 0], lambda a, b: a * a, lambda a, b: [2 * a - 2 * b == 1])
    assert run(m, timelimit=20).details.status == "infeasible"
    message = run(mixed(1, [0], pyo.log, bounds=[(-4, 0)])).solver.message
    assert "the log in 'goal' is undefined everywhere" in message


@pytest.mark.parametrize("size", [1, 1e3, 1e7])
def test_unbounded_along_a_row_that_is_linear_once_the_integers_are_chosen(size):
    def rows(p, q, below, above):
        return [above - below == size * (p / q - 0.3)]

    m = mixed(2, [0] * 4, lambda p, q, below, above: below + above, rows, [(5, 40)] * 2)
    assert run(m).details.status == "unbounded"


@pytest.mark.parametrize(
    ("equality", "asserted", "advised"), [(0, False, True), (1, False, False), (1, True, False)]
)
def test_asserting_convexity_is_advised_only_where_it_could_help(equality, asserted, advised):
    def rows(n, x, y):
        return [pyo.sin(x) + n == y if equality else pyo.sin(x) + n <= y]

    m = mixed(1, [0, 1, 0], lambda n, x, y: y**2 + x / 9 - n, rows, [(0, 3), (0, 9), (0, 9)])
    details = run(m, assume_convex=asserted, restarts=1).details
    assert details.status == "feasible"
    assert ("assume_convex=True" in details.message) == advised
