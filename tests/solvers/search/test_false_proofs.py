"""Models that have drawn a false proof, and proofs that the verifier must refuse."""

import math
import warnings

import fuzz
import numpy as np
import pyomo.environ as pyo
import pytest
from models import build

from optmodel import OptmodelWarning, read_model
from optmodel.numerics.programs import Duals, Entries, Program, Rows
from optmodel.proof import Certificate, Ground, Proof
from optmodel.reductions import Chain
from optmodel.result import Outcome, Stop
from optmodel.verify.mixed import MixedVerifier

both = pytest.mark.parametrize("solver", ["outer_approx", "spatial_bb"])


def solve(model, solver="auglag", **options):
    return pyo.SolverFactory(solver).solve(model, timelimit=30, options=options).details


def with_binary(model):
    list(model.x.values())[-1].domain = pyo.Binary
    return model


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", fuzz.OPTIONS)
@pytest.mark.parametrize("seed", range(len(fuzz.EVERY_STYLE)), ids=fuzz.EVERY_STYLE)
def test_no_style_of_random_model_draws_a_false_claim(solver, seed):
    status, fault = fuzz.trial(solver, fuzz.drawn(solver, seed))
    assert fault is None and status != "refused"


@both
def test_a_root_that_propagation_pins_is_found(solver):
    m = build([0, 0], lambda x, y: x + y, lambda x, y: [x**2 - x == 42], [(0, 10), (0, 1)])
    found = solve(with_binary(m), solver)
    assert found.status == "optimal" and found.bound <= found.objective == pytest.approx(7)


@both
def test_an_integer_within_vast_bounds_keeps_its_last_value(solver):
    bounds = [(0.1, 2), (-1e11, 1e11)]
    m = build([1, 0], lambda y, k: y**2 - k, lambda y, k: [0.01 * k + y <= 0.15], bounds)
    m.x[1].domain = pyo.Integers
    found = solve(m, solver)
    assert found.status == "optimal" and found.objective == pytest.approx(-4.99)


@both
def test_a_big_m_lends_its_constraint_no_tolerance(solver):
    rows = lambda x, y: [x + 1e9 * y <= 1e9 + 0.5]  # noqa: E731
    m = build([80, 1], lambda x, y: (x - 80) ** 2 - 1e4 * y, rows, [(0, 100), (0, 1)])
    found = solve(with_binary(m), solver)
    assert found.status == "optimal" and found.objective == pytest.approx(79.5**2 - 1e4)


def test_a_chord_does_not_end_on_a_pole():
    """The row's term falls without limit as x rises to 0, where it evaluates to 0."""
    row = lambda x, y: [x * pyo.exp(-0.1 / x) <= -0.6]  # noqa: E731
    found = solve(
        with_binary(build([-0.5, 0], lambda x, y: y - x, row, [(-1, 0), (0, 1)])),
        "outer_approx",
        restarts=0,
    )
    assert found.status in ("optimal", "feasible") and (found.bound or 0.0) <= 0.02


def test_a_convex_cost_is_followed_to_its_far_bound():
    found = solve(build([2], lambda x: 1e6 / x, None, [(1, 1e7)]))
    assert found.proved_convex and found.bound <= found.objective == pytest.approx(0.1, rel=1e-4)


def test_a_capacity_that_a_constraint_sets_keeps_a_delay_convex():
    rows = lambda x, y: [x <= 335.4 * y]  # noqa: E731
    m = build([1, 1], lambda x, y: 100 / (335.4 - x) - x + y, rows, [(0, None), (0, 1)])
    found = solve(with_binary(m), "outer_approx")
    assert found.proved_convex and found.objective == pytest.approx(-314.4)


def test_a_run_towards_a_far_bound_is_no_divergence():
    cost = lambda x, y: 1.5 / (y * x**0.5) - x - y / 2 - y**2 / x  # noqa: E731
    assert solve(build([0.91, 0.85], cost, None, [(-1e6, 1e6), (0.5, 1e10)])).status != "unbounded"


