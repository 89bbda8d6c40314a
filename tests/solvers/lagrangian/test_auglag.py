import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from models import HS71_OBJECTIVE, HS71_POINT, build, hs71, optimum, rosenbrock, solve, values
from pytest import approx

from optmodel.algebra import evaluator

seeds = st.integers(0, 10**6)


def dot(coefficients, x):
    return sum(c * v for c, v in zip(coefficients.tolist(), x, strict=True))


def test_hs71():
    m = hs71()
    details = optimum(m)
    assert details.objective == approx(HS71_OBJECTIVE)
    assert values(m) == approx(HS71_POINT)
    assert m.x[0].value == 1  # exactly on its bound
    assert "local optimum" in details.message


def test_the_same_input_gives_the_same_iterates():
    first, second = (optimum(hs71(), history=True).history for _ in range(2))
    assert first == second


def test_rosenbrock():
    m = rosenbrock()
    optimum(m)
    assert values(m) == approx([1, 1])


@settings(max_examples=40)
@given(seeds, st.sampled_from([(3, 2), (8, 12), (30, 20), (90, 80)]))
def test_linear_programs_match_highs_with_their_duals(seed, shape):
    random, (n, m) = np.random.default_rng(seed), shape
    a = random.normal(size=(m, n)) * (random.random((m, n)) < max(0.2, 4 / n))
    a[:, 0] += 0.5
    b, c = a @ random.random(n) + random.random(m), random.normal(size=n)
    expected = scipy.optimize.linprog(c, a, b, bounds=(0, 10))
    model = build(
        [0] * n,
        lambda *x: dot(c, x),
        lambda *x: [dot(a[i], x) <= b[i] for i in range(m)],
        [(0, 10)] * n,
    )
    assert "global" in optimum(model).message
    assert values(model) == approx(expected.x, abs=1e-8)
    assert [model.dual[row] for row in model.c.values()] == approx(
        expected.ineqlin.marginals, abs=1e-8
    )
    reduced = expected.lower.marginals + expected.upper.marginals
    assert [model.rc[v] for v in model.x.values()] == approx(reduced, abs=1e-8)


@settings(max_examples=25)
@given(seeds)
def test_nonnegative_least_squares_match_lawson_and_hanson(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(15, 6)), random.normal(size=15)
    m = build(
        [0] * 6,
        lambda *x: sum((dot(a[i], x) - b[i]) ** 2 for i in range(15)),
        bounds=[(0, None)] * 6,
    )
    optimum(m)
    assert values(m) == approx(scipy.optimize.nnls(a, b)[0], abs=1e-8)


@settings(max_examples=25)
@given(seeds)
def test_the_least_eigenvalue_from_any_eigenvector(seed):
    random = np.random.default_rng(seed)
    q = random.normal(size=(5, 5))
    q += q.T
    spectrum, vectors = np.linalg.eigh(q)
    m = build(
        vectors[:, seed % 5].tolist(),
        lambda *x: sum(v * dot(row, x) for v, row in zip(x, q, strict=True)),
        lambda *x: [sum(v**2 for v in x) == 1],
    )
    assert optimum(m).objective == approx(spectrum[0])


# Penachi (2015), chapter 5: starts on an axis of symmetry, where others end at a maximiser.
@pytest.mark.parametrize(
    ("objective", "row", "starts", "least"),
    [
        (
            lambda x, y: x**2 + 3 * y**2,
            lambda x, y: 3 * x**2 + y**2 - 1,
            [(0, 0), (0, 1e-10), (0, 1)],
            1 / 3,
        ),
        (
            lambda x, y: x**2 + 2 * y**2,
            lambda x, y: (x - 1) ** 2 + 3 * y**2 - 1,
            [(1, 0), (1.5, 0)],
            0,
        ),
        (
            lambda x, y: 4 * x**2 + 9 * (y - 4) ** 2,
            lambda x, y: x**2 - y,
            [(0, 0), (0, 4)],
            140 / 9,
        ),
        (
            lambda x, y: (x - 7) ** 2 + 4 * y**2 + 3,
            lambda x, y: x**2 - y**2 - 1,
            [(0, 0), (7, 0), (0, 1)],
            38.2,
        ),
        (
            lambda x, y: 3 * x**2 + 4 * x * y + 3 * y**2 - 20 * (x + y),
            lambda x, y: x * y - 5,
            [(0, 0)],
            50 - 40 * 5**0.5,
        ),
        (
            lambda x, y: 3 * x**2 + 4 * x * y + 3 * y**2 - 20 * (x + y),
            lambda x, y: x * y,
            [(0, 0), (1, 1)],
            -100 / 3,
        ),
    ],
)
def test_symmetric_starts(objective, row, starts, least):
    for start in starts:
        m = build(start, objective, lambda x, y: [row(x, y) == 0])
        assert optimum(m).objective == approx(least, abs=1e-6)


