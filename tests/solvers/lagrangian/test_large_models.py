"""What only a model of many bounds or constraints needs. Each test fails without its mechanism."""

import numpy as np
import pyomo.environ as pyo
from harness.models.control import cam
from optmodel_solvers.lagrangian import primal_dual
from optmodel_solvers.parts.interior import search, step
from pytest import approx

from optmodel.numerics.arrays import Pattern
from optmodel.numerics.saddle import SaddleSystem


def solved(model):
    details = pyo.SolverFactory("auglag").solve(model).details
    assert details.status == "optimal"
    return details


def test_a_fine_grid_starts_with_a_stiffer_penalty(monkeypatch):
    """The value is near those of problem 4 in COPS 3.0 (Dolan, Moré and Munson 2004)."""
    stiff = solved(cam(1200))
    assert stiff.objective == approx(4.2738, abs=2e-4)
    monkeypatch.setattr(primal_dual, "GRID_ROWS", 10**9)
    assert solved(cam(1200)).iterations > 1.5 * stiff.iterations


def test_a_curved_constraint_far_from_binding_counts_as_no_violation(monkeypatch):
    def slack_errors():
        m, errors = pyo.ConcreteModel(), []
        m.x = pyo.Var(range(2), initialize=1.0)
        m.far = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 100)
        m.cost = pyo.Objective(expr=(m.x[0] - 3) ** 2 + (m.x[1] + 1) ** 2)
        with monkeypatch.context() as patch:
            patch.setattr(primal_dual.ProgressWatch, "note_iterate", noting(errors))
            assert solved(m).objective == approx(0, abs=1e-12)
        return max(errors[1:])

    def noting(errors, note=primal_dual.ProgressWatch.note_iterate):
        return lambda watch, found, *rest: (errors.append(found.primal), note(watch, found, *rest))

    assert slack_errors() < 1e-8
    monkeypatch.setattr(search, "FOLLOWED_SHARE", 0.0)
    assert slack_errors() > 1e-2


def test_a_slack_far_from_its_bound_still_follows_its_linearised_constraint(monkeypatch):
    """With d / z = 1e20, the difference that gives its step is otherwise all rounding."""
    misses, factor = [], step.NewtonSystem.factor

    def probing(newton, point, sub, exact=False):
        form, z, y = newton.form, point.z, point.y
        point.z, point.y = 1e-20 * point.d, y + 1e-3
        assert factor(newton, point, sub)
        newton.aim(form.errors(point), 0.0)
        dw, dy, _, _ = newton.direction(point.h)
        change = form.row_changes(point, dw[: form.n]) - dw[form.n :] - sub.delta * dy
        misses.append(abs(point.h + change).max())
        point.z, point.y = z, y
        return factor(newton, point, sub, exact)

    monkeypatch.setattr(step.NewtonSystem, "factor", probing)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1.0)
    m.far = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] <= 100)
    m.cost = pyo.Objective(expr=(m.x[0] - 3.3) ** 2 + (m.x[1] + 1.7) ** 2)
    solved(m)
    assert max(misses) < 1e-12


def test_padding_that_holds_a_flat_direction_back_gives_way_to_pivoting():
    n, m = 400, 1
    none = Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp))
    system = SaddleSystem(n, m, none, Pattern(np.zeros(1, np.intp), np.zeros(1, np.intp)))
    system._padded = True
    diagonal = np.r_[np.ones(n - 1), 1e-10, -1e-9]
    rhs = np.r_[np.ones(n - 1), 1e-7, 0.0]
    system.load(0.0, np.ones(1))
    assert system.factor(diagonal, 0 * diagonal)
    assert system.solve(rhs)[n - 1] < 1
    assert system.solve(rhs, allowed=1e-8)[n - 1] == approx(1e3)
