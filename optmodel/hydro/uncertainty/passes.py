"""The passes of stochastic dual dynamic programming (Pereira and Pinto, 1991).

A forward pass follows one series of inflows. The backward pass solves every opening at each state
that it met, and gives the month before a cut. A `Lane` does a few of both on programs of its own.
It depends on its arguments alone, so it gives the same cuts wherever and whenever it runs.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Ints
from ..case.cascade import Array
from .autoregression import Season
from .chain import Chain, State
from .cuts import HIGHER, WHOLE, Cuts, rounded
from .expectation import Tangents
from .stage import Given, Stage
from .true_heads import TrueHeads

#: A cut is valid wherever it is made, and it is in droughts that water has a value to learn. So a
#: "dry" pass makes the driest opening 1 + this times as likely, and the wettest 1 - this times.
TILT = 0.6
#: A "record" pass meets worse droughts than a fitted model has. It takes the window at the share
#: u ** this from the driest, for a uniform u: half the time one of the driest eighth.
DRY_FIRST = 3
#: A "near" pass is a dry one that ends after a number of months between these.
NEAR_MONTHS = (12, 24)
#: The first months give the prices that a planner acts on, but a long pass spends little on them.
#: So a lane makes a near pass for each half year by which the chain is longer than three years.
LONG_CHAIN = 36
MONTHS_PER_NEAR_PASS = 6
#: A series is followed back on the rivers alone if its penalties are at least this share of what it
#: pays for power, and on the whole system if the reverse holds. The fair one always is.
WORTH_A_PASS = 0.1
#: Risk aversion lifts the whole cost far above the sum of its parts, so these must matter more.
WORTH_A_PASS_AT_RISK = 1.0
#: A part's cut is kept if it adds this share of all the parts' cost. Fainter ones only slow HiGHS.
PART_GAIN = 1e-6
#: A backward step adds up to this many cuts at earlier trial states. On a system of four plants,
#: that halves the iterations to a given bound.
FURTHER_CUTS = 4
#: Each must raise the cost there by this share.
FURTHER_GAIN = 1e-5
#: They are made from at most this many tangents, each of which is tried on every opening.
MOST_TANGENTS = 200


class Series(NamedTuple):
    """A forward pass: its cost, each month's closing state, and the sums of `Month.avoidable`."""

    cost: float
    states: list[State]
    penalties: float
    power: float


class Findings(NamedTuple):
    """A lane's new cuts by month, and the cost of each fair series that it followed."""

    cuts: Sequence[Cuts]
    costs: list[float]


def kinds_of_passes(chain: Chain) -> list[str]:
    """Those of one lane in one iteration."""
    near = (len(chain.months) - LONG_CHAIN) // MONTHS_PER_NEAR_PASS
    return ["fair", "dry", "record" if chain.windows else "fair", *["near"] * near]


def first_value(chain: Chain) -> float:
    """The cost from the first month on, by the cuts: a lower bound for the chain's planes."""
    costs = chain.stage(0).evaluate(chain.openings(0, chain.start)).value
    return float(chain.risk.weights(chain.inflows.season(0).probabilities, costs) @ costs)


def estimate(chain: Chain, deadline: float, seeds: Sequence[Sequence[int]]) -> list[float]:
    """For each seed, the cost of a series on the true heads, less its luck.

    A month's luck is its value on the planes less the mean of that over all its openings. That has
    a mean of 0, and the better the cuts are, the more of the cost's variance it takes away.
    """
    lane = Lane(chain, (), deadline)
    costs: list[float] = []
    for seed in seeds:
        state = chain.start
        cost = 0.0
        for t, chance in enumerate(np.random.default_rng(list(seed)).random(len(chain.months))):
            if lane.late():
                return costs
            season = chain.inflows.season(t)
            values = lane.stage(t).evaluate(chain.openings(t, state)).value
            k = season.opening_at(chance)
            state, x = lane.advance(t, state, season.noise[k] * season.forecast(state.memory), True)
            luck = values[k] - season.probabilities @ values
            cost += chain.discount**t * float(chain.months[t].paid(x) - luck)
        costs.append(cost)
    return costs


