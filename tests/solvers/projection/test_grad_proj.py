"""The default method of `grad_proj`."""

import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, rosenbrock, values
from optmodel_solvers.projection import start
from scipy.optimize import linprog

import optmodel
from optmodel.algebra import sparsity
from optmodel.problems.ferreira import cascade, crop_mix, reservoir


def solve(model, **options):
    return pyo.SolverFactory("grad_proj").solve(model, options=options).details


def optimum(model, **options):
    details = solve(model, **options)
    assert details.status == "optimal", details.message
    return details


@pytest.mark.parametrize("income", [2500, 10000, 20000])
def test_the_crop_mix_is_cassava_alone(income):
    m = crop_mix(income)
    details = optimum(m)
    area = income / 7639.8
    assert values(m) == pytest.approx([0, 0, 0, 0, area], abs=1e-9)
    assert details.duals["income"] == pytest.approx(2 * 1.6692 * area / 7.6398)
    assert details.duals["resource[1]"] == 0


def test_too_high_an_income_is_proved_infeasible():
    optimum(crop_mix(28580))
    details = solve(crop_mix(28581))
    assert details.status == "infeasible" and details.diagnosis.proved
    assert "'income'" in details.message


def test_a_dependent_row_changes_nothing():
    m = reservoir()
    m.total = pyo.Constraint(expr=m.x[12] + sum(m.u.values()) == 8 + 110)
    maxima = 69.247711, 69.106441, 68.598325
    assert round(optimum(m).objective, 6) in maxima
    assert round(optimum(reservoir()).objective, 6) in maxima


@pytest.mark.parametrize("newton", [True, False])
def test_every_iterate_of_the_cascade_is_feasible(newton):
    details = optimum(cascade(), history=True, newton=newton)
    assert details.history[0].objective == pytest.approx(46.5780, abs=1e-4)
    assert 54.8 <= details.objective <= 54.866628
    assert max(step.violation for step in details.history) <= 1e-9
    assert newton == any(step.measures["direction"] == "newton" for step in details.history)
    assert details.figures["frank_wolfe_gap"] <= 1e-7
    assert details.figures["post_optimisation"] <= 1e-8


def test_the_water_value_is_the_slope_of_the_optimum():
    m = cascade()
    first = optimum(m)
    row = m.balance["marimbondo", 3]
    row.set_value(row.body == pyo.value(row.upper) + 1e-4)
    slope = (optimum(m).objective - first.objective) / 1e-4
    assert first.duals[row.name] == pytest.approx(slope, rel=1e-4)


def test_a_run_that_is_cut_short_leaves_a_plan_and_a_bound_on_its_loss():
    def nearest():
        return build(
            [9] * 6,
            lambda *x: sum(10 ** (k / 2) * (v - k) ** 2 for k, v in enumerate(x)),
            lambda *x: [sum(x) == 15],
            [(0, 9)] * 6,
        )

    m = nearest()
    details = solve(m, max_iter=1)
    assert (details.status, details.stop) == ("feasible", "iteration_limit")
    x = np.array(values(m))
    assert x.sum() == pytest.approx(15, abs=1e-9)
    g = 2 * 10 ** (np.arange(6) / 2) * (x - np.arange(6))
    vertex = linprog(g, A_eq=np.ones((1, 6)), b_eq=[15], bounds=(0, 9))
    assert details.figures["frank_wolfe_gap"] == pytest.approx(g @ x - vertex.fun)
    assert 0 < details.objective <= details.figures["frank_wolfe_gap"]  # the minimum is 0


def test_the_gap_is_in_the_users_units():
    m = build([0], lambda x: 3 * x, bounds=[(0, 2)], sense=pyo.maximize)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.goal], m.scaling_factor[m.x[0]] = 64, 8
    assert solve(m, max_iter=0).figures["frank_wolfe_gap"] == pytest.approx(6)


def test_a_nonlinear_row_is_refused_by_name():
    m = build([1, 1], lambda x, y: x + y, lambda x, y: [x >= y, x * y >= 1])
    with pytest.raises(optmodel.UnsupportedModelError, match=r"'c\[1\]' is nonlinear.*auglag"):
        solve(m)
    m.x[1].fix(2)
    assert optimum(m).objective == pytest.approx(4)


