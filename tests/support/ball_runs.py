"""Run `ball_tr`, and read its history."""

from functools import cache

import numpy as np
import pyomo.environ as pyo

from optmodel.problems import santos


def solve(model, **options):
    return pyo.SolverFactory("ball_tr").solve(model, options=options).details


def optimum(model, **options):
    details = solve(model, **options)
    assert details.status == "optimal", details.message
    return details


def ordered(table):
    return [value for _, value in sorted(table.items())]


def path(details):
    return np.array([ordered(step.values) for step in details.history])


def banana(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def squares(x):
    return sum(v**2 for v in x)


@cache
def her_run(*run):
    return optimum(santos.problem(*run), history=True)
