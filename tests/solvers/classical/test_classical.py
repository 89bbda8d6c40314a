"""`penalty` and the classical presets of `auglag`, against the two dissertations."""

import re
import tracemalloc
from dataclasses import fields

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from locations import ROOT
from models import HS71_OBJECTIVE, build, hs71, values
from optmodel_solvers.classical.perturbation import perturbed
from pytest import approx
from traces import column, objectives, path, run, table

from optmodel import OptionError, Options, classify_point
from optmodel.algebra.evaluator import Sweep
from optmodel.plugin import registry
from optmodel.problems import gomes, penachi
from optmodel.problems.penachi import example, symmetric

INNER = ("newton", "truncated_newton", "lbfgs", "cg")
CONVEX = ("tangent_line", "min_norm", "line_qp", "null_space_qp", "penalty_line", "shift_a")


def penalised(model, **options):
    return run("penalty", model, preset="penachi", **options)


def shifted(model, **options):
    return run("auglag", model, preset="shifted", **options)


class TestPenalty:
    def test_the_line(self):
        found = penalised(example("line_qp"), penalty=1e3)
        printed = [[0.9993955, 0.9994420], [0.9999395, 0.9999442]]
        assert path(found)[1:3] == approx(np.array(printed), abs=5e-8)
        assert table(found, "multiplier")[1:3, 0] == approx([-1.9993490, -1.9999349], abs=5e-8)
        assert (found.status, found.duals["c[1]"]) == ("optimal", approx(2))

    @pytest.mark.parametrize(("rho", "condition"), [(1e3, 2446), (1e4, 24449)])
    def test_the_conditioning_of_the_subproblem(self, rho, condition):
        m = example("line_qp")
        m.obj.expr += rho / 2 * (m.c[1].body - m.c[1].upper) ** 2
        m.c.deactivate()
        low, high = classify_point(m).eigenvalues
        assert high / low == approx(condition, abs=0.5)

    def test_the_parabola(self):
        found = penalised(example("penalty_parabola"))
        assert path(found)[1:3] == approx(np.array([[-100 / 102, 0], [-1000 / 1002, 0]]), abs=1e-9)
        assert table(found, "multiplier")[1:3, 0] == approx([100 / 51, 1000 / 501])
        assert (found.status, found.objective) == ("optimal", approx(1))

    def test_the_path_to_the_line(self):
        found = penalised(example("penalty_line"))
        tops, bottoms = [[-50, 101], [-500, 1001], [-5000, 10001]], np.array([151, 1501, 15001])
        assert path(found)[1:4] == approx(tops / bottoms[:, None], abs=1e-12)
        assert table(found, "multiplier")[1:4, 0] == approx([100, 1000, 10000] / bottoms)

    def test_it_needs_a_huge_penalty(self):
        found = penalised(example("shift_b"), penalty=2e8, max_subproblems=1)
        assert table(found, "residual")[1] == approx([-1e-8], rel=1e-6)

    def test_an_unbounded_subproblem_is_taken_back(self):
        found = penalised(example("concave_pinned"), penalty=2)
        assert list(column(found, "event")) == ["start", "unbounded", "solved"]
        assert path(found)[:, 0] == approx([1, 1, 0])
        assert found.status == "optimal"

    def test_the_interval(self):
        found = run("penalty", gomes.interval(), preset="gomes", inner="newton")
        mu = table(found, "penalty")[1:] / 2
        assert path(found)[1:, 0] == approx(1 - 1 / (4 * mu[:, 1]), abs=1e-12)
        assert list(mu[:3, 1]) == [10, 100, 1000]
        assert (mu[:, 0] == 10).all()  # the row that holds keeps its penalty
        common = run("penalty", gomes.interval(), preset="gomes", penalties="common")
        assert list(table(common, "penalty")[2]) == [200, 200]

    @pytest.mark.parametrize("name", CONVEX)
    def test_the_monotone_sequences(self, name):
        found, slack = penalised(example(name), penalty=0.1, max_subproblems=7), 1e-12
        merit, size = column(found, "merit")[1:], np.linalg.norm(table(found, "residual"), axis=1)
        assert len(merit) == 7
        assert (np.diff(merit) > -slack).all()
        assert (np.diff(objectives(found)[1:]) > -slack).all()
        assert (np.diff(size[1:]) < slack).all()
        assert (merit < penachi.EXAMPLES[name].minimum + slack).all()

    def test_a_feasible_minimiser_of_the_subproblem_is_optimal(self):
        found = penalised(gomes.problem(6))
        assert (found.status, found.iterations) == ("optimal", 1)

    @pytest.mark.parametrize("number", [2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 15, 16, 17])
    def test_the_table_of_1981(self, number):
        found = run("penalty", gomes.problem(number), preset="gomes", stop="published", tol=1e-4)
        then = gomes.PUBLISHED["penalty"][number]
        assert found.iterations == then.subproblems
        assert found.residuals.violation == approx(then.violation, rel=0.1)
        assert then.violation == 0 or found.status == "unknown"  # too violated for the verifier