def test_a_method_that_forms_no_matrix_still_earns_a_global_claim():
    cost = lambda x, y: x * x - 5 * x + 2 * y * y - 21 * y  # noqa: E731
    m = build([0, 0], cost, lambda x, y: [x * x + x + y * y - y <= 8])
    found = solve(m, preset="gomes", inner="lbfgs")
    assert found.proved_convex and found.bound == pytest.approx(found.objective, rel=1e-5)


def test_a_singular_form_is_convex_on_any_box_if_it_is_exactly_so():
    found = solve(build([1, 5], lambda x, y: x * x - 6 * x * y + 9 * y * y + 2 * x - 6 * y))
    assert found.proved_convex and found.bound == pytest.approx(-1)


@pytest.mark.parametrize("solver", ["auglag", "penalty"])
def test_equations_that_fix_every_variable_name_the_one_that_they_contradict(solver):
    rows = lambda p, v, t: [p * v == 8.314 * t, p == 101325, v == 0.03, t == 300, p >= v]  # noqa: E731
    found = solve(build([1e5, 1, 300], lambda p, v, t: t, rows), solver)
    assert found.status == "infeasible" and found.diagnosis.proved
    assert [row.name for row in found.diagnosis.rows] == ["c[0]", "c[1]", "c[2]", "c[3]"]


def test_a_false_assertion_of_convexity_proves_no_infeasibility():
    rows = lambda x, y: [pyo.sin(x) + y / 10 <= -0.9]  # noqa: E731
    m = with_binary(build([1.5, 0], lambda x, y: x + y, rows, [(1, 6), (0, 1)]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptmodelWarning)
        found = solve(m, "outer_approx", assume_convex=True, restarts=2)
    assert found.objective == pytest.approx(math.pi + math.asin(0.9))


def judged(proof, k):
    """min k, for a whole k in [0, 9] with k >= 3, as a solver reports it with this proof."""
    m = build([9], lambda k: k, lambda k: [k >= 3], [(0, 9)])
    m.x[0].domain = pyo.Integers
    problem = read_model(m)
    verifier = MixedVerifier(Chain(problem), 1e-6, 1e-6, {})
    verifier.certificate = Certificate([proof], gaps=(1e-5, 1e-6))
    point = None if k is None else problem.point(np.array([float(k)]))
    return verifier.conclude(Outcome(Stop.CONVERGED, point), 1.0).status, verifier.bound.value


def relaxation(weight=1.0, upper=9.0):
    rows = Rows(Entries.of([[weight]]), np.array([3 * weight]), np.array([np.inf]))
    return Program(np.ones(1), 0.0, rows, np.zeros(1), np.array([upper]), np.ones(1, bool))


def duals(y):
    return Duals(relaxation(), np.array([y]), np.ones(1))


@pytest.mark.parametrize(
    ("proof", "k", "status", "bound"),
    [
        (Proof(Ground.MULTIPLIERS, 3, duals(1.0)), 3, "optimal", 3),
        (Proof(Ground.MULTIPLIERS, 3, duals(0.5)), 3, "feasible", 1.5),
        (Proof(Ground.MASTER, 3, relaxation()), 3, "optimal", 3),
        (Proof(Ground.MASTER, 3), 3, "feasible", -math.inf),
        (Proof(Ground.MASTER, 3, relaxation(weight=1e-9)), 3, "feasible", -math.inf),
        (Proof(Ground.MASTER, 3, relaxation(upper=1e13)), 3, "feasible", -math.inf),
        (Proof(Ground.TREE, 5), 5, "feasible", -math.inf),
        (Proof(Ground.TREE, math.inf), None, "unknown", -math.inf),
        (Proof(Ground.RANGES, math.inf), None, "unknown", -math.inf),
    ],
)
def test_the_verifier_awards_only_what_the_evidence_shows(proof, k, status, bound):
    assert judged(proof, k) == (status, pytest.approx(bound))
