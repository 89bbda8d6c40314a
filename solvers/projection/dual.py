"""Ferreira's solver for the multipliers of the active bounds (1983, chapter II)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from optmodel.numerics.arrays import Floats

#: The source has no limit, and with a tight tolerance its ascent can go on for millions of steps.
MOST_ITERATIONS = 5_000
#: d'Qd above minus this share of d'd is 0. Q is singular if the active bounds are dependent.
SINGULAR = 1e-14


def maximise(q: Callable[[Floats], Floats], c: Floats, tol: float) -> tuple[Floats, int]:
    """`max mu'Q mu / 2 + c'mu` over mu >= 0, and the iterations that it took.

    Q is negative semidefinite, and given by its product. Conjugate gradients, which ignore the
    signs, are a first guess; projected steepest ascent finishes.
    """
    mu = np.zeros(len(c))
    v = c
    d = c
    iterations = 0
    while iterations < len(c) and norm(v) >= tol:
        image = q(d)
        bend = d @ image
        if not bend < -SINGULAR * (d @ d):
            break
        length = -(d @ v) / bend
        mu, v, iterations = mu + length * d, v + length * image, iterations + 1
        d = v - (v @ image) / bend * d
    mu = np.maximum(mu, 0.0)
    v = q(mu) + c
    while iterations < MOST_ITERATIONS:
        d = np.where((mu <= tol) & (v <= 0), 0.0, v)
        if not norm(d) >= tol:
            break
        image = q(d)
        falls = d < 0
        bend = min(d @ image, -SINGULAR * (d @ d))
        length = min(-(d @ v) / bend, (-mu[falls] / d[falls]).min(initial=np.inf))
        mu = np.maximum(mu + length * d, 0.0)
        v = v + length * image
        iterations = iterations + 1
    return mu, iterations
