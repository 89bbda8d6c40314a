"""`steepest`, `newton` and `cg`, against the worked examples of Penachi and Gomes."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, rosenbrock, values
from optmodel_solvers.parts.merit.quasi_newton import Pair, inverse_hessian_product
from pytest import approx
from traces import column, objectives, path, run, table

from optmodel import OptionError, UnsupportedModelError
from optmodel.problems.penachi import example

SOLVERS = ("steepest", "newton", "cg")


@pytest.mark.parametrize(
    ("name", "point", "value"), [("overshoot", [-3, 0], 18), ("zigzag", [-2, -4], 41)]
)
def test_the_unit_gradient_step_overshoots(name, point, value):
    m = example(name)
    start = values(m)
    found = run("steepest", m, line_search="fixed", max_iter=1)
    assert (list(path(found)[1]), objectives(found)[1]) == (point, value)
    assert values(m) == start  # the best point, not the last


def test_the_fixed_step():
    found = run("steepest", example("zigzag"), line_search="fixed", step=0.1)
    printed = [[0.7, 0.5], [0.51, 0.23], [0.385, 0.087], [0.2993, 0.0137]]
    assert path(found)[1:5] == approx(np.array(printed), abs=1e-12)
    assert objectives(found)[1:5] == approx([-1.66, -2.5168, -2.803142, -2.905944], abs=5e-7)
    assert path(found)[8] == approx([0.130364, -0.040596], abs=5e-7)
    assert table(found, "direction")[2:4] == approx(np.array([[-1.9, -2.7], [-1.25, -1.43]]))
    assert (found.status, found.iterations) == ("optimal", 106)


def test_simple_decrease_divides_by_ten():
    found = run("steepest", example("zigzag"), line_search="decrease")
    assert column(found, "step")[1:3] == approx([0.1, 0.1])
    assert found.status == "optimal"


def test_the_exact_step_zigzags():
    found = run("steepest", example("zigzag"), line_search="exact")
    assert (found.status, found.iterations) == ("optimal", 11)
    assert column(found, "step")[1:9] == approx([17 / 74, 17 / 28] * 4)
    assert path(found)[1:3] == approx(np.array([[23 / 74, -11 / 74], [7 / 296, 7 / 296]]))
    assert path(found)[3:5] == approx(np.array([[0.007350, -0.003515], [0.000559] * 2]), abs=5e-7)
    assert objectives(found)[:5] + 3 == approx(4 * (7 / 296) ** np.arange(5))


def test_exact_steps_leave_orthogonal_gradients_on_any_function():
    gradients = table(run("steepest", rosenbrock(), line_search="exact", max_iter=20), "gradient")
    unit = gradients / np.linalg.norm(gradients, axis=1)[:, None]
    assert abs((unit[1:] * unit[:-1]).sum(axis=1)).max() < 1e-7


def test_armijo_takes_the_largest_step_that_passes():
    def f(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    found = run("steepest", rosenbrock(), preset="penachi", armijo=0.3, backtrack=3, max_iter=15)
    steps = column(found, "step")[1:]
    for x, g, t in zip(path(found), table(found, "gradient"), steps, strict=False):
        passing = (3.0**-k for k in range(30) if f(x - g / 3**k) < f(x) - 0.3 * (g @ g) / 3**k)
        assert t == approx(next(passing))


def test_a_step_too_long_is_not_called_unbounded():
    m = example("zigzag")
    found = run("steepest", m, line_search="fixed")
    assert (found.status, found.stop, values(m)) == ("feasible", "stalled", [1, 1])


def test_steps_that_cycle_are_a_stall():
    found = run("steepest", build([1], lambda x: x**2), line_search="fixed")  # 1, -1, 1, ...
    assert found.stop == "stalled" and found.iterations < 500


def test_newton_solves_a_quadratic_in_one_step():
    found = run("newton", example("zigzag"))
    assert (found.iterations, found.objective) == (1, -3)
    assert table(found, "direction")[1] == approx([-1, -1])


def test_newton_is_only_linear_where_the_hessian_vanishes():
    found = run("newton", example("flat"))
    assert path(found)[1:] / path(found)[:-1] == approx(
        np.tile([4 / 5, 6 / 7], (found.iterations, 1))
    )


def test_the_shift_rises_by_three():
    found = run("newton", example("cubic"), shift_increment=3, max_iter=1)
    step = found.history[1]
    assert (step.measures["shift"], step.measures["slope"], step.objective) == approx((9, -45, 81))
    assert step.tables["direction"] == approx({"x[1]": 1, "x[2]": -2})
    assert found.evaluations["factorisations"] == 4  # 0, 3 and 6 fail


def test_a_tiny_increment_does_not_take_for_ever():
    found = run("newton", example("cubic"), shift_increment=1e-9, max_iter=1)
    assert found.history[1].measures["shift"] > 8  # the Hessian is diag(-8, 2)
    assert found.evaluations["factorisations"] < 1100  # and not 8e9


@pytest.mark.parametrize("shift", [[9, 4], lambda k: {0: 9, 1: 4}.get(k, 0)])
def test_the_shift_is_set_for_each_iteration(shift):
    found = run("newton", example("cubic"), shift=shift)
    assert objectives(found)[:3] == approx([125, 81, 36])
    assert path(found)[:6, 0] == approx([2, 3, 6, 5.0625, 4.808358, 4.786465], abs=5e-7)
    assert path(found)[6] == approx([4.7862997, 0], abs=5e-8)
    assert found.objective == approx(-8.2088207, abs=5e-8)


def test_the_parabolas_of_the_cubic():
    plain = {"shift_increment": 0, "line_search": "fixed", "preset": "penachi"}
    top = run("newton", example("cubic_1d"), **plain)
    assert path(top)[-1] == approx([1.880367], abs=5e-7)
    assert (top.status, top.diagnosis.cause) == ("feasible", "saddle")
    far = run("newton", example("cubic_1d"), shift=[8.1], max_iter=1, **plain)
    assert (path(far)[1, 0], objectives(far)[1]) == approx((12, 594))
    good = path(run("newton", example("cubic_1d"), shift=[9, 6], **plain))[:, 0]
    assert good[1:5] == approx([3, 4.5, 4.821429, 4.786714], abs=5e-7)
    assert [f"{e:.1e}" for e in good[3:6] - (10 + 19**0.5) / 3] == ["3.5e-02", "4.1e-04", "5.9e-08"]


def test_newton_is_sparse():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20_000), initialize=0.1)  # a dense Hessian would take 3 GB
    wells = sum((x**2 - 1) ** 2 for x in m.x.values())
    m.goal = pyo.Objective(expr=wells + sum((a - b) ** 2 for a, b in pairwise(m.x.values())))
    found = pyo.SolverFactory("newton").solve(m).details
    assert (found.status, found.objective) == ("optimal", approx(0, abs=1e-12))


def test_cg_has_the_published_cost_on_rosenbrock():
    found = run("cg", rosenbrock(), preset="gomes", stop="published", tol=1e-3)
    assert found.iterations == approx(25, rel=0.2)
    assert found.evaluations["values"] == approx(60, rel=0.2)
    assert "hessians" not in found.evaluations


def test_two_loops_are_the_bfgs_updates():
    random = np.random.default_rng(0)
    root = random.normal(size=(5, 5))
    pairs = [Pair(s, root @ root.T @ s) for s in random.normal(size=(3, 5))]
    assert all(pair.measure() for pair in pairs)
    inverse = np.eye(5) * pairs[0].sy / (pairs[0].y @ pairs[0].y)
    for pair in pairs:
        left = np.eye(5) - np.outer(pair.s, pair.y) / pair.sy
        inverse = left @ inverse @ left.T + np.outer(pair.s, pair.s) / pair.sy
    assert inverse_hessian_product(pairs, pairs[0], root[0]) == approx(inverse @ root[0])


@settings(max_examples=15)
@given(st.integers(1, 6), st.integers(0, 10**6))
def test_convex_quadratics(n, seed):
    random = np.random.default_rng(seed)
    root, b = random.normal(size=(n, n)), random.normal(size=n)
    matrix = root @ root.T + np.eye(n)
    for solver, options, most in (
        ("newton", {}, 1),
        ("cg", {"preset": "gomes"}, n + 1),
        ("steepest", {}, 500),
    ):
        m = build([0] * n, lambda *x: np.array(x) @ matrix @ np.array(x) / 2 - b @ np.array(x))
        found = run(solver, m, **options)
        assert values(m) == approx(np.linalg.solve(matrix, b), abs=1e-5)
        assert found.iterations <= most
        assert (column(found, "slope")[1:] < 0).all()


@pytest.mark.parametrize("solver", SOLVERS)
class TestEach:
    def test_rosenbrock(self, solver):
        m = rosenbrock()
        assert run(solver, m).status == "optimal"
        assert values(m) == approx([1, 1], abs=1e-5)

    def test_it_leaves_a_saddle_unless_told_not_to(self, solver):
        for second_order, status, value in (True, "optimal", 0), (False, "feasible", 1):
            m = build([0, 1], lambda x, y: (x**2 - 1) ** 2 + y**2)
            found = run(solver, m, second_order=second_order)
            assert (found.status, found.objective) == (status, approx(value, abs=1e-12))

    def test_a_step_outside_the_domain_is_shortened(self, solver):
        for start in 30, -1:
            m = build([start], lambda x: 5 * x - pyo.log(x))
            assert run(solver, m).status == "optimal"
            assert values(m) == approx([0.2])

    @pytest.mark.parametrize("f", [lambda x: x, lambda x: -(x**2), lambda x: -pyo.exp(x)])
    def test_unbounded(self, solver, f):
        found = run(solver, build([1], f))
        assert found.status == "unbounded"
        assert found.diagnosis.variables[0].name == "x[0]"

    def test_the_trace_is_in_the_models_own_terms(self, solver):
        m = build([1, 5, 1], lambda x, y, z: y - (x - 3) ** 2 - 2 * z**2, sense=pyo.maximize)
        m.x[1].bounds = 5, 5
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.x[0]], m.scaling_factor[m.goal] = 4, 2
        found = run(solver, m)
        assert found.objective == approx(5)
        assert found.history[0].tables["gradient"] == {"x[0]": 4, "x[2]": -4}
        assert table(found, "step").sum(axis=0) == approx([2, -1])

    def test_a_callback_stops_it(self, solver):
        found = run(solver, rosenbrock(), callback=lambda step: step.iteration == 3)
        assert (found.stop, found.objective) == ("interrupted", objectives(found)[3])

    def test_constraints_are_refused(self, solver):
        with pytest.raises(UnsupportedModelError, match=r"'c\[1\]' is a constraint.*'auglag'"):
            run(solver, example("circle"))
        with pytest.raises(UnsupportedModelError, match=r"'x\[0\]' has a bound.*'grad_proj'"):
            run(solver, build([1], lambda x: x**2, bounds=[(0, None)]))


@pytest.mark.parametrize(
    "options",
    [
        {"shift": -1},
        {"shift": [1, "a"]},
        {"shift": lambda k: None},
        {"shift_increment": -3},
        {"armijo": 1},
        {"backtrack": 1},
        {"line_search": "spectral"},
    ],
)
def test_bad_options(options):
    m = rosenbrock()
    with pytest.raises(OptionError, match=next(iter(options))):
        run("newton", m, **options)
    assert values(m) == [-1.2, 1]
