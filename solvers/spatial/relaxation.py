"""The LP of a box: its rows, its cuts, its proved bound, and the ranges that it narrows."""

from __future__ import annotations

import math
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from optmodel import Run
from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Bools, Floats, Ints, largest, scatter
from optmodel.numerics.highs import Ending, Limits, LinearProgram, Proved, Vertex
from optmodel.numerics.linear_model import LinearModel
from optmodel.numerics.mixed import Found, MixedSolver
from optmodel.numerics.programs import Entries, Program, Rows

from ..search.cuts import Cutter
from .envelopes import FARTHEST_END, Envelopes
from .lifting import Lifted
from .row_products import RowProducts
from .semidefinite import SemidefiniteCuts
from .terms import Terms

#: In the LP each column is in a unit that is near to 1 and to its range, but no less than this.
LEAST_UNIT = 2.0**-20
#: In those units an entry below this, beside its row's largest, goes into the row's bounds.
FAINT_SHARE = 1e-9
#: An LP that is unbounded is solved within this many units of 0, for the sake of a point.
TEMPORARY_BOX = 1e3
#: A cut must be missed by this much, beside its largest entry: ten times the LP's tolerance.
LEAST_CUT_VIOLATION = 1e-6
#: A round takes this many cuts, and one more for each curve and piece.
MOST_CUTS = 30
#: A bound is not sought by an LP if it could move by no more than this share of the range.
NEAR_END = 0.02


class Solution(NamedTuple):
    """An LP's point, if it has one, and the bound that is proved.

    Attributes:
        reduced: The reduced costs that go with the bound.
        prices: For each column, what its envelope and cuts cost the bound by the unit.
        binding: Which of the cuts hold the point.
    """

    bound: float
    u: Floats | None = None
    reduced: Floats = np.zeros(0)
    prices: Floats = np.zeros(0)
    binding: Bools = np.zeros(0, bool)


