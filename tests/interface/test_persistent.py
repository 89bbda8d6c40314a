"""Warm starts, re-solves and sensitivities, each against a fresh solve."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import HS71_OBJECTIVE, build, hs71, optimum, values
from pytest import approx

from optmodel import OptmodelWarning, PersistentSolver, SensitivityError


def plant(sense=1):
    """Parameters sit in the objective, a row, an exponent, a right side and a bound."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(5), mutable=True, initialize=dict(enumerate([3.0, 1.5, 2.0, 4.0, 0.8])))
    m.x = pyo.Var(range(4), bounds=(0, 10), initialize=1)
    m.x[2].setub(2 * m.p[4] ** 2)
    m.feed = pyo.Var(initialize=0.5)
    m.feed.fix()
    a, b, c, d = m.x.values()
    m.miss = pyo.Expression(expr=(a - m.p[0]) ** 2 + (b - 4) ** 2 + a * b / 3)
    m.goal = pyo.Objective(expr=sense * (m.miss + (c - 5) ** 2 + c * a / 5 + d**2), sense=sense)
    m.cap = pyo.Constraint(expr=m.p[1] * a + b ** m.p[2] + m.feed * c <= 2 * m.p[3])
    m.link = pyo.Constraint(expr=d == pyo.log(1 + a) + m.feed)
    m.loose = pyo.Constraint(expr=(-m.p[3], a - b, 9))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def fresh(m):
    twin = m.clone()
    return optimum(twin).objective, twin


def test_a_warm_start_from_ipopts_suffixes():
    m = hs71()
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    for side in "LU":
        m.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    cold = optimum(m).evaluations["factorisations"]
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert optimum(m, warm_start_init_point="yes").evaluations["factorisations"] == 1
    assert optimum(m, warm_start=False).evaluations["factorisations"] > cold / 2


def test_bad_multipliers_only_cost_time():
    m = hs71()
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    m.dual.update([(m.c[0], -1e5), (m.c[1], 1e7)])
    assert optimum(m).objective == approx(HS71_OBJECTIVE)


DATA = [
    lambda m, u: m.p[0].set_value(1 + 4 * u),
    lambda m, u: m.p[2].set_value(1 + 2 * u),
    lambda m, u: m.p[3].set_value(2 + 20 * u),
    lambda m, u: m.p[4].set_value(3 * u),
    lambda m, u: m.feed.fix(u),
    lambda m, u: m.x[0].fix(u),
    lambda m, u: m.x[0].unfix(),
    lambda m, u: m.x[1].setub(0.5 + u),
]
STRUCTURE = [
    lambda m, u: m.cap.deactivate(),
    lambda m, u: m.cap.activate(),
    lambda m, u: m.link.set_value(m.x[3] == u + m.x[1]),
    lambda m, u: m.miss.set_value((m.x[0] - u) ** 2 + (m.x[1] - 2) ** 4 + m.x[1] ** 2),
    lambda m, u: m.goal.set_value(m.goal.expr + u * m.x[3]),
    lambda m, u: m.add_component(
        f"extra{len(list(m.component_objects()))}", pyo.Constraint(expr=m.x[2] <= u)
    ),
]


def changes(choices):
    return st.lists(st.tuples(st.sampled_from(choices), st.floats(0.1, 1)), min_size=1, max_size=5)


@settings(max_examples=30)
@given(changes(DATA) | changes(DATA + STRUCTURE))
def test_it_never_answers_for_a_stale_model(edits):
    m = plant()
    solver = PersistentSolver(m)
    solver.solve()
    for edit, u in edits:
        edit(m, u)
        expected, _ = fresh(m)
        pyo.assert_optimal_termination(solver.solve())
        assert pyo.value(m.goal) == approx(expected, abs=1e-6)
    if all(edit in DATA for edit, _ in edits):
        assert solver.readings == 1


def test_a_small_change_needs_little_work_and_no_new_analysis():
    n = 300
    m = pyo.ConcreteModel()
    m.start = pyo.Param(mutable=True, initialize=1.0)
    m.s, m.u = pyo.Var(range(n + 1)), pyo.Var(range(n), bounds=(-0.5, 0.5))
    m.first = pyo.Constraint(expr=m.s[0] == m.start)
    m.step = pyo.Constraint(
        range(n), rule=lambda m, k: m.s[k + 1] == m.s[k] + (m.u[k] - m.s[k] ** 3) / 50
    )
    m.goal = pyo.Objective(expr=sum(m.s[k] ** 2 + m.u[k] ** 2 / 10 for k in range(n)))
    solver = PersistentSolver(m)
    first = solver.solve().details
    systems = list(solver._workspace["saddle systems"])
    m.start = 1.01
    second = solver.solve().details
    assert second.objective == approx(fresh(m)[0])
    assert second.evaluations["factorisations"] <= first.evaluations["factorisations"] / 3
    assert solver._workspace["saddle systems"] == systems


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("name", ["p[0]", "p[1]", "p[2]", "p[3]", "p[4]", "feed"])
def test_sensitivities_match_re_solves(name, sense):
    m = plant(sense)
    solver, parameter, h = PersistentSolver(m), m.find_component(name), 1e-4
    solver.solve()
    found, at = solver.sensitivity(parameter), pyo.value(parameter)

    def state(value):
        parameter.set_value(value)
        objective, twin = fresh(m)
        return np.array([objective, *values(twin), twin.dual[twin.cap], twin.dual[twin.link]])

    expected = (state(at + h) - state(at - h)) / (2 * h)
    got = [
        found.objective,
        *(found.values[v] for v in m.x.values()),
        found.duals[m.cap],
        found.duals[m.link],
    ]
    assert got == approx(expected, abs=1e-5)
    assert abs(expected).max() > 0.1


