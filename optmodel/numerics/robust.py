"""Least squares that outliers pull little, on equations of a few unknowns each."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Floats, Ints, compressed, largest, scatter
from .gram import GramSystem
from .libraries import lapack, sp

#: A residual beyond this begins to lose its weight: a factor of ten, in logarithms.
OUTLIER_RESIDUAL = math.log(10.0)
#: The most least-squares solves. A size need only be right within a small factor.
DIRECT_ROUNDS = 4
#: The rounds end early once no unknown moves by this much: a factor of 1.6, in logarithms.
SETTLED_MOVE = 0.5
#: A fit that is solved only roughly gains nothing from more rounds than this.
ITERATIVE_ROUNDS = 3
#: The weight that holds an anchored unknown at its guess if no equation reaches it.
ANCHOR_WEIGHT = 1e-8
#: The same for the others, which must give way first.
FAINT_ANCHOR_WEIGHT = 1e-12
#: Up to this many unknowns, a dense factorisation is the quickest.
DENSE_UNKNOWNS = 200
#: Up to this many unknowns, and ten times as many equations, a sparse one is.
DIRECT_UNKNOWNS = 3000
#: Conjugate gradients stop when no unknown alone would move by this much: a tenth of its size.
CG_TOLERANCE = 0.1
#: Their most steps. Each passes the evidence on by one equation.
CG_STEPS = 100

#: Takes the equations' weights and a right side, and solves the normal equations.
_Solver = Callable[[Floats, Floats], Floats]


class Equations(NamedTuple):
    """Equation k says `factor[:, k] @ u[unknown[:, k]] = target[k]`.

    A `firm` one keeps some pull however far off it is. The others lose theirs if the left side
    is far too large.
    """

    unknown: Ints
    factor: Floats
    target: Floats
    weight: Floats
    firm: Bools


def robust_fit(equations: Equations, guess: Floats, anchored: int) -> Floats:
    """Minimise `sum(weight * rho(residual))` by reweighted least squares.

    With s = 1 + (r / OUTLIER_RESIDUAL)^2, the loss rho is sqrt(s) for a firm equation, which is
    Huber's, and log(s) for the others, which is Cauchy's (Holland and Welsch 1977). Where the
    equations leave a choice, the first `anchored` unknowns keep their guess.
    """
    index, factor, target, weight, firm = equations
    size = len(guess)
    anchor = np.full(size, FAINT_ANCHOR_WEIGHT)
    anchor[:anchored] = ANCHOR_WEIGHT
    large = size > DIRECT_UNKNOWNS or len(target) > 10 * DIRECT_UNKNOWNS
    method = _iterative if large else _dense if size <= DENSE_UNKNOWNS else _sparse
    solve = method(index, factor, anchor)
    found, weights = guess, weight
    for done in range(ITERATIVE_ROUNDS if large else DIRECT_ROUNDS):
        residual = np.add.reduce(factor * found.take(index)) - target
        if done:
            if largest(residual) < OUTLIER_RESIDUAL:
                break
            spread = 1 + np.square(residual / OUTLIER_RESIDUAL)
            weights = weight / np.where(firm | (residual < 0), np.sqrt(spread), spread)
        move = solve(weights, scatter(index.ravel(), (factor * (weights * residual)).ravel(), size))
        if not math.isfinite(length := largest(move)):
            break
        found = found - move
        if done and length < SETTLED_MOVE:
            break
    return found


def _dense(index: Ints, factor: Floats, anchor: Floats) -> _Solver:
    size = len(anchor)
    places, products = (index[:, None] * size + index).ravel(), factor[:, None] * factor

    def solve(weights: Floats, rhs: Floats) -> Floats:
        matrix = scatter(places, (products * weights).ravel(), size * size)
        matrix[:: size + 1] += anchor
        square = matrix.reshape(size, size).T  # LAPACK's order
        _, solution, failed = lapack.dposv(square, rhs)
        return lapack.dsysv(square, rhs)[2] if failed else solution

    return solve


def _transposed(index: Ints, factor: Floats, size: int) -> sp.csc_matrix:
    """The matrix with a column for each equation."""
    width, count = index.shape
    starts = np.arange(0, width * count + 1, width)
    matrix = compressed(sp.csc_matrix, factor.T.flatten(), index.T.flatten(), starts, size)
    matrix.eliminate_zeros()
    return matrix


class _Latest(threading.local):
    """The last sparse system. Solves of one model have the same, and it is slow to set up."""

    key: tuple[int, bytes, bytes] | None = None
    system: GramSystem


_LATEST = _Latest()


def _sparse(index: Ints, factor: Floats, anchor: Floats) -> _Solver:
    key = len(anchor), index.tobytes(), factor.tobytes()
    if key != _LATEST.key or not _LATEST.system.renewed():
        matrix = _transposed(index, factor, len(anchor))
        matrix.sum_duplicates()
        _LATEST.system, _LATEST.key = GramSystem(matrix), key
    system = _LATEST.system

    def solve(weights: Floats, rhs: Floats) -> Floats:
        return system.solve(rhs) if system.factor(weights, anchor, count=False) else np.nan * rhs

    return solve


def _iterative(index: Ints, factor: Floats, anchor: Floats) -> _Solver:
    """Conjugate gradients, scaled by the diagonal. A factor could fill in as badly as any."""
    matrix = _transposed(index, factor, len(anchor))
    rows = matrix.T
    squares = sp.csc_matrix((np.square(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    def solve(weights: Floats, rhs: Floats) -> Floats:
        diagonal = squares @ weights + anchor
        solution, direction, before = np.zeros(len(rhs)), np.zeros(len(rhs)), math.inf
        for _ in range(CG_STEPS):
            scaled = rhs / diagonal
            if largest(scaled) < CG_TOLERANCE:
                break
            now = float(rhs @ scaled)
            direction = scaled + now / before * direction
            image = matrix @ (weights * (rows @ direction)) + anchor * direction
            length = now / float(direction @ image)
            solution += length * direction
            rhs, before = rhs - length * image, now
        return solution

    return solve
