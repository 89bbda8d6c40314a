"""What a descent method is, and when it has stopped making progress."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from typing import Final, Generic

import numpy as np

from optmodel.numerics.arrays import largest
from optmodel.plugin.run import Declared

from ..stall import StallWatch
from .function import Merit, Trial
from .searches import Move, noise

#: The gradient has made progress when it falls below this share of its least value so far.
GRADIENT_PROGRESS = 0.9


class Method(ABC, Generic[Declared]):
    """One minimisation of a merit function, a step at a time.

    Attributes:
        stall_steps: It has stalled after this many steps that lower neither F nor the gradient.
            A first-order method can zigzag for long before either shows.
        min_move: It goes on all the same if those steps moved x by this share of its size. The
            gains of a slow method can be real, and yet be lost in the rounding of F.
        shift: What the last step added to the Hessian's diagonal.
    """

    stall_steps = 200
    min_move = 1e-11
    shift = 0.0

    def __init__(self, merit: Merit[Declared]) -> None:
        self.merit: Final = merit
        self.forget()

    def forget(self) -> None:
        """Judge progress afresh, as after a step off a saddle."""
        self._watch = StallWatch(self.stall_steps)
        self._x_at_progress = self.merit.problem.start.x

    @abstractmethod
    def step(self, trial: Trial) -> Move | None:
        """The next move from the end of the last one, or None if there is none."""

    def advance(self, trial: Trial, residual: float) -> Move | None:
        """A step, unless the method has stalled."""
        watch = self._watch
        watch.count()
        watch.note("value", trial.value, margin=noise(trial.value))
        watch.note("residual", residual, share=GRADIENT_PROGRESS)
        if watch.stalled:
            moved = largest(trial.x - self._x_at_progress)
            if moved <= self.min_move * max(1.0, largest(trial.x)):
                return None
            watch.progressed()
        if not watch.waited:
            self._x_at_progress = trial.x
        return self.step(trial)


def relative_residual(merit: Merit, trial: Trial) -> float:
    """Gomes's measure, |grad F| / max(1, |x|) in Euclidean norms. It is small at any large x."""
    size = np.linalg.norm(merit.projected(trial.x, trial.gradient))
    return float(size / max(1.0, float(np.linalg.norm(trial.x))))


def spectral_length(merit: Merit, trial: Trial, previous: Trial | None) -> float:
    """Barzilai and Borwein's s's / s'y, or failing that the length that moves x by its size."""
    if previous is not None:
        s = trial.x - previous.x
        curvature = float(s @ (trial.gradient - previous.gradient))
        if curvature > 0:
            return float(s @ s) / curvature
    return max(1.0, largest(trial.x)) / max(merit.residual(trial), sys.float_info.min)
