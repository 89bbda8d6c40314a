"""What a beginner is told about a slip."""

import re
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from locations import ROOT
from models import build, rosenbrock

import optmodel
from optmodel import OptionError, OptmodelWarning


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("maxiter", "nearest is 'max_iter'"),
        ("tolerance", "nearest is 'tol'"),
        ("Tee", "Give 'tee' to `solve`"),
        ("verbose", "lists the options"),
        ("mip_solver", "lists the options"),
        ("linear_solvr", "lists the options"),
    ],
)
def test_only_a_near_option_is_suggested(typed, advice):
    with pytest.raises(OptionError, match=advice):
        pyo.SolverFactory("auglag").solve(rosenbrock(), **{typed: 1})


def test_a_preset_behind_the_stand_in_is_obeyed_or_refused():
    with optmodel.stand_in_for("ipopt"):
        found = pyo.SolverFactory("ipopt:shifted").solve(rosenbrock()).details
        assert "subproblems" in found.evaluations
        with pytest.raises(OptionError, match="not 'gomez'"):
            pyo.SolverFactory("ipopt:gomez").solve(rosenbrock())


def test_a_missing_objective_is_warned_of_unless_the_system_is_square():
    solve = pyo.SolverFactory("auglag").solve
    with pytest.warns(OptmodelWarning, match=r"free variables \(2\) than equations \(1\)"):
        solve(build([1, 1], rows=lambda x, y: [x * y == 2, x >= y]))
    m = build([1])
    m.cost = m.x[0] ** 2
    with pytest.warns(OptmodelWarning, match="nothing to solve"):
        solve(m)
    with warnings.catch_warnings():
        warnings.simplefilter("error", OptmodelWarning)
        solve(build([1, 1], rows=lambda x, y: [x * y == 2, x == y]))


PAGE = (ROOT / "docs" / "guides" / "pyomo-errors.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("said", "wrong", "right"), re.findall(r"(?m)^\| `(.+?)` \| `(.+?)` \| `(.+?)`", PAGE)
)
def test_each_error_of_the_manual_is_raised_and_cured(said, wrong, right):
    def run(code):
        scope = {}
        exec(PAGE.split("```python")[1].split("```")[0], scope)
        with np.errstate(all="ignore"):
            exec(code, scope)

    with pytest.raises(Exception, match=re.escape(said)):
        run(wrong)
    run(right)