class TestShifts:
    def test_the_first_example(self):
        found = shifted(example("shift_a"), tol=1e-4, stop="published")
        assert found.iterations == 2
        assert path(found)[1] == approx([225 / 238, 75 / 476])
        assert path(found)[2] == approx([0.9473642, 0.1578940], abs=5e-8)
        y, h = table(found, "multiplier")[:, 0], table(found, "residual")[:, 0]
        assert y[1:] == approx([-75 / 119, -0.6315762], abs=5e-8)
        assert (h[2], h[2] / h[1]) == (approx(-1.324e-5, abs=5e-9), approx(1 / 476))
        assert table(found, "shift")[1:, 0] == approx([0, h[1]])
        assert (found.stop, found.status) == ("converged", "unknown")
        assert shifted(example("shift_a"), tol=1e-4).status == "optimal"

    def test_the_second_example(self):
        found = shifted(example("shift_b"))
        assert path(found)[1] == approx(np.array([-2, 404]) / 203)
        assert path(found)[2] == approx(np.array([-6, 82412]) / 41209)
        assert table(found, "multiplier")[1:3, 0] == approx([-400 / 203, -1.9995632], abs=5e-8)
        h = table(found, "residual")[1:, 0]
        assert [f"{v:.3e}" for v in h[:3]] == ["-1.970e-02", "-2.912e-04", "-4.303e-06"]
        assert h[1:3] / h[:2] == approx(3 / 203)
        assert table(found, "shift")[2:, 0] == approx(h.cumsum()[:-1])
        assert (column(found, "penalty") == 100).all()

    def test_without_multipliers_it_is_the_penalty_method(self):
        clipped = shifted(example("line_qp"), max_multiplier=0, max_subproblems=6)
        plain = penalised(example("line_qp"))
        points = dict(zip(column(plain, "penalty"), path(plain), strict=True))
        assert column(clipped, "penalty")[-1] > 1e3
        for rho, x in zip(column(clipped, "penalty")[1:], path(clipped)[1:], strict=True):
            assert x == approx(points[rho], abs=1e-12)

    def test_powell_and_hestenes_differ_by_a_constant(self):
        found = shifted(example("circle"), penalty=3)
        for step in found.history:
            h, shift, rho = (step.tables[name]["c[1]"] for name in ("residual", "shift", "penalty"))
            powell = step.objective + rho * (h + shift) ** 2 / 2
            assert powell == approx(step.measures["merit"] + (rho * shift) ** 2 / (2 * rho))

    def test_fletchers_penalty_is_enough(self):
        """W = [[2, 3], [3, -4]] and N = (0, 1) give a = 2, b = 5 and d = 4."""
        for rho, stays in (4 + 5**2 / 2, True), (4.0, False):
            m = build(
                [0.1, 0.1], lambda a, b: a**2 + 3 * a * b - 2 * b**2 + b, lambda a, b: [b == 0]
            )
            m.dual.direction, m.dual[m.c[0]] = pyo.Suffix.IMPORT_EXPORT, 1.0
            first = shifted(m, penalty=rho).history[1]
            assert first.measures["event"] == ("solved" if stays else "unbounded")
            assert (list(first.values.values()) == approx([0, 0])) == stays

    @pytest.mark.parametrize("rho", [1, 1e2, 1e4])
    def test_no_penalty_is_enough_without_sufficiency(self, rho):
        m = gomes.hestenes()
        m.x.set_values({1: 0, 2: 0})
        first = shifted(m, penalty=rho, second_order=True, max_subproblems=1).history[1]
        assert first.measures["merit"] == approx(-1 / (16 * rho**2), rel=1e-4)

    def test_the_penalty_stays_bounded_at_a_regular_solution(self):
        found = shifted(example("two_wells"), penalty=0.5)
        assert found.status == "optimal"
        assert found.figures["penalty"] <= 50
        assert -found.duals["c[1]"] == approx(0.282119, abs=5e-7)

    def test_a_limit_without_multipliers(self):
        found = shifted(example("no_multiplier"), stop="published")
        x, y = path(found)[1:, 0], table(found, "multiplier")[1:, 0]
        assert y == approx(-1 / (2 * x), rel=1e-6)
        assert 1e-5 < -x[-1] <= 1e-4

    @pytest.mark.parametrize("solver", [penalised, shifted])
    def test_an_infeasible_limit_is_stationary_for_the_violation(self, solver):
        found = solver(example("infeasible"))
        assert (found.status, found.values["x[1]"]) == ("infeasible", approx(0, abs=1e-9))
        assert found.figures["penalty"] > 1e20


