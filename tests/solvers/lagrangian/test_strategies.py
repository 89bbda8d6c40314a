"""Each way of recovering has a model that the first attempt fails on, and that it solves."""

import pyomo.environ as pyo
import pytest
from models import build, chain_of_products
from optmodel_solvers.lagrangian import IN_NATURAL_UNITS, STRATEGIES, Recovery, recovery
from pyomo.contrib.mpc.examples.cstr import model as cstr
from pyomo.environ import exp, sin

from optmodel import Options, Solver, read_model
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
    "own units": chain_of_products(8, 1e-12),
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
def test_a_barrier_that_fell_onto_an_idle_reactor_begins_again(target):
    """With no flow, B's concentration is free: a corner that is a poor local optimum."""
    m = cstr.create_instance(dynamic=False)
    m.flow_in.unfix()
    m.miss = pyo.Objective(expr=(m.flow_in[0] - target) ** 2)
    assert pyo.SolverFactory("auglag").solve(m).details.iterations < 80
    assert m.flow_in[0].value == pytest.approx(target)
