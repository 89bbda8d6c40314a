"""Decide one month on the plants' true curves.

It starts from the decision that the planes give. Successive linear programs on the tangents of the
true curves then improve it, within a region that shrinks. In the last one the water is fixed, so
every plant has its true power, and the other sources make up the rest.
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Ints
from ..case.cascade import Array
from .production import Curves, Planes
from .stage import Given, Stage

#: How far each step may move an outflow, as a share of the turbines' flow. With halves, the later
#: steps can always undo one. The error that a step leaves is of the order of its square.
RADII = 0.25 / 2.0 ** np.arange(12)
#: A month is optimal if its tangents promise to save less than this share of it and its future.
STATIONARY = 1e-5
#: The steps end when one changes the cost by less than this share,
SETTLED_COST = STATIONARY / 10
#: and its tangents overstate the power by less than this share, which then counts as no deficit.
SETTLED_POWER = 1e-7


class TrueHeads:
    """`stage` has the month on its planes. If no head varies, these are the true curves."""

    def __init__(self, stage: Stage, curves: Curves) -> None:
        self._planned = self._stage = stage
        self._curves = curves
        self._month = month = stage.month
        self._moved = month.outflow[curves.varying]
        self._reach = curves.turbines[curves.varying] / month.unit[self._moved]
        # A plant that stands still in this month must still be free to pass its water.
        self._reach[self._reach == 0] = np.inf

    def decide(self, given: Given) -> Array:
        """The month's columns, in its own units."""
        month = self._month
        x = self._planned.decide(given).x
        if not len(self._moved):
            return x
        tangents = self._tangents(x)
        for radius in RADII:
            cost = float(month.cost @ x)
            x = self._step(given, tangents, self._moved, x, radius * self._reach)
            tangents = self._tangents(x)
            settled = abs(month.cost @ x - cost) <= SETTLED_COST * max(abs(cost), 1.0)
            if settled and self._overstated(x, tangents) <= SETTLED_POWER:
                break
        return self._step(given, tangents, np.concatenate((self._moved, month.closing)), x, 0.0)

    def price(self, given: Given, x: Array) -> tuple[Array, bool]:
        """The multipliers at the last decision, and whether that is a local optimum.

        With no thrift and no region, the same tangents show what is left to gain.
        """
        month = self._month
        water = np.concatenate((self._moved, month.closing))
        self._stage.program.set_bounds(water, *(end[water] for end in month.bounds))
        best = self._stage.decide(given, thrifty=False)
        cost = float(month.cost @ x)
        return best.multipliers, cost - float(month.cost @ best.x) <= STATIONARY * max(
            abs(cost), 1.0
        )

    def turbined(self, x: Array) -> Array:
        """By plant, the flow that gives its power. The rest of its outflow is spill."""
        return self._curves.turbined(*self._point(x))[0]

    def _point(self, x: Array) -> tuple[Array, Array, Array]:
        """By plant, the storage that sets the head, the outflow and the power."""
        month = self._month
        x = x * month.unit
        storage = self._curves.bottom.copy()
        share = month.closing_share
        storage[month.reservoirs] = share * x[month.closing] + (1 - share) * x[month.opening]
        return storage, x[month.outflow], x[month.power]

    def _tangents(self, x: Array) -> Planes:
        return self._curves.tangents(*self._point(x))

    def _overstated(self, x: Array, tangents: Planes) -> float:
        """The share of the power of x that its water does not give."""
        storage, outflow, power = self._point(x)
        heights = tangents.constant + tangents.per_storage * storage[tangents.plant]
        true = (heights + tangents.per_outflow * outflow[tangents.plant]).reshape(2, -1).min(axis=0)
        return float((power - true).clip(0).sum() / (power.sum() or 1.0))

    def _step(
        self, given: Given, tangents: Planes, held: Ints, x: Array, room: Array | float
    ) -> Array:
        """Solve on the tangents, with the `held` columns within `room` of x."""
        if self._stage is self._planned:
            self._stage = self._planned.on(tangents)
        else:
            self._stage.load(tangents)
        at = x[held]
        self._stage.program.set_bounds(held, (at - room).clip(0), at + room)
        return self._stage.decide(given).x
