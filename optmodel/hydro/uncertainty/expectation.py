"""From a month's solved openings to cuts for the month before.

Each solved opening gives a tangent of the month's cost Q in the opening storage, the flows and the
new memory. Q is convex, so that tangent lies below it for every other opening and state too. The
highest tangent for each opening then gives a valid cut at any state, with no further solve. This
is the "argmax" step of stochastic decomposition.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Ints
from ..case.cascade import Array
from .autoregression import Season
from .cuts import Risk
from .stage import Decisions, Given


class Tangents(NamedTuple):
    """Q >= constant + by_state @ the state before the month + by_flow @ the month's flows."""

    constant: Array
    by_state: Array
    by_flow: Array

    @classmethod
    def of(cls, season: Season, given: Given, decided: Decisions) -> Tangents:
        """The new memory is `carry @ memory + intake @ flows`, and is put in those terms."""
        value, by_storage, by_flow, by_memory = decided
        constant = value - by_storage @ given.storage - (by_flow * given.natural).sum(axis=1)
        return cls(
            constant - (by_memory * given.memory).sum(axis=1),
            np.concatenate((by_storage, by_memory @ season.carry), axis=1),
            by_flow + by_memory @ season.intake,
        )

    @classmethod
    def joined(cls, *several: Tangents) -> Tangents:
        return cls._make(np.concatenate(arrays) for arrays in zip(*several, strict=True))

    def latest(self, count: int) -> Tangents:
        return Tangents._make(array[-count:] for array in self)

    def mean(self, season: Season, chosen: Ints, weights: Array) -> tuple[Array, Array]:
        """The intercepts and slopes of cuts that take tangents [cut, opening] with such weights."""
        each = weights[:, None, :]
        by_forecast = (each @ (self.by_flow[chosen] * season.noise))[:, 0]
        slopes = (each @ self.by_state[chosen])[:, 0]
        slopes[:, slopes.shape[1] - season.gain.shape[1] :] += by_forecast @ season.gain
        return (weights * self.constant[chosen]).sum(axis=1) + by_forecast @ season.base, slopes

    def best_cuts(self, season: Season, risk: Risk, states: Array) -> tuple[Array, Array]:
        """At each state, the highest cut that these tangents give."""
        memories = states[:, states.shape[1] - season.gain.shape[1] :]
        flows = (season.base + memories @ season.gain.T)[:, None, :] * season.noise
        heights = flows @ self.by_flow.T + (self.constant + states @ self.by_state.T)[:, None, :]
        weights = risk.weights(season.probabilities, heights.max(axis=2))
        return self.mean(season, heights.argmax(axis=2), weights)
