"""One false range or curvature would be a false proof, so both are tested against samples."""

import numpy as np
import pyomo.environ as pyo
import pytest
from expressions import RAW, cook, recipes
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build

from optmodel import read_model
from optmodel.algebra.ranges import NEGATIVE, POSITIVE

ends = st.sampled_from([-3.0, -1.0, -0.4, 0.0, 0.3, 1.0, 2.0, 5.0])
boxes = st.lists(st.tuples(ends, ends).map(sorted), min_size=2, max_size=2)


@pytest.mark.filterwarnings("ignore:The objective")
@settings(max_examples=600)
@given(recipes(RAW, 3), boxes)
def test_ranges_and_curvature_hold_on_samples(recipe, box):
    m = cook(recipe, [low for low, _ in box])
    for variable, pair in zip(m.x.values(), box, strict=True):
        variable.bounds = tuple(pair)
    problem = read_model(m)
    random = np.random.default_rng(0)

    def outputs(x):
        with np.errstate(all="ignore"):
            sweep = problem.functions.at(x).sweep
        return sweep.outputs if (abs(sweep.sources) < 1e8).all() else None

    low, high = problem.box.outputs
    for _ in range(15):
        a, b = random.uniform(problem.lower, problem.upper, (2, problem.n))
        first, last, middle = outputs(a), outputs(b), outputs((a + b) / 2)
        if first is None or last is None or middle is None:
            continue
        slack = 1e-7 * (1 + abs(first) + abs(last))
        assert (first >= low - slack).all()
        assert (first <= high + slack).all()
        sag = (first + last) / 2 - middle
        assert (sag >= -slack)[problem.curvature & NEGATIVE == 0].all()
        assert (sag <= slack)[problem.curvature & POSITIVE == 0].all()


@pytest.mark.parametrize(
    ("objective", "convex"),
    [
        (lambda x, y: pyo.exp(x**2 + y) + abs(x - y), True),
        (lambda x, y: -pyo.log(1 + y - x**2) - pyo.sqrt(y), True),
        (lambda x, y: 1 / y + y**1.5 + 2**x, True),
        (lambda x, y: (x**2 - 1) ** 1.5, False),  # convex pieces, on a domain in two parts
        (lambda x, y: 1 / x, False),
        (lambda x, y: x * y, False),
        (lambda x, y: x**3, False),
    ],
)
def test_composition_rules(objective, convex):
    m = build([2, 2], objective, bounds=[(None, None), (0, None)])
    assert read_model(m).convex is convex
