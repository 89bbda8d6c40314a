"""Equalities that only define a variable, such as `error == abs(u)` beside `minimise error`."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.analysis import BoxAnalysis
from ..algebra.ranges import ANY, NEGATIVE, POSITIVE, ZERO, Interval, times
from ..numerics.arrays import Bools, Floats, Ints, scatter, sum_of_others
from ..numerics.libraries import sp
from ..problem import Problem

#: A bound that the row implies to this relative accuracy counts as implied.
IMPLIED_WITHIN = 1e-12


class Definitions:
    """The rows `a v + rest == b` in which the model presses `rest` from one side at most.

    Suppose that v is in no other equality, that a smaller v never hurts, and that the row keeps
    v above its lower bound. Then a smaller `rest / -a` never hurts either: the row acts as an
    inequality. Once that is known, the row no longer counts as an equality for its other
    variables, so a chain of definitions unravels from its end.

    Attributes:
        rows, variables: Each such row, and its v. A v is in no later row of these.
        pressure: As `Problem.pressure`, with the one side, or none, of these rows.
    """

    def __init__(self, problem: Problem, box: BoxAnalysis) -> None:
        self.problem, self.box, self.pressure = problem, box, problem.pressure
        graph = box.graph
        self.equal = np.append(False, problem.row_lower == problem.row_upper)
        output, source, weight = graph.output_terms
        #: The weight of each source in each equality, by output.
        self.terms = sp.csr_matrix(
            (weight * self.equal[output], (output, source)), (problem.m + 1, graph.sources)
        )
        self.terms.eliminate_zeros()
        outputs, sources = self._unravel()
        self.rows, self.variables = np.array(outputs, np.intp) - 1, np.array(sources, np.intp) - 1

    def _plain(self) -> Bools:
        """The sources that are continuous variables, and inside no function of an equality."""
        graph = self.box.graph
        plain = np.zeros(graph.sources, bool)
        plain[1 : graph.base] = ~self.problem.discrete
        for special in self.problem.special_sets:
            plain[special.variables + 1] = False
        reached = self.box.influence(self.equal * ANY)
        form, source, _ = graph.terms.take(slice(graph.top.terms.start))
        plain[source[reached[graph.feeds[form]] != ZERO]] = False
        return plain

    def _own_bounds(self, output: Ints) -> Ints:
        """For each term, how its source is pressed by those bounds that the row does not imply."""
        source, weight, size = self.terms.indices, self.terms.data, self.terms.shape[0]
        own = Interval(self.box.sources.low[source], self.box.sources.high[source])
        right = np.append(0.0, self.problem.row_lower)[output]
        least, most = own.image(lambda v: weight * v)
        rest = Interval(
            sum_of_others(output, least, size, -np.inf), sum_of_others(output, most, size, np.inf)
        )
        low, high = rest.image(lambda value: (right - value) / weight)
        room = IMPLIED_WITHIN * np.maximum(abs(right / weight), 1.0)
        return ~(high <= own.high + room) * POSITIVE | ~(low >= own.low - room) * NEGATIVE

    def _unravel(self) -> tuple[list[int], list[int]]:
        """The outputs that are definitions, and their sources. Each term is visited twice."""
        terms, plain = self.terms, self._plain()
        pressed = self.box.influence(np.where(self.equal, ZERO, self.pressure))
        output = np.repeat(np.arange(terms.shape[0]), np.diff(terms.indptr))
        signs, bounds = np.where(terms.data > 0, POSITIVE, NEGATIVE), self._own_bounds(output)
        # Of a source's terms in equalities: how many are left, and the sum of their places.
        left = np.bincount(terms.indices, minlength=len(plain))
        places = scatter(terms.indices, np.arange(terms.nnz, dtype=float), len(plain))
        waiting = (plain & (left == 1) & (pressed != ANY)).nonzero()[0].tolist()
        outputs, sources = [], []
        for source in waiting:
            term = int(places[source])
            if left[source] != 1 or (side := pressed[source] | bounds[term]) == ANY:
                continue
            row = output[term]
            self.pressure[row] = times(side, ANY - signs[term])
            outputs.append(row)
            sources.append(source)
            span = np.arange(terms.indptr[row], terms.indptr[row + 1])
            others = terms.indices[span]
            pressed[others] |= times(self.pressure[row], signs[span])
            left[others] -= 1
            places[others] -= span
            waiting += others[plain[others] & (left[others] == 1)].tolist()
        return outputs, sources

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        triangle = self.terms[self.rows + 1][:, self.variables + 1]
        return splu(triangle.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)

    def mended(self, x: Floats, change: Floats) -> Floats:
        """x with the defined variables moved, so that their rows rise by `change[rows]`."""
        change = change[self.rows]
        if not (np.isfinite(change).all() and change.any()):
            return x
        x = x.copy()
        x[self.variables] += self._factors.solve(change)
        return self.problem.clip(x)
