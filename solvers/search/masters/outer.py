"""Outer approximation: the method itself, and the certificate phase of the other two."""

from __future__ import annotations

import numpy as np

from ..ending import Reason
from ..incumbent import Visit
from ..subproblem import BRIEF, Candidate
from ..units import LEAST_GAP
from .approximation import Approximation
from .master import Answer, Effort

#: Rounds of cuts on the first LP.
ROOT_ROUNDS = 40
#: The most solutions of one master whose assignments are visited.
FOLLOWED = 8
#: After a master of this many nodes, more cuts are cheaper than another master.
MANY_NODES = 100
#: So they are after this many masters in a row that have not improved the incumbent.
IDLE_MASTERS = 2
#: After this many, a gap that is below the tolerance on the master's rows is given up.
HOPELESS_MASTERS = 10
#: With more rows than this, even the LPs may outlast a time limit, so an incumbent comes first.
LARGE = 10_000
#: A value this near to a whole number is not rounded up.
WHOLE = 1e-6


def relax(search: Approximation) -> Candidate | None:
    """Build a first outer approximation, about the optimum of the continuous relaxation."""
    problem, pool, candidate = search.record.problem, search.pool, None
    search.record.phase = "relax"
    if search.formulation.pieces:
        candidate = search.record.subproblems.solve(problem.bounds, problem.start.x, BRIEF)
        if candidate.optimal and search.pool.convex and not search.record.best:
            search.record.fit_variables(candidate)
            search.record.fit_objective(candidate)
        search.record.take_floor(candidate)
        pool.cutter.trust(candidate.x)
        pool.cut_at(candidate.x)
        pool.lay_ahead()
        if search.master.rows > LARGE:
            _round_early(search, candidate)
    root = pool.rounds(ROOT_ROUNDS)
    search.take_bound(root)
    given = None if search.record.closed else search.record.offer_point(problem.start.x)
    if given and given.candidate.feasible:
        search.visits.visit(given.assignment, given.candidate.x)
    rounded = search.choices.nearest(root.points[0][: problem.n]) if root.points else None
    if rounded is not None and not search.record.closed:
        search.visits.visit(rounded, root.points[0])
    search.report(None)
    return candidate


def _round_early(search: Approximation, relaxed: Candidate) -> None:
    """Round up, which switches on all that is in use, and then to the nearest."""
    upwards = np.where(search.choices.whole, np.ceil(relaxed.x - WHOLE), relaxed.x)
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
    if known and answer.value < search.record.upper - search.record.tolerance:
        search.visits.exclude(known)  # its cuts were not enough
    for u in answer.points[1:FOLLOWED]:
        if search.record.run.time_left > 0 and not search.record.closed:
            search.visits.follow(u)
    return best


def certify(search: Approximation) -> None:
    """Solve masters until the gap closes. Each is cut short once it is plain that it cannot."""
    effort = search.exact()._replace(flawed=search.flawed)
    idle = 0
    while not (search.record.closed or search.record.reason):
        before = (
            search.record.upper,
            search.record.lower,
            len(search.visits.made),
            search.master.rows,
        )
        answer, visit = step(search, effort)
        search.report(visit, answer)
        idle = idle + 1 if search.record.upper >= before[0] - search.record.tolerance else 0
        if (answer.nodes >= MANY_NODES or idle >= IDLE_MASTERS) and not search.record.closed:
            search.pool.refine()
        unresolved = search.record.tolerance < search.record.upper - search.record.lower < LEAST_GAP
        if unresolved and idle >= HOPELESS_MASTERS:
            search.record.stop(Reason.TINY_OBJECTIVE)
        if answer.complete and not answer.points:
            visit = search.record.best  # its own floor may be sharper than the master's bound
            if visit is None or visit.excluded or visit.floor <= search.record.lower:
                return
            search.visits.exclude(visit)
        elif before == (
            search.record.upper,
            search.record.lower,
            len(search.visits.made),
            search.master.rows,
        ):
            if visit is None or visit.excluded:
                return
            search.visits.exclude(visit)
