"""Sizes found by dimensional analysis."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build
from pytest import approx

from optmodel import read_model


def sizes_of(m):
    """The sizes of m.x in its own order, of the rows, and of the objective."""
    problem = read_model(m)
    variables, rows, objective = problem.natural_sizes()
    order = np.argsort([int(name[2:-1]) for name in problem.variable_names])
    return variables[order], rows, objective


def chain(units, weights, gain):
    """Stages that each hold a product, a quotient, a power, an exponential and a branch."""
    n = len(units)

    def seen(x):
        return [v / float(unit) for v, unit in zip(x, units, strict=True)]

    def objective(*x):
        return gain * sum((v - 3) ** 2 + pyo.Expr_if(v >= 1, v, 0) for v in seen(x))

    def rows(*x):
        v = seen(x)
        return [
            float(k) * (v[i] * v[i + 1] + 40 * pyo.exp(-v[i]) / v[i + 1] ** 1.5) == 7 * float(k)
            for i, k in zip(range(n - 1), weights, strict=True)
        ]

    return build((2 * units).tolist(), objective, rows, [(0, 50 * float(u)) for u in units])


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([2, 5, 60, 1500]))
def test_a_change_of_units_changes_the_sizes_by_just_as_much(seed, n):
    random = np.random.default_rng(seed)
    units, weights, gain = np.split(10.0 ** random.integers(-12, 13, 2 * n), [n, 2 * n - 1])
    plain = sizes_of(chain(np.ones(n), np.ones(n - 1), 1.0))
    other = sizes_of(chain(units, weights, float(gain[0])))
    accuracy = 1e-3 if n < 1000 else 1.0  # a large fit is solved only roughly
    for before, after, factor in zip(plain, other, (units, weights, gain), strict=True):
        assert np.log(after / factor / before) == approx(0, abs=accuracy)


def test_a_size_follows_from_the_constraints_alone():
    m = build([None] * 2, rows=lambda x, y: [x**4 == 1e-12, x * y == 1e3])
    variables, rows, _ = sizes_of(m)
    assert variables == approx([1e-3, 1e6], rel=1e-4)
    assert rows == approx([1e-12, 1e3], rel=1e-4)


def test_a_smoothing_constant_and_a_far_bound_pull_little():
    m = build([5], lambda x: pyo.sqrt(x**2 + 1e-16) + (x - 3) ** 2, bounds=[(1e-20, 1e15)])
    assert 1 < sizes_of(m)[0][0] < 10


def test_the_constant_of_the_objective_is_no_evidence():
    assert sizes_of(build([2], lambda x: 1e12 + x))[2] == approx(2)


def test_an_exponential_has_the_size_of_its_value():
    m = build([None, 300], rows=lambda rate, kelvin: [rate == 1e10 * pyo.exp(-7000 / kelvin)])
    assert sizes_of(m)[0][0] == approx(1e10 * np.exp(-7000 / 300), rel=1e-3)


@pytest.mark.parametrize("held", [0.0, 1e6])
def test_a_variable_between_equal_bounds_counts_as_its_value(held):
    m = build([None] * 2, rows=lambda x, k: [x + k * x == 1], bounds=[(None, None), (held, held)])
    variables = sizes_of(m)[0]
    assert variables[1] == 1
    assert variables[0] == approx(1) if held == 0 else variables[0] < 1e-2


def test_the_users_factor_outweighs_the_start():
    m = build([1], lambda x: x**2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x[0]] = 1e-6
    assert sizes_of(m)[0][0] > 1e5


def test_a_discrete_variable_has_the_size_one():
    m = build([1, 500], rows=lambda x, k: [x == 1e3 * k])
    m.x[0].value, m.x[1].domain = None, pyo.Integers
    assert sizes_of(m)[0] == approx([1e3, 1])
