"""One large ball by Lanczos's method, and the search for an eigenvalue that it has missed."""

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

#: The most Lanczos vectors. All are kept, since the step is a combination of them.
MAX_LANCZOS_STEPS = 1000
#: The most numbers in them together: 160 MB.
MAX_LANCZOS_ENTRIES = 20_000_000
#: The tridiagonal problem is first solved after this many steps, and then at each doubling.
CHECK_STEPS = 10
#: Lanczos gives up when it has cost this many factorisations, and its multiplier still leaves
#: B + mu I indefinite. That suggests a hard case.
MAX_LANCZOS_COST = 4
#: The most factorisations of Newton's method on the multiplier, which usually needs a few.
MAX_FACTORISATIONS = 30
#: Newton's method starts this share above -lam_1. A multiplier that is nearer is a hard case.
POLE_DISTANCE = 1e-9
#: The chance that `check_definite` passes a matrix with a negative eigenvalue is under this.
MISS_PROBABILITY = 1e-6
#: The most steps of its conjugate gradients.
MAX_CG_STEPS = 20_000


def newton_on_multiplier(
    factor: Callable[[float], Map | None],
    rhs: Floats,
    radius: float,
    mu: float,
    min_mu: float,
    tol: float,
) -> tuple[Floats, float] | None:
    """s = (B + mu I)^-1 rhs with |s| = R, by factorisations (More and Sorensen, 1983):

        mu += (|s| / R - 1) |s|^2 / s'(B + mu I)^-1 s

    It rises to the root from a `mu` between -lam_1 and the root, and gives None from any other.
    An interior s counts if mu is `min_mu`.
    """
    for _ in range(MAX_FACTORISATIONS):
        if (solve := factor(mu)) is None:
            break
        s = solve(rhs)
        square = ddot(s, s)
        excess = math.sqrt(square) / radius - 1
        if excess <= 0 and mu == min_mu:
            return s, mu
        if abs(excess) <= tol:
            return s / (1 + excess), mu
        if not excess > 0:
            break
        mu += excess * square / ddot(s, solve(s))
    return None


def _tridiagonal(
    diagonal: Floats,
    off_diagonal: Floats,
    rhs: Floats,
    radius: float,
    mu: float,
    min_mu: float,
    tol: float,
) -> tuple[Floats, float] | None:
    """The problem in a Krylov space. Its multiplier is at least `mu`, that of a smaller one."""
    if len(diagonal) == 1:  # g is an eigenvector, so the space can tell nothing of the others
        return None
    factor = partial(band_solver, [diagonal, off_diagonal])
    mu = max(mu, abs(rhs[0]) / radius - diagonal[0])  # the multiplier after one step
    if factor(mu) is None:
        lowest = lapack.dstebz(diagonal, off_diagonal, 2, 0.0, 0.0, 1, 1, 0.0, b"E")[1][0]
        mu = max(mu, POLE_DISTANCE * (abs(lowest) + off_diagonal[0]) - lowest)
    return newton_on_multiplier(factor, rhs, radius, mu, min_mu, tol)


