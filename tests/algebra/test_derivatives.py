import operator
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from expressions import CLASSIC, SMOOTH, cook, recipes
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from models import build, dense_hessian, dense_jacobian, rosenbrock
from numpy.testing import assert_allclose
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from optmodel import ProblemTooLargeError, read_model
from optmodel.algebra import sparsity

points = st.lists(st.floats(0.1, 1.3) | st.floats(-1.3, -0.1), min_size=3, max_size=3)
WEIGHTS = np.array([1.0, -0.7, 0.4, 2.0])


@pytest.fixture(autouse=True)
def undefined_values_are_routine():
    with np.errstate(all="ignore"):
        yield


def outputs(problem, x):
    at = problem.functions.at(x)
    return np.concatenate(([at.objective], at.rows))


def differences(function, x, h=1e-4):
    """Fourth-order central differences, one column for each variable."""

    def slope(e):
        near, far = (function(x + k * e) - function(x - k * e) for k in (h, 2 * h))
        return (8 * near - far) / (12 * h)

    return np.array([slope(e) for e in np.eye(len(x))]).T


@settings(max_examples=150)
@given(recipes(SMOOTH), points)
def test_against_pyomo_values_and_finite_differences(recipe, point):
    m = cook(recipe, point)
    problem = read_model(m)
    x = problem.start.x
    at = problem.functions.at(x)
    hessian = dense_hessian(problem, at, WEIGHTS)
    assume(abs(at.sweep.sources).max() < 50 and abs(hessian).max() < 1e3)
    bodies = [m.goal.expr, m.c[0].body, m.c[1].body, m.every.body]
    assert_allclose(outputs(problem, x), [pyo.value(e) for e in bodies], rtol=1e-11, atol=1e-12)
    first = np.vstack((at.gradient(), dense_jacobian(problem, at)))
    assert_allclose(first, differences(lambda x: outputs(problem, x), x), rtol=1e-6, atol=1e-7)
    assert_allclose(at.weighted_gradient(WEIGHTS), WEIGHTS @ first, rtol=1e-10, atol=1e-10)
    expected = differences(lambda x: problem.functions.at(x).weighted_gradient(WEIGHTS), x)
    assert_allclose(hessian, expected, rtol=1e-5, atol=1e-6)
    v = np.array([0.3, -1.0, 2.0])
    assert_allclose(at.hessian_product(WEIGHTS, v), hessian @ v, rtol=1e-9, atol=1e-9)


@settings(max_examples=100)
@given(recipes(CLASSIC, 5), points)
def test_against_pyomo_differentiation(recipe, point):
    m = cook(recipe, point)
    problem = read_model(m)
    at = problem.functions.at(problem.start.x)
    assume(abs(at.sweep.sources).max() < 1e3)
    x = [m.find_component(name) for name in problem.variable_names]
    slopes = differentiate(m.goal.expr, wrt_list=x, mode=Modes.reverse_symbolic)
    assert_allclose(at.gradient(), [pyo.value(s) for s in slopes], rtol=1e-9, atol=1e-9)
    try:
        second = [differentiate(s + x[0], wrt_list=x, mode=Modes.reverse_numeric) for s in slopes]
    except (ArithmeticError, ValueError):  # Pyomo's rule for u**1 fails at u = 0
        assume(False)
    expected = np.array(second) - [1, 0, 0]
    assert_allclose(dense_hessian(problem, at, [1, 0, 0, 0]), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("product", [False, True])
def test_wide_terms_go_through_one_dense_product(product):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, 60, 12))

    def objective(*x):
        left, right = ([sum(map(operator.mul, row.tolist(), x)) for row in s] for s in (a, b))
        return sum(u * (v if product else u) for u, v in zip(left, right, strict=True))

    problem = read_model(build([1.0] * 12, objective))
    order = [int(name[2:-1]) for name in problem.variable_names]
    half = (a.T @ (b if product else a))[np.ix_(order, order)]
    assert problem.functions.evaluator.hessian._block is not None
    assert_allclose(
        dense_hessian(problem, problem.functions.at(problem.start.x), [1]), half + half.T
    )


def test_an_unused_branch_and_a_zero_weight_do_not_poison():
    m = build(
        [-2.0, 0.0],
        lambda x, y: pyo.Expr_if(x > 0, pyo.sqrt(x) * y, x**2) + y**2,
        lambda x, y: [pyo.sqrt(y) + x <= 1],
    )
    problem = read_model(m)
    at = problem.functions.at(problem.start.x)
    assert at.objective == 4
    assert dict(zip(problem.variable_names, at.gradient(), strict=True)) == {"x[0]": -4, "x[1]": 0}
    assert_allclose(dense_hessian(problem, at, [1, 0]), 2 * np.eye(2))
    assert_allclose(at.hessian_product(np.array([1.0, 0.0]), np.ones(2)), [2, 2])


def test_a_variable_power_at_zero():
    problem = read_model(build([0.0, 2.0], lambda x, y: x**y))
    at = problem.functions.at(problem.start.x)
    assert at.objective == 0
    assert_allclose(at.gradient(), 0)
    assert_allclose(dense_hessian(problem, at, [1]), [[2, 0], [0, 0]])


def test_a_problem_pickles():
    m = build([0.5, 2.0], lambda x, y: pyo.exp(x) * y**1.5, lambda x, y: [x / y <= 1])
    problem = read_model(m)
    expected = dense_hessian(problem, problem.functions.at(problem.start.x), [1, 1])
    stored = pickle.dumps(problem)
    assert b"pyomo" not in stored
    copy = pickle.loads(stored)
    assert list(copy.row_names) == ["c[0]"]
    assert_allclose(dense_hessian(copy, copy.functions.at(copy.start.x), [1, 1]), expected)


def test_a_hessian_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(sparsity, "MAX_PRODUCTS", 1000)
    problem = read_model(build([1.0] * 100, lambda *x: sum(x) ** 2))
    with pytest.raises(ProblemTooLargeError, match="Hessian is too dense"):
        _ = problem.functions.hessian_pattern


def test_a_sweep_is_shared_only_at_its_own_point_and_while_it_is_held():
    functions = read_model(rosenbrock()).functions
    x = np.array([1.0, 2.0])
    first = functions.at(x)
    assert functions.again(x.copy()).sweep is first.sweep
    x[0] = 3.0  # as a solver may update its iterate in place
    assert functions.again(x).objective == functions.at(x).objective != first.objective
    held = weakref.ref(functions.at(x).sweep)
    assert held() is None
    assert pickle.loads(pickle.dumps(functions)).again(x).objective == functions.at(x).objective