class Relaxation:
    """Holds the LP of one box at a time."""

    def __init__(self, lifted: Lifted, run: Run) -> None:
        self.run = run
        self._row_products = RowProducts(lifted)
        self._semidefinite = SemidefiniteCuts(lifted)
        lifted.find_identities()
        self.terms = terms = Terms(lifted)
        linked = np.concatenate((self._row_products.linked, self._semidefinite.linked))
        self.envelopes = Envelopes(terms, linked)
        self._cutter = Cutter(lifted) if lifted.pieces else None
        self._most_cuts = MOST_CUTS + len(lifted.curves) + len(lifted.pieces)
        self._first_cut_row = terms.rows.size + len(self.envelopes.columns)
        self.program = LinearProgram(run.options.seed, presolve=False)
        self._mixed = MixedSolver(run.options.seed)
        self.box, self.cuts = terms.box, Rows.none()
        # In the LP a column is divided by its unit, and the cost is multiplied by a scale.
        self._unit, self._cost_scale = np.ones(terms.width), 1.0
        #: The share of the time left that one LP may take.
        self.time_share = 1.0

    @property
    def work(self) -> float:
        return self.program.work + self._mixed.work

    # Writing.

    def load(self, box: Interval, cuts: Rows, basis: Any = None) -> None:
        terms, self.box, self.cuts = self.terms, box, cuts
        least, most = box.magnitude()
        sizes = np.maximum(np.minimum(np.maximum(most, LEAST_UNIT), 1.0), least)
        powers_of_two = np.ldexp(0.5, np.frexp(sizes)[1])
        self._unit = unit = np.where(terms.integer, 1.0, powers_of_two)
        low, high = box.low / unit, box.high / unit
        self._bounds = (
            np.where(low < -FARTHEST_END, -np.inf, low),
            np.where(high > FARTHEST_END, np.inf, high),
        )
        rows = self._scaled(Rows.stacked(terms.rows, self.envelopes.rows(box), cuts))
        self._cost = terms.cost * unit
        self._cost_scale = min(1.0, FARTHEST_END / (largest(self._cost) or 1.0))
        self.program.load(
            self._cost * self._cost_scale, rows.entries, rows[1:], self._bounds, basis
        )

    def _scaled(self, given: Rows) -> Rows:
        """In the LP's units, with 1 as each row's largest entry, and without the faint ones."""
        rows, columns, values = given.entries
        values = values * self._unit[columns]
        size = _largest_or_one(given, values)
        values /= size[rows]
        scaled = Rows(Entries(rows, columns, values), given.lower / size, given.upper / size)
        bounded = np.isfinite(self._bounds[1] - self._bounds[0])[columns]
        return scaled.without((abs(values) < FAINT_SHARE) & (values != 0) & bounded, *self._bounds)

    def separate(self, u: Floats) -> bool:
        """Add the cuts that a point misses most. Returns whether there are any."""
        box = self.box
        found = [
            self.envelopes.cuts(box, u),
            self._row_products.cuts(box, u),
            self._semidefinite.cuts(u),
        ]
        if self._cutter is not None:
            tangents, missed = self._cutter.separating(u)
            batch = self._cutter.rows(tangents, missed > 0)
            found.append(Rows.at_most(Entries.of(batch.matrix), batch.upper))
        cuts = Rows.stacked(*found)
        _, columns, values = cuts.entries
        size = _largest_or_one(cuts, values * self._unit[columns])
        missed = cuts.excess(u) / size
        wanted = missed > LEAST_CUT_VIOLATION
        if not wanted.any():
            return False
        if wanted.sum() > self._most_cuts:
            wanted &= missed >= np.sort(missed[wanted])[-self._most_cuts]
        cuts = cuts.take(wanted)
        self.program.add_rows(*self._scaled(cuts))
        self.cuts = Rows.stacked(self.cuts, cuts)
        return True

    def drop_idle_cuts(self, solution: Solution) -> None:
        if solution.u is not None and not solution.binding.all():
            self.program.delete_rows(self._first_cut_row + (~solution.binding).nonzero()[0])
            self.cuts = self.cuts.take(solution.binding)

    # Solving.

    def _proved(self, primal: bool = False) -> Proved:
        began = perf_counter()
        found = self.program.prove(self.time_share * self.run.time_left, primal)
        self.run.spent("linear programs", began, "linear programs")
        return found

    def solve(self) -> Solution:
        vertex, bound, reduced, *_ = self._proved()
        if vertex.ending is Ending.UNBOUNDED:
            return self._in_temporary_box()
        if not vertex.optimal:
            return Solution(bound)
        return self._solution(vertex, bound / self._cost_scale + self.terms.offset, reduced)

    def _solution(self, vertex: Vertex, bound: float, reduced: Floats) -> Solution:
        rows, columns, values = self.program.entries
        first, unit = self.terms.rows.size, self._unit * self._cost_scale
        pulls = (values * vertex.y[rows])[rows >= first]
        prices = scatter(columns[rows >= first], abs(pulls), self.terms.width) / unit
        u = (vertex.x * self._unit).clip(*self.box)
        return Solution(bound, u, reduced / unit, prices, vertex.y[self._first_cut_row :] != 0)

    def _in_temporary_box(self) -> Solution:
        """A point to cut and to branch at. It proves nothing."""
        program, (low, high), every = self.program, self._bounds, np.arange(self.terms.width)
        reach = TEMPORARY_BOX * np.maximum(Interval(low, high).magnitude().low, 1.0)
        program.set_bounds(every, np.maximum(low, -reach), np.minimum(high, reach))
        vertex = self._proved().vertex
        program.set_bounds(every, low, high)
        if not vertex.optimal:
            return Solution(-math.inf)
        return self._solution(vertex, -math.inf, np.zeros(len(every)))

    def search(self, limits: Limits, time_share: float, more: LinearModel | None = None) -> Found:
        """Solve it as a MILP, perhaps with `more` columns and rows. Then load it again."""
        terms, began = self.terms, perf_counter()
        cost, _, rows, lower, upper, _ = self.program.program
        cost, integer, unit = cost / self._cost_scale, terms.integer, self._unit
        if more is not None and more.rows:
            low, high, whole = (
                np.array(part[terms.width :]) for part in (more.lower, more.upper, more.integer)
            )
            cost, integer = np.append(cost, np.zeros(len(low))), np.append(integer, whole)
            self._unit = np.append(unit, np.ones(len(low)))
            self._bounds = lower, upper = np.append(lower, low), np.append(upper, high)
            rows = Rows.stacked(rows, self._scaled(more.packed()))
        program = Program(cost, terms.offset, rows, lower, upper, integer)
        found = self._mixed.search(program, limits, time_share * self.run.time_left)
        self.run.spent("masters", began, "masters")
        points = [(v, (x[: terms.width] * unit).clip(*self.box)) for v, x in found.solutions]
        return found._replace(solutions=points)

    # Narrowing.

    def narrowed_by_costs(self, solution: Solution, cutoff: float) -> Interval:
        """A column cannot leave its bound by more than the gap over its reduced cost."""
        low, high = self.box
        if not math.isfinite(cutoff - solution.bound):
            return self.box
        reach = (cutoff - solution.bound) / solution.reduced
        return Interval(
            np.where(reach < 0, np.fmax(low, high + reach), low),
            np.where(reach > 0, np.fmin(high, low + reach), high),
        ).where(np.isfinite(np.where(reach > 0, *self._bounds)), self.box)

    def narrowed_by_programs(
        self, columns: Ints, cutoff: float, u: Floats | None, last_work: float
    ) -> Interval | None:
        """Minimise and maximise some columns over the LP (Gleixner et al., 2017). None if empty.

        A bound that some LP's point reaches is skipped. The LP must be loaded again afterwards.
        """
        program, terms, unit = self.program, self.terms, self._unit
        if math.isfinite(cutoff):
            program.add_rows(*self._scaled(Rows.capping(terms.cost, cutoff - terms.offset)))
        program.set_costs(np.arange(terms.width), np.zeros(terms.width))
        ends = np.array((self.box.low, -self.box.high))
        near = LEAST_CUT_VIOLATION * unit + NEAR_END * np.nan_to_num(
            self.box.high - self.box.low, posinf=0.0
        )
        open_ = np.ones(ends.shape, bool) if u is None else np.array((u, -u)) > ends + near
        for j in columns.tolist():
            for side, sign in enumerate((1.0, -1.0)):
                if not open_[side, j] or program.work > last_work or self.run.time_left <= 0:
                    continue
                one = np.array([j])
                program.set_costs(one, np.array([sign]))
                vertex, bound, *_ = self._proved(primal=True)
                if bound == math.inf:
                    return None
                if vertex.optimal:
                    bound -= FAINT_SHARE * (1 + abs(bound))
                    ends[side, j] = max(ends[side, j], bound * unit[j])
                    open_ &= np.array((vertex.x, -vertex.x)) * unit > ends + near
                program.set_costs(one, np.zeros(1))
        return Interval(ends[0], -ends[1])


def _largest_or_one(rows: Rows, values: Floats) -> Floats:
    size = rows.largest(values)
    return np.where(size > 0, size, 1.0)
