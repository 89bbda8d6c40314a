"""The discrete choices of a problem, as integer columns of the master.

The master's first columns are the problem's variables. An *assignment* is the value of each
*decision*: an integer variable, the binary of a listed value, or the binary of a window of
neighbours in a special ordered set.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from optmodel import Problem
from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats
from optmodel.numerics.linear_model import ONE, Linear, LinearModel


class Choices:
    """Writes the variables' columns, and translates between assignments and bounds."""

    def __init__(self, problem: Problem, box: Interval, model: LinearModel) -> None:
        self.problem, self.model = problem, model
        self.whole = problem.whole
        for j, (low, high) in enumerate(zip(box.low.tolist(), box.high.tolist(), strict=True)):
            model.column(low, high, bool(self.whole[j]))
        self._picks: dict[int, tuple[Floats, list[int]]] = {}
        self._bits: dict[int, list[int]] = {}
        for j, values in problem.catalogues.items():
            slack = 1e-9 * np.maximum(abs(values), 1.0)
            allowed = (problem.lower[j] <= values) & (values <= problem.upper[j])
            within = (box.low[j] - slack <= values) & (values <= box.high[j] + slack)
            self._pick(j, values[allowed & within])
        windows = [self._window(sos.variables.tolist(), sos.level) for sos in problem.special_sets]
        self.integers = (self.whole & (box.low < box.high)).nonzero()[0]
        self._box = box
        #: Of each group of binaries, exactly one is 1.
        self.groups = [self._picks[j][1] for j in problem.catalogues] + windows
        self.decisions = np.array([*self.integers, *(j for g in self.groups for j in g)], np.intp)

    def _one_of(self, count: int) -> list[int]:
        binaries = [self.model.binary() for _ in range(count)]
        self.model.row(dict.fromkeys(binaries, 1.0), 1.0, 1.0)
        return binaries

    def _pick(self, j: int, values: Floats) -> None:
        """Make a column equal one of some values, with a binary for each."""
        binaries = self._one_of(len(values))
        self.model.row({j: -1.0, **dict(zip(binaries, values.tolist(), strict=True))}, 0.0, 0.0)
        self._picks[j] = values, binaries

    def _window(self, members: list[int], level: int) -> list[int]:
        """A binary for each run of `level` members. Those outside the chosen run are 0."""
        windows = self._one_of(max(len(members) - level + 1, 1))
        for k, j in enumerate(members):
            off = self.model.binary()
            covering = windows[max(k - level + 1, 0) : k + 1]
            self.model.row(dict.fromkeys([off, *covering], 1.0), 1.0, 1.0)
            self.model.imply(off, j, 0.0, 0.0)
        return windows

    def count(self, j: int) -> float:
        """How many values a column may take."""
        if j in self._picks:
            return len(self._picks[j][0])
        model = self.model
        return model.upper[j] - model.lower[j] + 1 if model.integer[j] else math.inf

    def values(self, j: int) -> Floats:
        if j in self._picks:
            return self._picks[j][0]
        return np.arange(self.model.lower[j], self.model.upper[j] + 1)

    def indicators(self, j: int) -> list[Linear]:
        """For each of a discrete column's values, what is 1 at that value and 0 at the others."""
        if j not in self._picks:
            if self.count(j) == 2:
                return [{ONE: self.model.upper[j], j: -1.0}, {j: 1.0, ONE: -self.model.lower[j]}]
            self._pick(j, self.values(j))
        return [{binary: 1.0} for binary in self._picks[j][1]]

    def bits(self, j: int) -> list[int]:
        """The binary digits, lowest first, of a bounded integer above its lower bound."""
        if j not in self._bits:
            model = self.model
            digits = [model.binary() for _ in range(int(self.count(j) - 1).bit_length())]
            weights = {digit: -(2.0**k) for k, digit in enumerate(digits)}
            model.row({j: 1.0, **weights}, model.lower[j], model.lower[j])
            self._bits[j] = digits
        return self._bits[j]

    def of_solution(self, u: Floats) -> Floats:
        """The assignment of a solution of the master."""
        return np.rint(u[self.decisions]) + 0.0  # -0.0 becomes 0.0, as its bytes are a key

    def nearest(self, x: Floats) -> Floats | None:
        """The assignment that a point rounds to. None if some list of values is empty."""
        if not all(self.groups):
            return None
        x = x.clip(*self._box)
        chosen = [int(abs(self._picks[j][0] - x[j]).argmin()) for j in self.problem.catalogues]
        for sos in self.problem.special_sets:
            sizes = abs(x[sos.variables])
            level = min(sos.level, len(sizes))
            chosen.append(int(np.convolve(sizes, np.ones(level), "valid").argmax()) if level else 0)
        return self._assignment(np.rint(x[self.integers]), chosen)

    def _assignment(self, integers: Floats, chosen: list[int]) -> Floats:
        flags = (np.arange(len(group)) == k for group, k in zip(self.groups, chosen, strict=True))
        return np.concatenate((integers, *flags)) + 0.0

    @property
    def combinations(self) -> float:
        """The number of assignments, up to e^700, which is just short of overflow."""
        sizes = [*map(self.count, self.integers.tolist()), *map(len, self.groups)]
        return math.exp(min(sum(math.log(size) for size in sizes), 700)) if all(sizes) else 0.0

    def assignments(self) -> Iterator[Floats]:
        for chosen in product(*(range(len(group)) for group in self.groups)):
            for integers in product(*map(self.values, self.integers.tolist())):
                yield self._assignment(np.array(integers), list(chosen))

    def bounds(self, assignment: Floats) -> Interval:
        """The variables' bounds under an assignment. They may cross."""
        problem, start = self.problem, len(self.integers)
        low = np.where(self.whole, self._box.low, problem.lower)
        high = np.where(self.whole, self._box.high, problem.upper)
        low[self.integers] = high[self.integers] = assignment[:start]
        chosen = []
        for group in self.groups:
            chosen.append(int(assignment[start : start + len(group)].argmax()))
            start += len(group)
        for j, k in zip(problem.catalogues, chosen, strict=False):
            low[j] = high[j] = self._picks[j][0][k]
        for sos, k in zip(problem.special_sets, chosen[len(problem.catalogues) :], strict=True):
            off = np.concatenate((sos.variables[:k], sos.variables[k + sos.level :]))
            low[off], high[off] = np.maximum(low[off], 0.0), np.minimum(high[off], 0.0)
        return Interval(low, high)

    def distance(self, assignment: Floats, exact: bool = True) -> Linear:
        """A sum that is 0 at an assignment, and can reach 1 at any other.

        An integer strictly inside its bounds gets a binary for "lower" and one for "higher"; or,
        without `exact`, is left out.
        """
        model, total = self.model, {ONE: 0.0}
        for j, value in zip(self.decisions.tolist(), assignment.tolist(), strict=True):
            if value in (model.lower[j], model.upper[j]):
                total[j] = 1.0 if value == model.lower[j] else -1.0
                total[ONE] -= total[j] * value
            elif exact:
                lower, higher = model.binary(), model.binary()
                model.imply(lower, j, upper=value - 1)
                model.imply(higher, j, lower=value + 1)
                total |= {lower: 1.0, higher: 1.0}
        return total

    def exclude(self, assignment: Floats) -> None:
        self.model.row(self.distance(assignment), lower=1.0)
