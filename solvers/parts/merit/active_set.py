"""GENCAN: Newton steps within a face of the bounds, and a projected gradient step to leave it.

After Birgin and Martínez (2002), "Large-scale active-set box-constrained optimization method
with spectral projected gradients".
"""

from __future__ import annotations

import math

from optmodel.numerics.arrays import EPSILON, Floats, largest

from ..line import step_to_bound
from .function import Merit, Trial
from .method import Method, spectral_length
from .newton import ShiftedNewton, TruncatedNewton
from .searches import Move, backtrack, extrapolate

# The values are those of GENCAN in ALGENCAN 3.
#: The face is left when its free variables hold less than this share of the projected gradient.
FACE_SHARE = 0.1
#: The spectral step length is kept between this and its inverse.
MIN_SPECTRAL_LENGTH = 1e-10
#: A full step is extended if this share of the slope is left at its end.
EXTRAPOLATION_SLOPE = 0.5
#: This many Newton steps without progress are a stall.
NEWTON_STALL_STEPS = 4


class ActiveSet(Method):
    """The variables that are on their bounds define a face, and the others are free."""

    def __init__(self, merit: Merit, newton: ShiftedNewton | TruncatedNewton) -> None:
        super().__init__(merit)
        self._newton = newton
        if isinstance(newton, ShiftedNewton):  # a truncated step may be as slow as a gradient's
            self.stall_steps = NEWTON_STALL_STEPS
            self.min_move = math.inf
        self._previous: Trial | None = None

    def step(self, trial: Trial) -> Move | None:
        merit = self.merit
        previous, self._previous = self._previous, trial
        free = merit.interior(trial.x)
        projected = merit.projected(trial.x, trial.gradient)
        # Stay in the face, with a Newton step in the free variables.
        if largest(projected[free]) >= FACE_SHARE * largest(projected):
            direction = self._newton.direction(trial, free)
            move = None if direction is None else self._search(trial, direction)
            if move is not None:
                self.shift = self._newton.shift
                return move
        # Leave it, with a spectral projected gradient step.
        length = spectral_length(merit, trial, previous)
        length = min(max(length, MIN_SPECTRAL_LENGTH), 1 / MIN_SPECTRAL_LENGTH)
        self.shift = 0.0
        return backtrack(merit, trial, merit.projected(trial.x, length * trial.gradient))

    def _search(self, trial: Trial, direction: Floats) -> Move | None:
        """Take the projected full step if F falls there, or else backtrack from the first bound.

        A first trial that is accepted is doubled for as long as F falls, if it is on a bound or
        F is still steep there.
        """
        merit = self.merit
        to_bound = step_to_bound(trial.x, direction, merit.problem.lower, merit.problem.upper)
        if to_bound < 1:
            projected = merit.evaluate(trial.x + direction)
            if projected.value < trial.value and merit.differentiate(projected):
                return extrapolate(merit, trial, Move(projected, direction, 1.0))
        first = min(to_bound * (1 + 4 * EPSILON), 1.0)  # rounding must not stop short of the bound
        move = backtrack(merit, trial, direction, first)
        if move is None or move.length < first:
            return move
        steep = move.trial.gradient @ direction < EXTRAPOLATION_SLOPE * (trial.gradient @ direction)
        return extrapolate(merit, trial, move) if steep or to_bound <= 1 else move
