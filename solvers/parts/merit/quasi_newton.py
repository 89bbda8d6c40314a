"""Two matrix-free methods: L-BFGS, and conjugate gradients as L-BFGS with two pairs.

A variable on a bound that the gradient presses against is held there. Its entries in the stored
pairs are set to 0.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

from optmodel.numerics.arrays import EPSILON, Bools, Floats

from .function import Merit, Trial
from .method import Method
from .searches import Move, bracket

#: The pairs that L-BFGS keeps. Nocedal and Wright, section 7.2, suggest from 3 to 20.
LBFGS_PAIRS = 10
#: Powell's test: restart when |g'g_previous| exceeds this share of g'g. The value is Gomes's.
RESTART_OVERLAP = 0.2


@dataclass(slots=True)
class Pair:
    """A step s, the change y of the gradient along it, and s'y."""

    s: Floats
    y: Floats
    sy: float = 0.0

    def measure(self) -> bool:
        """Compute s'y, and say whether it is safely positive."""
        self.sy = float(self.s @ self.y)
        return self.sy > EPSILON * math.sqrt((self.s @ self.s) * (self.y @ self.y))


def inverse_hessian_product(pairs: Sequence[Pair], scale: Pair, vector: Floats) -> Floats:
    """Update (s'y / y'y) I by BFGS with each pair in turn, and apply it to the vector.

    This is the two-loop recursion of Nocedal and Wright, algorithm 7.4.
    """
    q = vector.copy()
    weights = []
    for pair in reversed(pairs):
        weights.append(float(pair.s @ q) / pair.sy)
        q = daxpy(pair.y, q, a=-weights[-1])
    q *= scale.sy / (scale.y @ scale.y)
    for pair, weight in zip(pairs, reversed(weights), strict=True):
        q = daxpy(pair.s, q, a=weight - float(pair.y @ q) / pair.sy)
    return q


class _QuasiNewton(Method):
    def __init__(self, merit: Merit) -> None:
        super().__init__(merit)
        self.pairs: list[Pair] = []
        self._free = np.ones(merit.problem.n, bool)
        self._previous: Trial | None = None

    @abstractmethod
    def _learn(self, pair: Pair, gradient: Floats) -> None:
        """Take in the last step."""

    @abstractmethod
    def _search(self, trial: Trial, gradient: Floats) -> Move | None:
        """Search along the direction that the pairs give."""

    def step(self, trial: Trial) -> Move | None:
        gradient = trial.gradient
        if self.merit.bounded:
            gradient = -self._unblocked(trial, -gradient)
            self._hold(gradient != trial.gradient)
        previous, self._previous = self._previous, trial
        if previous is not None:
            pair = Pair(
                (trial.x - previous.x) * self._free,
                (trial.gradient - previous.gradient) * self._free,
            )
            if pair.measure():
                self._learn(pair, gradient)
        move = self._search(trial, gradient) if self.pairs else None
        if move is None and gradient.any():  # start afresh, with a move of length 1 downhill
            self.pairs.clear()
            move = self._bracket(trial, -gradient, 1 / float(np.linalg.norm(gradient)))
        return move

    def _bracket(self, trial: Trial, direction: Floats, length: float) -> Move | None:
        return bracket(self.merit, trial, direction, length)

    def _unblocked(self, trial: Trial, direction: Floats) -> Floats:
        """The direction without the entries that would leave the bounds at once."""
        if not self.merit.bounded:
            return direction
        problem = self.merit.problem
        blocked = np.where(direction > 0, trial.x >= problem.upper, trial.x <= problem.lower)
        return np.where(blocked, 0.0, direction)

    def _hold(self, held: Bools) -> None:
        newly = (held & self._free).nonzero()[0]
        self._free = ~held
        if len(newly):
            for pair in self.pairs:
                pair.s[newly] = pair.y[newly] = 0.0
            self.pairs = [pair for pair in self.pairs if pair.measure()]


class LimitedMemory(_QuasiNewton):
    """L-BFGS in the free variables, with a projected search."""

    def _learn(self, pair: Pair, gradient: Floats) -> None:
        self.pairs = [*self.pairs[1 - LBFGS_PAIRS :], pair]

    def _search(self, trial: Trial, gradient: Floats) -> Move | None:
        direction = -inverse_hessian_product(self.pairs, self.pairs[-1], gradient)
        return self._bracket(trial, self._unblocked(trial, direction), 1.0)


class MemorylessBFGS(_QuasiNewton):
    """Shanno's conjugate gradients with Beale-Powell restarts, as in Gomes's routine MINSR.

    It keeps the pair of the last restart, and the latest. A first trial is accepted only if it
    cuts the slope to the share `exactness`, so nearly every search interpolates once.
    """

    def __init__(self, merit: Merit, exactness: float) -> None:
        super().__init__(merit)
        self._exactness = exactness
        self._age = 0  # the steps since the last restart
        self._last_decrease = 0.0  # t g'd of the last step

    def _learn(self, pair: Pair, gradient: Floats) -> None:
        overlap = abs(gradient @ (gradient - pair.y))
        restart = self._age >= len(gradient) or overlap > RESTART_OVERLAP * (gradient @ gradient)
        if restart or not self.pairs:
            self.pairs = [pair]
            self._age = 1
        else:
            self.pairs = [self.pairs[0], pair]
            self._age += 1

    def _search(self, trial: Trial, gradient: Floats) -> Move | None:
        direction = -inverse_hessian_product(self.pairs, self.pairs[0], gradient)
        direction = self._unblocked(trial, direction)
        slope = float(gradient @ direction)
        if not slope < 0:
            return None
        # Expect the same first-order decrease as in the last step (Nocedal and Wright, 3.5).
        length = 1.0 if self._age == 1 else self._last_decrease / slope
        return self._bracket(trial, direction, length)

    def _bracket(self, trial: Trial, direction: Floats, length: float) -> Move | None:
        move = bracket(self.merit, trial, direction, length, first=self._exactness)
        if move is not None:
            self._last_decrease = move.length * float(trial.gradient @ direction)
        return move
