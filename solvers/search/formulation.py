"""The problem as linear rows over the variables and over *pieces*.

A piece is a nonlinear function with a column t that stands for `t >= function`. Each side of a row
becomes a linear row. The tangents of a convex piece are valid cuts, so with only those in it the
master is a relaxation, whatever the model.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from optmodel import Problem
from optmodel.algebra.analysis import pressed_rows
from optmodel.algebra.convexity import Prover, is_convex
from optmodel.algebra.ranges import Interval
from optmodel.algebra.symbolic import Algebra, Monomial, Sum, add, opened, scaled
from optmodel.numerics.linear_model import ONE, Linear, LinearModel

from .discrete import Choices


@dataclass(frozen=True)
class Piece:
    """`column >= terms`.

    Attributes:
        convex: Whether its tangents are valid: proved or, if `assumed`, asserted.
        output: For one that is not proved, the objective (0) or row (from 1) that it is part of,
        side: and 1 if that is held down, -1 if up.
        slack: For one that is not convex, the column by which its cuts may be missed, if any.
    """

    terms: Sum
    column: int
    convex: bool = True
    assumed: bool = False
    output: int = -1
    side: int = 1
    slack: int = -1


class Switch(NamedTuple):
    """A column that must be at `rest` unless the `binary` has the value `on`."""

    binary: int
    on: float
    rest: float


class Side(NamedTuple):
    """`sign * row <= sign * end`."""

    sign: int
    end: float


class Formulation:
    """The published form: the nonlinear part of each row is one piece."""

    def __init__(self, problem: Problem, box: Interval, assume_convex: bool) -> None:
        self.problem, self.assume_convex = problem, assume_convex
        self.model, self.algebra = LinearModel(), Algebra()
        self.choices = Choices(problem, box, self.model)
        self.pieces: list[Piece] = []
        #: The objective (0) and the rows (from 1) that have a part that is not proved convex.
        self.unproved: set[int] = set()
        #: Whether some term is not convex, though it may be exact in further binaries.
        self.rewritten = False
        #: The nonlinear rows that are held on both sides.
        self.two_sided: set[int] = set()
        #: Columns that pieces read, as functions of the variables.
        self.definitions: dict[int, Sum] = {}
        self.switches: dict[int, Switch] = {}
        self.outputs = self.algebra.read(problem.functions.evaluator.graph, box)
        self.prover = Prover(self.algebra)
        self._write()

    def _write(self) -> None:
        problem, model = self.problem, self.model
        bounds = [*zip(problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)]
        nonlinear = []
        for output, (terms, limits) in enumerate(zip(self.outputs[1:], bounds, strict=True), 1):
            if not all(map(math.isfinite, terms.values())):
                model.row({}, lower=1.0)  # undefined everywhere
            elif all(map(is_plain, terms)):
                model.row(self.linear(terms), *limits)
            else:
                nonlinear.append((output, terms))
        if not all(map(math.isfinite, self.outputs[0].values())):
            model.row({}, lower=1.0)
            return
        self._study_linear_rows()
        model.cost = self.side(scaled(self.outputs[0], problem.sense), 0, 1)
        continuous = ~problem.discrete
        for sos in problem.special_sets:
            continuous[sos.variables] = False
        graph = problem.functions.evaluator.graph
        low, high = pressed_rows(
            graph, problem.sense, problem.bounds, problem.row_bounds, continuous
        )
        for output, terms in nonlinear:
            ends = Side(1, float(high[output - 1])), Side(-1, float(low[output - 1]))
            self._write_row(output, terms, [side for side in ends if math.isfinite(side.end)])

    def _write_row(self, output: int, terms: Sum, sides: Sequence[Side]) -> None:
        if len(sides) == 2:
            self.two_sided.add(output)
        for sign, end in sides:
            held = add(scaled(terms, sign), {(): -sign * end})
            self.model.row(self.side(held, output, sign, alone=len(sides) == 1), upper=0.0)

    def _study_linear_rows(self) -> None:
        """A hook, for a formulation that learns from them."""

    def linear(self, terms: Sum) -> Linear:
        return {m[0][0].column if m else ONE: weight for m, weight in opened(terms).items()}

    def side(self, terms: Sum, output: int, side: int, alone: bool = True) -> Linear:
        """A linear sum that stands for `terms`, and may be larger.

        Unless the side is `alone`, convexity is never assumed: it cannot hold for both.
        """
        proved = is_convex(self.prover.parts(terms))
        return self.whole(terms, output, side, proved, self.assume_convex and alone)

    def whole(self, terms: Sum, output: int, side: int, proved: bool, assumed: bool) -> Linear:
        total = self.linear({m: w for m, w in terms.items() if is_plain(m)})
        rest = {m: w for m, w in terms.items() if not is_plain(m)}
        if rest:
            column = self.model.column()
            self.pieces.append(
                Piece(rest, column, proved or assumed, assumed and not proved, output, side)
            )
            total[column] = 1.0
        if not proved:
            self.unproved.add(output)
        return total


def is_plain(monomial: Monomial) -> bool:
    """Whether it is 1, or a variable."""
    return not monomial or (
        len(monomial) == 1 and monomial[0][1] == 1 and monomial[0][0].column >= 0
    )