def test_a_large_problem_that_starts_at_a_saddle():
    n = 2000
    m = build(
        [0] * n,
        lambda *x: sum(v**2 for v in x[1:]) + (x[0] ** 2 - 1) ** 2,
        lambda *x: [x[k] == x[k + 1] for k in range(1, n - 1, 2)],
    )
    assert optimum(m).objective == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("objective", "rows", "least"),
    [
        (lambda x, y: x + y**2, lambda x, y: [x**0.5 >= 1], 1),
        (lambda x, y: x - pyo.log(x - 100) + y**2, None, 101),
        (lambda x, y: -pyo.log(y - x - 3) - pyo.log(x + y - 9) + y, None, 8 - 2 * math.log(2)),
        (lambda x, y: x**2 + y**2 - pyo.log(x * y), None, 1 + math.log(2)),
        (lambda x, y: x**2 + y**2 - pyo.sqrt(x**2 - 4), None, 3.75),
        (lambda x, y: x - pyo.log(pyo.log(x - 5)) * math.e + y**2, None, 5 + math.e),
        (lambda x, y: -pyo.log(x - 7) - pyo.log(7.002 - x) + y**2, None, -2 * math.log(1e-3)),
        (lambda x, y: 1 / (x - y) ** 2 + (x - y) ** 2 + y**2, None, 2),
        (lambda x, y: pyo.asin(x - 5) ** 2 + (pyo.acosh(y) - 1) ** 2, None, 0),
        (lambda x, y: pyo.exp(1000 - x) + x + y**2, None, 1001),
        (lambda x, y: (x - 3) ** 2 + (y - 2) ** 2, lambda x, y: [(x - 1) ** y <= 9], 0),
        (lambda x, y: pyo.sqrt(x**2 + y**2), lambda x, y: [x + y >= 2], 2**0.5),
    ],
)
def test_starts_outside_the_domain(objective, rows, least):
    assert optimum(build([None, None], objective, rows)).objective == approx(least, abs=1e-6)


def test_functions_are_never_evaluated_outside_the_bounds(monkeypatch):
    seen, original = [], evaluator.Sweep.__init__
    monkeypatch.setattr(
        evaluator.Sweep,
        "__init__",
        lambda self, e, x: (seen.append(x.copy()), original(self, e, x))[1],
    )
    m = build(
        [-5, 9, 0],
        lambda x, y, z: x**1.5 + x - y + z * pyo.log(z),
        lambda x, y, z: [x + y + z**2 <= 9],
        [(0.1, 0.7)] * 3,
    )
    optimum(m)
    assert values(m) == [0.1, 0.7, approx(1 / math.e)]
    assert np.min(seen) == 0.1
    assert np.max(seen) == 0.7


@settings(max_examples=15)
@given(seeds)
def test_least_absolute_values_pass_exactly_through_data(seed):
    """The best line passes through two of the points, so enumeration finds it."""
    t, d = np.random.default_rng(seed).normal(size=(2, 9))
    lines = [np.polyfit(t[[i, j]], d[[i, j]], 1) for i in range(9) for j in range(i)]
    best = min(lines, key=lambda line: abs(np.polyval(line, t) - d).sum())
    m = build(
        [0, 0],
        lambda a, b: sum(abs(a * u + b - v) for u, v in zip(t.tolist(), d.tolist(), strict=True)),
    )
    optimum(m)
    assert values(m) == approx(best, abs=1e-9)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeReals])
def test_a_chain_of_definitions_over_absolute_values_finds_the_median(domain):
    data = np.random.default_rng(0).normal(size=201)
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, 200)
    m.x, m.error, m.total = pyo.Var(), pyo.Var(m.k, domain=domain), pyo.Var(m.k, domain=domain)
    m.miss = pyo.Constraint(m.k, rule=lambda m, k: m.error[k] == abs(m.x - data[k]))
    m.add = pyo.Constraint(
        m.k, rule=lambda m, k: m.total[k] == m.error[k] + (m.total[k - 1] if k else 0)
    )
    m.goal = pyo.Objective(expr=m.total[200])
    assert optimum(m).objective == approx(abs(data - np.median(data)).sum())
    assert m.x.value == approx(np.median(data), abs=1e-8)


@pytest.mark.parametrize("side", [1, -1])
def test_a_feasible_set_at_the_far_end_of_the_bounds_is_found(side):
    """Near the start the violation is least on the bound 0, and a hill lies beyond."""
    box = sorted((0, side * 800))
    m = build([0], lambda x: x**2, lambda x: [(side * x / 100 - 1) ** 2 >= 25], [box])
    optimum(m)
    assert values(m) == approx([side * 600])


