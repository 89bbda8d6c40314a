"""What a solve leaves in Pyomo's results, and in the model's values and suffixes."""

import copy
import io
import pickle

import pyomo.environ as pyo
import pytest
from models import HS71_OBJECTIVE, build, hs71, optimum, solve, values
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pytest import approx

SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


def with_suffixes(m):
    for name in SUFFIXES[2:]:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("load", [True, False])
def test_multipliers_are_derivatives_in_the_bounds(sense, load):
    def model(lower=1.0, upper=2.0, cap=1.0):
        return with_suffixes(
            build(
                [0, 0, 0],
                lambda x, y, z: sense * (x**2 + (y - 5) ** 2 + (z - 4) ** 2),
                lambda x, y, z: [z**3 + x <= cap + 1],
                [(lower, 9), (-9, upper)],
                pyo.minimize if sense > 0 else pyo.maximize,
            )
        )

    def slope(name, at):
        above, below = (optimum(model(**{name: at + h})).objective for h in (1e-4, -1e-4))
        return approx((above - below) / 2e-4, rel=1e-5)

    m = model()
    results = solve(m, load_solutions=load)
    if not load:
        assert values(m) == [0, 0, 0]
        assert len(m.dual) == 0
        m.solutions.load_from(results)
    assert values(m) == approx([1, 2, 1])
    assert m.dual[m.c[0]] == slope("cap", 1)
    assert m.rc[m.x[0]] == m.ipopt_zL_out[m.x[0]] == slope("lower", 1)
    assert m.rc[m.x[1]] == m.ipopt_zU_out[m.x[1]] == slope("upper", 2)
    assert m.ipopt_zU_out[m.x[0]] == m.ipopt_zL_out[m.x[1]] == m.rc[m.x[2]] == 0


def test_bounds_in_the_results_are_only_valid_ones():
    local = solve(hs71()).problem
    assert (local.lower_bound, local.upper_bound) == (-float("inf"), approx(HS71_OBJECTIVE))
    proved = solve(build([0], lambda x: 3 - x**2, sense=pyo.maximize)).problem
    assert proved.lower_bound == proved.upper_bound == 3


def test_results_can_be_written_copied_and_pickled():
    results = solve(hs71())
    for format in "yaml", "json":
        stream = io.StringIO()
        results.write(ostream=stream, format=format)
        assert "local optimum" in stream.getvalue()
    for twin in copy.deepcopy(results), pickle.loads(pickle.dumps(results)):
        assert twin.details.values == results.details.values


def test_the_modern_factory():
    solver, m = ModernFactory("auglag"), with_suffixes(hs71())
    results = solver.solve(m)
    assert results.incumbent_objective == results.details.objective == approx(HS71_OBJECTIVE)
    assert results.solution_loader.get_duals([m.c[0]]) == {m.c[0]: m.dual[m.c[0]]}
    assert m.ipopt_zL_out[m.x[0]] > 0
    m = hs71()
    with pytest.raises(NoOptimalSolutionError, match="iteration limit"):
        solver.solve(m, solver_options={"max_iter": 1})
    assert values(m) == [1, 5, 5, 1]
    m.x[0].setlb(9)
    results = solver.solve(m, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition is TerminationCondition.provenInfeasible


def test_only_the_solved_variables_are_fresh():
    m = hs71()
    m.unused = pyo.Var(initialize=1)
    solve(m)
    assert m.unused.stale
    assert not any(variable.stale for variable in m.x.values())


def test_a_loaded_solution_can_be_stored_in_the_results():
    m = hs71()
    results = solve(m)
    m.solutions.store_to(results)
    stored = results.solution(0)
    assert [stored.variable[v.name]["Value"] for v in m.x.values()] == values(m)
    assert stored.constraint["c[0]"]["Dual"] == m.dual[m.c[0]]
    assert len(m.clone().solutions) == 1
