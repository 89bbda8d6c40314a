"""Inside Pyomo's own algorithms, on the models that Pyomo ships, and in threads."""

import gc
import math
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from models import HS71_OBJECTIVE, build, hs71, optimum, rosenbrock, values
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.examples.reactor_design.reactor_design import reactor_design_model
from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment
from pyomo.contrib.parmest.utils import ipopt_solve_with_stats
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.gdp.tests import models as gdp
from pyomo.mpec import Complementarity, complements

from optmodel import OptionError, stand_in_for

#: The modules of MindtPy's test models, and whether each is convex.
MINDTPY = {
    **dict.fromkeys(("eight_process_problem", "from_proposal", "online_doc_example"), True),
    **dict.fromkeys((f"minlp{k}_simple" for k in ("", 2, 3, 4, 5)), True),
    **dict.fromkeys(("constraint_qualification_example", "feasibility_pump1"), True),
    **dict.fromkeys(("nonconvex1", "nonconvex4"), False),
}


def shipped(name):
    try:
        module = import_module(f"pyomo.contrib.mindtpy.tests.{name}")
    except ModuleNotFoundError:
        pytest.skip("this version of Pyomo has it under another name")
    (kind,) = (c for c in vars(module).values() if getattr(c, "__module__", "") == module.__name__)
    return kind(convex=True) if name == "eight_process_problem" else kind()


def reactor():
    m = reactor_design_model()
    m.sv = 1.25
    for rate in m.k1, m.k2, m.k3:
        rate.fix()
    return m


def goal(model):
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


@pytest.fixture
def ipopt():
    with stand_in_for("ipopt"):
        yield


def test_standing_in_is_opt_in_and_can_be_undone():
    real = pyo.SolverFactory.get_class("ipopt"), NewFactory.get_class("ipopt")
    with stand_in_for("ipopt"), stand_in_for("old_name"):
        solver = pyo.SolverFactory("ipopt", executable="ipopt.exe", solver_io="nl")
        solver.options["max_cpu_time"] = 60
        assert solver.solve(hs71()).details.objective == pytest.approx(HS71_OBJECTIVE)
        assert NewFactory("ipopt").solve(hs71()).incumbent_objective == pytest.approx(
            HS71_OBJECTIVE
        )
        _, solved, iterations, *_ = ipopt_solve_with_stats(hs71(), solver)
        assert solved and iterations == optimum(hs71()).iterations
        assert pyo.SolverFactory("old_name").solve(shipped("minlp_simple")).details.objective == (
            pytest.approx(3.5)
        )
    assert (pyo.SolverFactory.get_class("ipopt"), NewFactory.get_class("ipopt")) == real
    assert "old_name" not in pyo.SolverFactory and "old_name" not in NewFactory
    with pytest.raises(OptionError, match="no solver 'augleg'"):
        stand_in_for("ipopt", "augleg")


def test_the_automatic_choice_takes_the_options_of_either_solver():
    solver = pyo.SolverFactory("optmodel", options={"rel_gap": 1e-6})
    assert solver.solve(hs71()).solver.name == "auglag"
    assert solver.solve(shipped("minlp_simple")).solver.name == "outer_approx"
    with pytest.raises(OptionError, match="no option 'toll'"):
        solver.solve(hs71(), toll=1)


def test_multistart():
    m = build([3], lambda x: x**4 - 16 * x**2 + 5 * x, None, [(-5, 5)])
    pyo.SolverFactory("multistart").solve(m, solver="auglag", strategy="rand", iterations=40)
    assert values(m) == pytest.approx([-2.903534])


@pytest.mark.parametrize("algorithm", ["loa", "ric", "enumerate", "lbb"])
def test_gdpopt(algorithm):
    m = gdp.fourCircles()
    solvers = {"mip_solver": "outer_approx", "minlp_solver": "outer_approx"}
    pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, nlp_solver="auglag", **solvers)
    assert (m.x.value, m.y.value) == pytest.approx((2, 7), abs=1e-5)


@pytest.mark.parametrize("name", ["eight_process_problem", "minlp2_simple", "from_proposal"])
def test_mindtpy(ipopt, name):
    m = shipped(name)
    results = pyo.SolverFactory("mindtpy").solve(m, strategy="OA", mip_solver="appsi_highs")
    assert str(results.solver.termination_condition) in ("optimal", "feasible")
    assert goal(m) == pytest.approx(m.optimal_value, abs=1e-3)


