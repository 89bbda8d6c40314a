"""`ball_tr` through Pyomo: her 76 runs, the sets that it recognises, and those that it refuses."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, values
from numpy.linalg import norm
from optmodel_solvers.ball import minimise_on_two_balls
from pyomo.environ import exp, log, sqrt

from optmodel import (
    ModelError,
    OptionError,
    PersistentSolver,
    ProblemTooLargeError,
    UnsupportedModelError,
)
from optmodel.problems import _squares, santos


def solve(model, **options):
    return pyo.SolverFactory("ball_tr").solve(model, options=options).details


def optimum(model, **options):
    details = solve(model, **options)
    assert details.status == "optimal", details.message
    return details


def ordered(table):
    return [value for _, value in sorted(table.items())]


def path(details):
    return np.array([ordered(step.values) for step in details.history])


def banana(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def squares(x):
    return sum(v**2 for v in x)


@cache
def her_run(*run):
    return optimum(santos.problem(*run), history=True)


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


SETS = {
    "free": ([-1.2, 1], banana, None, 0),
    "free saddle": ([0, 0], lambda a, b: a**2 - b**2 + b**4 / 2, None, -0.5),
    "shifted": (
        [2, 2],
        banana,
        lambda a, b: [-3 * a * a - 6 * a - 3 * b**2 + 6 * b >= 5.25],
        3.062970513,
    ),
    "norm": (
        [1, 0],
        lambda a, b: -3 * a - 4 * b,
        lambda a, b: [1 + sqrt((a - 1) ** 2 + b**2) / 2 <= 2],
        -13,
    ),
    "dome": ([0, 0], lambda a, b: a + b, lambda a, b: [sqrt(3 - a**2 - b**2) >= 1], -2),
    "circle": ([2, 0], banana, lambda a, b: [a**2 + b**2 == 4], 0.06225348173),
    "circle from its centre": (
        [0, 0],
        lambda a, b: a + b**4 / 100,
        lambda a, b: [sqrt(a**2 + b**2) == 2],
        -2,
    ),
    "two points": ([1], lambda a: a, lambda a: [a**2 == 1], -1),
    "outside": (
        [-3, -4, 0],
        lambda a, b, c: (a - 0.3) ** 2 + (b - 0.4) ** 2 + c**2,
        lambda *x: [squares(x) >= 4],
        2.25,
    ),
    "outside of nothing": ([1, 1], banana, lambda a, b: [a**2 + b**2 >= -1], 0),
    "range": ([0, 0], lambda a, b: a + b, lambda a, b: [(0, a**2 + b**2, 2)], -2),
    "axes": ([0, 0], lambda a, b: a + b, lambda a, b: [a**2 / 9 + b**2 / 16 <= 1], -5),
    "shell": ([3, -1], lambda a, b: a**2 + b**2, lambda a, b: [a**2 + a * b + b**2 == 0.5], 1 / 3),
    "both sides": ([0, 0], lambda a, b: a + b, lambda a, b: [a**2 + b**2 <= 2 * a + 1], -1),
    "far away": ([0, 0], lambda a, b: a - 1e7 + b, lambda a, b: [(a - 1e7) ** 2 + b**2 <= 2], -2),
    "lens": (
        [9, 9],
        lambda a, b: b,
        lambda a, b: [(a - 3) ** 2 + b**2 <= 25, sqrt((a + 3) ** 2 + b**2) <= 5],
        -4,
    ),
    "two ellipses": (
        [0, 0],
        lambda a, b: b,
        lambda a, b: [(a - c) ** 2 + 4 * b**2 <= 25 for c in (3, -3)],
        -2,
    ),
    "undefined at the start": (
        [0, 0],
        lambda a, b: -log(a) - log(b),
        lambda a, b: [a**2 + b**2 <= 2],
        0,
    ),
    "undefined on the boundary": (
        [3, 3],
        lambda a, b: -log(1 - a**2 - b**2),
        lambda a, b: [a**2 + b**2 <= 1],
        0,
    ),
}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name", SETS)
def test_each_kind_of_set(name, sense):
    start, goal, rows, best = SETS[name]
    m = build(start, lambda *x: int(sense) * goal(*x), rows, sense=sense)
    assert optimum(m).objective == pytest.approx(int(sense) * best, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    "row",
    [
        lambda a, b, level: a**2 + b**2 <= level,
        lambda a, b, level: 2 * a**2 + a * b + b**2 + a == 8 * level,
        lambda a, b, level: -3 * sqrt(a**2 + 2 * b**2) >= level - 3,
        lambda a, b, level: (a - 1) ** 2 + (b - 0.9) ** 2 >= level,
    ],
)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_slope_of_the_optimum(row, sense):
    def model(level):
        return build(
            [0.5, 0], lambda *x: int(sense) * banana(*x), lambda *x: [row(*x, level)], sense=sense
        )

    optimum(m := model(1))
    slope = (optimum(model(1 + 1e-5)).objective - optimum(model(1 - 1e-5)).objective) / 2e-5
    bounds = [next(b for b in (r.ub, r.lb) if b is not None) for r in (m.c[0], model(2).c[0])]
    assert abs(slope) > 1e-3
    assert m.dual[m.c[0]] * (bounds[1] - bounds[0]) == pytest.approx(slope, rel=1e-5)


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


def test_an_ellipsoid_gives_the_iterates_of_its_ball():
    root = np.linalg.cholesky([[1, 0.3], [0.3, 0.5]]).T
    tilted = build([0, 0], lambda *x: banana(*root @ x), lambda *x: [7 * squares(root @ x) <= 7])
    round_ = build([0, 0], banana, lambda *y: [squares(y) <= 1])
    ours, theirs = (path(optimum(m, history=True)) for m in (tilted, round_))
    assert len(ours) > 4 and ours @ root.T == pytest.approx(theirs, abs=1e-10)


def test_fixed_variables_parameters_and_implied_bounds():
    m = build([0, 0, 4], lambda a, b, c: a + b, bounds=[(-3, 3), (-9, None)])
    m.x[2].fix()
    m.size = pyo.Param(initialize=1.0, mutable=True)
    m.length = pyo.Expression(expr=sqrt(m.size * squares(m.x.values())))
    m.ball, m.idle = pyo.Constraint(expr=m.length <= 5), pyo.Constraint(expr=m.x[2] >= 0)
    m.unbounded = pyo.Constraint(expr=(None, exp(m.length), math.inf))
    assert optimum(m).objective == pytest.approx(-3 * 2**0.5)
    solver = PersistentSolver(m, "ball_tr")
    m.size = 25 / 18
    assert solver.solve().details.objective == pytest.approx(-2)
    m.x[2].fix(-4)
    assert "'idle'" in solve(m).message and solve(m).status == "infeasible"


@given(st.integers(0, 2**32), st.booleans())
@settings(max_examples=25)
def test_a_row_is_read_however_it_is_written(seed, rooted):
    """The least of c'x on |R x - d| <= 2 is c'R^-1 d - 2 |R^-T c|."""
    random = np.random.default_rng(seed)
    root, (c, d) = np.eye(3) + random.uniform(-0.3, 0.3, (3, 3)), random.normal(size=(2, 3))
    m = build([0, 0, 0], lambda *x: c @ x)
    m.three = pyo.Var(bounds=(3, 3))
    m.u = pyo.Expression(range(3), rule=lambda m, i: root[i] @ list(m.x.values()) - d[i])
    ways = [
        lambda u: u * u,
        lambda u: (m.three * u) ** 2 / 9,
        lambda u: (u + 1) * (u - m.three) + 2 * u + 3,
        lambda u: u * (u / m.three) * sqrt(3 * m.three),
    ]
    m.q = pyo.Expression(expr=sum(ways[random.integers(4)](u) for u in m.u.values()))
    body = m.three * sqrt(2 * m.q - m.q) - 2 * m.three if rooted else (m.q + m.q) / m.three - 8 / 3
    m.row = pyo.Constraint(expr=body <= 0)
    pulled = np.linalg.solve(root.T, c)
    assert optimum(m).objective == pytest.approx(pulled @ d - 2 * norm(pulled), abs=1e-10)


def test_a_large_dense_ellipsoid():
    n = 210
    m = build([0] * n, lambda *x: x[0], lambda *x: [sum(x) ** 2 + squares(x) <= 1])
    assert optimum(m).objective == pytest.approx(-((n / (n + 1)) ** 0.5))


def test_a_row_too_dense_to_form_is_refused():
    m = build([0] * 7000, lambda *x: x[0], lambda *x: [sum(x) ** 2 + squares(x) <= 1])
    with pytest.raises(ProblemTooLargeError, match=r"'c\[0\]' is too dense"):
        solve(m)


def test_the_scaling_suffix_changes_no_answer():
    m = santos.problem(1, "small")
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x[1], 100), (m.obj, 8), (m.ball, 0.01)])
    details = optimum(m, history=True)
    assert details.duals == pytest.approx(her_run(1, "small", "inside").duals)
    assert ordered(details.history[0].tables["gradient"]) == [-2, 0]
    assert ordered(details.history[1].tables["step"]) == pytest.approx(path(details)[1])


@pytest.mark.parametrize(
    "rows",
    [
        lambda a, b: [a**2 + b**2 - 2 * a <= -2],
        lambda a, b: [a**2 + b**2 == -1],
        lambda a, b: [-(a**2) - a * b - b**2 >= 1],
        lambda a, b: [sqrt(a**2 + b**2) <= -1],
        lambda a, b: [a**2 + b**2 <= 1, (a - 3) ** 2 + (b - 1) ** 2 <= 1],
    ],
)
def test_an_empty_set(rows):
    details = solve(build([0, 0], lambda a, b: a + b, rows))
    assert details.status == "infeasible" and "'c[0]'" in details.message


def test_a_norm_that_is_multiplied_out():
    """Rounding leaves its square slightly negative at the centre, which is no hole in the set."""
    for c in np.linspace(0.1, 7, 12).tolist():
        m = build([0, 0], lambda a, b: a)
        a, b = m.x.values()
        m.ball = pyo.Constraint(expr=sqrt(3 * a**2 - 6 * c * a + 3 * c * c + 3 * b**2) <= 3**0.5)
        assert optimum(m).objective == pytest.approx(c - 1)


def test_a_set_of_one_point():
    m = build([0, 0], banana, lambda a, b: [(a - 2) ** 2 + (b - 3) ** 2 <= 0])
    assert solve(m).status == "feasible" and values(m) == [2, 3]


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


def ball(a, b):
    return [a**2 + b**2 <= 1]


@pytest.mark.parametrize(
    ("rows", "bounds", "message"),
    [
        (None, [(-2, 0.5)], r"bound x\[0\] >= -2 .*'grad_proj'"),
        (ball, [(-1, 1), (None, 0.99)], r"bound x\[1\] <= 0.99 .*Use 'auglag'"),
        (lambda a, b: [a**2 + a * b + b**2 <= 1], [(-1.15, 2)], r"bound x\[0\] >= -1.15"),
        (lambda a, b: [a**2 + b**2 >= 1], [(-9, 9)], r"bound x\[0\]"),
        (lambda a, b: [a + b <= 1], None, r"'c\[0\]' is linear.*'grad_proj'"),
        (lambda a, b: [*ball(a, b), a >= 0], None, r"'c\[1\]' is linear.*Use 'auglag'"),
        (lambda a, b: [a**2 <= 1], None, r"'c\[0\]' has no square of 'x\[1\]'"),
        (lambda a, b: [a**2 - b**2 <= 1], None, r"'c\[0\]' is indefinite or singular"),
        (lambda a, b: [(a + 3 * b) ** 2 <= 1], None, r"'c\[0\]' is indefinite or singular"),
        (lambda a, b: [a**4 + b**2 <= 1], None, r"'c\[0\]' is not a quadratic"),
        (lambda a, b: [sqrt(a**2 + b**2) + a <= 1], None, r"'c\[0\]' is not a quadratic"),
        (lambda a, b: [exp(a**2 + b**2) <= 2], None, r"'c\[0\]' is not a quadratic"),
        (lambda a, b: [(1, a**2 + b**2, 2)], None, r"'c\[0\]' is bounded on both sides"),
        (lambda a, b: [sqrt(a**2 + b**2 - 1) <= 1], None, r"'c\[0\]' is bounded on both sides"),
        (lambda a, b: ball(a, b) + ball(a - 1, b), None, "'goal' is not quadratic"),
        (lambda a, b: ball(a, b) + ball(2 * a, b), None, r"'c\[1\]' is a second ellipsoid"),
        (lambda a, b: [*ball(a, b), (a - 1) ** 2 + b**2 >= 1], None, r"'c\[1\]' is not a ball"),
        (lambda a, b: ball(a, b) * 3, None, r"'c\[2\]' is a third"),
    ],
)
def test_other_sets_are_refused_by_name(rows, bounds, message):
    m = build([0.25, 0.5], banana, rows, bounds)
    with pytest.raises(UnsupportedModelError, match=message):
        solve(m)
    assert values(m) == [0.25, 0.5]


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


@pytest.mark.parametrize("case", ["easy", "hard", "rim"])
def test_a_large_quadratic(case):
    data, best = santos.well(1001, case)
    assert optimum(santos.quadratic(*data)).objective == pytest.approx(best, rel=1e-10)


def test_a_large_sum_of_squares_under_a_norm():
    m = santos.on_ball(_squares.rosenbrock, 1, [0.0] * 3000)
    m.ball.set_value(sqrt(squares(m.x.values())) <= 0.36 * sqrt(1500))
    assert optimum(m).objective == pytest.approx(1500 * santos.OPTIMA[1]["small"], rel=1e-9)


@pytest.mark.parametrize("coupling", [0, 0.4])
def test_the_lowest_mode_of_a_large_pencil(coupling):
    """From the highest of them, so that the gradient does not help."""
    n = 500
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    weights = np.linspace(1, 3, n)
    mass = np.diag(weights) + coupling * (np.eye(n, k=1) + np.eye(n, k=-1))
    modes, shapes = scipy.linalg.eigh(stiffness, mass)

    def row(*x):
        own = sum(w * v**2 for w, v in zip(weights.tolist(), x, strict=True))
        return [own + sum(2 * coupling * a * b for a, b in pairwise(x)) == 1]

    m = build(shapes[:, -1].tolist(), lambda *x: squares(np.diff([0, *x, 0])), row, [(-2, 2)] * 40)
    details = optimum(m)
    assert details.objective == pytest.approx(modes[0], rel=1e-7)
    assert m.dual[m.c[0]] == pytest.approx(modes[0], rel=1e-7)
    assert details.evaluations["factorisations"]


def test_a_large_saddle_with_no_row():
    m = build([0] * 400, lambda first, *x: first**4 - 2 * first**2 + squares(x))
    assert optimum(m).objective == pytest.approx(-1)


def test_the_square_of_a_long_sum_needs_no_dense_hessian():
    n = 4000
    m = build(
        [0] * n,
        lambda *x: squares(x) + (sum(x) - n) ** 4 / n**3,
        lambda *x: [squares(x) <= n / 100],
    )
    assert optimum(m).objective == pytest.approx(n * (0.01 + 0.9**4))
