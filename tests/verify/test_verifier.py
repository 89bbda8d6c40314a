"""The verifier must refuse what an algorithm merely claims."""

import numpy as np
import pyomo.environ as pyo
import pytest
from models import build, optimum

from optmodel import Options, Outcome, PersistentSolver, Point, Solver, Stop, read_model
from optmodel.plugin.pipeline import solve_with
from optmodel.reductions import Chain
from optmodel.verify import convexity
from optmodel.verify.verifier import Verifier


def status(m, y=(), stop=Stop.CONVERGED, path=()):
    """What the model's own start earns, with these multipliers."""
    problem = read_model(m)
    point = Point(problem.start.x, np.array(y, float), np.zeros(problem.n))
    with np.errstate(all="ignore"):
        verifier = Verifier(Chain(problem), 1e-8, 1e-6, {})
        return verifier.conclude(Outcome(stop, point, [np.array(x) for x in path]), 5.0).status


def circle(start):
    return build(start, lambda x, y: 3 * x**2 - y**2, lambda x, y: [x**2 + y**2 == 4])


def test_a_minimiser_a_maximiser_and_wrong_multipliers():
    assert status(circle([0, 2]), [-1]) == "optimal"
    assert status(circle([2, 0]), [3]) == "feasible"
    assert status(circle([0, 2]), [-1.001]) == "feasible"
    assert status(circle([0, 2.0001]), [-1]) == "unknown"


def test_a_multiplier_needs_the_right_sign_and_a_reached_bound():
    assert status(build([1], lambda x: x, lambda x: [x**3 >= 1]), [1 / 3]) == "optimal"
    assert status(build([1], lambda x: x, lambda x: [x**3 <= 1]), [1 / 3]) == "feasible"
    assert status(build([1], lambda x: x + 1e9, lambda x: [x**3 >= 0]), [1 / 3]) == "feasible"
    assert status(build([1], lambda x: x + 1e9, bounds=[(0, 2)])) == "feasible"


def test_bounds_must_hold_exactly():
    m = build([0], lambda x: x, bounds=[(0, 1)])
    assert status(m) == "optimal"
    m.x[0].set_value(-1e-14, skip_validation=True)
    assert status(m) == "unknown"


def test_a_huge_multiplier_excuses_no_other_variable():
    m = build([0, 0], lambda x, y: 1e12 * x + (y - 1) ** 2, lambda x, y: [x == 0])
    assert status(m, [1e12]) == "feasible"


def test_a_flat_tail_is_no_minimum():
    assert status(build([1e9], lambda x: -pyo.log(x))) == "feasible"


def test_curvature_into_the_feasible_side_of_a_weak_bound():
    assert status(build([0], lambda x: -(x**2), bounds=[(0, 1)])) == "feasible"
    assert status(build([0, 0], lambda x, y: x * y, bounds=[(0, 1)] * 2)) == "optimal"


def test_a_concave_kink():
    assert status(build([0], lambda x: x - abs(x), bounds=[(-1, 1)])) == "feasible"


@pytest.mark.parametrize(("weight", "expected"), [(-1, "feasible"), (1, "optimal")])
def test_one_hidden_direction_in_a_large_problem(weight, expected):
    m = build(
        [0] * 400,
        lambda *x: sum(v**2 for v in x[2:]) + weight * 1e-2 * x[0] * x[1],
        lambda *x: [x[0] == x[1], *(x[k] == x[k + 1] for k in range(2, 300))],
    )
    assert status(m, np.zeros(299)) == expected


def test_claims_of_infeasibility_and_unboundedness_are_checked():
    assert status(circle([1, 0]), [1], Stop.INFEASIBLE) == "unknown"
    far = [[1.0], [1e18], [1e19]]
    assert status(build([1e20], lambda x: -x), stop=Stop.DIVERGED, path=far) == "unbounded"
    m = build([1e20], lambda x: x**-0.1)  # it falls for ever, but not below 0
    assert status(m, stop=Stop.DIVERGED, path=far) == "feasible"
    m = build([1e20], lambda x: -x, lambda x: [x**2 <= 4])
    assert status(m, [0], Stop.DIVERGED, far) == "unknown"


def test_a_refused_divergence_leaves_the_best_point():
    class Rash(Solver):
        def solve(self, problem, run):
            run.report(problem.functions.at(problem.start.x), lambda: problem.start)
            path = [np.array([10.0**k]) for k in (0, 18, 19)]
            return Outcome(Stop.DIVERGED, problem.point(np.array([1e20])), path)

    problem = read_model(build([1], lambda x: -x, lambda x: [x**2 <= 4]))
    result = solve_with(Rash(), "rash", problem, Options()).result
    assert (result.status, result.objective) == ("feasible", -1)


def test_rounding_is_no_excuse_beside_a_pole():
    assert status(build([1 + 4e-16], lambda x: (x - 1) ** -2)) == "feasible"


def test_a_point_that_pyomo_cannot_evaluate_is_no_answer():
    assert status(build([0], lambda x: x + pyo.exp(-1 / x), bounds=[(0, 1)])) == "unknown"


def test_a_tiny_multiplier_holds_against_a_tinier_curvature():
    """As a control on its bound does in a fine discretisation, beside ordinary variables."""
    m = build(
        [360 - 1e-4, 0], lambda t, x: -1e-7 * t - 1e-10 * (t - 360) ** 2 + x**2, bounds=[(298, 360)]
    )
    assert status(m) == "optimal"


def test_rounding_is_no_excuse_far_out():
    assert status(build([1e19], lambda x: pyo.sin(x) / 2 - x)) == "feasible"