def test_the_covariance_of_a_linear_fit():
    """With residual variables and rows, as estimation models are written."""
    t = np.linspace(0, 3, 40)
    data = (1 + 2 * t + np.sin(9 * t)).tolist()
    m = build(
        [0] * 42,
        lambda a, b, *r: sum(v**2 for v in r),
        lambda a, b, *r: [r[k] == a + b * float(t[k]) - data[k] for k in range(40)],
    )
    solver = PersistentSolver(m)
    solver.solve()
    design = np.vander(t, 2, increasing=True)
    chosen = [m.x[0], m.x[1]]
    assert 2 * solver.inverse_reduced_hessian(chosen) == approx(np.linalg.inv(design.T @ design))
    assert solver.reduced_hessian(chosen) == approx(2 * design.T @ design)
    with pytest.raises(SensitivityError, match="independently"):
        solver.reduced_hessian([m.x[0], m.x[1], m.x[2]])


@pytest.mark.parametrize(("budget", "slopes"), [(9, [1, -2]), (1, [0, 0])])
def test_the_sensitivity_of_a_variable_that_an_abs_defines(budget, slopes):
    m = pyo.ConcreteModel()
    m.aim = pyo.Param(mutable=True, initialize=-2)
    m.x, m.fuel = pyo.Var(), pyo.Var(bounds=(0, budget))
    m.burn = pyo.Constraint(expr=m.fuel == 2 * abs(m.x))
    m.goal = pyo.Objective(expr=(m.x - m.aim) ** 2)
    solver = PersistentSolver(m)
    solver.solve()
    found = solver.sensitivity(m.aim).values
    assert [found[m.x], found[m.fuel]] == approx(slopes, abs=1e-8)


def test_the_sensitivity_of_a_median():
    m = pyo.ConcreteModel()
    m.d = pyo.Param(range(3), mutable=True, initialize={0: 1, 1: 2, 2: 7})
    m.x = pyo.Var()
    m.goal = pyo.Objective(expr=sum(abs(m.x - d) for d in m.d.values()))
    solver = PersistentSolver(m)
    solver.solve()
    assert [solver.sensitivity(d).values[m.x] for d in m.d.values()] == approx([0, 1, 0], abs=1e-9)


def test_no_derivative_is_given_where_there_is_none():
    m = plant()
    solver = PersistentSolver(m)
    with pytest.raises(SensitivityError, match="solve the model first"):
        solver.sensitivity(m.p[0])
    solver.solve()
    for wrong in m.p, m.x[0], 3.0:
        with pytest.raises(SensitivityError, match="not one mutable parameter"):
            solver.sensitivity(wrong)
    m.p[0] = 9
    with pytest.raises(SensitivityError, match="has changed"):
        solver.sensitivity(m.p[0])
    m = build([0, 0], lambda x, y: (x + y - 1) ** 2)
    solver = PersistentSolver(m)
    solver.solve()
    with pytest.raises(SensitivityError, match="not isolated"):
        solver.inverse_reduced_hessian(m.x)


def test_a_one_sided_derivative_warns():
    m = build([1], bounds=[(0, None)])
    m.p = pyo.Param(mutable=True, initialize=0)
    m.goal = pyo.Objective(expr=(m.x[0] - m.p) ** 2)
    solver = PersistentSolver(m)
    solver.solve()
    with pytest.warns(OptmodelWarning, match=r"one side only: x\[0\]"):
        solver.sensitivity(m.p)


def test_the_arc_of_a_state_constraint_grows_in_one_iteration():
    """min int u^2 with x' = u, x(0) = x(1) = -h and x >= -4 (t - 1/2)^2: a taut string.

    It leaves the obstacle at t = sqrt(1 - h) / 2, on the tangent from its end.
    """
    steps = 2000
    m = pyo.ConcreteModel()
    m.height = pyo.Param(mutable=True, initialize=0.5)
    m.x = pyo.Var(range(steps + 1), initialize=1)
    m.ends = pyo.Constraint([0, steps], rule=lambda m, k: m.x[k] == -m.height)
    for k in range(1, steps):
        m.x[k].setlb(-4 * (k / steps - 0.5) ** 2)
    m.u = pyo.Var(range(steps))
    m.move = pyo.Constraint(range(steps), rule=lambda m, k: m.x[k + 1] == m.x[k] + m.u[k] / steps)
    m.effort = pyo.Objective(expr=sum(u**2 for u in m.u.values()) / steps)
    solver = PersistentSolver(m)
    solver.solve()
    m.height = 0.52
    assert solver.solve().details.iterations == 1
    assert m.u[0].value == approx(4 - 4 * 0.48**0.5, rel=1e-5)