@pytest.mark.parametrize("drifted", [False, True])
def test_huge_multipliers_that_cancel_hide_no_gradient(drifted, monkeypatch):
    m = build([2, 0], lambda x, y: x**2 + y**2, lambda x, y: [x + y >= 2, x + y <= 2])
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    m.dual[m.c[0]], m.dual[m.c[1]] = 1e12, -1e12
    assert solve(m.clone(), max_iter=0).status == "feasible"
    if drifted:  # let them in, as if the run itself had made them
        monkeypatch.setattr(start, "MAX_CANCELLATION", math.inf)
    duals = optimum(m).duals
    assert values(m) == pytest.approx([1, 1])
    assert sum(duals.values()) == pytest.approx(2)  # only their sum is determined
    assert max(map(abs, duals.values())) < 10


def test_a_tolerance_beyond_rounding_ends_the_run():
    details = solve(crop_mix(25000), tol=1e-300)
    assert details.iterations < 50
    assert details.objective == pytest.approx(28.355004)


def test_no_rows_at_all():
    m = rosenbrock()
    optimum(m)
    assert values(m) == pytest.approx([1, 1])


def test_beales_linear_program_on_which_the_simplex_method_cycles():
    m = build(
        [0] * 4,
        lambda a, b, c, d: -0.75 * a + 150 * b - 0.02 * c + 6 * d,
        lambda a, b, c, d: [
            0.25 * a - 60 * b - 0.04 * c + 9 * d <= 0,
            0.5 * a - 90 * b - 0.02 * c + 3 * d <= 0,
        ],
        [(0, None), (0, None), (0, 1), (0, None)],
    )
    assert optimum(m).objective == pytest.approx(-0.05)


@pytest.mark.parametrize(
    "objective",
    [lambda x, y, z: z - x, lambda x, y, z: (z - 1) ** 2 - x * y, lambda x, y, z: -pyo.sqrt(x)],
)
def test_an_unbounded_model_names_its_ray(objective):
    m = build(
        [1, 1, 0], objective, lambda x, y, z: [x - 3 * y + z == 0], [(1, None)] * 2 + [(0, 2)]
    )
    details = solve(m)
    assert details.status == "unbounded"
    assert {name for name, _ in details.diagnosis.variables} == {"x[0]", "x[1]"}


def test_a_start_where_the_objective_is_undefined():
    m = build(
        [1, 0, 0],
        lambda *x: sum(v * (pyo.log(v) + k) for k, v in enumerate(x)),
        lambda *x: [sum(x) == 1],
        [(0, 1)] * 3,
    )
    optimum(m)
    gibbs = np.exp(-np.arange(3))
    assert values(m) == pytest.approx(gibbs / gibbs.sum())


def test_an_objective_that_is_undefined_on_the_whole_feasible_set():
    m = build([5, 1], lambda x, y: pyo.log(x - y), lambda x, y: [x - y <= -1])
    details = solve(m)
    assert details.status == "unknown" and details.diagnosis.cause == "domain"


@pytest.mark.parametrize("factors", [2, 3])
def test_a_product_leaves_the_origin(factors):
    m = build(
        [0] * factors,
        lambda *x: math.prod(x),
        lambda *x: [sum(x) <= 6],
        [(0, None)] * factors,
        pyo.maximize,
    )
    assert optimum(m).objective == pytest.approx((6 / factors) ** factors)


def test_a_long_chain_of_second_differences():
    """The convex sequence nearest to a concave one is its least-squares line."""
    t = np.linspace(0, 1, 600)
    m = build(
        [0] * len(t),
        lambda *x: sum((v - goal) ** 2 for v, goal in zip(x, np.sqrt(t).tolist(), strict=True)),
        lambda *x: [a - 2 * b + c >= 0 for a, b, c in zip(x, x[1:], x[2:], strict=False)],
    )
    optimum(m)
    assert values(m) == pytest.approx(np.polyval(np.polyfit(t, np.sqrt(t), 1), t), abs=1e-5)


