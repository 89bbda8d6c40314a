"""What a descent method is, and when it has stopped making progress."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Final, Generic

import numpy as np

from optmodel.numerics.arrays import largest
from optmodel.plugin.run import Declared

from ..stall import StallWatch
from .function import Merit, Trial
from .searches import Move, noise


class Method(ABC, Generic[Declared]):
    """One minimisation of a merit function, a step at a time.

    Attributes:
        shift: What the last step added to the Hessian's diagonal.
    """

    #: It has stalled after this many steps that lower neither F nor the gradient, unless they
    #: moved x by this share: the gains of a slow method can be real, and lost in F's rounding.
    patience, least_move = 200, 1e-11
    shift = 0.0

    def __init__(self, merit: Merit[Declared]) -> None:
        self.merit: Final = merit
        self.forget()

    def forget(self) -> None:
        """Judge progress afresh, as after a step off a saddle."""
        self._watch = StallWatch(self.patience)
        self._mark = self.merit.problem.start.x

    @abstractmethod
    def step(self, trial: Trial) -> Move | None:
        """The next move from the end of the last one, or None if there is none."""

    def advance(self, trial: Trial, residual: float) -> Move | None:
        """A step, unless the method has stalled."""
        watch = self._watch
        watch.count()
        watch.note("value", trial.value, margin=noise(trial.value))
        watch.note("residual", residual, share=0.9)
        if watch.stalled:
            if largest(trial.x - self._mark) <= self.least_move * max(1.0, largest(trial.x)):
                return None
            watch.progressed()
        if not watch.waited:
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
