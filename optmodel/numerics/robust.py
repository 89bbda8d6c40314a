"""Least squares that outliers pull little, on equations of a few unknowns each."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Floats, Ints, largest, scatter
from .gram import GramSystem
from .libraries import lapack, sp

#: A residual beyond this begins to lose its weight: a factor of ten, in logarithms.
AGREEMENT = math.log(10.0)
#: The most least-squares solves. They end early once no unknown moves by the second number.
ROUNDS, SETTLED = 4, 0.5
#: A fit that is solved only roughly gains nothing from more rounds than this.
FEW_ROUNDS = 3
#: An unknown that no equation reaches stays at its guess, by one of these faint pulls.
ANCHOR, FAINT_ANCHOR = 1e-8, 1e-12
#: Up to these numbers of unknowns, a dense and a sparse factorisation are the quickest.
DENSE, DIRECT = 120, 3000
#: Conjugate gradients stop when no unknown alone would move by this much, or after these steps.
CG_TOLERANCE, CG_STEPS = 0.1, 100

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

    @staticmethod
    def joined(parts: Sequence[Equations]) -> Equations:
        return Equations(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def robust_fit(equations: Equations, guess: Floats, anchored: int) -> Floats:
    """Minimise `sum(weight * rho(residual))` by reweighted least squares.

    With s = 1 + (r / AGREEMENT)^2, the loss rho is sqrt(s) for a firm equation, which is Huber's,
    and log(s) for the others, which is Cauchy's (Holland and Welsch 1977). Where the equations
    leave a choice, the first `anchored` unknowns keep their guess.
    """
    index, factor, target, weight, firm = equations
    size = len(guess)
    anchor = np.full(size, FAINT_ANCHOR)
    anchor[:anchored] = ANCHOR
    large = size > DIRECT or len(target) > 10 * DIRECT
    method = _iterative if large else _dense if size <= DENSE else _sparse
    solve = method(index, factor, anchor)
    found, weights = guess, weight
    for done in range(FEW_ROUNDS if large else ROUNDS):
        residual = np.einsum("ij,ij->j", factor, found.take(index)) - target
        if done:
            if largest(residual) < AGREEMENT:
                break
            spread = 1 + np.square(residual / AGREEMENT)
            weights = weight / np.where(firm | (residual < 0), np.sqrt(spread), spread)
        move = solve(weights, scatter(index.ravel(), (factor * (weights * residual)).ravel(), size))
        if not math.isfinite(length := largest(move)):
            break
        found = found - move
        if done and length < SETTLED:
            break
    return found


def _dense(index: Ints, factor: Floats, anchor: Floats) -> _Solver:
    size = len(anchor)
    places, products = (index[:, None] * size + index).ravel(), factor[:, None] * factor

    def solve(weights: Floats, rhs: Floats) -> Floats:
        matrix = scatter(places, (products * weights).ravel(), size * size)
        matrix[:: size + 1] += anchor
        return lapack.dsysv(matrix.reshape(size, size), rhs)[2]

    return solve


def _transposed(index: Ints, factor: Floats, size: int) -> sp.csc_matrix:
    """The matrix with a column for each equation."""
    width, count = index.shape
    starts = np.arange(0, width * count + 1, width)
    matrix = sp.csc_matrix((factor.T.flatten(), index.T.flatten(), starts), (size, count))
    matrix.eliminate_zeros()
    return matrix


def _sparse(index: Ints, factor: Floats, anchor: Floats) -> _Solver:
    matrix = _transposed(index, factor, len(anchor))
    matrix.sum_duplicates()
    system = GramSystem(matrix)

    def solve(weights: Floats, rhs: Floats) -> Floats:
        return system.solve(rhs) if system.factor(weights, anchor) else np.nan * rhs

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
