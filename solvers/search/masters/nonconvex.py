"""The search on a model that is not proved convex.

Each restart takes a master on the valid cuts, which may yet prove the incumbent; then tries the
incumbent's neighbours; then descends by masters on doubtful cuts, from a new local optimum of the
relaxation and from the incumbent; then dives from near the incumbent; then solves some subproblems
again from new starts.
"""

from __future__ import annotations

import math

from optmodel.proof import Ground, Proof

from ..heuristics import Heuristics
from ..incumbent import Visit
from ..record import Record
from ..subproblem import BRIEF, THOROUGH, Candidate, Care
from . import outer
from .approximation import Approximation
from .master import Effort

#: The most assignments that are simply all tried, when no variable is continuous.
ENUMERATED = 20_000
#: The nodes of a master that only suggests points, which HiGHS finds early or not at all.
NODES = 200
#: One on the valid cuts gets twice as many whenever it runs out of them, up to this.
MOST_NODES = 10_000
#: The relative gap that a master on doubtful cuts may leave.
DOUBTFUL_GAP = 1e-3
#: A descent ends after this many masters in a row that gain nothing.
DESCENT_FAILURES = 3
#: A restart tries neighbours of the incumbent until this many in a row gain nothing.
SWITCH_FAILURES = 6
#: The radii of the neighbourhoods of the incumbent, in turn.
RADII = (2.0, 4.0, 1.0, 8.0)
#: The subproblems that one restart solves again.
RETRIES = 3
#: With no incumbent, every so many restarts try all the strategies of `auglag`.
THOROUGH_TURN = 4
#: A restart counts as a gain if it narrows the gap by this share.
GAIN = 0.1
#: A master on the valid cuts that narrows the gap by this share is followed at once by another.
CLOSING = 0.5


def enumerable(record: Record) -> bool:
    problem = record.problem
    fixed = problem.discrete | (problem.lower == problem.upper)
    return bool(fixed.all()) and record.choices.combinations <= ENUMERATED


def enumerate_all(record: Record) -> None:
    record.phase = "enumerate"
    for assignment in record.choices.assignments():
        record.offer(
            Visit(assignment, record.subproblems.evaluate(record.choices.bounds(assignment).low))
        )
        record.run.check_limits()
    record.ledger.note(exhausted=True)
    record.prove(Proof(Ground.POINTS, record.upper))
    record.report(None)


def finish(search: Approximation, relaxed: Candidate | None, restarts: int) -> None:
    """After the first cuts: masters until the gap closes or, without convexity, restarts."""
    if search.pool.convex and search.formulation.rewritten:  # such masters find points slowly
        heuristics = Heuristics(search.record)
        if heuristics.tabu.applies and not enumerable(search.record):
            heuristics.flip()
    if search.pool.convex or not restarts:
        outer.certify(search)
    if not search.pool.convex:
        Explorer(search, relaxed, Heuristics(search.record)).explore(restarts)


