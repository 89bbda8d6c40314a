"""Scripts that were written for Bonmin and MindtPy, and GDPopt's subproblems."""

import pyomo.environ as pyo
import pytest
from models import build
from pyomo.contrib.mindtpy.tests.eight_process_problem import EightProcessFlowsheet
from pyomo.gdp import Disjunction
from pyomo.gdp.tests import models as gdp
from pytest import approx

from optmodel import OptionError, OptmodelWarning, stand_in_for


def solved(name, model=None, **keywords):
    with stand_in_for(name.removeprefix("asl:").partition(".")[0]):
        return pyo.SolverFactory(name).solve(
            model or EightProcessFlowsheet(convex=True), **keywords
        )


@pytest.mark.parametrize(
    ("name", "option", "value", "ending"),
    [
        ("bonmin", "bonmin.time_limit", 0, "maxTimeLimit"),
        ("asl:bonmin", "bonmin.node_limit", 1, "maxIterations"),
        ("bonmin", "Iteration_Limit", 1, "maxIterations"),
        ("bonmin", "bonmin.iteration_limit", 0, "optimal"),
        ("bonmin", "bonmin.solution_limit", 1, "userInterrupt"),
        ("mindtpy", "time_limit", 0, "maxTimeLimit"),
        ("mindtpy.oa", "iteration_limit", 1, "maxIterations"),
    ],
)
def test_a_limit_takes_effect(name, option, value, ending):
    results = solved(name, options={option: value})
    assert results.solver.termination_condition == ending
    assert option != "bonmin.solution_limit" or results.details.status == "feasible"


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("bonmin", "bonmin.allowable_fraction_gap", 0.9),
        ("bonmin", "bonmin.allowable_gap", 90),
        ("mindtpy", "relative_bound_tolerance", 0.9),
        ("mindtpy", "absolute_bound_tolerance", 90),
    ],
)
def test_a_gap_takes_effect(name, option, value):
    details = solved(name, **{option: value}).details
    assert details.status == "optimal" and details.objective - details.bound > 1


def test_bonmins_default_gaps_of_zero_close():
    results = solved("bonmin", options={"allowable_gap": 0, "allowable_fraction_gap": 0})
    assert results.details.status == "optimal"


def test_other_options_warn_and_unknown_ones_are_refused(tmp_path, monkeypatch):
    with pytest.warns(OptmodelWarning, match="of MindtPy: strategy, mip_solver, add_slack."):
        solved("mindtpy", strategy="OA", mip_solver="glpk", add_slack=True, iteration_limit=0)
    with pytest.raises(OptionError, match="no option 'mip_solvr'"):
        solved("mindtpy", mip_solvr="glpk")
    with pytest.raises(OptionError, match=r"no option 'bonmin\.algoritm'"):
        solved("bonmin", options={"bonmin.algoritm": "B-BB"})
    with pytest.raises(OptionError, match=r"'bonmin\.allowable_gap' takes a number"):
        solved("bonmin", options={"bonmin.allowable_gap": "small"})
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bonmin.opt").write_text("bonmin.Gomory_cuts -5\nbonmin.time_limit 0  # none\n")
    with pytest.warns(OptmodelWarning, match=r"of Bonmin: bonmin\.gomory_cuts\."):
        results = solved("bonmin", options={"bonmin.time_limit": 60})
    assert results.details.stop == "time_limit" and "bonmin.opt" in results.solver.message


@pytest.mark.parametrize(("name", "given"), [("mindtpy", {"strategy": "GOA"}), ("mindtpy.goa", {})])
def test_the_global_strategy_gives_the_global_optimum(name, given):
    m = build([3], lambda x: x**4 - 16 * x**2 + 5 * x, None, [(-5, 5)])
    assert pyo.check_optimal_termination(solved(name, m, **given))
    assert m.x[0].value == approx(-2.903534, abs=1e-3)


RECIPE = {
    "nlp_solver": "auglag_gdpopt",
    "mip_solver": "outer_approx_gdpopt",
    "minlp_solver": "outer_approx_gdpopt",
}


def test_gdpopt_gets_the_multipliers_for_its_cuts():
    pyo.SolverFactory("gdpopt.loa").solve(m := gdp.fourCircles(), **RECIPE)
    assert (m.x.value, m.y.value) == approx((2, 7), abs=1e-5)


@pytest.mark.parametrize("algorithm", ["ric", "enumerate"])
def test_gdpopt_goes_on_after_a_subproblem_without_an_answer(algorithm):
    def undefined(x):
        raise ValueError

    def model():
        m = build([2], lambda x: x, None, [(0, 5)])
        m.fails = pyo.ExternalFunction(undefined)
        m.either = Disjunction(expr=[[m.x[0] <= 1], [m.x[0] ** 2 >= 4]])
        return m

    def spoil(solver, subproblem, block):
        subproblem.del_component("spoilt")
        if subproblem.either.disjuncts[0].binary_indicator_var.value > 0.5:
            subproblem.spoilt = pyo.Constraint(expr=subproblem.fails(subproblem.x[0]) == 0)

    gdpopt = pyo.SolverFactory(f"gdpopt.{algorithm}", call_before_subproblem_solve=spoil)
    with pytest.raises(NotImplementedError, match="noSolution"):
        gdpopt.solve(model(), **RECIPE | {"nlp_solver": "auglag"})
    gdpopt.solve(m := model(), **RECIPE)
    assert m.x[0].value == approx(2)


def test_gdpopts_branch_and_bound_takes_a_point_that_is_only_feasible():
    m = build([3], lambda x: pyo.sin(3 * x) + 0.1 * x, None, [(0, 6)])
    m.either = Disjunction(expr=[[m.x[0] <= 2], [m.x[0] >= 3]])
    pyo.SolverFactory("gdpopt.lbb").solve(m, **RECIPE)
    assert pyo.cos(3 * m.x[0].value) == approx(-0.1 / 3, abs=1e-5)
