"""The bounds that a graph's outputs imply for its inputs, by propagation up and down its levels."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Bools, Ints
from ..numerics.programs import Entries, Rows
from .graph import Graph, Level
from .operators import BRANCH
from .propagation import LinearStep, Nodes, Step, propagated, whole_within
from .ranges import Interval, everything
from .violation import FEASIBILITY_TOLERANCE

#: A bound is moved only by this share of its range or more, so the user's round numbers stay.
WORTHWHILE_SHARE = 1e-3
#: An implied bound beyond this is of no use to a linear program or as a start.
LARGEST_USEFUL_BOUND = 1e12


class Tightener:
    """For a graph whose `outputs` must lie in a range, and whose `whole` inputs are integers.

    The columns are the sources, and then the operand forms that are more than one source.
    """

    def __init__(self, graph: Graph, outputs: Interval, whole: Bools) -> None:
        self._graph, self._whole = graph, whole
        form, source, weight = graph.terms
        plain = (graph.term_counts == 1)[form] & (weight == 1)
        self._column = graph.sources + np.arange(graph.forms)
        self._column[form[plain]] = source[plain]
        self._width = graph.sources + len(graph.feeds)
        needed = _always_evaluated(graph)
        up: list[Step] = []
        down: list[Step] = []
        for level in graph.levels:
            sums = self._sums(level)
            up += sums
            down += sums
            for operator, p, sources, operands, _ in level.groups:
                columns, read = np.arange(sources.start, sources.stop), self._column
                up.append(Nodes(operator, p, columns, [read[span] for span in operands]).forward)
                if (kept := needed[sources]).any():
                    read_kept = [read[span][kept] for span in operands]
                    down.append(Nodes(operator, p[kept], columns[kept], read_kept).backward)
        top = Rows(Entries(*graph.output_terms), *outputs)
        self._steps: list[Step] = [*up, LinearStep(top, self._width), *down[::-1]]

    def _sums(self, level: Level) -> list[Step]:
        """The rows `terms - column = 0` of a level's forms."""
        own = self._column[level.forms] >= self._graph.sources
        if not own.any():
            return []
        form, source, weight = self._graph.terms.take(level.terms)
        count, zero = len(own), np.zeros(len(own))
        terms = Entries(form - level.forms.start, source, weight)
        columns = Entries(np.arange(count), self._column[level.forms], -np.ones(count))
        return [LinearStep(Rows(Entries.joined(terms, columns), zero, zero).take(own), self._width)]

    def implied(
        self, box: Interval, rounds: int, crossing: float = FEASIBILITY_TOLERANCE
    ) -> Interval | None:
        """All that so many rounds show of the inputs. None if no point of the box will do."""
        box, inputs = whole_within(box, self._whole), slice(1, self._graph.base)
        if (box.low > box.high).any():
            return None
        low, high = everything(self._width)
        low[0] = high[0] = 1.0
        low[inputs], high[inputs] = box
        whole: Ints = 1 + self._whole.nonzero()[0]
        with np.errstate(all="ignore"):
            found = propagated(
                self._steps, Interval(low, high), whole, rounds, WORTHWHILE_SHARE, crossing
            )
        return found and Interval(found.low[inputs], found.high[inputs])

    def tightened(self, box: Interval, rounds: int) -> Interval | None:
        """The same, with only the bounds moved that are worth it."""
        found = self.implied(box, rounds)
        if found is None:
            return None
        low, high = whole_within(box, self._whole)
        with np.errstate(all="ignore"):
            size = np.minimum(high - low, np.maximum(np.fmin(abs(low), abs(high)), 1.0))
        step = WORTHWHILE_SHARE * np.where(np.isfinite(size), size, 0.0)
        rises = (found.low > low + step) & (abs(found.low) < LARGEST_USEFUL_BOUND)
        falls = (found.high < high - step) & (abs(found.high) < LARGEST_USEFUL_BOUND)
        return Interval(np.where(rises, found.low, low), np.where(falls, found.high, high))


def tightened(
    graph: Graph, outputs: Interval, box: Interval, whole: Bools, rounds: int = 10
) -> Interval | None:
    """A part of `box` that holds every point whose outputs are in range. None if there is none."""
    return Tightener(graph, outputs, whole).tightened(box, rounds)


def _always_evaluated(graph: Graph) -> Bools:
    """The sources that must be defined: all but those that only a branch of an Expr_if reads."""
    needed = np.ones(graph.sources, bool)
    if BRANCH in graph.operators:
        needed[graph.base :] = False
        read = np.ones(graph.forms, bool)
        read[graph.operands_of(BRANCH)[:, None] + (1, 2)] = False
        needed[graph.terms.source[graph.forms_in_use(read)[graph.terms.form]]] = True
    return needed
