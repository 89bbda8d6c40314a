"""A plant's power as planes in its storage and its whole outflow, for a linear program.

    power <= constant + per_storage * storage + per_outflow * outflow

The storage is the one that sets the head. There are three kinds of planes. Fitted ones are near the
true power on average, and a policy is trained on them. Outer ones are never below it, so they give
a lower bound on the cost. Tangents are exact at one point, and a policy is operated on them.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder
from scipy.spatial import ConvexHull

from ...numerics.arrays import Bools, Ints
from ..case.cascade import Array, polynomial
from ..case.definition import Case

#: The points along each side of the grid from which the planes are chosen.
HULL_POINTS = 9
#: And of the grid on which an outer plane is lifted. The margin for what lies between its points
#: falls with their square.
LIFT_POINTS = 65
#: A plant gets planes until another gains less than this share of its power.
LEAST_PLANE_GAIN = 2e-3
#: Each plane is a row in every month's program.
MOST_PLANES = 4
#: On the unit cube, a plane's coefficient or a change of flow below this is rounding.
PLANE_TOLERANCE = 1e-9
#: Steps to the flow that gives a power. Each gains a digit, as the tailrace takes little of a head.
FLOW_STEPS = 8


class Planes(NamedTuple):
    """The planes of all plants in one month.

    By plant, `most` is its greatest power, and a unit of turbined flow gives at least `least_rate`.
    """

    plant: Ints
    constant: Array
    per_storage: Array
    per_outflow: Array
    most: Array
    least_rate: Array

    def of(self, plants: Bools) -> Planes:
        """Those of some of the plants."""
        kept = (field[plants[self.plant]] for field in self[:-2])
        return Planes._make([*kept, self.most, self.least_rate * plants])


class _Turbines(NamedTuple):
    """One plant in one month. `flood` is the greatest outflow that reaches its tailrace."""

    forebay: tuple[float, ...]
    tailrace: tuple[float, ...]
    low: float
    high: float
    loss: float
    productivity: float
    flow: float
    flood: float

    def heads(self, points: int) -> tuple[Array, Array]:
        """On a grid from 0 to 1: the forebay less the loss by storage, and the tailrace by flow."""
        side = np.linspace(0, 1, points)
        storages = self.low + side * (self.high - self.low)
        return (
            polynomial(self.forebay, storages) - self.loss,
            polynomial(self.tailrace, side * self.flow),
        )


def planes_of(case: Case, t: int, outer: bool = False) -> Planes:
    """The concave envelope of each plant's power. With a constant head it is exact.

    If it is not `outer`, it is scaled to fit the true curve (Diniz and Maceira, 2008).
    """
    limits = case.limits
    floods = case.record.max(axis=1)
    rows = []
    most, rates = np.zeros((2, len(case.cascade)))
    for k, plant in enumerate(case.cascade.values()):
        spill = floods[k] if plant.spill_max is None else plant.spill_max
        turbines = _Turbines(
            tuple(limits.forebay[:, k, t].tolist()),
            tuple(limits.tailrace[:, k, t].tolist()),
            plant.storage_min,
            plant.storage_max,
            plant.loss,
            plant.productivity,
            limits.turbine_max[k, t],
            limits.turbine_max[k, t] + max(spill, 0.0) * plant.spill_raises_tailrace,
        )
        planes, most[k], rates[k] = _envelope(turbines, outer)
        rows += [(k, *plane) for plane in planes]
    plants, constant, per_storage, per_outflow = np.reshape(rows, (-1, 4)).T
    most = np.minimum(most, limits.power_max[:, t])
    return Planes(plants.astype(np.intp), constant, per_storage, per_outflow, most, rates)


@lru_cache(maxsize=4096)
def _envelope(own: _Turbines, outer: bool) -> tuple[list[tuple[float, float, float]], float, float]:
    """The planes, the greatest power and the least rate of one plant."""
    # Storage and outflow count from 0 to 1. An outflow of 2 stands for any spill.
    side = np.linspace(0, 1, HULL_POINTS)
    power = np.maximum.accumulate(_power(own, *own.heads(HULL_POINTS)), axis=1)
    top = float(power.max())
    if not top:
        return [], 0.0, 0.0
    storage = np.repeat(side, HULL_POINTS + 1)
    outflow = np.tile(np.r_[side, 2], HULL_POINTS)
    heights = np.c_[power, power[:, -1]].ravel() / top
    planes, envelope = _best_facets(storage, outflow, heights)
    forebay, tailrace = own.heads(LIFT_POINTS)
    flooded = polynomial(own.tailrace, np.linspace(own.flow, own.flood, LIFT_POINTS))
    rate = own.productivity * max(forebay.min() - max(tailrace.max(), flooded.max()), 0.0)
    if outer:
        # Where a curve dips, spill would gain head: take the lowest level of any greater outflow.
        if own.flood > own.flow:
            tailrace = np.minimum.accumulate(np.minimum(tailrace, flooded.min())[::-1])[::-1]
        lifted = _lifted(np.r_[top * planes, [[0, 0, 0]]], _power(own, forebay, tailrace))
        planes, most = lifted[:-1], lifted[-1, 0]
    else:
        fit = float(heights @ envelope / (envelope @ envelope))
        planes, most, rate = top * fit * planes, top * fit, rate * min(fit, 1.0)
    found = []
    for constant, by_storage, by_outflow in planes.tolist():
        per_storage = by_storage / (own.high - own.low) if own.high > own.low else 0.0
        found.append((constant - per_storage * own.low, per_storage, by_outflow / own.flow))
    return found, most, rate


def _power(own: _Turbines, forebay: Array, tailrace: Array) -> Array:
    """On the grid [storage, turbined flow]."""
    flows = np.linspace(0, own.flow, len(tailrace))
    return own.productivity * flows * (forebay[:, None] - tailrace).clip(0)


def _best_facets(storage: Array, outflow: Array, power: Array) -> tuple[Array, Array]:
    """A few facets (constant, slopes) of the hull above these points, and their lowest at each."""
    floor = [(a, b, -1) for a in (0, 1) for b in (0, 2)]
    facets = ConvexHull(np.r_[np.c_[storage, outflow, power], floor]).equations
    facets = facets[facets[:, 2] > PLANE_TOLERANCE]
    planes = -facets[:, [3, 0, 1]] / facets[:, [2]]
    planes[abs(planes) < PLANE_TOLERANCE] = 0.0
    heights = planes @ np.array([np.ones(len(power)), storage, outflow])
    # The steepest plane passes through no outflow and no power.
    chosen = [int(planes[:, 2].argmax())]
    envelope = np.minimum(heights[chosen[0]], 1.0)
    while len(chosen) < MOST_PLANES:
        gains = (envelope - heights).clip(0).mean(axis=1)
        if gains.max() < LEAST_PLANE_GAIN:
            break
        chosen.append(int(gains.argmax()))
        envelope = np.minimum(envelope, heights[chosen[-1]])
    return planes[chosen], envelope


def _lifted(planes: Array, power: Array) -> Array:
    """The planes, raised until they are nowhere below the power that this grid samples.

    Between the points, a function passes its bilinear interpolant by at most an eighth of its
    second differences along the two sides. The planes rise with the outflow, so spill adds nothing.
    """
    side = np.linspace(0, 1, len(power))
    between = sum((-np.diff(power, 2, axis)).max(initial=0.0) for axis in (0, 1)) / 8
    lifted = planes.copy()
    for plane in lifted:
        plane[0] = (power - plane[1] * side[:, None] - plane[2] * side).max() + between
    return lifted


class Curves:
    """The true curves of all plants in one month. Arguments are by plant."""

    def __init__(self, case: Case, t: int) -> None:
        limits = case.limits
        self.varying = heads_vary(case)
        self.turbines = limits.turbine_max[:, t]
        #: The storage of a plant that has no reservoir.
        self.bottom = limits.bottom[:, 0]
        self._forebay = limits.forebay[:, :, t]
        self._tailrace = limits.tailrace[:, :, t]
        self._forebay_slope = polyder(self._forebay) * _stores(case)
        self._tailrace_slope = polyder(self._tailrace)
        self._loss = limits.loss[:, 0]
        self._productivity = limits.productivity[:, 0]
        self._spill_counts = limits.spill_counts[:, 0]
        self._most = limits.power_max[:, t]

    def turbined(self, storage: Array, outflow: Array, power: Array) -> tuple[Array, Array]:
        """The part of the outflow that gives this power, and the power of each unit of it."""
        level = polynomial(self._forebay, storage) - self._loss
        flow = most = np.minimum(outflow, self.turbines)
        for _ in range(FLOW_STEPS):
            below = polynomial(self._tailrace, np.where(self._spill_counts, outflow, flow))
            rate = self._productivity * (level - below).clip(0)
            earlier = flow
            flow = np.minimum(np.divide(power, rate, out=most.copy(), where=rate > 0), most)
            if (self._spill_counts | (abs(flow - earlier) <= PLANE_TOLERANCE * most)).all():
                break
        return flow, rate

    def tangents(self, storage: Array, outflow: Array, power: Array) -> Planes:
        """Two planes a plant, the lower of which gives its true power and slopes at this point.

        One is for an outflow that the turbines take, and one for an outflow that they cannot.
        """
        level = polynomial(self._forebay, storage) - self._loss
        rise = polynomial(self._forebay_slope, storage)
        within = np.minimum(outflow, self.turbines)
        beyond = np.maximum(outflow, self.turbines)
        at = np.array([within, beyond])
        turbined = np.array([within, self.turbines])
        below = np.array([within, np.where(self._spill_counts, beyond, self.turbines)])
        head = level - polynomial(self._tailrace, below)
        drop = turbined * polynomial(self._tailrace_slope, below)
        productivity = self._productivity * (head > 0)  # a drowned turbine gives nothing
        per_outflow = productivity * np.array([head[0] - drop[0], -drop[1] * self._spill_counts])
        per_storage = productivity * turbined * rise
        constant = productivity * turbined * head - per_storage * storage - per_outflow * at
        return Planes(
            np.tile(np.arange(len(storage)), 2),
            constant.ravel(),
            per_storage.ravel(),
            per_outflow.ravel(),
            self._most,
            self.turbined(storage, outflow, power)[1],
        )


def heads_vary(case: Case) -> Bools:
    """By plant, whether its power is not in proportion to its turbined flow."""
    limits = case.limits
    forebay, tailrace = (own[1:].any(axis=(0, 2)) for own in (limits.forebay, limits.tailrace))
    return (forebay & _stores(case) | tailrace) & limits.turbine_max.any(axis=1)


def _stores(case: Case) -> Bools:
    return np.array([plant.useful_storage > 0 for plant in case.cascade.values()])
