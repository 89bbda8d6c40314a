"""Classifying a point, against Penachi's chapter 2 and closed forms."""

from math import sqrt

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import HS71_POINT, build, hs71, optimum, values
from pytest import approx

from optmodel import (
    ModelError,
    OptionError,
    ProblemTooLargeError,
    UnsupportedModelError,
    check_derivatives,
    classify_point,
)
from optmodel.problems import gomes, penachi
from optmodel.problems.penachi import example, symmetric


@pytest.mark.parametrize(
    ("name", "point", "kind", "f", "multipliers", "tangent", "curvature"),
    [
        ("tangent_line", (4, 3), "minimiser", -13, [-2], None, None),
        ("min_norm", (0.5, 1, -0.5), "minimiser", 1.5, [-1, -1], None, None),
        ("kkt_is_maximiser", (-4 / 3, -4 / 3), "maximiser", 64 / 3, [20 / 3], (1, 1), -6),
        ("line_qp", (1, 1), "minimiser", 5, [-2], (-2.5, 1), 21.5),
        ("indefinite_on_line", (0, 0), "minimiser", 0, [0], (1, 1), 2),
        (
            "null_space_qp",
            (-2 / 3, -1 / 3, 1 / 3),
            "minimiser",
            -4 / 3,
            [0, -1 / 3],
            (-2, 1, -3),
            28,
        ),
        ("two_wells", (-1.772303, -0.141059), "minimiser", -11.752406, [0.282119], None, None),
        ("two_wells", (1.688776, 0.148036), "minimiser", -8.289309, [-0.296072], None, None),
        ("two_wells", (0.083528, 2.993023), "maximiser", -0.958285, [-5.986046], None, None),
        ("curvature_up", (0, 0), "minimiser", 0, [-1], (1, 0), 2),
        ("curvature_down", (0, 0), "maximiser", 0, [-1], (1, 0), -2),
        ("circle", (0, -2), "minimiser", -4, [1], (1, 0), 8),
        ("circle", (2, 0), "maximiser", 12, [-3], (0, 1), -8),
        ("toy", (0.618034, 1.381966), "minimiser", 1.381966, [0.4472136, 0.5527864], None, None),
    ],
)
def test_the_examples(name, point, kind, f, multipliers, tangent, curvature):
    found = classify_point(example(name, point))
    assert (found.kind, found.objective) == (kind, approx(f, abs=5e-6))
    assert list(found.multipliers.values()) == approx(multipliers, abs=5e-6)
    if tangent:
        d = np.array(tangent)
        assert found.curvature(d) == approx(curvature)
        assert found.eigenvalues == approx([curvature / (d @ d)])
        assert abs(found.tangents[:, 0] @ d) == approx(np.linalg.norm(d))


@pytest.mark.parametrize(
    ("name", "point", "kind", "eigenvalues"),
    [
        ("flat", (0, 0), "degenerate", [0, 0]),
        ("quadratic", (-0.6, -0.4), "minimiser", [2, 10]),
        ("zigzag", (0, 0), "minimiser", [3 - sqrt(2), 3 + sqrt(2)]),
        ("cubic", (2, 11), "not stationary", [-8, 2]),
        ("cubic", ((10 - sqrt(19)) / 3, 0), "saddle", [-2 * sqrt(19), 2]),
    ],
)
def test_without_constraints(name, point, kind, eigenvalues):
    found = classify_point(example(name, point))
    assert (found.kind, list(found.eigenvalues)) == (kind, approx(eigenvalues))


def test_variables_come_in_the_order_of_their_declaration():
    found = classify_point(build([0, 0, 0], lambda a, b, c: 3 * c**2 + a**2 + 2 * b**2))
    assert found.variable_names == ("x[0]", "x[1]", "x[2]")
    assert np.array_equal(found.hessian, np.diag([2, 4, 6]))
    assert np.array_equal(abs(found.tangents), np.eye(3))


def test_the_symmetric_problems():
    for name, points in penachi.KKT_POINTS.items():
        for point, kind in points.items():
            assert classify_point(symmetric(name, point)).kind == kind
    assert classify_point(symmetric("hyperbola", (1, 0))).eigenvalues == approx([-4])
    assert classify_point(symmetric("complementarity")).kind == "not stationary"
    assert classify_point(penachi.concentric(2, 2, 3, (1, 1 + 1e-7))).kind == "degenerate"
    assert "'c[1]' is violated" in str(classify_point(symmetric("ellipse")))
    assert "dependent" in str(classify_point(example("no_multiplier", [0])))


