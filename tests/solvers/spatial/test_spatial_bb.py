"""`spatial_bb` against closed forms, grids and enumeration, and what it says without a proof."""

import itertools
import math
import runpy
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from locations import ROOT
from models import build, hs71, values
from optmodel_solvers.spatial import tree

from optmodel import OptionError, lab


def solve(model, **options):
    return pyo.SolverFactory("spatial_bb").solve(model, **options).details


def proved(model, optimum, **options):
    details = solve(model, restarts=20, **options)
    assert details.status == "optimal", details.message
    assert details.objective == pytest.approx(optimum, rel=1e-4, abs=2e-6)
    sense = 1 if model.goal.sense == pyo.minimize else -1
    assert sense * (details.bound - optimum) <= 1e-7 * (1 + abs(optimum))
    return details


def camel(size=1.0, unit=1.0):
    """The six-hump camel. Its two global minima are -1.0316285."""

    def height(a, b):
        x, y = a * unit, b / unit
        return size * (4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4)

    return build([0, 0], height, bounds=[(-3 / unit, 3 / unit), (-2 * unit, 2 * unit)])


@pytest.mark.parametrize(
    ("function", "bounds", "optimum"),
    [
        (lambda x, y: x * y, [(-1, 2), (-3, 1)], -6),
        (lambda x, y: x / y + y, [(-2, 2), (0.5, 4)], -3.5),
        (lambda x: x**3 - 3 * x, [(-1.9, 3)], -2),
        (lambda x: x**0.5 - x / 3, [(0, 16)], -4 / 3),
        (lambda x: x * pyo.log(x) - x**2, [(0, 3)], 3 * math.log(3) - 9),
        (lambda x: -x * pyo.exp(-x), [(-1, 30)], -1 / math.e),
        (lambda x: pyo.sin(x) + pyo.sin(10 * x / 3), [(2.7, 7.5)], -1.8995993),
        (lambda x: pyo.cos(x) - x / 1e3, [(0, 100)], -1 - 31e-3 * math.pi - 5e-7),
        (lambda x, y: abs(x - 1) - 2 * abs(x + y), [(-3, 2), (0, 1)], -5),
        (lambda x, y: -(x**y), [(0.5, 2), (-3, 2)], -8),
        (lambda x: 1 / x**2 + x**2, [(-3, 0.5)], 2),
        (lambda x: pyo.Expr_if(x >= 0, x**2 - 1, x), [(-4, 4)], -4),
        (lambda x: pyo.Expr_if(x >= 0, pyo.sqrt(x) - x, -x), [(-4, 4)], -2),
        (lambda x: (x - 2.4) ** 2 + pyo.ceil(x) / 2, [(0, 5)], 1.16),
    ],
)
def test_each_operator_reaches_its_closed_form(function, bounds, optimum):
    proved(build([high for _, high in bounds], function, bounds=bounds), optimum)


SHAPES = (
    lambda x, y, f: x * y,
    lambda x, y, f: x**2,
    lambda x, y, f: y**3 / 3,
    lambda x, y, f: x * x * y / 2,
    lambda x, y, f: f.sin(2 * x + y),
    lambda x, y, f: f.exp(x * y / 3),
    lambda x, y, f: x / (3 + y),
    lambda x, y, f: f.sqrt(2 + x) * y,
    lambda x, y, f: abs(x - y),
    lambda x, y, f: f.log(5 + x * y),
)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_random_models_agree_with_a_grid_in_any_units(seed, integer):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(2, len(SHAPES))) * (random.random((2, len(SHAPES))) < 0.35)
    weights[:, 0] += 0.5
    unit, row_unit, worth = (10.0 ** random.integers(-6, 7, 3)).tolist()

    def total(k, x, y, f):
        return sum(
            w * shape(x, y, f) for w, shape in zip(weights[k].tolist(), SHAPES, strict=True) if w
        )

    x, y = np.meshgrid(np.linspace(-2, 2, 5 if integer else 401), np.linspace(-2, 2, 401))
    level = float(np.quantile(total(1, x, y, np), 0.4)) + 1e-3
    best = total(0, x, y, np)[total(1, x, y, np) <= level].min()
    m = build(
        [0, 0],
        lambda x, y: worth * total(0, x, y / unit, pyo),
        lambda x, y: [row_unit * total(1, x, y / unit, pyo) <= row_unit * level],
        [(-2, 2), (-2 * unit, 2 * unit)],
    )
    m.x[0].domain = pyo.Integers if integer else pyo.Reals
    details = solve(m, abs_gap=1e-6 * worth)
    assert details.status == "optimal", details.message
    assert details.bound / worth <= best + 1e-7
    assert details.objective / worth <= best + 1e-4 * abs(best) + 2e-6
    assert total(1, m.x[0].value, m.x[1].value / unit, np) <= level + 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", ["spatial_bb", "outer_approx"])
