"""Complementarity conditions: as components, after Pyomo's transformations, and in files."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx
from support.models import build, optimum, solve, values

import optmodel
from optmodel import UnsupportedModelError


def with_conditions(m, rule):
    pairs = rule(*m.x.values())
    m.either = Complementarity(range(len(pairs)), rule=lambda m, k: complements(*pairs[k]))
    return m


def duopoly():
    """The dearer firm stays out."""
    return with_conditions(
        build([0, 0]), lambda a, b: [(a >= 0, 20 - 2 * a - b <= 2), (b >= 0, 20 - a - 2 * b <= 15)]
    )


def buy_or_sell():
    m = build([0, 0], lambda buy, sell: buy + 2 * sell, bounds=[(0, 1)] * 2, sense=pyo.maximize)
    return with_conditions(m, lambda buy, sell: [(buy >= 0, sell >= 0)])


@pytest.mark.parametrize("solver", ["auglag", "outer_approx", "spatial_bb"])
@pytest.mark.parametrize("transformation", [None, "mpec.nl", "mpec.standard_form"])
@pytest.mark.parametrize(("model", "point"), [(duopoly, [9, 0]), (buy_or_sell, [0, 1])])
def test_a_condition_is_obeyed(solver, transformation, model, point):
    m = model()
    if transformation:
        m = pyo.TransformationFactory(transformation).create_using(m)
    assert pyo.SolverFactory(solver).solve(m).details.status == "optimal"
    assert values(m) == approx(point, abs=1e-9)
    assert all(row.ctype is pyo.Constraint for row in m.dual)


FORMS = {
    "lower": (lambda x, f: (x >= 1, f >= 0), [1, 2, 5]),
    "upper": (lambda x, f: (x <= 3, f <= 0), [0, 2, 3]),
    "mixed signs": (lambda x, f: (-f <= 0, x >= 1), [1, 2, 5]),
    "between": (lambda x, f: (pyo.inequality(1, x, 3), f), [1, 2, 3]),
    "between, second": (lambda x, f: (f, pyo.inequality(2, 2 * x, 6)), [1, 2, 3]),
    "equality": (lambda x, f: (f == 0, x), [0, 2, 5]),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_of_a_condition(name, tmp_path):
    form, roots = FORMS[name]
    m = with_conditions(
        build([0] * 3), lambda *x: [form(v, v - r) for v, r in zip(x, (0, 2, 5), strict=True)]
    )
    optimum(m)
    assert values(m) == approx(roots, abs=1e-9)
    if "between" not in name:  # on which Pyomo's transformation fails
        m.x.set_values(dict.fromkeys(m.x, 0))
        pyo.TransformationFactory("mpec.nl").apply_to(m)
        m.write(path := str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": True})
        found = optimum(path).values
        assert [found[f"x[{j}]"] for j in range(3)] == approx(roots, abs=1e-9)


#: x - 5 complements x in [1, 3], y^2 - x complements y >= 0, and z + y complements z <= -4.
FILE = """g3 1 1 0
 3 3 0 0 0
 1 0 2 1 1 1
 0 0
 1 0 0
 0 0 0 1
 0 0 0 0 0
 5 0
 0 0
 0 0 0 0 0
