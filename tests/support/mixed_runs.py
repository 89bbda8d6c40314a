"""What the tests of the mixed-integer solvers share."""

import pyomo.environ as pyo
import pytest
from models import build

SOLVERS = ("outer_approx", "seq_linear", "poly_tr")
each_solver = pytest.mark.parametrize("solver", SOLVERS)


def run(model, solver="outer_approx", **keywords):
    return pyo.SolverFactory(solver).solve(model, **keywords)


def proved(model, solver="outer_approx", **keywords):
    results = run(model, solver, **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    low, high = results.problem.lower_bound, results.problem.upper_bound
    assert 0 <= high - low <= max(1e-5 * abs(results.details.objective), 1e-6)
    return results.details


def mixed(integers, *arguments, **keywords):
    """As `build`, with the first variables integer."""
    m = build(*arguments, **keywords)
    for j in range(integers):
        m.x[j].domain = pyo.Integers
    return m
