import math

import pyomo.environ as pyo
import pytest
from models import build, hs71, optimum, solve, values
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from optmodel import (
    ModelError,
    OptionError,
    OptmodelWarning,
    PersistentSolver,
    UnsupportedModelError,
)


def integer(m):
    m.x[2].domain = pyo.Integers


def two_objectives(m):
    m.other = pyo.Objective(expr=m.x[0])


def missing_parameter(m):
    m.price = pyo.Param(mutable=True)
    m.budget = pyo.Constraint(expr=pyo.exp(m.price * m.x[0]) <= 9)


def nan_parameter(m):
    m.price = pyo.Param(mutable=True, initialize=math.nan)
    m.budget = pyo.Constraint(expr=(m.price + 1) * m.x[0] <= 9)


def missing_right_side(m):
    m.price = pyo.Param(mutable=True)
    m.budget = pyo.Constraint(expr=m.x[0] <= m.price)


def nan_coefficient(m):
    m.budget = pyo.Constraint(expr=pyo.sin(math.nan * m.x[0] + m.x[1]) <= 9)


def infinite_coefficient(m):
    m.budget = pyo.Constraint(expr=math.inf * m.x[0] + m.x[1] <= 9)


def nan_start(m):
    m.y = pyo.Var(initialize=math.nan)
    m.budget = pyo.Constraint(expr=m.y <= m.x[0])


def nan_bound(m):
    m.x[1].setub(math.nan)


def fixed_without_value(m):
    m.y = pyo.Var()
    m.y.fix()
    m.budget = pyo.Constraint(expr=m.y <= m.x[0])


def empty_expression(m):
    m.e = pyo.Expression()
    m.budget = pyo.Constraint(expr=m.e <= m.x[0])


def circular_expression(m):
    m.e = pyo.Expression(expr=m.x[0])
    m.budget = pyo.Constraint(expr=m.e <= 4)
    m.e.expr = 1 + pyo.sin(m.e)


def variable_range(m):
    m.budget = pyo.Constraint(expr=pyo.inequality(m.x[0], m.x[1], m.x[2]))


def disjunction(m):
    m.site = Disjunction(expr=[[m.x[0] <= 2], [m.x[0] >= 3]])


def derivative(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.s = pyo.Var(m.t)
    m.speed = DerivativeVar(m.s)


def complementarity(m):
    m.either = Complementarity(expr=complements(m.x[0] >= 0, m.x[1]))


def special_ordered_set(m):
    m.one = pyo.SOSConstraint(var=m.x, sos=1)


def logic(m):
    m.on = pyo.BooleanVar()
    m.rule_of_thumb = pyo.LogicalConstraint(expr=~m.on)


def zero_scale(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.c[1]] = 0


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize(
    ("spoil", "error", "words"),
    [
        (integer, UnsupportedModelError, r"'x\[2\]' is discrete.*outer_approx"),
        (two_objectives, ModelError, "'goal', 'other'"),
        (missing_parameter, ModelError, "'price' has no value"),
        (nan_parameter, ModelError, "'price' is nan"),
        (missing_right_side, ModelError, "'budget'.*'price' has no value"),
        (nan_coefficient, ModelError, "'budget'.*NaN"),
        (infinite_coefficient, ModelError, "'budget'.*infinite"),
        (nan_start, ModelError, "'y' is NaN"),
        (nan_bound, ModelError, r"upper bound of 'x\[1\]' is NaN"),
        (fixed_without_value, ModelError, "fixed variable 'y' has no value"),
        (empty_expression, ModelError, "'budget'.*'e'"),
        (circular_expression, ModelError, "contains itself"),
        (variable_range, UnsupportedModelError, "'budget' holds a variable"),
        (disjunction, UnsupportedModelError, "'site.*gdp.bigm"),
        (derivative, UnsupportedModelError, "'speed'.*dae.collocation"),
        (complementarity, ModelError, "'either' has 1 finite bound, and needs two"),
        (special_ordered_set, UnsupportedModelError, "'one'.*outer_approx"),
        (logic, UnsupportedModelError, "'rule_of_thumb'"),
        (zero_scale, ModelError, r"scaling_factor of 'c\[1\]'"),
    ],
)
def test_a_bad_model_is_named_and_left_alone(spoil, error, words, persistent):
    m = hs71()
    spoil(m)
    with pytest.raises(error, match=words):
        PersistentSolver(m).solve() if persistent else solve(m)
    assert values(m) == [1, 5, 5, 1]
    assert not m.x[0].stale
    assert len(m.dual) == 0


def test_undefined_data_name_their_row():
    m = hs71()
    m.size = pyo.Param(mutable=True, initialize=0)
    m.budget = pyo.Constraint(expr=m.x[0] * pyo.log(m.size) <= 9)
    with pytest.raises(ModelError, match=r"'budget'.*log\(size\)"):
        solve(m)


def test_an_abstract_model_and_no_model():
    m = pyo.AbstractModel()
    m.x = pyo.Var()
    with pytest.raises(ModelError, match="create_instance"):
        solve(m)
    with pytest.raises(ModelError, match="not list"):
        solve(["a", "list"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_itr": 5}, "'max_itr'.*'max_iter'"),
        ({"tol": -1}, "'tol'.*positive"),
        ({"tol": "small"}, "'tol'.*positive"),
        ({"max_iter": 2.5}, "'max_iter'.*whole"),
        ({"preset": "best"}, "'preset'.*'default'"),
        ({"history": "maybe"}, "True or False"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(OptionError, match=words):
        solve(hs71(), options=options)


def test_a_misspelt_keyword_of_the_factory_is_reported():
    with pytest.raises(OptionError, match=r"'toll'.*'tol'"):
        pyo.SolverFactory("auglag", toll=1).solve(hs71())


def test_an_objective_with_no_variable_warns():
    m = build([0, 3], lambda x, y: y**2, lambda x, y: [x >= y])
    m.x[1].fix()
    with pytest.warns(OptmodelWarning, match="'goal' holds no free variable"):
        assert optimum(m).objective == 9