class Lane:
    """`deadline` is a time of the clock, at which the lane stops with what it has found."""

    def __init__(self, chain: Chain, seed: Sequence[int], deadline: float) -> None:
        self.chain = chain
        self._random = np.random.default_rng(list(seed))
        self._deadline = deadline
        self._stages: dict[int, Stage] = {}
        self._stages_apart: dict[int, Stage] = {}
        self._tangents: dict[int, Tangents] = {}
        self._trials: list[list[Array]] = [[] for _ in chain.months]

    def late(self) -> bool:
        return time.time() > self._deadline

    def stage(self, t: int) -> Stage:
        """It holds all the cuts that the lane knows for that month."""
        if t not in self._stages:
            self._stages[t] = self.chain.stage(t)
        return self._stages[t]

    def _stage_apart(self, t: int) -> Stage:
        if t not in self._stages_apart:
            month, cuts = self.chain.months[t].apart, self.stage(t).cuts
            planes = self.chain.planes[t].of(np.isin(month.power, month.matrix.columns))
            self._stages_apart[t] = Stage(month, planes, cuts.take(cuts.parts != WHOLE))
        return self._stages_apart[t]

    def learn(self, kinds: Sequence[str]) -> Findings:
        """Make a forward pass of each of these kinds, and follow it back."""
        chain = self.chain
        several_rivers = len(chain.months[0].futures) > 2
        costs = []
        for kind in kinds:
            if (series := self.forward(kind)) is None:
                break
            cost, states, penalties, power = series
            costs += [cost] * (kind == "fair")
            worth = WORTH_A_PASS_AT_RISK if chain.risk.weight else WORTH_A_PASS
            apart = several_rivers and penalties > worth * power
            if apart:
                self.backward_apart(states)
            enough = apart and not chain.risk.weight and power <= WORTH_A_PASS * penalties
            if kind == "fair" or not enough:
                self.backward(states)
        return Findings([self._found(t) for t in range(len(chain.months))], costs)

    def _found(self, t: int) -> Cuts:
        known = self.chain.cuts[t]
        cuts = self._stages[t].cuts if t in self._stages else known
        trials = np.reshape(self._trials[t], (len(self._trials[t]), known.slopes.shape[1]))
        return cuts.take(np.arange(len(known.parts), len(cuts.parts)))._replace(trials=trials)

    def advance(self, t: int, state: State, flows: Array, true_heads: bool) -> tuple[State, Array]:
        """The state after a month of these flows, and the month's columns."""
        month, curves = self.chain.months[t], self.chain.curves
        memory = self.chain.inflows.season(t).remember(state.memory, flows)
        given = Given(state.storage, flows, memory)
        if true_heads and curves:
            x = TrueHeads(self.stage(t), curves[t]).decide(given)
        else:
            x = self.stage(t).decide(given).x
        return State(x[month.closing] * month.unit[month.closing], memory), x

    def forward(self, kind: str) -> Series | None:
        """Only a fair pass is operated on the true heads, and goes on into the extra years."""
        chain = self.chain
        state = chain.start
        cost = 0.0
        states = []
        avoidable = np.zeros(2)
        first = None
        if kind == "record":
            first = chain.windows[int(len(chain.windows) * self._random.random() ** DRY_FIRST)]
        count = len(chain.months) if kind == "fair" else chain.horizon
        if kind == "near":
            count = int(self._random.integers(*NEAR_MONTHS, endpoint=True))
        for t, chance in enumerate(self._random.random(count)):
            if self.late():
                return None
            season = chain.inflows.season(t)
            if first is None:
                opening = season.opening_at(chance, None if kind == "fair" else _tilted(season))
                flows = season.noise[opening] * season.forecast(state.memory)
            else:
                flows = chain.record[:, first + t]
            state, x = self.advance(t, state, flows, true_heads=kind == "fair")
            cost += chain.discount**t * chain.months[t].paid(x)
            avoidable += chain.months[t].avoidable(x)
            if t + 1 < len(chain.months):
                states.append(state)
                self._trials[t].append(rounded(np.concatenate(state)))
        return Series(cost, states, *avoidable)

    def backward(self, states: Sequence[State]) -> None:
        """Cuts on the whole cost: one at each of these states, and a few at earlier ones."""
        chain = self.chain
        for t in reversed(range(len(states))):
            if self.late():
                return
            season = chain.inflows.season(t + 1)
            given = chain.openings(t + 1, states[t])
            decided = self.stage(t + 1).evaluate(given)
            tangents = Tangents.of(season, given, decided)
            # With a negative flow each opening has its own overdraft, and so its own Q.
            if given.natural.min() < 0 or len(given.natural) > MOST_TANGENTS:
                trials = self._trials[t][-1][None]
                weights = chain.risk.weights(season.probabilities, decided.value[None])
                intercepts, slopes = tangents.mean(season, np.arange(weights.size)[None], weights)
            else:
                if t in self._tangents:
                    tangents = Tangents.joined(self._tangents[t], tangents).latest(MOST_TANGENTS)
                self._tangents[t] = tangents
                trials = np.concatenate((self._trials[t][::-1], chain.cuts[t].trials))
                intercepts, slopes = tangents.best_cuts(season, chain.risk, trials)
            parts = np.full(len(trials), WHOLE)
            cuts = Cuts(intercepts, slopes, parts, trials).times(chain.discount)
            self._keep(t, cuts, _most_gaining(cuts, self.stage(t).cuts))

    def backward_apart(self, states: Sequence[State]) -> None:
        """Cuts on each part of the cost.

        The parts' own risks could add up to more than the whole's. So all take the same weights at
        every state: those that risk would give if the driest opening were always the dearest.
        """
        chain = self.chain
        for t in reversed(range(len(states))):
            if self.late():
                return
            season = chain.inflows.season(t + 1)
            given = chain.openings(t + 1, states[t])
            by_part = self._stage_apart(t + 1).evaluate_apart(given)
            tangents = Tangents.joined(*(Tangents.of(season, given, own) for own in by_part))
            own = np.arange(len(tangents.constant)).reshape(len(by_part), -1)
            weights = chain.risk.weights(season.probabilities, -season.noise @ season.base)
            intercepts, slopes = tangents.mean(season, own, np.broadcast_to(weights, own.shape))
            trial, parts = self._trials[t][-1], np.arange(len(by_part))
            cuts = Cuts(intercepts, slopes, parts, trial[None]).times(chain.discount)
            known = self.stage(t).cuts
            reached = np.where(known.parts == parts[:, None], known.at(trial), -np.inf)
            heights = cuts.at(trial)
            gains = heights - reached.max(axis=1, initial=-np.inf)
            self._keep(t, cuts, (gains > PART_GAIN * abs(heights).sum()).nonzero()[0])

    def _keep(self, t: int, cuts: Cuts, chosen: Ints) -> None:
        """Round the slopes of the chosen cuts about the latest trial state, and add them."""
        if not len(chosen):
            return
        stage = self.stage(t)
        intercepts, slopes, parts, trials = cuts.take(chosen)
        kept = rounded(stage.without_noise(slopes))
        cuts = Cuts(intercepts + (slopes - kept) @ trials[0], kept, parts, trials[:0])
        stage.add(cuts)
        if parts[0] != WHOLE and t in self._stages_apart:
            self._stages_apart[t].add(cuts)


def _most_gaining(cuts: Cuts, known: Cuts) -> Ints:
    """Of a cut for each trial state: the first if it passes the known ones, and the best others."""
    heights = cuts.at(cuts.trials)
    own = heights.diagonal()
    reached = known.at(cuts.trials)[:, known.parts == WHOLE].max(axis=1, initial=-np.inf)
    chosen = []
    if own[0] > reached[0] + HIGHER * abs(own[0]):
        chosen.append(0)
        reached = np.maximum(reached, heights[:, 0])
    for _ in range(FURTHER_CUTS):
        best = int((own - reached).argmax())
        if own[best] <= reached[best] + FURTHER_GAIN * abs(own[best]):
            break
        chosen.append(best)
        reached = np.maximum(reached, heights[:, best])
    return np.array(chosen, np.intp)


def _tilted(season: Season) -> Array:
    weights = np.empty(len(season.noise))
    driest_first = np.argsort(season.noise @ season.base, kind="stable")
    weights[driest_first] = np.linspace(1 + TILT, 1 - TILT, len(weights))
    return weights
