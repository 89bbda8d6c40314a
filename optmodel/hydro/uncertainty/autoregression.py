"""The inflow model of a policy: periodic autoregressive, and linear in what it remembers.

For plant i in calendar month s, with mean natural flow mu:

    flow[i] = noise[i] * mu[s, i] * (1 + sum over k of phi[s, i, k] * (memory[group of i, k] - 1))

A group's memory is its natural energy inflow over its mean: in each of the last months, and as a
moving average of about a year. The phi are least squares, kept at 0 or more with a sum below 1.
Each plant and month has its own order, up to the greatest: that of its last significant lag.
The noise multiplies (Shapiro, Tekaya, da Costa and Soares, 2013), so no flow is negative. An
opening is the noise of all plants in one year of the record, which keeps their correlation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..case import months as calendar
from ..case.cascade import Array
from ..case.definition import Case
from ..case.names import CaseError, nearest
from ..case.worth import LEAST_FALL_SHARE
from .inflows import LONG_RECORD, known_past, require_record

#: Up to this many plants, each has a memory of its own. More share that of their region.
OWN_MEMORIES = 12
#: The weight of the latest month in the moving average: a mean age as that of the past year's.
RECENT = 2 / 13
#: The largest sum of a plant's phi, so that a flow recovers from any drought.
MOST_PERSISTENCE = 0.98
#: A lag is significant if its slope is this many standard errors from 0: the test at 95 %.
SIGNIFICANT = 1.96
#: This many sets of years are drawn, and the one most like the whole record gives the openings.
DRAWS = 400
#: The noise is widened in this many steps, each on trial series of some years. A thousand years
#: give the shortfall of dry ones to about 3 %.
WIDENINGS = 2
TRIAL_SERIES = 250
TRIAL_YEARS = 8
#: The greatest exponent of that widening. Brazil's record needs about 1.3.
WIDEST = 1.5
#: Lags that repeat each other to half of the digits count as one in a regression.
RANK_TOLERANCE = 1e-8
#: Given probabilities may miss a sum of 1 by this much.
PROBABILITY_TOLERANCE = 1e-3


class Stream(IntEnum):
    """The second number of a seed, which keeps the uses of random numbers apart."""

    OPENINGS = 0
    LEARNING = 1
    ASSESSING = 2
    BOUNDING = 3
    SERIES = 4


class Opening(NamedTuple):
    """One outcome of a month: each plant's inflow, of the case's kind. By default all are alike."""

    inflows: Mapping[str, float]
    probability: float | None = None


class Season(NamedTuple):
    """One month of the model. Flows are natural, and `noise` is [opening, plant].

    flows = noise[opening] * (base + gain @ memory);  next memory = carry @ memory + intake @ flows
    """

    probabilities: Array
    noise: Array
    base: Array
    gain: Array
    carry: Array
    intake: Array

    def forecast(self, memory: Array) -> Array:
        return self.base + self.gain @ memory

    def opening_at(self, chance: float, weights: Array | None = None) -> int:
        """The opening that a uniform number draws, with its probability times its weight."""
        reached = (self.probabilities if weights is None else self.probabilities * weights).cumsum()
        return int(reached.searchsorted(chance * reached[-1], "right"))

    def remember(self, memory: Array, flows: Array) -> Array:
        return self.carry @ memory + flows @ self.intake.T


class InflowModel(NamedTuple):
    """Month t of the study follows `seasons[order[t]]`. `memory` is that before the first month."""

    seasons: Sequence[Season]
    order: Sequence[int]
    memory: Array

    def season(self, t: int) -> Season:
        return self.seasons[self.order[t]]

    def begun(self, case: Case, skipped: int) -> InflowModel:
        """The model without its first months, and with the memory of this case's past."""
        memory = _first_memory(case, self.seasons) if len(self.memory) else self.memory
        return InflowModel(self.seasons, self.order[skipped:], memory)

    def sample(self, count: int, seed: int, number: int) -> Array:
        """The natural flows [plant, month] of the series with this number."""
        random = np.random.default_rng([seed, Stream.SERIES, number])
        memory = self.memory
        flows = []
        for t, chance in enumerate(random.random(count)):
            season = self.season(t)
            flows.append(season.noise[season.opening_at(chance)] * season.forecast(memory))
            memory = season.remember(memory, flows[-1])
        return np.transpose(flows)

    def recall(self, natural: Array) -> Array:
        """The memory after the first months have had these flows [plant, month]."""
        memory = self.memory
        for t, flows in enumerate(natural.T):
            memory = self.season(t).remember(memory, flows)
        return memory

    def expected(self, natural: Array, count: int) -> Array:
        """These flows of the first months, and then the mean of what may follow, up to `count`."""
        memory = self.recall(natural)
        flows = list(natural.T)
        for t in range(len(flows), count):
            season = self.season(t)
            flows.append(season.probabilities @ season.noise * season.forecast(memory))
            memory = season.remember(memory, flows[-1])
        return np.transpose(flows)


