"""The parts that make the three methods those of Hsing (1995), as published.

The master holds just the cuts at the method's own points, each of a whole row. Every subproblem
is solved, and an infeasible one is replaced by that of the least violation.
"""

from __future__ import annotations

from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats

from ..search.formulation import Formulation
from ..search.incumbent import Visit
from ..search.masters.approximation import Approximation
from ..search.masters.master import Effort
from ..search.masters.visits import Visits
from ..search.subproblem import THOROUGH, Candidate
from .walk import Walk


class PublishedVisits(Visits):
    def follow(self, u: Floats) -> Visit:
        return self.visit(self.choices.of_solution(u), u)

    def _examine(self, assignment: Floats, box: Interval, start: Floats) -> tuple[Candidate, float]:
        subproblems, convex = self.record.subproblems, self.pool.convex
        candidate = subproblems.solve(box, start, THOROUGH, reduce=False, convex=convex)
        floor = candidate.floor
        if not candidate.feasible and (box.low <= box.high).all() and (box.low < box.high).any():
            candidate = subproblems.least_violated(box, start, convex)
            if candidate.feasible:
                candidate = subproblems.solve(
                    box, candidate.x, THOROUGH, reduce=False, convex=convex
                )
            floor = max(floor, candidate.floor)
        return candidate, floor


class PublishedApproximation(Approximation):
    formulate = Formulation
    visiting = PublishedVisits
    keeps_valid_cuts = False


class PublishedWalk(Walk):
    certifies_itself = True

    def first(self) -> Visit | None:
        """The user's start, rounded."""
        search, start = self.search, self.search.record.problem.start.x
        assignment = search.choices.nearest(start)
        visit = None if assignment is None else search.visits.visit(assignment, start)
        search.report(visit)
        return visit

    def effort(self) -> Effort:
        return self.search.exact()

    @property
    def going(self) -> bool:
        return self.steps < self.options.local_steps
