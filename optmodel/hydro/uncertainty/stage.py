"""A month's linear program, live in HiGHS, with its planes of power and its cuts.

Of hundreds of cuts only a few bind near any one state. So a cut becomes a row only when a solution
violates it, and the month is then solved again. The memory of inflows is known before a solve, so
its terms stand on the right side of those rows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Ints
from ...numerics.highs import Entries
from ...numerics.warm import WarmProgram
from ..case.cascade import Array
from .cuts import WHOLE, Cuts
from .formulation import Month
from .production import Planes

#: A coefficient below this, where all count in their usual sizes, is rounding.
NOISE = 1e-9
#: A cut is violated if it passes the future cost by this, which is HiGHS's tolerance on a row.
VIOLATION = 1e-7
#: Cuts of up to this many entries are all rows from the start. With three reservoirs, that was a
#: tenth quicker than looking for violations.
FEW_ENTRIES = 600
#: How many of the most violated cuts become rows at a time, besides the first of each part.
CUTS_AT_A_TIME = 8

Rows = tuple[Entries, Array, Array]


class Decisions(NamedTuple):
    """A month solved for some inflows, a row for each, in the units of the case.

    `value` is the month's cost and the future's. The slopes are those of `value` in the opening
    storage, the natural flows and the new memory.
    """

    value: Array
    by_storage: Array
    by_flow: Array
    by_memory: Array


class Decision(NamedTuple):
    """A month solved for one inflow. Both arrays are in the month's own units."""

    x: Array
    multipliers: Array


class Given(NamedTuple):
    """The opening storage, the month's natural flows, and the memory that has them.

    The last two may have a row for each opening.
    """

    storage: Array
    natural: Array
    memory: Array