class TestGomes:
    def test_the_seventeen_problems_within_the_budget(self):
        spent = 0
        for number, optimum in gomes.OPTIMA.items():
            m = gomes.problem(number, bounds=number == 1)
            found = run("auglag", m, preset="gomes", tol=1e-4, history=False)
            assert (found.status, found.objective) == ("optimal", approx(optimum, abs=1e-5))
            assert number == 12 or values(m) == approx(gomes.PUBLISHED_X[number], abs=0.011)
            spent += found.evaluations["values"]
        assert spent <= 4000

    def test_each_penalty_follows_the_quarter_rule(self):
        m = gomes.problem(9)
        found = run("auglag", m, preset="gomes", penalty=0.01, stop="published", tol=1e-4)
        rho, y = table(found, "penalty"), table(found, "multiplier")
        estimate, g = table(found, "shift") * rho, []
        for x in path(found):
            m.x.set_values(dict(enumerate(x, 1)))
            g.append([pyo.value(row.body) - row.ub for row in m.g.values()])
        g = np.array(g)
        assert estimate[1] == approx([0.01] * 3)
        assert estimate[2:] == approx(y[1:-1])
        assert y == approx(np.maximum(0, estimate + rho * g))
        raised = (g[1:-1] > 1e-4) & (g[1:-1] > 0.25 * abs(g[:-2]))
        assert rho[2:] == approx(rho[1:-1] * np.where(raised, 10, 1))
        assert len(set(rho[-1])) > 1

    def test_as_published_it_waits_for_the_multipliers(self):
        found = run("auglag", gomes.problem(4), preset="gomes", as_published=True, tol=1e-4)
        assert found.iterations == gomes.PUBLISHED["auglag"][4].subproblems
        assert found.objective == approx(6, abs=1e-4)

    def test_feasibility_is_not_optimality(self):
        found = run("auglag", gomes.problem(4), preset="gomes", stop_when_feasible=True)
        assert (found.stop, found.status) == ("converged", "feasible")
        assert found.objective > 6.1
        with_equality = run("auglag", gomes.problem(15), preset="gomes", stop_when_feasible=True)
        assert with_equality.status == "optimal"

    def test_the_stop_at_a_level_objective(self):
        """With a fixed penalty, the second subproblem repeats the first."""
        fixed = {"preset": "gomes", "penalty_growth": 1, "max_subproblems": 5}
        assert run("penalty", gomes.interval(), **fixed).iterations == 5
        found = run("penalty", gomes.interval(), stop_when_level=True, **fixed)
        assert (found.iterations, found.stop, found.status) == (2, "converged", "unknown")

    @pytest.mark.parametrize(("name", "limit"), [("I", 9), ("II", 4), ("flat", 25)])
    def test_the_published_catches(self, name, limit):
        then = gomes.PUBLISHED_FISH[name]
        m = gomes.fish(then.periods, catches=then.catches, bounds=False)
        found = run("auglag", m, preset="gomes", stop="published", tol=1e-2, max_subproblems=limit)
        assert found.objective == approx(then.catch, rel=0.025 if name == "flat" else 0.005)
        assert found.status == "unknown"

    @pytest.mark.parametrize("inner", ["cg", "lbfgs"])
    def test_no_matrix_is_formed(self, inner, monkeypatch):
        """The problem is convex, so the verifier needs none either."""
        monkeypatch.delattr(Sweep, "hessian")
        monkeypatch.delattr(Sweep, "jacobian")
        found = run("auglag", gomes.problem(9), preset="gomes", inner=inner)
        assert (found.status, found.objective) == ("optimal", approx(-44))

    def test_the_fish_by_lbfgs(self):
        found = run("auglag", gomes.fish(5, catches=(300, 200, 200)), preset="gomes", inner="lbfgs")
        assert (found.status, found.objective) == ("optimal", approx(3153.673897))

    def test_an_inexact_solve_does_not_raise_the_penalty(self):
        found = run("auglag", gomes.fish(3), preset="gomes", inner="lbfgs", max_subproblems=4)
        assert found.figures["penalty"] == 10

    def test_the_memory_is_linear(self):
        peaks, few = [], {"max_inner": 15, "max_subproblems": 2, "history": False}
        for periods in 5, 125, 500:  # the first loads the modules
            m = gomes.fish(periods)
            tracemalloc.start()
            run("auglag", m, preset="gomes", inner="lbfgs", **few)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert peaks[2] < 5 * peaks[1]


