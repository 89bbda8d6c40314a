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
#: A sign is ruled out only by more than this share, which covers the rounding of a root.
ROOT_ROUNDING = 1e-9


def _by_size(sizes: Interval, own: Interval) -> Interval:
    """The values within `own` whose size is within `sizes`. One of the two signs may be out."""
    least = sizes.low * (1 - ROOT_ROUNDING)
    return Interval(
        np.where(own.low > -least, least, -sizes.high),
        np.where(own.high < least, -least, sizes.high),
    )


def _root(p: Floats, z: Interval, own: Interval) -> Interval:
    """The inverse of a power."""
    raised = z.where(p > 0, z.reciprocal())
    signed = raised.image(lambda end: np.copysign(abs(end) ** (1 / abs(p)), end))
    positive = z.clip(0.0, np.inf).image(lambda end: abs(end) ** (1 / p))
    return signed.where(p % 2 == 1, _by_size(positive, own).where(p % 2 == 0, positive))


def _undo(inverse: Callable[[Floats], Floats], low: float, high: float) -> Inverse:
    """For a monotone function with values from `low` to `high`."""
    return lambda p, z, own: z.clip(low, high).image(inverse)


#: `(p, range of the node, range of the operand) ->` what the first leaves of the operand's range.
Inverse = Callable[[Floats, Interval, Interval], Interval]
INVERSES: dict[op.Operator, Inverse] = {
    op.IDENTITY: lambda p, z, own: z,
    op.SQUARE: lambda p, z, own: _by_size(Interval(*np.sqrt(np.maximum(z, 0.0))), own),
    op.ABS: lambda p, z, own: _by_size(z.clip(0.0, np.inf), own),
    op.CUBE: _undo(np.cbrt, -np.inf, np.inf),
    op.FOURTH: lambda p, z, own: _by_size(Interval(*np.maximum(z, 0.0) ** 0.25), own),
    op.SQRT: _undo(np.square, 0.0, np.inf),
    op.WHOLE_POWER: _root,
    op.NEGATIVE_POWER: _root,
    op.FRACTIONAL_POWER: _root,
    op.EXP: _undo(np.log, 0.0, np.inf),
    op.TABLE["log"]: _undo(np.exp, -np.inf, np.inf),
    op.TABLE["log10"]: _undo(lambda z: 10.0**z, -np.inf, np.inf),
    op.TABLE["sinh"]: _undo(np.arcsinh, -np.inf, np.inf),
    op.TABLE["tanh"]: _undo(np.arctanh, -1.0, 1.0),
    op.TABLE["asinh"]: _undo(np.sinh, -np.inf, np.inf),
}


def _inverse(
    operator: op.Operator, p: Floats, node: Interval, operands: list[Interval]
) -> list[Interval]:
    if operator is op.PRODUCT:
        return [
            node.product(other.reciprocal()).where((other.low > 0) | (other.high < 0), own)
            for own, other in (operands, operands[::-1])
        ]
    if operator is op.QUOTIENT:
        above, below = operands
        signed = (node.low > 0) | (node.high < 0)
        return [node.product(below), above.product(node.reciprocal()).where(signed, below)]
    if operator is op.GENERAL_POWER:
        base, own = operands
        exponent = node.clip(0.0, np.inf).image(lambda end: np.log(end) / np.log(base.low))
        return [base, exponent.where(base.constant & (base.low > 0) & (base.low != 1), own)]
    return [INVERSES[operator](p, node, operands[0])] if operator in INVERSES else []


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
        for operator, p, nodes, operands, _ in level.groups:
            node, own = Interval(low[nodes], high[nodes]), ranges.sources
            limited = (node.low > own.low[nodes]) | (node.high < own.high[nodes])
            if limited.any():
                given = [Interval(*(end[span] for end in ranges.forms)) for span in operands]
                for span, implied in zip(
                    operands, _inverse(operator, p, node, given), strict=False
                ):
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
