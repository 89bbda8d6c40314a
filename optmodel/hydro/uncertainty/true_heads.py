"""Operate a case by a trained policy, one month at a time, on the plants' true curves.

A month starts from the decision that the concave planes give. Successive linear programs on the
tangents of the true curves then improve it, within a region that shrinks. In the last one the water
is fixed, so every plant has its true power, and the other sources make up the rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Ints
from ...numerics.highs import Vertex
from ..case.cascade import Array
from ..case.definition import Case
from ..case.market import settle
from ..reports.course import Course, misses_of
from ..reports.operation import Operation, operation_of
from .formulation import Formulation, least_future
from .policy import Policy
from .production import concave_planes, heads_vary, tangent_planes
from .stage import Stage

#: How far each step may move an outflow, as a share of the turbines' flow. With halves, the later
#: steps can always undo one. The error that a step leaves is of the order of its square.
RADII = 0.25 / 2.0 ** np.arange(12)
#: A step below this share has reached a vertex, at which the tangents are exact.
AT_REST = 1e-7
#: A month is optimal if its tangents promise to save less than this share of it and its future.
STATIONARY = 1e-5


class Settled(NamedTuple):
    """A month's columns in the units of the case, and the marginal cost of each area."""

    x: Array
    optimal: bool
    marginal_cost: dict[str, float]


class PolicyOperator:
    def __init__(self, case: Case, policy: Policy) -> None:
        self.case = case
        self.policy = policy
        self._formulation = Formulation(case, len(policy._inflows.memory))
        self._goes_on = len(case.horizon) < len(policy._cuts)
        self._months = []
        for t in range(len(case.horizon)):
            ends = t == len(policy._cuts) - 1
            floor = 0.0 if ends or policy.method.extra_years else least_future(case)
            self._months.append(self._formulation.month(t, ends, floor))
        self._planes = [concave_planes(case, t) for t in range(len(case.horizon))]
        self._curved = heads_vary(case)
        self._start = np.array([plant.storage_start for plant in case.cascade.values()])

    def sddp(self, natural: Array) -> Operation:
        """Also follows the concave planes through the same inflows, for the cost they promise."""
        memory = self.policy._inflows.memory
        storage = believed = self._start[self._months[0].reservoirs]
        promised = 0.0
        settled = []
        for t, (month, flows) in enumerate(zip(self._months, natural.T, strict=True)):
            memory = self.policy._inflows.season(t).remember(memory, flows)
            stage = Stage(month, self._planes[t], self.policy._cuts[t])
            decided = stage.decide(believed, flows[None], memory[None], thrifty=True)
            believed = decided.storage[0]
            later = decided.future[0] if t < len(self._months) - 1 else 0.0
            promised += self.case.discounts[t] * (decided.value[0] - later)
            settled.append(self._settle(stage, t, (storage, flows, memory)))
            storage = settled[-1].x[month.closing]
        return self._operation(settled, float(promised))

    def _settle(self, stage: Stage, t: int, given: tuple[Array, Array, Array]) -> Settled:
        month = stage.month
        stage.give(*given)
        vertex = stage.solve()
        moved = month.outflow[self._curved]
        reach = self.case.limits.turbine_max[self._curved].max(axis=1) / month.unit[moved]

        def step(held: Ints, room: Array | float, warm: bool) -> Vertex:
            self._linearise(stage, t, vertex, warm)
            stage.give(*given)
            at = vertex.x[held]
            stage.program.set_bounds(held, (at - room).clip(0), at + room)
            return stage.solve()

        if len(moved):
            for k, radius in enumerate(RADII):
                before = vertex.x[moved]
                vertex = step(moved, radius * reach, warm=k > 0)
                if (abs(vertex.x[moved] - before) <= AT_REST * reach).all():
                    break
            vertex = step(np.r_[moved, month.closing], 0.0, warm=True)
        x = vertex.x.clip(*month.bounds)
        # With no thrift and no region, the same tangents give the prices, and what is left to gain.
        water = np.r_[month.outflow, month.closing]
        stage.program.set_bounds(water, *(end[water] for end in month.bounds))
        stage.be_thrifty(False)
        best = stage.solve()
        cost = float(month.cost @ x)
        per_dual = month.money / (month.unit[month.power[0]] * self.case.megawatt_hours[t])
        prices = {a: float(per_dual * best.y[rows].sum()) for a, rows in month.demand_rows.items()}
        optimal = cost - best.value <= STATIONARY * max(abs(cost), 1.0)
        return Settled(x * month.unit, optimal, prices)

    def _linearise(self, stage: Stage, t: int, vertex: Vertex, warm: bool) -> None:
        month = stage.month
        x = vertex.x * month.unit
        storage = self._start.copy()
        share = month.closing_share
        storage[month.reservoirs] = share * x[month.closing] + (1 - share) * x[month.opening]
        planes = tangent_planes(self.case, t, storage, x[month.outflow].clip(0))
        fixed = ~np.isin(planes.plant, month.reservoirs)  # their storage is no column
        constant = planes.constant + fixed * planes.per_storage * storage[planes.plant]
        stage.load(
            planes._replace(constant=constant, per_storage=~fixed * planes.per_storage), warm
        )

    def _operation(self, settled: list[Settled], promised: float) -> Operation:
        case = self.case
        pairs = list(zip(self._months, (own.x for own in settled), strict=True))
        storage = np.repeat(self._start[:, None], len(pairs), axis=1)
        storage[self._months[0].reservoirs] = np.transpose([x[m.closing] for m, x in pairs])
        outflow = np.transpose([x[m.outflow] for m, x in pairs])
        power = np.transpose([x[m.power] for m, x in pairs])
        short = [(kind, i, t, x[j]) for t, (m, x) in enumerate(pairs) for kind, i, j in m.misses]
        amounts = [x[m.offers] for m, x in pairs]
        dispatch, costs = settle(case, self._formulation.periods, amounts, power)
        month, x = pairs[-1]
        left = 0.0
        if self._goes_on:
            costs["future_cost"] = float(case.discounts[-1] * x[month.future])
        else:
            values = [
                plant.end_value * bool(plant.useful_storage) for plant in case.cascade.values()
            ]
            left = float(case.discounts[-1] * storage[:, -1] @ values)
        turbined = np.minimum(outflow, case.limits.turbine_max)
        misses = misses_of(case, short)
        course = Course(storage, turbined, outflow - turbined, power, misses, dispatch, costs)
        status = "optimal" if all(own.optimal for own in settled) else "feasible"
        prices = {a: np.array([own.marginal_cost[a] for own in settled]) for a in case.load}
        return operation_of(case, course, status, sum(costs.values()) - left, prices, promised)
