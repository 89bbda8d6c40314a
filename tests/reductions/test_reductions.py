"""Each reduction must carry a known KKT point there and back, multipliers included."""

import numpy as np
import pyomo.environ as pyo
import pytest
from models import build, dense_jacobian, optimum, values
from numpy.testing import assert_allclose

from optmodel import Point, read_model
from optmodel.reductions import ClashError, presolve, reformulate
from optmodel.reductions.presolve import FixedVariables, RowsToBounds
from optmodel.reductions.reformulate import Epigraph, LiftedSums
from optmodel.reductions.scaling import Minimisation, Scaling, Units


def known_point(problem, x, y, z):
    order = [int(name[2:-1]) for name in problem.variable_names]
    return Point(np.array(x, float)[order], np.array(y, float), np.array(z, float)[order])


def assert_kkt(problem, point):
    at = problem.functions.at(point.x)
    assert_allclose(at.gradient(), dense_jacobian(problem, at).T @ point.y + point.z, atol=1e-9)
    for value, push, lower, upper in (
        (point.x, point.z, problem.lower, problem.upper),
        (at.rows, point.y, problem.row_lower, problem.row_upper),
    ):
        assert (value >= lower - 1e-9).all()
        assert (value <= upper + 1e-9).all()
        bound = np.where(problem.sense * push > 0, lower, upper)
        assert_allclose(value[abs(push) > 1e-12], bound[abs(push) > 1e-12], atol=1e-9)


def assert_round_trip(reduction, point):
    there = reduction.forward(point)
    assert_kkt(reduction.reduced, there)
    back = reduction.backward(there)
    for got, expected in zip(back[:3], point, strict=False):
        assert_allclose(got, expected, atol=1e-9)
    return back


@pytest.fixture(params=[1, -1], ids=["minimise", "maximise"])
def solved(request):
    """min a^2 + b^2 + c^2 + d^2, with the gradient (2, 4, 6, 10) at the optimum."""
    s = request.param
    m = build(
        [0, 0, 0, 0],
        lambda a, b, c, d: s * (a**2 + b**2 + c**2 + d**2),
        lambda a, b, c, d: [
            a + 2 * b + d >= 10,
            1 - 2 * c <= -5,
            c >= 1,
            a <= 7,
            a + b <= 1e30,
        ],
        [(None, None), (None, None), (0, None), (5, 5)],
        pyo.minimize if s > 0 else pyo.maximize,
    )
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x[0], 10), (m.c[0], 0.3), (m.goal, 5)])
    problem = read_model(m)
    point = known_point(problem, [1, 2, 3, 5], s * np.array([2, -3, 0, 0, 0]), [0, 0, 0, 8 * s])
    assert_kkt(problem, point)
    return problem, point


def test_sense(solved):
    problem, point = solved
    reduction = Minimisation.of(problem)
    if problem.sense > 0:
        assert reduction is None
    else:
        assert reduction.reduced.sense == 1
        assert_round_trip(reduction, point)


def test_scaling(solved):
    problem, point = solved
    assert_round_trip(Scaling(problem, np.arange(1.0, 5), np.arange(2.0, 8)), point)
    user = Units.of(problem)
    assert sorted(user.variables) == [1, 1, 1, 10]
    assert_round_trip(user, point)


def test_fixed_variables(solved):
    reduction = FixedVariables.of(solved[0])
    assert "x[3]" not in reduction.reduced.variable_names
    assert_round_trip(reduction, solved[1])


def test_rows_to_bounds(solved):
    reduction = RowsToBounds.of(solved[0])
    assert list(reduction.reduced.row_names) == ["c[0]"]
    assert_round_trip(reduction, solved[1])


def test_the_whole_presolve(solved):
    chain = presolve(solved[0])
    assert (chain.reduced.n, chain.reduced.m, chain.reduced.sense) == (3, 1, 1)
    assert_round_trip(chain, solved[1])


def test_bounds_that_clash():
    with pytest.raises(ClashError):
        presolve(read_model(build([0, 0], rows=lambda x, y: [x == 2, x + y <= 1, y >= 0])))