def krylov_step(
    matrix: Symmetric, g: Floats, radius: float, min_mu: float, tol: float, tick: Callable[[], None]
) -> tuple[Solution, bool] | None:
    """The minimiser on a ball (`min_mu` 0) or a sphere (`min_mu` -inf), in the easy case.

    This is GLTR (Gould, Lucidi, Roma and Toint, 1999), which hands its multiplier to Newton's
    method once factorisations are cheaper. The flag says whether they proved the step global,
    since a Krylov space from g is blind to the hard case. None leaves the problem to `Subspace`.
    """
    n = len(g)
    size = math.sqrt(ddot(g, g))
    if not size:
        return None
    product = matrix.product
    max_steps = min(MAX_LANCZOS_STEPS, 2 * n, max(MAX_LANCZOS_ENTRIES // n, CHECK_STEPS))
    rhs = np.zeros(max_steps)  # -g in the Lanczos basis
    rhs[0] = -size
    v = v_before = g / size
    vectors = [v]
    alphas, betas = [], []  # the diagonal of the tridiagonal matrix T, and the one beside it
    beta = 0.0
    mu = min_mu
    next_check = CHECK_STEPS
    pivot = residual = math.inf
    for k in range(1, max_steps + 1):
        # 1. Extend T by one step of Lanczos's recurrence.
        w = daxpy(v_before, product(v), n, -beta)
        alpha = ddot(v, w)
        w = daxpy(v, w, n, -alpha)
        pivot = alpha + mu - beta * beta / pivot
        beta = math.sqrt(ddot(w, w))
        alphas.append(alpha)
        betas.append(beta)
        # 2. At the last mu, the residual follows from the last pivot of T + mu I.
        if pivot > 0:
            residual *= beta / pivot
        else:
            pivot = residual = math.inf
        # 3. Now and then, or if that residual is small, solve the problem in T for a new mu.
        if k >= next_check or residual <= tol * size or beta <= tol * abs(alpha):
            tick()
            diagonal, off_diagonal = np.array(alphas), np.array(betas[:-1])
            found = _tridiagonal(diagonal, off_diagonal, rhs[:k], radius, mu, min_mu, tol / 2)
            if found is None:
                break
            h, mu = found
            residual = beta * abs(h[-1])
            pivot = lapack.dpttrf(diagonal + mu, off_diagonal)[0][-1]
            if residual <= tol * size:
                return _checked(matrix, g, radius, _combine(h, vectors), mu, min_mu, tol, False)
            # 4. Once the steps have cost as much as a factorisation, go on by factorisations.
            if matrix.worth_factoring(k):
                if found := newton_on_multiplier(matrix.factor, -g, radius, mu, min_mu, tol):
                    return _checked(matrix, g, radius, *found, min_mu, tol, True)
                if matrix.worth_factoring(k / MAX_LANCZOS_COST):
                    break
            next_check = min(2 * k, max_steps)
        if not beta:
            break
        v_before, v = v, dscal(1 / beta, w)
        vectors.append(v)
    return None


def _combine(weights: Floats, vectors: list[Floats]) -> Floats:
    """The weighted sum, without a copy of the vectors as a matrix."""
    s = np.zeros(len(vectors[0]))
    for weight, vector in zip(weights.tolist(), vectors, strict=True):
        daxpy(vector, s, len(s), weight)
    return s


def _checked(
    matrix: Symmetric,
    g: Floats,
    radius: float,
    s: Floats,
    mu: float,
    min_mu: float,
    tol: float,
    proved: bool,
) -> tuple[Solution, bool] | None:
    """Lanczos vectors drift from orthogonality, so the length of s is not taken on trust."""
    excess = math.sqrt(ddot(s, s)) / radius - 1
    inside = mu == min_mu
    if not (excess if inside else abs(excess)) <= 2 * tol:
        return None
    if excess > 0 or not inside:
        s /= 1 + excess
    value = ddot(s, g) + ddot(s, matrix.product(s)) / 2
    return Solution(s, value, "interior" if inside else "global", float(mu)), proved


def check_definite(
    matrix: Symmetric,
    shift: float,
    known: Floats | None,
    random: Callable[[], np.random.Generator],
    tick: Callable[[], None],
) -> bool | Floats | None:
    """Whether B + shift I is positive definite on the complement of the orthonormal `known`.

    Returns True, or else a direction that shows otherwise, or False if a factorisation shows it
    and gives none, or None if nothing is settled within the limit.

    Conjugate gradients run on a Gaussian right-hand side. While every curvature is positive, the
    residual keeps all that the right-hand side has along an eigenvalue <= 0. That is a standard
    normal number, so a residual under `MISS_PROBABILITY` rules one out, at that risk.
    """
    n = matrix.order
    negative = 0 if known is None else len(known)
    definite = partial(matrix.factor, shift, negative)
    if matrix.worth_factoring(CHECK_STEPS):
        return definite() is not None
    if matrix.eigenvalue_bound + shift >= 0:
        return True
    r = random().standard_normal(n)
    if known is not None:
        r -= (known @ r) @ known
    p = r.copy()
    square = ddot(r, r)
    for k in range(MAX_CG_STEPS):
        if k % CHECK_STEPS == 0:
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
        if square <= MISS_PROBABILITY * MISS_PROBABILITY:
            return True
        p = daxpy(r, dscal(square / before, p))
    return None
