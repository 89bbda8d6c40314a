"""Models written with `pyomo.kernel`."""

import math

import numpy as np
import pyomo.kernel as pmo
import pytest
import scipy.sparse as sp
from models import optimum, solve
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

from optmodel import ModelError, PersistentSolver, UnsupportedModelError, read_model


def consumer():
    m = pmo.block()
    m.budget, m.weight = pmo.parameter(6), pmo.parameter(1)
    m.goods = pmo.variable_list(pmo.variable(lb=0, value=1) for _ in range(2))
    m.price = pmo.variable(value=2, fixed=True)
    m.shop = pmo.block()
    m.shop.cost = pmo.expression(m.goods[0] + m.price * m.goods[1])
    m.shop.spend = pmo.constraint(body=m.shop.cost, ub=m.budget)
    m.closed = pmo.block()
    m.closed.never = pmo.constraint(m.goods[0] <= -1)
    m.closed.deactivate()
    utility = m.weight * pmo.log(m.goods[0]) + pmo.log(m.goods[1])
    m.goal = pmo.objective(utility, sense=pmo.maximize)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return m


def later(m):
    results = solve(m, load_solutions=False)
    assert m.goods[0].value == 1
    m.load_solution(results.solution(0))


@pytest.mark.parametrize("way", [optimum, later, NewFactory("auglag").solve])
def test_values_and_duals(way):
    m = consumer()
    way(m)
    assert [v.value for v in m.goods] == pytest.approx([3, 1.5])
    assert m.dual[m.shop.spend] == pytest.approx(1 / 3)


def test_a_persistent_solver_follows_parameters():
    m = consumer()
    solver = PersistentSolver(m)
    solver.solve()
    m.budget.value, m.weight.value = 12, 2
    solver.solve()
    assert [v.value for v in m.goods] == pytest.approx([8, 2]) and solver.readings == 1
    assert solver.sensitivity(m.budget).values[m.goods[0]] == pytest.approx(2 / 3)
    m.shop.spend.ub = 3
    solver.solve()
    assert m.goods[0].value == pytest.approx(2)


def test_matrix_linear_and_conic_rows():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(value=1) for _ in range(2))
    m.r = pmo.variable(lb=0, value=3)
    m.matrix = pmo.matrix_constraint(sp.identity(2), lb=np.array([1.0, 0]), x=list(m.x))
    m.linear = pmo.linear_constraint(m.x, [-2, 1], rhs=0)
    m.cone = pmo.conic.quadratic(m.r, m.x)
    m.goal = pmo.objective(m.r)
    m.scaling_factor = pmo.suffix(direction=pmo.suffix.EXPORT)
    m.scaling_factor[m.r] = 4
    assert read_model(m).scaling[0].tolist() == [4, 1, 1]
    assert optimum(m).objective == pytest.approx(math.sqrt(5))


def test_faults_are_named():
    m = consumer()
    m.goods[1].domain = pmo.Integers
    with pytest.raises(UnsupportedModelError, match=r"'goods\[1\]' is discrete"):
        solve(m)
    m.weight.value = None
    with pytest.raises(ModelError, match="'goal' cannot be evaluated"):
        solve(m)
    m.shop.empty = pmo.constraint()
    with pytest.raises(ModelError, match=r"'shop\.empty' has no expression"):
        solve(m)
