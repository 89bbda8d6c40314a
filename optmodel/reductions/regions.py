"""The part of a problem in which each test of an `Expr_if`, `floor` and `ceil` is constant."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from ..algebra.evaluator import Evaluator
from ..algebra.graph import Draft, Graph, Terms
from ..algebra.operators import BRANCH, MAXIMUM, NEGATIVE_TEST, NONPOSITIVE_TEST, TABLE
from ..algebra.ranges import Interval
from ..numerics.arrays import Bools, Floats, Ints
from ..problem import Point, Problem
from .base import Reduction, extended, leading

FLOOR = TABLE["floor"]
CEIL = TABLE["ceil"]
_STEPS = NEGATIVE_TEST, NONPOSITIVE_TEST, FLOOR, CEIL


class Switches:
    """The steps of a problem whose value can change within the bounds.

    Attributes:
        forms, nodes: The operand of each, and its source.
        rounding: Which are a `floor` or a `ceil`. The others are tests, and 1 where u < 0.
        decided: The forms that depend on the variables through the switches alone.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.graph = graph = problem.functions.evaluator.graph
        forms = np.concatenate([graph.operands_of(operator) for operator in _STEPS])
        self.decided = np.zeros(0, bool)
        if len(forms):
            self.decided = self._decided()
            forms = forms[~self.decided[forms] & ~problem.box.sources.constant[graph.feeds[forms]]]
        self.forms, self.nodes = forms, graph.feeds[forms]
        self._ceil = np.isin(forms, graph.operands_of(CEIL))
        self.rounding = self._ceil | np.isin(forms, graph.operands_of(FLOOR))

    def __len__(self) -> int:
        return len(self.forms)

    def _decided(self) -> Bools:
        graph = self.graph
        varies, moving = np.zeros(graph.sources, bool), np.zeros(graph.forms, bool)
        varies[1 : graph.base] = self.problem.lower < self.problem.upper
        for level in graph.levels:
            form, source, _ = graph.terms.take(level.terms)
            moving[form[varies[source]]] = True
            for operator, _, nodes, operands, _ in level.groups:
                if operator not in _STEPS:
                    varies[nodes] = reduce(np.logical_or, [moving[span] for span in operands])
        return ~moving

    def name(self, k: int) -> str:
        """Such as "the floor in 'pieces'"."""
        form = int(self.forms[k])
        what = self.graph.operator_of(form).name if self.rounding[k] else "Expr_if"
        return f"the {what} in '{self.problem.output_name(self.graph.output_using(form))}'"

    def values(self, x: Floats) -> Floats:
        """Their values at a point. One that has none is in a branch that is not taken."""
        return np.nan_to_num(self.problem.functions.at(x).sweep.sources[self.nodes])

    def forms_with(self, x: Floats, values: Floats) -> Floats:
        """Every form of the graph at a point, if the switches had these values."""
        graph = self.graph
        sources, forms = np.ones(graph.sources), np.empty(graph.forms)
        sources[1 : graph.base] = x
        for level, combine in self.problem.functions.evaluator.forward:
            forms[level.forms] = combine(sources)
            for operator, parameter, nodes, operands, _ in level.groups:
                sources[nodes] = operator.value(parameter, *[forms[span] for span in operands])
            sources[self.nodes] = values
        return forms

    def taken(self, values: Floats, extremes: Ints) -> Draft:
        """The graph without the branches that are not taken, and the tests of the `extremes`."""
        graph, problem = self.graph, self.problem
        tests = np.setdiff1d(graph.operands_of(BRANCH), extremes)
        tests = tests[self.decided[tests]]
        holds = self.forms_with(problem.clip(problem.start.x), values) != 0
        idle = np.concatenate((tests + 1 + holds[tests], extremes))
        return graph.redrafted(graph.operators, graph.terms.take(~np.isin(graph.terms.form, idle)))

    def in_use(self, values: Floats) -> Ints:
        """The variables that the outputs depend on, while the switches have these values."""
        return Graph(self.taken(values, np.zeros(0, np.intp))).inputs_under(self.graph.outputs)

    def ranges(self, values: Floats) -> Interval:
        """Where each operand lies while its switch has this value."""
        tests = Interval(np.where(values, -np.inf, 0.0), np.where(values, 0.0, np.inf))
        return Interval(values - self._ceil, values + 1 - self._ceil).where(self.rounding, tests)

    def across(self, values: Floats, operands: Floats) -> tuple[Floats, Floats]:
        """Each one's value beyond the nearer end of its range, and the distance to that end."""
        low, high = self.ranges(values)
        down = operands - low < high - operands
        other = np.where(self.rounding, values + np.where(down, -1.0, 1.0), 1 - values)
        return other, np.minimum(operands - low, high - operands)

    def extremes(self, centre: Floats, around: Floats, nearness: float) -> tuple[Ints, Floats]:
        """Each `Expr_if` that is a maximum (1) or a minimum (-1) near a point, by its test's form.

        So it is if it takes the larger branch, or the smaller, at all the points `around`, which
        lie on both sides of its switch; and if at the `centre` its branches meet, to within this
        share of their distance there. Both arguments hold the values of all forms.
        """
        tests = self.graph.operands_of(BRANCH)
        tests = tests[self.decided[tests]]
        holds, gaps = around[:, tests] != 0, around[:, tests + 1] - around[:, tests + 2]
        excess = np.where(holds, gaps, -gaps)  # of the branch that is taken
        sign = np.where((excess > 0).all(axis=0), 1.0, -1.0 * (excess < 0).all(axis=0))
        meet = abs(centre[tests + 1] - centre[tests + 2]) <= nearness * abs(gaps).max(axis=0)
        found = holds.any(axis=0) & ~holds.all(axis=0) & meet & (sign != 0)
        return tests[found], sign[found]


