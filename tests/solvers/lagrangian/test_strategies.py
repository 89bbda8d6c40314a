"""Each way of recovering has a model that the first attempt fails on, and that it solves."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from models import build, chain_of_products
from optmodel_solvers.lagrangian import IN_NATURAL_UNITS, STRATEGIES, Recovery, recovery
from pyomo.contrib.mpc.examples.cstr import model as cstr
from pyomo.environ import exp, sin

from optmodel import Options, PersistentSolver, Solver, read_model
from optmodel.plugin.pipeline import solve_with


def status(model, *names):
    """What the default earns, followed by the strategies whose names hold one of these words."""
    chosen = [STRATEGIES[0], *(s for s in STRATEGIES if any(name in s.name for name in names))]

    class Chosen(Solver):
        def preparation(self, options):
            return IN_NATURAL_UNITS

        def solve(self, problem, run):
            return Recovery(problem, run).solve(chosen)

    return solve_with(Chosen(), "auglag", read_model(model), Options(max_iter=500)).result.status


def nearest(start, rows, bounds=None):
    return build(start, lambda x, y: x**2 + y**2, rows, bounds)


NEEDS = {
    "implied": nearest([1e-4, 0], lambda x, y: [x - sin(x) >= 20]),
    "own units": chain_of_products(10, 1e-12),
    "small first penalty": nearest(
        [1, 2],
        lambda x, y: [2 * x**3 - x * y - 2 * x**2 <= 1, x * y - 4 * x**4 == 20],
        [(-3, 30)] * 2,
    ),
    "perturbed": nearest([0, 0], lambda x, y: [5 * x**2 * y + 2 * x * y >= 20], [(-10, 10)] * 2),
    "distant": nearest([0.5, 1e-4], lambda x, y: [2 * exp(-y) - 4 * y**2 + 5 * y**3 <= -10]),
    "across": build(
        [0], lambda x: x**2, lambda x: [(x / 100 - 1) ** 2 - x / 1e4 >= 25], [(0, 800)]
    ),
}


@pytest.mark.parametrize("name", NEEDS)
def test_a_strategy_solves_what_the_first_attempt_does_not(name):
    assert status(NEEDS[name]) != "optimal"
    assert status(NEEDS[name], name) == "optimal"


def test_every_strategy_has_such_a_model():
    assert all(any(name in strategy.name for name in NEEDS) for strategy in STRATEGIES[1:])


def test_resuming_from_a_feasible_point_solves_what_one_attempt_does_not(monkeypatch):
    m = nearest([0, 1], lambda x, y: [3 * x**2 + 2 * x**2 * y + 2 * x**3 >= 20])
    assert status(m) == "optimal"
    monkeypatch.setattr(recovery, "RESUMES", 0)
    assert status(m) != "optimal"


@pytest.mark.parametrize("target", [0.05, 0.3, 1.2, 3])
def test_a_reactor_that_the_steps_shut_off_is_opened_again(target):
    """With no flow, B's concentration is free: a corner that is a poor local optimum."""
    m = cstr.create_instance(dynamic=False)
    m.flow_in.unfix()
    m.miss = pyo.Objective(expr=(m.flow_in[0] - target) ** 2)
    assert pyo.SolverFactory("auglag").solve(m).details.iterations < 80
    assert m.flow_in[0].value == pytest.approx(target)


def van_de_vusse(feed):
    """A -> B -> C and 2 A -> D in a stirred tank. With no flow every balance holds."""

    def balances(flow, a, b, c, d):
        made = -5 / 6 * a - a**2 / 3000, 5 / 6 * a - 5 / 3 * b, 5 / 3 * b, a**2 / 6000
        return [flow * x == r for x, r in zip((a - feed, b, c, d), made, strict=True)]

    return build([1, 5e3, 2e3, 2e3, 1e3], lambda *x: -x[2], balances, [(0, None)] * 5)


@pytest.mark.parametrize("feed", [100, 400, 800, 1200])
def test_a_start_far_above_the_feed_still_makes_product(feed):
    """The oracle solves the balances for each flow on a grid."""
    flow = np.geomspace(0.1, 10, 10_000)
    a = 1500 * (np.sqrt((flow + 5 / 6) ** 2 + flow * feed / 750) - (flow + 5 / 6))
    most = (5 / 6 * a / (flow + 5 / 3)).max()
    found = pyo.SolverFactory("auglag").solve(van_de_vusse(feed)).details
    assert found.status == "optimal" and -found.objective == pytest.approx(most, rel=1e-6)


def test_the_search_for_a_feasible_point_ends_in_proportion_unless_it_is_thorough():
    """The left side is at most 1.25, which no bound or tangent shows."""

    def iterations(**options):
        m = nearest([1, 2], lambda x, y: [sin(x) + sin(y + x) - sin(x) ** 2 == 1.5], [(-9, 9)] * 2)
        found = pyo.SolverFactory("auglag").solve(m, options=options).details
        assert found.status == "infeasible"
        return found.iterations

    assert iterations() < 0.7 * iterations(thorough=True)


@pytest.mark.parametrize("name", NEEDS)
def test_the_default_still_reaches_each_strategy_on_a_small_model(name):
    assert pyo.SolverFactory("auglag").solve(NEEDS[name].clone()).details.status == "optimal"


def test_units_in_which_the_rows_are_moderate_beat_a_fit_that_has_collapsed():
    """A unit force for a unit of time moves a unit mass by 1/2. The fit finds sizes of h^2."""
    n, m = 200, pyo.ConcreteModel()
    m.x, m.v, m.force = (pyo.Var(range(n + 1), initialize=0) for _ in range(3))
    m.rows = pyo.ConstraintList()
    m.x[0].fix(0), m.v[0].fix(0)
    for k in range(n):
        m.rows.add(m.x[k + 1] == m.x[k] + m.v[k] / n + m.force[k] / (2 * n * n))
        m.rows.add(m.v[k + 1] == m.v[k] + m.force[k] / n)
        m.rows.add(m.force[k] ** 2 <= 1)
    m.far = pyo.Objective(expr=(m.x[n] + 1e-3) ** 2, sense=pyo.maximize)
    found = pyo.SolverFactory("auglag").solve(m, tee=(log := io.StringIO())).details
    assert found.objective == pytest.approx(0.501**2, rel=1e-6)
    assert "own units" in "".join(log.getvalue().splitlines()[:2])


def test_a_warm_start_after_a_large_change_is_no_slower_than_a_cold_one():
    """A pendulum with a limit on its speed, released from a much larger angle."""
    n, m = 200, pyo.ConcreteModel()
    m.first = pyo.Param(initialize=0.5, mutable=True)
    m.x = pyo.Var(range(n + 1), initialize=0)
    m.v = pyo.Var(range(n + 1), bounds=(-0.4, 0.4), initialize=0)
    m.u = pyo.Var(range(n), bounds=(-1, 1), initialize=0)
    m.rows = pyo.ConstraintList(rule=[m.x[0] == m.first, m.v[0] == 0])
    for k in range(n):
        m.rows.add(m.x[k + 1] == m.x[k] + 6 / n * m.v[k + 1])
        m.rows.add(m.v[k + 1] == m.v[k] + 6 / n * (m.u[k] - sin(m.x[k]) / 2))
    m.cost = pyo.Objective(expr=sum(m.x[k] ** 2 + m.u[k] ** 2 / 100 for k in range(n)))
    solver = PersistentSolver(m)
    solver.solve()
    m.first = 2
    cold, warm = pyo.SolverFactory("auglag").solve(m.clone()).details, solver.solve().details
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.iterations <= 1.3 * cold.iterations
