"""Grey boxes, against the same models in equations."""

import gc
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from models import build, optimum, solve, values
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pytest import approx

import optmodel
from optmodel.translate import grey_box


class Curve(ExternalGreyBoxModel):
    """u v^2 = level, with the outputs log(u) + v and u v."""

    level = 4.0

    def input_names(self):
        return ["u", "v"]

    def equality_constraint_names(self):
        return ["curve"]

    def output_names(self):
        return ["cost", "area"]

    def set_input_values(self, inputs):
        self.u, self.v = inputs

    def evaluate_equality_constraints(self):
        return [self.u * self.v**2 - self.level]

    def evaluate_outputs(self):
        if self.u <= 0:
            raise ValueError("math domain error")
        return np.array([np.log(self.u) + self.v, self.u * self.v])

    def evaluate_jacobian_equality_constraints(self):
        return sp.coo_matrix([[self.v**2, 2 * self.u * self.v]])

    def evaluate_jacobian_outputs(self):
        return sp.coo_matrix([[1 / self.u, 1.0], [self.v, self.u]])


class CurveWithHessians(Curve):
    def set_equality_constraint_multipliers(self, multipliers):
        self.y = multipliers

    def set_output_constraint_multipliers(self, multipliers):
        self.w = multipliers

    def evaluate_hessian_equality_constraints(self):
        return sp.coo_matrix(self.y[0] * np.array([[0, 0], [2 * self.v, 2 * self.u]]))

    def evaluate_hessian_outputs(self):
        return sp.coo_matrix([[-self.w[0] / self.u**2, 0], [self.w[1], 0]])


def with_box(external):
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=external)
    m.box.inputs.set_values({"u": 3, "v": 1})
    m.goal = pyo.Objective(expr=m.box.outputs["cost"] + (m.box.outputs["area"] - 3) ** 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def in_equations(level=4):
    m = build(
        [3, 1, 0, 0],
        lambda u, v, cost, area: cost + (area - 3) ** 2,
        lambda u, v, cost, area: [u * v**2 == level, pyo.log(u) + v - cost == 0, u * v - area == 0],
    )
    optimum(m)
    return m


def point(m):
    return [v.value for v in (*m.box.inputs.values(), *m.box.outputs.values())]


@pytest.mark.parametrize("kind", [Curve, CurveWithHessians])
def test_the_optimum_and_its_multipliers_are_those_of_the_equations(kind):
    m, twin = with_box(external := kind()), in_equations()
    components = [part.name for part in m.component_objects()]
    assert optmodel.check_derivatives(m).mismatches == ()
    details = optimum(m)
    assert point(m) == approx(values(twin))
    names = "box.curve", "box.output_constraints[cost]", "box.output_constraints[area]"
    assert list(m.dual) == [m.box]
    assert m.dual[m.box] == approx(dict(zip(names, twin.dual.values(), strict=True)), abs=1e-6)
    assert [external.u, external.v] == point(m)[:2]
    assert [part.name for part in m.component_objects()] == components
    gc.collect()
    assert "box.external_model.outputs[area]" in details.duals
    assert pickle.loads(pickle.dumps(details)).duals == details.duals


def test_the_hessians_are_those_that_the_box_gives():
    wrong = CurveWithHessians()
    wrong.evaluate_hessian_outputs = lambda: sp.coo_matrix((2, 2))
    assert optmodel.check_derivatives(with_box(wrong)).mismatches


@pytest.mark.parametrize("persistent", [False, True])
def test_a_change_inside_the_box_is_seen_by_the_next_solve(persistent):
    m = with_box(external := Curve())
    solver, bound = pyo.SolverFactory("auglag"), optmodel.PersistentSolver(m)
    for external.level in 4, 4, 4, 5:
        bound.solve() if persistent else solver.solve(m)
        assert point(m) == approx(values(in_equations(external.level)))


def test_fixed_inputs_indexed_and_inactive_boxes():
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock([1, 4, 9], external_model=lambda m, i: Curve())
    for u, box in m.box.items():
        box.inputs["u"].fix(u)
        box.inputs["v"].value = 5
    m.box[9].deactivate()
    optimum(m)
    assert [box.inputs["v"].value for box in m.box.values()] == approx([2, 1, 5])


def test_a_failure_names_the_row_of_the_box():
    m = with_box(Curve())
    m.box.inputs["u"].bounds = m.box.inputs["v"].bounds = 0.5, 1
    results = solve(m)
    assert results.details.status == "infeasible"
    assert "box.external_model.equality_constraints[curve]" in results.solver.message


def test_integer_inputs():
    m = with_box(CurveWithHessians())
    m.box.inputs["u"].domain, m.box.inputs["u"].bounds = pyo.Integers, (1, 6)
    m.box.inputs["v"].bounds = 0.1, 3
    pyo.SolverFactory("outer_approx").solve(m)
    costs = [np.log(u) + 2 / u**0.5 + (2 * u**0.5 - 3) ** 2 for u in range(1, 7)]
    assert m.goal() == approx(min(costs))


class Chain(ExternalGreyBoxModel):
    """Its own objective, sum (x[i] - i)^2, with equalities that make all x[i]^3 + x[i] equal."""

    def __init__(self, n):
        self.n = n

    def input_names(self):
        return [f"x{i}" for i in range(self.n)]

    def equality_constraint_names(self):
        return [f"link{i}" for i in range(self.n - 1)]

    def has_objective(self):
        return True

    def set_input_values(self, inputs):
        self.x = inputs

    def evaluate_objective(self):
        return ((self.x - np.arange(self.n)) ** 2).sum()

    def evaluate_grad_objective(self):
        return 2 * (self.x - np.arange(self.n))

    def evaluate_equality_constraints(self):
        return np.diff(self.x**3 + self.x)

    def evaluate_jacobian_equality_constraints(self):
        slopes = 3 * self.x**2 + 1
        return sp.diags([-slopes[:-1], slopes[1:]], [0, 1], (self.n - 1, self.n))


def chain(external):
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=external)
    m.box.inputs.set_values(dict.fromkeys(m.box.inputs, 9))
    return m


def test_a_large_box_with_an_objective_of_its_own_keeps_its_sparsity():
    m = chain(Chain(n := grey_box.DENSE_INPUTS + 1))
    graph = optmodel.read_model(m).functions.evaluator.graph
    assert graph.seconds == n * (n + 1) // 2 + 3 * (n - 1)
    optimum(m)
    assert [x.value for x in m.box.inputs.values()] == approx([(n - 1) / 2] * n)


def test_what_breaks_the_interface_is_named():
    def refused(m, words):
        with pytest.raises(optmodel.OptmodelError, match=words):
            solve(m)

    external = CurveWithHessians()
    external.evaluate_hessian_outputs = lambda: sp.coo_matrix(np.ones((2, 2)))
    refused(with_box(external), "evaluate_hessian_outputs of the grey box 'box' .* lower triangle")
    external.evaluate_outputs = lambda: [1.0]
    refused(with_box(external), r"evaluate_outputs of the grey box 'box' gives the shape \(1,\)")
    growing = Chain(30)
    growing.evaluate_jacobian_equality_constraints = lambda: sp.coo_matrix(
        Chain.evaluate_jacobian_equality_constraints(growing).toarray() + (growing.x != 9).any()
    )
    refused(chain(growing), "'box' has a new entry")
    refused(chain(Chain(1500)), "'box' has .* the limit is 1,000,000")
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock()
    refused(m, "'box' is empty")