class TestAlgencan:
    def test_perturbing_each_subproblem_cures_a_start_that_one_perturbation_does_not(self):
        def end(when):
            model = symmetric("hyperbola", (7, 0))
            return run("auglag", model, preset="a1", perturbation=1e-4, perturb=when).objective

        assert (end("start"), end("subproblems")) == approx((39, 38.2))

    def test_the_log_of_the_toy(self):
        found = run("auglag", example("toy"), preset="a0")
        assert column(found, "penalty")[1:] == approx([4] + [12.56] * 4, abs=0.01)
        printed = [2, 1e-1, 3e-4, 1e-5, 4e-7, 1e-8]
        assert [step.violation for step in found.history] == approx(printed, rel=0.45)
        assert table(found, "multiplier")[-1] == approx([0.4472136, 0.5527864], abs=5e-8)

    def test_the_perturbation(self):
        uniform = (perturbed(np.zeros(3), 1.0) + 1) / 2
        assert uniform == approx([0.9662122, 0.1291730, 0.0106569], abs=5e-8)
        assert perturbed(np.array([-50.0]), 0.1) == approx(-50 + 5 * (2 * uniform[0] - 1))
        assert perturbed(np.zeros(1), 1.0, turn=2) == approx(2 * uniform[2] - 1)
        assert perturbed(np.zeros(1), 1.0, seed=1) != perturbed(np.zeros(1), 1.0)

    @pytest.mark.parametrize(
        ("preset", "solved"),
        [
            ("a0", ""),
            ("a1", "123456"),
            ("a2", "25"),
            ("a3", "25"),
            ("a4", "123456"),
            ("a5", "123456"),
        ],
    )
    def test_the_variants(self, preset, solved):
        assert penachi.VARIANTS[preset].measured == tuple(map(int, solved))
        for number, (name, known) in enumerate(penachi.SYMMETRIC.items(), 1):
            found = run("auglag", symmetric(name), preset=preset)
            if str(number) in solved:
                assert (found.status, found.objective) == (
                    "optimal",
                    approx(known.minimum, abs=1e-6),
                )
            else:  # neither a maximiser nor a false alarm may become a claim
                assert found.status in ("feasible", "unknown")

    @pytest.mark.parametrize("name", penachi.TABLES)
    def test_the_forty_starts(self, name):
        for start, printed in penachi.TABLES[name]:
            found = run("auglag", symmetric(name, start), preset="a0")
            assert path(found)[0] == approx(start)
            assert objectives(found)[-1] == approx(printed, rel=5e-4, abs=2e-3)
            m = symmetric(name, start)
            assert run("auglag", m, preset="algencan").status == "optimal"
            assert min(abs(np.array(values(m)) - x).max() for x in penachi.KKT_POINTS[name]) < 1e-5

    @pytest.mark.parametrize(("preset", "outer"), [("a0", 13), ("a2", 22), ("a3", 16)])
    def test_the_infeasibility_tests(self, preset, outer):
        found = run("auglag", example("infeasible"), preset=preset)
        assert (found.status, found.iterations) == ("infeasible", outer)

    def test_the_false_alarm_is_reported_as_such(self):
        found = run("auglag", symmetric("ellipse"), preset="a0")
        assert (found.stop, found.status, found.iterations) == ("infeasible", "unknown", 0)

    def test_acceleration(self):
        quick, slow = (run("auglag", hs71(), preset="algencan", accelerate=on) for on in (1, 0))
        assert [quick.objective, slow.objective] == approx([HS71_OBJECTIVE] * 2)
        assert quick.iterations < slow.iterations
        assert column(quick, "event")[-1] == "accelerated"
        assert "accelerated" not in column(slow, "event")

    def test_recovery_from_a_stationary_violation(self):
        def model():
            return build([0.1], lambda x: 100 * x, lambda x: [x**2 >= 1], [(0, 3)])

        assert run("auglag", model(), preset="a0", penalty=1).status != "optimal"
        assert run("auglag", model(), preset="algencan", penalty=1).objective == approx(100)


