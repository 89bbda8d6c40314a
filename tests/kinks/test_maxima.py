"""Maxima, minima and switches, solved as they are written."""

import functools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog
from support.models import build, optimum, solve, values

import optmodel
from optmodel import ModelError, maximum, minimum, read_model
from optmodel.algebra.operators import BRANCH, MAXIMUM
from optmodel.reductions.branches import recognised


def folded(larger):
    return lambda *terms: functools.reduce(larger, terms)


LARGEST = {
    "maximum": maximum,
    "if": folded(lambda a, b: pyo.Expr_if(a >= b, a, b)),
    "if reversed": folded(lambda a, b: pyo.Expr_if(2 * a - 2 * b < 0, b, a)),
    "abs": folded(lambda a, b: (a + b + abs(a - b)) / 2),
    "minus the least": lambda *terms: -minimum(-term for term in terms),
}
spellings = pytest.mark.parametrize("largest", LARGEST.values(), ids=LARGEST)


@spellings
def test_each_spelling_is_proved_convex(largest):
    """CB2 of Luksan and Vlcek (2000)."""
    m = build(
        [1, -0.1],
        lambda a, b: largest(a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * pyo.exp(b - a)),
    )
    found = optimum(m)
    assert found.objective == approx(1.9522245) and found.proved_convex and found.iterations < 20


def test_an_expression_that_is_written_twice_is_one():
    m = build([3], lambda x: pyo.Expr_if(pyo.exp(x) >= 2 - x, pyo.exp(x), 2 - x))
    assert optimum(m).proved_convex
    assert math.exp(m.x[0].value) == approx(2 - m.x[0].value)


def tiers(x, last):
    return pyo.Expr_if(x <= 10, 2 * x, pyo.Expr_if(x <= 20, 20 + 3 * (x - 10), last + 7 * (x - 20)))


def test_a_tariff_of_three_tiers_is_convex():
    m = build([1], lambda x: tiers(x, 50) - 5 * x)
    assert optimum(m).proved_convex and values(m) == approx([20])


def test_a_tier_that_jumps_stays_a_branch():
    graph = recognised(read_model(build([1], lambda x: tiers(x, 50.001)))).box.graph
    assert BRANCH in graph.operators


def nested(leaves):
    rules = [*LARGEST.values(), minimum, lambda a, b: abs(a) - b, lambda a, b: tiers(a, 50) + b / 3]
    rules.append(lambda a, b: pyo.Expr_if(a >= 1, b, b * a))
    return st.tuples(st.sampled_from(rules), leaves, leaves)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.recursive(st.integers(0, 4), nested, max_leaves=7))
def test_recognition_keeps_every_value(tree):
    def written(node, x, y):
        if isinstance(node, int):
            return (x, 9 * y - x + 1, x**2, pyo.sin(y) - x**2, -y)[node]
        return node[0](written(node[1], x, y), written(node[2], x, y))

    m = build([0, 0], lambda x, y: written(tree, x, y))
    problem = recognised(read_model(m))
    for point in np.random.default_rng(0).uniform(-6, 6, (8, 2)):
        m.x.set_values(dict(enumerate(point.tolist())))
        x = np.array([m.find_component(name).value for name in problem.variable_names])
        assert problem.functions.at(x).objective == approx(m.goal(), abs=1e-9)


def test_a_smooth_model_is_left_alone():
    problem = read_model(build([1, 1], lambda x, y: x * y + pyo.exp(x)))
    assert recognised(problem) is problem


def test_a_minimax_fit_agrees_with_its_linear_program():
    t = np.linspace(0, 1, 60)
    powers, data = np.vander(t, 3), np.exp(t)
    m = build(
        [0] * 3,
        lambda *c: maximum(abs(row @ np.array(c) - d) for row, d in zip(powers, data, strict=True)),
    )
    rows = np.column_stack((np.vstack((powers, -powers)), -np.ones(120)))
    expected = linprog([0, 0, 0, 1], rows, np.append(data, -data), bounds=(None, None))
    assert optimum(m).objective == approx(expected.fun, rel=1e-6)


@spellings
@pytest.mark.parametrize(
    ("relation", "point", "dual"),
    [
        (lambda top: top <= 1, [1, 1], -6),
        (lambda top: top == 1, [1, 1], -6),
        (lambda top: top >= 4, [2, 4], 2),
    ],
    ids=["at most", "equal", "at least"],
)
def test_a_constraint_with_a_kink_has_its_dual(largest, relation, point, dual):
    m = build(
        [0, 3], lambda x, y: (x - 2) ** 2 + (y - 3) ** 2, lambda x, y: [relation(largest(x, y))]
    )
    found = optimum(m)
    assert values(m) == approx(point) and m.dual[m.c[0]] == approx(dual)
    assert list(found.duals) == ["c[0]"]


