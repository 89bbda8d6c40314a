"""Read the quadratics in a problem from its graph, without evaluating its objective."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from optmodel import Problem, ProblemTooLargeError
from optmodel.algebra.analysis import HIGHER, polynomial_degrees
from optmodel.algebra.graph import Terms
from optmodel.algebra.operators import IDENTITY, PRODUCT, QUOTIENT, SQRT
from optmodel.algebra.sparsity import MAX_PRODUCTS
from optmodel.numerics.arrays import Floats, Ints, distinct, scatter

from .quadratic import MAX_EIGEN_ORDER


class Row(NamedTuple):
    """`weight * q + offset`, or with `rooted` `weight * sqrt(q) + offset`, where

        q(x) = sum_k (left z)_k (right z)_k,    z = (1, x).

    The products stay as they were written: multiplied out, a far centre would cancel the radius.
    """

    left: Any
    right: Any
    weight: float
    offset: float
    rooted: bool

    def at(self, x: Floats) -> tuple[float, Floats]:
        """q and its gradient."""
        z = np.concatenate(([1.0], x))
        a, b = self.left @ z, self.right @ z
        return float(a @ b), (b @ self.left + a @ self.right)[1:]

    def size(self, x: Floats) -> float:
        """The size of what cancels in q, to which its rounding is proportional."""
        z = np.concatenate(([1.0], x))
        a, b = abs(self.left @ z), abs(self.right @ z)
        return float((b @ abs(self.left) + a @ abs(self.right)) @ abs(z)) / 2

    def matrix(self) -> Any:
        """The A of the part x'Ax."""
        half = (self.left.T @ self.right)[1:, 1:]
        return (half + half.T) / 2


def _joined(first: Terms, second: Terms) -> Terms:
    return Terms._make(np.concatenate(pair) for pair in zip(first, second, strict=True))


class Polynomials:
    """The degree of each part of a problem's graph, as a polynomial in its variables.

    Attributes:
        degrees: Of the objective, and then of each row.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        view = problem.functions
        self._graph = graph = view.evaluator.graph
        self._sources, self._forms = polynomial_degrees(graph, view.columns)
        self.degrees: Ints = self._forms[graph.outputs[view.outputs]]

    def row(self, index: int) -> Row | None:
        """None unless it is a quadratic or the square root of one."""
        graph = self._graph
        view = self._problem.functions
        form = graph.outputs[view.outputs[index + 1 : index + 2]]
        weight = float(view.output_scale[index + 1])
        offset = 0.0
        terms = self._expanded(form)
        if rooted := self._forms[form[0]] == HIGHER:
            varying = terms.source > 0
            nodes = np.unique(terms.source[varying]) - graph.base
            if len(nodes) > 1 or graph.operators[graph.code[nodes[0]]] is not SQRT:
                return None
            offset = weight * terms.weight[~varying].sum()
            weight *= terms.weight[varying].sum()
            form = graph.first_operand[nodes]
            terms = self._expanded(form)
        if self._forms[form[0]] != 2:
            return None
        return Row(*self._factors(terms, index), weight, offset, bool(rooted))

    def _factors(self, terms: Terms, index: int) -> tuple[Any, Any]:
        """`left` and `right` of a quadratic with these terms.

        Each node among them is a product of two affine forms. The rest is one more, times 1.
        """
        graph = self._graph
        curved = terms.source >= graph.base
        nodes = terms.source[curved] - graph.base
        count = int(curved.sum())
        first = graph.first_operand[nodes]
        second = first + graph.arity[nodes] - 1
        a, b = self._expanded(first), self._expanded(second)
        products = int(np.bincount(a.form, minlength=count) @ np.bincount(b.form, minlength=count))
        if min(products, self._problem.n**2) > MAX_PRODUCTS:
            raise ProblemTooLargeError(
                f"The matrix of '{self._problem.row_names[index]}' is too dense: it takes "
                f"{products:.3g} products, and the limit is {MAX_PRODUCTS:.3g}. Use 'auglag'."
            )
        a = a._replace(weight=a.weight * terms.weight[curved][a.form])
        one = Terms(np.zeros(1, np.intp), np.zeros(1, np.intp), np.ones(1))
        return self._matrix(a, terms.take(~curved), count), self._matrix(b, one, count)

    def _matrix(self, terms: Terms, last: Terms, count: int) -> Any:
        """A row for each of `count` forms and for a last one; a column for 1 and each variable."""
        view = self._problem.functions
        width = self._problem.n + 1
        rows, source, weight = _joined(terms, last._replace(form=last.form + count))
        column = view.columns.searchsorted(source - 1, "right")
        weight *= np.concatenate(([1.0], view.column_unit))[column]
        if (count + 1) * width > max(MAX_EIGEN_ORDER**2, 4 * len(rows)):
            return sp.csr_matrix((weight, (rows, column)), (count + 1, width))
        return scatter(rows * width + column, weight, (count + 1) * width).reshape(-1, width)

    def _expanded(self, forms: Ints) -> Terms:
        """The forms' terms, with the constants as multiples of source 0, and with each node that
        is a constant times an operand replaced by that operand's terms."""
        graph = self._graph
        terms = self._graph.terms_of(forms)
        while True:
            form, source, weight = terms
            if (fixed := (self._sources[source] == 0) & (source > 0)).any():
                weight = np.where(fixed, weight * self._problem.box.sources.low[source], weight)
                terms = Terms(form, np.where(fixed, 0, source), weight)
            if terms.source.max(initial=0) < graph.base:
                return terms
            inner, factor = self._multiples(terms.source)
            if not (opened := inner >= 0).any():
                return terms
            parent, source, weight = graph.terms_of(inner[opened])
            parent = opened.nonzero()[0][parent]
            below = Terms(form[parent], source, weight * (terms.weight * factor)[parent])
            form, source, weight = _joined(terms.take(~opened), below)
            keys, place = distinct(form * graph.sources + source)  # or shared sums would multiply
            terms = Terms(*np.divmod(keys, graph.sources), scatter(place, weight, len(keys)))

    def _multiples(self, sources: Ints) -> tuple[Ints, Floats]:
        """For each source that is a constant times an operand, that operand and constant."""
        graph = self._graph
        inner = np.full(len(sources), -1)
        factor = np.ones(len(sources))
        nodes = np.maximum(sources - graph.base, 0)
        codes = np.where(sources >= graph.base, graph.code[nodes], -1)
        first = graph.first_operand[nodes]
        for code, operator in enumerate(graph.operators):
            if operator is IDENTITY:
                inner[codes == code] = first[codes == code]
            for side in {PRODUCT: (0, 1), QUOTIENT: (1,)}.get(operator, ()):
                chosen = (codes == code).nonzero()[0]
                chosen = chosen[self._forms[first[chosen] + side] == 0]
                if len(chosen):
                    value = self._problem.box.forms.low[first[chosen] + side]
                    inner[chosen] = first[chosen] + 1 - side
                    factor[chosen] = value if operator is PRODUCT else 1 / value
        return inner, factor
