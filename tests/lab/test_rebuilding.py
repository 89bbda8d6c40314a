"""`to_pyomo`, which gives a comparison a Pyomo model of a file or a `Problem`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from expressions import RAW, cook, recipes
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build

import optmodel
from optmodel import to_pyomo
from optmodel.lab import compare


class TestRebuilding:
    @settings(max_examples=100)
    @given(recipes(RAW), st.lists(st.floats(-2, 2), min_size=2, max_size=2))
    @pytest.mark.filterwarnings("ignore")
    def test_the_functions_survive(self, recipe, point):
        problem = optmodel.read_model(cook(recipe, point))
        again = optmodel.read_model(to_pyomo(problem))
        first, second = (p.functions.at(p.start.x) for p in (problem, again))
        outputs = [np.append(at.objective, at.rows) for at in (first, second)]
        assert outputs[1] == pytest.approx(outputs[0], nan_ok=True)
        assert (again.row_upper == problem.row_upper).all()

    def test_domains_sets_and_sense_survive(self):
        m = build([0, 0, 0], lambda a, b, c: a + b + 2 * c, bounds=[(0, 3)] * 3, sense=pyo.maximize)
        m.sizes = pyo.Set(initialize=[0.5, 2.25, 7])
        m.size, m.count = pyo.Var(domain=m.sizes), pyo.Var(domain=pyo.Integers)
        m.sos = pyo.SOSConstraint(var=m.x, sos=1)
        m.cap = pyo.Constraint(expr=pyo.inequality(0, m.count, 2.5))
        m.fit = pyo.Constraint(expr=m.size <= 4)
        m.goal.expr += m.size + m.count
        assert compare(optmodel.read_model(m), "outer_approx").trials[0].objective == pytest.approx(
            10.25
        )

    def test_shared_parts_stay_shared(self):
        m = build([0.5])
        part = m.x[0]
        for _ in range(40):
            part = pyo.sin(part) * pyo.cos(part)
        m.goal = pyo.Objective(expr=part)
        assert len(to_pyomo(optmodel.read_model(m)).shared) == 39