METHODS = [
    ("penalty", "default"),
    ("penalty", "penachi"),
    ("auglag", "gomes"),
    ("auglag", "shifted"),
    ("auglag", "algencan"),
    ("auglag", "a3"),
]


@pytest.mark.parametrize(("solver", "preset"), METHODS)
class TestEach:
    @pytest.mark.parametrize("inner", INNER)
    def test_every_kind_of_row_and_bound(self, solver, preset, inner):
        m = build(
            [0, 0, 0, 5],
            lambda a, b, c, d: -((a - 3) ** 2) - (b + 2) ** 2 - (c - 1) ** 2 - (d + 1) ** 2,
            lambda a, b, c, d: [(0, a + d, 2), b - d >= -1, c**3 + d == 8, a + b <= 9],
            [(None, None)] * 3 + [(0, 9)],
            pyo.maximize,
        )
        assert run(solver, m, preset=preset, inner=inner, tol=1e-6).status == "optimal"
        assert values(m) == approx([2, -1, 2, 0], abs=1e-5)
        assert [m.dual[row] for row in m.c.values()] == approx([2, -2, -1 / 6, 0], abs=1e-4)
        assert m.rc[m.x[3]] == approx(-2 - 2 - 2 + 1 / 6, abs=1e-4)

    def test_unbounded(self, solver, preset):
        assert run(solver, example("kkt_is_maximiser"), preset=preset).status == "unbounded"

    def test_a_maximiser_is_never_optimal(self, solver, preset):
        found = run(solver, example("curvature_down"), preset=preset, max_inner=50)
        assert found.status in ("feasible", "unbounded")

    def test_a_flat_violation_is_not_called_infeasible(self, solver, preset):
        m = build([0, 0, 0], lambda a, b, c: a**2 + b**2 + c**2, lambda a, b, c: [a * b * c == 1])
        modern = preset in ("default", "algencan")
        assert run(solver, m, preset=preset).status == ("optimal" if modern else "unknown")

    def test_the_limit_of_subproblems(self, solver, preset):
        found = run(solver, hs71(), preset=preset, max_subproblems=1)
        assert (found.stop, found.iterations) == ("iteration_limit", 1)

    def test_a_tiny_box_does_not_pass_for_a_small_gradient(self, solver, preset):
        m = build([1e-12], lambda x: (1e12 * x - 2) ** 2, bounds=[(0.5e-12, 1.5e-12)])
        assert run(solver, m, preset=preset).objective == approx(0.25)

    def test_a_conflict_is_proved(self, solver, preset):
        m = build([0, 0], lambda a, b: a**2 + b**2, lambda a, b: [a + b >= 3, a + b <= 1])
        found = run(solver, m, preset=preset)
        assert (found.status, found.diagnosis.proved) == ("infeasible", True)

    def test_the_trace_of_inner_steps(self, solver, preset):
        outer, inner = (
            run(solver, hs71(), preset=preset, tol=1e-6, report_inner=on) for on in (0, 1)
        )
        steps = column(inner, "event") == "inner"
        assert steps.sum() == column(outer, "inner").sum() == outer.evaluations["inner iterations"]
        assert np.array_equal(path(inner)[~steps], path(outer))
        assert table(inner, "step")[1:] == approx(np.diff(path(inner), axis=0))
        for step in outer.history:  # in the user's units, whatever the scaling
            a, b, c, d = (step.values[f"x[{j}]"] for j in range(4))
            residual = {
                "c[0]": min(a * b * c * d - 25, 0),
                "c[1]": a * a + b * b + c * c + d * d - 40,
            }
            assert step.tables["residual"] == approx(residual, abs=1e-9)
            assert step.tables["multiplier"] == approx({k: -y for k, y in step.duals.items()})


