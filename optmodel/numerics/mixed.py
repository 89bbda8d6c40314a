"""Mixed-integer linear programs, whose bounds come with no certificate.

HiGHS's tolerances are absolute, and its presolve decides by them. On a program with a range of
1e-9, a bound of 1e13 or a big M of 1e12 it calls feasible parts infeasible. So it only ever sees a
*trusted* program: a relaxation with none of these. What that leaves out is branched on here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from .arrays import Bools, Floats, largest, scatter
from .highs import WHOLE_TOLERANCE, Ending, Limits, LinearProgram, Searched, Watcher
from .programs import FAR_BOUND, ROUNDING_SHARE, Duals, Program, Rows

#: A range narrower than this is stretched to [0, 1]. It is a thousand times the tolerance.
NARROWEST_RANGE = 1e-3
#: The least entry or cost. HiGHS overlooks a gain of 1e-7 by the unit, however far a column goes.
LEAST_ENTRY = 1e-6
#: The widest ratio of two entries in a row: half of the digits.
WIDEST_SPAN = 1e8
#: The most that an integer's entry outweighs the continuous ones, as HiGHS takes 1e-6 for 0.
BIG_M = 1e6
#: HiGHS passes over a solution that gains less than `WHOLE_TOLERANCE`. Costs are scaled until that
#: is this many times smaller than the gap, and than the same tolerance in the given units.
COST_SHARPENING = 16.0
#: Costs are not scaled up beyond this, where their rounding would reach the dual tolerance.
LARGEST_COST = 1e7
#: Branching here, outside HiGHS, costs about as much as this many of its nodes.
NODES_PER_BRANCH = 25
#: A big M is branched on only if its integer has at most this many values.
MOST_BRANCHED_VALUES = 100
#: The nodes of a search without presolve, after presolve may have called a program infeasible.
SECOND_OPINION_NODES = 1000


class Implication(NamedTuple):
    """If the binary `switch` is 1, then `lower <= column <= upper`."""

    switch: int
    column: int
    lower: float
    upper: float


class Trusted(NamedTuple):
    """A relaxation for HiGHS. The given columns are `shift + unit * u`, and its costs `gain` times.

    Attributes:
        loosened: The rows that lost an entry which matters.
        loss: What the costs that are too faint to be seen may still gain.
    """

    program: Program
    shift: Floats
    unit: Floats
    gain: float
    loosened: Bools
    loss: float


def trusted(given: Program, gap: float) -> Trusted:
    """Stretch the narrow ranges, open the vast ones, and move into the bounds what is too faint."""
    cost, offset, rows, lower, upper, integer = given
    width, (row, column, _) = upper - lower, rows.entries
    narrow = width < NARROWEST_RANGE
    shift, unit = np.where(narrow, lower, 0.0), np.where(narrow, width, 1.0)
    lower, upper = np.where(narrow, 0.0, lower), np.where(narrow, width > 0, upper)
    rows, integer = _stretched_rows(rows, narrow, shift, unit), integer & ~narrow

    faint = _faint(rows, integer)
    reach = abs(rows.entries.values) * (upper - lower)[column]
    loosened = scatter(row, faint & (reach > NARROWEST_RANGE), rows.size) > 0
    entries, *sides = rows.without(faint, lower, upper)
    rows = Rows(entries, *_opened(*sides))

    offset += float(cost @ shift - ROUNDING_SHARE * abs(cost) @ abs(shift))
    cost = cost * unit
    gain = _cost_gain(cost, gap)
    unseen = (cost != 0) & (abs(cost) * gain < LEAST_ENTRY)
    loss = float(abs(cost[unseen]) @ (upper - lower)[unseen])
    program = Program(cost * gain, offset * gain, rows, *_opened(lower, upper), integer)
    return Trusted(program, shift, unit, gain, loosened, loss)


def _stretched_rows(rows: Rows, narrow: Bools, shift: Floats, unit: Floats) -> Rows:
    """The rows in terms of u, where the given columns are `shift + unit * u`."""
    row, column, values = rows.entries
    _, low, high = rows.without(narrow[column], shift, shift)
    stretched = values * unit[column]
    # A row is scaled up to an entry of 1, but not one that holds little more than rounding.
    wide, thin = rows.largest(values * ~narrow[column]), rows.largest(stretched)
    size = np.where(wide > 0, wide, np.where(thin > 0, np.maximum(thin, NARROWEST_RANGE), 1.0))
    factor = 1 / _power_of_two(np.minimum(size, 1.0))
    return Rows(rows.entries._replace(values=stretched * factor[row]), low * factor, high * factor)


def _cost_gain(cost: Floats, gap: float) -> float:
    """The power of two that the costs are multiplied by."""
    most = largest(cost) or 1.0
    wanted = COST_SHARPENING * max(1.0, 1 / most, WHOLE_TOLERANCE / gap if gap else 0.0)
    return float(_power_of_two(np.array(min(wanted, max(LARGEST_COST / most, 1.0)))))


def is_trusted(program: Program) -> bool:
    """Whether it is within all the limits that `trusted` sees to."""
    _, _, rows, lower, upper, integer = program
    width = upper - lower
    return bool(
        ((width == 0) | (width >= NARROWEST_RANGE)).all()
        and np.array_equal(_opened(lower, upper), (lower, upper))
        and not _faint(rows, integer).any()
    )


def _faint(rows: Rows, integer: Bools) -> Bools:
    """The entries that HiGHS cannot be trusted with, beside the others in their rows."""
    row, column, values = rows.entries
    whole, size = integer[column], abs(values)
    faint = size < np.maximum(rows.largest(values) / WIDEST_SPAN, LEAST_ENTRY)[row]
    big_m = rows.largest(values * whole) > BIG_M * rows.largest(values * ~whole)
    return faint | (big_m[row] & ~whole)


def _opened(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds, without those that are so far out that they stand for none."""
    return (
        np.where(lower <= -FAR_BOUND * np.maximum(-upper, 1.0), -np.inf, lower),
        np.where(upper >= FAR_BOUND * np.maximum(lower, 1.0), np.inf, upper),
    )


