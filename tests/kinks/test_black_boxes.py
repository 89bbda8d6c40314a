"""Functions of the user's that are noisy, kinked, wrong, or defined at whole numbers only."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pytest import approx
from support.models import build, optimum, solve, values

from optmodel import ModelError, UnsupportedModelError


def black_box(function, start, bounds, rows=None, **derivatives):
    m = build(start, rows=rows, bounds=[bounds] * len(start))
    m.simulate = pyo.ExternalFunction(function=function, **derivatives)
    m.goal = pyo.Objective(expr=m.simulate(*m.x.values()))
    return m


def bowl(x, y):
    return 100 + (x - 4) ** 2 + (y - 6) ** 2 + x * y / 4


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
@pytest.mark.parametrize("digits", [5, 7, 10])
def test_a_printed_value_leads_to_the_optimum(digits, unit):
    m = black_box(
        lambda x, y: float(f"{bowl(x / unit, y / unit):.{digits}g}"), [unit] * 2, (0, 10 * unit)
    )
    found = solve(m).details
    assert bowl(*np.array(values(m)) / unit) == approx(
        bowl(208 / 63, 352 / 63), rel=10.0 ** (1 - digits)
    )
    assert found.status == "optimal" or digits < 7
    assert "'simulate' in 'goal' have a noise" in found.message and found.iterations < 100


def test_a_printed_value_beside_a_constraint():
    m = black_box(
        lambda x, y: float(f"{bowl(x, y):.7g}"), [1, 1], (0, 10), lambda x, y: [x + y == 6]
    )
    optimum(m)
    assert values(m) == approx([13 / 7, 29 / 7], abs=1e-2)


def test_an_exact_function_has_no_noise():
    found = optimum(
        black_box(lambda x, y: (1 - x) ** 2 + 100 * (y - x * x) ** 2, [-1.2, 1], (-5, 5))
    )
    assert found.diagnosis is None and found.objective == approx(0, abs=1e-12)


def test_the_kink_of_a_table_is_named():
    m = black_box(lambda x: np.interp(x, [0, 1, 2, 3, 4], [5, 3, 1, 2, 6]), [0.5], (0, 10))
    found = solve(m).details
    assert found.objective == approx(1, rel=1e-5) and found.iterations < 200
    assert found.status == "optimal" or "slope of 'simulate'" in found.message


@pytest.mark.parametrize("rows", [None, lambda x: [x + x**2 <= 90]], ids=["free", "constrained"])
@pytest.mark.parametrize("digits", [7, 17])
@pytest.mark.parametrize("centre", [3, 3.99, 4])
def test_a_gradient_is_believed_only_if_the_values_agree(centre, digits, rows):
    m = black_box(
        lambda x: float(f"{1 + (x - 4) ** 2:.{digits}g}"),
        [centre],
        (0, 10),
        rows,
        gradient=lambda x, fixed: [2 * (x[0] - centre)],
    )
    found = solve(m).details
    assert (found.status == "optimal") == (centre == 4)
    assert ("gradient that 'simulate'" in found.message) == (centre != 4)


@pytest.mark.parametrize("answer", [None, "4.2", [1.0, 2.0], {}])
def test_a_result_that_is_no_number_names_the_function(answer):
    with pytest.raises(ModelError, match=r"'simulate' gave .* must return a number"):
        solve(black_box(lambda x: answer, [1], (0, 10)))


@pytest.mark.parametrize("answer", [None, [None], []])
def test_a_gradient_that_is_no_list_of_numbers_names_the_function(answer):
    with pytest.raises(ModelError, match="'simulate'"):
        solve(black_box(lambda x: x * x, [1], (0, 10), gradient=lambda x, fixed: answer))


def test_an_array_of_one_number_is_that_number():
    assert optimum(black_box(lambda x: np.array([(x - 4) ** 2]), [1], (0, 10))).values == {
        "x[0]": approx(4)
    }


@pytest.mark.parametrize("solver", ["outer_approx", "spatial_bb"])
def test_a_table_is_read_at_its_entries_only(solver):
    table = [[(i - 2) ** 2 + (j - 3) ** 2 for j in range(5 - i)] for i in range(5)]
    m = black_box(lambda i, j: table[i][j], [0, 0], (0, 4), lambda i, j: [i + j <= 4])
    m.x.domain = pyo.Integers
    found = pyo.SolverFactory(solver).solve(m).details
    assert found.status == "optimal" and found.objective == 1


@pytest.mark.parametrize("solver", ["outer_approx", "spatial_bb"])
def test_many_whole_settings_are_searched_by_steps(solver):
    ideal, called = (3, 17, 22, 9, 28), []

    def measure(*settings):
        called.extend(settings)
        return sum(
            abs(s - best) * (k + 1) for k, (s, best) in enumerate(zip(settings, ideal, strict=True))
        )

    m = black_box(measure, [0] * 5, (0, 30), lambda *x: [sum(x) == 77])
    m.x.domain = pyo.Integers
    found = pyo.SolverFactory(solver).solve(m).details
    assert values(m) == [1, 17, 22, 9, 28] and found.status == "feasible" and found.bound is None
    assert all(type(s) is int and 0 <= s <= 30 for s in called)


def test_listed_values_beside_a_continuous_variable():
    prices = {0.5: 9.0, 2: 4.0, 7.5: 6.0}
    m = build([0.5, 1], bounds=[(None, None), (0, 9)])
    m.sizes = pyo.Set(initialize=list(prices))
    m.x[0].domain = m.sizes
    m.price = pyo.ExternalFunction(function=lambda size: prices[size])
    m.goal = pyo.Objective(expr=m.price(m.x[0]) + (m.x[1] - m.x[0]) ** 2)
    pyo.SolverFactory("outer_approx").solve(m, timelimit=20)
    assert values(m) == approx([2, 2])


@pytest.mark.parametrize("active", [True, False])
def test_the_advice_for_a_piecewise_function_works(active):
    m = build([2], bounds=[(1, 10)])
    m.curve = PiecewiseLinearFunction(points=[1, 3, 6, 10], function=math.log)
    m.goal = pyo.Objective(expr=0.3 * m.x[0] - m.curve(m.x[0]))
    if not active:
        m.curve.deactivate()
    with pytest.raises(UnsupportedModelError, match="'curve'") as refusal:
        solve(m)
    m.curve.activate()
    _, _, _, transformation, _, solver, _ = str(refusal.value).rsplit("'", 6)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert pyo.SolverFactory(solver).solve(m).details.objective == approx(0.9 - math.log(3))


def test_a_steep_slope_at_a_bound_hides_no_wrong_one():
    def gradient(x, fixed):
        return [1e3, 2 * (x[1] - 1.05)]

    m = black_box(lambda x, y: 1e3 * x + (y - 1) ** 2, [0, 1.05], (0, 10), gradient=gradient)
    assert solve(m).details.diagnosis.cause == "wrong gradient"
