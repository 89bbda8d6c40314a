"""A problem's objective, as a function of the coordinates in which its set is round."""

from __future__ import annotations

import math
from functools import cached_property
from time import perf_counter

import numpy as np
import scipy.sparse as sp

from optmodel import Problem, ProblemTooLargeError, Run
from optmodel.algebra.functions import Evaluation, Functions
from optmodel.algebra.sparsity import curved_operands
from optmodel.numerics.arrays import Floats, total

from .matrices import Dense, Sparse, Symmetric, differenced
from .options import BallOptions
from .quadratic import MAX_EIGEN_ORDER
from .recognise import Geometry
from .trust_region import Derive

#: A Hessian with this share of its entries is stored dense, since products are then quicker.
DENSE_SHARE = 0.3
#: A Hessian is used by its products alone if one term would put more entries than this into it...
MAX_BLOCK_ENTRIES = 1000**2
#: ...and also this many times more than the whole expression graph has terms.
MAX_BLOCK_OVER_GRAPH = 10


class Objective:
    """Call it for the value at y and the way to its derivatives.

    Attributes:
        at: The last evaluation whose derivatives were found defined: that of the iterate.
    """

    at: Evaluation

    def __init__(self, problem: Problem, geometry: Geometry, run: Run[BallOptions]) -> None:
        self.problem = problem
        self.geometry = geometry
        self.run = run
        self._matrix: Symmetric | None = None

    def evaluate(self, y: Floats) -> Evaluation:
        self.run.counts["values"] += 1
        return self.problem.functions.at(self.problem.clip(self.geometry.metric.from_ball(y)))

    def __call__(self, y: Floats) -> tuple[float, Derive]:
        at = self.evaluate(y)
        return at.objective, lambda: self._derivatives(at)

    def _derivatives(self, at: Evaluation) -> tuple[Floats, Symmetric] | None:
        began = perf_counter()
        metric = self.geometry.metric
        view = self._view
        self.run.counts["derivatives"] += 1
        own = at if view is at.functions else view.at(at.x)
        weights = np.zeros(len(view.outputs))
        weights[0] = 1.0
        g = own.gradient() if self._hessian_fits else own.weighted_gradient(weights)
        matrix = self._matrix if self.geometry.quadratic else None
        if matrix is None and math.isfinite(total(g)):
            self.run.counts["hessians"] += 1
            matrix = self._hessian(own, weights)
            matrix = matrix and metric.hessian(matrix)
        self.run.spent("derivatives", began)
        if matrix is None or not math.isfinite(total(g)):
            return None
        self.count_factorisations()
        self.at = at
        self._matrix = matrix
        return metric.gradient(g), matrix

    def count_factorisations(self) -> None:
        """Move those of the present Hessian into the run's counts."""
        if self._matrix is not None and self._matrix.factorisations:
            self.run.counts["factorisations"] += self._matrix.factorisations
            self._matrix.factorisations = 0

    @cached_property
    def _view(self) -> Functions:
        """The functions to differentiate: without the rows, if they would fill the pattern."""
        view = self.problem.functions
        if self.problem.n <= MAX_EIGEN_ORDER or not self.geometry.rooted:
            return view
        graph = view.evaluator.graph
        alone = view.of_graph(graph.rebuilt([graph.terms], graph.outputs[view.outputs[:1]]))
        return alone.scaled(np.ones(self.problem.n), view.output_scale[:1])

    @cached_property
    def _hessian_fits(self) -> bool:
        """Whether the Hessian is fit to form. That of the square of a long sum is not."""
        if self.problem.n <= MAX_EIGEN_ORDER:
            return True
        evaluator = self._view.evaluator
        try:
            forms = evaluator.jacobian.form
            widths = np.bincount(forms[forms >= 0], minlength=evaluator.graph.forms)
            a, b = curved_operands(evaluator.graph)
            limit = max(MAX_BLOCK_ENTRIES, MAX_BLOCK_OVER_GRAPH * len(evaluator.graph.terms.form))
            if (widths[a] * widths[b]).max(initial=0) > limit:
                return False
            return self._view.hessian_pattern is not None
        except ProblemTooLargeError:
            return False

    def _hessian(self, at: Evaluation, weights: Floats) -> Symmetric | None:
        n = self.problem.n
        if self.run.options.differences:
            self.run.counts["derivatives"] += n
            return differenced(lambda x: at.functions.at(x).gradient(), at.x, at.gradient())
        if not self._hessian_fits:
            matrix = Symmetric(n, lambda v: at.hessian_product(weights, v))
            return matrix if math.isfinite(matrix.norm) else None
        rows, columns = at.functions.hessian_pattern
        values = at.hessian(weights)
        if not math.isfinite(total(values)):
            return None
        if n <= MAX_EIGEN_ORDER or 2 * len(values) > DENSE_SHARE * n * n:
            dense = np.zeros((n, n))
            dense[rows, columns] = dense[columns, rows] = values
            return Dense(dense)
        off = rows != columns
        places = np.concatenate((rows, columns[off])), np.concatenate((columns, rows[off]))
        return Sparse(sp.csr_matrix((np.concatenate((values, values[off])), places), (n, n)))
