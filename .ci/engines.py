"""Solve a model that reaches each engine, with whatever versions are installed.

A warning is an error here, so an accelerator that no longer works fails the check.
"""

import itertools
import warnings
from unittest import mock

import highspy
import pyomo.environ as pyo

from optmodel import OptmodelWarning
from optmodel.numerics import ldl


def grid(side, dimensions):
    """Smooth a field on a grid. It is constant at the optimum, where the cost is 0."""
    m = pyo.ConcreteModel()
    cells = list(itertools.product(range(side), repeat=dimensions))
    m.u = pyo.Var(cells, initialize=0)
    edges = [
        (cell, (*cell[:k], cell[k] + 1, *cell[k + 1 :]))
        for cell in cells
        for k in range(dimensions)
        if cell[k] + 1 < side
    ]
    m.cost = pyo.Objective(
        expr=sum((m.u[a] - m.u[b]) ** 2 for a, b in edges) + sum((u - 1) ** 2 for u in m.u.values())
    )
    return m


def check(engine, model, solver="auglag", method="factor"):
    calls, real = [], getattr(engine, method)

    def spy(*given, **named):
        calls.append(method)
        return real(*given, **named)

    with mock.patch.object(engine, method, spy):
        result = pyo.SolverFactory(solver).solve(model).details
    assert result.status == "optimal" and abs(result.objective) < 1e-6, result.message
    assert calls, f"{engine.__name__} was not reached"
    print(f"{solver} with {engine.__name__}: {result.message}")


warnings.simplefilter("error", OptmodelWarning)
check(ldl.DenseLDL, grid(3, 2))
check(ldl.SparseLDL, grid(30, 2))
check(ldl.SupernodalLDL, grid(22, 3))
with mock.patch("optmodel.numerics.accelerator.analyse", return_value=None):
    check(ldl.PivotingLDL, grid(22, 3))  # feral then counts the fill too

whole = grid(2, 2)
whole.on = pyo.Var(domain=pyo.Binary)
whole.cost.expr += (whole.on - 0.4) ** 2 - 0.4**2
check(highspy.Highs, whole, "outer_approx", "run")
