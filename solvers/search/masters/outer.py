"""Outer approximation: the method itself, and the certificate phase of the other two.

The numbered steps are those of docs/methods/outer-approximation.md.
"""

from __future__ import annotations

import numpy as np

from optmodel.numerics.highs import WHOLE_TOLERANCE

from ..ending import Reason
from ..incumbent import Visit
from ..subproblem import BRIEF, Candidate
from ..units import LEAST_GAP
from .approximation import Approximation
from .master import Answer, Effort

#: Rounds of cuts on the first LP.
FIRST_LP_ROUNDS = 40
#: The most solutions of one master whose assignments are visited.
MOST_VISITED_SOLUTIONS = 8
#: After a master of this many nodes, more cuts are cheaper than another master.
MANY_NODES = 100
#: So they are after this many masters in a row that have not improved the incumbent.
IDLE_MASTERS = 2
#: After this many, a gap that is below the tolerance on the master's rows is given up.
HOPELESS_MASTERS = 10
#: With more rows than this, even the LPs may outlast a time limit, so an incumbent comes first.
MANY_ROWS = 10_000


def relax(search: Approximation) -> Candidate | None:
    """Step 3: cut before branching. Returns the solution of the continuous relaxation."""
    record, problem, pool = search.record, search.record.problem, search.pool
    candidate = None
    record.phase = "relax"
    if search.formulation.pieces:
        candidate = record.subproblems.solve(problem.bounds, problem.start.x, BRIEF)
        if candidate.optimal and search.pool.convex and not record.best:
            record.fit_variables(candidate)
            record.fit_objective(candidate)
        record.take_floor(candidate)
        pool.cutter.trust(candidate.x)
        pool.cut_at(candidate.x)
        pool.lay_ahead()
        if search.master.rows > MANY_ROWS:
            _round_early(search, candidate)
    root = pool.rounds(FIRST_LP_ROUNDS)
    search.take_bound(root)
    given = None if record.closed else record.offer_point(problem.start.x)
    if given and given.candidate.feasible:
        search.visits.visit(given.assignment, given.candidate.x)
    rounded = search.choices.nearest(root.points[0][: problem.n]) if root.points else None
    if rounded is not None and not record.closed:
        search.visits.visit(rounded, root.points[0])
    search.report(None)
    return candidate


def _round_early(search: Approximation, relaxed: Candidate) -> None:
    """Round up, which switches on all that is in use, and then to the nearest."""
    upwards = np.where(search.choices.whole, np.ceil(relaxed.x - WHOLE_TOLERANCE), relaxed.x)
    for x in upwards, relaxed.x:
        assignment = search.choices.nearest(x)
        if assignment is not None:
            box = search.choices.bounds(assignment)
            search.record.offer(Visit(assignment, search.record.subproblems.solve(box, x, BRIEF)))


def step(search: Approximation, effort: Effort) -> tuple[Answer, Visit | None]:
    """One master on the valid cuts, and the visits that it suggests."""
    search.pool.use([])
    best = search.record.best
    start = (search.choices.decisions, best.assignment) if best and not best.excluded else None
    answer = search.ask(effort._replace(cutoff=search.record.upper, start=start))
    return answer, absorb(search, answer)


def absorb(search: Approximation, answer: Answer) -> Visit | None:
    """Visit a master's solutions, and see to it that the best one does not come back."""
    if not answer.points or search.record.closed:
        return None
    known = search.visits.seen(answer.points[0])
    best = search.visits.follow(answer.points[0])
    if known and answer.value < search.record.to_beat:
        search.visits.exclude(known)  # its cuts were not enough
    for u in answer.points[1:MOST_VISITED_SOLUTIONS]:
        if search.record.run.time_left > 0 and not search.record.closed:
            search.visits.follow(u)
    return best


def certify(search: Approximation) -> None:
    """Solve masters until the gap closes. Each is cut short once it is plain that it cannot."""
    record, effort = search.record, search.exact()._replace(flawed=search.flawed)

    def progress() -> tuple[float, float, int, int]:
        return record.upper, record.lower, len(search.visits.made), search.master.rows

    idle = 0
    while not (record.closed or record.reason):
        upper, before = record.upper, progress()
        # Steps 4 and 5: solve the master, and try each of its improving solutions.
        answer, visit = step(search, effort)
        search.report(visit, answer)
        idle = idle + 1 if record.upper >= upper - record.tolerance else 0
        if (answer.nodes >= MANY_NODES or idle >= IDLE_MASTERS) and not record.closed:
            search.pool.refine()
        if record.tolerance < record.upper - record.lower < LEAST_GAP and idle >= HOPELESS_MASTERS:
            record.stop(Reason.TINY_OBJECTIVE)
        # If the next master would be the same, exclude an assignment from it.
        if answer.complete and not answer.points:
            visit = record.best  # its own floor may be sharper than the master's bound
            if visit is None or visit.excluded or visit.floor <= record.lower:
                return
            search.visits.exclude(visit)
        elif progress() == before:
            if visit is None or visit.excluded:
                return
            search.visits.exclude(visit)
