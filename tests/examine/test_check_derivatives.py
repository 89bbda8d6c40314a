"""`check_derivatives` passes right derivatives, and names a wrong one."""

import pyomo.environ as pyo
import pytest
from models import build, hs71
from pytest import approx

from optmodel import (
    check_derivatives,
)
from optmodel.problems import gomes


def test_right_derivatives_pass():
    near_a_pole = build([1e-7, 0], lambda a, b: pyo.log(a) + 1e9 + b**3, bounds=[(0, 1), (0, 1)])
    for m in hs71(), gomes.fish(3), near_a_pole, *map(gomes.problem, gomes.OPTIMA):
        found = check_derivatives(m)
        assert found, str(found)
        assert max(found.first_error, found.second_error) < 1e-6
        assert not found.skipped


@pytest.mark.parametrize(
    ("slope", "bend", "wrong"),
    [(3, 6, set()), (3, 5, {2}), (2, 4, {1})],
)
def test_a_wrong_callback_is_named(slope, bend, wrong):
    m = build([2, 1], lambda a, b: a * b)
    m.f = pyo.ExternalFunction(
        fgh=lambda x, fgh, fixed: (x[0] ** 3, [slope * x[0] ** 2], [bend * x[0]])
    )
    m.cube = pyo.Constraint(expr=m.f(m.x[0]) + m.x[1] <= 1)
    found = check_derivatives(m)
    assert bool(found) == (not wrong)
    assert {len(entry.variables) for entry in found.mismatches} == wrong
    for entry in found.mismatches:
        assert (entry.function, entry.variables[0], entry.estimate) == (
            "cube",
            "x[0]",
            approx(12),
        )
        assert "'cube' in 'x[0]'" in str(found)