def test_a_binary_quadratic_agrees_with_enumeration(solver, seed):
    form = np.random.default_rng(seed).integers(-9, 10, (16, 16))
    points = np.array([p for p in itertools.product((0, 1), repeat=16) if sum(p) == 5])
    m = build([0] * 16, lambda *x: np.array(x) @ form @ np.array(x), lambda *x: [sum(x) == 5])
    m.x.domain = pyo.Binary
    details = pyo.SolverFactory(solver).solve(m).details
    assert (details.status, details.objective) == ("optimal", (points @ form * points).sum(1).min())


def test_listed_values_and_a_special_ordered_set():
    m = build([0] * 3, lambda a, b, d: pyo.sin(3 * a) + pyo.cos(b) * d - d, bounds=[(0, 4)] * 3)
    m.sizes = pyo.Set(initialize=[0.5, 1.25, 9])
    m.x[2].domain = m.sizes
    m.either = pyo.SOSConstraint(var=pyo.Reference([m.x[0], m.x[1]]), sos=1)
    proved(m, -2.5)
    assert values(m) == pytest.approx([0, math.pi, 1.25], abs=1e-3)


@pytest.mark.parametrize(("size", "unit"), [(1, 1), (1e-9, 1e5), (1e9, 1e-6)])
def test_the_default_gap_suits_any_size(size, unit):
    details = solve(camel(size, unit))
    assert details.status == "optimal" and not details.proved_convex
    assert details.bound / size <= -1.0316284 <= details.bound / size + 2e-4
    assert details.objective / size == pytest.approx(-1.0316285, rel=1e-4)


def test_the_duals_are_those_of_the_global_optimum():
    m = hs71()
    details = solve(m)
    assert details.objective == pytest.approx(17.0140173) and "not reliable" not in details.message
    assert sorted(m.dual.values()) == pytest.approx([-0.1614686, 0.5522937], abs=1e-5)


def test_a_convex_model_needs_no_tree():
    for function in (lambda x, y: x**2 + y**2, lambda x, y: pyo.sqrt(x**2 + y**2)):
        m = build([1, 3], function, lambda x, y: [x + y >= 2.5])
        for domain in pyo.Reals, pyo.Integers:
            m.x[0].domain = domain
            details = solve(m)
            assert details.status == "optimal" and details.proved_convex
            assert "nodes" not in details.evaluations


def test_an_infeasible_model_names_its_rows():
    def rows(x, y):
        return [x * y >= 1, x + y <= 50, x * y + (x - y) ** 2 - pyo.sin(x) ** 2 * y**2 <= -9]

    details = solve(build([0, 0], lambda x, y: x, rows, [(-3, 3), (-2, 2)]))
    assert details.status == "infeasible" and details.diagnosis.proved
    assert "c[1]" not in details.message and "'c[2]'" in details.message


def test_a_model_that_is_feasible_only_to_the_tolerance_is_not_called_infeasible():
    """The two equalities leave z = 0, and its bound is 1e-8."""

    def rows(x, y, z):
        return [x + y + z == 1, x + y - z == 1, x * y >= 0.2]

    m = build([0.5] * 3, lambda x, y, z: x + pyo.log(1 + z), rows, [(0, 1), (0, 1), (1e-8, 1e-7)])
    details = solve(m, restarts=5)
    assert details.status in ("optimal", "feasible")
    assert details.objective == pytest.approx((1 - 0.2**0.5) / 2, abs=1e-4)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_unbounded_model(domain):
    m = build([1, 1], lambda x, y: -x * y, lambda x, y: [y <= 2])
    m.x.domain = domain
    assert solve(m, timelimit=20).status == "unbounded"


