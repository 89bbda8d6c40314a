"""The cost of the future as the highest of some planes in the state, and how risk weighs on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Bools, Ints
from ..case.cascade import Array

#: The selection of cuts looks at this many of the latest trial states of a month.
TRIAL_STATES = 600
#: And a backward step looks for further cuts at this many. Twice as many gained little more.
REVISITED_STATES = 60
#: A later cut must be higher by this share to take the place of an earlier one.
HIGHER = 1e-10
#: A state and a slope keep this many digits, in memory as in the file.
DIGITS = 10
#: What stands for the whole cost among the numbers of its parts.
WHOLE = -1


class Cuts(NamedTuple):
    """future cost >= intercepts + slopes @ state. `trials` are the states where cuts were made.

    A cut bounds the `WHOLE` cost, or one of its `parts`: see `formulation.Month.apart`.
    """

    intercepts: Array
    slopes: Array
    parts: Ints
    trials: Array

    @classmethod
    def none(cls, size: int) -> Cuts:
        return cls(np.zeros(0), np.zeros((0, size)), np.zeros(0, np.intp), np.zeros((0, size)))

    @classmethod
    def joined(cls, *several: Cuts) -> Cuts:
        return cls._make(np.concatenate(arrays) for arrays in zip(*several, strict=True))

    def take(self, index: Bools | Ints) -> Cuts:
        return Cuts(self.intercepts[index], self.slopes[index], self.parts[index], self.trials)

    def times(self, factor: float) -> Cuts:
        return self._replace(intercepts=factor * self.intercepts, slopes=factor * self.slopes)

    def at(self, states: Array) -> Array:
        """The height of each cut at a state, or at each of several."""
        return self.intercepts + states @ self.slopes.T

    def with_trials(self, count: int = TRIAL_STATES) -> Cuts:
        """With only this many of the latest trial states."""
        return self._replace(trials=self.trials[max(len(self.trials) - count, 0) :])

    def selected(self) -> Cuts:
        """Only those that are their part's highest at a trial state (de Matos and others, 2015)."""
        trials = self.trials[-TRIAL_STATES:]
        kept = np.zeros(len(self.parts), bool)
        for part in np.unique(self.parts):
            kept[self._highest(part, trials)] = True
        return self.take(kept)._replace(trials=trials)

    def on_whole(self, states: Array) -> Cuts:
        """The cuts on the whole cost, and the sum of the parts' highest at each of these states."""
        whole = self.take(self.parts == WHOLE)
        chosen = [self._highest(part, states) for part in np.unique(self.parts) if part != WHOLE]
        if not chosen or not len(states):
            return whole
        terms = np.unique(chosen, axis=1)
        sums = self.intercepts[terms].sum(axis=0), self.slopes[terms].sum(axis=0)
        return Cuts.joined(whole, Cuts(*sums, np.full(terms.shape[1], WHOLE), states[:0]))

    def _highest(self, part: int, states: Array) -> Ints:
        own = np.flatnonzero(self.parts == part)
        values = self.take(own).at(states)
        best = values.max(axis=1, keepdims=True)
        return own[(values >= best - HIGHER * abs(best)).argmax(axis=1)]


def rounded(values: Array) -> Array:
    found = values.copy()
    found[values != 0] = [float(f"{value:.{DIGITS}g}") for value in values[values != 0].tolist()]
    return found


class Risk(NamedTuple):
    """(1 - weight) * mean + weight * CVaR, where CVaR is the mean of the dearest share `tail`."""

    weight: float
    tail: float

    def weights(self, probabilities: Array, costs: Array) -> Array:
        """The probabilities under which the mean of these costs, or of each row, is the risk."""
        if not self.weight:
            return probabilities + 0 * costs
        order = np.argsort(-costs, kind="stable")
        reached = np.minimum(probabilities[order].cumsum(axis=-1), self.tail)
        in_tail = np.empty(costs.shape)
        np.put_along_axis(in_tail, order, np.diff(reached, prepend=0.0) / self.tail, axis=-1)
        return (1 - self.weight) * probabilities + self.weight * in_tail
