"""The options of every solver, and what they do to a run."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from models import HS71_POINT, build, hs71, optimum, rosenbrock, solve, values
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory
from pytest import approx

from optmodel import OptionError, OptmodelWarning, PersistentSolver, solve_many, stand_in_for
from optmodel.plugin import choice


def test_options_last_for_one_call():
    solver = pyo.SolverFactory("auglag")
    assert (
        solver.solve(hs71(), options={"max_iter": 1}).solver.termination_condition
        == "maxIterations"
    )
    assert solver.solve(hs71(), timelimit=0).solver.termination_condition == "maxTimeLimit"
    assert pyo.check_optimal_termination(solver.solve(hs71()))
    solver.options["max_iter"] = 2
    assert solver.solve(hs71()).details.iterations == 2
    assert solver.solve(hs71(), options_string="max_iter=3").details.iterations == 3
    solver.set_options("max_iter=4")
    assert solver.solve(hs71()).details.iterations == 4


def test_the_names_that_ipopt_uses():
    assert solve(hs71(), options={"max_cpu_time": 0}, timelimit=50).details.stop == "time_limit"
    options = {"linear_solver": "ma57", "mu_strategy": "adaptive", "constr_viol_tol": 1e-9}
    with pytest.warns(OptmodelWarning, match="linear_solver, mu_strategy") as caught:
        assert optimum(hs71(), options=options).residuals.violation <= 1e-9
    assert len(caught) == 1


def test_silence_a_table_and_a_log_file(capfd, tmp_path):
    solve(hs71())
    solve(hs71(), tee=True, print_level=0)
    assert capfd.readouterr() == ("", "")
    details = solve(hs71(), tee=True, logfile=tmp_path / "run.log").details
    printed = capfd.readouterr().out
    _, header, *rows, message = printed.splitlines()
    assert header.split()[:3] == ["iter", "objective", "violation"]
    assert [int(row.split()[0]) for row in rows] == list(range(details.iterations + 1))
    assert {len(row) for row in rows} == {len(header)}
    assert message == details.message
    assert (tmp_path / "run.log").read_text() == printed


def test_scaling_factors_change_the_iterates_and_not_the_answer():
    plain, m = hs71(), hs71()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 30.0), (m.c[0], 0.01), (m.goal, 7.0)])
    first, second = (optimum(model, history=True).history for model in (plain, m))
    assert first[1].objective != second[1].objective
    assert values(m) == approx(HS71_POINT)
    assert list(m.dual.values()) == approx(list(plain.dual.values()))


@pytest.mark.parametrize("how", ["ctrl-c", "callback", "limit"])
def test_a_stopped_run_keeps_its_best_point(how):
    seen = []

    def watch(step):
        seen.append(step)
        if step.iteration == 6 and how == "ctrl-c":
            raise KeyboardInterrupt
        return step.iteration == 6 and how == "callback"

    m = rosenbrock()
    results = solve(m, callback=watch, max_iter=6 if how == "limit" else 99)
    assert results.solver.termination_condition == (
        "maxIterations" if how == "limit" else "userInterrupt"
    )
    assert results.details.status == "feasible"
    assert pyo.value(m.goal) == approx(min(step.objective for step in seen))
    assert pyo.value(m.goal) < seen[0].objective
    assert "KKT residual" in results.solver.message


def test_solves_in_threads_do_not_meet():
    solver = pyo.SolverFactory("auglag")

    def nearest(target):
        m = build([0, 1], lambda x, y: (x - target) ** 2 + y**2, lambda x, y: [x**2 + y**2 == 1])
        return solver.solve(m).details.objective

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(nearest, range(2, 18))) == approx([k**2 for k in range(1, 17)])


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("auglag:gomes", {"stop": "published", "inner": "cg"}),
        ("cg:gomes", {"stop": "published"}),
        ("seq_linear:hsing", {"certify": False, "formulation": "published"}),
        ("poly_tr:hsing", {"certify": False, "stop": "published"}),
        ("ball_tr:santos", {"differences": True, "stop": "published"}),
        ("grad_proj:ferreira", {"restore": False}),
    ],
)
def test_as_published_is_one_switch(name, changed):
    (solver,) = choice.candidates(name)
    options = choice.options_of(name, solver, [{"as_published": True}])
    assert {key: getattr(options, key) for key in changed} == changed
    with pytest.raises(OptionError, match="needs a 'preset'"):
        choice.options_of(solver, solver, [{"as_published": True}])


def test_a_preset_may_follow_any_name_of_a_solver():
    def path(results):
        return results.iterations, results.evaluations

    wanted = path(solve(hs71(), preset="algencan").details)
    assert wanted != path(solve(hs71()).details)
    with stand_in_for("ipopt", "auglag:algencan"):
        for name in "auglag:algencan", "optmodel:algencan", "ipopt":
            assert path(pyo.SolverFactory(name).solve(hs71()).details) == wanted
            assert path(ModernFactory(name).solve(hs71()).details) == wanted
    copied = pickle.loads(pickle.dumps(ModernFactory("auglag:algencan")))
    assert path(copied.solve(hs71()).details) == wanted
    assert ModernFactory("highs:algencan") is None and "auglag:algencan" not in [*ModernFactory]
    assert path(PersistentSolver(hs71(), "auglag:algencan").solve().details) == wanted
    with ThreadPoolExecutor(1) as pool:
        (found,) = solve_many([hs71()], solver="auglag:algencan", executor=pool, progress=False)
    assert path(found) == wanted
    for factory in pyo.SolverFactory, ModernFactory:
        with pytest.raises(OptionError, match="'preset' of 'auglag' takes one of"):
            factory("auglag:algenkan").solve(hs71())
