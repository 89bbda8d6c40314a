"""Rewrites of the expression graph that add variables and rows: epigraphs and lifted sums."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..algebra.evaluator import Evaluator, Sweep
from ..algebra.graph import Graph, Level, Terms
from ..algebra.operators import ABS, IDENTITY, MAXIMUM, QUOTIENT, SQRT, SQUARE
from ..algebra.ranges import ANY, NEGATIVE, POSITIVE, Interval, everything
from ..algebra.sparsity import Supports
from ..numerics.arrays import TINY, Bools, Floats, Ints, renumber, scatter
from ..problem import NEARLY_ZERO, Point, Problem
from ..stopping import check_deadline
from .base import Reduction, extended, leading
from .definitions import Definitions

#: An operand is long if it holds this many variables.
LONG_WIDTH = 32
#: Long operands are lifted if they would put this many entries into the Hessian.
DENSE_ENTRIES = 60_000
#: With fewer variables than this for each long operand, the Hessian is the smaller matrix.
VARIABLES_PER_SUM = 4
#: A long named expression with this many users is lifted wherever it appears.
MANY_USERS = 8


class _Extension(Reduction):
    """Appends variables that stand for operand forms, and the rows that tie them to these."""

    forms: Ints

    def _extend(
        self, rewrite: Callable[[], Graph], row_upper: float, copies: int, label: str
    ) -> None:
        problem, forms, count = self.original, self.forms, len(self.forms)
        evaluator = problem.functions.evaluator
        graph = evaluator.graph

        def name(k: int) -> str:
            return f"{label} in {problem.output_name(graph.output_using(forms[k % count]))}"

        rewritten = evaluator.remembered(label, forms.tobytes(), lambda: Evaluator(rewrite()))
        rows = Interval(np.zeros(count * copies), np.full(count * copies, row_upper))
        start = self.forward(problem.start)
        self.reduced = extended(problem, rewritten, start, everything(count), rows, name, name)

    def _local(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """Each form's value, its node's partial in it, and that node's weight in the Lagrangian."""
        sweep = self.original.functions.at(self.original.clip(point.x)).sweep
        if point.kinks is not None:  # a nested kink has its share of the outer one's weight
            sweep = Sweep(sweep.evaluator, sweep.x)
            sweep.local()[0][point.kinks[0]] = point.kinks[1]
        adjoints = sweep.adjoints(np.concatenate(([1.0], -point.y)))
        found = (
            sweep.forms[self.forms],
            sweep.local()[0][self.forms],
            adjoints[sweep.evaluator.graph.feeds[self.forms]],
        )
        value, partial, weight = (np.where(np.isfinite(part), part, 0.0) for part in found)
        return value, partial, weight

    def backward(self, point: Point) -> Point:
        return leading(point, self.original)


def kinks_within(problem: Problem) -> Ints:
    """The first operand of each `abs` and maximum whose kink lies within the bounds."""
    graph = problem.functions.evaluator.graph
    sizes, maxima = graph.operands_of(ABS), graph.operands_of(MAXIMUM)
    if not len(sizes) + len(maxima):
        return sizes
    low, high = ranges = problem.box.forms
    crossing = (low[maxima] < high[maxima + 1]) & (low[maxima + 1] < high[maxima])
    return np.concatenate((sizes[ranges.signs[sizes] == ANY], maxima[crossing]))


def second_sides(graph: Graph, forms: Ints) -> tuple[Ints, Floats]:
    """For kinks given by their first operand a, the form and the sign of b in max(a, b)."""
    maximum = np.isin(forms, graph.operands_of(MAXIMUM))
    return forms + maximum, np.where(maximum, 1.0, -1.0)