def fit(case: Case, stages: int, order: int, openings: int, seed: int) -> InflowModel:
    """The model of the case's record. With `order` 0, months are independent."""
    require_record(case.record, order)
    record = case.record.clip(0)
    first = case.inflows.span[0]
    season_of = (first + np.arange(record.shape[1])) % 12
    means = np.array([record[:, season_of == s].mean(axis=1) for s in range(12)])
    weights = _group_weights(case)
    group = weights.argmax(axis=0)
    long = order > 0 and record.shape[1] >= 12 * LONG_RECORD
    terms = order + long
    step = np.eye(terms, k=-1)
    entry = np.eye(terms, 1)
    if long:
        step[-1] = np.eye(terms)[-1] * (1 - RECENT)
        entry[-1] = RECENT
    carry: Any = np.kron(np.eye(len(weights)), step)
    intakes: list[Any] = [
        np.kron(_divided(weights, np.c_[weights @ mean], 0.0), entry) for mean in means
    ]
    before = _memories(carry, intakes, record, first)
    random = np.random.default_rng([seed, Stream.OPENINGS])
    seasons = []
    for s, mean in enumerate(means):
        times = np.flatnonzero(season_of == s)
        times = times[times >= order]
        ratios = _divided(record[:, times], np.c_[mean], 1.0)
        phi = np.zeros((len(mean), len(carry)))
        for i, own in enumerate(terms * group[:, None] + np.arange(terms)):
            own = np.delete(own, range(_order(before[np.ix_(times, own)], ratios[i], order), order))
            phi[i, own] = _slopes(before[np.ix_(times, own)], ratios[i])
        base = mean * (1 - phi.sum(axis=1))
        gain = np.c_[mean] * phi
        noise = _divided(record[:, times].T, base + before[times] @ gain.T, 1.0)
        chosen = _openings(noise, weights * mean, openings, random)
        chances = np.full(len(chosen), 1 / len(chosen))
        seasons.append(Season(chances, chosen, base, gain, carry, intakes[s]))
    if long:
        seasons = _as_dry_as(record, first, seasons, weights.sum(axis=0), random)
    order_of_seasons = [(case.horizon[0] + t) % 12 for t in range(stages)]
    return InflowModel(seasons, order_of_seasons, _first_memory(case, seasons))


