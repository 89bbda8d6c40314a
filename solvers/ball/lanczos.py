"""One large ball by short recurrences, and the search for an eigenvalue that they have missed."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import daxpy, ddot, dscal

from optmodel.numerics.arrays import Floats

from .matrices import Map, Symmetric, band_solver
from .spectrum import Solution

#: The Lanczos vectors may hold this many numbers (160 MB), and be this many.
MOST_ENTRIES, MOST_STEPS = 20_000_000, 1000
#: The tridiagonal problem is first solved after this many steps.
FIRST_CHECK = 10
#: Lanczos gives up when it has cost this many factorisations, and is still left of the pole.
PATIENCE = 4
#: The most steps of Newton's method on the multiplier.
NEWTON_STEPS = 30
#: A multiplier this close to the pole, relatively, is left to the methods for hard cases.
POLE = 1e-9
#: The chance that the probe passes a matrix with a negative eigenvalue is under this.
RISK = 1e-6
#: The most steps of one probe.
PROBE_STEPS = 20_000


def newton_on_multiplier(
    factor: Callable[[float], Map | None],
    pull: Floats,
    radius: float,
    mu: float,
    least: float,
    tol: float,
) -> tuple[Floats, float] | None:
    """s = (B + mu I)^-1 pull with |s| = R, by factorisations (More and Sorensen, 1983):

        mu += (|s| / R - 1) |s|^2 / s'(B + mu I)^-1 s

    It rises to the root from a `mu` between the pole and the root, and gives None from any other.
    An interior s counts if mu is `least`.
    """
    for _ in range(NEWTON_STEPS):
        if (solve := factor(mu)) is None:
            break
        s = solve(pull)
        square = ddot(s, s)
        excess = math.sqrt(square) / radius - 1
        if excess <= 0 and mu == least:
            return s, mu
        if abs(excess) <= tol:
            return s / (1 + excess), mu
        if not excess > 0:
            break
        mu += excess * square / ddot(s, solve(s))
    return None


def _tridiagonal(
    diagonal: Floats,
    beside: Floats,
    pull: Floats,
    radius: float,
    mu: float,
    least: float,
    tol: float,
) -> tuple[Floats, float] | None:
    """The projected problem. `mu`, that of a smaller one, is not above its multiplier."""
    factor = partial(band_solver, [diagonal, beside])
    mu = max(mu, abs(pull[0]) / radius - diagonal[0])  # the multiplier after one step
    if factor(mu) is None:
        lowest = lapack.dstebz(diagonal, beside, 2, 0.0, 0.0, 1, 1, 0.0, b"E")[1][0]
        mu = max(mu, POLE * (abs(lowest) + beside[0]) - lowest)
    return newton_on_multiplier(factor, pull, radius, mu, least, tol)


def krylov_step(
    matrix: Symmetric, g: Floats, radius: float, least: float, tol: float, tick: Callable[[], None]
) -> tuple[Solution, bool] | None:
    """The minimiser on a ball (`least` multiplier 0) or a sphere (-inf), in the easy case.

    This is GLTR (Gould, Lucidi, Roma and Toint, 1999), which hands its multiplier to Newton's
    method once factorisations are cheaper. It says whether they proved the step global, since a
    Krylov space from g is blind to the hard case. None leaves the problem to a surer method.
    """
    n = len(g)
    size = math.sqrt(ddot(g, g))
    product = matrix.product
    most = min(MOST_STEPS, 2 * n, max(MOST_ENTRIES // n, FIRST_CHECK))
    if not size:
        return None
    pull = np.zeros(most)
    vectors, alphas, betas, pull[0] = [g / size], [], [], -size
    beta, mu, check = 0.0, least, FIRST_CHECK
    v = before = vectors[0]
    # Between checks the residual at a fixed mu follows from the pivots of T + mu I.
    pivot, residual = math.inf, math.inf
    for k in range(1, most + 1):
        w = daxpy(before, product(v), n, -beta)
        alpha = ddot(v, w)
        w = daxpy(v, w, n, -alpha)
        pivot = alpha + mu - beta * beta / pivot
        beta = math.sqrt(ddot(w, w))
        alphas.append(alpha)
        betas.append(beta)
        residual *= beta / pivot if pivot > 0 else math.inf
        pivot = pivot if pivot > 0 else math.inf
        if k >= check or residual <= tol * size or beta <= tol * abs(alpha):
            tick()
            if k == 1:
                break
            diagonal, beside = np.array(alphas), np.array(betas[:-1])
            found = _tridiagonal(diagonal, beside, pull[:k], radius, mu, least, tol / 2)
            if found is None:
                break
            h, mu = found
            residual = beta * abs(h[-1])
            pivot = lapack.dpttrf(diagonal + mu, beside)[0][-1]
            if residual <= tol * size:
                s = np.zeros(n)
                for weight, vector in zip(h.tolist(), vectors, strict=True):
                    daxpy(vector, s, n, weight)
                return _checked(matrix, g, radius, s, mu, least, tol, False)
            if matrix.worth_factoring(k):
                if found := newton_on_multiplier(matrix.factor, -g, radius, mu, least, tol):
                    return _checked(matrix, g, radius, *found, least, tol, True)
                if matrix.worth_factoring(k / PATIENCE):
                    break
            check = min(2 * k, most)
        if not beta:
            break
        before = v
        v = dscal(1 / beta, w)
        vectors.append(v)
    return None


def _checked(
    matrix: Symmetric,
    g: Floats,
    radius: float,
    s: Floats,
    mu: float,
    least: float,
    tol: float,
    proved: bool,
) -> tuple[Solution, bool] | None:
    """Lanczos vectors drift from orthogonality, so the length of s is not taken on trust."""
    excess = math.sqrt(ddot(s, s)) / radius - 1
    inside = mu == least
    if not (excess if inside else abs(excess)) <= 2 * tol:
        return None
    if excess > 0 or not inside:
        s /= 1 + excess
    value = ddot(s, g) + ddot(s, matrix.product(s)) / 2
    return Solution(s, value, "interior" if inside else "global", float(mu)), proved


def probe(
    matrix: Symmetric,
    shift: float,
    known: Floats | None,
    random: Callable[[], np.random.Generator],
    tick: Callable[[], None],
) -> bool | Floats | None:
    """Whether B + shift I is positive definite across the orthonormal rows of `known`.

    Returns True, or else a direction that shows otherwise, or False if a factorisation shows it
    and gives none, or None if nothing is settled within the limit.

    Conjugate gradients run on a Gaussian right-hand side. While every curvature is positive, the
    residual keeps all that the right-hand side has along an eigenvalue <= 0. That is a standard
    normal number, so a residual under `RISK` rules one out, at that risk.
    """
    n = matrix.order
    negative = 0 if known is None else len(known)
    definite = partial(matrix.factor, shift, negative)
    if matrix.worth_factoring(FIRST_CHECK):
        return definite() is not None
    if matrix.floor + shift >= 0:
        return True
    r = random().standard_normal(n)
    if known is not None:
        r -= (known @ r) @ known
    p, square = r.copy(), ddot(r, r)
    for k in range(PROBE_STEPS):
        if k % FIRST_CHECK == 0:
            tick()
            if matrix.worth_factoring(k):
                return definite() is not None
        image = daxpy(p, matrix.product(p), n, shift)
        if not (curvature := ddot(p, image)) > 0:
            return p
        r = daxpy(image, r, n, -square / curvature)
        if known is not None:
            r -= (known @ r) @ known
        square, before = ddot(r, r), square
        if square <= RISK * RISK:
            return True
        p = daxpy(r, dscal(square / before, p))
    return None
