"""Models that draw a false claim from absolute tolerances, or from derivatives alone."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from models import build, chain_of_products, optimum, solve, values
from pytest import approx

from optmodel import read_model
from optmodel.reductions import Chain
from optmodel.verify.runaway import diverges
from optmodel.verify.verifier import Verifier


def verdict(m, x):
    """Of a point with no multipliers. The model's own start sets the sizes."""
    problem = read_model(m)
    order = [int(name[2:-1]) for name in problem.variable_names]
    with np.errstate(all="ignore"):
        return Verifier(Chain(problem), 1e-8, 1e-6, {}).judge(problem.point(np.array(x)[order]))


def test_a_row_is_judged_beside_its_own_terms():
    m = build([0.05], rows=lambda d: [d**4 >= 1e-8])
    assert verdict(m, [0.01]).feasible
    assert not verdict(m, [0.00999]).feasible


def test_the_absolute_test_stays_unless_rounding_forbids_it():
    def balance(size):
        return build([size] * 2, rows=lambda x, y: [x - y >= 0])

    assert not verdict(balance(1e4), [1e4, 1e4 + 1e-5]).feasible
    assert verdict(balance(1e14), [1e14, 1e14 + 0.1]).feasible
    assert not verdict(balance(1e14), [1e14, 1e14 + 1e3]).feasible


def test_a_scaling_factor_tightens_its_row():
    m = build([1, 1], rows=lambda x, y: [x - y >= 0])
    assert verdict(m, [1, 1 + 1e-7]).feasible
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.c[0]] = 1e3
    assert not verdict(m, [1, 1 + 1e-7]).feasible


def test_small_residuals_do_not_make_a_root():
    m = build([1e-7, 0.1], rows=lambda h, salt: [h + 0.1 == salt + 1e-8, salt == 0.1])
    found = verdict(m, [5e-8, 0.1])
    assert (found.feasible, found.optimal) == (True, False)
    assert verdict(m, [1e-8, 0.1]).optimal


@pytest.mark.parametrize(
    ("m", "best"),
    [
        (build([-1], lambda x: 3 * x**4 - 4 * x**3), -1),
        (build([-1], lambda x: 1e9 + 3 * x**4 - 4 * x**3), 1e9 - 1),
        (
            build([None] * 3, lambda *h: -8 * math.prod(h), lambda *h: [sum(v**2 for v in h) <= 1]),
            -8 / 3**1.5,
        ),
        (build([None], lambda p: pyo.Expr_if(p >= 0, p**2, p), bounds=[(-4, 4)]), -4),
        (
            build(
                [0, 5, 5, 5],
                lambda gap, *p: -(gap**2),
                lambda gap, *p: [(p[i] - p[i - 1]) ** 2 >= gap**2 for i in range(3)],
                [(0, None)] + [(0, 12)] * 3,
            ),
            -36,
        ),
    ],
    ids=["inflection", "with a constant", "flat origin", "switch", "rows with no gradient"],
)
def test_a_flat_point_is_left(m, best):
    assert optimum(m).objective == approx(best, rel=1e-12, abs=1e-6)


@pytest.mark.parametrize("length", [10, 13, 20])
@pytest.mark.parametrize("start", [2, 3, 4, 5.5, 7, 9])
def test_points_that_start_as_one_are_spread_apart(start, length):
    """Two points that coincide give a row with no gradient, which seems to hold the gap at 0."""
    m = build(
        [0, start, start, start],
        lambda gap, *p: -(gap**2),
        lambda gap, *p: [(p[i] - p[i - 1]) ** 2 >= gap**2 for i in range(3)],
        [(0, None)] + [(0, length)] * 3,
    )
    assert optimum(m).objective == approx(-((length / 2) ** 2))


def test_a_flat_minimum_is_still_one():
    assert verdict(
        build([1, 1], lambda x, y: x**4 - pyo.cos(y) * y**6 + 2 * y**6), [0, 0.0]
    ).optimal


