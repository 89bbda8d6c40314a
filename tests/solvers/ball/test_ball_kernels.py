"""The subproblems on arrays, against an oracle, closed forms and planted solutions."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from optmodel_solvers.ball import (
    kernels,
    local_minimiser_on_sphere,
    minimise_on_ball,
    minimise_on_sphere,
    minimise_on_two_balls,
    two_ball_candidates,
)
from scipy.sparse.linalg import aslinearoperator
from two_balls import KINDS, instance, sliced_minimum

from optmodel import ModelError, OptmodelWarning, ProblemTooLargeError
from optmodel.problems import santos

NUDGES = (0.0, 1e-16, 1e-13, 1e-10, 1e-7, 1e-4)
FORMS = {"dense": lambda b: b.toarray(), "sparse": lambda b: b, "operator": aslinearoperator}
seeds = st.integers(0, 2**32)


def solved(matrix, g, x, r, delta):
    """The two-ball step, checked for all but being the lowest."""
    found = minimise_on_two_balls(matrix, g, x, r, delta)
    s, slope = found.step, g + matrix @ found.step
    assert norm(s) <= delta * (1 + 1e-11) and norm(x + s) <= r * (1 + 1e-11)
    assert found.value == pytest.approx(s @ (g + slope) / 2, rel=1e-11, abs=1e-11)
    assert norm(slope + found.trust_multiplier * s + found.ball_multiplier * (x + s)) < 1e-7
    assert min(found.trust_multiplier, found.ball_multiplier) > -1e-7
    return found


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_two_balls_match_the_slicing_oracle(kind, rotate):
    for seed in range(12):
        data = instance([seed, rotate], kind, None, NUDGES[seed % 6], rotate)
        assert solved(*data).value == pytest.approx(sliced_minimum(*data), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("name", santos.SUBPROBLEMS)
def test_each_listed_subproblem(name, rotate):
    data = santos.subproblem(name, rotate)
    found = solved(*data)
    assert found.value == pytest.approx(santos.SUBPROBLEMS[name].optimum, rel=1e-9)
    assert found.value == pytest.approx(sliced_minimum(*data), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "case", "step", "multipliers"),
    [
        ("interior", "interior", (-4 / 3, 1 / 4, 4 / 5), (0, 0)),
        ("trust", "trust_global", (-2.914350, 0.699833, -0.129607), (9.715648, 0)),
        ("ball", "ball_global", (1.657368, -1.515614, -0.305284), (0, 2.128937)),
        ("trust_local", "trust_local", (-4.810484, 1.199477, -0.648458), (1.168483, 0)),
        ("ball_local", "ball_local", (2.994741, -0.814793, 1.135147), (0, 2.399368)),
        ("rim", "rim", (-3.822358, 2.868302, -1.470520), (1.551828, 5.087161)),
        ("hard_trust", "trust_hard", (-1, 2, -2), (2, 0)),
        ("hard_trust_mirror", "trust_hard", (1, 2, -2), (2, 0)),
        ("hard_trust_double", "trust_hard", (-1.341641, -1.788854, -2), (2, 0)),
        ("hard_ball", "ball_hard", (0, 1, -2), (0, 2)),
        ("hard_rim", "rim_hard", (2, 1, 2), (1, 1)),
    ],
)
def test_it_says_which_case_it_met(name, case, step, multipliers):
    found = solved(*santos.subproblem(name))
    either = np.abs if case == "rim_hard" else np.asarray
    assert found.case == case
    assert either(found.step) == pytest.approx(step, abs=1e-6)
    assert found[3:5] == pytest.approx(multipliers, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "hers", "case"),
    [
        pytest.param("trust_local_dip", -13.04, "trust_local", id="false shortcut, trust"),
        pytest.param("ball_local_dip", -0.605, "ball_local", id="false shortcut, ball"),
        pytest.param("local_far_left", -44.225, "trust_local", id="first bracket"),
        pytest.param("saddle", -1, "trust_hard", id="zero gradient"),
        pytest.param("nearly_hard", -24.9495, "trust_local", id="absolute tolerances"),
    ],
)
def test_solutions_that_her_program_loses(name, hers, case):
    found = solved(*santos.subproblem(name))
    assert found.case == case and found.value < hers - 0.05


def test_a_tie_goes_to_the_multipliers_of_the_right_sign():
    """The balls touch in one point, which several candidates reach, each with its own rounding."""
    for angle in np.linspace(0, 1, 200):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        matrix = turn @ np.diag([3.0, -2.0]) @ turn.T
        found = minimise_on_two_balls(matrix, turn @ [-3, 0], turn @ [-3, 4], 4, 1)
        assert found.step == pytest.approx(turn @ [0.6, -0.8], abs=1e-6)
        assert min(found.trust_multiplier, found.ball_multiplier) >= 0


def test_an_orthogonal_gradient_with_a_definite_matrix():
    found = minimise_on_sphere(np.diag([1.0, 2.0]), [0, -1], 2)
    assert found.case == "hard" and abs(found.step) == pytest.approx([3**0.5, 1])
    assert found.trust_multiplier == -1


@pytest.mark.parametrize("delta", [1e-7, 1e-9, 1e-12])
def test_the_rim_does_not_cancel(delta):
    found = minimise_on_two_balls(np.zeros((2, 2)), [-1, -1], [1, 0], 1, delta)
    assert found.case == "rim"
    assert found.step == pytest.approx([-(delta**2) / 2, delta], rel=1e-12, abs=0)


def test_the_value_of_a_short_step_on_the_sphere_is_not_noise():
    for angle in np.linspace(0.1, 1.4, 9):
        x, g = ([math.cos(a), math.sin(a)] for a in (angle, angle + 1e-10))
        found = minimise_on_two_balls(np.zeros((2, 2)), -np.array(g), x, 1, 1)
        assert found.value == pytest.approx(-0.5e-20, rel=1e-4, abs=0)


@given(seeds, st.sampled_from(KINDS), st.floats(0.1, 1), st.integers(-30, 30), st.integers(-30, 30))
@settings(max_examples=150)
def test_the_value_ignores_rotation_and_units_and_falls_with_the_radius(seed, kind, share, p, q):
    value = minimise_on_two_balls(*instance(seed, kind)).value
    matrix, g, x, r, delta = instance(seed, kind, rotate=True)
    worth, unit = 10.0**p, 10.0**q
    scaled = minimise_on_two_balls(
        matrix * worth / unit**2, g * worth / unit, x * unit, r * unit, delta * unit
    )
    assert scaled.value / worth == pytest.approx(value, rel=1e-9, abs=1e-12)
    assert minimise_on_two_balls(matrix, g, x, r, share * delta).value >= value - 1e-11


@given(seeds, st.sampled_from(KINDS))
def test_the_lowest_feasible_candidate_is_the_step(seed, kind):
    _, _, x, r, delta = data = instance(seed, kind)
    candidates = two_ball_candidates(*data)
    assert min(c.value for c in candidates if c.feasible) == pytest.approx(solved(*data).value)
    for s, *_, feasible in candidates:
        assert feasible == (max(norm(s) / delta, norm(x + s) / r) <= 1 + 1e-11)


@given(seeds)
def test_one_circle_against_a_fine_grid(seed):
    matrix, g, _, _, radius = instance(seed, "plain", 2, rotate=True)
    angles = np.linspace(0, math.tau, 20_000, endpoint=False)
    points = radius * np.c_[np.cos(angles), np.sin(angles)]
    values = points @ g + ((points @ matrix) * points).sum(axis=1) / 2
    dips = np.sort(values[(values < np.roll(values, 1)) & (values < np.roll(values, -1))])
    found = minimise_on_sphere(matrix, g, radius), local_minimiser_on_sphere(matrix, g, radius)
    assert [each.value for each in found if each] == pytest.approx(dips, abs=1e-6 * np.ptp(values))


def test_one_variable():
    assert minimise_on_ball([[2]], [-1], 1)[1:3] == (-0.25, "interior")
    assert minimise_on_sphere([[2]], [-1], 1).step == [1]
    assert local_minimiser_on_sphere([[2]], [-1], 1).step == [-1]


def test_a_flat_direction_is_not_followed():
    assert minimise_on_ball(np.diag([0.0, 1.0]), [0, -1], 5).step.tolist() == [0, 1]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [60, 300])
@pytest.mark.parametrize("kind", KINDS)
def test_one_large_ball_has_the_certificate_of_a_global_minimiser(kind, n, form):
    matrix, g, _, _, radius = instance(n, kind, n, rotate=True)
    matrix += 20 * np.eye(n) * (kind == "rim")
    for minimise in minimise_on_ball, minimise_on_sphere:
        s, _, case, mu, *_ = minimise(FORMS[form](sp.csr_matrix(matrix)), g, 9 * radius)
        assert norm(g + matrix @ s + mu * s) < 1e-7
        assert np.linalg.eigvalsh(matrix)[0] + mu > -1e-8
        assert mu == 0 if case == "interior" else norm(s) == pytest.approx(9 * radius, rel=1e-12)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", santos.SUBPROBLEMS)
def test_each_listed_subproblem_among_many_stiff_variables(name, form):
    """They stay at 0, where both balls leave most room. A reflection then mixes everything."""
    matrix, g, x, r, delta = santos.subproblem(name)
    random, extra = np.random.default_rng(0), 250 - len(g)
    w = random.standard_normal(250)
    mirror = np.eye(250) - 2 * np.outer(w, w) / (w @ w)
    large = (mirror * np.r_[matrix.diagonal(), random.uniform(20, 90, extra)]) @ mirror
    large = FORMS[form](sp.csr_matrix((large + large.T) / 2))
    found = solved(large, *(mirror @ np.pad(v, (0, extra)) for v in (g, x)), r, delta)
    assert found.value == pytest.approx(santos.SUBPROBLEMS[name].optimum, rel=1e-9)


@pytest.mark.parametrize("case", ["easy", "hard", "rim"])
@pytest.mark.parametrize("form", ["sparse", "operator"])
def test_a_planted_solution_in_20001_variables(case, form):
    (matrix, g, x, r, delta), optimum = santos.well(20_001, case)
    matrix = FORMS[form](matrix)
    found = solved(matrix, g, x, r, delta) if r else minimise_on_ball(matrix, g, delta)
    assert found.case == {"easy": "global"}.get(case, case)
    assert found.value == pytest.approx(optimum, rel=1e-10)


def test_a_promise_of_convexity_skips_the_search_for_a_hard_case():
    (matrix, g, *_), optimum = santos.well(1001, "hard")
    assert minimise_on_ball(matrix, g, 1, convex=True).value > optimum + 0.1


def laplacian(side, dimensions):
    """Minus a half, with its lowest eigenpair in closed form."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side), "csr")
    wave = np.sin(math.pi * np.arange(1, side + 1) / (side + 1))
    if dimensions == 2:
        line, wave = sp.kronsum(line, line, "csr"), np.kron(wave, wave)
    lowest = dimensions * (2 - 2 * math.cos(math.pi / (side + 1))) - 0.5
    return line - 0.5 * sp.identity(len(wave), format="csr"), wave / norm(wave), lowest


