"""On arbitrary small models the solver may fail, but it must not raise or claim falsely."""

import numpy as np
import pytest
from expressions import RAW, SMOOTH, cook, recipes
from hypothesis import given, settings
from hypothesis import strategies as st
from models import solve

from optmodel import read_model

boxes = st.sampled_from([(None, None), (0, None), (-2, 3), (0, 1), (1, 4)])
starts = st.lists(st.sampled_from([None, 0, 1, -0.7]), min_size=2, max_size=2)


@pytest.mark.filterwarnings("ignore:The objective", "ignore:Setting Var")
@settings(max_examples=150)
@given(recipes(RAW, 4) | recipes(SMOOTH, 4), starts, boxes, boxes)
def test_claims_survive_sampling(recipe, start, first, second):
    m = cook(recipe, start)
    m.x[0].bounds, m.x[1].bounds = first, second
    problem, details = read_model(m), solve(m, max_iter=150).details
    random = np.random.default_rng(0)

    def feasible_values(centre, spread):
        with np.errstate(all="ignore"):
            for move in spread * random.normal(size=(30, problem.n)):
                at = problem.functions.at(problem.clip(centre + move))
                if np.isfinite(at.sweep.sources).all() and problem.violation(at.rows) == 0:
                    yield at.objective

    assert details.message
    if details.status == "infeasible" and details.diagnosis.proved:
        assert not list(feasible_values(0, 3))
    smooth = all(operator.smooth for operator in problem.box.graph.operators)
    if details.status == "optimal" and smooth:
        least = details.objective - 1e-5 * max(1, abs(details.objective))
        spread = 1.0 if details.proved_convex else 1e-4
        assert min(feasible_values(details.point.x, spread), default=np.inf) >= least
