"""Operate a case by a trained policy, one month at a time, on the plants' true curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..case.cascade import Array
from ..case.definition import Case
from ..case.market import periods, settle
from ..reports.course import Course, misses_of
from ..reports.detail import Market
from ..reports.operation import Operation, operation_of
from ..reports.series import Operated
from .chain import Chain
from .formulation import Month
from .policy import Policy
from .production import Curves
from .stage import Given
from .true_heads import TrueHeads


class Settled(NamedTuple):
    """A month's columns and turbined flows in the units of the case, and its `Market.prices`."""

    x: Array
    turbined: Array
    prices: Array
    optimal: bool


class PolicyOperator:
    def __init__(self, case: Case, policy: Policy) -> None:
        self.case = case
        policy = policy._from(case)
        self.inflows = policy._inflows
        self.periods = periods(case)
        self.chain = Chain.of(case, policy).with_cuts(policy._cuts[: len(case.horizon)])
        self._goes_on = len(case.horizon) < len(policy._cuts)
        self._curves = self.chain.curves or [Curves(case, t) for t in range(len(case.horizon))]

    def sddp(self, natural: Array) -> Operation:
        """Also follows the planes through the same inflows, for the cost that they promise."""
        return replace(self.operate([natural])[0].operation, promised=self._promised(natural))

    def _promised(self, natural: Array) -> float:
        chain = self.chain
        storage, memory = chain.start
        cost = 0.0
        for t, (month, flows) in enumerate(zip(chain.months, natural.T, strict=True)):
            memory = chain.inflows.season(t).remember(memory, flows)
            x = chain.stage(t).decide(Given(storage, flows, memory)).x
            storage = x[month.closing] * month.unit[month.closing]
            cost += self.case.discounts[t] * month.paid(x)
        return float(cost + self.case.discounts[-1] * month.money * x[month.future])

    def operate(self, series: Sequence[Array]) -> list[Operated]:
        """All series go through a month before the next, so one program is live at a time."""
        chain = self.chain
        states = [tuple(chain.start)] * len(series)
        settled: list[list[Settled]] = [[] for _ in series]
        for t, month in enumerate(chain.months):
            season = chain.inflows.season(t)
            heads = TrueHeads(chain.stage(t), self._curves[t])
            for k, ((storage, memory), natural) in enumerate(zip(states, series, strict=True)):
                given = Given(storage, natural[:, t], season.remember(memory, natural[:, t]))
                x = heads.decide(given)
                multipliers, optimal = heads.price(given, x)
                prices = self._prices(t, month, multipliers)
                settled[k].append(Settled(x * month.unit, heads.turbined(x), prices, optimal))
                states[k] = settled[k][-1].x[month.closing], given.memory
        return [self._operated(*own) for own in zip(series, settled, strict=True)]

    def _prices(self, t: int, month: Month, multipliers: Array) -> Array:
        """[period, area]."""
        energies = [[self.case.megawatt_hours[t] * period.share] for period in self.periods[t]]
        per_power = month.money / month.unit[month.power[0]]
        return multipliers[month.demand_rows] * per_power / np.array(energies) + 0.0

    def _operated(self, natural: Array, settled: list[Settled]) -> Operated:
        case, months = self.case, self.chain.months
        pairs = list(zip(months, (own.x for own in settled), strict=True))
        storage = np.repeat(case.limits.bottom, len(pairs), axis=1)
        storage[months[0].reservoirs] = np.transpose([x[m.closing] for m, x in pairs])
        outflow = np.transpose([x[m.outflow] for m, x in pairs])
        power = np.transpose([x[m.power] for m, x in pairs])
        turbined = np.transpose([own.turbined for own in settled])
        short = [
            (kind, name, t, x[column])
            for t, (m, x) in enumerate(pairs)
            for kind, name, column in m.misses
            if x[column]
        ]
        market = Market(
            [x[m.offers] for m, x in pairs],
            [x[m.block_hydro] for m, x in pairs],
            [own.prices.ravel() for own in settled],
        )
        dispatch, costs = settle(case, self.periods, market.amounts, power)
        left = 0.0
        if self._goes_on:
            costs["future_cost"] = float(case.discounts[-1] * settled[-1].x[months[-1].future])
        else:
            values = [p.end_value * bool(p.useful_storage) for p in case.cascade.values()]
            left = float(case.discounts[-1] * storage[:, -1] @ values)
        misses = misses_of(case, short)
        course = Course(storage, turbined, outflow - turbined, power, misses, dispatch, costs)
        status = "optimal" if all(own.optimal for own in settled) else "feasible"
        by_month = [
            [period.share for period in own] @ each.prices
            for own, each in zip(self.periods, settled, strict=True)
        ]
        prices = dict(zip(case.load, np.transpose(by_month), strict=True))
        operation = operation_of(case, course, status, sum(costs.values()) - left, prices)
        return Operated(natural, operation, course, market)