@pytest.mark.parametrize("sense", [1, -1])
def test_abs_epigraph(sense):
    """At (1, 3) the first abs is at its kink, with the slope 1/2."""
    m = build(
        [0, 0],
        lambda x, y: sense * (2 * abs(x - 1) - x + abs(y)),
        lambda x, y: [y >= 3],
        sense=pyo.minimize if sense > 0 else pyo.maximize,
    )
    problem = read_model(m)
    reduction = Epigraph.of(problem)
    operands = problem.functions.at(known_point(problem, [1, 3], [], [0, 0]).x).sweep.forms
    slopes = np.where(operands[reduction.forms] == 0, 0.5, 1.0)
    point = known_point(problem, [1, 3], [sense], [0, 0])._replace(kinks=(reduction.forms, slopes))
    assert_allclose(assert_round_trip(reduction, point).kinks[1], slopes)


@pytest.mark.parametrize(
    ("objective", "rows", "replaced"),
    [
        (lambda x, y: abs(x) ** 2 + pyo.exp(abs(y)), None, 2),
        (lambda x, y: abs(abs(x) - 1) + y, None, 1),
        (lambda x, y: (abs(x) - 1) ** 2 - abs(y), None, 0),
        (lambda x, y: x, lambda x, y: [abs(x) <= 1, -abs(y) >= -1], 2),
        (lambda x, y: x, lambda x, y: [abs(x) >= 1, abs(y) == 1], 0),
        (lambda x, y: y, lambda x, y: [y == abs(x)], 1),
        (lambda x, y: -y, lambda x, y: [abs(x) + 2 * y == 1], 1),
        (lambda x, y: x, lambda x, y: [y == abs(x), y <= 1], 1),
        (lambda x, y: -y, lambda x, y: [y == abs(x)], 0),
        (lambda x, y: x**2, lambda x, y: [y == abs(x)], 0),
        (lambda x, y: (y - 1) ** 2, lambda x, y: [y == abs(x)], 0),
        (lambda x, y: y, lambda x, y: [y == abs(x), y >= 1], 0),
        (lambda x, y: y, lambda x, y: [y == abs(x), y == x + 2], 0),
        (lambda x, y: y, lambda x, y: [y - y**3 == abs(x)], 0),
    ],
)
def test_only_an_abs_in_a_convex_position_is_replaced(objective, rows, replaced):
    assert reformulate(read_model(build([1, 1], objective, rows))).reduced.n == 2 + replaced


@pytest.mark.parametrize(("least", "replaced"), [(-1, 1), (0, 1), (0.5, 0)])
def test_a_definition_must_imply_the_bound_that_its_variable_is_pressed_on(least, replaced):
    m = build([1, 1], lambda x, y: y + x / 2, lambda x, y: [y == abs(x)], [(-5, 5), (least, 9)])
    assert reformulate(read_model(m)).reduced.n == 2 + replaced
    optimum(m)
    assert m.x[1].value == pytest.approx(max(least, 0), abs=1e-8)


def test_defined_variables_are_mended_where_nothing_presses_them():
    m = build(
        [0] * 4,
        lambda x, a, b, shown: (x + 2) ** 2,
        lambda x, a, b, shown: [a == abs(x), 2 * b == a + abs(x - 1), b <= 50, shown == a - b],
    )
    assert reformulate(read_model(m)).reduced.n == 6
    optimum(m)
    assert values(m) == pytest.approx([-2, 2, 2.5, -0.5], abs=1e-7)


def test_lifted_sums():
    n = 500
    problem = read_model(build([0] * n, lambda *x: sum(x) ** 2 + sum((v - 1) ** 2 for v in x)))
    reduction = LiftedSums.of(problem)
    assert len(reduction.reduced.functions.hessian_pattern.rows) == n + 1
    assert reduction.reduced.row_names[0] == "sum in goal"
    assert_round_trip(reduction, Point(np.full(n, 1 / (n + 1)), np.zeros(0), np.zeros(n)))


def test_a_long_sum_in_few_variables_is_not_lifted():
    m = build([0] * 400, lambda *x: sum(pyo.sin(k * x[0]) for k in range(1, 900)) ** 2 + sum(x))
    assert LiftedSums.of(read_model(m)) is None


def test_a_zero_factor_with_an_undefined_slope_is_no_clash():
    m = build([1, 0], lambda x, y: (x - 2) ** 2, lambda x, y: [y * x**0.2 >= 0], [(0, 5), (0, 0)])
    assert optimum(m).objective == pytest.approx(0, abs=1e-8)
