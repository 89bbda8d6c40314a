"""The cost of the future as the highest of some planes in the state, and how risk weighs on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..case.cascade import Array

#: The selection of cuts looks at this many of the latest trial states of a month.
TRIAL_STATES = 600
#: A later cut must be higher by this share to take the place of an earlier one.
HIGHER = 1e-10
#: A state and a slope keep this many digits, in memory as in the file.
DIGITS = 10


class Cuts(NamedTuple):
    """future cost >= intercepts + slopes @ state. `trials` are the states where cuts were made."""

    intercepts: Array
    slopes: Array
    trials: Array

    @classmethod
    def none(cls, size: int) -> Cuts:
        return cls(np.zeros(0), np.zeros((0, size)), np.zeros((0, size)))

    @classmethod
    def joined(cls, *parts: Cuts) -> Cuts:
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def selected(self) -> Cuts:
        """Only those that are the highest at some trial state (de Matos and others, 2015)."""
        trials = self.trials[-TRIAL_STATES:]
        if not len(self.intercepts):
            return self._replace(trials=trials)
        values = self.intercepts + trials @ self.slopes.T
        best = values.max(axis=1, keepdims=True)
        kept = np.unique((values >= best - HIGHER * abs(best)).argmax(axis=1))
        return Cuts(self.intercepts[kept], self.slopes[kept], trials)


def rounded(values: Array) -> Array:
    return np.array([float(f"{value:.{DIGITS}g}") for value in values.tolist()])


class Risk(NamedTuple):
    """(1 - weight) * mean + weight * CVaR, where CVaR is the mean of the dearest share `tail`."""

    weight: float
    tail: float

    def weights(self, probabilities: Array, costs: Array) -> Array:
        """The probabilities under which the mean of these costs is their risk."""
        order = np.argsort(-costs, kind="stable")
        reached = np.minimum(probabilities[order].cumsum(), self.tail)
        in_tail = np.empty(len(costs))
        in_tail[order] = np.diff(reached, prepend=0.0) / self.tail
        return (1 - self.weight) * probabilities + self.weight * in_tail
