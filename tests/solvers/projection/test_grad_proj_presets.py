"""The classical presets of `grad_proj`, against Ferreira's tables, and their kernels."""

from dataclasses import fields
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from locations import ROOT
from models import build, values
from optmodel_solvers.projection import basis, dual
from optmodel_solvers.projection.options import ProjectionOptions
from scipy.optimize import nnls
from test_grad_proj import optimum, solve

import optmodel
from optmodel.problems.ferreira import RESERVOIR_INFLOW, cascade, crop_mix, reservoir

TIGHT = {
    "direction_tol": 1e-8,
    "dual_tol": 1e-10,
    "active_tol": 1e-9,
    "restore": True,
    "line_search": "exact",
}
RIVALS = ("rosen", "reduced_gradient", "decomposition")
CLASSICAL = ("ferreira", "ferreira_dynamic", *RIVALS)
#: Table II.3, as an independent implementation of the listing gives it. The scan has a few other
#: digits: objective, active bounds, dual iterations.
TABLE = [
    *[(31.8986, 7, 9), (48.1606, 4, 3), (52.7234, 5, 4), (54.8875, 6, 4), (55.6810, 8, 5)],
    *[(65.1509, 9, 27), (65.3584, 9, 5), (65.5085, 10, 27), (68.1009, 10, 8), (68.4255, 11, 11)],
]


def rows_of(details, digits):
    return [
        (round(step.objective, digits), step.measures["active"], step.measures["inner"])
        for step in details.history[1:]
    ]


def test_the_static_method_reproduces_its_table():
    details = solve(reservoir(), preset="ferreira", history=True)
    assert details.history[0].objective == pytest.approx(17.9577, abs=1e-4)
    assert rows_of(details, 4) == TABLE
    assert details.figures["post_optimisation"] == pytest.approx(0.02, abs=0.006)  # appendix B
    assert (details.stop, details.status) == ("converged", "unknown")  # it leaks


def test_the_dynamic_method_reproduces_its_first_column():
    details = solve(
        reservoir(), preset="ferreira_dynamic", direction_tol=0.1, dual_tol=0.01, history=True
    )
    assert rows_of(details, 2)[0] == (35.12, 7, 4)
    assert details.objective == pytest.approx(67.74, abs=0.005)


def test_the_published_stop_leaves_the_cascade_short():
    assert solve(cascade(), preset="ferreira_dynamic").objective == pytest.approx(51.47, abs=0.005)


@pytest.mark.parametrize("preset", ["ferreira", "ferreira_dynamic"])
def test_restoring_stops_the_leak(preset):
    def leak(**options):
        history = solve(cascade(), preset=preset, history=True, **options).history
        return max(step.violation for step in history)

    assert leak(restore=True) < 1e-9 < 1e-4 < leak()


@pytest.mark.parametrize("states", [(), "x"])
def test_the_costates_are_the_backward_sweep(states):
    m = reservoir()
    x, u = [v.value for v in m.x.values()], [v.value for v in m.u.values()]
    sweep = [0.0]
    for t in reversed(range(1, 12)):
        sweep.insert(0, 0.02 * u[t] * np.exp(-0.02 * x[t]) + sweep[0])
    details = solve(m, preset="ferreira_dynamic", states=states, history=True, max_iter=0)
    assert list(details.history[0].tables["costate"].values()) == pytest.approx(sweep)


def test_other_states_can_be_declared():
    m = reservoir()
    x = [v.value for v in m.x.values()]
    details = solve(m, preset="ferreira_dynamic", states=[m.u], history=True, max_iter=0)
    heads = [1 - np.exp(-0.02 * level) for level in x[:12]]
    assert list(details.history[0].tables["costate"].values()) == pytest.approx(heads)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preset": "ferreira_dynamic", "states": "level"}, "'level', which is no free variable"),
        ({"preset": "ferreira_dynamic", "states": ["x", "u"]}, "no equality is left"),
        ({"states": 3}, "a variable or its name"),
        ({"preset": "ferreira", "dual_tol": 0.1}, "must be below 'direction_tol'"),
        ({"preset": "rosen", "active_tol": 0.5}, "both of its bounds"),
        ({"restore": False}, "'restore' of 'grad_proj' is for its classical forms"),
    ],
)
def test_bad_options(options, words):
    m = reservoir()
    with pytest.raises(optmodel.OptionError, match=words):
        solve(m, **options)
    assert m.u[0].value == RESERVOIR_INFLOW[0]