def _power_of_two(values: Floats) -> Floats:
    return np.ldexp(0.5, np.frexp(values)[1])


class Found(NamedTuple):
    """The end of a search: solutions with their values, best first, and a bound on all.

    A solution may miss a row that was loosened.

    Attributes:
        evidence: What HiGHS was given, where the bound is weakest.
        branched: Whether some loosened row or implication was missed.
    """

    ending: Ending
    solutions: list[tuple[float, Floats]]
    bound: float
    nodes: int
    evidence: Program | Duals
    branched: bool = False


class MixedSolver:
    """Searches one program after another, each from scratch."""

    def __init__(self, seed: int = 0) -> None:
        self._highs = LinearProgram(seed)

    @property
    def work(self) -> float:
        return self._highs.work

    def search(
        self,
        program: Program,
        limits: Limits,
        seconds: float = math.inf,
        watch: Watcher | None = None,
        implications: Sequence[Implication] = (),
    ) -> Found:
        """Depth first, through the values of the integers whose big M or implication is missed."""
        last_moment, branches = perf_counter() + seconds, limits.nodes // NODES_PER_BRANCH
        waiting: list[tuple[Program, Found | None]] = [(program, None)]
        leaves: list[Found] = []
        branched = False
        while waiting:
            node, parent = waiting.pop()
            if parent is not None and (branches < 0 or perf_counter() >= last_moment):
                ending = Ending.STOPPED if branches < 0 else Ending.TIME_LIMIT
                leaves.append(parent._replace(ending=ending))
                continue
            node = _with_implied(node, implications)
            found, loosened = self._once(node, limits, last_moment - perf_counter(), watch)
            if parent is not None:
                found = found._replace(bound=max(found.bound, parent.bound))
            children = _children(node, found, loosened, implications)
            waiting += [(child, found) for child in children]
            branches, branched = branches - bool(children), branched or bool(children)
            if not children:
                leaves.append(found)
                if found.ending is Ending.UNBOUNDED:
                    return found
                if found.solutions:
                    limits = limits._replace(cutoff=min(limits.cutoff, found.solutions[0][0]))
        weakest = min(leaves, key=lambda leaf: leaf.bound)
        solutions = sorted((s for leaf in leaves for s in leaf.solutions), key=lambda s: s[0])
        cut_short = (leaf.ending for leaf in leaves if not leaf.ending.complete)
        ending, nodes = next(cut_short, weakest.ending), sum(leaf.nodes for leaf in leaves)
        return Found(ending, solutions, weakest.bound, nodes, weakest.evidence, branched)

    def _once(
        self, given: Program, limits: Limits, seconds: float, watch: Watcher | None
    ) -> tuple[Found, Bools]:
        if (given.lower > given.upper).any():
            crossing = Duals(given, np.zeros(given.rows.size), None)
            return Found(Ending.INFEASIBLE, [], math.inf, 0, crossing), np.zeros(0, bool)
        size = abs(limits.cutoff) if math.isfinite(limits.cutoff) else 0.0
        gap = max(limits.absolute_gap, limits.relative_gap * size)
        program, shift, unit, gain, loosened, loss = trusted(given, gap)
        start = limits.start
        if start is not None:
            moving = program.integer[start[0]]
            start = start[0][moving], start[1][moving]
        scaled = limits._replace(
            absolute_gap=limits.absolute_gap * gain, cutoff=limits.cutoff * gain, start=start
        )
        watched = watch and (lambda u, value, node: watch(shift + unit * u, value / gain, node))
        ending, solutions, bound, nodes = self._run(program, scaled, seconds, watched)
        solutions = [(value / gain, shift + unit * u) for value, u in solutions]
        bound = bound / gain - loss if bound < math.inf else bound
        return Found(ending, solutions, bound, nodes, program), loosened

    def _run(
        self, program: Program, limits: Limits, seconds: float, watch: Watcher | None
    ) -> Searched:
        highs, last_moment = self._highs, perf_counter() + seconds
        highs.load_program(program)
        if program.integer.any():
            found = highs.search(limits, seconds, watch)
            if found.bound == math.inf:
                found = self._without_presolve(program, limits, last_moment) or found
            best = min([limits.cutoff, *(value for value, _ in found.solutions)])
            return found._replace(bound=min(found.bound, best - WHOLE_TOLERANCE))
        vertex, bound, *_ = highs.prove(seconds)
        better = vertex.optimal and vertex.value < limits.cutoff
        return Searched(vertex.ending, [(vertex.value, vertex.x)] if better else [], bound)

    def _without_presolve(
        self, program: Program, limits: Limits, last_moment: float
    ) -> Searched | None:
        """A second opinion, if it finds a solution."""
        if np.isinf(program.upper - program.lower)[program.integer].any():
            return None  # HiGHS might then tighten the bounds of 2 a - 2 b = 1 for ever
        self._highs.presolve = False
        try:
            few = limits._replace(nodes=SECOND_OPINION_NODES)
            second = self._highs.search(few, last_moment - perf_counter())
        finally:
            self._highs.presolve = True
        return second if second.solutions else None


