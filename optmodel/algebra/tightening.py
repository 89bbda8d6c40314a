"""Bounds that the rows imply, by passing ranges up and down the graph (Belotti et al., 2009)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Bools, Floats, sum_of_others
from . import operators as op
from .analysis import BoxAnalysis
from .graph import Graph, Level
from .ranges import Interval, everything

#: Ranges are not rounded outwards, so they clash only if they cross by this much, relatively.
MARGIN = 1e-6
#: Another round follows if a bound moved by this share of its range.
WORTHWHILE = 1e-3
#: An implied bound larger than this is of no use.
HUGE = 1e12


def _within(size: Floats) -> Interval:
    return Interval(-size, size)


#: The range of the operand, from that of the node.
_INVERSES: dict[op.Operator, Callable[[Interval], Interval]] = {
    op.IDENTITY: lambda z: z,
    op.SQUARE: lambda z: _within(np.sqrt(np.maximum(z.high, 0.0))),
    op.ABS: lambda z: _within(np.maximum(z.high, 0.0)),
    op.SQRT: lambda z: z.clip(0.0, np.inf).image(np.square),
    op.EXP: lambda z: z.clip(0.0, np.inf).image(np.log),
    op.TABLE["log"]: lambda z: z.image(np.exp),
}


def _inverse(operator: op.Operator, node: Interval, operands: list[Interval]) -> list[Interval]:
    if operator is op.PRODUCT:
        return [
            node.product(other.reciprocal()).where((other.low > 0) | (other.high < 0), own)
            for own, other in (operands, operands[::-1])
        ]
    return [_INVERSES[operator](node)] if operator in _INVERSES else []


def tightened(
    graph: Graph, outputs: Interval, box: Interval, whole: Bools, rounds: int = 10
) -> Interval | None:
    """A box within `box` that holds every point whose outputs are in range. None if there is none.

    `whole` marks the inputs that are integers.
    """
    low, high = _rounded(box, whole)
    for _ in range(rounds):
        if (low > high).any():
            return None
        implied = _downwards(graph, BoxAnalysis(graph, low, high), outputs)
        if implied is None:
            return None
        above, below = _rounded(implied, whole)
        step = WORTHWHILE * np.minimum(high - low, np.maximum(np.fmin(abs(low), abs(high)), 1.0))
        step = np.where(np.isfinite(step), step, 0.0)
        rises = (above > low + step) & (abs(above) < HUGE)
        falls = (below < high - step) & (abs(below) < HUGE)
        if not (rises.any() or falls.any()):
            break
        new_low, new_high = np.where(rises, above, low), np.where(falls, below, high)
        if (new_low - new_high > MARGIN * np.maximum(abs(new_low), 1.0)).any():
            return None
        # Ends that cross by mere rounding meet within the old box.
        low = np.minimum(new_low, high)
        high = np.maximum(new_high, low)
    return None if (low > high).any() else Interval(low, high)


def _rounded(box: Interval, whole: Bools) -> Interval:
    return Interval(np.ceil(box.low - MARGIN) + 0.0, np.floor(box.high + MARGIN)).where(whole, box)


def _downwards(graph: Graph, ranges: BoxAnalysis, outputs: Interval) -> Interval | None:
    low, high = (end.copy() for end in ranges.sources)
    floor, ceiling = np.full(graph.forms, -np.inf), np.full(graph.forms, np.inf)
    floor[graph.top.forms], ceiling[graph.top.forms] = outputs
    reached = ranges.outputs
    branches = any(operator.selects for operator in graph.operators)  # one may be undefined
    for excess, bound in (
        (outputs.low - reached.high, outputs.low),
        (reached.low - outputs.high, outputs.high),
    ):
        if (excess > MARGIN * np.maximum(abs(bound), 1.0)).any():
            return None
    for level in (graph.top, *graph.levels[::-1]):
        for operator, _, nodes, operands, _ in level.groups:
            node, own = Interval(low[nodes], high[nodes]), ranges.sources
            limited = (node.low > own.low[nodes]) | (node.high < own.high[nodes])
            if limited.any():
                given = [Interval(*(end[span] for end in ranges.forms)) for span in operands]
                for span, implied in zip(operands, _inverse(operator, node, given), strict=False):
                    floor[span], ceiling[span] = implied.where(limited, everything(len(limited)))
            if operator.arity == 1 and not branches:
                first, (least, most) = operands[0], operator.domain
                floor[first], ceiling[first] = (
                    np.fmax(floor[first], least),
                    np.fmin(ceiling[first], most),
                )
        _share(graph, level, ranges.sources, Interval(floor, ceiling), Interval(low, high))
    return Interval(low[1 : graph.base], high[1 : graph.base])


def _share(graph: Graph, level: Level, sources: Interval, forms: Interval, out: Interval) -> None:
    """Each term of a form may take what the others leave of the form's range."""
    form, source, weight = graph.terms.take(level.terms)
    a, b = weight * sources.low[source], weight * sources.high[source]

    def others(ends: Floats, infinity: float) -> Floats:
        # After a huge term is taken out again, what is left of the sum is only rounding.
        huge = np.isfinite(ends) & (abs(ends) > 1e9)
        return np.where(huge, infinity, sum_of_others(form, ends, graph.forms, infinity))

    least = (forms.low[form] - others(np.maximum(a, b), np.inf)) / weight
    most = (forms.high[form] - others(np.minimum(a, b), -np.inf)) / weight
    np.fmax.at(out.low, source, np.where(weight > 0, least, most))
    np.fmin.at(out.high, source, np.where(weight > 0, most, least))
