"""The lifted problem as arrays: its linear rows, and the terms that define its columns."""

from __future__ import annotations

import numpy as np

from optmodel.algebra.analysis import BoxAnalysis
from optmodel.algebra.curves import Curves
from optmodel.algebra.evaluator import Evaluator, Sweep
from optmodel.algebra.operators import Operator
from optmodel.algebra.ranges import Interval
from optmodel.algebra.symbolic import variables_of, write_graph
from optmodel.numerics.arrays import Floats, Ints, scatter
from optmodel.numerics.linear_model import ONE
from optmodel.numerics.programs import Entries

from .lifting import Curve, Lifted


class Terms:
    """What every node shares.

    Attributes:
        n: The problem's own variables, which are the first columns.
        products: The column and its two factors, for the definitions and then the identities.
        defined: The columns that are a product, a curve or opaque, in that order.
        owner, operands: Each pair says that a column of `defined` depends on another column.
    """

    def __init__(self, lifted: Lifted) -> None:
        model = lifted.model
        self.n, self.width = lifted.problem.n, len(model.lower)
        self.box = Interval(np.array(model.lower, float), np.array(model.upper, float))
        self.integer = np.array(model.integer, bool)
        self.rows = model.packed()
        self.cost, self.offset = np.zeros(self.width), model.cost.get(ONE, 0.0)
        for j, weight in model.cost.items():
            if j != ONE:
                self.cost[j] = weight
        self.pressure = np.zeros(self.width, np.intp)
        self.pressure[[*lifted.pressure]] = [*lifted.pressure.values()]
        self.implications = model.implications

        every = [*lifted.products.values(), *lifted.identities]
        self.products: Ints = np.array(every, np.intp).reshape(-1, 3).T.copy()
        self.definitions = self.products[:, : len(lifted.products)]
        self.curves = _grouped([*lifted.curves.values()])
        self.opaque = np.array([*lifted.opaque], np.intp)
        functions = [atom.content for atom in lifted.opaque.values()]
        self._opaque = Evaluator(write_graph(functions, [None] * len(functions), self.n))

        self.defined = np.concatenate(
            (self.definitions[0], *(group.columns for group in self.curves), self.opaque)
        )
        reads = [[a, b] for a, b in self.definitions[1:].T.tolist()]
        reads += [[a] for group in self.curves for a in group.operands.tolist()]
        reads += [[atom.column for atom in variables_of(terms)] for terms in functions]
        self.owner = np.arange(len(reads)).repeat([*map(len, reads)]).astype(np.intp)
        self.operands = np.array([j for read in reads for j in read], np.intp)
        self._sums = sums = lifted.sums
        self._sum_columns = np.array([*sums], np.intp)
        self._sum_entries = Entries(
            np.arange(len(sums)).repeat([*map(len, sums.values())]).astype(np.intp),
            np.array([j for linear in sums.values() for j in linear], np.intp),
            np.array([weight for linear in sums.values() for weight in linear.values()], float),
        )

    def values(self, u: Floats) -> Floats:
        """What the columns of `defined` should be, given the columns that they depend on."""
        _, a, b = self.definitions
        parts = [u[a] * u[b], *(group.value(u[group.operands]) for group in self.curves)]
        if len(self.opaque):
            parts.append(Sweep(self._opaque, u[: self.n]).outputs)
        return np.concatenate(parts)

    def lifted(self, x: Floats) -> Floats:
        """All the columns at a point of the problem. The binaries of its choices are left at 0."""
        u = np.zeros(self.width)
        u[: self.n] = x
        rows, columns, weights = self._sum_entries
        for _ in range(self.width):
            before = u.copy()
            u[self._sum_columns] = scatter(
                rows, weights * np.append(u, 1.0)[columns], len(self._sums)
            )
            u[self.defined] = np.nan_to_num(self.values(u))
            if (u == before).all():
                break
        return u

    def opaque_ranges(self, box: Interval) -> Interval:
        return BoxAnalysis(self._opaque.graph, box.low[: self.n], box.high[: self.n]).outputs

    def variables_under(self, columns: Ints) -> Ints:
        """The problem's variables that some columns depend on."""
        found = np.zeros(self.width, bool)
        found[columns] = True
        reads: dict[int, list[int]] = {j: [*linear] for j, linear in self._sums.items()}
        for column, operand in zip(
            self.defined[self.owner].tolist(), self.operands.tolist(), strict=True
        ):
            reads.setdefault(column, []).append(operand)
        for column in sorted(reads, reverse=True):  # a column depends only on earlier ones
            if found[column]:
                found[[j for j in reads[column] if j != ONE]] = True
        return found[: self.n].nonzero()[0]


def _grouped(curves: list[Curve]) -> list[Curves]:
    groups: dict[Operator, list[Curve]] = {}
    for curve in curves:
        groups.setdefault(curve.operator, []).append(curve)
    return [
        Curves(
            operator,
            np.array([curve.column for curve in members], np.intp),
            np.array([curve.operand for curve in members], np.intp),
            np.array([curve.parameter for curve in members], float),
        )
        for operator, members in groups.items()
    ]