def test_a_model_too_large_for_a_dense_basis_is_refused(monkeypatch):
    monkeypatch.setattr(basis, "MAX_DENSE_ENTRIES", 100)
    with pytest.raises(optmodel.ProblemTooLargeError, match="12 by 24"):
        solve(reservoir(), preset="reduced_gradient")


@pytest.mark.parametrize("preset", CLASSICAL)
def test_each_descends_from_a_degenerate_start_with_a_dependent_row(preset):
    m = reservoir()
    m.total = pyo.Constraint(expr=m.x[12] + sum(m.u.values()) == 8 + sum(RESERVOIR_INFLOW))
    details = optimum(m, preset=preset, history=True, **TIGHT)
    assert round(details.objective, 5) in (69.24771, 69.10644, 68.59833)
    assert all(b.objective >= a.objective - 1e-8 for a, b in pairwise(details.history))
    assert max(step.violation for step in details.history) <= 1e-9


@pytest.mark.parametrize("preset", CLASSICAL)
def test_each_takes_inequalities_and_no_rows(preset):
    assert optimum(crop_mix(25000), preset=preset, **TIGHT).objective == pytest.approx(28.355004)
    m = build([0, 0], lambda x, y: (x - 2) ** 2 + (x - y) ** 2, bounds=[(0, 1)])
    optimum(m, preset=preset, **TIGHT)
    assert values(m) == pytest.approx([1, 1])


@pytest.mark.parametrize("preset", CLASSICAL)
def test_each_finds_a_ray(preset):
    m = build([0, 0], lambda x, y: -x - y, lambda x, y: [x - 2 * y <= 1], [(0, None)] * 2)
    assert solve(m, preset=preset).status == "unbounded"


@pytest.mark.parametrize(("search", "x"), [("exact", 2), ("secant", 10 / 25), ("halving", 2.5)])
def test_each_search_when_the_bound_is_beyond_the_minimiser(search, x):
    """The slope of x^3 / 3 - 4 x is -4 at 0, and 96 at the bound. f is below 0 up to sqrt(12)."""
    m = build([0], lambda x: x**3 / 3 - 4 * x, bounds=[(0, 10)])
    details = solve(m, preset="rosen", line_search=search, max_iter=1, history=True)
    assert details.history[1].values["x[0]"] == pytest.approx(x, rel=1e-3)


def test_decomposition_and_the_static_method_project_alike():
    paths = [
        [step.objective for step in optimum(reservoir(), preset=p, history=True, **TIGHT).history]
        for p in ("ferreira", "decomposition")
    ]
    assert len(paths[0]) == 14 and paths[0] == pytest.approx(paths[1])
    assert paths[0][-1] == pytest.approx(68.598325)


@pytest.mark.parametrize("preset", RIVALS)
def test_the_rivals_solve_the_cascade(preset):
    assert 54.62 <= optimum(cascade(), preset=preset).objective <= 54.866628


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_dual_solver_is_nonnegative_least_squares(seed):
    random = np.random.default_rng(seed)
    rows, h = random.standard_normal((4, 7)), random.standard_normal(7)
    rows[3] = rows[0]  # Q is singular
    mu, _ = dual.maximise(lambda d: -rows @ (rows.T @ d), rows @ h, 1e-9)
    assert mu.min() >= 0
    assert rows.T @ mu == pytest.approx(rows.T @ nnls(rows.T, h)[0], abs=1e-6)


def test_the_linear_heads_lose_little_energy():
    """Appendix A: the plan that is best for them, judged by the quartics."""
    linear, true = cascade(linear_head=True), cascade()
    assert 55.2 <= optimum(linear).objective <= 55.278541
    for name in "x", "u":
        true.component(name).set_values(linear.component(name).extract_values())
    assert pyo.value(true.energy) == pytest.approx(54.857, rel=2e-3)


def test_every_option_is_documented():
    page = (ROOT / "docs" / "reference" / "options.md").read_text("utf-8")
    own = {f.name for f in fields(ProjectionOptions)} - {f.name for f in fields(optmodel.Options)}
    assert own and not [name for name in own if f"| `{name}`" not in page]
