import gc
import io
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, hs71, optimum, solve
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.repn.beta.matrix import compile_block_linear_constraints
from pytest import approx

from optmodel import read_model, read_nl
from optmodel.translate import walk


def test_blocks_parameters_and_inactive_parts():
    m = pyo.ConcreteModel()
    m.target = pyo.Param(initialize=1, mutable=True)
    m.unit = pyo.Block(["a", "b", "off"])
    for unit in m.unit.values():
        unit.flow = pyo.Var(bounds=(0, 2 * m.target))
        unit.gap = pyo.Expression(expr=unit.flow - m.target)
    m.unit["off"].impossible = pyo.Constraint(expr=m.unit["a"].flow <= -1)
    m.unit["off"].deactivate()
    m.running = pyo.Var(domain=pyo.Binary)
    m.running.fix(1)
    m.unused = pyo.Var(domain=pyo.Integers)
    m.band = pyo.Constraint(expr=pyo.inequality(1, m.unit["a"].flow + m.unit["b"].flow, m.target))
    m.old = pyo.Objective(expr=m.unit["a"].flow)
    m.old.deactivate()
    m.miss = pyo.Objective(expr=m.unit["a"].gap ** 2 + m.unit["b"].gap ** 2 + 2 * m.running)
    m.target = 4
    details = optimum(m)
    assert details.objective == approx(10)
    assert details.values == approx({"unit[a].flow": 2, "unit[b].flow": 2})
    assert m.unused.value is None


def test_discrete_variables_and_linear_rows_are_recorded():
    m = build(
        [1, 1, 2],
        lambda x, y, z: x,
        lambda x, y, z: [x + 2 * y <= 1, x * y <= 1, pyo.exp(z) * x >= y],
    )
    m.x[1].domain = pyo.Set(initialize=[1, 2.5, 7])
    m.x[2].fix(2)
    problem = read_model(m)
    assert dict(zip(problem.variable_names, problem.discrete, strict=True)) == {
        "x[0]": False,
        "x[1]": True,
    }
    assert problem.linear_rows.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "name",
    """exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor
    ceil""".split(),
)
def test_every_intrinsic_function(name):
    x = 1.4 if name == "acosh" else 0.4
    problem = read_model(build([x], getattr(pyo, name)))
    assert problem.functions.at(problem.start.x).objective == approx(getattr(math, name)(x))


@pytest.mark.parametrize("x", [-1.0, 0.0, 1.0, 2.0, 3.0])
def test_conditions_and_extremes(x):
    def rows(x, y):
        tests = [
            x < 1,
            x <= 1,
            x == 2,
            x >= y,
            pyo.inequality(0, x, 2),
            pyo.inequality(0, x, 2, strict=True),
            x,
        ]
        bodies = [pyo.Expr_if(test, 10 + x, -y) for test in tests]
        return [body <= 99 for body in (*bodies, MaxExpression((x, y, 0.5)), MinExpression((x, y)))]

    m = build([x, 1.0], rows=rows)
    problem = read_model(m)
    assert problem.functions.at(problem.start.x).rows.tolist() == [
        pyo.value(c.body) for c in m.c.values()
    ]


def test_depth_needs_no_recursion():
    def compound(rate):
        balance = 1.0
        for _ in range(3000):
            balance = balance * (1 + rate)
        return balance

    problem = read_model(build([1e-4], compound))
    at = problem.functions.at(problem.start.x)
    assert at.gradient()[0] == approx(3000 * 1.0001**2999)


