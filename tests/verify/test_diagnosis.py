import pyomo.environ as pyo
import pytest
from models import build, hs71, solve, values
from pytest import approx


def names(findings):
    return {finding.name for finding in findings}


def infeasible(m, proved):
    results = solve(m)
    details = results.details
    assert results.solver.termination_condition == "infeasible", details.message
    assert details.diagnosis.proved is proved
    assert ("proved" if proved else "local") in results.solver.message
    assert details.iterations < 400
    return details.diagnosis


def test_clashing_linear_rows_and_no_others():
    m = build(
        [0] * 5,
        lambda *x: sum(v**4 for v in x),
        lambda a, b, c, d, e: [
            a + d <= 9,
            a - b >= 1,
            d * e == 1,
            b - c >= 1,
            c + e >= 0,
            c - a >= 1,
        ],
    )
    diagnosis = infeasible(m, proved=True)
    assert names(diagnosis.rows) == {"c[1]", "c[3]", "c[5]"}
    assert diagnosis.rows[0].amount == approx(3)
    assert not diagnosis.bounds


def test_rows_that_clash_with_bounds():
    m = build([0] * 3, lambda x, y, z: z, lambda x, y, z: [x + y >= 3, x + z <= 8], [(0, 1)] * 3)
    diagnosis = infeasible(m, proved=True)
    assert names(diagnosis.rows) == {"c[0]"}
    assert set(diagnosis.bounds) == {("x[0]", 1), ("x[1]", 1)}
    assert "x[0] <= 1" in diagnosis.explanation


def test_a_clash_found_before_any_iteration_changes_nothing():
    m = build([0.5, 2], lambda x, y: x**2 + y**2, lambda x, y: [x >= 1, y <= 4, 2 * x <= 0])
    assert names(infeasible(m, proved=True).rows) == {"c[0]", "c[2]"}
    assert values(m) == [0.5, 2]


def test_crossed_bounds_and_a_row_made_constant():
    m = hs71()
    m.x[1].bounds = 3, 2
    assert set(infeasible(m, proved=True).bounds) == {("x[1]", 3), ("x[1]", 2)}
    m = build([1, 1], lambda x, y: y**2, lambda x, y: [pyo.exp(x) <= 2])
    m.x[0].fix()
    assert names(infeasible(m, proved=True).rows) == {"c[0]"}


def test_a_long_chain_among_other_rows():
    n = 300
    m = build(
        [0] * (2 * n),
        lambda *x: sum(v**2 for v in x),
        lambda *x: (
            [x[k + 1] >= x[k] + 1 for k in range(n - 1)]
            + [x[k] + x[n + k] == 1 for k in range(n)]
            + [x[120] - x[100] <= 19]
        ),
    )
    assert names(infeasible(m, proved=True).rows) == {
        f"c[{k}]" for k in [*range(100, 120), 2 * n - 1]
    }


def test_a_row_out_of_its_range():
    m = build([1, 1], lambda x, y: x, lambda x, y: [x + y <= 5, pyo.sin(x) - y**2 >= 1.5])
    diagnosis = infeasible(m, proved=True)
    assert diagnosis.rows == (("c[1]", approx(0.5)),)


@pytest.mark.parametrize("centre", [(3, 0), (2, 2), (-40, 7)])
def test_disjoint_discs_are_proved_by_convexity(centre):
    m = build(
        [1, 1],
        lambda x, y: y,
        lambda x, y: [
            x**2 + y**2 <= 1,
            x <= y + 500,
            (x - centre[0]) ** 2 + (y - centre[1]) ** 2 <= 1,
        ],
    )
    diagnosis = infeasible(m, proved=True)
    assert names(diagnosis.rows) == {"c[0]", "c[2]"}
    assert "convexity" in diagnosis.explanation


def test_a_nonconvex_conflict_is_only_local():
    m = build(
        [1, 2, 0], lambda x, y, z: z**2, lambda x, y, z: [x * y >= 4, x**2 + y**2 <= 2, z + x == 1]
    )
    diagnosis = infeasible(m, proved=False)
    assert names(diagnosis.rows) == {"c[0]", "c[1]"}
    amounts = dict(diagnosis.rows)
    assert amounts["c[0]"] == approx(4 - m.x[0].value * m.x[1].value)


def test_an_improving_ray_does_not_make_an_infeasible_model_unbounded():
    m = build([0, 0], lambda x, y: x + y, lambda x, y: [x - y >= 1, x - y <= 0])
    infeasible(m, proved=True)


@pytest.mark.parametrize(
    ("objective", "rows", "away"),
    [
        (lambda x, y, z: x + z**2, None, {"x[0]"}),
        (lambda x, y, z: x - y + z**2, lambda x, y, z: [y >= x**2], {"x[1]"}),
        (
            lambda x, y, z: (x - 4) ** 2 - y**2 - 3 * x * y + z**2,
            lambda x, y, z: [x == y],
            {"x[0]", "x[1]"},
        ),
        (lambda x, y, z: y + z**2, lambda x, y, z: [y == -(x**2)], {"x[0]", "x[1]"}),
        (lambda x, y, z: -pyo.log(x) + z**2, None, {"x[0]"}),
        (
            lambda x, y, z: -x - y + z,
            lambda x, y, z: [x - 3 * y <= 1, x - 3 * y >= -1, z >= 0],
            {"x[0]", "x[1]"},
        ),
    ],
)
def test_unbounded_models_end_quickly(objective, rows, away):
    m = build([1, 1, 1], objective, rows)
    results = solve(m)
    assert results.solver.termination_condition == "unbounded", results.solver.message
    assert names(results.details.diagnosis.variables) == away
    assert results.details.iterations < 100
    assert values(m) == [1, 1, 1]


