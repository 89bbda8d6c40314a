"""Read the quadratics in a problem from its graph, without evaluating its objective."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from optmodel.algebra.functions import Functions
from optmodel.algebra.graph import Terms
from optmodel.algebra.operators import IDENTITY, PRODUCT, QUOTIENT, SQRT, SQUARE
from optmodel.arrays import Floats, Ints

#: The degree of whatever is not a polynomial of degree 2 or less.
HIGHER = 3


class Rows(NamedTuple):
    """Some rows on their own: each is `weight * q + offset`, or `weight * sqrt(q) + offset`.

    Attributes:
        functions: Its outputs are each row's q, and then each row's offset.
        degrees: Of each q.
    """

    functions: Functions
    weights: Floats
    rooted: list[bool]
    degrees: list[int]


class Degrees:
    """The degree of each part of a graph, as a polynomial in the variables of a view."""

    def __init__(self, view: Functions) -> None:
        self.view, graph = view, view.evaluator.graph
        self.sources, self.forms = np.zeros(graph.sources, np.intp), np.zeros(graph.forms, np.intp)
        self.sources[view.columns + 1] = 1
        for level in (*graph.levels, graph.top):
            form, source, _ = graph.terms.take(level.terms)
            np.maximum.at(self.forms, form, self.sources[source])
            for operator, _, nodes, operands, _ in level.groups:
                parts = [self.forms[span] for span in operands]
                if operator is IDENTITY or operator is PRODUCT:
                    degree = reduce(np.add, parts)
                elif operator is SQUARE:
                    degree = 2 * parts[0]
                elif operator is QUOTIENT:
                    degree = parts[0] + HIGHER * parts[1]
                else:
                    degree = HIGHER * reduce(np.add, parts)
                self.sources[nodes] = np.minimum(degree, HIGHER)
        #: Of the objective, and then of each row.
        self.outputs: Ints = self.forms[graph.outputs[view.outputs]]

    def rows(self, chosen: Ints) -> Rows:
        graph, count = self.view.evaluator.graph, len(chosen)
        terms, inner, weights, rooted = [graph.terms], [], [], []
        for k, row in enumerate(chosen.tolist()):
            form = int(graph.outputs[self.view.outputs[row + 1]])
            weight, root = float(self.view.output_scale[row + 1]), False
            while self.forms[form] == HIGHER and not root:  # down to a square root, if that is all
                own = graph.terms_of(np.array([form]))
                varying = self.sources[own.source] > 0
                nodes = np.unique(own.source[varying]) - graph.base
                operator = graph.operators[graph.code[nodes[-1]]]
                if len(nodes) > 1 or operator not in (IDENTITY, SQRT):
                    break
                _, source, factor = own.take(~varying)
                terms.append(
                    Terms(np.full(len(source), graph.forms + count + k), source, factor * weight)
                )
                weight *= own.weight[varying].sum()
                form, root = int(graph.first_operand[nodes[0]]), operator is SQRT
            own = graph.terms_of(np.array([form]))
            terms.append(own._replace(form=own.form + graph.forms + k))
            inner.append(int(self.forms[form]))
            weights.append(weight)
            rooted.append(root)
        alone = graph.rebuilt(terms, graph.forms + np.arange(2 * count))
        return Rows(self.view.of_graph(alone), np.array(weights), rooted, inner)
