"""Inflow scenarios for a case's horizon: windows of its record, or synthetic series."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..case import months as calendar
from ..case.cascade import Array, local_flows
from ..case.definition import Case
from ..case.monthly import Monthly
from ..case.names import CaseError

#: A series starts this many months early, so that it has forgotten how it began.
WARM_UP = 60
#: A fit needs this many years of record for each coefficient.
YEARS_PER_ORDER = 3
#: And this many in any case: fewer say nothing of a month's spread.
LEAST_YEARS = 5
#: The years of record from which the mean of the past year is a term too.
LONG_RECORD = 30
#: A spread of normal scores below this is that of a constant flow.
NO_SPREAD = 1e-9
#: The most numbers in all the series of one call: 800 MB.
MOST_NUMBERS = 100_000_000


def scenario_of(case: Case, natural: Array) -> Monthly:
    flows = natural if case.inflow_kind == "natural" else local_flows(case.cascade, natural)
    return Monthly(case.labels[0], dict(zip(case.cascade, flows, strict=True)))


def natural_of(case: Case, name: str, inflows: Monthly) -> Array:
    """The natural flows of a scenario over the case's horizon."""
    try:
        plain = Case(case.cascade, inflows, start=case.labels[0], months=len(case.labels))
        return replace(plain, inflow_kind=case.inflow_kind).natural
    except CaseError as error:
        raise CaseError(f"Scenario '{name}': {error}") from None


def known_past(case: Case) -> Array:
    """The natural flows [plant, month] that lead up to the case's start. There may be none.

    They are the past inflows, and before those the record, if it leaves no gap.
    """
    first = case.horizon[0]
    flows = case.record[:, :0]
    if (past := case.past_inflows) is not None:
        if first - 1 not in past.span:
            raise CaseError(f"The past inflows must reach {calendar.label(first - 1)}.", past)
        flows = case.as_natural(past)[:, : first - past.span[0]]
        first = past.span[0]
    span = case.inflows.span
    return np.hstack((case.record[:, : first - span[0] if first - 1 in span else 0], flows))


def window_starts(case: Case) -> range:
    """The months of the record, from 0, at which a window of the case's horizon can begin."""
    span = case.inflows.span
    return range((case.horizon[0] - span[0]) % 12, len(span) - len(case.horizon) + 1, 12)


