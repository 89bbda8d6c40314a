"""Every continuous solver gives the same status and the same answer in any units."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, values
from pytest import approx

import optmodel

N = 3
#: The constraints that each solver takes.
KINDS = {
    "auglag": "curved",
    "penalty": "curved",
    "grad_proj": "linear",
    "ball_tr": "ball",
    "newton": "none",
    "cg": "none",
    "steepest": "none",
}


def model(kind, seed, units, weights, gain):
    """A random convex model in x, whose functions see x / units."""
    random = np.random.default_rng(seed)
    centre, slopes, start = random.uniform(0.5, 2, (3, N)).tolist()
    units, weights = units.tolist(), weights.tolist()

    def seen(x):
        return [v / unit for v, unit in zip(x, units, strict=True)]

    def objective(*x):
        v = seen(x)
        squares = sum((a - c) ** 2 for a, c in zip(v, centre, strict=True))
        return gain * (squares + pyo.exp(v[0] - v[1]))

    def rows(*x):
        v = seen(x)
        plane = weights[0] * sum(s * a for s, a in zip(slopes, v, strict=True)) == weights[0]
        ball = weights[1] * sum(a**2 for a in v) <= weights[1] * 1.5
        return {"curved": [plane, ball], "linear": [plane], "ball": [ball]}[kind]

    return build(np.multiply(start, units).tolist(), objective, None if kind == "none" else rows)


@pytest.mark.parametrize("solver", KINDS)
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_answer_does_not_depend_on_the_units(solver, seed):
    factors = 10.0 ** np.random.default_rng(seed).integers(-10, 11, N + 3)
    units, weights, gain = factors[:N], factors[N:-1], float(factors[-1])
    plain = model(KINDS[solver], seed, np.ones(N), np.ones(2), 1.0)
    other = model(KINDS[solver], seed, units, weights, gain)
    first, second = (pyo.SolverFactory(solver).solve(m).details for m in (plain, other))
    assert (first.status, second.status) == ("optimal", "optimal"), second.message
    assert second.objective / gain == approx(first.objective, rel=1e-5)
    assert values(other) / units == approx(values(plain), abs=1e-4)
    if solver == "auglag":
        assert abs(second.iterations - first.iterations) <= 1


def shaft():
    return build([0.05], lambda d: 1e3 * d, lambda d: [d**4 >= 1e-8], [(1e-3, 0.1)])


@pytest.mark.parametrize("scaling", ["auto", "gradient-based", "user-scaling", "none"])
def test_no_choice_of_scaling_fools_the_verifier(scaling):
    details = pyo.SolverFactory("auglag").solve(shaft(), options={"scaling": scaling}).details
    assert details.status == "optimal" or scaling == "none"
    assert details.status != "optimal" or details.objective == approx(10)


def test_scaling_factors_are_written_and_the_users_own_stay():
    m = shaft()
    m.unused = pyo.Var()
    sizes = optmodel.set_scaling_factors(m)
    assert m.scaling_factor.export_enabled()
    assert m.scaling_factor[m.x[0]] == approx(1 / sizes.variables["x[0]"])
    assert 1e6 < m.scaling_factor[m.c[0]] < 1e9
    assert m.unused not in m.scaling_factor
    m.scaling_factor[m.x[0]] = 7.0
    optmodel.set_scaling_factors(m)
    assert m.scaling_factor[m.x[0]] == 7.0
    optmodel.set_scaling_factors(m, overwrite=True)
    assert m.scaling_factor[m.x[0]] > 7.0


def test_a_scaling_factor_that_is_no_suffix_is_refused():
    m = shaft()
    m.scaling_factor = pyo.Param(initialize=2)
    with pytest.raises(optmodel.ModelError, match="scaling_factor"):
        optmodel.set_scaling_factors(m)
