import math

import pyomo.environ as pyo
import pytest
from models import build, optimum, solve, values
from pytest import approx

from optmodel import PersistentSolver


def function(x, k, y):
    return math.exp(x) - k * x * y + y**4


def gradient(arguments, fixed):
    x, k, y = arguments
    return [math.exp(x) - k * y, -x * y, 4 * y**3 - k * x]


def hessian(arguments, fixed):
    x, k, y = arguments
    return [math.exp(x), -y, 0, -k, -x, 12 * y**2]


def fgh(arguments, order, fixed):
    return function(*arguments), gradient(arguments, fixed), hessian(arguments, fixed)


@pytest.mark.parametrize(
    "callbacks",
    [
        {"fgh": fgh},
        {"function": function, "gradient": gradient, "hessian": hessian},
        {"function": function, "gradient": gradient},
        {"function": function},
    ],
    ids=["fgh", "hessian", "gradient", "values"],
)
def test_callbacks_match_the_same_formula_written_out(callbacks):
    plain = build(
        [1, 1],
        lambda x, y: pyo.exp(x) - 3 * x * (2 * y) + (2 * y) ** 4,
        lambda x, y: [x + y <= 1.5],
    )
    optimum(plain)
    m = build([1, 1], rows=lambda x, y: [x + y <= 1.5])
    m.k = pyo.Param(mutable=True, initialize=3)
    m.f = pyo.ExternalFunction(**callbacks)
    m.goal = pyo.Objective(expr=m.f(m.x[0], m.k, 2 * m.x[1]))
    optimum(m)
    assert values(m) == approx(values(plain))
    assert PersistentSolver(m).solve().details.objective == approx(pyo.value(plain.goal))


def test_differences_stay_inside_the_bounds():
    seen = []
    m = build([0.5], bounds=[(0, 1)])
    m.f = pyo.ExternalFunction(lambda unit, x: seen.append(x) or {"plus": x * x + x}[unit])
    m.goal = pyo.Objective(expr=m.f("plus", m.x[0]))
    optimum(m)
    assert m.x[0].value == min(seen) == 0
    assert m.rc[m.x[0]] == approx(1)


def test_a_domain_error_is_an_undefined_value_and_a_bug_is_not():
    m = build([None])
    m.f = pyo.ExternalFunction(lambda x: x - 2 * math.log(x - 3))
    m.goal = pyo.Objective(expr=m.f(m.x[0]))
    optimum(m)
    assert m.x[0].value == approx(5)
    m.g = pyo.ExternalFunction(lambda x: {}[x])
    m.goal.set_value(m.g(m.x[0]))
    with pytest.raises(KeyError):
        solve(m)
    assert m.x[0].value == approx(5)
