"""The three methods of Hsing (1995), with the corrections that docs/methods/hsing.md lists.

The numbered steps are those of that page.
"""

from __future__ import annotations

import math

from optmodel.numerics.arrays import Floats

from ..search.ending import Reason
from ..search.incumbent import Visit
from ..search.masters.master import Answer
from .options import PolyOptions, SeqLinearOptions
from .walk import Walk

#: How far a step may pass `near` and still count as near: whole steps hit it exactly.
NEAR_MARGIN = 1e-7


def outer_approximation(walk: Walk, until_feasible: bool = False) -> None:
    """Duran and Grossmann (1986): the cuts at every visit stay, and no master has a region."""
    search = walk.search
    walk.use([*search.visits.made.values()])
    for visit in walk.model:
        walk.leave(visit)
    while not (until_feasible and (search.record.best or not walk.going)):
        answer = walk.ask()  # step 2
        if not walk.promises(answer, search.record.upper):
            walk.report(answer, None, "stop")
            return
        if not walk.returned(answer):  # step 3
            visit = walk.follow(answer)
            walk.add(visit)
            walk.leave(visit)
            walk.report(answer, visit, "visit")


class SequentialLinearisation:
    """Loh and Papalambros (1989): the cuts at one base point, and a box that shrinks.

    Attributes:
        tolerated: The total violation that a step may have, eps; and `least`, what it falls to.
    """

    def __init__(self, walk: Walk, base: Visit) -> None:
        self.walk, self.bases = walk, [base]
        self.options: SeqLinearOptions = walk.search.record.run.options
        options = self.options
        self.first_radius = math.inf if options.acceptance == "always" else options.first_radius
        self.radius = self.first_radius
        self.tolerated = self.least = options.feas_tol
        if options.acceptance == "tolerant":
            self.tolerated, self.least = options.first_violation, options.least_violation

    @property
    def base(self) -> Visit:
        return self.bases[-1]

    def run(self) -> None:
        walk = self.walk
        walk.use([self.base])  # step 1
        while walk.going:
            answer = self._master()  # step 2
            step = self._step(answer)  # step 3
            if step is None:
                walk.report(answer, self._visit(answer), "stop", self.radius)
            elif self._accepts(step):  # step 4
                walk.report(answer, step, "accept", self.radius)
                if self._move_to(step):
                    continue
                return
            else:  # step 5
                walk.report(answer, step, "reject", self.radius)
                if self._shrink():
                    continue
            if not self._demand_feasibility():  # step 6
                walk.stopped_within(self.radius)
                return

    def _master(self) -> Answer:
        """Within the box; or anywhere, if the first box about an infeasible base is empty."""
        walk = self.walk
        if self.options.exclude_visited:
            for visit in walk.search.visits.made.values():
                walk.leave(visit)
        answer = walk.ask(self.base, self.radius)
        first = self.radius == self.first_radius < math.inf
        if first and not answer.points and not self.base.candidate.feasible:
            walk.report(answer, None, "widen", self.radius)
            answer = walk.ask()
        return answer

    def _visit(self, answer: Answer) -> Visit | None:
        at = self.base.candidate
        promising = self.walk.promises(answer, at.value if at.feasible else math.inf)
        return self.walk.follow(answer) if promising else None

    def _step(self, answer: Answer) -> Visit | None:
        """The subproblem's solution, unless the master promises nothing or it hardly moves."""
        visit = self._visit(answer)
        moves = visit is not None and self.walk.distance(visit, self.base) >= self.options.step_tol
        return visit if moves else None

    @property
    def _restoring(self) -> bool:
        return self.base.candidate.excess > self.tolerated and not self.base.candidate.feasible

    def _accepts(self, step: Visit) -> bool:
        old, new = self.base.candidate, step.candidate
        if self.options.acceptance == "always":
            return True
        if self._restoring:
            return new.excess < old.excess
        return (new.feasible or new.excess <= self.tolerated) and new.value < old.value

    def _move_to(self, step: Visit) -> bool:
        """Make it the base. False if the method has been there before, with no box to stop it."""
        if not self._restoring:
            self.tolerated = max(step.candidate.excess / self.options.tighten, self.least)
        if self.first_radius == math.inf and any(step is earlier for earlier in self.bases):
            self.walk.search.record.stop(Reason.CYCLE)
            return False
        self.bases.append(step)
        self.radius = self.first_radius
        self.walk.use([step])
        return True

    def _shrink(self) -> bool:
        """False if the box then holds no other point."""
        self.radius /= self.options.shrink
        return self.radius >= (self.options.step_tol if self.options.region == "all" else 1.0)

    def _demand_feasibility(self) -> bool:
        """Tolerate no violation from here on. False if the base has none, or none was tolerated."""
        if self.base.candidate.feasible or self.tolerated <= self.options.feas_tol:
            return False
        self.tolerated = self.least = self.options.feas_tol
        self.radius = self.first_radius
        return True


