"""The benchmark's judge catches each kind of false claim, and lets the true one beside it pass."""

import ast
from pathlib import Path

import pyomo.environ as pyo
import pytest
from harness import judge, nlfile, pairs, residuals, units
from harness.judge import Truth


def verdict(model, claim, best, bound=None, **known):
    return judge.verdict(model, claim, bound, Truth(best, **known))[0]


def two_wells(x, sense=pyo.minimize, dual=None):
    """3x^4 + 4x^3 - 12x^2 has its minima at -2 and 1. With x >= -1 they are -13 at -1, -5 at 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=x)
    m.floor = pyo.Constraint(expr=m.x >= -1)
    m.objective = pyo.Objective(
        expr=int(sense) * (3 * m.x**4 + 4 * m.x**3 - 12 * m.x**2), sense=sense
    )
    m.dual = pyo.Suffix()
    if dual is not None:
        m.dual[m.floor] = int(sense) * dual
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("x", "dual", "claim", "expected"),
    [
        (-1, None, "optimal", "solved"),
        (-1, None, "maxIterations", "found"),
        (1, None, "optimal", "local"),
        (2, None, "maxIterations", "failed"),
        (2, None, "optimal", "WRONG"),  # not stationary
        (2, 96, "optimal", "WRONG"),  # stationary only by the multiplier of a slack constraint
        (-2, None, "optimal", "WRONG"),  # a better value, at an infeasible point
        (-1.00001, None, "optimal", "failed"),
        (None, None, "optimal", "WRONG"),
        (float("nan"), None, "optimal", "WRONG"),
    ],
)
def test_a_claim_of_a_local_optimum(sense, x, dual, claim, expected):
    assert verdict(two_wells(x, sense, dual), claim, -13 * int(sense)) == expected


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_with_no_known_value_the_multipliers_decide(sense):
    assert verdict(two_wells(-1, sense, dual=24), "optimal", None) == "solved"
    assert verdict(two_wells(-1, sense, dual=-24), "optimal", None) == "WRONG"


def test_a_local_optimum_is_no_global_one():
    assert verdict(two_wells(1), "optimal", -13, globally=True) == "WRONG"
    assert verdict(two_wells(-1), "optimal", -13, globally=True) == "solved"


def test_a_false_proof_is_caught_and_a_local_finding_is_not():
    assert verdict(two_wells(2), "infeasible", -13) == "failed"
    assert verdict(two_wells(2), judge.PROVED_INFEASIBLE, -13) == "WRONG"
    assert verdict(two_wells(2), "unbounded", -13) == "failed"
    assert verdict(two_wells(2), "unbounded", -13, bounded=True) == "WRONG"
    assert verdict(two_wells(-1), "optimal", -12, exact=True) == "failed"


@pytest.mark.parametrize(("x", "expected"), [(0, "solved"), (2, "solved"), (1, "WRONG")])
def test_a_complementarity_condition_must_hold_in_a_file_too(x, expected, tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=x, bounds=(0, None))
    pairs.complement(m, [(m.x, 2 - m.x)])
    assert verdict(m, "optimal", 0.0) == expected
    m.objective = pyo.Objective(expr=0 * m.x)
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.conditions[0].bv.value = 2 - x
    nlfile.write(m, tmp_path / "m.nl")
    assert verdict(nlfile.read(tmp_path / "m.nl"), "optimal", 0.0) == expected


def test_a_close_local_optimum_counts_only_where_there_are_many():
    assert verdict(two_wells(1), "optimal", -5.1) == "local"
    assert verdict(two_wells(1), "optimal", -5.1, many_optima=True) == "solved"


@pytest.mark.parametrize(
    ("n", "claim", "bound", "expected"),
    [
        (2, "optimal", 0.16, "solved"),
        (2, "maxTimeLimit", 0.0, "found"),
        (3, "feasible", 0.0, "failed"),
        (3, "optimal", None, "WRONG"),
        (2.4, "optimal", None, "WRONG"),  # no integer
        (2.4, "feasible", None, "WRONG"),
        (9, "feasible", None, "WRONG"),  # outside its bounds
        (3, "infeasible", None, "WRONG"),
        (3, "unbounded", None, "WRONG"),
        (3, "maxTimeLimit", 0.3, "WRONG"),  # the bound cuts off the optimum
    ],
)
def test_a_claim_about_integers(n, claim, bound, expected):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.n.set_value(n, skip_validation=True)
    m.objective = pyo.Objective(expr=(m.n - 2.4) ** 2)
    assert verdict(m, claim, 0.16, bound) == expected


@pytest.mark.parametrize(("x", "expected"), [(2.0, "solved"), (3.0, "WRONG")])
def test_a_small_residual_is_no_root(x, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=x)
    m.faint = pyo.Constraint(expr=1e-9 * m.x**2 == 4e-9)
    assert verdict(m, "optimal", 0.0) == expected
    assert m.x.value == x


@pytest.mark.parametrize(("miss", "expected"), [(1.0, "solved"), (1e5, "WRONG")])
def test_huge_terms_may_miss_by_their_rounding(miss, expected):
    m = pyo.ConcreteModel()
    m.heat = pyo.Var([0, 1], initialize={0: 1e9, 1: 1e9 + miss})
    m.balance = pyo.Constraint(expr=m.heat[0] == m.heat[1])
    assert verdict(m, "optimal", 0.0) == expected


@pytest.mark.parametrize("module", [judge, residuals, nlfile, pairs, units])
def test_the_judge_uses_no_code_of_the_product(module):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text("utf-8"))))
    names = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom)]
    assert "pyomo.environ" in names
    assert not [name for name in names if name.startswith("optmodel")]