class Epigraph(_Extension):
    """Replace max(a, b) by t, with `t - a >= 0` and `t - b >= 0`, where a larger value never helps.

    |u| is max(u, -u). The multipliers of the two rows share the node's derivative between a and
    b, which gives the subgradient that makes the original problem stationary. The verifier
    checks it.

    A kink may lie in one of the `definitions`. Where nothing presses t down, the variables that
    these define come out too large, so `backward` mends them.
    """

    def __init__(self, problem: Problem, forms: Ints, definitions: Definitions | None) -> None:
        self.original, self.forms, self.definitions = problem, forms, definitions
        self._seconds, self._signs = second_sides(problem.functions.evaluator.graph, forms)
        #: Every operand of the replaced nodes.
        self.operands = np.concatenate((forms, self._seconds[self._signs > 0]))
        self._extend(self._rewrite, np.inf, 2, "kink")

    @classmethod
    def of(cls, problem: Problem) -> Epigraph | None:
        graph, forms = problem.functions.evaluator.graph, kinks_within(problem)
        if not len(forms):
            return None
        opened = problem.functions.analyse(problem.lower, problem.upper, opened=(ABS, MAXIMUM))
        chosen = opened.influence(problem.pressure)[graph.feeds[forms]] & NEGATIVE == 0
        if not chosen.all() and (problem.row_lower == problem.row_upper).any():
            with np.errstate(all="ignore"):
                definitions = Definitions(problem, opened)
            defining = opened.influence(definitions.pressure)[graph.feeds[forms]] == POSITIVE
            if (defining & ~chosen).any():
                return cls(problem, forms[chosen | defining], definitions)
        return cls(problem, forms[chosen], None) if chosen.any() else None

    def _rewrite(self) -> Graph:
        graph, count = self.original.functions.evaluator.graph, len(self.forms)
        epigraphs, rows = graph.sources + np.arange(count), graph.forms + np.arange(2 * count)
        stand_in = np.arange(graph.sources)
        stand_in[graph.feeds[self.forms]] = epigraphs
        form, source, weight = graph.terms_of(np.concatenate((self.forms, self._seconds)))
        signs = np.concatenate((np.ones(count), self._signs))
        terms = [
            graph.terms._replace(source=stand_in[graph.terms.source]),
            Terms(rows[form], stand_in[source], -signs[form] * weight),
            Terms(rows, np.tile(epigraphs, 2), np.ones(2 * count)),
        ]
        return graph.rebuilt(terms, np.concatenate((graph.outputs, rows)), count)

    def _sides(self, point: Point) -> tuple[Floats, Floats]:
        """The a and b of each max(a, b), at a point of the original."""
        values = self.original.functions.at(self.original.clip(point.x)).sweep.forms
        values = np.where(np.isfinite(values), values, 0.0)
        return values[self.forms], self._signs * values[self._seconds]

    def forward(self, point: Point) -> Point:
        (a, b), (_, slope, weight) = self._sides(point), self._local(point)
        share = np.where(self._signs > 0, slope, (1 + slope) / 2)
        y = np.concatenate((point.y, weight * share, weight * (1 - share)))
        x = np.concatenate((point.x, np.maximum(a, b)))
        return Point(x, y, np.concatenate((point.z, 0 * a)))

    def backward(self, point: Point) -> Point:
        pulls = np.maximum(self.original.sense * point.y[self.original.m :], 0.0)
        first, second = pulls.reshape(2, -1)
        lean = (first - second) / np.maximum(first + second, TINY)
        maximum = self._signs > 0
        slopes = np.append(np.where(maximum, (1 + lean) / 2, lean), (1 - lean[maximum]) / 2)
        x, y, z, _ = super().backward(point)
        if self.definitions is not None:
            lifted = self.reduced.functions.at(self.reduced.clip(point.x)).rows[: len(y)]
            exact = self.original.functions.at(self.original.clip(x)).rows
            x = self.definitions.mended(x, lifted - exact)
        return Point(x, y, z, (self.operands, slopes))

    def binding(self, point: Point) -> Bools:
        """For each kink, which of its two rows says t = max(a, b), at a point of the original."""
        a, b = self._sides(point)
        return np.concatenate((a >= b, a < b))


