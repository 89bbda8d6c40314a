"""The months of a policy in their order, with all that is needed to solve them anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..case.cascade import Array
from ..case.definition import Case
from .autoregression import InflowModel, Season
from .cuts import REVISITED_STATES, Cuts, Risk
from .formulation import Formulation, Month, least_future, monthly_discount
from .inflows import window_starts
from .policy import Policy
from .production import Curves, Planes, heads_vary, planes_of
from .stage import Given, Stage


class State(NamedTuple):
    storage: Array
    memory: Array


@dataclass(frozen=True)
class Chain:
    """The first `horizon` months are the case's. Any others repeat its last year."""

    horizon: int
    months: Sequence[Month]
    planes: Sequence[Planes]
    #: The true curves, or none if the planes are taken for true.
    curves: Sequence[Curves]
    cuts: Sequence[Cuts]
    inflows: InflowModel
    start: State
    discount: float
    risk: Risk
    #: The record's natural flows [plant, month], and where its windows begin, the driest first.
    record: Array
    windows: Sequence[int]

    @classmethod
    def of(cls, case: Case, policy: Policy, extra_years: int = 0) -> Chain:
        """`policy` begins where the case does."""
        formulation = Formulation(case)
        horizon = len(case.horizon)
        floor = 0.0 if policy.method.extra_years else least_future(case)
        last = len(policy._cuts) - 1
        months = [formulation.month(t, t == last, floor * (t < last)) for t in range(horizon)]
        times = [*range(horizon), *list(range(horizon)[-12:]) * extra_years]
        planes = [planes_of(case, t) for t in range(horizon)]
        curves = [Curves(case, t) for t in range(horizon)]
        storage = np.array([case.cascade[name].storage_start for name in policy._reservoirs])
        inflows = policy._inflows
        return cls(
            horizon,
            [months[t] for t in times],
            [planes[t] for t in times],
            [curves[t] for t in times] if heads_vary(case).any() else [],
            policy._cuts,
            inflows._replace(seasons=[_toured(season) for season in inflows.seasons]),
            State(storage, inflows.memory),
            monthly_discount(case),
            Risk(policy.method.risk_weight, policy.method.risk_tail),
            case.record.clip(0),
            _dry_first(case) if policy.method.openings else [],
        )

    def outer(self, case: Case) -> Chain:
        """On the planes that no true power passes. Give it cuts that were made on these."""
        planes = [planes_of(case, t, outer=True) for t in range(self.horizon)]
        planes += planes[-12:] * ((len(self.months) - self.horizon) // 12)
        return replace(self, planes=planes, curves=[])

    def with_cuts(self, cuts: Sequence[Cuts]) -> Chain:
        """Of the trial states, only those travel that a lane looks at."""
        return replace(self, cuts=[own.with_trials(REVISITED_STATES) for own in cuts])

    def stage(self, t: int) -> Stage:
        return Stage(self.months[t], self.planes[t], self.cuts[t])

    def openings(self, t: int, state: State) -> Given:
        season = self.inflows.season(t)
        flows = season.noise * season.forecast(state.memory)
        return Given(state.storage, flows, season.remember(state.memory, flows))


def _toured(season: Season) -> Season:
    """From the driest opening, always on to the nearest: each solve then needs few pivots."""
    flows = season.noise * season.forecast(np.ones(season.gain.shape[1]))
    tour = [int(flows.sum(axis=1).argmin())]
    while len(tour) < len(flows):
        distances = abs(flows - flows[tour[-1]]).sum(axis=1)
        distances[tour] = np.inf
        tour.append(int(distances.argmin()))
    return season._replace(probabilities=season.probabilities[tour], noise=season.noise[tour])


def _dry_first(case: Case) -> list[int]:
    """Where the windows of the record begin, in the order of their natural energy."""
    power = np.array([plant.rating / (plant.turbine_max or 1.0) for plant in case.cascade.values()])
    energy = power @ case.record
    return sorted(window_starts(case), key=lambda k: energy[k : k + len(case.horizon)].sum())
