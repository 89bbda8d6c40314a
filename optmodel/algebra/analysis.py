"""What holds on a whole box: ranges, curvature, and the way each node moves the outputs."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..lazy import cached_property
from ..numerics.arrays import Bools, Floats, Ints, scatter
from ..stopping import check_deadline
from .graph import Graph, Level
from .operators import ABS, CUBE, FOURTH, IDENTITY, PRODUCT, QUOTIENT, SQUARE, WHOLE_POWER, Operator
from .ranges import ANY, NEGATIVE, POSITIVE, Interval, times

#: The degree of whatever is not a polynomial of degree 2 or less.
HIGHER = 3
_KEEPING_WHOLE = (IDENTITY, PRODUCT, SQUARE, CUBE, FOURTH, WHOLE_POWER, ABS)


def _union(index: Ints, signs: Ints, size: int) -> Ints:
    """For each of `size` targets, the union of the signs sent to it."""
    positive, negative = np.zeros(size, np.intp), np.zeros(size, np.intp)
    positive[index[signs & POSITIVE > 0]] = POSITIVE
    negative[index[signs & NEGATIVE > 0]] = NEGATIVE
    return positive | negative


def plainly_nonlinear(graph: Graph, free: Bools) -> Bools:
    """The outputs that hold a node that is nonlinear whatever the fixed inputs are."""
    varies, bent = np.zeros((2, graph.sources), bool)
    varies[1 : graph.base] = free
    moving, curved = np.zeros((2, graph.forms), bool)
    # A form whose one term is a constant, which is then not zero.
    literal = graph.term_counts == 1
    literal[literal] = graph.terms.source[graph.term_start[:-1][literal]] == 0
    for level in (*graph.levels, graph.top):
        check_deadline()
        form, source, _ = graph.terms.take(level.terms)
        moving[form[varies[source]]] = curved[form[bent[source]]] = True
        for operator, _, nodes, operands, _ in level.groups:
            moves = [moving[span] for span in operands]
            if operator is QUOTIENT:
                moves[0] = moves[0] | literal[operands[0]]
            varies[nodes] = reduce(np.logical_and, moves)
            bent[nodes] = curved[operands[0]] if operator is IDENTITY else varies[nodes]
    return curved[graph.top.forms]


def polynomial_degrees(graph: Graph, free: Bools | Ints) -> tuple[Ints, Ints]:
    """The degree of each source and of each form in the `free` inputs, up to `HIGHER`."""
    sources, forms = np.zeros(graph.sources, np.intp), np.zeros(graph.forms, np.intp)
    sources[1 : graph.base][free] = 1
    for level in (*graph.levels, graph.top):
        check_deadline()
        form, source, _ = graph.terms.take(level.terms)
        np.maximum.at(forms, form, sources[source])
        for operator, _, nodes, operands, _ in level.groups:
            parts = [forms[span] for span in operands]
            if operator is IDENTITY:
                degree = parts[0]
            elif operator in (SQUARE, PRODUCT):
                degree = parts[0] + parts[-1]
            elif operator is QUOTIENT:
                degree = parts[0] + HIGHER * parts[1]
            else:
                degree = HIGHER * reduce(np.maximum, parts)
            sources[nodes] = np.minimum(degree, HIGHER)
    return sources, forms


def whole_outputs(graph: Graph, whole: Bools) -> Bools:
    """The outputs that are whole numbers, their constant aside, while those inputs are."""
    sources, forms = np.ones(graph.sources, bool), np.ones(graph.forms, bool)
    sources[1 : graph.base] = whole
    for level in (*graph.levels, graph.top):
        check_deadline()
        form, source, weight = graph.terms.take(level.terms)
        counted = (source > 0) | (level is not graph.top)
        forms[form[counted & ~(sources[source] & (weight % 1 == 0))]] = False
        for operator, _, nodes, operands, _ in level.groups:
            sources[nodes] = reduce(np.logical_and, [forms[span] for span in operands])
            sources[nodes] &= operator in _KEEPING_WHOLE
    return forms[graph.top.forms]


def pressed_rows(
    graph: Graph, sense: float, box: Interval, rows: Interval, continuous: Bools
) -> Interval:
    """The rows' bounds, less each side that the objective keeps a row away from.

    A variable that only the objective and one row hold, both linearly, and that no bound stops,
    presses that row against one side. So an equality that defines a cost is an inequality.
    """
    uses = np.bincount(graph.terms.source, minlength=graph.sources)[1 : graph.base]
    if not np.count_nonzero(uses == 2):
        return rows
    output, source, weight = graph.output_terms
    plain = (source > 0) & (source < graph.base)
    row, column, weight = output[plain] - 1, source[plain] - 1, weight[plain]
    way = -sense * scatter(column[row < 0], weight[row < 0], graph.inputs)
    loose = continuous & (uses == 2) & (way != 0) & np.isinf(np.where(way > 0, box.high, box.low))
    if not np.count_nonzero(loose):
        return rows
    pressing = (row >= 0) & loose[column]
    pressed = np.zeros(len(rows.low))
    pressed[row[pressing]] = (weight * way[column])[pressing]
    return Interval(
        np.where((pressed > 0) & (rows.high < np.inf), -np.inf, rows.low),
        np.where((pressed < 0) & (rows.low > -np.inf), np.inf, rows.high),
    )


class BoxAnalysis:
    """Facts about a graph while its inputs stay in a box.

    Every node of an `opened` operator may take any value above its own, as in an epigraph.
    """

    def __init__(
        self, graph: Graph, lower: Floats, upper: Floats, opened: tuple[Operator, ...] = ()
    ) -> None:
        self.graph = graph
        low, high = np.empty(graph.sources), np.empty(graph.sources)
        low[0] = high[0] = 1.0
        low[1 : graph.base], high[1 : graph.base] = lower, upper
        #: The range of every source and of every form.
        self.sources = Interval(low, high)
        self.forms = Interval(np.empty(graph.forms), np.empty(graph.forms))
        for level in (*graph.levels, graph.top):
            check_deadline()
            self._bound_forms(level)
            for operator, parameter, nodes, operands, _ in level.groups:
                ranges = [self._range(span) for span in operands]
                bottom, top = operator.interval(parameter, *ranges)
                fixed = reduce(np.logical_and, [operand.constant for operand in ranges])
                if operator in opened:
                    top = np.full(len(top), np.inf)
                if np.count_nonzero(fixed):
                    exact = operator.value(parameter, *[operand.low for operand in ranges])
                    bottom, top = np.where(fixed, exact, bottom), np.where(fixed, exact, top)
                # An undefined end says nothing.
                low[nodes] = np.where(bottom < np.inf, bottom, -np.inf)
                high[nodes] = np.where(top > -np.inf, top, np.inf)

    def _range(self, forms: slice) -> Interval:
        return Interval(self.forms.low[forms], self.forms.high[forms])

    def _bound_forms(self, level: Level) -> None:
        form, source, weight = self.graph.terms.take(level.terms)
        span = level.forms
        a, b = weight * self.sources.low[source], weight * self.sources.high[source]
        form, size = form - span.start, span.stop - span.start
        self.forms.low[span] = np.fmax(scatter(form, np.minimum(a, b), size), -np.inf)
        self.forms.high[span] = np.fmin(scatter(form, np.maximum(a, b), size), np.inf)

    @property
    def outputs(self) -> Interval:
        return self._range(self.graph.top.forms)

    @cached_property
    def _shapes(self) -> tuple[Ints, Ints]:
        """The signs of each node's partial in each operand form, and of its own curvature."""
        slopes = np.empty(len(self.graph.feeds), np.intp)
        curvatures = np.zeros(self.graph.sources, np.intp)
        for operator, parameter, nodes, operands, _ in self.graph.groups:
            *partials, curvatures[nodes] = operator.shape(parameter, *map(self._range, operands))
            for span, signs in zip(operands, partials, strict=True):
                slopes[span] = signs
        return slopes, curvatures

    @cached_property
    def _weight_signs(self) -> Ints:
        return np.where(self.graph.terms.weight < 0, NEGATIVE, POSITIVE)

    @cached_property
    def curvature(self) -> Ints:
        """For each output: ZERO (affine), POSITIVE (convex), NEGATIVE (concave) or ANY.

        The Hessian of f(u) is f'' grad u grad u' + f' hess u, taken here by its signs
        (Boyd and Vandenberghe, Convex Optimization, section 3.2.4).
        """
        graph = self.graph
        slopes, curvatures = self._shapes
        of_sources, of_forms = np.zeros(graph.sources, np.intp), np.empty(graph.forms, np.intp)
        varies = ~self.sources.constant
        for level in (*graph.levels, graph.top):
            check_deadline()
            form, source, _ = graph.terms.take(level.terms)
            span = level.forms
            signs = times(self._weight_signs[level.terms], of_sources[source])
            of_forms[span] = _union(form - span.start, signs, span.stop - span.start)
            for operator, _, nodes, operands, _ in level.groups:
                signs = curvatures[nodes]
                for operand in operands:
                    signs = signs | times(slopes[operand], of_forms[operand])
                if operator.domain != (-np.inf, np.inf):  # the domain must be convex too
                    low, high = self._range(operands[0])
                    cut = (low < operator.domain[0]) * POSITIVE
                    cut += (high > operator.domain[1]) * NEGATIVE
                    signs = np.where(cut & of_forms[operands[0]], ANY, signs)
                of_sources[nodes] = signs * varies[nodes]
        return of_forms[graph.top.forms]

    def influence(self, outputs: Ints) -> Ints:
        """For each source, the signs of the derivative of any sum of the outputs in it.

        `outputs` gives the signs that each output's weight may have in that sum.
        """
        graph, slopes = self.graph, self._shapes[0]
        of_sources = np.zeros(graph.sources, np.intp)
        for level in (graph.top, *graph.levels[::-1]):
            span = level.forms
            of_forms = (
                times(of_sources[graph.feeds[span]], slopes[span]) if level.groups else outputs
            )
            form, source, _ = graph.terms.take(level.terms)
            signs = times(self._weight_signs[level.terms], of_forms[form - span.start])
            np.bitwise_or.at(of_sources, source, signs)
        return of_sources