@pytest.mark.parametrize(("side", "dimensions"), [(5000, 1), (50, 2)])
def test_clustered_eigenvalues_are_left_to_a_factorisation(side, dimensions, monkeypatch):
    monkeypatch.setattr(kernels, "MAX_SUBSPACE_ROUNDS", 40)  # Lanczos alone would need hundreds
    matrix, wave, lowest = laplacian(side, dimensions)
    z = np.random.default_rng(0).standard_normal(len(wave))
    z -= wave * (wave @ z)
    z *= 0.6 / norm(z)
    g = lowest * z - matrix @ z
    hard = minimise_on_ball(matrix, g, 1)
    assert abs(hard.step @ wave) == pytest.approx(0.8, abs=1e-4)
    assert hard.trust_multiplier == pytest.approx(-lowest, rel=1e-9)
    # A slight pull along the wave leaves a local minimiser against it, and a ball then picks that.
    g += 1e-8 * wave
    local = local_minimiser_on_sphere(matrix, g, 1)
    assert local.step @ wave == pytest.approx(0.8, abs=1e-3)
    assert solved(matrix, g, -2 * wave, 2, 1).step == pytest.approx(local.step, abs=1e-4)


def test_a_band_of_five_diagonals():
    bend = laplacian(3000, 1)[0] + 0.5 * sp.identity(3000)
    matrix, s = bend @ bend, np.random.default_rng(0).standard_normal(3000)
    found = minimise_on_ball(matrix, -matrix @ s - 1e-4 * s, norm(s))
    assert found.step == pytest.approx(s, abs=1e-6)


