"""The bounds that the rows and the terms imply within a node."""

from __future__ import annotations

import numpy as np

from optmodel.algebra.operators import PRODUCT
from optmodel.algebra.propagation import LinearStep, Nodes, Ranges, Step, propagated
from optmodel.algebra.ranges import Interval
from optmodel.numerics.programs import Rows

from .terms import Terms

#: Another round follows if some range shrank by this share.
NODE_SHRINKAGE = 0.05
#: No bound passes this on its way inwards, and one that is beyond it outwards is none.
LARGEST_END = 1e18


class Propagator:
    """Each round takes each kind of term, and then all the rows at once."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        columns, *factors = terms.products
        self._rows = LinearStep(
            Rows.stacked(Rows.capping(terms.cost, 0.0), terms.rows), terms.width
        )
        groups = [Nodes(c.operator, c.p, c.columns, [c.operands]) for c in terms.curves]
        if len(columns):
            groups.append(Nodes(PRODUCT, np.zeros(len(columns)), columns, factors))
        self._steps: list[Step] = [
            way for nodes in groups for way in (nodes.forward, nodes.backward)
        ]
        self._steps += [self._opaque_and_implied, self._rows]
        self._whole = terms.integer.nonzero()[0]

    def tightened(self, box: Interval, cutoff: float, rounds: int) -> Interval | None:
        """A box that holds every feasible point whose objective is below a cutoff, or None."""
        self._rows.limits[0] = cutoff - self.terms.offset
        found = propagated(self._steps, box, self._whole, rounds, NODE_SHRINKAGE)
        if found is None:
            return None
        low, high = np.minimum(found.low, LARGEST_END), np.maximum(found.high, -LARGEST_END)
        return Interval(
            np.where(low < -LARGEST_END, -np.inf, low), np.where(high > LARGEST_END, np.inf, high)
        )

    def _opaque_and_implied(self, ranges: Ranges) -> None:
        terms = self.terms
        if len(terms.opaque):
            ranges.narrow(terms.opaque, terms.opaque_ranges(ranges.of(np.arange(terms.n))))
        for switch, column, lower, upper in terms.implications:
            if ranges.ends[switch] > 0.5:
                ranges.narrow(np.array([column]), Interval(np.array([lower]), np.array([upper])))
