"""The assignments that masters have suggested, each with its subproblem and its floor."""

from __future__ import annotations

import math

from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats

from ..incumbent import Visit
from ..record import Record
from ..subproblem import BRIEF, THOROUGH, Candidate, Care
from .master import MASTER_GAP_SHARE
from .pool import Pool

#: Rounds of cuts on the LP of one assignment, before its subproblem is solved.
SCREENING_ROUNDS = 12


class Visits:
    """Solves the subproblem of each assignment once, and keeps the master from returning.

    Attributes:
        made: By their assignments' bytes, in order.
    """

    def __init__(self, record: Record, pool: Pool) -> None:
        self.record, self.pool, self.choices = record, pool, pool.formulation.choices
        self.made: dict[bytes, Visit] = {}
        self._excluded: list[Visit] = []

    @property
    def floor(self) -> float:
        """A lower bound on the excluded assignments. No bound of a master may pass it."""
        return min((visit.floor for visit in self._excluded), default=math.inf)

    def seen(self, u: Floats) -> Visit | None:
        return self.made.get(self.choices.of_solution(u).tobytes())

    def follow(self, u: Floats) -> Visit:
        """Visit the assignment of a solution of the master."""
        self.pool.separate(u)
        return self.visit(self.choices.of_solution(u), u)

    def visit(self, assignment: Floats, start: Floats) -> Visit:
        """Solve an assignment's subproblem, unless that has been done."""
        key = assignment.tobytes()
        if key not in self.made:
            candidate, floor = self._examine(assignment, self.choices.bounds(assignment), start)
            self.made[key] = Visit(assignment, candidate, floor)
            best = self.record.best
            if best and best.assignment.tobytes() == key:
                best.floor = max(best.floor, floor)
            self.record.offer(self.made[key])
        return self.made[key]

    def retry(self, visit: Visit, start: Floats, care: Care = BRIEF) -> None:
        """Solve a subproblem again, from another start."""
        old = visit.candidate
        new = self.record.subproblems.solve(self.choices.bounds(visit.assignment), start, care)
        if new.path or (new.feasible and (new.value < old.value or not old.feasible)):
            visit.candidate, visit.floor = new, max(visit.floor, new.floor)
            self.record.offer(visit)

    def exclude(self, visit: Visit) -> None:
        """Keep the master from an assignment."""
        if not visit.excluded:
            visit.excluded = True
            self._excluded.append(visit)
            self.choices.exclude(visit.assignment)
            self.pool.master.update()

    def _examine(self, assignment: Floats, box: Interval, start: Floats) -> tuple[Candidate, float]:
        """Cuts on the LP often show that an assignment cannot win, at a fraction of the cost."""
        record, pool, floor = self.record, self.pool, -math.inf
        subproblems = record.subproblems
        if (box.low < box.high).any():
            cutoff = record.upper - MASTER_GAP_SHARE * record.tolerance
            with pool.valid(), pool.master.bounded(self.choices.decisions, assignment, assignment):
                answer = pool.rounds(SCREENING_ROUNDS, cutoff)
            floor = answer.bound
            start = answer.points[0] if answer.points else start
            candidate = subproblems.evaluate(start[: record.problem.n].clip(*box))
            met = candidate.feasible and candidate.value - floor <= record.tolerance / 100
            if floor >= cutoff or (met and not pool.formulation.pieces):
                return candidate, floor
        convex = pool.convex and not pool.formulation.prover.lowered
        candidate = subproblems.solve(box, start, BRIEF, convex=convex)
        if pool.convex and not (candidate.optimal or candidate.floor > -math.inf or candidate.path):
            candidate = subproblems.solve(box, start, THOROUGH, reduce=False, convex=convex)
        pool.cut_at(candidate.x)
        return candidate, max(floor, candidate.floor)
