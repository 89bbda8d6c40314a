"""Outer approximation: the method itself, and the certificate phase of the other two."""

from __future__ import annotations

import math

import numpy as np

from ..record import Visit
from ..subproblem import BRIEF, Candidate
from .approximation import Search
from .master import Answer, Effort

#: Rounds of cuts on the first LP.
ROOT_ROUNDS = 40
#: The most solutions of one master whose assignments are visited.
FOLLOWED = 8
#: After a master of this many nodes, more cuts are cheaper than another master.
MANY_NODES = 100
#: So they are after this many masters in a row that have not improved the incumbent.
IDLE_MASTERS = 2
#: With more rows than this, even the LPs may outlast a time limit, so an incumbent comes first.
LARGE = 10_000
#: A value this near to a whole number is not rounded up.
WHOLE = 1e-6


def relax(search: Search) -> Candidate | None:
    """Build a first outer approximation, about the optimum of the continuous relaxation."""
    problem, pool, candidate = search.problem, search.pool, None
    search.phase = "relax"
    if search.formulation.pieces:
        candidate = search.subproblems.solve(problem.bounds, problem.start.x, BRIEF)
        if candidate.optimal and search.convex and not search.best:
            search.check_sizes(candidate)
            search.fit_units(candidate)
        pool.cutter.trust(candidate.x)
        pool.cut_at(candidate.x)
        pool.lay_ahead()
        if search.master.rows > LARGE:
            _round_early(search, candidate)
    root = pool.rounds(ROOT_ROUNDS)
    search.raise_bound(root.bound, proved=True)
    given = None if search.closed else search.offer_point(problem.start.x)
    if given and given.candidate.feasible:
        search.visit(given.assignment, given.candidate.x)
    rounded = search.choices.nearest(root.points[0][: problem.n]) if root.points else None
    if rounded is not None and not search.closed:
        search.visit(rounded, root.points[0])
    search.report(None)
    return candidate


def _round_early(search: Search, relaxed: Candidate) -> None:
    """Round up, which switches on all that is in use, and then to the nearest."""
    upwards = np.where(search.choices.whole, np.ceil(relaxed.x - WHOLE), relaxed.x)
    for x in upwards, relaxed.x:
        assignment = search.choices.nearest(x)
        if assignment is not None:
            box = search.choices.bounds(assignment)
            search.offer(assignment, search.subproblems.solve(box, x, BRIEF))


def step(search: Search, effort: Effort) -> tuple[Answer, Visit | None]:
    """One master on the valid cuts, and the visits that it suggests."""
    search.pool.use([])
    best = search.best
    start = (search.choices.decisions, best.assignment) if best and not best.excluded else None
    answer = search.ask(effort._replace(cutoff=search.upper, start=start))
    return answer, absorb(search, answer)


def absorb(search: Search, answer: Answer) -> Visit | None:
    """Visit a master's solutions, and see to it that the best one does not come back."""
    if not answer.points or search.closed:
        return None
    known = search.seen(answer.points[0])
    best = search.follow(answer.points[0])
    if known and answer.value < search.upper - search.tolerance:
        search.exclude(known)  # its cuts were not enough
    for u in answer.points[1:FOLLOWED]:
        if search.run.time_left > 0 and not search.closed:
            search.follow(u)
    return best


def certify(search: Search) -> None:
    """Solve masters until the gap closes. Each is cut short once it is plain that it cannot."""
    effort = search.exact()._replace(flawed=search.flawed)
    idle = 0
    while not (search.closed or search.remark):
        before = search.upper, search.lower, len(search.visits), search.master.rows
        answer, visit = step(search, effort)
        search.report(visit, **measures(search, answer))
        idle = idle + 1 if search.upper >= before[0] - search.tolerance else 0
        if (answer.nodes >= MANY_NODES or idle >= IDLE_MASTERS) and not search.closed:
            search.pool.refine()
        if answer.complete and not answer.points:
            return
        if before == (search.upper, search.lower, len(search.visits), search.master.rows):
            if visit is None or visit.excluded:
                return
            search.exclude(visit)


def measures(search: Search, answer: Answer) -> dict[str, float]:
    return {"master": search.shown(answer.value)} if math.isfinite(answer.value) else {}