class Explorer:
    """`relaxed` is a local optimum of the continuous relaxation, if one is known."""

    def __init__(
        self, search: Approximation, relaxed: Candidate | None, heuristics: Heuristics
    ) -> None:
        self.search, self.relaxed = search, relaxed
        self.heuristics, self.random = heuristics, heuristics.random
        self._turn, self._nodes = 0, NODES
        self._spent, self._switch_work = False, 0.0

    @property
    def effort(self) -> Effort:
        return self.search.exact()._replace(relative_gap=DOUBTFUL_GAP, nodes=NODES)

    def explore(self, restarts: int) -> None:
        search, idle = self.search, 0
        while idle < restarts and not search.record.closed:
            upper, lower = search.record.upper, search.record.lower
            self._close_in()
            self._switch()
            self.restart()
            self._switch()
            self.near()
            self._shake()
            thorough = search.record.best is None and self._turn % THOROUGH_TURN == 0
            self._retry(THOROUGH if thorough else BRIEF)
            narrowed = search.record.lower - lower > GAIN * (upper - lower)
            idle = (
                0 if narrowed or search.record.upper < upper - search.record.tolerance else idle + 1
            )

    def _close_in(self) -> None:
        """Masters on the valid cuts, while they promise a proof, which would spare the search."""
        search, closing = self.search, True
        while closing and not search.record.closed:
            before = search.record.lower
            self.relax()
            closing = search.record.lower - before > CLOSING * (search.record.upper - before)

    def relax(self) -> None:
        """A master on the valid cuts."""
        search = self.search
        search.record.phase = "relax"
        answer, visit = outer.step(search, search.exact()._replace(nodes=self._nodes))
        if not answer.complete:
            self._nodes = min(2 * self._nodes, MOST_NODES)
        self._leave(visit)
        search.report(visit, answer)
        self._spent = answer.complete and not answer.points
        if self._spent and search.record.closed:
            search.record.ledger.note(exhausted=True)

    def restart(self) -> None:
        """Descend from a new local optimum of the relaxation."""
        search, relaxed = self.search, self.relaxed
        self.relaxed = None
        self._turn += 1
        if not self._spent:
            search.record.phase = "restart"
            if relaxed is None:
                start = self.heuristics.scattered()
                relaxed = search.record.subproblems.solve(
                    search.record.problem.bounds, start, BRIEF
                )
            self._descend(relaxed, None, math.inf, self._turn - 1)

    def near(self) -> None:
        """Descend from the incumbent, within a radius of it."""
        best, (turn, radius) = self.search.record.best, divmod(self._turn - 1, len(RADII))
        if best and not self._spent:
            self.search.record.phase = "near"
            self._descend(best.candidate, best, RADII[radius], turn)

    def _switch(self) -> None:
        """Neighbouring assignments, while they gain or have had less work than the masters."""
        search, record, heuristics, failures = self.search, self.search.record, self.heuristics, 0
        record.phase, going = "switch", not (self._spent or heuristics.tabu.applies)
        while going and not record.closed:
            level, before = record.upper - record.tolerance, heuristics.work
            going = heuristics.switch()
            self._switch_work += heuristics.work - before
            failures = failures + 1 if record.upper >= level else 0
            record.run.check_limits() if failures else search.report(None)
            going &= failures < SWITCH_FAILURES or self._switch_work < search.master.work

    def _shake(self) -> None:
        """A tabu search, or a dive from near the incumbent."""
        if not (self._spent or self.search.record.closed):
            self.heuristics.flip() if self.heuristics.tabu.applies else self.heuristics.shake()

    def _leave(self, visit: Visit | None) -> None:
        if visit is not None and not self.search.record.closed:
            self.search.visits.exclude(visit)

    def _descend(
        self, candidate: Candidate, centre: Visit | None, radius: float, turn: int
    ) -> None:
        """Masters on the cuts at a point. On even turns the cuts pile up; on odd ones they move."""
        search, failures, moving = self.search, 0, turn % 2 == 1
        candidates, record = [candidate], candidate.value if centre else math.inf
        while failures < DESCENT_FAILURES and not search.record.closed:
            search.pool.use(candidates, both_sides=moving)
            if centre is None:
                answer = search.ask(self.effort, restricted=True)
            else:
                with search.region(centre, radius, everything=False, norm="sum"):
                    answer = search.ask(self.effort, restricted=True)
            if not answer.points:
                return
            visit = search.visits.follow(answer.points[0])
            self._leave(visit)
            search.report(visit, answer)
            if visit.candidate.feasible and visit.candidate.value < record:
                record, failures, centre = visit.candidate.value, 0, centre and visit
            else:
                failures += 1
            if not moving:
                candidates.append(visit.candidate)
            elif not failures or record == math.inf:
                candidates = [visit.candidate]

    def _retry(self, care: Care) -> None:
        """Give the best open assignments, and others by chance, another start."""
        search = self.search
        still_open = [
            v
            for v in search.visits.made.values()
            if v.floor < search.record.upper - search.record.tolerance
        ]
        still_open.sort(
            key=lambda v: (not v.candidate.feasible, v.candidate.value, v.candidate.excess)
        )
        for k in range(RETRIES if still_open and not search.record.closed else 0):
            rank = int(len(still_open) * self.random.random() ** 2) if k else 0
            search.visits.retry(still_open[rank], self.heuristics.scattered(), care)
            search.record.run.check_limits()