def _as_dry_as(
    record: Array, first: int, seasons: list[Season], power: Array, random: np.random.Generator
) -> list[Season]:
    """Widen the noise, to `noise ** exponent`, until dry years fall as short as the record's.

    The fit has the spread of single months. But a few openings lack the extremes, and one group's
    drought does not carry over into another's, so its years would be too mild.
    """

    def shortfall(energies: Array) -> float:
        """Of [year, month]: the root mean square by which a year falls short of the mean."""
        years = energies.sum(axis=1)
        return float(np.sqrt(np.mean((years - years.mean()).clip(max=0) ** 2)))

    skipped = -first % 12
    whole = (record.shape[1] - skipped) // 12
    wanted = shortfall((power @ record)[skipped : skipped + 12 * whole].reshape(-1, 12))
    draws = random.random((TRIAL_YEARS, 12, TRIAL_SERIES))
    exponent = 1.0
    widened = seasons
    for _ in range(WIDENINGS):
        memory = np.ones((TRIAL_SERIES, len(seasons[0].carry)))
        energies = np.empty(draws.shape)
        for year, month in np.ndindex(TRIAL_YEARS, 12):
            own = widened[month]
            noise = own.noise[(draws[year, month] * len(own.noise)).astype(np.intp)]
            flows = noise * (own.base + memory @ own.gain.T)
            memory = memory @ own.carry.T + flows @ own.intake.T
            energies[year, month] = flows @ power
        # The first half of the years is left out, since all series begin in normal weather.
        found = shortfall(energies[TRIAL_YEARS // 2 :].swapaxes(1, 2).reshape(-1, 12))
        exponent = float(np.clip(exponent * wanted / (found or np.inf), 1.0, WIDEST))
        widened = [s._replace(noise=_with_mean_1(s.noise**exponent)) for s in seasons]
    return widened


def _with_mean_1(noise: Array) -> Array:
    return _divided(noise, noise.mean(axis=0), 1.0)


def _memories(carry: Array, intakes: Sequence[Array], flows: Array, first: int) -> Array:
    """Before each month of these flows and after the last, from a start in normal weather."""
    found = [np.ones(len(carry))]
    for t, month in enumerate(flows.T, first):
        found.append(carry @ found[-1] + intakes[t % 12] @ month)
    return np.array(found)


def _first_memory(case: Case, seasons: Sequence[Season]) -> Array:
    past = known_past(case).clip(0)
    intakes = [season.intake for season in seasons]
    return _memories(seasons[0].carry, intakes, past, case.horizon[0] - past.shape[1])[-1]


def _divided(a: Array, b: Array, otherwise: float) -> Array:
    return np.divide(a, b, out=np.full(np.broadcast(a, b).shape, otherwise), where=b > 0)


def _group_weights(case: Case) -> Array:
    """[group, plant]: the power of a unit of each plant's natural flow."""
    power = np.array([p.rating / (p.turbine_max or 1.0) for p in case.cascade.values()])
    power = np.maximum(power, LEAST_FALL_SHARE * power.max() or 1.0)
    if len(power) <= OWN_MEMORIES:
        return np.diag(power)
    regions = np.array(list(case.regions.values()))
    return (regions == np.c_[list(dict.fromkeys(regions))]) * power


def _order(past: Array, now: Array, most: int) -> int:
    """The greatest lag, from 1 to `most`, whose partial correlation with `now` is significant.

    The columns of `past` are the lags, and then perhaps the moving average, which always stays.
    """
    for order in range(most, 1, -1):
        others = np.c_[np.ones(len(now)), np.delete(past, range(order - 1, most), axis=1)]
        pair = np.c_[now, past[:, order - 1]]
        a, b = (pair - others @ np.linalg.lstsq(others, pair, rcond=RANK_TOLERANCE)[0]).T
        if a @ b > SIGNIFICANT * np.sqrt((a @ a) * (b @ b) / len(now)):
            return order
    return min(most, 1)


def _slopes(past: Array, now: Array) -> Array:
    """Least squares. The term with the most negative slope is dropped, until none has one."""
    past = past - past.mean(axis=0)
    slopes = np.zeros(past.shape[1])
    kept = list(range(len(slopes)))
    while kept:
        found = np.linalg.lstsq(past[:, kept], now - now.mean(), rcond=RANK_TOLERANCE)[0]
        if found.min() >= 0:
            slopes[kept] = found
            break
        kept.pop(int(found.argmin()))
    return slopes * MOST_PERSISTENCE / max(slopes.sum(), MOST_PERSISTENCE)


def _openings(noise: Array, energy: Array, count: int, random: np.random.Generator) -> Array:
    """Some rows of the noise [year, plant], scaled to a mean of 1, from dry to wet.

    They are chosen so that the groups' energies have the covariance of all the years, and the
    system's energy has their quantiles.
    """

    def moments(rows: Array) -> Array:
        groups = (_with_mean_1(rows) - 1) @ energy.T
        total = groups.sum(axis=1)
        quantiles = np.quantile(total, (np.arange(count) + 0.5) / count, method="hazen")
        covariance = (groups.T @ groups).ravel() / len(rows)
        return np.r_[covariance, quantiles * spread / np.sqrt(count) * 2]

    if count < len(noise):
        spread = ((_with_mean_1(noise) - 1) @ energy.sum(axis=0)).std()
        wanted = moments(noise)
        draws = [noise[random.choice(len(noise), count, replace=False)] for _ in range(DRAWS)]
        noise = min(draws, key=lambda rows: float(np.linalg.norm(moments(rows) - wanted)))
    noise = _with_mean_1(noise)
    return noise[np.argsort(noise @ energy.sum(axis=0), kind="stable")]


def given(case: Case, stages: int, openings: Mapping[str, Sequence[Opening]]) -> InflowModel:
    """Independent months. A key is a month, or a calendar month that stands for all the others."""
    places = {}
    seasons: list[Season] = []
    for key, own in openings.items():
        number = calendar.of_year(str(key))
        place = ("every", number - 1) if number else ("once", calendar.parse(str(key)))
        if place in places:
            raise CaseError(f"The openings of {key} are given twice.")
        places[place] = len(seasons)
        seasons.append(_given_season(case, key, own))
    order = []
    for month in range(case.horizon[0], case.horizon[0] + stages):
        found = places.get(("once", month), places.get(("every", month % 12)))
        if found is None:
            raise CaseError(f"There are no openings for {calendar.label(month)}.")
        order.append(found)
    return InflowModel(seasons, order, np.zeros(0))


def _given_season(case: Case, key: str, openings: Sequence[Opening]) -> Season:
    own = [Opening(o) if isinstance(o, Mapping) else o for o in openings]
    for opening in own:
        for name in set(case.cascade) - set(opening.inflows):
            hint = nearest(name, opening.inflows).replace("Did you mean", "Is it")
            raise CaseError(f"An opening of {key} has no inflow for plant '{name}'.{hint}")
    if not own:
        raise CaseError(f"There are no openings for {key}.")
    flows = case.as_natural({i: [o.inflows[i] for o in own] for i in case.cascade}).T
    chances = np.array([o.probability for o in own], float)
    if np.isnan(chances).all():
        chances[:] = 1 / len(own)
    if not np.isfinite(flows).all():
        raise CaseError(f"An opening of {key} has an inflow that is not a finite number.")
    if not (chances.min() >= 0 and abs(chances.sum() - 1) <= PROBABILITY_TOLERANCE):
        raise CaseError(f"The probabilities of {key} must all be given, and add up to 1.")
    count = len(case.cascade)
    none = np.zeros((count, 0))
    return Season(chances / chances.sum(), flows, np.ones(count), none, none[:0], none.T)
