"""Large subproblems, by projection on a subspace that contains x.

With orthonormal rows V whose span holds x, the step s = V'y turns two balls into the same two
balls in y. So the step of the small problem is feasible however small V is. V grows from the
residual of that step, by Lanczos and then by factorisations, and by any eigenvector that it lacks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy.linalg.blas import dnrm2

from optmodel.numerics.arrays import EPSILON, Floats
from optmodel.numerics.lanczos import largest_eigenpair

from .lanczos import check_definite
from .matrices import Map, Symmetric
from .spectrum import Solution, Spectrum

#: The most vectors. The subspace then restarts, so that its memory stays linear in n.
MAX_VECTORS = 64
#: The vectors that a round adds. A restart keeps as many Ritz vectors, and as many of the latest.
ROUND_VECTORS = 8
#: With its orthogonalisation, a vector costs as much as this many plain Lanczos steps.
VECTOR_COST = 3
#: A vector of which orthogonalisation leaves less than this share is already in the subspace.
DEPENDENT_SHARE = 1e-13
#: Rounding leaves a residual of this share of the size of its terms.
SUBSPACE_RESIDUAL_NOISE = 100 * EPSILON
#: An eigenvalue under -mu by this share of |B| is rounding, and does not count against a step.
MULTIPLIER_SLACK = 1e-11
#: The factors serve for another round if the last one cut the residual to this share.
REFACTOR_SHARE = 0.01
#: The search for a shift ends when it is known within this factor. 2 took 8 % more factorisations.
SHIFT_RATIO = 4.0
#: The most steps of inverse Lanczos for a missing eigenvector. Later rounds refine it.
MAX_INVERSE_STEPS = 30

#: From the small problem and its x, some candidates: the one to return first, then its rivals.
Pick = Callable[[Spectrum, Floats], Iterable[Solution | None]]


class Subspace:
    """The subspace of one model at one x. It is kept across rejected steps.

    Attributes:
        converged: Whether the last solve met its tolerance within its rounds.
    """

    def __init__(
        self, matrix: Symmetric, g: Floats, x: Floats, seed: int, tick: Callable[[], None]
    ) -> None:
        self.matrix = matrix
        self.g = g
        self.x = x
        self.tick = tick
        self.random = np.random.default_rng(seed)
        self._rows = np.empty((MAX_VECTORS, len(g)))
        self._small = np.empty((MAX_VECTORS, MAX_VECTORS))
        self.size = 0
        self.added = 0
        self.converged = False
        self._inverse: Map | None = None
        self._residuals: dict[str, float] = {}  # the last of each candidate, by its case
        self._add(x)
        self._add(g)
        while self.size < 2:  # with fewer there is no rim
            self._add(self.random.standard_normal(len(g)))

    @property
    def basis(self) -> Floats:
        return self._rows[: self.size]

    def solve(self, pick: Pick, tol: float, thorough: bool, rounds: int) -> Solution | None:
        """Grow until the picked step is stationary and, if `thorough`, nothing better is hidden."""
        for left in range(rounds, -1, -1):
            self.tick()
            basis = self.basis
            k = self.size
            small = Spectrum(self._small[:k, :k], basis @ self.g)
            x = np.zeros(k)  # x is the first vector of the basis
            x[0] = dnrm2(self.x)
            candidates = iter(pick(small, x))
            best = next(candidates)
            found = best and best._replace(step=small.vectors @ best.step @ basis)
            self.converged = left > 0
            if not left:
                break
            if k + ROUND_VECTORS + 3 > MAX_VECTORS:
                self._restart(small, [c.step for c in (best, *candidates) if c])
                continue
            grew = found is not None and self._refine(found, self.g, tol)
            if not (grew or (thorough and self._seek_better(small, best, candidates, tol))):
                break
        return found

    def _seek_better(
        self, small: Spectrum, best: Solution | None, rivals: Iterable[Solution | None], tol: float
    ) -> bool:
        """Whether the subspace grew, in the search for a better step than `best`.

        B + mu I positive semidefinite proves a step global. But that of a local minimiser, or of
        the rim, may have one negative eigenvalue (Yuan, 1990). Then its eigenvector and every
        rival are made exact, and no second eigenvalue may lie under their multipliers.
        """
        basis = self.basis
        lowest = float(small.values[0])
        mu = -math.inf if best is None else _total_multiplier(best)
        slack = self._slack + tol * abs(lowest)
        if mu + lowest < -slack:
            eigenpair = Solution(small.vectors[:, 0] @ basis, 0.0, "", -lowest)
            if self._refine(eigenpair, np.zeros(len(self.g)), tol):
                return True
            mu = -lowest if best is None else mu
            for rival in filter(None, rivals):
                step = small.vectors @ rival.step @ basis
                if self._refine(rival._replace(step=step), self.g, tol):
                    return True
                mu = min(mu, max(_total_multiplier(rival), -small.values[1]))
        shift = mu + slack
        below = small.values < -shift
        known = small.vectors[:, below].T @ basis if below.any() else None
        direction = check_definite(self.matrix, shift, known, lambda: self.random, self.tick)
        if direction is False:
            self._inverse = self._factor_near(shift, int(below.sum()))
            direction = self._lowest_eigenvector(self._inverse, known)
        elif self.matrix.factorisations:
            self._inverse = None  # the check may have overwritten its factors
        self.converged = direction is not None
        return isinstance(direction, np.ndarray) and self._add(direction) is not None

    @property
    def _slack(self) -> float:
        return MULTIPLIER_SLACK * self.matrix.norm or np.finfo(float).tiny ** 0.25

    def _lowest_eigenvector(self, inverse: Map, known: Floats | None) -> Floats:
        def deflate(v: Floats) -> Floats:
            return v if known is None else v - (known @ v) @ known

        start = deflate(self.random.standard_normal(len(self.g)))
        return largest_eigenpair(lambda v: deflate(inverse(v)), start, MAX_INVERSE_STEPS)[1]

    def _refine(self, found: Solution, g: Floats, tol: float) -> bool:
        """Grow from the residual of a step, unless that is small. Says whether it grew."""
        s = found.step
        mu = _total_multiplier(found)
        matrix = self.matrix
        r = g + matrix.product(s) + mu * s + found.ball_multiplier * self.x
        r -= (self.basis @ r) @ self.basis
        residual, length, g_norm = dnrm2(r), dnrm2(s), dnrm2(g)
        terms = g_norm + matrix.norm * length + abs(found.ball_multiplier) * dnrm2(self.x)
        if residual <= tol * max(g_norm, abs(mu) * length) + SUBSPACE_RESIDUAL_NOISE * terms:
            self._residuals.pop(found.case, None)
            return False
        before = self.size
        if matrix.worth_factoring(VECTOR_COST * self.added):
            slow = residual > REFACTOR_SHARE * self._residuals.get(found.case, math.inf)
            if self._inverse is None or slow:
                ritz = np.linalg.eigvalsh(self._small[:before, :before])
                self._inverse = self._factor_near(mu, int(sum(ritz < -mu - self._slack)))
            self._grow_by_inverse(self._inverse, found, r)
        if self.size == before:
            self._grow_by_lanczos(r)
        self._residuals[found.case] = residual
        return self.size > before

    def _grow_by_inverse(self, inverse: Map, found: Solution, residual: Floats) -> None:
        """The residual mends the step at this multiplier. s and x let the multipliers move."""
        self._add(inverse(residual))
        if found.ball_multiplier:
            self._add(inverse(self.x))
        source = found.step
        for _ in range(ROUND_VECTORS - 2):
            if self._add(inverse(source)) is None:
                break
            source = self._rows[self.size - 1]

    def _grow_by_lanczos(self, vector: Floats) -> None:
        for _ in range(ROUND_VECTORS):
            image = self._add(vector)
            if image is None:
                break
            vector = image

    def _factor_near(self, mu: float, negative: int) -> Map:
        """A solver for B + shift I, with a shift as little above mu as keeps it from more
        negative eigenvalues than the subspace knows of. Bisects on the logarithm of the excess."""
        matrix = self.matrix
        low = self._slack
        if inverse := matrix.factor(mu + low, negative):
            return inverse
        high = max(2 * matrix.norm - mu, low)
        while high > SHIFT_RATIO * low:
            self.tick()
            middle = math.sqrt(low * high)
            inverse = matrix.factor(mu + middle, negative)
            low, high = (low, middle) if inverse else (middle, high)
        while not (inverse := inverse or matrix.factor(mu + high, negative)):
            high *= SHIFT_RATIO  # the norm was only an estimate
            if high == math.inf:
                raise np.linalg.LinAlgError("No shift makes the matrix positive definite.")
        return inverse

    def _add(self, vector: Floats) -> Floats | None:
        """Add what is new in a vector, and return B times that. None if nothing is."""
        basis = self.basis
        k = self.size
        length = first = dnrm2(vector)
        # Orthogonalise until that no longer cancels. Twice is nearly always enough (Kahan).
        while k and length > DEPENDENT_SHARE * first:
            vector = vector - (basis @ vector) @ basis
            length, before = dnrm2(vector), length
            if length > before / 2:
                break
        if not length > DEPENDENT_SHARE * first:
            return None
        self._rows[k] = vector / length
        self.size += 1
        self.added += 1
        image = self.matrix.product(self._rows[k])
        column = self._small[k, : k + 1] = self._small[: k + 1, k] = self.basis @ image
        return image - column[-2:] @ self.basis[-2:]  # spares the next vector a second pass

    def _restart(self, small: Spectrum, steps: list[Floats]) -> None:
        """Keep x and g, the candidates, the lowest Ritz vectors, and the latest vectors."""
        k = self.size
        every = np.eye(self.size)
        candidates = [small.vectors @ s for s in steps]
        ritz, latest = small.vectors[:, :ROUND_VECTORS], every[:, -ROUND_VECTORS:]
        kept = np.linalg.qr(np.column_stack((every[:, :2], *candidates, ritz, latest)))[0]
        kept[:, 0] = every[0]  # with its sign
        self._rows[: kept.shape[1]] = kept.T @ self.basis
        self.size = size = kept.shape[1]
        self._small[:size, :size] = kept.T @ self._small[:k, :k] @ kept


def _total_multiplier(found: Solution) -> float:
    return found.trust_multiplier + found.ball_multiplier