def test_a_variable_with_no_bound_gives_no_proof_and_is_named():
    m = build([0, 0], lambda x, y: x**4 + y**4 - x**3 * y - x)
    details = solve(m, restarts=5)
    assert (details.status, details.bound) == ("feasible", None)
    assert "'x[0]', 'x[1]' have no finite bounds" in details.message


def test_a_far_better_point_is_not_missed_for_want_of_a_bound():
    m = build([0], lambda x: -pyo.exp(-(x**2)) - 2 * pyo.exp(-(((x - 3e4) / 10) ** 2)))
    proved(m, -2)


def test_a_jump_leaves_an_honest_gap():
    """The infimum 0, at x = 1 from above, is not attained."""
    m = build([0], lambda x: pyo.Expr_if(x <= 1, 2 - x, 1e9 * (x - 1)), bounds=[(0, 2)])
    details = solve(m, restarts=3)
    assert details.bound <= 0 and (details.status == "feasible" or details.objective <= 1e-6)


def test_an_external_function_has_no_bound():
    m = build([1], bounds=[(0, 2)])
    m.f = pyo.ExternalFunction(lambda x: (x - 0.5) ** 2)
    m.goal = pyo.Objective(expr=m.f(m.x[0]))
    details = solve(m, restarts=2)
    assert (details.status, details.bound) == ("feasible", None)
    assert "external function" in details.message and m.x[0].value == pytest.approx(0.5, abs=1e-4)


def spread_points(count=9):
    """Nine points in a square can be 1/2 apart. A proof takes long."""
    pairs = list(itertools.combinations(range(1, 2 * count, 2), 2))
    return build(
        [0.5] * (2 * count + 1),
        lambda *x: x[0],
        lambda *x: [(x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 >= x[0] for i, j in pairs],
        [(0, 1)] * (2 * count + 1),
        pyo.maximize,
    )


def interrupt(step):
    if step.measures.get("nodes", 0) >= 5:
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("limit", "stop"),
    [
        ({"timelimit": 2}, "time_limit"),
        ({"max_nodes": 5}, "iteration_limit"),
        ({"callback": interrupt, "log_every": 1}, "interrupted"),
    ],
)
def test_a_limit_keeps_the_best_point_and_a_valid_bound(limit, stop):
    m = spread_points()
    details = solve(m, restarts=3, **limit)
    assert (details.status, details.stop) == ("feasible", stop)
    assert details.objective == pytest.approx(m.goal()) and details.objective <= 0.25 + 1e-6
    assert (details.bound is None and stop == "time_limit") or details.bound >= 0.25


def test_with_little_memory_the_search_goes_depth_first(monkeypatch):
    def most_open():
        history = proved(camel(), -1.0316285, history=True, log_every=1).history
        bounds = [step.measures.get("bound", -math.inf) for step in history]
        assert bounds == sorted(bounds)
        return max(step.measures.get("open", 0) for step in history)

    free = most_open()
    monkeypatch.setattr(tree, "MOST_OPEN_BYTES", 0)
    assert most_open() < free


def test_the_log_and_repeatability(capsys):
    logs = []
    for _ in range(2):
        solve(camel(), tee=True, log_every=10)
        logs.append(capsys.readouterr().out)
    assert logs[0] == logs[1]
    assert {"nodes", "open", "incumbent", "bound", "gap"} <= set(logs[0].splitlines()[1].split())
    with pytest.raises(OptionError, match="log_every"):
        solve(camel(), log_every=0)


def test_the_pooling_example():
    assert runpy.run_path(str(ROOT / "examples" / "pooling.py"))["m"].profit() == pytest.approx(400)


def test_the_picture_has_a_box_for_each_node():
    pytest.importorskip("matplotlib").use("Agg")
    axes = lab.boxes(camel())
    nodes = int(axes.get_title().split()[-2])
    assert nodes > 5 and sum(not patch.get_fill() for patch in axes.patches) > nodes
