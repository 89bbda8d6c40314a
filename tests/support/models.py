"""Small models and helpers that several test files use."""

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp


def solve(model, **keywords):
    return pyo.SolverFactory("auglag").solve(model, **keywords)


def optimum(model, **keywords):
    """Solve, insist on an optimum, and return the details."""
    results = solve(model, **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    return results.details


def build(start, objective=None, rows=None, bounds=None, sense=pyo.minimize):
    """A model in x[0], x[1], ... `objective` and `rows` are functions of those variables."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    for j, pair in enumerate(bounds or ()):
        m.x[j].bounds = pair
    x = list(m.x.values())
    if objective:
        m.goal = pyo.Objective(expr=objective(*x), sense=sense)
    relations = rows(*x) if rows else []
    m.c = pyo.Constraint(range(len(relations)), rule=lambda m, i: relations[i])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def values(m):
    return [v.value for v in m.x.values()]


#: Hock and Schittkowski (1981), problem 71.
HS71_OBJECTIVE, HS71_POINT = 17.0140173, [1.0, 4.7429994, 3.8211503, 1.3794082]


def hs71():
    return build(
        [1, 5, 5, 1],
        lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40],
        [(1, 5)] * 4,
    )


def rosenbrock():
    return build([-1.2, 1], lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2)


def dense_jacobian(problem, at):
    pattern = problem.functions.jacobian_pattern
    return sp.coo_matrix((at.jacobian(), pattern), (problem.m, problem.n)).toarray()


def dense_hessian(problem, at, weights):
    pattern = problem.functions.hessian_pattern
    upper = sp.coo_matrix((at.hessian(np.array(weights, float)), pattern), (problem.n,) * 2)
    return upper.toarray() + np.triu(upper.toarray(), 1).T


def chain_of_products(n, start):
    """min prod x - sum log x with sum x = n, the product built up by n more variables."""
    return build(
        [start] * (2 * n),
        lambda *v: v[-1] - sum(pyo.log(x) for x in v[:n]),
        lambda *v: (
            [sum(v[:n]) == n, v[n] == v[0]] + [v[n + i] == v[n + i - 1] * v[i] for i in range(1, n)]
        ),
        [(0, None)] * (2 * n),
    )
