"""The passes of stochastic dual dynamic programming (Pereira and Pinto, 1991).

A forward pass follows one series of inflows. The backward pass solves every opening at each state
that it met, and gives the month before a cut. A `Lane` does a few of both on programs of its own.
It depends on its arguments alone, so it gives the same cuts wherever and whenever it runs.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..case.cascade import Array
from .autoregression import InflowModel
from .cuts import HIGHER, Cuts, Risk, rounded
from .formulation import Month
from .production import Planes
from .stage import Decisions, Stage

#: A cut is valid wherever it is made, and it is in droughts that water has a value to learn. So of
#: a lane's three forward passes, the second leans this far towards dry openings.
TILT = 0.6
#: The third follows the record, whose droughts are worse than a fitted model's. It takes the window
#: at the share u ** this from the driest, for a uniform u: half the time one of the driest eighth.
DRY_FIRST = 3


class State(NamedTuple):
    storage: Array
    memory: Array


class Findings(NamedTuple):
    """A lane's new cuts by month, and the cost of each series that it followed."""

    cuts: Sequence[Cuts]
    costs: list[float]


@dataclass(frozen=True)
class Chain:
    """The months of a policy, and its cuts so far."""

    months: Sequence[Month]
    planes: Sequence[Planes]
    cuts: Sequence[Cuts]
    inflows: InflowModel
    storage: Array
    discount: float
    risk: Risk
    #: The record's natural flows [plant, month], and where its windows begin, the driest first.
    record: Array
    windows: Sequence[int]

    def bound(self) -> float:
        """The lower bound that the cuts give."""
        lane = Lane(self, (), np.inf)
        costs = lane.step(0, lane.start)[0].value
        return float(self.risk.weights(self.inflows.season(0).probabilities, costs) @ costs)

    def learn(self, deadline: float, seed: Sequence[int]) -> Findings:
        """`deadline` is a time of the clock. Only the fair pass gives a cost."""
        lane = Lane(self, seed, deadline)
        costs = []
        with suppress(TimeoutError):
            for kind in "fair", "dry", "record":
                cost, states, futures = lane.forward(kind)
                costs += [cost] * (kind == "fair")
                lane.backward(states, futures)
        return Findings([Cuts.joined(*found) for found in lane.found], costs)

    def assess(self, deadline: float, task: tuple[Sequence[int], int]) -> Findings:
        """`task` is a seed, and a number of series that each estimate the policy's mean cost."""
        seed, count = task
        lane = Lane(self, seed, deadline)
        costs = []
        with suppress(TimeoutError):
            for _ in range(count):
                costs.append(lane.estimate())
        return Findings((), costs)


class Lane:
    def __init__(self, chain: Chain, seed: Sequence[int], deadline: float) -> None:
        self.chain = chain
        self.start = State(chain.storage, chain.inflows.memory)
        self.found = [[Cuts.none(cuts.slopes.shape[1])] for cuts in chain.cuts]
        self._random = np.random.default_rng(list(seed))
        self._deadline = deadline
        self._stages: dict[int, Stage] = {}

    def stage(self, t: int) -> Stage:
        if time.time() > self._deadline:
            raise TimeoutError
        if t not in self._stages:
            self._stages[t] = Stage(self.chain.months[t], self.chain.planes[t], self.chain.cuts[t])
        return self._stages[t]

    def step(
        self, t: int, state: State, openings: Any = slice(None), thrifty: bool = False
    ) -> tuple[Decisions, Array]:
        """A month's decisions for some of its openings, and the memory after each."""
        season = self.chain.inflows.season(t)
        return self._decide(
            t, state, season.noise[openings] * season.forecast(state.memory), thrifty
        )

    def _decide(self, t: int, state: State, flows: Array, thrifty: bool) -> tuple[Decisions, Array]:
        memories = self.chain.inflows.season(t).remember(state.memory, flows)
        return self.stage(t).decide(state.storage, flows, memories, thrifty), memories

    def _draw(self, t: int, tilt: float = 0.0) -> int:
        """The driest opening is 1 + `tilt` times as likely as it is, and the wettest 1 - `tilt`."""
        season = self.chain.inflows.season(t)
        chances = season.probabilities.copy()
        order = np.argsort(season.noise @ season.base, kind="stable")
        chances[order] *= np.linspace(1 + tilt, 1 - tilt, len(order))
        return int(self._random.choice(len(chances), p=chances / chances.sum()))

    def forward(self, kind: str) -> tuple[float, list[State], list[float]]:
        """The cost of a series, and each month's closing state with its future cost by the cuts."""
        state = self.start
        cost = 0.0
        states, futures = [], []
        windows = self.chain.windows if kind == "record" else ()
        first = windows[int(len(windows) * self._random.random() ** DRY_FIRST)] if windows else None
        for t in range(len(self.chain.months)):
            if first is None or first + t >= self.chain.record.shape[1]:
                opening = self._draw(t, 0.0 if kind == "fair" else TILT)
                decided, memories = self.step(t, state, [opening], thrifty=True)
            else:
                decided, memories = self._decide(t, state, self.chain.record.T[[first + t]], True)
            state = State(decided.storage[0], memories[0])
            cost += self.chain.discount**t * float(decided.value[0] - decided.future[0])
            states.append(state)
            futures.append(decided.future[0])
        return cost, states, futures

    def backward(self, states: Sequence[State], futures: Sequence[float]) -> None:
        chain = self.chain
        for t in reversed(range(len(states) - 1)):
            season = chain.inflows.season(t + 1)
            value, _, _, by_storage, by_flow, by_memory = self.step(t + 1, states[t])[0]
            weights = chain.discount * chain.risk.weights(season.probabilities, value)
            # The memory acts through the next month's flows, and through the next memory.
            by_forecast = weights @ ((by_flow + by_memory @ season.intake) * season.noise)
            by_past = by_forecast @ season.gain + weights @ by_memory @ season.carry
            slopes = rounded(self.stage(t).without_noise(np.r_[weights @ by_storage, by_past]))
            trial = np.concatenate(states[t])
            height = weights @ value
            cut = Cuts(np.array([height - slopes @ trial]), slopes[None], rounded(trial)[None])
            if height > futures[t] + HIGHER * abs(height):
                self.stage(t).add(cut)
                self.found[t].append(cut)
            else:
                self.found[t].append(self.found[t][0]._replace(trials=cut.trials))

    def estimate(self) -> float:
        """The cost of a series, less its luck: an estimate of the mean with a small variance.

        Each month's luck is its value less the mean value of all its openings. That has a mean of
        0, and the better the cuts are, the more of the cost's variance it takes away.
        """
        state = self.start
        cost = 0.0
        for t in range(len(self.chain.months)):
            chances = self.chain.inflows.season(t).probabilities
            decided, memories = self.step(t, state, thrifty=True)
            k = self._draw(t)
            state = State(decided.storage[k], memories[k])
            cost += self.chain.discount**t * float(chances @ decided.value - decided.future[k])
        return float(cost)