def historical_windows(case: Case) -> dict[str, Monthly]:
    """Each stretch of the record that begins in the case's calendar month, by its first year."""
    count = len(case.horizon)
    if not window_starts(case):
        raise CaseError(f"The inflows hold no {count} months from the calendar month of the start.")
    return {
        str(case.inflows.span[k] // 12): scenario_of(case, case.record[:, k : k + count])
        for k in window_starts(case)
    }


def synthetic_inflows(case: Case, count: int, seed: int = 0, order: int = 2) -> dict[str, Monthly]:
    """Series from a periodic autoregressive model of the record's natural flows.

    They go on from the past inflows. A series depends on the seed and on its number alone.
    """
    require_series(case, count, seed)
    require_whole("order", order, 1)
    model = PeriodicModel(case.record, order)
    first = case.horizon[0] - case.inflows.span[0]
    past = model.scores(first, known_past(case)[:, -WARM_UP:])
    return {
        f"series {k + 1}": scenario_of(
            case, model.sample(first, len(case.horizon), past, np.random.default_rng([seed, k]))
        )
        for k in range(count)
    }


def require_whole(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise CaseError(f"'{name}' must be a whole number, {least} or more, not {value!r}.")


def require_series(case: Case, count: int, seed: int) -> None:
    require_whole("count", count, 1)
    require_whole("seed", seed, 0)
    if count * case.natural.size > MOST_NUMBERS:
        raise CaseError(f"This case allows {MOST_NUMBERS // case.natural.size} series at a time.")


def require_record(record: Array, order: int) -> None:
    years = record.shape[1] // 12
    needed = max(LEAST_YEARS, YEARS_PER_ORDER * order)
    if years < needed:
        raise CaseError(
            f"Modelled inflows of order {order} need {needed} years of inflows, and the case "
            f"has {years}."
        )


class PeriodicModel:
    """PAR(p) on normal scores. For each plant and each season s, the calendar month of t:

        z[t] = phi[s, 1] z[t-1] + ... + phi[s, p] z[t-p] + psi[s] mean(z[t-12 : t]) + e[t]

    The term of the past year, which only a long record can support, makes dry years follow each
    other. z is the normal quantile of a flow's rank among the flows of its season. So a synthetic
    flow has its season's distribution, and stays within that season's record: it is never negative,
    nor more than a spillway was sized for. Droughts can still be longer than any on record.

    The noise of all plants is drawn together. Its covariance is what the record's has beyond that
    of the predictions: the residuals' own would lose the correlation that comes with a lag.
    """

    def __init__(self, record: Array, order: int) -> None:
        require_record(record, order)
        years = record.shape[1] // 12
        scores = np.zeros(record.shape)
        self.sorted_flows = [np.sort(record[:, season::12]) for season in range(12)]
        for season in range(12):
            scores[:, season::12] = _normal_scores(rankdata(record[:, season::12], axis=1))
        terms = np.eye(order)  # [lag, term]
        if years >= LONG_RECORD and order < 12:
            terms = np.column_stack((np.eye(12, order), np.full(12, 1 / 12)))
        self.slopes, self.noises = [], []
        for season in range(12):
            times = np.arange(season, record.shape[1], 12)
            times = times[times >= len(terms)]
            now = scores[:, times]
            past = scores[:, times[:, None] - 1 - np.arange(len(terms))]  # [plant, year, lag]
            slopes = np.einsum("iky,iy->ik", np.linalg.pinv(past @ terms, 1e-8), now) @ terms.T
            predicted = np.einsum("iyl,il->iy", past, slopes)
            self.slopes.append(slopes)
            self.noises.append(_root((now @ now.T - predicted @ predicted.T) / len(times)))

    def scores(self, end: int, flows: Array) -> Array:
        """Those of the flows [plant, month] that lead up to the month `end` of the record."""
        found = np.zeros(flows.shape)
        for k in range(flows.shape[1]):
            levels, known = self._levels(end - flows.shape[1] + k)
            for i, own in enumerate(levels):
                # Equal flows share a rank, so come from both sides.
                up = np.interp(flows[i, k], own, known)
                down = np.interp(-flows[i, k], -own[::-1], known[::-1])
                found[i, k] = (up + down) / 2
        return found

    def _levels(self, month: int) -> tuple[Array, Array]:
        """The sorted flows of that month's season, and their scores."""
        levels = self.sorted_flows[month % 12]
        return levels, _normal_scores(np.arange(1, levels.shape[1] + 1, dtype=float))

    def sample(self, first: int, count: int, before: Array, random: np.random.Generator) -> Array:
        """Flows as [plant, month], after months that had the scores `before`.

        `first` counts months from the beginning of the record.
        """
        past = np.zeros_like(self.slopes[0])
        scores = np.empty((len(past), WARM_UP + count))
        for k in range(WARM_UP + count):
            season = (first - WARM_UP + k) % 12
            noise = self.noises[season] @ random.standard_normal(len(past))
            scores[:, k] = (self.slopes[season] * past).sum(axis=1) + noise
            if 0 < WARM_UP - k <= before.shape[1]:
                scores[:, k] = before[:, k - WARM_UP]
            past = np.column_stack((scores[:, k], past[:, :-1]))
        flows = scores[:, WARM_UP:]
        for k in range(min(12, count)):
            levels, known = self._levels(first + k)
            for row, own in zip(flows, levels, strict=True):
                row[k::12] = np.interp(row[k::12], known, own)
        return flows


def _normal_scores(ranks: Array) -> Array:
    """With mean 0 and variance 1 along the last axis, or all 0 where the flow is constant."""
    z = ndtri((ranks - 0.5) / ranks.shape[-1])
    z -= z.mean(axis=-1, keepdims=True)
    return z / np.maximum(z.std(axis=-1, keepdims=True), NO_SPREAD)


def _root(covariance: Array) -> Array:
    """The symmetric square root, less any negative eigenvalues, scaled to keep the variances."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    wanted = np.sqrt(covariance.diagonal().clip(0))
    return root * (wanted / np.maximum(np.linalg.norm(root, axis=1), NO_SPREAD))[:, None]
