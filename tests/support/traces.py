"""Run a solver with its history, and read that as arrays."""

import numpy as np
import pyomo.environ as pyo


def run(solver, model, **options):
    return pyo.SolverFactory(solver).solve(model, options={"history": True, **options}).details


def _sorted(named):
    return [named[name] for name in sorted(named, key=lambda name: (len(name), name))]


def path(found):
    return np.array([_sorted(step.values) for step in found.history])


def table(found, name):
    return np.array([_sorted(step.tables[name]) for step in found.history])


def column(found, name):
    return np.array([step.measures[name] for step in found.history])


def objectives(found):
    return np.array([step.objective for step in found.history])