def test_running_out_of_work_is_a_warning(monkeypatch):
    monkeypatch.setattr(kernels, "MAX_SUBSPACE_ROUNDS", 3)
    with pytest.warns(OptmodelWarning, match="may not be the best"):
        found = minimise_on_sphere(aslinearoperator(laplacian(999, 1)[0]), np.zeros(999), 1)
    assert norm(found.step) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hessian": [[1, 2], [0, 1]]}, "'hessian' must be symmetric"),
        ({"hessian": sp.csr_matrix([[1, 2], [0, 1]])}, "'hessian' must be symmetric"),
        ({"hessian": np.eye(3)}, r"'hessian' must have the shape \(2, 2\)"),
        ({"hessian": np.diag([1, np.inf])}, "'hessian' holds NaN"),
        ({"hessian": 1j * np.eye(2)}, "'hessian' must be an array of real"),
        ({"gradient": [np.nan, 0]}, "'gradient' holds NaN"),
        ({"gradient": []}, "'gradient' must be a vector"),
        ({"gradient": "steep"}, "'gradient' must be an array of real"),
        ({"x": [0, 0, 0]}, "'x' must be a vector of 2"),
        ({"x": [3, 0]}, "do not meet"),
        ({"radius": 0}, "'radius' must be a positive"),
        ({"trust_radius": np.inf}, "'trust_radius' must be a positive"),
    ],
)
def test_bad_arguments_are_named(change, message):
    good = {"hessian": np.eye(2), "gradient": [1, 0], "x": [0, 0], "radius": 1, "trust_radius": 1}
    with pytest.raises(ModelError, match=message):
        minimise_on_two_balls(**good | change)


def test_the_candidates_of_a_large_problem_are_refused():
    with pytest.raises(ProblemTooLargeError, match="2000"):
        two_ball_candidates(*santos.well(100_001, "rim")[0])


@pytest.mark.parametrize("n", [5, 100, 300])
def test_the_arguments_stay_as_they_were(n):
    data = instance(0, "plain", n)
    minimise_on_two_balls(*data), minimise_on_ball(*data[:2], 1.0)
    assert all(map(np.array_equal, data, instance(0, "plain", n)))