@pytest.mark.parametrize("named", [True, False])
def test_shared_expressions_stay_shared(named):
    """Written out, the last expression would have 2^60 terms."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.stage = pyo.Expression(pyo.Any)
    e = m.x
    for k in range(60):
        e = 0.25 * e + 0.75 * e + 1
        if named:
            m.stage[k] = e
            e = m.stage[k]
    m.goal = pyo.Objective(expr=e**2)
    optimum(m)
    assert m.x.value == approx(-60)


def test_numpy_data_and_a_zero_coefficient():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(np.float32(1), np.int64(5))), pyo.Var()
    m.p = pyo.Param(initialize=0, mutable=True)
    m.goal = pyo.Objective(expr=np.float64(2) * m.x ** np.int64(2) + m.p * pyo.log(m.y))
    assert optimum(m).objective == approx(2)
    assert m.y.value is not None


def test_units():
    m, metre = pyo.ConcreteModel(), pyo.units.m
    m.r, m.h = (pyo.Var(bounds=(0.01, 10), initialize=1, units=metre) for _ in range(2))
    m.holds = pyo.Constraint(
        expr=math.pi * m.r**2 * m.h == pyo.units.convert(1000 * pyo.units.L, metre**3)
    )
    m.sheet = pyo.Objective(expr=2 * math.pi * m.r * (m.r + m.h) / metre**2)
    assert optimum(m).objective == approx(3 * (2 * math.pi) ** (1 / 3))


def test_collocation():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.spent = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.rate = DerivativeVar(m.x), DerivativeVar(m.spent)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.cost = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1)
    m.spent[0].fix(0)
    m.total = pyo.Objective(expr=m.spent[1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=3)
    assert optimum(m).objective == approx(math.tanh(1))


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_disjunction_with_its_choice_fixed(transformation):
    m = build([0, 0], lambda x, y: (x - 4) ** 2 + (y - 4) ** 2, bounds=[(-2, 8)] * 2)
    x, y = m.x.values()
    m.site = Disjunction(expr=[[x**2 + y**2 <= 1], [(x - 4) ** 2 + (y - 1) ** 2 <= 1]])
    pyo.TransformationFactory(transformation).apply_to(m)
    for k, disjunct in enumerate(m.site.disjuncts):
        disjunct.binary_indicator_var.fix(k)
    assert optimum(m).objective == approx(4, abs=1e-5)


def test_complementarity():
    m = build([0.5, 0.5], lambda x, y: (x - 1) ** 2 + (y - 1) ** 2)
    m.either = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert optimum(m).objective == approx(1, abs=1e-5)


def test_a_block_that_uses_outside_variables():
    m = build([0], lambda x: x)
    m.b = pyo.Block()
    m.b.goal = pyo.Objective(expr=(m.x[0] - 3) ** 2)
    optimum(m.b)
    assert m.x[0].value == approx(3)


def test_the_model_and_the_interpreter_are_left_alone():
    def printed():
        stream = io.StringIO()
        m.pprint(stream)
        return stream.getvalue().replace("True", "False").split()  # but for the stale flags

    m = hs71()
    before, settings = printed(), np.geterr()
    solve(m, load_solutions=False)
    assert printed() == before
    assert gc.isenabled()
    assert np.geterr() == settings


def test_a_problem_keeps_its_names_when_the_model_is_dropped():
    problem = read_model(hs71())
    gc.collect()
    assert problem.row_names[0] == "c[0]" and "x[3]" in problem.variable_names


def test_rows_held_as_a_matrix():
    compiled = build([0, 0], lambda x, y: x**2 + y**2, lambda x, y: [x + 2 * y >= 5])
    compile_block_linear_constraints(compiled, "matrix")
    stated = build([0, 0], lambda x, y: x**2 + y**2)
    stated.matrix = MatrixConstraint([1, 2], [0, 1], [0, 2], [5], [None], list(stated.x.values()))
    assert [optimum(m).objective for m in (compiled, stated)] == approx([5, 5])


def test_a_function_of_a_fixed_variable_is_a_plain_coefficient():
    def graph(kind):
        m = build([1, 1], lambda x, y: x**2 + y**2)
        m.k = kind(initialize=2.0)
        m.row = pyo.Constraint(expr=pyo.sqrt(m.k) * m.x[0] - m.x[1] * (1 / m.k) >= 1)
        if kind is pyo.Var:
            m.k.fix()
        return read_model(m).functions.evaluator.graph

    assert graph(pyo.Var).terms.weight.tolist() == graph(pyo.Param).terms.weight.tolist()


def test_a_long_product_is_a_shallow_graph_with_the_same_derivatives():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(101), initialize=lambda _, j: 1 + j / 500)
    m.cost = pyo.Objective(expr=pyo.prod(m.x.values()))
    problem = read_model(m)
    x = problem.start.x
    at = problem.functions.at(x)
    assert len(problem.functions.evaluator.graph.levels) == 7
    assert at.objective == approx(x.prod()) and at.gradient() == approx(x.prod() / x)


def test_an_equation_keeps_its_side_however_large(tmp_path):
    m = build([1], lambda x: x)
    m.molecules = pyo.Constraint(expr=6e23 * m.x[0] == 1.2e24)
    m.no_limit = pyo.Constraint(expr=m.x[0] <= 1e20)
    m.write(str(tmp_path / "m.nl"))
    for problem in read_model(m), read_nl(tmp_path / "m.nl"):
        assert sorted(problem.row_upper) == [1.2e24, math.inf]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 10)), max_size=8))
def test_scaling_factors_are_those_that_pyomo_finds(entries):
    m = pyo.ConcreteModel()
    m.unit = pyo.Block()
    m.unit.tray = pyo.Block()
    blocks, keys = [m, m.unit, m.unit.tray], [None]
    for block in blocks:
        block.x = pyo.Var([0, 1], initialize=1)
        block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        keys += block.x, block.x[0], block.x[1]
    variables = [block.x[k] for k in (0, 1) for block in blocks]
    m.c = pyo.Constraint(expr=sum(variables) == 1)
    keys.append(m.c)
    m.scaling_factor[m.c] = 0.5
    for factor, (block, key) in enumerate(entries, 2):
        blocks[block].scaling_factor.set_value(keys[key], factor, expand=False)
    find = SuffixFinder("scaling_factor", 1.0, m).find
    columns, rows = read_model(m).scaling
    assert [*columns, rows[1]] == [*map(find, [*variables, m.c])]


def test_operands_are_read_alike_from_slots_and_from_args(monkeypatch):
    def at_start():
        problem = read_model(build([2, 3], lambda x, y: 5 * x / y + x**y * (y - 1) ** 2 * x))
        return problem.functions.at(problem.start.x).objective

    assert at_start() == approx(10 / 3 + 64)
    monkeypatch.setattr(walk, "_SLOTS", False)
    assert at_start() == approx(10 / 3 + 64)
