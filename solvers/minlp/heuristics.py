"""The search on a model that is not proved convex.

Each restart takes a master on the valid cuts, which may yet prove the incumbent; then descends by
masters on doubtful cuts, from a new local optimum of the relaxation and from the incumbent; then
solves some subproblems again from new starts.
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats

from . import outer
from .search import Search, Visit
from .subproblem import Trial

#: The most assignments that are simply all tried, when no variable is continuous.
ENUMERATED = 20_000
#: The effort of a master. One on the valid cuts gets more nodes whenever it runs out of them.
NODES, MOST_NODES, GAP = 200, 10_000, 1e-3
#: A descent ends after this many masters in a row that gain nothing.
FAILURES = 3
#: The radii of the neighbourhoods of the incumbent, in turn.
RADII = (2.0, 4.0, 1.0, 8.0)
#: The subproblems that one restart solves again.
RETRIES = 3
#: A restart counts as a gain if it narrows the gap by this share.
GAIN = 0.1


def enumerable(search: Search) -> bool:
    problem = search.problem
    return (
        bool((problem.discrete | (problem.lower == problem.upper)).all())
        and search.choices.combinations <= ENUMERATED
    )


def enumerate_all(search: Search) -> None:
    search.phase = "enumerate"
    for assignment in search.choices.assignments():
        search.offer(assignment, search.subproblems.evaluate(search.choices.bounds(assignment).low))
        search.run.check_limits()
    search.exhausted = True
    search.raise_bound(math.inf)
    search.report(None)


class Explorer:
    def __init__(self, search: Search) -> None:
        self.search, self.random = search, np.random.default_rng(search.options.seed)
        self.effort = search.exact()._replace(relative_gap=GAP, nodes=NODES)
        n = search.problem.n
        self.box = Interval(np.array(search.model.lower[:n]), np.array(search.model.upper[:n]))

    def explore(self, relaxed: Trial | None) -> None:
        search, idle, turn, nodes = self.search, 0, 0, NODES
        while idle < search.options.restarts and not search.closed:
            upper, lower = search.upper, search.lower
            search.phase = "relax"
            answer, visit = outer.step(search, search.exact()._replace(nodes=nodes))
            nodes = nodes if answer.complete else min(2 * nodes, MOST_NODES)
            self._leave(visit)
            search.report(visit, **outer.measures(search, answer))
            spent = answer.complete and not answer.points
            if spent and search.closed:
                search.exhausted = True
            if not spent:
                search.phase = "restart"
                if turn or relaxed is None:
                    problem = search.problem
                    box = Interval(problem.lower, problem.upper)
                    relaxed = search.subproblems.solve(box, self._scattered(), patient=False)
                self._descend(relaxed, None, math.inf, turn)
                if search.best:
                    search.phase = "near"
                    self._descend(
                        search.best.trial, search.best, RADII[turn % len(RADII)], turn // len(RADII)
                    )
            self._retry(patient=search.best is None and turn % 4 == 3)
            narrowed = search.lower - lower > GAIN * (upper - lower)
            gained = search.upper < upper - search.tolerance or narrowed
            idle, turn = 0 if gained else idle + 1, turn + 1

    def _leave(self, visit: Visit | None) -> None:
        if visit is not None and not self.search.closed:
            self.search.exclude(visit)

    def _scattered(self) -> Floats:
        """A random point. Where there is no bound, it takes its size from the incumbent."""
        search, (low, high) = self.search, self.box
        centre = (search.best.trial.x if search.best else search.problem.start.x).clip(low, high)
        reach = np.maximum(abs(centre), 1.0) * 10.0 ** self.random.uniform(0, 2)
        wide = high - low > 1e6
        low, high = np.where(
            wide, (np.maximum(low, centre - reach), np.minimum(high, centre + reach)), (low, high)
        )
        return self.random.uniform(low, high)

    def _descend(self, trial: Trial, centre: Visit | None, radius: float, turn: int) -> None:
        """Masters on the cuts at a point. On even turns the cuts pile up; on odd ones they move."""
        search, failures, moving = self.search, 0, turn % 2 == 1
        trials, record = [trial], trial.value if centre else math.inf
        while failures < FAILURES and not search.closed:
            search.pool.use(trials, everything=False, both_sides=moving)
            if centre is None:
                answer = search.ask(self.effort, restricted=True)
            else:
                with search.region(centre, radius, everything=False, norm="sum"):
                    answer = search.ask(self.effort, restricted=True)
            if not answer.points:
                return
            visit = search.follow(answer.points[0])
            self._leave(visit)
            search.report(visit, **outer.measures(search, answer))
            if visit.trial.feasible and visit.trial.value < record:
                record, failures, centre = visit.trial.value, 0, centre and visit
            else:
                failures += 1
            if not moving:
                trials.append(visit.trial)
            elif not failures or record == math.inf:
                trials = [visit.trial]

    def _retry(self, patient: bool) -> None:
        """Give the best open assignments, and others by chance, another start."""
        search = self.search
        still_open = [
            v for v in search.visits.values() if v.floor < search.upper - search.tolerance
        ]
        still_open.sort(key=lambda v: (not v.trial.feasible, v.trial.value, v.trial.excess))
        for k in range(RETRIES if still_open and not search.closed else 0):
            rank = int(len(still_open) * self.random.random() ** 2) if k else 0
            search.retry(still_open[rank], self._scattered(), patient)
            search.run.check_limits()
