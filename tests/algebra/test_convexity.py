"""The term-by-term prover: what it must prove, and that it never proves what is false."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, dense_hessian
from pyomo.environ import exp, log, sqrt

from optmodel import read_model
from optmodel.algebra.convexity import Prover, convex_form
from optmodel.algebra.evaluator import Evaluator, Sweep
from optmodel.algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval
from optmodel.algebra.symbolic import Algebra, write_graph
from optmodel.algebra.tightening import tightened

FREE, PLUS, MINUS = (None, None), (0, None), (None, 0)


def read(function, bounds):
    """The problem, the normal form of its first row, and a prover."""
    model = build([1] * len(bounds), None, lambda *x: [function(*x) <= 0], bounds)
    problem, algebra = read_model(model), Algebra()
    terms = algebra.read(problem.functions.evaluator.graph, Interval(problem.lower, problem.upper))[
        1
    ]
    return problem, terms, Prover(algebra)


def hull(x, y, z):
    s = (1 - 1e-4) * z + 1e-4
    return s * ((x / s - 4) ** 2 + exp(y / s) - log(1 + x / s)) - 1e-4 * (1 - z)


@pytest.mark.parametrize(
    ("function", "bounds", "expected"),
    [
        (lambda x, y: x * x + x * y + y**2, [FREE] * 2, POSITIVE),
        (lambda x, y: 2 * x * y - x**2 - y**2, [FREE] * 2, NEGATIVE),
        (lambda x, y: x**2 + 2.0001 * x * y + y**2, [FREE] * 2, ANY),
        (lambda x, y: 1e8 * x**2 - 1e-8 * y**2 + x * y, [FREE] * 2, ANY),
        (lambda x, y: (x + y) * (x + y + 3) - 0.5 * (x + y - 1) ** 2, [FREE] * 2, POSITIVE),
        (lambda x, y: sqrt(x**2 + (y - 1) ** 2 + 2), [FREE] * 2, POSITIVE),
        (lambda x, y: sqrt(x**2 + x * y + y**2 + x + 1), [FREE] * 2, POSITIVE),
        (lambda x, y: sqrt(x**2 + y**2 - 1), [(1, 2)] * 2, ANY),
        (lambda x, y: (abs(x) ** 3 + y**4) ** (1 / 3), [FREE] * 2, POSITIVE),
        (lambda x, y: (x**2 + y**2) ** 0.4, [FREE] * 2, ANY),
        (lambda x, y, t: (x**2 + (x - y) ** 2) / (t + 1), [FREE, FREE, PLUS], POSITIVE),
        (lambda x, t: x**2 / t, [FREE, MINUS], NEGATIVE),
        (lambda x, t: x**2 / t, [FREE, FREE], ANY),
        (lambda x, y: log(exp(x) + 2 * exp(y**2) + 1), [FREE] * 2, POSITIVE),
        (lambda x, y: log(exp(x) + y), [PLUS] * 2, ANY),
        (lambda x, y, z: (x * y * z) ** (1 / 3), [PLUS] * 3, NEGATIVE),
        (lambda x, y: sqrt(x * y), [FREE] * 2, ANY),
        (lambda x, y: x**0.6 * y**0.5, [PLUS] * 2, ANY),
        (lambda x, y: 1 / (x * sqrt(y)), [PLUS] * 2, POSITIVE),
        (lambda x, y: x**2.5 / y**1.5, [PLUS] * 2, POSITIVE),
        (lambda x, y: x**2 / y**1.5, [PLUS] * 2, ANY),
        (lambda x, y: x * log(x / y), [PLUS] * 2, POSITIVE),
        (lambda x: x * log(x) + x * exp(x) - x / (1 + x), [PLUS], POSITIVE),
        (lambda x: x * exp(x), [FREE], ANY),
        (lambda x, y: log(x * y), [PLUS] * 2, NEGATIVE),
        (hull, [(0, 8), (-2, 8), (0, 1)], POSITIVE),
    ],
)
def test_known_curvatures(function, bounds, expected):
    with np.errstate(all="ignore"):
        _, terms, prover = read(function, bounds)
        assert prover.curvature(terms) == expected


@pytest.mark.parametrize(
    ("function", "bounds", "convex"),
    [
        (lambda x, y, t: x**2 + y**2 - t**2, [FREE, FREE, PLUS], True),
        (lambda x, y, t: x**2 + y**2 - t**2, [FREE] * 3, False),
        (lambda x, y, z: x**2 - y * z, [FREE, PLUS, PLUS], True),
        (lambda x, y, z: x**2 - y**2 * z, [FREE, PLUS, PLUS], False),
        (lambda x, y: 2 - x * y, [PLUS] * 2, True),
    ],
)
def test_rows_whose_sets_are_convex(function, bounds, convex):
    with np.errstate(all="ignore"):
        _, terms, prover = read(function, bounds)
        assert (convex_form(prover, terms) is not None) == convex


POWERS = (2, 3, 4, 0.5, 1.5, 1 / 3, -1, -2, -0.5)
STEPS = (
    *(lambda a, b, c, p=p: a**p for p in POWERS),
    lambda a, b, c: a + b,
    lambda a, b, c: a - 0.7 * b,
    lambda a, b, c: 0.5 * a + 1,
    lambda a, b, c: a * b,
    lambda a, b, c: a / b,
    lambda a, b, c: exp(a),
    lambda a, b, c: log(a),
    lambda a, b, c: abs(a),
    lambda a, b, c: a * a + b * b + a * b,
    lambda a, b, c: sqrt(a**2 + b**2),
    lambda a, b, c: log(exp(a) + exp(b)),
    lambda a, b, c: a**2 / b,
    lambda a, b, c: a**0.3 * b**0.6,
    lambda a, b, c: b * log(1 + a / b),
    lambda a, b, c: c * (a / c - 1) ** 2,
    lambda a, b, c: a * log(b),
)
place = st.integers(0, 5)
recipes = st.lists(st.tuples(st.sampled_from(STEPS), place, place, place), min_size=1, max_size=4)
boxes = st.lists(st.sampled_from([(0, 2), (0.3, 3), (-2, 2), (-3, -0.3)]), min_size=3, max_size=3)


def cooked(recipe):
    def function(*x):
        known = list(x)
        for step, *places in recipe:
            known.append(step(*(known[-1 - k % len(known)] for k in places)))
        return known[-1]

    return function


def samples(problem, count=10):
    return np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, problem.n))


@settings(max_examples=200)
@given(recipes, boxes)
def test_no_proof_is_false(recipe, bounds):
    with np.errstate(all="ignore"):
        problem, terms, prover = read(cooked(recipe), bounds)
        curvature = prover.curvature(terms)
        rewritten = Evaluator(write_graph([terms], [None], problem.n))
        points = [problem.functions.at(x) for x in samples(problem)]
        points = [at for at in points if (abs(at.sweep.sources) < 1e6).all()]
        for at, other in zip(points, points[1:] + points[:1], strict=True):
            assert Sweep(rewritten, at.x).outputs == pytest.approx(at.rows, rel=1e-6, abs=1e-6)
            bends = np.linalg.eigvalsh(np.nan_to_num(dense_hessian(problem, at, [0, 1])))
            noise = 1e-6 * (1 + abs(bends).max() + abs(at.sweep.local()[1]).max(initial=0))
            slope = at.weighted_gradient(np.array([0.0, 1.0]))
            rise = other.rows[0] - at.rows[0] - slope @ (other.x - at.x)
            for sign, excluded in (1, NEGATIVE), (-1, POSITIVE):
                if not curvature & excluded and np.isfinite(rise + noise):
                    assert (sign * bends).min() >= -noise
                    assert sign * rise >= -1e-6 * (1 + abs(slope).sum())  # also across a pole


@settings(max_examples=80)
@given(recipes, boxes)
def test_tightening_keeps_every_feasible_point(recipe, bounds):
    with np.errstate(all="ignore"):
        problem = read(cooked(recipe), bounds)[0]
        points = [problem.functions.at(x) for x in samples(problem, 40)]
        points = sorted(
            (at for at in points if np.isfinite(at.sweep.sources).all()), key=lambda at: at.rows[0]
        )
        kept = points[len(points) // 2 :][:8]
        if kept:
            levels = Interval(
                *(
                    np.array([end, at.rows[0]])
                    for end, at in ((-np.inf, kept[0]), (np.inf, kept[-1]))
                )
            )
            box = Interval(problem.lower, problem.upper)
            box = tightened(problem.functions.evaluator.graph, levels, box, problem.discrete)
            for at in kept:
                assert (box.low - 1e-6 <= at.x).all() and (at.x <= box.high + 1e-6).all()


def test_tightening_rounds_integers_and_finds_a_clash():
    m = build([0, 0], None, lambda x, y: [x**2 + y**2 <= 10, 2 * x >= 3], [FREE, PLUS])
    m.x[0].domain = pyo.Integers
    problem = read_model(m)
    graph, box = problem.functions.evaluator.graph, Interval(problem.lower, problem.upper)
    with np.errstate(all="ignore"):
        levels = Interval(np.array([-np.inf, -np.inf, 3]), np.array([np.inf, 10, np.inf]))
        found = tightened(graph, levels, box, problem.discrete)
        assert np.array(found) == pytest.approx(np.array([[2, 0], [3, 6**0.5]]))
        levels.high[1] = 3.9
        assert tightened(graph, levels, box, problem.discrete) is None


def test_a_deep_expression_needs_no_recursion():
    def nested(x):
        for _ in range(1500):
            x = sqrt(x + 1)
        return x

    with np.errstate(all="ignore"):
        _, terms, prover = read(nested, [PLUS])
        assert prover.curvature(terms) == NEGATIVE


@pytest.mark.parametrize(
    ("objective", "rows", "convex"),
    [
        (lambda x, y: sqrt((x - 3) ** 2 + (y + 1) ** 2) + x / 2, lambda x, y: [y >= 1], True),
        (lambda x, y: log(exp(x - y) + exp(y) + exp(-2 * x)), lambda x, y: [], True),
        (lambda x, y: (x - 1) ** 2 / y + y, lambda x, y: [y >= 0.5, x >= 2], True),
        (lambda x, y: x + y, lambda x, y: [x * y >= 1, x >= 0, y >= 0], True),
        (lambda x, y: y, lambda x, y: [y == exp(x) - 2 * x], True),
        (lambda x, y: y, lambda x, y: [y == pyo.sin(3 * x) + x**2], False),
        (lambda x, y: (x - 1) ** 2 + (y - 1) ** 2, lambda x, y: [pyo.sin(x * y) >= 0.9], False),
    ],
)
def test_an_idle_binary_changes_no_proof(objective, rows, convex):
    m = build([2, 2], objective, rows)
    alone = pyo.SolverFactory("auglag").solve(m).details
    m.idle = pyo.Var(domain=pyo.Binary)
    m.holds = pyo.Constraint(expr=m.idle <= 1)
    mixed = pyo.SolverFactory("outer_approx").solve(m, restarts=1).details
    assert alone.status == "optimal"
    assert alone.proved_convex == mixed.proved_convex == convex
