"""Large terms that are exact excuse no violation of the small ones."""

import numpy as np
import pyomo.environ as pyo
import pytest

from optmodel import read_model
from optmodel.reductions import Chain
from optmodel.verify.verifier import Verifier


@pytest.mark.parametrize(("x", "feasible"), [(0.5, True), (0.51, False)])
def test_a_big_m_on_a_fixed_variable_hides_no_violation(x, feasible):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=x)
    m.on = pyo.Var(bounds=(1, 1), initialize=1)
    m.limit = pyo.Constraint(expr=m.x + 1e10 * m.on <= 1e10 + 0.5)
    problem = read_model(m)
    with np.errstate(all="ignore"):
        verdict = Verifier(Chain(problem), 1e-8, 1e-6, {}).judge(problem.point(problem.start.x))
    assert verdict.feasible == feasible
