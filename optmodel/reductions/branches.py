"""A problem with kinks, conditions and switches, as smooth problems: one for each branch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algebra.evaluator import Evaluator
from ..algebra.graph import Graph
from ..algebra.maxima import with_guarded_roots, with_maxima
from ..algebra.operators import MAXIMUM
from ..numerics.arrays import Bools, Floats, Ints
from ..problem import Point, Problem
from .base import Chain, Reduction
from .pairs import Pairs, condition_rows
from .reformulate import Epigraph, kinks_within
from .regions import Region, Switches

#: The range of a kink is widened by this share, which covers the rounding of its ends.
RANGE_ROUNDING = 1e-9


def is_smooth(problem: Problem) -> bool:
    return all(operator.smooth for operator in problem.functions.evaluator.graph.operators)


def has_branches(problem: Problem) -> bool:
    """Whether a kink, a condition or a switch lies within the bounds."""
    if is_smooth(problem):
        return False
    return bool(
        len(kinks_within(problem)) or len(condition_rows(problem)) or len(Switches(problem))
    )


def recognised(problem: Problem) -> Problem:
    """The same problem, with every spelling of a maximum or a minimum as that operator."""
    return _rewritten(problem, with_maxima)


def differentiable(problem: Problem) -> Problem:
    """The same problem for a local solver, with a slope wherever a root's argument is cut off."""
    return _rewritten(problem, with_guarded_roots)


def _rewritten(problem: Problem, rule: Callable[[Graph], Graph | None]) -> Problem:
    if is_smooth(problem):
        return problem
    view = problem.functions

    def rewrite() -> Evaluator | None:
        graph = rule(view.evaluator.graph)
        return None if graph is None else Evaluator(graph)

    found = view.evaluator.remembered(rule.__name__, None, rewrite)
    if found is None:
        return problem
    # The user's own sums say more of the sizes than sums that were written out and merged.
    return replace(problem, functions=replace(view, evaluator=found)).with_sizes(problem.sizes)


def as_choices(problem: Problem) -> Chain:
    """For a global search, with no maximum and no condition. It knows `abs` itself.

    A maximum becomes an epigraph where that is exact, and otherwise a choice of two branches.
    """
    chain = Chain(problem)
    if (epigraph := Epigraph.of(problem)) is not None:
        _limit(epigraph, epigraph.forms)
        chain = Chain(problem, epigraph)
    maxima = chain.reduced.functions.evaluator.graph.operands_of(MAXIMUM)
    pairs = Pairs(chain.reduced, maxima)
    _limit(pairs, maxima)
    pairs.reduced = pairs.as_choices()
    return Chain(problem, chain, pairs)


def _limit(reduction: Reduction, kinks: Ints) -> None:
    """Bound the first new variables by the ranges of the kinks that they stand for."""
    box, reduced = reduction.original.box, reduction.reduced
    low, high = (end[box.graph.feeds[kinks]] for end in box.sources)
    new = reduction.original.n + np.arange(len(kinks))
    reduced.lower[new] = low - RANGE_ROUNDING * abs(low)
    reduced.upper[new] = high + RANGE_ROUNDING * abs(high)


class Lifting(Chain):
    """One region, with an epigraph for each kink that allows it, and a pair for every other."""

    def __init__(self, region: Region) -> None:
        super().__init__(region.original, region)
        self.extend(Epigraph.of)
        self.region, self.pairs = region, Pairs.of(self.reduced)
        self.extend(lambda _: self.pairs)

    def lifted(self, x: Floats) -> Point:
        """A point of the original, with the exact value of each kink and each side."""
        return self.forward(self.original.point(x))

    def sides(self, point: Point) -> Floats:
        """Each p and each q, as a share of its natural size."""
        return point.x[self.pairs.pairs] / self.pairs.sizes

    def smaller(self, point: Point) -> Bools:
        """Marks the smaller side of each pair."""
        p, q = self.sides(point)
        return np.array([p <= q, p > q])

    def starting(self, problem: Problem, point: Point, warm: bool = True) -> Problem:
        """A variant of the lifted problem, from this point.

        It keeps the sizes: a side that is nearly 0 here says nothing of its own.
        """
        start = point._replace(x=problem.clip(point.x))
        return replace(problem, start=start, warm=warm).with_sizes(self.reduced.sizes)


def halves(zero: Bools, pairs: Ints) -> list[Bools]:
    """The sides at 0, with the p of these pairs too; and the same with their q."""
    first, second = zero.copy(), zero.copy()
    first[0, pairs] = second[1, pairs] = True
    return [first, second]
