"""The search on a model that is not proved convex.

`Explorer.explore` takes the six steps of a restart in docs/methods/outer-approximation.md.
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
from .master import SUGGESTING_GAP, Effort

#: The most assignments that are simply all tried, when no variable is continuous.
MOST_ENUMERATED = 20_000
#: The nodes of a master that only suggests points, which HiGHS finds early or not at all.
SUGGESTING_NODES = 200
#: One on the valid cuts gets twice as many whenever it runs out of them, up to this.
MOST_NODES = 10_000
#: A descent ends after this many masters in a row that gain nothing.
DESCENT_FAILURES = 3
#: A restart tries neighbours of the incumbent until this many in a row gain nothing.
SWITCH_FAILURES = 6
#: The radii of the neighbourhoods of the incumbent, in turn.
NEIGHBOURHOOD_RADII = (2.0, 4.0, 1.0, 8.0)
#: The subproblems that one restart solves again.
RETRIED_SUBPROBLEMS = 3
#: With no incumbent, every so many restarts try all the strategies of `auglag`.
THOROUGH_INTERVAL = 4
#: A restart counts as a gain if it narrows the gap by this share.
RESTART_GAIN = 0.1
#: A master on the valid cuts that narrows the gap by this share is followed at once by another.
CLOSING_GAIN = 0.5


def enumerable(record: Record) -> bool:
    problem = record.problem
    fixed = problem.discrete | (problem.lower == problem.upper)
    return bool(fixed.all()) and record.choices.combinations <= MOST_ENUMERATED


def enumerate_all(record: Record) -> None:
    record.phase = "enumerate"
    for assignment in record.choices.assignments():
        point = record.choices.bounds(assignment).low
        record.offer(Visit(assignment, record.subproblems.evaluate(point)))
        record.run.check_limits()
    record.ledger.note(exhausted=True)
    record.prove(Proof(Ground.POINTS, record.upper))
    record.report(None)


def finish(search: Approximation, relaxed: Candidate | None, restarts: int) -> None:
    """After the first cuts: masters until the gap closes or, without convexity, restarts."""
    if search.pool.convex and search.formulation.rewritten:  # such masters find points slowly
        heuristics = Heuristics(search.record)
        if heuristics.tabu.applies and not enumerable(search.record):
            heuristics.search_by_tabu()
    if search.pool.convex or not restarts:
        outer.certify(search)
    if not search.pool.convex:
        Explorer(search, relaxed, Heuristics(search.record)).explore(restarts)


class Explorer:
    """`relaxed` is a local optimum of the continuous relaxation, if one is known."""

    def __init__(
        self, search: Approximation, relaxed: Candidate | None, heuristics: Heuristics
    ) -> None:
        self.search, self.record, self.relaxed = search, search.record, relaxed
        self.heuristics, self.random = heuristics, heuristics.random
        self._turn, self._nodes = 0, SUGGESTING_NODES
        self._exhausted = False  # whether the master has no assignment left to suggest
        self._switch_work = 0.0

    @property
    def effort(self) -> Effort:
        return self.search.exact()._replace(relative_gap=SUGGESTING_GAP, nodes=SUGGESTING_NODES)

    def explore(self, restarts: int) -> None:
        """Restart until the gap closes, or so many restarts in a row have gained nothing."""
        record, idle = self.record, 0
        while idle < restarts and not record.closed:
            upper, lower = record.upper, record.lower
            self._close_in()  # 1. Masters on the valid cuts.
            self._switch()  # 2. Change one or two binaries of the incumbent.
            self.restart()  # 3. Masters on the tangents at a new local optimum.
            self._switch()  # Step 2 again, as the incumbent may be new.
            self.near()  # 4. Masters on the tangents at the incumbent, near it.
            self._shake()  # 5. Change the incumbent at random.
            thorough = record.best is None and self._turn % THOROUGH_INTERVAL == 0
            self._retry(THOROUGH if thorough else BRIEF)  # 6. Earlier subproblems, from new starts.
            narrowed = record.lower - lower > RESTART_GAIN * (upper - lower)
            idle = 0 if narrowed or record.upper < upper - record.tolerance else idle + 1

    def _close_in(self) -> None:
        """Masters on the valid cuts, while they promise a proof, which would spare the search."""
        record, closing = self.record, True
        while closing and not record.closed:
            before = record.lower
            self.relax()
            closing = record.lower - before > CLOSING_GAIN * (record.upper - before)

    def relax(self) -> None:
        """A master on the valid cuts."""
        search = self.search
        self.record.phase = "relax"
        answer, visit = outer.step(search, search.exact()._replace(nodes=self._nodes))
        if not answer.complete:
            self._nodes = min(2 * self._nodes, MOST_NODES)
        self._leave(visit)
        search.report(visit, answer)
        self._exhausted = answer.complete and not answer.points
        if self._exhausted and self.record.closed:
            self.record.ledger.note(exhausted=True)

    def restart(self) -> None:
        """Descend from a new local optimum of the relaxation."""
        relaxed, self.relaxed = self.relaxed, None
        self._turn += 1
        if not self._exhausted:
            self.record.phase = "restart"
            if relaxed is None:
                start = self.heuristics.scattered()
                relaxed = self.record.subproblems.solve(self.record.problem.bounds, start, BRIEF)
            self._descend(relaxed, None, math.inf, self._turn - 1)

    def near(self) -> None:
        """Descend from the incumbent, within a radius of it."""
        best, (turn, radius) = self.record.best, divmod(self._turn - 1, len(NEIGHBOURHOOD_RADII))
        if best and not self._exhausted:
            self.record.phase = "near"
            self._descend(best.candidate, best, NEIGHBOURHOOD_RADII[radius], turn)

    def _switch(self) -> None:
        """Neighbouring assignments, while they gain or have had less work than the masters."""
        search, record, heuristics = self.search, self.record, self.heuristics
        record.phase = "switch"
        failures, going = 0, not (self._exhausted or heuristics.tabu.applies)
        while going and not record.closed:
            level, before = record.to_beat, heuristics.work
            going = heuristics.switch()
            self._switch_work += heuristics.work - before
            failures = failures + 1 if record.upper >= level else 0
            if failures:
                record.run.check_limits()
            else:
                search.report(None)
            going &= failures < SWITCH_FAILURES or self._switch_work < search.master.work

    def _shake(self) -> None:
        """A tabu search, or a dive from near the incumbent."""
        if self._exhausted or self.record.closed:
            return
        if self.heuristics.tabu.applies:
            self.heuristics.search_by_tabu()
        else:
            self.heuristics.shake()

    def _leave(self, visit: Visit | None) -> None:
        if visit is not None and not self.record.closed:
            self.search.visits.exclude(visit)

    def _descend(
        self, candidate: Candidate, centre: Visit | None, radius: float, turn: int
    ) -> None:
        """Masters on the cuts at a point. On even turns the cuts pile up; on odd ones they move."""
        search, failures, moving = self.search, 0, turn % 2 == 1
        candidates, least = [candidate], candidate.value if centre else math.inf
        while failures < DESCENT_FAILURES and not self.record.closed:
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
            if visit.candidate.feasible and visit.candidate.value < least:
                least, failures, centre = visit.candidate.value, 0, centre and visit
            else:
                failures += 1
            if not moving:
                candidates.append(visit.candidate)
            elif not failures or least == math.inf:
                candidates = [visit.candidate]

    def _retry(self, care: Care) -> None:
        """Give the best open assignments, and others by chance, another start."""
        record, visits = self.record, self.search.visits
        still_open = [v for v in visits.made.values() if v.floor < record.to_beat]
        if not still_open or record.closed:
            return
        still_open.sort(
            key=lambda v: (not v.candidate.feasible, v.candidate.value, v.candidate.excess)
        )
        for k in range(RETRIED_SUBPROBLEMS):
            rank = int(len(still_open) * self.random.random() ** 2) if k else 0
            visits.retry(still_open[rank], self.heuristics.scattered(), care)
            record.run.check_limits()