def test_an_infinite_slope_times_zero_hides_nothing():
    def corner(sign):
        return build([0, 0], lambda x, y: x + y + sign * x**0.5 * y**0.5, bounds=[(0, 1)] * 2)

    assert status(corner(-3)) == "feasible"
    assert status(corner(3)) == "optimal"


def test_multipliers_that_cancel_excuse_nothing():
    def split_equality(start):
        return build(
            start, lambda x, y: x**2 + y**2, lambda x, y: [x + y >= 2, x + y <= 2], [(0, 2)] * 2
        )

    assert status(split_equality([2, 0]), [1e12, -1e12]) == "feasible"
    assert status(split_equality([1, 1]), [1e12 + 2, -1e12]) == "optimal"


def test_a_rows_tolerance_does_not_reach_across_a_pole():
    assert (
        status(build([-1e-17], lambda x: x**2, lambda x: [1 / x <= 1, x >= 0]), [0, 0]) == "unknown"
    )


def test_curved_rows_that_meet_only_to_rounding_prove_no_divergence():
    m = build([1e20] * 2, lambda x, y: -x, lambda x, y: [(x - y) * (x + y) >= x, x <= y])
    far = [[0.0, 0.0], [1e18] * 2, [1e19] * 2]  # only x <= 0 is feasible
    assert status(m, [0, 0], Stop.DIVERGED, far) == "unknown"


@pytest.mark.parametrize(
    ("objective", "rows", "sense", "is_global"),
    [
        (lambda x, y: x**2 + x * y + y**2 - x, None, 1, True),
        (lambda x, y: x**2 + 2 * x * y + y**2, None, 1, True),  # singular
        (lambda x, y: x**2 + 2.001 * x * y + y**2, None, 1, False),
        (lambda x, y: x * y - x**2 - y**2, None, -1, True),
        (lambda x, y: x**2 + x * y + y**2, None, -1, False),
        (lambda x, y: x * y, None, 1, False),
        (lambda x, y: x + y, lambda x, y: [x**2 + x * y + y**2 <= 1], 1, True),
        (lambda x, y: x + y, lambda x, y: [x**2 + x * y + y**2 >= 1], 1, False),
        (lambda x, y: x + y, lambda x, y: [(0.5, x**2 + x * y + y**2, 1)], 1, False),
        (lambda x, y: x**2 + x * y + y**2 + x**3 / 100, None, 1, False),
    ],
)
def test_a_quadratic_form_is_global_just_if_it_is_semidefinite(objective, rows, sense, is_global):
    details = optimum(build([0.3, 0.9], objective, rows, [(-2, 2)] * 2, sense))
    assert (details.proved_convex, "global" in details.message) == (is_global, is_global)
    assert details.bound == (pytest.approx(details.objective, abs=1e-9) if is_global else None)
    assert not is_global or sense * details.bound <= sense * details.objective


def test_a_fixed_factor_decides_whether_a_form_is_convex():
    m = build([1, 1, 1], lambda x, y, k: x**2 + k * x * y + y**2, bounds=[(-1, 1)] * 2)
    solver = PersistentSolver(m)
    for k, convex in (1.9, True), (2.1, False), (-1, True):
        m.x[2].fix(k)
        assert solver.solve().details.proved_convex == convex


def test_terms_that_cancel_in_the_objective_excuse_only_so_much():
    def valley(x, y):
        return 1e5 * (x + y) ** 2 + 0.01 * x - 2e5 * (x + y)

    # The slope 0.01 is far under 1e-6 of the terms, 4e5, but f falls for ever along x + y = 1.
    assert status(build([0, 1], lambda x, y: valley(x, y) + 1e5)) == "feasible"


def test_rounding_excuses_no_slope_that_dwarfs_the_objective():
    def fit(a, b):
        return sum((a * (1 - pyo.exp(-b * t)) - t - t * t / 1e4) ** 2 for t in (100, 400, 700))

    # So far out that the curve is a line, whose best slope is a b. No minimum is near.
    slope = 1 + sum(t**3 for t in (100, 400, 700)) / 1e4 / sum(t**2 for t in (100, 400, 700))
    assert status(build([3e10, slope / 3e10], fit)) == "feasible"


@pytest.mark.parametrize(
    ("objective", "rows", "convex"),
    [
        # A cone's function curves down, but not along its own level.
        (lambda x, y, z: x + 2 * y, lambda x, y, z: [x * y >= z**2, z >= 1], True),
        # It curves down in y, but an equation fixes y.
        (lambda x, y, z: x**4 + z**4 - y**4, lambda x, y, z: [y == 2, x + z >= 1], True),
        (lambda x, y, z: x + y + z, lambda x, y, z: [x**4 + y**4 >= 2 + z], False),
    ],
)
def test_curvature_at_the_optimum_rules_out_only_proofs_that_would_fail(
    objective, rows, convex, monkeypatch
):
    proofs, prove = [], convexity._proved_by_terms
    monkeypatch.setattr(convexity, "_proved_by_terms", lambda *a: proofs.append(a) or prove(*a))
    m = build([1, 2, 1], objective, rows, [(0.5, 9)] * 3)
    assert optimum(m).proved_convex == bool(proofs) == convex


def test_a_row_that_curves_down_only_in_variables_that_equalities_fix_is_proved_convex():
    m = build(
        [1, 1, 1],
        lambda a, b, x: -x,
        lambda a, b, x: [a == 2, a + b == 5, pyo.log(b) * pyo.exp(x) + pyo.log(a) <= 4],
        [(0.1, 10), (0.1, 10), (-5, 5)],
    )
    assert optimum(m).proved_convex
    assert m.x[2].value == pytest.approx(np.log((4 - np.log(2)) / np.log(3)))
