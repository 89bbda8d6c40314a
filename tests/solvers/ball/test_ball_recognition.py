"""The sets that `ball_tr` recognises in a Pyomo model, and those that it refuses."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from ball_runs import banana, optimum, path, solve, squares
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, values
from numpy.linalg import norm
from pyomo.environ import exp, log, sqrt

from optmodel import (
    PersistentSolver,
    ProblemTooLargeError,
    UnsupportedModelError,
)

SETS = {
    "free": ([-1.2, 1], banana, None, 0),
    "free saddle": ([0, 0], lambda a, b: a**2 - b**2 + b**4 / 2, None, -0.5),
    "shifted": (
        [2, 2],
        banana,
        lambda a, b: [-3 * a * a - 6 * a - 3 * b**2 + 6 * b >= 5.25],
        3.062970513,
    ),
    "norm": (
        [1, 0],
        lambda a, b: -3 * a - 4 * b,
        lambda a, b: [1 + sqrt((a - 1) ** 2 + b**2) / 2 <= 2],
        -13,
    ),
    "dome": ([0, 0], lambda a, b: a + b, lambda a, b: [sqrt(3 - a**2 - b**2) >= 1], -2),
    "circle": ([2, 0], banana, lambda a, b: [a**2 + b**2 == 4], 0.06225348173),
    "circle from its centre": (
        [0, 0],
        lambda a, b: a + b**4 / 100,
        lambda a, b: [sqrt(a**2 + b**2) == 2],
        -2,
    ),
    "two points": ([1], lambda a: a, lambda a: [a**2 == 1], -1),
    "outside": (
        [-3, -4, 0],
        lambda a, b, c: (a - 0.3) ** 2 + (b - 0.4) ** 2 + c**2,
        lambda *x: [squares(x) >= 4],
        2.25,
    ),
    "outside of nothing": ([1, 1], banana, lambda a, b: [a**2 + b**2 >= -1], 0),
    "range": ([0, 0], lambda a, b: a + b, lambda a, b: [(0, a**2 + b**2, 2)], -2),
    "axes": ([0, 0], lambda a, b: a + b, lambda a, b: [a**2 / 9 + b**2 / 16 <= 1], -5),
    "shell": ([3, -1], lambda a, b: a**2 + b**2, lambda a, b: [a**2 + a * b + b**2 == 0.5], 1 / 3),
    "both sides": ([0, 0], lambda a, b: a + b, lambda a, b: [a**2 + b**2 <= 2 * a + 1], -1),
    "far away": ([0, 0], lambda a, b: a - 1e7 + b, lambda a, b: [(a - 1e7) ** 2 + b**2 <= 2], -2),
    "lens": (
        [9, 9],
        lambda a, b: b,
        lambda a, b: [(a - 3) ** 2 + b**2 <= 25, sqrt((a + 3) ** 2 + b**2) <= 5],
        -4,
    ),
    "two ellipses": (
        [0, 0],
        lambda a, b: b,
        lambda a, b: [(a - c) ** 2 + 4 * b**2 <= 25 for c in (3, -3)],
        -2,
    ),
    "undefined at the start": (
        [0, 0],
        lambda a, b: -log(a) - log(b),
        lambda a, b: [a**2 + b**2 <= 2],
        0,
    ),
    "undefined on the boundary": (
        [3, 3],
        lambda a, b: -log(1 - a**2 - b**2),
        lambda a, b: [a**2 + b**2 <= 1],
        0,
    ),
}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name", SETS)
def test_each_kind_of_set(name, sense):
    start, goal, rows, best = SETS[name]
    m = build(start, lambda *x: int(sense) * goal(*x), rows, sense=sense)
    assert optimum(m).objective == pytest.approx(int(sense) * best, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    "row",
    [
        lambda a, b, level: a**2 + b**2 <= level,
        lambda a, b, level: 2 * a**2 + a * b + b**2 + a == 8 * level,
        lambda a, b, level: -3 * sqrt(a**2 + 2 * b**2) >= level - 3,
        lambda a, b, level: (a - 1) ** 2 + (b - 0.9) ** 2 >= level,
    ],
)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_slope_of_the_optimum(row, sense):
    def model(level):
        return build(
            [0.5, 0], lambda *x: int(sense) * banana(*x), lambda *x: [row(*x, level)], sense=sense
        )

    optimum(m := model(1))
    slope = (optimum(model(1 + 1e-5)).objective - optimum(model(1 - 1e-5)).objective) / 2e-5
    bounds = [next(b for b in (r.ub, r.lb) if b is not None) for r in (m.c[0], model(2).c[0])]
    assert abs(slope) > 1e-3
    assert m.dual[m.c[0]] * (bounds[1] - bounds[0]) == pytest.approx(slope, rel=1e-5)


def test_an_ellipsoid_gives_the_iterates_of_its_ball():
    root = np.linalg.cholesky([[1, 0.3], [0.3, 0.5]]).T
    tilted = build([0, 0], lambda *x: banana(*root @ x), lambda *x: [7 * squares(root @ x) <= 7])
    round_ = build([0, 0], banana, lambda *y: [squares(y) <= 1])
    ours, theirs = (path(optimum(m, history=True)) for m in (tilted, round_))
    assert len(ours) > 4 and ours @ root.T == pytest.approx(theirs, abs=1e-10)


def test_fixed_variables_parameters_and_implied_bounds():
    m = build([0, 0, 4], lambda a, b, c: a + b, bounds=[(-3, 3), (-9, None)])
    m.x[2].fix()
    m.size = pyo.Param(initialize=1.0, mutable=True)
    m.length = pyo.Expression(expr=sqrt(m.size * squares(m.x.values())))
    m.ball, m.idle = pyo.Constraint(expr=m.length <= 5), pyo.Constraint(expr=m.x[2] >= 0)
    m.unbounded = pyo.Constraint(expr=(None, exp(m.length), math.inf))
    assert optimum(m).objective == pytest.approx(-3 * 2**0.5)
    solver = PersistentSolver(m, "ball_tr")
    m.size = 25 / 18
    assert solver.solve().details.objective == pytest.approx(-2)
    m.x[2].fix(-4)
    assert "'idle'" in solve(m).message and solve(m).status == "infeasible"


@given(st.integers(0, 2**32), st.booleans())
@settings(max_examples=25)
def test_a_row_is_read_however_it_is_written(seed, rooted):
    """The least of c'x on |R x - d| <= 2 is c'R^-1 d - 2 |R^-T c|."""
    random = np.random.default_rng(seed)
    root, (c, d) = np.eye(3) + random.uniform(-0.3, 0.3, (3, 3)), random.normal(size=(2, 3))
    m = build([0, 0, 0], lambda *x: c @ x)
    m.three = pyo.Var(bounds=(3, 3))
    m.u = pyo.Expression(range(3), rule=lambda m, i: root[i] @ list(m.x.values()) - d[i])
    ways = [
        lambda u: u * u,
        lambda u: (m.three * u) ** 2 / 9,
        lambda u: (u + 1) * (u - m.three) + 2 * u + 3,
        lambda u: u * (u / m.three) * sqrt(3 * m.three),
    ]
    m.q = pyo.Expression(expr=sum(ways[random.integers(4)](u) for u in m.u.values()))
    body = m.three * sqrt(2 * m.q - m.q) - 2 * m.three if rooted else (m.q + m.q) / m.three - 8 / 3
    m.row = pyo.Constraint(expr=body <= 0)
    pulled = np.linalg.solve(root.T, c)
    assert optimum(m).objective == pytest.approx(pulled @ d - 2 * norm(pulled), abs=1e-10)


def test_a_large_dense_ellipsoid():
    n = 210
    m = build([0] * n, lambda *x: x[0], lambda *x: [sum(x) ** 2 + squares(x) <= 1])
    assert optimum(m).objective == pytest.approx(-((n / (n + 1)) ** 0.5))


def test_a_row_too_dense_to_form_is_refused():
    m = build([0] * 7000, lambda *x: x[0], lambda *x: [sum(x) ** 2 + squares(x) <= 1])
    with pytest.raises(ProblemTooLargeError, match=r"'c\[0\]' is too dense"):
        solve(m)


@pytest.mark.parametrize(
    "rows",
    [
        lambda a, b: [a**2 + b**2 - 2 * a <= -2],
        lambda a, b: [a**2 + b**2 == -1],
        lambda a, b: [-(a**2) - a * b - b**2 >= 1],
        lambda a, b: [sqrt(a**2 + b**2) <= -1],
        lambda a, b: [a**2 + b**2 <= 1, (a - 3) ** 2 + (b - 1) ** 2 <= 1],
    ],
)
def test_an_empty_set(rows):
    details = solve(build([0, 0], lambda a, b: a + b, rows))
    assert details.status == "infeasible" and "'c[0]'" in details.message


def test_a_norm_that_is_multiplied_out():
    """Rounding leaves its square slightly negative at the centre, which is no hole in the set."""
    for c in np.linspace(0.1, 7, 12).tolist():
        m = build([0, 0], lambda a, b: a)
        a, b = m.x.values()
        m.ball = pyo.Constraint(expr=sqrt(3 * a**2 - 6 * c * a + 3 * c * c + 3 * b**2) <= 3**0.5)
        assert optimum(m).objective == pytest.approx(c - 1)


def test_a_set_of_one_point():
    m = build([0, 0], banana, lambda a, b: [(a - 2) ** 2 + (b - 3) ** 2 <= 0])
    assert solve(m).status == "feasible" and values(m) == [2, 3]


def ball(a, b):
    return [a**2 + b**2 <= 1]


@pytest.mark.parametrize(
    ("rows", "bounds", "message"),
    [
        (None, [(-2, 0.5)], r"bound x\[0\] >= -2 .*'grad_proj'"),
        (ball, [(-1, 1), (None, 0.99)], r"bound x\[1\] <= 0.99 .*Use 'auglag'"),
        (lambda a, b: [a**2 + a * b + b**2 <= 1], [(-1.15, 2)], r"bound x\[0\] >= -1.15"),
        (lambda a, b: [a**2 + b**2 >= 1], [(-9, 9)], r"bound x\[0\]"),
        (lambda a, b: [a + b <= 1], None, r"'c\[0\]' is linear.*'grad_proj'"),
        (lambda a, b: [*ball(a, b), a >= 0], None, r"'c\[1\]' is linear.*Use 'auglag'"),
        (lambda a, b: [a**2 <= 1], None, r"'c\[0\]' has no square of 'x\[1\]'"),
        (lambda a, b: [a**2 - b**2 <= 1], None, r"'c\[0\]' is indefinite or singular"),
        (lambda a, b: [(a + 3 * b) ** 2 <= 1], None, r"'c\[0\]' is indefinite or singular"),
        (lambda a, b: [a**4 + b**2 <= 1], None, r"'c\[0\]' is not a quadratic"),
        (lambda a, b: [sqrt(a**2 + b**2) + a <= 1], None, r"'c\[0\]' is not a quadratic"),
        (lambda a, b: [exp(a**2 + b**2) <= 2], None, r"'c\[0\]' is not a quadratic"),
        (lambda a, b: [(1, a**2 + b**2, 2)], None, r"'c\[0\]' is bounded on both sides"),
        (lambda a, b: [sqrt(a**2 + b**2 - 1) <= 1], None, r"'c\[0\]' is bounded on both sides"),
        (lambda a, b: ball(a, b) + ball(a - 1, b), None, "'goal' is not quadratic"),
        (lambda a, b: ball(a, b) + ball(2 * a, b), None, r"'c\[1\]' is a second ellipsoid"),
        (lambda a, b: [*ball(a, b), (a - 1) ** 2 + b**2 >= 1], None, r"'c\[1\]' is not a ball"),
        (lambda a, b: ball(a, b) * 3, None, r"'c\[2\]' is a third"),
    ],
)
def test_other_sets_are_refused_by_name(rows, bounds, message):
    m = build([0.25, 0.5], banana, rows, bounds)
    with pytest.raises(UnsupportedModelError, match=message):
        solve(m)
    assert values(m) == [0.25, 0.5]
