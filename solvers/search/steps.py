"""A search by whole steps, for a model with a callback of discrete variables.

Nothing is known of such a function between its values, so neither cuts nor ranges say much. This
is a pattern search on the lattice, with new starts at random.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from optmodel.algebra.external import calls_in
from optmodel.numerics.arrays import Floats
from optmodel.reductions.lattice import is_on_lattice

from .ending import Reason
from .incumbent import Visit
from .masters.nonconvex import enumerable
from .record import Record
from .subproblem import BRIEF

#: Up to this many variables, steps in two of them are tried when no single one helps: 1,740 points.
MOST_PAIRED = 30
#: The search ends after this many new starts in a row that gain nothing.
IDLE_STARTS = 5
#: A new start lies within this many steps of the best point, if the bounds are further away.
START_REACH = 50

#: Whether it is infeasible, by how much, and its value. The least is the best.
Rank = tuple[bool, float, float]
#: Variables, each with its number of steps.
Move = tuple[tuple[int, int], ...]


def search_by_steps(record: Record) -> bool:
    """Offer the record what whole steps find. Returns whether no other search could add to it."""
    problem = record.problem
    graph = problem.functions.evaluator.graph
    calls = [call for call in calls_in(graph) if is_on_lattice(call.operator)]
    countable = bool((problem.discrete | (problem.lower == problem.upper)).all())
    if not calls or enumerable(record):
        return False
    record.phase = "steps"
    lattice = _Lattice(record)
    start = record.best.candidate.x if record.best else problem.start.x
    best, idle = lattice.descend(start.clip(*record.box)), 0
    while countable and idle < IDLE_STARTS and not record.closed:
        upper = record.upper
        lattice.descend(lattice.scattered(record.best.candidate.x if record.best else best))
        idle = 0 if record.upper < upper else idle + 1
    in_objective = graph.reachable(graph.outputs[:1])[[call.source - graph.base for call in calls]]
    if not (countable and record.best and in_objective.any()):
        return False
    record.explain(Reason.WHOLE_STEPS, calls[0].operator.name)
    return True


class _Lattice:
    def __init__(self, record: Record) -> None:
        self.record, problem, (low, high) = record, record.problem, record.box
        self.columns = (problem.discrete & (low < high)).nonzero()[0].tolist()
        self._random = np.random.default_rng(record.run.options.seed)
        self._ranks: dict[bytes, Rank] = {}

    def _moved(self, x: Floats, move: Move) -> Floats:
        x, record = x.copy(), self.record
        for j, steps in move:
            if (values := record.problem.catalogues.get(j)) is None:
                x[j] = np.rint(x[j]) + steps
            else:
                x[j] = values.take(int(abs(values - x[j]).argmin()) + steps, mode="clip")
        return x.clip(*record.box)

    def scattered(self, x: Floats) -> Floats:
        low, high = self.record.box
        draws = self._random.uniform(
            np.maximum(low, x - START_REACH), np.minimum(high, x + START_REACH)
        )
        for j, values in self.record.problem.catalogues.items():
            draws[j] = self._random.choice(values)
        return self._moved(draws, tuple((j, 0) for j in self.columns))

    def _rank(self, x: Floats) -> Rank:
        """Of the best point with these discrete values. It is offered to the record."""
        record, assignment = self.record, self.record.choices.nearest(x)
        if assignment is None:
            return True, np.inf, np.inf
        key = assignment.tobytes()
        if key not in self._ranks:
            box = record.choices.bounds(assignment)
            found = record.subproblems.solve(box, x.clip(*box), BRIEF)
            if record.offer(Visit(assignment, found)) is record.best:
                record.report(record.best)
            record.run.check_limits()
            excess = 0.0 if found.feasible else found.excess
            self._ranks[key] = not found.feasible, excess, found.value
        return self._ranks[key]

    def _single_moves(self) -> Iterator[Move]:
        return (((j, way),) for j in self.columns for way in (1, -1))

    def _paired_moves(self) -> Iterator[Move]:
        pairs = combinations(self.columns if len(self.columns) <= MOST_PAIRED else (), 2)
        return (((i, a), (j, b)) for i, j in pairs for a, b in product((1, -1), repeat=2))

    def descend(self, x: Floats) -> Floats:
        """A point that no step in one variable, or in two, improves."""
        while True:
            further = self._sweep(x, self._single_moves())
            if further is x:
                further = self._sweep(x, self._paired_moves())
            if further is x or self.record.closed:
                return further
            x = further

    def _sweep(self, x: Floats, moves: Iterator[Move]) -> Floats:
        """Take each move that helps, and double it while it does."""
        for move in moves:
            longer = move
            while self._rank(trial := self._moved(x, longer)) < self._rank(x):
                x, longer = trial, tuple((j, 2 * steps) for j, steps in longer)
        return x
