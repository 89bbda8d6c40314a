"""What Pyomo's own solvers do with a model and its solutions, ours do too."""

import pickle

import cloudpickle
import pyomo.environ as pyo
import pytest
from models import HS71_POINT, build, hs71, optimum, solve, values
from pyomo import dae
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.opt import OptSolver
from pytest import approx

from optmodel import PersistentSolver, UnsupportedModelError


def corner():
    """The optimum is x = (1, 1), and the dual is 2."""
    return build([3, 0], lambda x, y: x**2 + y**2, lambda x, y: [x + y >= 2], [(0, 10)])


def test_solver_objects_pickle_in_both_factories():
    solver = pickle.loads(pickle.dumps(pyo.SolverFactory("optmodel", options={"max_iter": 1})))
    assert isinstance(solver, OptSolver) and solver.solve(hs71()).details.iterations == 1
    pickle.loads(pickle.dumps(NewFactory("auglag"))).solve(m := hs71())
    assert values(m) == approx(HS71_POINT)


def test_what_a_reference_holds_counts_once():
    m = corner()
    m.part = pyo.Block()
    m.part.cap = pyo.Constraint(expr=m.x[0] <= 0.5)
    m.rows, m.blocks, m.aim = pyo.Reference(m.c), pyo.Reference(m.part), pyo.Reference(m.goal)
    assert len(optimum(m).row_names) == 2
    assert (m.dual[m.c[0]], m.dual[m.part.cap]) == approx((3, -2))


def test_a_solve_that_has_no_duals_leaves_none():
    optimum(m := corner())
    m.x[0].domain = pyo.Integers
    pyo.SolverFactory("outer_approx").solve(m)
    assert not m.dual and not m.rc


def test_select_store_and_copy_a_solution():
    results = solve(m := corner())
    for model in m.clone(), pickle.loads(cloudpickle.dumps(m)), m:
        model.x[0].value = 7
        model.dual.clear()
        model.solutions.select(0)
        assert values(model) == approx([1, 1]) and model.dual[model.c[0]] == approx(2)
    assert type(pickle.loads(cloudpickle.dumps(m)).solutions[0]) is ModelSolution
    m.solutions.store_to(results)
    assert results.solution(0).constraint["c[0]"]["Dual"] == approx(2)


def test_suffixes_by_keyword_and_a_block_that_loads_later():
    m = pyo.ConcreteModel()
    m.part = corner()
    m.part.del_component("dual")
    del m.part.solutions
    results = solve(m.part, suffixes=["du.*"], load_solutions=False)
    assert results.solution(0).constraint["c0"] == approx({"Dual": 2})
    m.part.solutions.load_from(results)
    assert values(m.part) == approx([1, 1])


def test_a_file_in_the_place_of_a_model(tmp_path):
    corner().write(str(tmp_path / "corner.nl"))
    solution = solve(tmp_path / "corner.nl", suffixes=["dual"]).solution(0)
    assert [solution.variable[f"v{j}"]["Value"] for j in (0, 1)] == approx([1, 1])
    assert solution.constraint["c0"]["Dual"] == approx(2)


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize("held", [20, -1e-3])
def test_a_variable_fixed_outside_its_bounds(persistent, held):
    m = corner()
    m.x[0].fix(held, skip_validation=True)
    results = PersistentSolver(m).solve() if persistent else solve(m)
    assert results.solver.termination_condition == "infeasible" and values(m) == [held, 0]
    assert f"'x[0]' is fixed at {held}, outside its bounds (0, 10)" in results.solver.message
    m.x[0].fix(-1e-10, skip_validation=True)  # as another solver's rounding leaves it
    optimum(m)


def test_an_integral_needs_only_a_discretised_set():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t)

    def add_integral(name):
        m.add_component(name, dae.Integral(m.t, rule=lambda m, t: (m.u[t] - t) ** 2 + t))

    add_integral("early")
    with pytest.raises(UnsupportedModelError, match="Integral 'early'"):
        solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    add_integral("late")
    m.goal = pyo.Objective(expr=m.late)
    assert optimum(m).objective == approx(0.5) and m.u[0.25].value == approx(0.25)
