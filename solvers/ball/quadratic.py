"""The model g's + s'Bs / 2, which chooses a method for each subproblem by its size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optmodel.numerics.arrays import Floats

from .lanczos import check_definite, krylov_step
from .matrices import Symmetric
from .spectrum import Solution, Spectrum, TwoBalls
from .subspace import MULTIPLIER_SLACK, Pick, Subspace

#: Up to this order a full eigendecomposition is the quickest way on two balls, or in a hard case.
MAX_EIGEN_ORDER = 200
#: On one ball, Lanczos's method is tried first above this order.
MIN_LANCZOS_ORDER = 40
#: The most times that a subspace grows in one solve. It ends a solve that products cannot finish.
MAX_SUBSPACE_ROUNDS = 2000


@dataclass(eq=False)
class Quadratic:
    """A model, with what its subproblems share. None of its methods checks its arguments.

    Attributes:
        tol: For a large model, the residual of a step relative to |g|.
        thorough: Whether a large model must look for a hard case, which Lanczos cannot see.
        tick: Called now and then in a long solve. It may raise.
        rounds: The limit of work: how often a subspace may grow in one solve.
        converged: False once a solve has ended at its limit of work.
    """

    matrix: Symmetric
    gradient: Floats
    tol: float
    thorough: bool = True
    seed: int = 0
    tick: Callable[[], None] = lambda: None
    rounds: int = MAX_SUBSPACE_ROUNDS
    converged: bool = True

    def __post_init__(self) -> None:
        self._subspace: Subspace | None = None
        self._balls: tuple[Floats, tuple[float, int], TwoBalls] | None = None

    @property
    def hessian(self) -> Any:
        """B, in the form that it was given."""
        return self.matrix.entries

    def value(self, s: Floats) -> float:
        return float(s @ (self.gradient + self.matrix.product(s) / 2))

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.matrix.dense(), self.gradient)

    def on_ball(self, radius: float) -> Solution:
        return self._on_one(Spectrum.on_ball, radius, 0.0)

    def on_sphere(self, radius: float) -> Solution:
        return self._on_one(Spectrum.on_sphere, radius, -math.inf)

    def _on_one(
        self, method: Callable[[Spectrum, float], Solution], radius: float, min_mu: float
    ) -> Solution:
        order = self.matrix.order
        if order > MIN_LANCZOS_ORDER and self._subspace is None and "spectrum" not in self.__dict__:
            easy = krylov_step(self.matrix, self.gradient, radius, min_mu, self.tol, self.tick)
            if easy is not None:
                step, proved = easy
                if proved or not self.thorough or self._is_global(step, radius):
                    return step
        if order <= MAX_EIGEN_ORDER:
            return self.spectrum.restored(method(self.spectrum, radius))
        found = self._projected(np.zeros(order), lambda small, x: [method(small, radius)])
        assert found is not None
        return found

    def _is_global(self, found: Solution, radius: float) -> bool:
        """An eigenvalue `slack` under -mu could lower the value by 2 slack R^2 at most."""
        mu = found.trust_multiplier
        slack = MULTIPLIER_SLACK * abs(mu) + self.tol * abs(found.value) / (2 * radius * radius)
        return check_definite(self.matrix, mu + slack, None, self._random, self.tick) is True

    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def local(self, radius: float) -> Solution | None:
        if self.matrix.order > MAX_EIGEN_ORDER:
            origin = np.zeros(self.matrix.order)
            return self._projected(origin, lambda small, x: [small.local(radius)])
        found = self.spectrum.local(radius)
        return found and self.spectrum.restored(found)

    def on_two(self, x: Floats, radius: float, delta: float, side: int) -> Solution | None:
        """The minimiser with |s| <= delta, and x + s on a `side` of the sphere of `radius`."""

        def pick(small: Spectrum, x: Floats) -> Iterator[Solution | None]:
            balls = TwoBalls(small, x, radius, side)
            yield balls.solve(delta)
            yield from balls.candidates(delta)

        if self.matrix.order > MAX_EIGEN_ORDER:
            return self._projected(x, pick)
        known = self._balls
        if known is None or known[1] != (radius, side) or (known[0] != x).any():
            known = self._balls = x, (radius, side), TwoBalls(self.spectrum, x, radius, side)
        found = known[2].solve(delta)
        return found and self.spectrum.restored(found)

    def _projected(self, x: Floats, pick: Pick) -> Solution | None:
        if self._subspace is None or (self._subspace.x != x).any():
            self._subspace = Subspace(self.matrix, self.gradient, x, self.seed, self.tick)
        found = self._subspace.solve(pick, self.tol, self.thorough, self.rounds)
        self.converged &= self._subspace.converged
        return found
