"""GENCAN: Newton steps within a face of the bounds, and a projected gradient step to leave it.

After Birgin and Martínez (2002), "Large-scale active-set box-constrained optimization method
with spectral projected gradients".
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import EPSILON, Floats, largest

from .function import Merit, Trial
from .method import Method, spectral_length
from .newton import ShiftedNewton, TruncatedNewton
from .searches import Move, backtrack, extrapolate

#: The face is left when it holds less than this share of the projected gradient.
STAY = 0.1
#: The spectral length is kept between this and its inverse.
LEAST_SPECTRAL = 1e-10
#: A full step is extended if this share of the slope is left at its end.
STEEP = 0.5
#: This many full Newton steps without progress are a stall.
PATIENCE = 4


class ActiveSet(Method):
    def __init__(self, merit: Merit, newton: ShiftedNewton | TruncatedNewton) -> None:
        super().__init__(merit)
        self._newton = newton
        if isinstance(newton, ShiftedNewton):  # a truncated step may be as slow as a gradient's
            self.patience = PATIENCE
            self.least_move = math.inf
        self._previous: Trial | None = None

    def step(self, trial: Trial) -> Move | None:
        merit = self.merit
        previous = self._previous
        self._previous = trial
        free, projected = merit.interior(trial.x), merit.projected(trial.x, trial.gradient)
        if largest(projected[free]) >= STAY * largest(projected):
            direction = self._newton.direction(trial, free)
            move = None if direction is None else self._search(trial, direction)
            if move is not None:
                self.shift = self._newton.shift
                return move
        length = spectral_length(merit, trial, previous)
        length = min(max(length, LEAST_SPECTRAL), 1 / LEAST_SPECTRAL)
        self.shift = 0.0
        return backtrack(merit, trial, merit.projected(trial.x, length * trial.gradient))

    def _search(self, trial: Trial, direction: Floats) -> Move | None:
        merit, problem = self.merit, self.merit.problem
        room = np.where(direction > 0, problem.upper, problem.lower) - trial.x
        moving = direction != 0
        reach = float(np.min(room[moving] / direction[moving], initial=math.inf))
        if reach < 1:
            projected = merit.evaluate(trial.x + direction)
            if projected.value < trial.value and merit.differentiate(projected):
                return extrapolate(merit, trial, Move(projected, direction, 1.0))
        first = min(reach * (1 + 4 * EPSILON), 1.0)  # rounding must not stop short of the bound
        move = backtrack(merit, trial, direction, first)
        if move is None or move.length < first:
            return move
        steep = move.trial.gradient @ direction < STEEP * (trial.gradient @ direction)
        return extrapolate(merit, trial, move) if steep or reach <= 1 else move