@pytest.mark.parametrize("method", ["finite_difference", "reduced_hessian"])
def test_parmest_and_its_covariance(ipopt, method):
    """Rooney and Biegler (2001) fit y = a (1 - exp(-k t)), and find a = 19.1426 and k = 0.5311."""
    t, y = np.array([1.0, 2, 3, 4, 5, 7]), np.array([8.3, 10.3, 19.0, 16.0, 15.6, 19.8])
    rows = pd.DataFrame({"hour": t, "y": y})
    experiments = [RooneyBieglerExperiment(rows.loc[i, :]) for i in rows.index]
    estimator = parmest.Estimator(experiments, obj_function="SSE")
    found = estimator.theta_est()[1]
    a, k = found["asymptote"], found["rate_constant"]
    assert (a, k) == pytest.approx((19.1426, 0.5311), abs=1e-4)
    decay = np.exp(-k * t)
    misses, slopes = a * (1 - decay) - y, np.array([1 - decay, a * t * decay])
    hessian = slopes @ slopes.T
    if method == "reduced_hessian":  # the other is Gauss and Newton's
        hessian += np.array([[0 * t, t * decay], [t * decay, -a * t * t * decay]]) @ misses
    expected = misses @ misses / (len(t) - 2) * np.linalg.inv(hessian)
    assert estimator.cov_est(method=method).to_numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", MINDTPY)
def test_the_models_of_mindtpy(name):
    m = shipped(name)
    status = pyo.SolverFactory("optmodel").solve(m).details.status
    assert status == "optimal" or (status == "feasible" and not MINDTPY[name])
    assert goal(m) == pytest.approx(m.optimal_value, abs=1e-3)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize(
    ("make", "best"), [(gdp.fourCircles, 9), (gdp.makeBetweenStepsPaperExample, math.sqrt(2))]
)
def test_the_models_of_gdp(make, best, transformation):
    m = make()
    pyo.TransformationFactory(transformation).apply_to(m)
    assert pyo.SolverFactory("optmodel").solve(m).details.status in ("optimal", "feasible")
    assert goal(m) == pytest.approx(best, abs=1e-3)


def test_the_reactor_of_parmest():
    """Van de Vusse's reactor at its design point, as Pyomo's own data give it."""
    m = reactor()
    optimum(m)
    found = [part.value for part in (m.ca, m.cb, m.cc, m.cd)]
    assert found == pytest.approx([3750.0, 1071.4, 1428.6, 1875.0], abs=0.05)


def test_a_controller_of_dae():
    """Minimise H x(T)^2 / 2 + the integral of u^2 / 4, with x' = a x + u: a Riccati equation."""
    from pyomo.contrib.sensitivity_toolbox.examples.feedbackController import create_model

    m = create_model()
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=30, ncp=3)
    a, weight, fall = -0.2, 0.5, math.exp(-0.2 * 15)
    expected = weight / 2 * (5 * fall) ** 2 / (1 + weight * (fall**2 - 1) / a)
    assert optimum(m).objective == pytest.approx(expected, rel=1e-5)


def test_a_stirred_tank_of_dae(ipopt):
    from pyomo.contrib.mpc.examples.cstr.tests.test_openloop import TestCSTROpenLoop

    TestCSTROpenLoop().test_openloop_simulation()  # compares with stored trajectories


def test_a_bilevel_problem_of_mpec():
    """Bard (1988), example 1, whose optimum is 17 at x = 1 and y = 0."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
    m.price = pyo.Var(range(3))
    m.goal = pyo.Objective(expr=(m.x - 5) ** 2 + (2 * m.y + 1) ** 2)
    pull = m.price[0] - 0.5 * m.price[1] + m.price[2]
    m.follower = pyo.Constraint(expr=2 * (m.y - 1) - 1.5 * m.x + pull == 0)
    slacks = 3 * m.x - m.y - 3, 4 - m.x + 0.5 * m.y, 7 - m.x - m.y
    m.pairs = Complementarity(
        range(3), rule=lambda m, i: complements(slacks[i] >= 0, m.price[i] >= 0)
    )
    pyo.SolverFactory("mpec_nlp", options={"solver": "auglag", "epsilon_initial": 1}).solve(m)
    assert (m.goal(), m.x.value, m.y.value) == pytest.approx((17, 1, 0), abs=1e-4)


def test_eight_threads_give_the_answers_of_one():
    makers = [hs71, rosenbrock, lambda: shipped("minlp2_simple"), reactor] * 8
    solver = pyo.SolverFactory("optmodel")

    def solved(model):
        details = solver.solve(model).details
        loaded = [v.value for v in model.component_data_objects(pyo.Var)]
        return details.status, details.iterations, details.values, details.duals, loaded

    alone = [solved(make()) for make in makers[:4]]
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(solved, [make() for make in makers])) == alone * 8
    assert gc.isenabled()