class Stage:
    """Each solve starts from the basis of the last."""

    def __init__(
        self, month: Month, planes: Planes, cuts: Cuts, loaded: Ints | None = None
    ) -> None:
        self.month = month
        self.program = WarmProgram()
        self._fixed = np.concatenate((month.opening, month.inflow))
        self._overdrawn = False
        self._thrifty = False
        if loaded is None:
            few = len(cuts.parts) * (len(month.closing) + 1) <= FEW_ENTRIES
            loaded = np.arange(len(cuts.parts) * few)
        #: The numbers of the cuts that are rows, in the order of the rows.
        self._loaded = loaded
        self._take(cuts)
        self.load(planes)

    def on(self, planes: Planes) -> Stage:
        """Another program of this month, which begins with the same cuts as rows."""
        return Stage(self.month, planes, self.cuts, self._loaded)

    def _take(self, cuts: Cuts) -> None:
        """Keep the cuts, and their terms in the month's own units."""
        month = self.month
        self.cuts = cuts
        count = len(month.closing)
        self._intercepts = cuts.intercepts / month.money
        self._by_closing = cuts.slopes[:, :count] * (month.unit[month.closing] / month.money)
        self._by_memory = cuts.slopes[:, count:] / month.money
        self._bounded = np.where(cuts.parts == WHOLE, month.future, month.futures[cuts.parts])

    def add(self, cuts: Cuts) -> None:
        known = len(self.cuts.parts)
        self._take(Cuts.joined(self.cuts, cuts))
        self._load_cuts(np.arange(known, len(self.cuts.parts)), self._intercepts)

    def without_noise(self, slopes: Array) -> Array:
        """The slopes of a cut for this month, as its row will have them."""
        month = self.month
        sizes = np.ones(slopes.shape[1])
        sizes[: len(month.closing)] = month.unit[month.closing]
        return slopes * (abs(slopes) * sizes > NOISE * month.money)

    # The rows.

    def load(self, planes: Planes) -> None:
        """Take other planes. If they are as many as before, the basis stays."""
        month = self.month
        parts = [(month.matrix, *month.rows), self._plane_rows(planes), self._turbine_rows(planes)]
        parts.append(self._cut_rows(self._loaded, self._intercepts))
        starts = np.cumsum([0, *(len(low) for _, low, _ in parts)]).tolist()
        self._first_cut = starts[-2]
        matrix = Entries.joined(
            *(e._replace(rows=e.rows + k) for (e, _, _), k in zip(parts, starts, strict=False))
        )
        low, high = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        most = month.bounds[1].copy()
        most[month.power] = planes.most / month.unit[month.power]
        self.program.load(self._cost(), matrix, (low, high), (month.bounds[0], most))

    def _plane_rows(self, planes: Planes) -> Rows:
        month = self.month
        columns = [month.power[planes.plant], month.outflow[planes.plant]]
        values = [np.ones(len(planes.plant)), -planes.per_outflow]
        if len(month.reservoirs):  # a plant that has none has a slope of 0, and so no entry
            place = np.zeros(len(month.power), np.intp)
            place[month.reservoirs] = np.arange(len(month.reservoirs))
            columns += [month.closing[place[planes.plant]], month.opening[place[planes.plant]]]
            share = month.closing_share
            values += [-share * planes.per_storage, (share - 1) * planes.per_storage]
        return self._power_rows(columns, values, planes.constant)

    def _turbine_rows(self, planes: Planes) -> Rows:
        """At most power / least_rate is turbined, so water that gives no power is spill."""
        month = self.month
        plant, miss, least, share = month.turbine_needs
        if not len(plant):
            return _NO_ROWS
        rate = planes.least_rate[plant]
        columns = [month.power[plant], miss, month.outflow[plant]]
        return self._power_rows(columns, [-np.ones(len(rate)), -rate, rate * share], -rate * least)

    def _power_rows(self, columns: list[Ints], values: list[Array], most: Array) -> Rows:
        """`sum of values * columns <= most`, from the units of the case."""
        unit = self.month.unit
        size = unit[self.month.power[0]]
        by_row = np.array(columns).T
        entries = _entries(by_row, np.array(values).T * unit[by_row] / size)
        return entries, np.full(len(most), -np.inf), most / size

    def _cut_rows(self, chosen: Ints, least: Array) -> Rows:
        shape = len(chosen), len(self.month.closing) + 1
        columns, values = np.empty(shape, np.intp), np.ones(shape)
        columns[:, :-1] = self.month.closing
        columns[:, -1] = self._bounded[chosen]
        values[:, :-1] = -self._by_closing[chosen]
        return _entries(columns, values), least[chosen], np.full(len(chosen), np.inf)

    def _load_cuts(self, chosen: Ints, least: Array) -> None:
        self.program.add_rows(*self._cut_rows(chosen, least))
        self._loaded = np.concatenate((self._loaded, chosen))

    def _load_violated(self, x: Array, least: Array) -> bool:
        """Make rows of the cuts that x violates most, and say whether there were any."""
        excess = least + self._by_closing @ x[self.month.closing] - x[self._bounded]
        excess[self._loaded] = 0.0
        violated = (excess > VIOLATION).nonzero()[0]
        if not len(violated):
            return False
        if len(violated) > CUTS_AT_A_TIME:
            violated = violated[np.argsort(-excess[violated], kind="stable")]
            firsts = np.unique(self._bounded[violated], return_index=True)[1]
            violated = violated[np.union1d(firsts, np.arange(CUTS_AT_A_TIME))]
        self._load_cuts(violated, least)
        return True

    # Solves.

    def _cost(self) -> Array:
        return self.month.cost + self.month.thrift if self._thrifty else self.month.cost

    def _be_thrifty(self, thrifty: bool) -> None:
        if thrifty != self._thrifty:
            self._thrifty = thrifty
            changed = self.month.thrift.nonzero()[0]
            self.program.set_costs(changed, self._cost()[changed])

    def _solve_each(self, given: Given, thrifty: bool) -> tuple[list[float], list[Any]]:
        """The value and HiGHS's solution for each row of the inflows."""
        program = self.program
        self._be_thrifty(thrifty)
        remembers = bool(given.memory.shape[1])
        overdrawn = bool(given.natural.min() < 0)
        least = self._intercepts
        values, solutions = [], []
        with program.running():
            for k, own in enumerate(self._fixed_values(given)):
                program.set_bounds(self._fixed, own, own)
                if overdrawn or self._overdrawn:
                    self._allow_overdraft(given.natural[k])
                if remembers:
                    least = self._intercepts + self._by_memory @ given.memory[k]
                    rows = np.arange(len(self._loaded)) + self._first_cut
                    program.set_row_bounds(rows, least[self._loaded], np.full(len(rows), np.inf))
                value, solution = program.solve()
                while len(self._loaded) < len(least) and self._load_violated(
                    np.array(solution.col_value), least
                ):
                    value, solution = program.solve()
                values.append(value)
                solutions.append(solution)
        return values, solutions

    def _fixed_values(self, given: Given) -> Array:
        """For each row of the inflows, the opening storages and the local inflows."""
        count = len(given.storage)
        # The last column takes what flows into the sea.
        values = np.zeros((len(given.natural), len(self._fixed) + 1))
        values[:, :count] = given.storage
        values[:, count:-1] = given.natural
        np.subtract.at(values.T[count:], self.month.below, given.natural.T)
        return values[:, :-1] / self.month.unit[self._fixed]

    def _allow_overdraft(self, natural: Array) -> None:
        """A negative flow counts as a withdrawal, which may be missed like any other."""
        month = self.month
        self._overdrawn = bool(natural.min() < 0)
        most = month.bounds[1][month.untaken] - natural.clip(max=0) / month.unit[month.untaken]
        self.program.set_bounds(month.untaken, 0 * most, most)

    def decide(self, given: Given, thrifty: bool = True) -> Decision:
        """For one inflow. Among equal decisions, a `thrifty` one keeps most water."""
        one = Given(given.storage, given.natural[None], given.memory[None])
        _, (solution,) = self._solve_each(one, thrifty)
        x = np.array(solution.col_value).clip(*self.month.bounds)
        return Decision(x, np.array(solution.row_dual))

    def evaluate(self, given: Given) -> Decisions:
        """For each opening, what a cut is made from. Thrift would falsify it."""
        values, solutions = self._solve_each(given, thrifty=False)
        by_memory = np.zeros(given.memory.shape)
        if given.memory.shape[1]:
            by_memory = self._cut_multipliers(solutions) @ self._by_memory[self._loaded]
        money = self.month.money
        return Decisions(money * np.array(values), *self._slopes(solutions), money * by_memory)

    def evaluate_apart(self, given: Given) -> list[Decisions]:
        """For a month that is `apart`, that of each part."""
        month = self.month
        _, solutions = self._solve_each(given, thrifty=False)
        paid = np.array([solution.col_value for solution in solutions]) * (month.money * month.cost)
        by_storage, by_flow = self._slopes(solutions)
        # All parts share the memory, so its slopes are split by the multipliers of their cuts.
        multipliers = month.money * self._cut_multipliers(solutions)
        cut_parts, by_memory = self.cuts.parts[self._loaded], self._by_memory[self._loaded]
        return [
            Decisions(
                paid[:, month.parts == part].sum(axis=1),
                by_storage * (month.parts[month.opening] == part),
                by_flow * (month.parts[month.inflow] == part),
                (multipliers * (cut_parts == part)) @ by_memory,
            )
            for part in range(len(month.futures))
        ]

    def _slopes(self, solutions: list[Any]) -> tuple[Array, Array]:
        """In the opening storage and the natural flows, whose columns come first."""
        month = self.month
        count = len(self._fixed)
        reduced = np.array([solution.col_dual[:count] for solution in solutions])
        reduced *= month.money / month.unit[:count]
        by_local = reduced[:, len(month.opening) :]
        by_flow = by_local - by_local[:, month.below] * (month.below >= 0)
        return reduced[:, : len(month.opening)], by_flow

    def _cut_multipliers(self, solutions: list[Any]) -> Array:
        """[opening, row of a cut]. A row that came after a solve has none in it."""
        multipliers = np.zeros((len(solutions), len(self._loaded)))
        for row, solution in zip(multipliers, solutions, strict=True):
            own = solution.row_dual[self._first_cut :]
            row[: len(own)] = own
        return multipliers


def _entries(columns: Ints, values: Array) -> Entries:
    """From two arrays [row, term]."""
    kept = abs(values) > NOISE
    return Entries(kept.nonzero()[0], columns[kept], values[kept])


_NO_ROWS = _entries(np.zeros((0, 1), np.intp), np.zeros((0, 1))), np.zeros(0), np.zeros(0)