def test_functions_of_long_sums_need_no_dense_hessian():
    n = 15_000  # written out, the Hessian would pass the size limit
    m = build([0] * n, lambda *x: sum((v - 1) ** 2 for v in x) + sum(x) ** 2)
    assert optimum(m).objective == approx(n**2 / (n + 1))
    m = build([None] * n, lambda *x: sum(v**2 for v in x) - pyo.log(sum(x)))
    optimum(m)
    assert m.x[7].value == approx((2 * n) ** -0.5)


@pytest.mark.parametrize(
    ("m", "expected"),
    [
        (build([1e-12], lambda x: (1e12 * x - 2) ** 2, bounds=[(0.5e-12, 1.5e-12)]), [1.5e-12]),
        (build([0], lambda x: 1e-12 * (x - 3) ** 2), [3]),
        (build([0], lambda x: 1e14 * (x - 3) ** 2 + 1e14 * (x - 4) ** 2), [3.5]),
        (build([1], lambda x: (x / 1e9 - 3) ** 2), [3e9]),
        (build([0], lambda x: -x, lambda x: [x + x**2 * 1e-30 <= 1e12]), [1e12]),
        (
            build(
                [1e5, 0.5],
                lambda p, f: p / 1e7 + 1e6 * f,
                lambda p, f: [p * f == 10],
                [(1e3, 1e9), (1e-10, 1)],
            ),
            [1e7, 1e-6],
        ),
    ],
)
def test_extreme_scales(m, expected):
    optimum(m)
    assert values(m) == approx(expected, rel=1e-6, abs=0)


def test_dependent_and_surplus_equalities():
    m = build(
        [0, 0],
        lambda x, y: x**2 + y**2,
        lambda x, y: [x + y == 3, y - x == 1, 2 * x + y == 4, x * y == 2],
    )
    optimum(m)
    assert values(m) == approx([1, 2])


def test_a_square_system_from_a_singular_start():
    m = build([None, None], rows=lambda x, y: [x**2 + y**2 == 4, x * y == 1])
    assert optimum(m).objective is None
    assert abs(sum(values(m))) == approx(6**0.5)


def test_a_minimiser_without_multipliers():
    m = build([1], lambda x: x, lambda x: [x**2 == 0])
    optimum(m)
    assert abs(m.x[0].value) <= 1e-3


def test_a_stall_is_followed_by_another_strategy(capsys):
    """Wächter and Biegler (2000): every line-search barrier method jams on this start."""
    m = build(
        [-4, 1, 1],
        lambda x, a, b: x,
        lambda x, a, b: [x**2 - a - 1 == 0, x - b - 0.5 == 0],
        [(None, None), (0, None), (0, None)],
    )
    assert optimum(m).objective == approx(1)
    m = build([0.6], rows=lambda x: [x**3 - x + 0.45 == 0])  # |h| has a local minimum at 0.58
    optimum(m, tee=True)
    assert m.x[0].value == approx(min(np.roots([1, 0, -1, 0.45]).real))
    assert "Trying" in capsys.readouterr().out


def test_nothing_left_to_solve():
    m = build([0, 0], lambda x, y: x * y, lambda x, y: [2 * x == 6, x + y == 5])
    assert optimum(m).iterations == 0
    assert [m.dual[row] for row in m.c.values()] == approx([-0.5, 3])
    assert solve(pyo.ConcreteModel()).details.status == "optimal"


def in_odd_units(n, start, objective=None, rows=None):
    """The model in x, where the functions see units[j] * x[j], and those units."""
    units = 10.0 ** (6 * np.sin(3 * np.arange(n) + 1))

    def seen(function):
        return function and (
            lambda *x: function([float(u) * v for u, v in zip(units, x, strict=True)])
        )

    return build((start / units).tolist(), seen(objective), seen(rows)), units


def test_the_first_attempt_needs_no_scaling_factors(capsys):
    def valley(x):
        return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))

    m, units = in_odd_units(10, 0.5, valley, lambda x: [sum(x) == 10])
    assert optimum(m, tee=True).iterations < 30
    assert "Trying" not in capsys.readouterr().out
    assert values(m) * units == pytest.approx(np.ones(10), abs=1e-6)


def test_steps_are_doubled_where_the_curvature_fades():
    """Newton's own steps lower x by 1 each, and would take over 60."""
    m = build([60], lambda x: pyo.exp(x) - x)
    assert optimum(m).iterations < 45
    assert values(m) == pytest.approx([0], abs=1e-6)


def test_a_fit_to_many_points_is_chebyshevs():
    """The best cubic for t^4 on [-1, 1] misses by 1/8, at five points of this grid."""
    grid = np.cos(np.linspace(0, np.pi, 401)).tolist()

    def within(miss, *c):
        errors = [sum(a * t**k for k, a in enumerate(c)) - t**4 for t in grid]
        return [side * error <= miss for error in errors for side in (1, -1)]

    m = build([0] * 5, lambda miss, *c: miss, within)
    optimum(m)
    assert values(m) == pytest.approx([1 / 8, -1 / 8, 0, 1, 0], abs=1e-6)