class Region(Reduction):
    """Each switch becomes a fixed variable, with a row that keeps its operand in range.

    A branch that is not taken goes, since it may be undefined. The `extremes` of `Switches` become
    maxima instead, and so need no row.

    Attributes:
        live: The switches that have a row, in the order of those rows.
    """

    def __init__(
        self,
        switches: Switches,
        values: Floats,
        extremes: tuple[Ints, Floats] | None = None,
    ) -> None:
        self.original = self.reduced = problem = switches.problem
        self.switches, self.values = switches, values
        self.live = np.zeros(0, np.intp)
        if not len(switches):
            return
        tests, signs = extremes or (np.zeros(0, np.intp), np.zeros(0))
        graph, taken = switches.graph, switches.taken(values, tests)
        used = taken.reachable(graph.outputs)
        self.live = live = used[switches.nodes - graph.base].nonzero()[0]
        # The row of a `floor` or a `ceil` holds its operand less its value.
        shift = values * switches.rounding

        def name(k: int) -> str:
            return problem.output_name(graph.output_using(int(switches.forms[live[k]])))

        self.reduced = extended(
            problem,
            self._rewrite(taken.terms, tests, signs),
            self.forward(problem.start),
            Interval(values[live], values[live]),
            Interval(*((end - shift)[live] for end in switches.ranges(values))),
            lambda k: switches.name(live[k]),
            name,
        )

    def _rewrite(self, kept: Terms, extremes: Ints, signs: Floats) -> Evaluator:
        switches, graph, live = self.switches, self.switches.graph, self.live
        fixed = graph.sources + np.arange(len(live))
        operands = graph.forms + np.arange(2 * len(extremes))
        rows = graph.forms + len(operands) + np.arange(len(live))
        stand_in, factor = np.arange(graph.sources), np.ones(graph.sources)
        stand_in[switches.nodes[live]] = fixed
        stand_in[graph.feeds[extremes]] = graph.sources + len(live) + np.arange(len(extremes))
        factor[graph.feeds[extremes]] = signs
        branches = graph.terms_of((extremes[:, None] + (1, 2)).ravel())
        tested = graph.terms_of(switches.forms[live])
        signed = branches.weight * signs[branches.form // 2]  # min(a, b) is -max(-a, -b)
        of_maxima = Terms(operands[branches.form], branches.source, signed)
        old = kept, of_maxima, tested._replace(form=rows[tested.form])
        terms = [Terms(f, stand_in[source], weight * factor[source]) for f, source, weight in old]
        rounding = switches.rounding[live]
        terms.append(Terms(rows[rounding], fixed[rounding], -np.ones(np.count_nonzero(rounding))))
        outputs = np.concatenate((graph.outputs, rows))
        return Evaluator(graph.rebuilt(terms, outputs, len(live), (MAXIMUM, operands[::2])))

    def forward(self, point: Point) -> Point:
        x, none = np.append(point.x, self.values[self.live]), np.zeros(len(self.live))
        return Point(x, np.append(point.y, none), np.append(point.z, none))

    def backward(self, point: Point) -> Point:
        return leading(point, self.original)

    # These take a problem whose variables and rows begin with those of `reduced`.

    def with_margin(self, problem: Problem, margins: Floats) -> Problem:
        """With each operand kept inside its range by its row's entry of `margins`."""
        rows = slice(self.original.m, self.reduced.m)
        lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
        lower[rows] += margins[rows]
        upper[rows] -= margins[rows]
        return replace(problem, row_lower=lower, row_upper=upper)

    def with_free_rounding(self, problem: Problem) -> Problem:
        """With each `floor` and `ceil` free to take any value within 1 of its operand."""
        columns = self.original.n + self.switches.rounding[self.live].nonzero()[0]
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[columns], upper[columns] = -np.inf, np.inf
        return replace(problem, lower=lower, upper=upper)

    def rounded(self, point: Point) -> Floats:
        """The values of the switches that are nearest to those at a point of such a problem."""
        values = self.values.copy()
        values[self.live] = np.rint(point.x[self.original.n : self.reduced.n])
        return values