class NormEpigraph(_Extension):
    """Replace sqrt(q) by t, with `t - q / t >= 0` and `t >= 0`, where a larger value never helps.

    Here q is a sum of squares that can vanish. At that tip the norm has no gradient, while the
    new row has one at every point of the barrier's path, and is convex too (Vanderbei and
    Yurttan 1998, "Using LOQO to solve second-order cone programming problems").
    """

    def __init__(self, problem: Problem, forms: Ints) -> None:
        self.original, self.forms = problem, forms
        self._extend(self._rewrite, np.inf, 1, "norm")
        self.reduced.lower[problem.n :] = 0.0

    @classmethod
    def of(cls, problem: Problem) -> NormEpigraph | None:
        graph = problem.functions.evaluator.graph
        forms = graph.operands_of(SQRT)
        if not len(forms) or SQUARE not in graph.operators:
            return None
        squares = np.append(np.zeros(graph.base, bool), graph.code == graph.operators.index(SQUARE))
        form, source, weight = graph.terms_of(forms)
        forms = forms[scatter(form, ~squares[source] | (weight < 0), len(forms)) == 0]
        if not len(forms):
            return None
        forms = forms[(problem.box.forms.low[forms] == 0) & (problem.box.forms.high[forms] > 0)]
        opened = problem.functions.analyse(problem.lower, problem.upper, opened=(SQRT,))
        forms = forms[opened.influence(problem.pressure)[graph.feeds[forms]] == POSITIVE]
        return cls(problem, forms) if len(forms) else None

    def _rewrite(self) -> Graph:
        graph, count = self.original.functions.evaluator.graph, len(self.forms)
        epigraphs, quotients = graph.sources + np.arange(2 * count).reshape(2, count)
        above = graph.forms + 2 * np.arange(count)
        rows, ones = graph.forms + 2 * count + np.arange(count), np.ones(count)
        stand_in = np.arange(graph.sources)
        stand_in[graph.feeds[self.forms]] = epigraphs
        form, source, weight = graph.terms_of(self.forms)
        terms = [
            graph.terms._replace(source=stand_in[graph.terms.source]),
            Terms(above[form], source, weight),
            Terms(above + 1, epigraphs, ones),
            Terms(rows, epigraphs, ones),
            Terms(rows, quotients, -ones),
        ]
        outputs = np.concatenate((graph.outputs, rows))
        return graph.rebuilt(terms, outputs, count, (QUOTIENT, above))

    def forward(self, point: Point) -> Point:
        squares, _, weight = self._local(point)
        x = np.concatenate((point.x, np.maximum(np.sqrt(squares), NEARLY_ZERO)))
        y = np.concatenate((point.y, weight / 2))
        return Point(x, y, np.concatenate((point.z, 0 * squares)))


class LiftedSums(_Extension):
    """Give a long operand u a variable t and the row `t - u = 0`, so that f(u) becomes f(t).

    The Hessian then loses the dense block f'' grad u grad u'.
    """

    def __init__(self, problem: Problem, forms: Ints) -> None:
        self.original, self.forms = problem, forms
        self._extend(self._rewrite, 0.0, 1, "sum")
        # An operand that the bounds keep inside its function's domain must stay there.
        graph, ranges = problem.functions.evaluator.graph, problem.box.forms
        for j, form in enumerate(forms.tolist(), problem.n):
            operator = graph.operator_of(form)
            if operator.pole is not None or operator.domain[0] == 0:
                self.reduced.lower[j] = 0.0 if ranges.low[form] >= 0 else -np.inf

    @classmethod
    def of(cls, problem: Problem) -> LiftedSums | None:
        free = problem.lower < problem.upper
        if np.count_nonzero(free) ** 2 < 2 * DENSE_ENTRIES:
            return None
        evaluator = problem.functions.evaluator
        forms = evaluator.remembered(
            "long", free.tobytes(), lambda: _long_operands(evaluator.graph, free.nonzero()[0])
        )
        return cls(problem, forms) if len(forms) else None

    def _rewrite(self) -> Graph:
        graph, count = self.original.functions.evaluator.graph, len(self.forms)
        lifted, rows = graph.sources + np.arange(count), graph.forms + np.arange(count)
        form, source, weight = graph.terms_of(self.forms)
        terms = [
            graph.terms.take(renumber(self.forms, graph.forms)[graph.terms.form] < 0),
            Terms(rows[form], source, -weight),
            Terms(np.concatenate((self.forms, rows)), np.tile(lifted, 2), np.ones(2 * count)),
        ]
        return graph.rebuilt(terms, np.concatenate((graph.outputs, rows)), count)

    def forward(self, point: Point) -> Point:
        value, partial, weight = self._local(point)
        x, y = np.concatenate((point.x, value)), np.concatenate((point.y, weight * partial))
        return Point(x, y, np.concatenate((point.z, 0 * value)))


