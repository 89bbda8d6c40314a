"""Easy square systems, which are solved before any presolve or fit of units."""

import gc
import io
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, optimum, solve, values
from pytest import approx

from optmodel import Problem, read_model
from optmodel.algebra.evaluator import Evaluator
from optmodel.algebra.violation import row_terms
from optmodel.plugin import continuous

#: The mixer's outlet flow, its temperature, and the heater's duty.
MIXED = [5.0, (2 * 300 + 3 * 350) / 5, 5 * 4.2 * (400 - 330)]


def mixer(units=(1, 1, 1), rows=(1, 1, 1)):
    def balances(*scaled):
        flow, temperature, duty = (x * unit for x, unit in zip(scaled, units, strict=True))
        sides = [
            (flow, 2 + 3),
            (flow * temperature, 2 * 300 + 3 * 350),
            (duty, 4.2 * flow * (400 - temperature)),
        ]
        return [k * left == k * right for k, (left, right) in zip(rows, sides, strict=True)]

    start = np.array([4, 298, 1000]) / units
    return build(start.tolist(), rows=balances, bounds=[(0, None)] * 3)


@pytest.fixture
def prepared(monkeypatch):
    """The names of the costly preparations that have been made."""
    made = []

    def watch(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: made.append(name) or real(*given))

    watch(Problem, "natural_sizes")
    watch(continuous, "presolve")
    return made


def test_a_mixer_needs_no_presolve_and_no_sizes(prepared):
    m = mixer()
    details = optimum(m)
    assert values(m) == approx(MIXED, rel=1e-14)
    assert values(m)[0] == 5
    assert not prepared
    assert details.iterations <= 3
    assert [m.dual[row] for row in m.c.values()] == [0, 0, 0]
    assert optimum(m).iterations == 0


def test_the_sizes_are_fitted_when_they_are_asked_for():
    details, fitted = optimum(mixer()), read_model(mixer()).sizes
    for result in pickle.loads(pickle.dumps(details)), details:
        assert list(result.natural_sizes.variables.values()) == approx(fitted.variables)
        assert result.sizes.rows == approx(fitted.rows)


def test_a_kept_result_holds_no_evaluator():
    def evaluators():
        gc.collect()
        return sum(type(thing) is Evaluator for thing in gc.get_objects())

    m = mixer()
    m.feed = pyo.Param(initialize=1, mutable=True)
    m.c[0].set_value(m.feed * m.x[0] == 5)
    kept, counts = [], []
    for feed in 1.01, 1.02, 1.03, 1.04:
        m.feed = feed
        kept.append(optimum(m))
        counts.append(evaluators())
    assert counts[-1] <= counts[1]


@settings(max_examples=25)
@given(st.lists(st.integers(-9, 9), min_size=6, max_size=6))
def test_the_steps_do_not_depend_on_the_units(powers):
    units, rows = 10.0 ** np.reshape(powers, (2, 3))
    m = mixer(units.tolist(), rows.tolist())
    optimum(m)
    assert values(m) * units == approx(MIXED, rel=1e-12)


def test_a_log_and_a_history_show_each_step_and_change_nothing():
    quiet, log = optimum(mixer()), io.StringIO()
    watched = optimum(mixer(), history=True, tee=log)
    assert watched.values == quiet.values
    assert [step.iteration for step in watched.history] == list(range(quiet.iterations + 1))
    assert watched.history[0].values == {"x[0]": 4, "x[1]": 298, "x[2]": 1000}
    assert sum(line.split()[0].isdigit() for line in log.getvalue().splitlines()) == len(
        watched.history
    )


@pytest.mark.parametrize(
    ("limit", "stop", "iterations"),
    [
        ({"max_iter": 0}, "iteration_limit", 0),
        ({"callback": lambda step: step.iteration == 1}, "interrupted", 1),
    ],
)
def test_a_limit_holds_and_leaves_a_point(limit, stop, iterations):
    m = build([1], rows=lambda x: [x**2 == 2])
    details = solve(m, **limit).details
    assert (details.stop, details.iterations) == (stop, iterations)
    assert values(m) == approx([[1.0], [1.5]][iterations])


def test_a_step_that_comes_no_nearer_is_left_to_the_damped_method(prepared):
    """From 1.4 the full step ends at -4.4, where the residual is nearly as large."""
    m = build([1.4], rows=lambda x: [pyo.sin(x) == 0])
    optimum(m)
    assert "presolve" in prepared
    assert abs(values(m)[0]) <= math.pi * (1 + 1e-9)


def test_a_step_that_would_cross_a_bound_stops_short_of_it():
    """The full step from 0.4 is to -0.8. On its bound, a concentration might never come back."""
    m = build([0.4], rows=lambda x: [x * (1 - x) == 0], bounds=[(0, None)])
    first = optimum(m, history=True).history[1]
    assert first.values["x[0]"] > 0


def test_a_root_that_breaks_an_inequality_is_no_answer():
    m = build([1], rows=lambda x: [x**2 == 4, x**3 <= 0])
    optimum(m)
    assert values(m) == approx([-2])


def test_a_variable_fixed_outside_its_bounds_is_still_a_conflict():
    m = build([1, 7], rows=lambda x, y: [x == 2 * y], bounds=[(None, None), (0, 5)])
    m.x[1].fix()
    assert solve(m).details.status == "infeasible"


@settings(max_examples=50)
@given(st.integers(-12, 12), st.integers(-12, 12), st.integers(0, 400), st.integers(-3, 9))
def test_a_miss_that_counts_as_rounding_is_never_understated(size, unit, digits, factor):
    x, k = 10.0**size, 10.0**unit
    m = build([x * (1 + digits * 2e-16), x], rows=lambda a, b: [k * a == k * b, k * a == k * x])
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.c] = 10.0**factor
    problem = read_model(m)
    at = problem.functions.at(problem.start.x)
    bound = problem.rounding_violations(at.rows, row_terms(problem.functions, at.sweep))
    assert (bound >= problem.yardstick.violations(at.sweep) * (1 - 1e-12)).all()


def test_a_tiny_row_that_misses_by_half_is_not_rounding():
    problem = read_model(build([2], rows=lambda x: [1e-30 * x == 1e-30]))
    at = problem.functions.at(problem.start.x)
    assert problem.rounding_violations(at.rows, row_terms(problem.functions, at.sweep)) is None