def test_many_rows_on_few_variables():
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False).tolist()
    m = build(
        [0, 0],
        lambda x, y: (x - 3) ** 2 + y**2,
        lambda x, y: [math.cos(a) * x + math.sin(a) * y <= 1 for a in angles],
    )
    assert optimum(m).duals["c[0]"] == pytest.approx(-4)
    assert values(m) == pytest.approx([1, 0], abs=1e-9)


def test_idle_bounds_are_left_together():
    m = build(
        [0] * 200,
        lambda *x: (x[0] - 1) ** 2 + sum((b - a) ** 2 for a, b in pairwise(x)),
        bounds=[(0, 2)] * 200,
    )
    assert optimum(m).iterations < 15
    assert values(m) == pytest.approx([1] * 200)


def test_a_long_sum_gets_exact_newton_steps():
    """Its dense Hessian is never formed. Sherman and Morrison give the maximiser."""
    weights = np.logspace(0, 4, 500)
    m = build(
        [0] * 501,
        lambda fixed, *x: (
            -((sum(x) - fixed) ** 2)
            - sum(w * v**2 for w, v in zip(weights.tolist(), x, strict=True))
        ),
        bounds=[(7, 7)],
        sense=pyo.maximize,
    )
    details = optimum(m, history=True)
    assert values(m)[1:] == pytest.approx(7 / weights / (1 + (1 / weights).sum()))
    assert sum(step.measures["direction"] == "newton" for step in details.history) == 1


def test_a_hessian_that_is_too_dense_is_done_without(monkeypatch, forget_last_model):
    def model():
        return build(
            [0] * 30,
            lambda *x: (sum(x) - 30) ** 2 + sum(k * (v - 1) ** 2 for k, v in enumerate(x, 1)),
        )

    assert "hessians" in optimum(model()).evaluations
    forget_last_model()
    monkeypatch.setattr(sparsity, "MAX_PRODUCTS", 200)
    assert "hessians" not in optimum(m := model()).evaluations
    assert values(m) == pytest.approx([1] * 30)


def test_re_solving_and_sensitivity():
    m = build([1, 1], lambda x, y: -pyo.log(x) - pyo.log(y))
    m.budget = pyo.Param(mutable=True, initialize=6)
    m.spend = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] <= m.budget)
    solver = optmodel.PersistentSolver(m, "grad_proj")
    for budget in 6, 10:
        m.budget = budget
        solver.solve()
        assert values(m) == pytest.approx([budget / 2, budget / 4])
    assert solver.sensitivity(m.budget).values[m.x[1]] == pytest.approx(0.25)


def linear(row, x):
    return sum(float(a) * v for a, v in zip(row, x, strict=True) if a)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([0, 2]))
def test_degenerate_linear_programs_agree_with_the_simplex_method(seed, spread):
    """Small whole numbers make ties, dependent rows and sets with no interior."""
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 12, 2)
    a = random.integers(-2, 3, (m, n)) * 1.0
    a[-1] = a[0] + a[m // 2 - 1]
    a[~a.any(axis=1), 0] = 1
    x = random.integers(0, 3, n)
    b = a @ x - (random.random(m) < 0.05)
    equal, cost = random.random(m) < 0.3, random.integers(-3, 4, n)
    cost[0] = 1
    lower = np.where(random.random(n) < 0.8, x - random.integers(0, 2, n), -np.inf)
    upper = np.where(random.random(n) < 0.6, x + random.integers(1, 3, n), np.inf)
    units = 10 ** random.uniform(-spread, spread, n)
    model = build(
        np.clip(0, lower * units, upper * units).tolist(),
        lambda *v: linear(cost / units, v),
        lambda *v: [
            linear(row / units, v) == rhs if same else linear(row / units, v) <= rhs
            for row, rhs, same in zip(a, b.tolist(), equal, strict=True)
        ],
        np.column_stack((lower * units, upper * units)).tolist(),
    )
    rows = a[~equal], b[~equal], a[equal], b[equal], np.column_stack((lower, upper))
    details = solve(model, history=True)
    if linprog(0 * cost, *rows).status:
        assert details.status == "infeasible"
    elif (known := linprog(cost, *rows)).status:
        assert details.status == "unbounded"
    else:
        assert details.status == "optimal"
        assert details.objective == pytest.approx(known.fun, abs=1e-6)
        assert all(step.violation <= 1e-7 for step in details.history)
