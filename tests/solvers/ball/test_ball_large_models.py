"""`ball_tr` on models too large for an eigendecomposition."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
from ball_runs import optimum, squares
from models import build
from pyomo.environ import sqrt

from optmodel.problems import _squares, santos


@pytest.mark.parametrize("case", ["easy", "hard", "rim"])
def test_a_large_quadratic(case):
    data, best = santos.well(1001, case)
    assert optimum(santos.quadratic(*data)).objective == pytest.approx(best, rel=1e-10)


def test_a_large_sum_of_squares_under_a_norm():
    m = santos.on_ball(_squares.rosenbrock, 1, [0.0] * 3000)
    m.ball.set_value(sqrt(squares(m.x.values())) <= 0.36 * sqrt(1500))
    assert optimum(m).objective == pytest.approx(1500 * santos.OPTIMA[1]["small"], rel=1e-9)


@pytest.mark.parametrize("coupling", [0, 0.4])
def test_the_lowest_mode_of_a_large_pencil(coupling):
    """From the highest of them, so that the gradient does not help."""
    n = 500
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    weights = np.linspace(1, 3, n)
    mass = np.diag(weights) + coupling * (np.eye(n, k=1) + np.eye(n, k=-1))
    modes, shapes = scipy.linalg.eigh(stiffness, mass)

    def row(*x):
        own = sum(w * v**2 for w, v in zip(weights.tolist(), x, strict=True))
        return [own + sum(2 * coupling * a * b for a, b in pairwise(x)) == 1]

    m = build(shapes[:, -1].tolist(), lambda *x: squares(np.diff([0, *x, 0])), row, [(-2, 2)] * 40)
    details = optimum(m)
    assert details.objective == pytest.approx(modes[0], rel=1e-7)
    assert m.dual[m.c[0]] == pytest.approx(modes[0], rel=1e-7)
    assert details.evaluations["factorisations"]


def test_a_large_saddle_with_no_row():
    m = build([0] * 400, lambda first, *x: first**4 - 2 * first**2 + squares(x))
    assert optimum(m).objective == pytest.approx(-1)


def test_the_square_of_a_long_sum_needs_no_dense_hessian():
    n = 4000
    m = build(
        [0] * n,
        lambda *x: squares(x) + (sum(x) - n) ** 4 / n**3,
        lambda *x: [squares(x) <= n / 100],
    )
    assert optimum(m).objective == pytest.approx(n * (0.01 + 0.9**4))
