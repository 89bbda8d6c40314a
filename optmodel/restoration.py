"""Restore feasibility: move a point back onto the constraints, by Gauss-Newton steps."""

from __future__ import annotations

import math

import numpy as np

from .algebra.functions import Evaluation
from .algebra.violation import ROW_ROUNDING
from .numerics.arrays import Floats, largest, scatter
from .numerics.saddle import SaddleSystem
from .problem import Problem

#: A start from which the steps converge needs about five.
MOST_GAUSS_NEWTON_STEPS = 8
#: Keeps the matrix regular when the rows are dependent. They have a norm near 1.
DEPENDENT_ROW_SHIFT = 1e-10


def onto_rows(
    problem: Problem, at: Evaluation, sizes: Floats, system: SaddleSystem
) -> Evaluation | None:
    """A nearby point where the rows hold to rounding, by steps of least relative length.

    A variable moves in units of its value or its size, and one that is on a bound stays there.
    """
    (i, j), n, m = problem.functions.jacobian_pattern, problem.n, problem.m
    equalities = problem.row_lower == problem.row_upper
    diagonal = np.concatenate((np.ones(n), np.full(m, -DEPENDENT_ROW_SHIFT)))
    previous = math.inf
    for _ in range(MOST_GAUSS_NEWTON_STEPS):
        excess = problem.excess(at.rows)
        if not excess.any():
            return at
        unit = np.maximum(abs(at.x), sizes)
        # Each row is measured against the sum of its terms, or with none against its violation.
        terms = scatter(i, abs(at.jacobian()) * unit[j], m)
        terms = np.where(terms > 0, terms, abs(excess) + (excess == 0))
        error = largest(excess / terms)
        if error <= ROW_ROUNDING:
            return at
        if not error < previous:
            break
        unit *= (at.x > problem.lower) & (at.x < problem.upper)
        in_force = equalities | (excess != 0)
        system.load(0.0, at.jacobian() * unit[j] * (in_force / terms)[i])
        system.factor(diagonal, 0 * diagonal)
        move = system.solve(np.concatenate((np.zeros(n), -excess / terms)))[:n]
        if not math.isfinite(largest(move)):
            break
        at, previous = problem.functions.at(problem.clip(at.x + unit * move)), error
    return None