def test_unbounded_through_a_curved_row_that_defines_the_objective():
    """The first step goes so far that rounding alone violates the row."""
    m = build(
        [None] * 4,
        lambda t, x, y, z: -t,
        lambda t, x, y, z: [t == -(0.2 * (0.3 * x) ** 4 + y - 0.5 * z + 0.3 * x - 1.5)],
        [(None, None), (1, 2), (0, None)],
    )
    assert names(solve(m).details.diagnosis.variables) == {"x[0]", "x[3]"}


def test_a_feasible_point_is_found_although_every_attempt_overflows():
    def cost(x, y):
        return 3 * pyo.log(pyo.exp(0.2 * x - 0.4 * y) + pyo.exp(0.05 * x + 0.3 * y)) + x + y

    m = build([0, 0, 0], lambda t, x, y: t, lambda t, x, y: [y >= 4, t == cost(x, y)])
    assert solve(m).details.status == "feasible"


def test_an_empty_domain_names_the_row_and_the_operator():
    m = build([0, 0], lambda x, y: x + y**2, lambda x, y: [y <= 3, pyo.log(x - 5) <= y], [(0, 4)])
    diagnosis = infeasible(m, proved=True)
    assert "the log in 'c[1]'" in diagnosis.explanation
    m = build([0], lambda x: pyo.sqrt(x - 2) + pyo.log(1 - x))
    results = solve(m)
    assert results.solver.termination_condition == "noSolution"
    assert results.details.diagnosis.cause == "domain"
    assert "the sqrt in 'goal'" in results.solver.message
    assert values(m) == [0]


def test_a_jump_is_named():
    m = build([0.3], lambda x: pyo.Expr_if(x >= 1, x - 1, 3 - 2 * x))
    results = solve(m)
    assert results.solver.termination_condition == "feasible"
    assert results.details.diagnosis.cause == "kink"
    assert "Expr_if in 'goal'" in results.solver.message
    assert m.x[0].value == approx(1, abs=1e-5)


def test_a_limit_names_the_worst_rows():
    m = hs71()
    diagnosis = solve(m, max_iter=0).details.diagnosis
    assert diagnosis.cause == "limit"
    assert diagnosis.rows == (("c[1]", approx(sum(x**2 for x in values(m)) - 40)),)


def test_bad_scaling_is_named():
    m = build([3, 3], lambda x, y: x**4 + y**4, lambda x, y: [1e11 * x**3 + y == 1])
    diagnosis = solve(m, max_iter=1).details.diagnosis
    assert diagnosis.cause == "scaling"
    assert "'c[0]'" in diagnosis.explanation


def test_huge_multipliers_are_named():
    m = build([1, 1], lambda x, y: 1e3 * x + y**4, lambda x, y: [x**6 == 0])
    diagnosis = solve(m, max_iter=30).details.diagnosis
    assert diagnosis.cause == "huge multipliers"
    assert "'c[0]'" in diagnosis.explanation
    results = solve(m)  # x = -0.05 meets the row's tolerance, and is 50 below the true optimum
    assert results.details.status == "optimal"
    assert "The objective is uncertain" in results.solver.message
    assert solve(hs71()).details.diagnosis is None


def test_dependent_rows_are_named():
    """The parabolas only touch, so no multipliers balance the objective."""
    m = build(
        [1, 1, 1], lambda x, y, z: x + z**2, lambda x, y, z: [y == x**2, z + x == 0, y == -(x**2)]
    )
    diagnosis = solve(m, max_iter=40, feas_tol=1e-30).details.diagnosis
    assert diagnosis.cause == "dependent rows"
    assert "'c[0]'" in diagnosis.explanation
    assert "'c[2]'" in diagnosis.explanation
    assert "'c[1]'" not in diagnosis.explanation.partition("Likely cause")[2]


def test_an_unbounded_linear_program_with_many_facets():
    n = 1000
    m = build(
        [1] * n,
        lambda *x: -x[7],
        lambda *x: [x[i] - 2 * x[i + 1] + x[i + 2] <= 1 for i in range(n - 2)],
        [(0, None)] * n,
    )
    details = solve(m, max_iter=150).details
    assert details.status == "unbounded"


def test_a_small_conflict_is_found_among_many_rows():
    m = pyo.ConcreteModel()
    m.stock, m.use = (pyo.Var(range(3000), bounds=(0, top)) for top in (10, None))
    dry = range(1500, 1504)
    m.balance = pyo.Constraint(
        range(1, 3000),
        rule=lambda m, t: m.stock[t] == m.stock[t - 1] + (0 if t in dry else 5) - m.use[t],
    )
    m.need = pyo.Constraint(range(1, 3000), rule=lambda m, t: m.use[t] >= 3)
    diagnosis = solve(m).details.diagnosis
    assert diagnosis.proved and diagnosis.rows[0].amount == approx(2, abs=1e-5)
    expected = {f"{name}[{t}]" for name in ("balance", "need") for t in dry}
    assert set(dict(diagnosis.rows)) == expected


@pytest.mark.parametrize("name", ["auglag:gomes", "auglag:a1", "penalty:penachi"])
def test_a_classical_method_that_starts_where_a_row_is_flat_says_so(name):
    m = build([0, 0], lambda r, h: r * (r + h), lambda r, h: [r**2 * h == 100], [(0, None)] * 2)
    found = pyo.SolverFactory(name).solve(m).details.diagnosis
    assert found.cause == "zero gradient" and "'c[0]'" in found.explanation
