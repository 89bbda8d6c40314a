"""A lower bound that only keeps a variable off 0, when the root lies just below it."""

import pyomo.environ as pyo
import pytest

import optmodel  # noqa: F401


def stream(trace, floor=1e-12, gain=1e6):
    """A flow of 1 carries a trace, which a second equation magnifies."""
    m = pyo.ConcreteModel()
    m.bulk = pyo.Var(bounds=(0, 10), initialize=1)
    m.trace = pyo.Var(bounds=(floor, 10), initialize=0.5)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.trace] = 2.0
    m.total = pyo.Constraint(expr=m.bulk + m.trace == 1)
    m.share = pyo.Constraint(expr=gain * m.trace == gain * trace * m.bulk**2)
    return m


def solved(model, **options):
    return pyo.SolverFactory("auglag").solve(model, options=options).details


def test_a_root_just_below_the_floor_ends_on_the_floor():
    found = solved(m := stream(0.5e-12))
    assert found.status == "optimal" and found.iterations < 20
    assert 1e-12 <= m.trace.value <= 2e-12
    assert m.bulk.value == pytest.approx(1, abs=1e-10)


def test_a_root_just_above_the_floor_is_reached():
    assert solved(m := stream(1.5e-12)).status == "optimal"
    assert m.trace.value == pytest.approx(1.5e-12, rel=1e-5, abs=0)


def test_the_absolute_tolerance_forgives_nothing():
    assert solved(stream(0.5e-12, gain=1e8)).status != "optimal"
    assert solved(stream(0.5e-12), feas_tol=1e-8).status != "optimal"


def test_a_bound_of_the_variable_s_own_size_is_no_floor():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1e-12, 1e-11), initialize=5e-12)
    m.below = pyo.Constraint(expr=m.x + 1e10 * m.x**2 == 0.5e-12)
    assert solved(m).status == "infeasible"
