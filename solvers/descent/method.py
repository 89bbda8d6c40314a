"""What a descent method is, and when it has stopped making progress."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from optmodel.numerics.arrays import largest

from .merit import Merit, Trial
from .searches import Move, noise


class Method(ABC):
    """One minimisation of a merit function, a step at a time.

    Attributes:
        shift: What the last step added to the Hessian's diagonal.
    """

    #: It has stalled after this many steps that lower neither F nor the gradient, unless they
    #: moved x by this share: the gains of a slow method can be real, and lost in F's rounding.
    patience, least_move = 200, 1e-11
    shift = 0.0

    def __init__(self, merit: Merit) -> None:
        self.merit = merit
        self.forget()

    def forget(self) -> None:
        """Judge progress afresh, as after a step off a saddle."""
        self._value = self._residual = math.inf
        self._waited, self._mark = 0, self.merit.problem.start.x

    @abstractmethod
    def step(self, trial: Trial) -> Move | None:
        """The next move from the end of the last one, or None if there is none."""

    def advance(self, trial: Trial, residual: float) -> Move | None:
        """A step, unless the last ones were in vain."""
        self._waited += 1
        if trial.value < self._value - noise(trial.value):
            self._value, self._waited = trial.value, 0
        if residual < 0.9 * self._residual:
            self._residual, self._waited = residual, 0
        if self._waited >= self.patience:
            if largest(trial.x - self._mark) <= self.least_move * max(1.0, largest(trial.x)):
                return None
            self._waited = 0
        if not self._waited:
            self._mark = trial.x
        return self.step(trial)


def relative_residual(merit: Merit, trial: Trial) -> float:
    """Gomes's measure, |G| / max(1, |x|) in Euclidean norms. Far from 0, it passes anything."""
    slope = np.linalg.norm(merit.projected(trial.x, trial.gradient))
    return float(slope / max(1.0, float(np.linalg.norm(trial.x))))


def spectral_length(merit: Merit, trial: Trial, previous: Trial | None) -> float:
    """Barzilai and Borwein's s's / s'y, or failing that the length that moves x by its size."""
    if previous is not None:
        s = trial.x - previous.x
        bend = float(s @ (trial.gradient - previous.gradient))
        if bend > 0:
            return float(s @ s) / bend
    return max(1.0, largest(trial.x)) / max(merit.residual(trial), 1e-300)