def _with_implied(program: Program, implications: Sequence[Implication]) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    for switch, column, low, high in implications:
        if lower[switch] == 1:
            lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
    return program._replace(lower=lower, upper=upper)


def _children(
    node: Program, found: Found, loosened: Bools, implications: Sequence[Implication]
) -> list[Program]:
    """The parts into which an integer splits a node, the first to be searched last; or none."""
    unbounded = found.ending is Ending.UNBOUNDED
    if not (unbounded or found.solutions):
        return []
    u = np.clip(0.0, node.lower, node.upper) if unbounded else found.solutions[0][1]
    j = _branching_column(node, u, unbounded, loosened, implications)
    if j is None:
        return []
    value, children = float(np.rint(u[j])), []
    for low, high in (value, value), (-math.inf, value - 1), (value + 1, math.inf):
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
        if lower[j] <= upper[j]:
            children.append(node._replace(lower=lower, upper=upper))
    return children


def _branching_column(
    node: Program, u: Floats, unbounded: bool, loosened: Bools, implications: Sequence[Implication]
) -> int | None:
    """The switch of an implication that u misses, or else the largest big M of a missed row."""
    unfixed = node.integer & (node.lower < node.upper)
    for switch, j, low, high in implications:
        if unfixed[switch] and (
            unbounded or (u[switch] > 0.5 and max(low - u[j], u[j] - high) > WHOLE_TOLERANCE)
        ):
            return switch
    (row, column, values), width = node.rows.entries, node.upper - node.lower
    missed = unbounded | (node.rows.excess(np.where(unfixed, np.rint(u), u)) > WHOLE_TOLERANCE)
    few = unfixed & (width < MOST_BRANCHED_VALUES)
    weights = abs(values) * ((loosened & missed)[row] & few[column])
    weights *= weights > BIG_M * node.rows.largest(values * (~unfixed & (width > 0))[column])[row]
    return int(column[weights.argmax()]) if weights.any() else None