def test_an_interruption_keeps_the_work_of_the_subproblem():

    def bowl(x):
        if abs(x - 3) < 0.5:
            raise KeyboardInterrupt
        return (x - 3) ** 4

    m = build([-20])
    m.f = pyo.ExternalFunction(bowl, lambda args, fixed: [4 * (args[0] - 3) ** 3])
    m.goal = pyo.Objective(expr=m.f(m.x[0]))
    found = run("auglag", m, preset="gomes")
    assert (found.stop, column(found, "event")[-1]) == ("interrupted", "stopped")
    assert found.objective < 23**4 / 10


@settings(max_examples=12)
@given(st.integers(2, 6), st.integers(0, 10**6), st.sampled_from(INNER))
def test_a_planted_solution(n, seed, inner):
    """The nearest point of a polyhedron, with its active rows, bounds and multipliers chosen."""
    random = np.random.default_rng(seed)
    best, rows = random.normal(size=n), random.normal(size=(n, n))
    binding, held = np.arange(n) < n // 2, np.arange(n) == 0
    target = best + rows.T @ (binding * random.uniform(0.5, 2, n)) - held
    limits = rows @ best + ~binding
    for solver, preset in ("penalty", "default"), ("auglag", "algencan"), ("auglag", "gomes"):
        m = build(
            random.normal(size=n),
            lambda *x: sum((np.array(x) - target) ** 2) / 2,
            lambda *x: [row @ np.array(x) <= top for row, top in zip(rows, limits, strict=True)],
            [(best[0], None)],
        )
        assert run(solver, m, preset=preset, inner=inner).status == "optimal"
        assert values(m) == approx(best, abs=1e-4)


def test_the_log(capsys):
    pyo.SolverFactory("auglag").solve(example("toy"), preset="a0", tee=True)
    header, first = capsys.readouterr().out.splitlines()[1:3]
    assert header.split()[3:] == ["penalty", "error", "dual", "pull", "inner", "event"]
    assert "-" not in first.split()


@pytest.mark.parametrize(
    ("solver", "options", "words"),
    [
        ("auglag", {"inner": "cg"}, "'inner'.*'preset'.*'gomes'"),
        ("auglag", {"preset": "a6"}, "'a5'"),
        ("auglag", {"preset": "gomes", "reduction": 1}, "between 0 and 1"),
        ("penalty", {"penalty": 0}, "'auto' or a positive number"),
        ("penalty", {"penalty_growth": 0.5}, "1 or more"),
        ("penalty", {"max_multiplier": 1}, "no option"),
    ],
)
def test_bad_options(solver, options, words):
    with pytest.raises(OptionError, match=words):
        run(solver, hs71(), **options)


@pytest.mark.parametrize(
    ("solver", "page"),
    [("auglag", "classical"), ("penalty", "classical")]
    + [(name, "descent") for name in ("steepest", "newton", "cg")],
)
def test_every_option_and_preset_is_documented(solver, page):
    text = (ROOT / "docs" / "methods" / f"{page}.md").read_text("utf-8")
    declared = registry.load(solver).options
    own = {f.name for f in fields(declared)} - {f.name for f in fields(Options)}
    table = (ROOT / "docs" / "reference" / "options.md").read_text("utf-8")
    assert own <= set(re.findall(r"^\| `(\w+)`", table, re.M)) and "options.md#" in text
    assert set(declared.presets) <= set(re.findall(r"`(\w+)`", text))
