"""The iterations of `ball_tr`: Santos's 76 runs, her preset, and how a run ends."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from ball_runs import her_run, optimum, ordered, path, solve, squares
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, values
from numpy.linalg import norm
from optmodel_solvers.ball import minimise_on_two_balls
from pyomo.environ import exp, log, sqrt

from optmodel import (
    ModelError,
    OptionError,
)
from optmodel.problems import _squares, santos

#: The minima above the least that some runs end at.
OTHER_MINIMA = {
    (2, "large"): [48.98425368],
    (4, "large"): [0.1813484941, 0.2426996237, 0.2427016052, 0.3063667726],
    (6, "large"): [1.040294004],
    (6, "small"): [1.040294004],
    (14, "large"): [0.0385],
    (15, "large"): [2.795056122e-5],
}


@pytest.mark.parametrize("run", santos.RUNS, ids=str)
def test_her_runs_stay_feasible_descend_and_end_at_a_known_minimum(run):
    number, size, _ = run
    details = her_run(*run)
    known = santos.OPTIMA[number][size], *OTHER_MINIMA.get((number, size), ())
    assert any(details.objective == pytest.approx(f, rel=1e-8, abs=1e-10 * (not f)) for f in known)
    assert norm(path(details), axis=1).max() <= getattr(santos.FUNCTIONS[number], size) * (
        1 + 1e-14
    )
    for before, after in pairwise(step.objective for step in details.history):
        assert after <= before * (1 + 1e-13) + 1e-20


def test_the_76_runs_take_few_evaluations():
    assert len(santos.RUNS) == 76
    assert sum(her_run(*run).evaluations["values"] for run in santos.RUNS) <= 2200


@pytest.mark.parametrize("start", ["inside", "boundary"])
def test_the_functions_whose_values_hide_errors(start):
    for number in 5, 10, 11:
        found = her_run(number, "large", start).objective
        assert found == pytest.approx(santos.OPTIMA[number]["large"], rel=1e-9, abs=0)
    assert her_run(12, "small", start).objective == pytest.approx(999980000103.996, abs=1e-3)
    assert her_run(12, "large", start).point.x == pytest.approx([1e6, 2e-6], rel=1e-12, abs=0)
    assert her_run(14, "large", "inside").objective == pytest.approx(
        5.400600042e-5, rel=1e-9, abs=0
    )
    assert her_run(14, "small", start).objective == pytest.approx(0.0012414727, rel=1e-9, abs=0)


@pytest.mark.parametrize("number", [1, 5, 15, 16, 17, 19])
def test_the_preset_gives_her_counts(number):
    for run, counts in santos.PUBLISHED.items():
        if run[0] == number:
            details = solve(santos.problem(*run), preset="santos", differences=True)
            assert (details.iterations, details.evaluations["values"]) == counts


def test_her_radius_is_reset_and_halved():
    history = solve(santos.problem(1), preset="santos", history=True).history
    assert {step.measures.get("radius 1", step.measures["radius"]) for step in history[1:]} == {
        11.4
    }
    retried = next(step for step in history[1:] if step.measures["rejected"] == 1)
    length = norm(ordered(retried.tables["rejected 1"]))
    assert retried.measures["radius"] == pytest.approx(length / 2)


def test_a_short_step_is_not_an_optimum():
    m = build([0.3], lambda a: sqrt(a**2 + 1e-12))
    details = solve(m, preset="santos")
    assert details.stop == "converged" and details.status == "feasible"
    assert optimum(m).objective == pytest.approx(1e-6)


def test_the_first_radius_does_not_jump_onto_a_plateau():
    m = santos.on_ball(_squares.gulf, 224, (5, 2.5, 0.15))
    assert solve(m.clone(), first_radius=448).objective == pytest.approx(0.0385)
    assert optimum(m).objective < 1e-12


def test_rounding_on_the_sphere_does_not_stall_it():
    for number in santos.FUNCTIONS:
        assert her_run(number, "small", "inside").stop == "converged"
    assert optimum(santos.problem(1, "small"), tol=1e-14).stop == "converged"


def test_a_stiff_variable_far_from_the_centre():
    m = build([1, 1], lambda *x: squares(_squares.brown_badly_scaled(x)))
    m.ball = pyo.Constraint(expr=squares(v - 1 for v in m.x.values()) <= 5e5**2)
    optimum(m)
    a, mu = 500_001, 499_999 / 500_000  # from stationarity in each variable
    assert values(m) == pytest.approx([a, (2 * a + mu) / a**2], rel=1e-9, abs=0)


def test_a_tolerance_beyond_rounding_ends_the_run():
    assert optimum(santos.problem(13), tol=1e-300).iterations < 30


def test_a_kink_ends_the_run_when_the_radius_is_lost_in_rounding():
    m = build([1], lambda a: abs(a - 0.3) + a / 2)
    assert solve(m).iterations < 100
    assert values(m) == pytest.approx([0.3])


def test_algorithm_one_has_no_floor_under_its_radius():
    def least(floor):
        history = optimum(santos.problem(1), radius_floor=floor, history=True).history
        return min(step.measures.get("radius 1", step.measures["radius"]) for step in history[1:])

    assert least(0) < 0.5 <= least(0.5)


def test_the_history_is_enough_to_redraw_each_step():
    m = santos.problem(1, "small")
    history = optimum(m, history=True).history
    for before, after in pairwise(history):
        a, b = x = np.array(ordered(before.values))
        hessian = [[1200 * a * a - 400 * b + 2, -400 * a], [-400 * a, 200]]
        g = ordered(before.tables["gradient"])
        found = minimise_on_two_balls(hessian, g, x, 0.36, after.measures["radius"])
        assert found.case == after.measures["case"]
        assert found.step == pytest.approx(ordered(after.tables["step"]), abs=1e-12)


@pytest.mark.parametrize("name", santos.SUBPROBLEMS)
def test_a_quadratic_on_two_balls_takes_one_global_step(name):
    details = optimum(santos.quadratic(*santos.subproblem(name, rotate=True)))
    assert details.objective == pytest.approx(santos.SUBPROBLEMS[name].optimum, rel=1e-9)
    assert details.iterations == 1


def test_a_quadratic_on_one_ball_leaves_even_a_local_minimiser():
    m = build([1, 0], lambda a, b: a / 10 - a**2 + b**2, lambda a, b: [a**2 + b**2 <= 1])
    assert optimum(m).objective == pytest.approx(-1.1)


def test_saddles_are_left():
    assert her_run(6, "large", "inside").objective < 1e-12  # not 0.9603057
    m = build(
        [0.5, 0.5, 0, -0.5, -0.5],
        lambda *x: squares(np.diff([0, *x, 0])) ** 2,
        lambda *x: [squares(x) == 1],
    )
    assert optimum(m).objective == pytest.approx((2 - 3**0.5) ** 2)


@given(st.integers(0, 2**32), st.sampled_from(["<=", "==", ">="]))
@settings(max_examples=20)
def test_the_objective_is_called_at_feasible_points_only(seed, relation):
    random, seen = np.random.default_rng(seed), []
    root, centre, target = (
        np.eye(3) + random.uniform(-0.3, 0.3, (3, 3)),
        *random.normal(size=(2, 3)),
    )

    def watched(x, fgh, fixed):
        seen.append(norm(root @ (x - centre)))
        d = np.array(x) - target
        return (
            sum(d**4 - d**2),
            list(4 * d**3 - 2 * d),
            np.diag(12 * d**2 - 2)[np.tril_indices(3)].tolist(),
        )

    def rows(*x):
        body = squares(root @ (np.array(x) - centre))
        return [{"<=": body <= 1, "==": body == 1, ">=": body >= 1}[relation]]

    m = build(random.normal(0, 2, 3).tolist(), rows=rows)
    m.f = pyo.ExternalFunction(fgh=watched)
    m.goal = pyo.Objective(expr=m.f(*m.x.values()))
    optimum(m)
    assert relation == ">=" or max(seen) <= 1 + 1e-14
    assert relation == "<=" or min(seen) >= 1 - 1e-14


def test_the_scaling_suffix_changes_no_answer():
    m = santos.problem(1, "small")
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x[1], 100), (m.obj, 8), (m.ball, 0.01)])
    details = optimum(m, history=True)
    assert details.duals == pytest.approx(her_run(1, "small", "inside").duals)
    assert ordered(details.history[0].tables["gradient"]) == [-2, 0]
    assert ordered(details.history[1].tables["step"]) == pytest.approx(path(details)[1])


@pytest.mark.parametrize(
    "goal",
    [
        lambda a, b: a**2 - b**2,
        lambda a, b: a**2 + b,
        lambda a, b: a**2 - exp(b),
        lambda a, b: a**2 - log(b),
    ],
)
def test_an_unbounded_objective(goal):
    details = solve(build([1, 0.5], goal, lambda a, b: [a**2 + b**2 >= 1]))
    assert details.status == "unbounded" and details.diagnosis.variables[0].name == "x[1]"


def test_an_objective_with_no_value_on_the_set():
    details = solve(build([0, 0], lambda a, b: log(a - 5) + b, lambda a, b: [a**2 + b**2 <= 1]))
    assert details.stop == "undefined" and "the log in 'goal'" in details.message


def test_limits_keep_a_feasible_point():
    for options, stop in [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 0}, "time_limit")]:
        details = solve(santos.problem(1, "small", "boundary"), **options)
        assert details.stop == stop and details.status == "feasible"


def test_bad_options_and_bad_runs_are_named():
    with pytest.raises(OptionError, match="radius_floor"):
        solve(santos.problem(1), radius_floor=2)
    with pytest.raises(ModelError, match="'size' is one of 'large', 'small'"):
        santos.problem(1, "tiny")


def test_the_log_names_the_case(capsys):
    pyo.SolverFactory("ball_tr").solve(santos.problem(1, "small"), tee=True)
    assert "ball_global" in capsys.readouterr().out
