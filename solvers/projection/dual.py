"""Ferreira's solver for the multipliers of the active bounds (1983, chapter II)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from optmodel.numerics.arrays import Floats

from ..parts.line import step_to_bound

#: The source has no limit, and with a tight tolerance its ascent can go on for millions of steps.
MAX_ITERATIONS = 5_000
#: d'Qd above minus this share of d'd is 0. Q is singular if the active bounds are dependent.
SINGULAR_CURVATURE = 1e-14


def maximise(q: Callable[[Floats], Floats], c: Floats, tol: float) -> tuple[Floats, int]:
    """`max mu'Q mu / 2 + c'mu` over mu >= 0, and the iterations that it took.

    Q is negative semidefinite, and given by its product. Below, v is the gradient `Q mu + c`.
    """
    # A first guess, by conjugate gradients that ignore the signs of mu.
    mu = np.zeros(len(c))
    v = c
    d = c
    iterations = 0
    while iterations < len(c) and norm(v) >= tol:
        qd = q(d)
        curvature = float(d @ qd)
        if not curvature < -SINGULAR_CURVATURE * (d @ d):
            break
        length = float(-(d @ v) / curvature)
        mu = mu + length * d
        v = v + length * qd
        iterations += 1
        d = v - (v @ qd) / curvature * d
    # Projected steepest ascent, each step at most as far as the first mu that reaches 0.
    mu = np.maximum(mu, 0.0)
    v = q(mu) + c
    while iterations < MAX_ITERATIONS:
        d = np.where((mu <= tol) & (v <= 0), 0.0, v)
        if not norm(d) >= tol:
            break
        qd = q(d)
        curvature = min(float(d @ qd), -SINGULAR_CURVATURE * float(d @ d))
        length = min(float(-(d @ v) / curvature), step_to_bound(mu, d, 0.0, np.inf))
        mu = np.maximum(mu + length * d, 0.0)
        v = v + length * qd
        iterations += 1
    return mu, iterations
