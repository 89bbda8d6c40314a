"""Kinks and complementarity conditions as pairs of variables, of which one must be 0.

    t = max(a, b)        t - a = p,  t - b = q
    a complements b      a = p,  b = q

with p, q >= 0 and p q = 0: the abs-normal form of Griewank (2013). The reduced problem leaves out
p q = 0. Whoever solves it says how that is met: by a penalty, by holding one of each pair at 0,
or by a special ordered set.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..algebra.evaluator import Evaluator
from ..algebra.functions import Functions
from ..algebra.graph import Graph, Terms
from ..algebra.operators import BOX_CONDITION, CONDITION, CONDITIONS, PRODUCT, SMOOTHED
from ..algebra.ranges import Interval
from ..numerics.arrays import Bools, Floats, Ints
from ..problem import Point, Problem, SpecialSet
from .base import Reduction, extended, leading
from .reformulate import kinks_within, second_sides


def condition_rows(problem: Problem) -> Ints:
    """The rows that state complementarity conditions."""
    graph = problem.functions.evaluator.graph
    firsts = np.concatenate([graph.operands_of(operator) for operator in CONDITIONS])
    if not len(firsts):
        return firsts
    output, source, _ = graph.output_terms
    return output[np.isin(source, graph.feeds[firsts])] - 1


class Pairs(Reduction):
    """Lifts every condition, and the kinks with these first operands.

    The new variables are the t of each kink, each p, and each q. A condition between two bounds
    l and u has two pairs: x - l with the positive part of f, and u - x with its negative part.

    Attributes:
        pairs: The variables p, and below them the variables q.
    """

    def __init__(self, problem: Problem, kinks: Ints) -> None:
        self.original, self._kinks = problem, kinks
        graph = problem.functions.evaluator.graph
        seconds, signs = second_sides(graph, kinks)
        plain, boxed = graph.operands_of(CONDITION), graph.operands_of(BOX_CONDITION)
        others = np.ones(len(plain) + 2 * len(boxed))
        # Each p, and then each q, is `sign * form`, plus t for a kink.
        self._forms = np.concatenate(
            (kinks, plain, boxed, boxed + 2, seconds, plain + 1, boxed + 1, boxed + 1)
        )
        self._signs = np.concatenate((-np.ones(len(kinks)), others, -signs, others))
        self._signs[len(self._signs) - len(boxed) :] = -1.0
        count = len(self._forms) // 2
        self.pairs = problem.n + len(kinks) + np.arange(2 * count).reshape(2, count)
        #: The two parts of an f share one row.
        self._rows = 2 * count - len(boxed)
        self._boxed = len(boxed)
        lower = np.append(np.full(len(kinks), -np.inf), np.zeros(2 * count))
        evaluator = problem.functions.evaluator.remembered(
            "pairs", kinks.tobytes(), lambda: Evaluator(self._rewrite(graph))
        )
        self.reduced = extended(
            problem,
            evaluator,
            self.forward(problem.start),
            Interval(lower, np.full(len(lower), np.inf)),
            Interval(np.zeros(self._rows), np.zeros(self._rows)),
            self._variable_name,
            self.owner_name,
        )

    @classmethod
    def of(cls, problem: Problem) -> Pairs:
        return cls(problem, kinks_within(problem))

    def owner_name(self, side: int) -> str:
        """The objective, constraint or condition that a p, or else a q, comes from."""
        graph = self.original.functions.evaluator.graph
        return self.original.output_name(graph.output_using(int(self._forms[side])))

    def _variable_name(self, k: int) -> str:
        side = k - len(self._kinks)
        return f"kink in {self.owner_name(k)}" if side < 0 else f"a side of {self.owner_name(side)}"

    def _rewrite(self, graph: Graph) -> Graph:
        kinks, count = len(self._kinks), self.pairs.shape[1]
        tops = graph.sources + np.arange(kinks)
        sides = graph.sources + kinks + np.arange(2 * count)
        rows = graph.forms + np.arange(self._rows)
        stand_in = np.arange(graph.sources)
        stand_in[graph.feeds[self._kinks]] = tops
        conditions = graph.feeds[self._forms[kinks:count]]
        kept = graph.terms.take(~np.isin(graph.terms.source, conditions))  # their rows say 0 = 0
        form, source, weight = graph.terms_of(self._forms[: self._rows])
        shared = self._rows - self._boxed
        terms = [
            kept._replace(source=stand_in[kept.source]),
            Terms(rows[form], stand_in[source], self._signs[form] * weight),
            Terms(rows, sides[: self._rows], -np.ones(self._rows)),
            Terms(rows[shared:], sides[self._rows :], np.ones(self._boxed)),
            Terms(rows[:kinks], tops, np.ones(kinks)),
            Terms(rows[count : count + kinks], tops, np.ones(kinks)),
        ]
        return graph.rebuilt(terms, np.concatenate((graph.outputs, rows)), kinks + 2 * count)

    def forward(self, point: Point) -> Point:
        sweep = self.original.functions.at(self.original.clip(point.x)).sweep
        tops = sweep.sources[sweep.evaluator.graph.feeds[self._kinks]]
        sides = (self._signs * sweep.forms[self._forms]).reshape(2, -1)
        sides[:, : len(tops)] += tops
        new = np.append(tops, np.maximum(sides, 0.0))
        new = np.where(np.isfinite(new), new, 0.0)
        y = np.append(point.y, np.zeros(self._rows))
        return Point(np.append(point.x, new), y, np.append(point.z, 0 * new))

    def backward(self, point: Point) -> Point:
        return leading(point, self.original)

    @cached_property
    def sizes(self) -> Floats:
        """The natural size of each p and each q."""
        return self.reduced.sizes.variables[self.pairs]

    def held(self, zero: Bools, problem: Problem | None = None) -> Problem:
        """With those of `pairs` at 0 that are marked. If one of each is, this is one branch."""
        problem = problem or self.reduced
        upper = problem.upper.copy()
        upper[self.pairs[zero]] = 0.0
        return replace(problem, upper=upper)

    def penalised(self, penalty: float) -> Problem:
        """With `penalty * p'q` in the objective, all in natural sizes.

        A large enough finite penalty is exact at a strongly stationary point (Leyffer,
        Lopez-Calva and Nocedal 2006, "Interior methods for mathematical programs with
        complementarity constraints").
        """
        problem, count = self.reduced, self.pairs.shape[1]
        graph = problem.functions.evaluator.graph
        weight = problem.sense * penalty * problem.sizes.objective
        operands = graph.forms + np.arange(2 * count)
        products = graph.sources + np.arange(count)
        terms = [
            graph.terms,
            Terms(operands, self.pairs.T.ravel() + 1, 1 / self.sizes.T.ravel()),
            Terms(np.full(count, graph.outputs[0]), products, np.full(count, weight)),
        ]
        graph = graph.rebuilt(terms, graph.outputs, 0, (PRODUCT, operands[::2]))
        name = problem.objective_name or "the penalty"
        return replace(problem, functions=Functions.of(Evaluator(graph)), objective_name=name)

    def as_equations(self, start: Point) -> Problem:
        """The original, with each condition as an equation whose square is smooth.

        Its two sides are measured in their natural sizes, so that neither hides the other.
        """
        problem = self.original
        graph = problem.functions.evaluator.graph
        unit = np.ones(graph.forms)
        of_conditions = np.tile(np.arange(self.pairs.shape[1]) >= len(self._kinks), 2)
        unit[self._forms[of_conditions]] = self.sizes.ravel()[of_conditions]
        draft = graph.redrafted(
            [SMOOTHED.get(operator, operator) for operator in graph.operators],
            graph.terms._replace(weight=graph.terms.weight / unit[graph.terms.form]),
        )
        sizes = self.reduced.sizes
        rows = sizes.rows[: problem.m].copy()
        rows[condition_rows(problem)] = 1.0
        equations = replace(
            problem, functions=Functions.of(Evaluator(Graph(draft))), start=self.backward(start)
        )
        return equations.with_sizes(
            sizes._replace(variables=sizes.variables[: problem.n], rows=rows)
        )

    def as_choices(self) -> Problem:
        """For a global search: each pair is a special ordered set, so a choice of two branches."""
        sets = (
            SpecialSet(self.owner_name(k), 1, members) for k, members in enumerate(self.pairs.T)
        )
        return replace(self.reduced, special_sets=(*self.reduced.special_sets, *sets))
