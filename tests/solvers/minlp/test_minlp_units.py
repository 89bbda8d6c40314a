"""A proof must not depend on the units in which a mixed-integer model is written."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

PLANTS, DEMAND = range(7), 10


def plants(seed, flows=0, rows=0, cost=1.0, big_m=DEMAND, most=None):
    """Open plants to meet a demand, with units that span some orders. Also the optimum.

    Open plants share the demand in inverse proportion to their quadratic costs.
    """
    random = np.random.default_rng(seed)
    running, fixed = random.uniform(0.5, 2, 7).tolist(), random.uniform(3, 12, 7).tolist()
    unit, weight = ((10 ** random.uniform(-span, span, 8)).tolist() for span in (flows, rows))
    m = pyo.ConcreteModel()
    m.x, m.open = pyo.Var(PLANTS, bounds=(0, most)), pyo.Var(PLANTS, domain=pyo.Binary)
    flow = [unit[i] * m.x[i] for i in PLANTS]
    m.on = pyo.Constraint(PLANTS, rule=lambda m, i: weight[i] * (flow[i] - big_m * m.open[i]) <= 0)
    m.demand = pyo.Constraint(expr=weight[7] * sum(flow) >= weight[7] * DEMAND)
    m.cost = pyo.Objective(
        expr=cost * sum(running[i] * flow[i] ** 2 + fixed[i] * m.open[i] for i in PLANTS)
    )
    choices = (s for k in PLANTS for s in itertools.combinations(PLANTS, k + 1))
    return m, cost * min(
        DEMAND**2 / sum(1 / running[i] for i in s) + sum(fixed[i] for i in s) for s in choices
    )


@pytest.mark.parametrize(
    "units",
    [
        {"flows": 8},
        {"rows": 5},
        {"flows": 5, "rows": 4, "cost": 1e5},
        {"cost": 1e-9},
        {"cost": 1e11},
        {"big_m": 1e9},
        {"big_m": 1e6, "most": 1e9},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_proved_in_any_units(units, seed):
    m, best = plants(seed, **units)
    details = pyo.SolverFactory("outer_approx").solve(m, abs_gap=0, history=True).details
    assert details.status == "optimal", details.message
    assert (details.objective, details.bound) == pytest.approx((best, best), rel=2e-5, abs=0)
    assert details.history[-1].measures["incumbent"] == pytest.approx(m.cost(), rel=1e-12, abs=0)


def test_a_huge_constant_does_not_blur_a_gap_that_was_asked_for():
    m, best = plants(0)
    m.cost.expr += 1e9
    details = pyo.SolverFactory("outer_approx").solve(m, rel_gap=0, abs_gap=1e-3).details
    assert details.status == "optimal"
    assert details.objective - 1e9 == pytest.approx(best, abs=1e-3)


def solve(m, solver="outer_approx", **options):
    return pyo.SolverFactory(solver).solve(m, **options).details


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["outer_approx", "seq_linear", "poly_tr"]))
def test_every_method_gives_the_same_answer_in_random_units(seed, solver):
    cost = 10 ** np.random.default_rng(seed).uniform(-10, 10)
    m, best = plants(seed, flows=7, rows=7, cost=cost)
    details = solve(m, solver)
    assert details.status == "optimal", details.message
    assert (details.objective, details.bound) == pytest.approx((best, best), rel=3e-5, abs=0)


@pytest.mark.parametrize("options", [{}, {"abs_gap": 0}, {"scaling": "none"}], ids=str)
def test_an_optimum_of_1e_minus_11_is_found_or_not_claimed(options):
    failure, price = (0.02, 0.05, 0.01), (3, 2, 5)
    best = min(
        sum(q**k for q, k in zip(failure, copies, strict=True))
        for copies in itertools.product(range(1, 13), repeat=3)
        if np.dot(price, copies) <= 70
    )
    m = pyo.ConcreteModel()
    m.copies = pyo.Var(range(3), domain=pyo.Integers, bounds=(1, 12))
    m.budget = pyo.Constraint(expr=sum(c * m.copies[i] for i, c in enumerate(price)) <= 70)
    m.risk = pyo.Objective(expr=sum(q ** m.copies[i] for i, q in enumerate(failure)))
    details = solve(m, **options)
    assert details.bound <= best * (1 + 1e-9)
    if "scaling" in options:
        assert details.status == "feasible" and "too small" in details.message
    else:
        assert details.status == "optimal" and details.objective / best == pytest.approx(1)


@pytest.mark.parametrize("weight", [1e-9, 2e-12])
def test_a_faint_column_gives_no_false_bound(weight):
    """x = 0.495 / weight, y = 0 and z = 0.005 are feasible, and cost 0.004975."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.far = pyo.Constraint(expr=weight * m.x + m.z >= 0.5)
    m.near = pyo.Constraint(range(1, 9), rule=lambda m, i: m.x + i * m.y + m.z / i >= 1)
    m.cost = pyo.Objective(expr=m.z**2 + 0.01 * weight * m.x + 0.001 * m.y)
    bound = solve(m).bound
    assert bound is None or bound <= 0.004976


def test_a_slope_that_fades_gives_no_bound():
    m = pyo.ConcreteModel()
    m.units = pyo.Var(domain=pyo.PositiveIntegers)
    m.utility = pyo.Objective(expr=pyo.log(m.units), sense=pyo.maximize)
    assert solve(m, max_iter=30).bound is None


def test_a_range_of_picofarads_is_not_a_fixed_value():
    m = pyo.ConcreteModel()
    m.farads, m.stages = pyo.Var(bounds=(2e-12, 80e-12)), pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=200e-12 / m.farads + 1e12 * m.farads + m.stages)
    assert solve(m).objective == pytest.approx(2 * 200**0.5)


@pytest.mark.parametrize("solver", ["outer_approx", "seq_linear", "poly_tr"])
def test_a_row_of_whole_numbers_holds_exactly(solver):
    m = pyo.ConcreteModel()
    m.funded = pyo.Var(range(3), domain=pyo.Binary, initialize={0: 1, 1: 1, 2: 0})
    a, b, c = m.funded.values()
    m.budget = pyo.Constraint(expr=6_000_004 * a + 4_000_003 * b + 3_500_000 * c <= 10_000_000)
    m.utility = pyo.Objective(expr=pyo.sqrt(10 * a + 8 * b + 3 * c), sense=pyo.maximize)
    assert solve(m, solver).objective == pytest.approx(13**0.5)
