"""The three methods of Hsing (1995), with the corrections that docs/mixed-integer.md lists.

With the published formulation the master holds just the cuts at the method's own points. With the
extended one the valid cuts all stay, and only those of nonconvex pieces come and go.
"""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import largest

from . import outer
from .master import Answer
from .search import Search, Visit

#: How far a step may pass `near` and still count as near: whole steps hit it exactly.
ROUNDING = 1e-7
#: On the extended formulation: the nodes and the gap of a local master, and the first one's gap.
LOCAL_NODES, LOCAL_GAP, FIRST_GAP = 100, 1e-3, 0.1


class Walk:
    """The model of a method: the visits whose cuts the master holds."""

    def __init__(self, search: Search) -> None:
        self.search, self.options = search, search.options
        self.model: list[Visit] = []
        self.steps = 0
        lower, upper = (
            np.array(end)[search.choices.decisions]
            for end in (search.model.lower, search.model.upper)
        )
        self.binary = bool((upper - lower <= 1).all())

    def first(self) -> Visit | None:
        """The start, rounded; or on the extended formulation, what a first master suggests."""
        search = self.search
        if search.published:
            assignment = search.choices.nearest(search.problem.start.x)
            visit = None if assignment is None else search.visit(assignment, search.problem.start.x)
            search.report(visit)
            return visit
        answer, visit = outer.step(
            search, search.exact()._replace(relative_gap=FIRST_GAP, nodes=LOCAL_NODES)
        )
        search.report(visit, **outer.measures(search, answer))
        return search.best or visit

    def use(self, visits: list[Visit]) -> None:
        self.model = list(visits)
        self.search.pool.use([visit.trial for visit in visits], self.search.published)

    def add(self, visit: Visit, rows_only: bool = False) -> None:
        if not rows_only:
            self.model.append(visit)
        self.search.pool.extend(visit.trial, self.search.published, rows_only=rows_only)

    def leave(self, visit: Visit) -> None:
        """Exclude an assignment of binaries at once. Others wait until a master returns to them."""
        if self.binary:
            self.search.exclude(visit)

    def ask(self, centre: Visit | None = None, radius: float = math.inf) -> Answer:
        search, self.steps = self.search, self.steps + 1
        effort = search.exact()
        if not search.published:
            effort = effort._replace(relative_gap=LOCAL_GAP, nodes=LOCAL_NODES)
        if centre is None or radius == math.inf:
            return search.ask(effort)
        with search.region(centre, radius, self.options.region == "all", self.options.norm):
            return search.ask(effort, restricted=True)

    def follow(self, answer: Answer) -> Visit:
        return self.search.follow(answer.points[0])

    def promises(self, answer: Answer, value: float) -> bool:
        """Whether the master's solution may be better than a value."""
        return bool(answer.points) and answer.value < value - self.search.tolerance

    def returned(self, answer: Answer, radius: float = math.inf) -> bool:
        """Whether the master came back to a visit. It then gets its cuts, or is excluded."""
        visit = self.search.seen(answer.points[0])
        if visit is not None:
            if any(visit is held for held in self.model):
                self.search.exclude(visit)
            else:
                self.add(visit)
            self.report(answer, visit, "repeat", radius)
        return visit is not None

    def distance(self, a: Visit, b: Visit) -> float:
        everything = self.options.region == "all"
        move = self.search.position(a, everything) - self.search.position(b, everything)
        return largest(move) if self.options.norm == "max" else float(abs(move).sum())

    def report(
        self, answer: Answer, visit: Visit | None, step: str, radius: float = math.inf
    ) -> None:
        search, region = self.search, {"radius": radius} if radius < math.inf else {}
        shown: dict[str, float | str] = {
            **outer.measures(search, answer),
            **region,
            "step": step,
            "points": len(self.model),
        }
        search.report(visit, **shown)

    @property
    def going(self) -> bool:
        search = self.search
        return self.steps < self.options.local_steps and (search.published or not search.closed)