class PolyhedralTrustRegion:
    """Hsing's own: a far failure shrinks the region, a near one adds cuts, a success drops all."""

    def __init__(self, walk: Walk, centre: Visit) -> None:
        self.walk, self.centre, self.radius = walk, centre, math.inf
        self.options: PolyOptions = walk.search.record.run.options

    def run(self) -> None:
        walk = self.walk
        walk.use([self.centre])
        walk.leave(self.centre)
        while walk.going:
            answer, radius = walk.ask(self.centre, self.radius), self.radius  # step 2
            if not self._promises(answer):
                walk.report(answer, None, "stop", radius)
                if not self._begin_certificate():
                    return
            elif not walk.returned(answer, radius):
                visit = walk.follow(answer)  # step 3
                walk.leave(visit)
                if self._stops_at(visit):
                    walk.report(answer, visit, "stop", radius)
                    self._end()
                    return
                walk.report(answer, visit, self._step(visit), radius)

    def _step(self, visit: Visit) -> str:
        """Change the centre, the cuts or the radius. Returns the kind of step."""
        walk = self.walk
        if not visit.candidate.feasible:
            walk.add(visit, rows_only=True)
            return "infeasible"
        if visit.candidate.value < self.centre.candidate.value:  # step 4
            self.centre, self.radius = visit, math.inf
            walk.use([visit])
            return "serious"
        length = walk.distance(visit, self.centre)  # step 5
        if length <= self.options.near + NEAR_MARGIN:
            walk.add(visit)
            self.radius = math.inf
        else:
            self.radius = length / self.options.shrink
        return "null"

    @property
    def _test(self) -> str:
        """Only the master's value can certify."""
        return "master" if self.walk.search.record.phase == "certify" else self.options.stop

    def _promises(self, answer: Answer) -> bool:
        search = self.walk.search
        if self._test == "master" or not answer.points:
            return self.walk.promises(answer, self.centre.candidate.value)
        if self._test == "gradient":
            return self._descends(answer.points[0][: search.record.problem.n])
        known = search.visits.seen(answer.points[0])
        return known is None or not self._stops_at(known)

    def _stops_at(self, visit: Visit) -> bool:
        """Her programs' test. It proves nothing, as the master's solution may lie elsewhere."""
        candidate = visit.candidate
        return self._test == "published" and candidate.feasible and not self._descends(candidate.x)

    def _descends(self, x: Floats) -> bool:
        """Whether grad f(c)'(x - c) is below `stop_slope`, in the user's units."""
        record, centre = self.walk.search.record, self.centre.candidate.at
        slope = record.problem.sense * centre.gradient() @ (x / record.units.variables - centre.x)
        return bool(slope < self.options.stop_slope)

    def _begin_certificate(self) -> bool:
        """After a stop within a region, go on with every cut and no region, if that is wanted."""
        walk = self.walk
        if not (walk.certifies_itself and self.options.certify and self.radius < math.inf):
            self._end()
            return False
        walk.begin_certificate()
        walk.use([*walk.search.visits.made.values()])
        self.radius = math.inf
        return True

    def _end(self) -> None:
        self.walk.stopped_within(self.radius)
        record = self.walk.search.record
        if self._test != "master" and not (self.options.certify or record.closed or record.reason):
            record.stop(Reason.GRADIENT_TEST)