QUADRANT = [(0, None)] * 2


@pytest.mark.parametrize(
    ("point", "f", "rows", "bounds", "kind"),
    [
        ([0, 0], lambda a, b: a + b, None, QUADRANT, "minimiser"),
        ([0, 0], lambda a, b: -a - b, None, QUADRANT, "maximiser"),
        ([0, 0], lambda a, b: a - b, None, QUADRANT, "not stationary"),
        ([0, 0], lambda a, b: a - b**2, None, QUADRANT, "saddle"),
        ([0, 0], lambda a, b: a**2 + b**2, None, QUADRANT, "minimiser"),
        ([0, 0], lambda a, b: a * b, None, QUADRANT, "degenerate"),  # a minimiser, not a saddle
        ([0, 0], lambda a, b: a + b**3, None, QUADRANT[:1], "degenerate"),
        ([-1, 0], lambda a, b: a + b, None, QUADRANT, "not stationary"),
        # Least squares would give one of these three dependent rows the wrong sign.
        ([0, 0], lambda a, b: 9 * a + b, lambda a, b: [a + b >= 0], QUADRANT, "minimiser"),
        ([0, 0], lambda a, b: -a * b, lambda a, b: [a == b, 2 * a == 2 * b], None, "maximiser"),
        ([1e-4], lambda a: a**3, None, None, "degenerate"),
        ([0], lambda a: a**2 - abs(a), None, None, "degenerate"),
        ([0, 0], lambda a, b: 1e-9 * a**2 + 1e9 * b**2, None, None, "minimiser"),
    ],
)
def test_inequalities_and_hard_cases(point, f, rows, bounds, kind):
    for sense in pyo.minimize, pyo.maximize:
        m = build(point, f, rows, bounds, sense)
        assert classify_point(m).kind == kind
        assert values(m) == point


def test_it_agrees_with_the_solver():
    m = hs71()
    solved, found = optimum(m), classify_point(m)
    assert values(m) == approx(HS71_POINT)
    assert (found.kind, found.active) == ("minimiser", ("c[0]", "c[1]", "x[0]"))
    assert found.duals == approx(solved.duals)
    assert found.bound_duals["x[0]"] == approx(m.rc[m.x[0]])
    fish = gomes.fish(5)
    optimum(fish)
    assert classify_point(fish).kind == "maximiser"


@settings(max_examples=30)
@given(st.lists(st.sampled_from([-2, 0, 1, 3]), min_size=1, max_size=4), st.integers(0, 10**6))
def test_a_planted_spectrum(spectrum, seed):
    random, n = np.random.default_rng(seed), len(spectrum) + 1
    axes = np.linalg.qr(random.normal(size=(n, n)))[0]
    matrix, normal = axes @ np.diag([*spectrum, -7]) @ axes.T, axes[:, -1]
    m = build(
        [0] * n,
        lambda *x: np.array(x) @ matrix @ np.array(x) / 2 + 4 * normal @ np.array(x),
        lambda *x: [normal @ np.array(x) == 0],
    )
    found, signs = classify_point(m), frozenset(np.sign(spectrum))
    kinds = {frozenset([1]): "minimiser", frozenset([-1]): "maximiser"}
    assert found.kind == ("saddle" if {-1, 1} <= signs else kinds.get(signs, "degenerate"))
    assert found.eigenvalues == approx(sorted(spectrum), abs=1e-9)
    assert found.duals["c[0]"] == approx(4)


@pytest.mark.parametrize("tool", [classify_point, check_derivatives])
def test_bad_input(tool):
    with pytest.raises(ModelError, match="'goal' has no value"):
        tool(build([-1], pyo.log))
    with pytest.raises(OptionError, match="'tol'"):
        tool(hs71(), tol=0)
    with pytest.raises(ProblemTooLargeError, match="2000 variables"):
        tool(build([0] * 2001, lambda *x: sum(x)))


def test_a_discrete_variable_is_refused():
    m = hs71()
    m.x[2].domain = pyo.Integers
    with pytest.raises(UnsupportedModelError, match=r"'x\[2\]' is discrete"):
        classify_point(m)