@pytest.mark.parametrize("start", [(-1.2, 1), (0, -1)], ids=["usual", "at a Clarke point"])
def test_nesterovs_valley(start):
    m = build(start, lambda a, b: abs(a - 1) / 4 + abs(b - 2 * abs(a) + 1))
    optimum(m)
    assert values(m) == approx([1, 1], abs=1e-6)


def test_a_ridge_is_no_optimum():
    m = build([0], lambda x: minimum(0, -x), bounds=[(-1, 2)])
    assert optimum(m).objective == approx(-2)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e6])
def test_many_curved_switches_are_tied_at_once(unit):
    """A pond is filled to its weir and kept there, since a spill costs more than it gains."""
    m, steps = pyo.ConcreteModel(), range(1, 13)
    m.level, m.pumped = pyo.Var(range(13)), pyo.Var(steps, bounds=(0, 20))
    m.level[0].fix(0)

    @m.Constraint(steps)
    def balance(m, t):
        over = m.level[t] / unit - 2.5
        spill = pyo.Expr_if(over >= 0, 2 * over + over**2, 0)
        return m.level[t] == m.level[t - 1] + 0.2 * unit * (m.pumped[t] - spill)

    misses = sum((h / unit - 3) ** 2 for h in m.level.values())
    m.cost = pyo.Objective(expr=misses + 2 * sum(m.pumped.values()))
    found = optimum(m)
    assert found.objective == approx(9 + 12 * 0.25 + 2 * 12.5) and found.iterations < 150


def test_a_branch_that_is_undefined_beyond_its_switch():
    m = build([-3], lambda x: pyo.Expr_if(x >= 1, pyo.log(x) + (x - 1) ** 1.5, 2 - 2 * x))
    assert optimum(m).objective == approx(0, abs=1e-6)


def test_the_bend_of_a_line_is_fitted():
    xs = [7200 + 200 * k for k in range(20)]
    ys = [0.875 + 2.6e-5 * (x - 7200) + 2.5e-5 * max(x - 9100, 0) for x in xs]

    def misfit(bend, height, before, after):
        line = [height + pyo.Expr_if(bend >= x, before, after) * (x - bend) for x in xs]
        return sum((fitted - y) ** 2 for fitted, y in zip(line, ys, strict=True))

    m = build([8900, 1, 1, 1], misfit)
    optimum(m)
    assert m.x[0].value == approx(9100)


@pytest.mark.parametrize(
    ("objective", "rows", "least", "name"),
    [
        (lambda x: pyo.Expr_if(x >= 1, x + 5, -x), None, -1, "Expr_if in 'goal'"),
        (lambda x: x, lambda x: [pyo.floor(x) >= 7], 7, "floor in 'c[0]'"),
        (lambda x: 3 * pyo.ceil(x / 4) - x, lambda x: [x <= 5], -1, "ceil in 'goal'"),
    ],
)
def test_a_jump_ends_the_run_soon_and_is_named(objective, rows, least, name):
    m = build([0.5], objective, rows, [(0, 20)])
    found = solve(m).details
    assert found.status == "feasible" and f"the {name} jumps" in found.message
    assert m.goal() == approx(least, abs=1e-4) and found.iterations < 150


def test_a_model_that_is_unbounded_on_one_branch():
    m = build([0, 0], lambda x, y: y, lambda x, y: [y == minimum(abs(x - 1), 5 - x)])
    m.x[0].value = 4
    assert solve(m).details.status == "unbounded"