def _long_operands(graph: Graph, free: Ints) -> Ints:
    """The operand forms worth lifting, chosen from the lowest level up.

    A *width* counts the variables under a source or a form, at first with their repeats.
    """
    width = np.zeros(graph.sources)
    width[free + 1] = 1
    users = np.bincount(graph.terms.source, minlength=graph.sources)
    lifted = np.zeros(graph.forms, bool)
    supports, reached = Supports(graph, free), 0  # exact, and worked out only as far as needed
    for height, level in enumerate(graph.levels):
        check_deadline()
        span, nodes = level.forms, level.sources
        form, source, _ = graph.terms.take(level.terms)
        widths = np.minimum(
            scatter(form - span.start, width[source], span.stop - span.start), len(free)
        )
        if widths.max() >= LONG_WIDTH:
            form_width = np.zeros(graph.forms)
            form_width[span] = widths
            entries = _added_entries(level, form_width, users)
            chosen = ((entries > 0) & (form_width >= LONG_WIDTH)).nonzero()[0]
            if entries[chosen].sum() >= DENSE_ENTRIES:
                for lower in graph.levels[reached:height]:
                    holder, column, *_ = supports.merge(lower)
                    supports.add(lower, holder[~lifted[holder]], column[~lifted[holder]])
                holder, column, *_ = supports.merge(level)
                density = entries[chosen] / form_width[chosen] ** 2
                chosen = _worth_lifting(chosen, holder, column, density)
                lifted[chosen], widths[chosen - span.start] = True, 1
                supports.add(level, holder[~lifted[holder]], column[~lifted[holder]])
                reached = height + 1
        width[nodes] = scatter(graph.feeds[span] - nodes.start, widths, nodes.stop - nodes.start)
    return lifted.nonzero()[0]


def _added_entries(level: Level, width: Floats, users: Ints) -> Floats:
    """For each long operand form of a level, the entries that it adds to the derivatives."""
    entries = np.zeros(len(width))
    for operator, _, nodes, operands, _ in level.groups:
        for i, j in operator.curved:
            a, b = width[operands[i]], width[operands[j]]
            block = a * b / (2 if i == j else 1) * (np.minimum(a, b) >= LONG_WIDTH)
            for k in {i, j}:
                entries[operands[k]] += block
        if operator is IDENTITY:
            entries[operands[0]] = width[operands[0]] * users[nodes] * (users[nodes] >= MANY_USERS)
    return entries


def _worth_lifting(forms: Ints, holder: Ints, column: Ints, density: Floats) -> Ints:
    """Those of the forms that are still long, and few, once repeated variables count once.

    Each `holder`, in ascending order, is a form that depends on the variable in `column`.
    """
    widths = holder.searchsorted(forms, "right") - holder.searchsorted(forms)
    long = widths >= LONG_WIDTH
    if (density * widths**2.0)[long].sum() < DENSE_ENTRIES:
        return forms[:0]
    involved = len(np.unique(column[np.isin(holder, forms[long])]))
    if VARIABLES_PER_SUM * np.count_nonzero(long) > involved:  # keep only those that stand out
        long &= widths >= VARIABLES_PER_SUM * np.median(widths[long])
    return forms[long]