def test_a_fit_does_not_rest_on_a_plateau():
    times = range(50, 501, 50)
    m = build(
        [1, 1],
        lambda a, b: sum((a * pyo.exp(-b * t) - 240 * math.exp(-t / 200)) ** 2 for t in times),
    )
    details = solve(m).details
    assert details.status != "optimal" or values(m) == approx([240, 0.005])


def test_no_answer_is_worse_than_a_feasible_start():
    """A narrow well holds the start, and the barrier's first push leaves it."""
    m = build([1e-9], lambda x: (x - 3) ** 2 - 20 * pyo.exp(-1e3 * x), bounds=[(0, 10)])
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x[0]] = 0.1
    assert solve(m).details.objective <= -10.9999


@pytest.mark.parametrize(
    "m",
    [
        build([None], lambda x: x**2 / 1.2e24 - x, bounds=[(0, None)]),
        build([1], lambda x: x**2 / 1.2e24 - x),
        build([1, 1], lambda x, y: -x, lambda x, y: [x / 3e23 + y <= 1], [(0, None)] * 2),
    ],
)
def test_an_optimum_past_1e20_is_found(m):
    assert optimum(m).objective == approx(-3e23)


@pytest.mark.parametrize(
    "m",
    [
        build([None], lambda x: -pyo.exp(x), bounds=[(0, None)]),
        build([None, None], lambda x, y: (y - 2) ** 2 - x / 1e9, bounds=[(0, None)]),
        build([1, 1], lambda x, y: (y - 2) ** 2 - x / 1e12, bounds=[(0, None)]),
    ],
)
def test_a_steep_or_a_faint_runaway_is_unbounded(m):
    assert solve(m).details.status == "unbounded"


def test_a_bound_allows_for_the_gap_that_is_left():
    m = build([None], lambda n: 1 / n, bounds=[(1, 1e6)])
    details = optimum(m, tol=1e-2)
    assert details.bound <= 1e-6 <= details.objective


def test_a_saturated_row_is_not_infeasible():
    m = build([None], lambda t: t, lambda t: [1 / (1 + pyo.exp(-(t - 350) / 2)) == 0.9])
    assert optimum(m).objective == approx(350 + 2 * math.log(9))


def test_an_optimum_at_the_tip_of_a_norm():
    """Fermat's point is a corner of the triangle whose angle is over 120 degrees."""
    corners = (0, 0), (4, 1), (-3, 1)
    m = build([1, 1], lambda x, y: sum(pyo.sqrt((x - a) ** 2 + (y - b) ** 2) for a, b in corners))
    details = optimum(m)
    assert details.objective == approx(17**0.5 + 10**0.5)
    assert values(m) == approx([0, 0], abs=1e-6)
    assert details.bound <= 17**0.5 + 10**0.5


def test_a_step_stays_in_the_valley_of_its_start():
    m = build([1], lambda x: -x * pyo.sin(x), bounds=[(0, 100)])
    optimum(m)
    assert values(m) == approx([2.028757838])  # the first root of tan(x) = -x


@pytest.mark.parametrize("n", [3, 5])
def test_growth_from_a_vanishing_start_is_no_divergence(n):
    assert pyo.SolverFactory("auglag").solve(chain_of_products(n, 1e-30)).details.status in (
        "optimal",
        "feasible",
    )


@pytest.mark.parametrize("limited", [True, False])
def test_a_row_that_the_path_has_not_yet_felt_may_stop_it(limited):
    """The ellipse ends at x = 1.7e18, far beyond the path. The hyperbola never does."""
    sign = 1 if limited else -1
    m = build([1, 1], lambda x, y: -pyo.log(x), lambda x, y: [sign * (x / 1e18) ** 2 + y**2 <= 4])
    problem = read_model(m)
    problem = problem.with_sizes(problem.sizes._replace(variables=np.ones(2)))
    path = [np.array([10.0**k, 1]) for k in range(0, 15, 2)]
    with np.errstate(all="ignore"):
        assert diverges(problem, path, 1e-6) is not limited
