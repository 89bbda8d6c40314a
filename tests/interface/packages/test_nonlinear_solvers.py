"""Scripts that were written for cyipopt and for sIpopt."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from models import HS71_OBJECTIVE, HS71_POINT, build, hs71, values
from pyomo.contrib.pynumero.examples.external_grey_box.react_example import maximize_cb_outputs
from pyomo.contrib.sensitivity_toolbox.sens import SensitivityInterface, sensitivity_calculation
from pytest import approx

from optmodel import ModelError, OptmodelWarning, stand_in_for


@pytest.fixture
def cyipopt():
    with stand_in_for("cyipopt"):
        yield pyo.SolverFactory("cyipopt")


@pytest.fixture
def sipopt():
    with stand_in_for("ipopt_sens"):
        yield pyo.SolverFactory("ipopt_sens", options={"run_sens": "yes"})


def test_pyomos_example_of_a_grey_box(cyipopt):
    m = maximize_cb_outputs.maximize_cb_outputs()
    assert m.reactor.inputs["sv"].value == approx(1.34381, abs=1e-5)


def test_the_config_of_cyipopt(cyipopt):
    cyipopt.config.options["max_iter"] = 2
    results = pickle.loads(pickle.dumps(cyipopt)).solve(m := hs71(), load_solutions=False)
    assert (results.solver.return_code, values(m)) == (-1, [1, 5, 5, 1])
    results, nlp = cyipopt.solve(m, options={"max_iter": 50}, return_nlp=True)
    assert results.solver.return_code == 0 and cyipopt.config.options["max_iter"] == 2
    assert nlp.evaluate_objective() == approx(HS71_OBJECTIVE)
    assert nlp.get_duals() == approx([m.dual[row] for row in nlp.get_pyomo_constraints()])


@pytest.mark.parametrize("sense", [1, -1])
def test_the_multipliers_have_the_signs_that_cyipopt_gives(cyipopt, sense):
    """With L = f + y'c, the least x^2 - 3 u for x >= 1 and u <= 1 has y = -2 and zU = 3."""
    bounds = [(None, None), (0, 1)]
    m = build([3, 0], lambda x, u: sense * (x * x - 3 * u), lambda x, u: [x >= 1], bounds, sense)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    seen = []
    cyipopt.solve(m, intermediate_callback=lambda *figures: seen.append(figures[3]))
    assert seen[-1] == approx(-2, abs=1e-5)
    assert (m.dual[m.c[0]], m.ipopt_zU_out[m.x[1]]) == approx((-2, 3))


def test_the_callback_sees_each_iterate_and_can_stop(cyipopt):
    seen = []

    def watch(nlp, mode, iteration, objective, *others):
        assert nlp.evaluate_objective() == approx(objective)
        seen.append(iteration)

    def stop(nlp, problem, mode, iteration, a, b, c, d, e, f, g, h, i):
        with pytest.raises(AttributeError, match="get_primals"):
            problem.get_current_iterate()
        return iteration < 2

    results = cyipopt.solve(m := hs71(), intermediate_callback=watch)
    assert seen == [*range(results.details.iterations + 1)] and values(m) == approx(HS71_POINT)
    results = cyipopt.solve(hs71(), intermediate_callback=stop)
    assert (results.solver.termination_condition, results.details.iterations) == (
        "userInterrupt",
        2,
    )


def test_the_toolbox_gives_the_tangent_of_the_optimum(sipopt):
    m = build([1])
    m.p = pyo.Param(initialize=2, mutable=True)
    m.goal = pyo.Objective(expr=pyo.exp(m.x[0]) - m.p * m.x[0])  # least at log(p)
    found = sensitivity_calculation("sipopt", m, [m.p], [2.1])
    assert found.x[0].value == approx(math.log(2))
    assert found.sens_sol_state_1[found.x[0]] == approx(math.log(2) + 0.1 / 2)


def parametric(sense=1):
    """The example of sIpopt's manual, with a = 5 moved to 4.5, and a variable on its bound."""
    m = build(
        [0.15, 0.15, 0.15, 0.5, 5],
        lambda x, y, z, u, a: sense * (x * x + y * y + z * z + a * u),
        lambda x, y, z, u, a: [6 * x + 3 * y + 2 * z - a == 0, x + y - z == 1],
        [(0, None)] * 4,
        sense,
    )
    m.x[4].fix()
    toolbox = SensitivityInterface(m, clone_model=False)
    toolbox.setup_sensitivity([m.x[4]])
    toolbox.perturb_parameters([4.5])
    return m


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("within_bounds", "expected"),  # from ipopt_sens 3.14
    [("no", [0.5765, 0.3776, -0.0459, -0.1327, -0.3571]), ("yes", [0.5, 0.5, 0, 0, -1])],
)
def test_the_estimates_are_those_of_sipopt(sipopt, sense, within_bounds, expected):
    sipopt.solve(m := parametric(sense), options={"sens_boundcheck": within_bounds})
    parts = m.x[0], m.x[1], m.x[2], m.c[0], m.c[1]
    assert [m.sens_sol_state_1[part] for part in parts] == approx(expected, abs=1e-4)
    assert m.sens_sol_state_1_z_L[m.x[3]] == approx(4.5)


def test_no_estimate_is_given_in_silence_or_left_from_an_earlier_solve(sipopt):
    with pytest.warns(OptmodelWarning, match="options of sIpopt: compute_red_hessian"):
        sipopt.solve(m := parametric(), options={"compute_red_hessian": "yes"})
    m.x[0].setlb(9)
    with pytest.warns(OptmodelWarning, match="no optimum to estimate from"):
        sipopt.solve(m)
    assert not m.sens_sol_state_1
    with pytest.raises(ModelError, match="suffix 'sens_state_value_1'"):
        sipopt.solve(hs71())
