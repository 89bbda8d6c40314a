"""A proof must not depend on the units in which a mixed-integer model is written."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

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