def test_history_and_limits_cover_every_branch():
    def valley():
        return build([0, -1], lambda a, b: abs(a - 1) / 4 + abs(b - 2 * abs(a) + 1))

    found = optimum(valley(), options={"history": True})
    assert [step.iteration for step in found.history] == list(range(found.iterations + 1))
    assert all(set(step.values) == {"x[0]", "x[1]"} and not step.duals for step in found.history)
    stopped = solve(valley(), options={"max_iter": found.iterations // 2}).details
    assert stopped.iterations == found.iterations // 2 and stopped.objective <= 0.25


def test_the_sensitivity_of_an_optimum_at_a_kink():
    m = build([0, 0])
    m.p = pyo.Param(initialize=2, mutable=True)
    x, y = m.x.values()
    m.tied = pyo.Constraint(expr=y == abs(x - m.p))
    m.goal = pyo.Objective(expr=(y + 3) ** 2 + 0.1 * x)
    solver = optmodel.PersistentSolver(m)
    assert solver.solve().details.status == "optimal"
    assert solver.sensitivity(m.p).values[x] == approx(1)


@spellings
@pytest.mark.parametrize("solver", ["outer_approx", "spatial_bb"])
def test_the_global_solvers_prove_a_makespan(largest, solver):
    m = build(
        [1] * 3,
        lambda *crew: largest(*(w / c for w, c in zip((7, 12, 5), crew, strict=True))),
        lambda *crew: [sum(crew) <= 10],
        [(1, 8)] * 3,
    )
    m.x.domain = pyo.Integers
    found = pyo.SolverFactory(solver).solve(m).details
    assert found.status == "optimal" and found.objective == approx(2.5)
    assert len(found.values) == 3


@pytest.mark.parametrize("solver", ["outer_approx", "spatial_bb"])
@pytest.mark.parametrize("discrete", [1, 2])
def test_the_global_solvers_choose_between_the_terms_of_a_minimum(solver, discrete):
    m = build(
        [0, 0],
        lambda x, y: minimum(x + y, 9 - 3 * x - y) + x / 10,
        bounds=[(0, 300), (0, 300)],
        rows=lambda x, y: [x + y <= 4.5],
    )
    for j in range(discrete):
        m.x[j].domain = pyo.Integers
    found = pyo.SolverFactory(solver).solve(m, timelimit=20).details
    assert found.status == "optimal" and found.objective == approx((-3.1, -2.6)[discrete - 1])


def test_maximum_takes_what_max_takes():
    m = build([4, 7])
    m.p = pyo.Param(initialize=9, mutable=True)
    assert maximum(1, np.float64(2.5)) == 2.5 and minimum([3, 2]) == 2
    assert maximum(m.x[0]) is m.x[0]
    assert [pyo.value(e) for e in (maximum(m.x), minimum({"a": m.x[1], "b": 5}))] == [7, 5]
    assert pyo.value(maximum(m.p, 2)) == 9 and not maximum(m.p, 2).is_potentially_variable()
    assert (
        MAXIMUM in recognised(read_model(build([1], lambda x: maximum(x, m.p)))).box.graph.operators
    )
    for bad in (), ([],), (m.x, 1), (m.x[0] >= 1, 2), ("ab",), (None, 1):
        with pytest.raises(ModelError, match=r"optmodel\.maximum"):
            maximum(*bad)


def test_a_maximum_of_many_whole_numbers_is_bounded_by_branching():
    m = build(
        [0] * 3,
        lambda x, y, z: minimum(x * y, 900 - 5 * z) - maximum(x, z - y),
        bounds=[(-40, 40)] * 3,
    )
    m.x.domain = pyo.Integers
    found = pyo.SolverFactory("spatial_bb").solve(m, timelimit=30).details
    assert found.status == "optimal" and found.objective == -1680


def test_a_switched_price_times_its_flow_is_a_maximum():
    m = build([3], lambda flow: pyo.Expr_if(flow >= 0, 5, 2) * flow + (flow - 2) ** 2)
    assert optimum(m).proved_convex and values(m) == approx([0], abs=1e-7)


def test_a_solver_that_takes_no_epigraph_names_the_kink():
    found = (
        pyo.SolverFactory("steepest").solve(build([0.3], lambda x: maximum(1, 3 * x) - x)).details
    )
    assert found.status == "feasible" and "the max or min in 'goal'" in found.message


def test_a_start_on_the_kink_that_is_the_optimum():
    assert optimum(build([1], lambda x: pyo.Expr_if(x >= 1, x**2, 3 - 2 * x))).objective == approx(
        1
    )


@spellings
def test_a_root_of_what_is_cut_off_at_zero(largest):
    m = build(
        [3, 1],
        lambda x, y: (
            pyo.sqrt(4 * largest(x, 0)) + (x + 1) ** 2 + largest(0, y) ** 0.7 + (y + 2) ** 2
        ),
    )
    optimum(m)
    assert values(m) == approx([-1, -2], abs=1e-6)
    m = build([-1], rows=lambda x: [pyo.sqrt(4 * largest(x, 0)) + x == 8])
    optimum(m)
    assert values(m) == approx([4])


def test_a_jump_that_leaves_no_solution_is_named():
    found = solve(build([0], rows=lambda x: [pyo.Expr_if(x >= 1, x + 1, x) == 1.5])).details
    assert "the Expr_if in 'c[0]'" in found.message and found.iterations < 300


def test_looking_for_definitions_leaves_every_equality_in_force():
    m = build(
        [1, 1, 1],
        lambda x, y, report: y,
        lambda x, y, report: [abs(x - y) + x**3 == 9, x * y == 2, report == x * x],
    )
    details = optimum(m)
    x, y, report = values(m)
    assert (abs(x - y) + x**3, x * y, report) == approx((9, 2, x * x))
    assert details.iterations < 12


def test_the_steps_of_a_stage_are_counted_with_or_without_a_history():
    def iterations(**options):
        m = build([1, 1], rows=lambda x, y: [abs(x - 2 * y) + x == 3, x * y == 1.5])
        return optimum(m, **options).iterations

    assert iterations() == iterations(history=True) > 0