def outer_approximation(walk: Walk, until_feasible: bool = False) -> None:
    """Duran and Grossmann (1986): the cuts at every visit stay, and no master has a region."""
    search = walk.search
    walk.use([*search.visits.values()])
    for visit in walk.model:
        walk.leave(visit)
    while not (until_feasible and (search.best or not walk.going)):
        answer = walk.ask()
        if not walk.promises(answer, search.upper):
            return walk.report(answer, None, "stop")
        if not walk.returned(answer):
            visit = walk.follow(answer)
            walk.add(visit)
            walk.leave(visit)
            walk.report(answer, visit, "visit")
    return None


def sequential_linearisation(walk: Walk, base: Visit) -> None:
    """Loh and Papalambros (1989): the cuts at one base point, and a box that shrinks."""
    search, options = walk.search, walk.options
    feasibility, always = options.feas_tol, options.acceptance == "always"
    first_radius = math.inf if always else options.first_radius
    tolerant = options.acceptance == "tolerant"
    eps, final = (
        (options.first_violation, options.least_violation) if tolerant else (feasibility,) * 2
    )
    least_radius = options.step_tol if options.region == "all" else 1.0
    radius, bases = first_radius, [base]
    walk.use([base])
    while walk.going:
        if options.exclude_visited:
            for visit in search.visits.values():
                walk.leave(visit)
        at, answer = base.trial, walk.ask(base, radius)
        if not answer.points and not at.feasible and radius == first_radius < math.inf:
            walk.report(answer, None, "widen", radius)
            answer = walk.ask()
        promising = walk.promises(answer, at.value if at.feasible else math.inf)
        step = walk.follow(answer) if promising else None
        if step is not None and walk.distance(step, base) >= options.step_tol:
            trial, restoring = step.trial, at.excess > eps and not at.feasible
            tolerable = trial.feasible or trial.excess <= eps
            if always or (
                trial.excess < at.excess if restoring else tolerable and trial.value < at.value
            ):
                eps = eps if restoring else max(trial.excess / options.tighten, final)
                walk.report(answer, step, "accept", radius)
                if always and any(step is earlier for earlier in bases):
                    search.remark = "With no region the method cycles."
                    return
                base, radius = step, first_radius
                bases.append(base)
                walk.use([base])
                continue
            walk.report(answer, step, "reject", radius)
            radius /= options.shrink
            if radius >= least_radius:
                continue
        else:
            walk.report(answer, step, "stop", radius)
        if at.feasible or eps <= feasibility:
            return stopped_within(search, radius)
        eps, final, radius = (
            feasibility,
            feasibility,
            first_radius,
        )  # never end merely near feasible
    return None


def polyhedral_trust_region(walk: Walk) -> None:
    """Hsing's own: a far failure shrinks the region, a near one adds cuts, a success drops all."""
    search, options = walk.search, walk.options
    if search.best is None:
        outer_approximation(walk, until_feasible=True)
    if search.best is None:
        return None
    centre, radius = search.best, math.inf
    walk.use([centre])
    walk.leave(centre)
    while walk.going:
        answer, used = walk.ask(centre, radius), radius
        if not walk.promises(answer, centre.trial.value):
            walk.report(answer, None, "stop", used)
            if not (search.published and options.certify and radius < math.inf):
                return stopped_within(search, radius)
            begin_certificate(search)
            walk.use([*search.visits.values()])
            radius = math.inf
            continue
        if walk.returned(answer, radius):
            continue
        visit, step = walk.follow(answer), "null"
        walk.leave(visit)
        if not visit.trial.feasible:
            walk.add(visit, rows_only=True)
            step = "infeasible"
        elif visit.trial.value < centre.trial.value:
            centre, radius, step = visit, math.inf, "serious"
            walk.use([centre])
        elif (length := walk.distance(visit, centre)) <= options.near + ROUNDING:
            walk.add(visit)
            radius = math.inf
        else:
            radius = length / options.shrink
        walk.report(answer, visit, step, used)
    return None


def begin_certificate(search: Search) -> None:
    """Record what the local method reached alone, the first time that it stops."""
    if search.phase == "local":
        search.run.figures["local masters"] = search.run.counts["masters"]
        if search.best:
            search.run.figures["local objective"] = search.shown(search.upper)
    search.phase = "certify"


def stopped_within(search: Search, radius: float) -> None:
    if radius < math.inf and not search.options.certify:
        search.remark = (
            f"It stopped within a region of radius {radius:.3g}: set certify=True to go on."
        )