C0
o5
v0
n2
C1
n-5
C2
n0
x1
0 1
r
5 1 1
5 3 2
5 2 3
b
2 0
0 1 3
1 -4
k2
2
4
J0 2
0 0
1 -1
J1 1
1 1
J2 2
0 1
2 1
"""


@pytest.mark.parametrize("rebuilt", [False, True])
def test_the_rows_of_a_file(rebuilt, tmp_path):
    (path := tmp_path / "model.nl").write_text(FILE)
    found = optimum(optmodel.to_pyomo(optmodel.read_nl(path)) if rebuilt else str(path)).values
    assert sorted(found.values()) == approx([-4, 3**0.5, 3])
    path.write_text(FILE.replace("5 2 3", "5 2 4"))
    with pytest.raises(optmodel.ModelError, match="'5 2 4' names no variable"):
        optmodel.read_nl(path)


@pytest.mark.parametrize("seed", range(3))
def test_kojima_and_shindo_in_any_units(seed):
    units, gains = (10.0 ** np.random.default_rng(seed).integers(-6, 7, (2, 4))).tolist()

    def conditions(*x):
        a, b, c, d = (v / unit for v, unit in zip(x, units, strict=True))
        slopes = (
            3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
            2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
            3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
            a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
        )
        return [(v >= 0, k * f >= 0) for v, k, f in zip(x, gains, slopes, strict=True)]

    m = with_conditions(build([0] * 4), conditions)
    optimum(m)
    found = np.array(values(m)) / units
    assert found == approx([1, 0, 3, 0], abs=1e-6) or found == approx(
        [1.5**0.5, 0, 0, 0.5], abs=1e-6
    )


def test_the_origin_of_kth3_is_left():
    m = build([0, 0], lambda a, b: (a - 1) ** 2 / 2 + (b - 1) ** 2, lambda a, b: [a + b <= 0.8])
    found = optimum(with_conditions(m, lambda a, b: [(a >= 0, b >= 0)]))
    assert found.objective == approx(0.54) and m.dual[m.c[0]] == approx(-0.4)


def test_an_optimum_without_strong_multipliers():
    """Scholtes's example 4, 12 times over: both sides are 0, and the relaxation is unbounded."""
    m = build(
        [0, 1, 0] * 12,
        lambda *z: sum(z[::3]) + sum(z[1::3]) - sum(z[2::3]),
        lambda *z: [z[k + 2] <= 4 * z[k + side] for k in range(0, 36, 3) for side in (0, 1)],
    )
    with_conditions(m, lambda *z: [(z[k] >= 0, z[k + 1] >= 0) for k in range(0, 36, 3)])
    assert optimum(m).objective == approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_global_optimum_is_the_best_branch(seed):
    random = np.random.default_rng(seed)
    target, shear = random.uniform(-1, 3, 6), random.uniform(-0.3, 0.3, (3, 6))

    def model():
        return build([0] * 6, lambda *x: sum((np.array(x) - target) ** 2), bounds=[(-9, 9)] * 6)

    def sides(*x):
        return [(x[k], x[k + 3] + shear[k] @ np.array(x)) for k in range(3)]

    def branch(zero):
        m = model()
        m.sides = pyo.ConstraintList()
        for pair, side in zip(sides(*m.x.values()), zero, strict=True):
            m.sides.add(pair[side] == 0)
            m.sides.add(pair[1 - side] >= 0)
        return optimum(m).objective

    optima = [*map(branch, itertools.product((0, 1), repeat=3))]
    m = with_conditions(model(), lambda *x: [(a >= 0, b >= 0) for a, b in sides(*x)])
    local = optimum(m).objective
    assert any(local == approx(value) for value in optima)
    found = pyo.SolverFactory("outer_approx").solve(m).details
    assert found.status == "optimal" and found.objective == approx(min(optima), rel=1e-4)


@pytest.mark.parametrize("solver", ["auglag", "outer_approx"])
@pytest.mark.parametrize(
    "rows", [lambda a, b: [a + b <= -1], lambda a, b: [a >= 1, b >= 1]], ids=["relaxed", "product"]
)
def test_a_failure_names_the_condition(solver, rows):
    m = with_conditions(build([0, 0], rows=rows), lambda a, b: [(a >= 0, b >= 0)])
    found = pyo.SolverFactory(solver).solve(m).details
    assert found.status == "infeasible" and "either[0]" in found.message
    assert found.iterations < 400


@pytest.mark.parametrize("solver", ["grad_proj", "auglag:gomes"])
def test_a_solver_that_cannot_obey_refuses(solver):
    with pytest.raises(UnsupportedModelError, match=r"either\[0\]"):
        pyo.SolverFactory(solver).solve(buy_or_sell())


@pytest.mark.parametrize("persistent", [False, True])
def test_a_changed_condition_is_read_again(persistent):
    m = build([0, 0], lambda a, b: (a - 1) ** 2 + (b - 2) ** 2)
    solver = optmodel.PersistentSolver(m) if persistent else pyo.SolverFactory("auglag")

    def solved():
        for _ in range(3):  # a reading may be kept only once it has served twice
            solver.solve() if persistent else solver.solve(m)
        return values(m)

    assert solved() == approx([1, 2])
    with_conditions(m, lambda a, b: [(a >= 0, b >= 0)])
    assert solved() == approx([0, 2], abs=1e-8)
    m.either[0].set_value(complements(m.x[0] >= 0.5, m.x[1] >= 0))
    assert solved() == approx([0.5, 2])
    m.either[0].deactivate()
    assert solved() == approx([1, 2])


def test_the_other_ways_to_solve_and_to_examine():
    m = buy_or_sell()
    results = solve(m, load_solutions=False)
    m.solutions.load_from(results)
    assert values(m) == approx([0, 1])
    with pytest.raises(UnsupportedModelError, match="complementarity"):
        optmodel.classify_point(m)
    optmodel.set_scaling_factors(m)
    assert optimum(m).objective == approx(2)
    found = pyo.SolverFactory("outer_approx").solve(m, options={"history": True}).details
    assert not found.duals and all(len(step.values) == 2 for step in found.history)


def test_the_sensitivity_of_an_equilibrium():
    m = build([0, 0], lambda a, b: a + b)
    m.cost = pyo.Param(initialize=2, mutable=True)
    with_conditions(m, lambda a, b: [(a >= 0, m.cost + 2 * a + b >= 20), (b >= 0, a + 2 * b >= 5)])
    solver = optmodel.PersistentSolver(m)
    solver.solve()
    assert [solver.sensitivity(m.cost).values[x] for x in m.x.values()] == approx([-0.5, 0])
