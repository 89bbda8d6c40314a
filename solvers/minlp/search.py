"""What the three methods share: the master, the subproblems seen so far, and the two bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from optmodel import Outcome, Run, Stop
from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats, largest
from optmodel.reductions import Scaling
from optmodel.result import Certificate

from .extended import Extended
from .formulation import Formulation
from .master import Answer, Effort, Master, Tag
from .pool import Pool
from .subproblem import Subproblems, Trial
from .units import check_size

#: The box for a master that is unbounded: its first radius, growth and last radius.
FIRST_BOX, BOX_GROWTH, LAST_BOX = 1e2, 10.0, 1e9
#: Rounds of cuts on the LP of one assignment, before its subproblem is solved.
SCREENING_ROUNDS = 12
#: The share of the allowed gap that a master may leave.
MASTER_SHARE = 0.5
#: A feasible point this many gaps below the bound shows that the bound was false.
CONTRADICTION = 100.0
#: The nodes for a search without presolve, after presolve may have called a master infeasible.
SECOND_LOOK = 1000


@dataclass
class Visit:
    """An assignment, the best that was found for it, and a proved floor under all its points."""

    assignment: Floats
    trial: Trial
    floor: float
    excluded: bool = False


class Concluded(Exception):  # noqa: N818
    """Ends the search at once."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class NotConvexError(Exception):
    """The outputs that were asserted to be convex, of which at least one is not."""


class Search:
    """All is in the masters' units, and objective values are those of a minimisation.

    Attributes:
        upper: The incumbent's value.
        phase: A word for the log.
        remark: Why the search gave up, if it did.
    """

    def __init__(self, units: Scaling, run: Run, box: Interval, assume_convex: bool) -> None:
        self.problem = problem = units.reduced
        self.run, self.options, self._worth = run, run.options, units.objective
        #: Whether a huge or tiny objective may end this search, for one in other units.
        self.may_rescale = False
        self.published = self.options.formulation == "published"
        form = Formulation if self.published else Extended
        self.formulation = formulation = form(problem, box, assume_convex)
        self.choices, self.model = formulation.choices, formulation.model
        self.master = Master(self.model, run)
        self.pool = Pool(formulation, self.master)
        self.subproblems = Subproblems(units, run)
        self.visits: dict[bytes, Visit] = {}
        self.best: Visit | None = None
        self.upper, self.phase, self.remark = math.inf, "start", ""
        self.exhausted = self._contradicted = False
        self._lower, self._box = -math.inf, FIRST_BOX
        self._excluded: list[Visit] = []
        self._upper_at_box = -math.inf
        self._sizes: list[int] = []

    # The bounds.

    @property
    def convex(self) -> bool:
        """Whether every cut is valid."""
        return bool(self.pool.cutter.convex.all())

    @property
    def tolerance(self) -> float:
        size = abs(self.upper) if self.best else 0.0
        return max(self.options.rel_gap * size, self.options.abs_gap * self._worth)

    @property
    def lower(self) -> float:
        void = self.pool.disproved or self._contradicted
        return -math.inf if void else min(self._lower, self.upper)

    @property
    def closed(self) -> bool:
        if self.problem.objective_name is None and self.best:
            return True
        return self.lower == math.inf or self.upper - self.lower <= self.tolerance

    def shown(self, value: float) -> float:
        """An objective value as the user has it."""
        return self.problem.sense * value / self._worth

    def check_units(self, lower: float) -> None:
        """With a new bound or incumbent: end this search if another should take over."""
        if self.may_rescale:
            check_size(lower, self.upper, self.options.rel_gap, self.options.abs_gap * self._worth)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on the assignments that are not excluded."""
        floors = (visit.floor for visit in self._excluded)
        self._lower = max(self._lower, min(bound, *floors, math.inf))
        self.certify()

    def certify(self) -> None:
        unproved, remark = sorted(self.formulation.unproved), self.remark
        if self.pool.disproved or (self._contradicted and self.pool.cutter.assumed.any()):
            self.run.certify(Certificate())
            raise NotConvexError(sorted(self.pool.disproved) or unproved)
        if self._contradicted:
            basis, remark = "", "A feasible point beat the masters' bound: check the scaling."
        elif self.exhausted and self.closed and unproved:
            basis = "every discrete point settled"
        elif self.pool.cutter.assumed.any():
            basis = "convexity asserted" if self.convex or self.closed else ""
        elif unproved:
            basis = "proved by a convex relaxation" if self.closed else ""
        else:
            basis = "convexity proved"
        gaps = self.options.rel_gap, self.options.abs_gap
        self.run.certify(
            Certificate(self.lower / self._worth, basis, gaps, unproved, remark=remark)
        )

    def report(self, visit: Visit | None, **measures: float | str) -> None:
        """Count an iteration, which shows a visit or else the incumbent."""
        self.certify()
        visit = visit or self.best
        trial = visit.trial if visit else self._any_trial()
        point = self.problem.point(trial.at.x)
        shown: dict[str, float | str] = {"phase": self.phase, "cuts": self.pool.size}
        if self.best:
            shown["incumbent"] = self.shown(self.upper)
        if self.run.certificate.basis and math.isfinite(self.lower):
            shown["bound"] = self.shown(self.lower)
            if self.best:
                shown["gap"] = (self.upper - self.lower) / max(abs(self.upper), self._worth)
        self.run.report(trial.at, lambda: point, **shown, **measures)

    def _any_trial(self) -> Trial:
        if self.visits:
            return next(reversed(self.visits.values())).trial
        assignment = self.choices.nearest(self.problem.start.x)
        box = self.choices.bounds(assignment) if assignment is not None else (-np.inf, np.inf)
        return self.subproblems.evaluate(self.problem.start.x.clip(*box))

    # Assignments.

    def seen(self, u: Floats) -> Visit | None:
        return self.visits.get(self.choices.of_solution(u).tobytes())

    def follow(self, u: Floats) -> Visit:
        """Visit the assignment of a solution of the master."""
        if not self.published:
            self.pool.separate(u)
        return self.visit(self.choices.of_solution(u), u)

    def visit(self, assignment: Floats, start: Floats) -> Visit:
        """Solve an assignment's subproblem, unless that has been done."""
        key = assignment.tobytes()
        if key not in self.visits:
            box = self.choices.bounds(assignment)
            examine = self._solve_as_published if self.published else self._screen_and_solve
            trial, floor = examine(assignment, box, start)
            self.visits[key] = Visit(assignment, trial, floor)
            self._consider(self.visits[key])
        return self.visits[key]

    def offer(self, assignment: Floats, trial: Trial) -> None:
        """Consider a point that no subproblem gave."""
        self._consider(Visit(assignment, trial, -math.inf))

    def retry(self, visit: Visit, start: Floats, patient: bool = False) -> None:
        """Solve a subproblem again, from another start."""
        trial = self.subproblems.solve(self.choices.bounds(visit.assignment), start, patient)
        if trial.path or (
            trial.feasible and (trial.value < visit.trial.value or not visit.trial.feasible)
        ):
            visit.trial = trial
            visit.floor = max(visit.floor, self._floor(trial))
            self._consider(visit)

    def _floor(self, trial: Trial) -> float:
        if trial.settled or (trial.optimal and self.convex):
            return trial.value if trial.feasible else math.inf
        return -math.inf

    def _solve_as_published(self, _: Floats, box: Interval, start: Floats) -> tuple[Trial, float]:
        trial = self.subproblems.solve(box, start, patient=True, reduce=False)
        floor = self._floor(trial)
        if not trial.feasible and (box.low <= box.high).all() and (box.low < box.high).any():
            trial = self.subproblems.least_violated(box, start)
            if trial.feasible:
                trial = self.subproblems.solve(box, trial.x, patient=True, reduce=False)
            floor = max(floor, self._floor(trial))
        return trial, floor

    def _screen_and_solve(
        self, assignment: Floats, box: Interval, start: Floats
    ) -> tuple[Trial, float]:
        """Cuts on the LP often show that an assignment cannot win, at a fraction of the cost."""
        subproblems, floor = self.subproblems, -math.inf
        if (box.low < box.high).any():
            cutoff = self.upper - MASTER_SHARE * self.tolerance
            with (
                self.pool.valid(),
                self.master.bounded(self.choices.decisions, assignment, assignment),
            ):
                answer = self.pool.rounds(SCREENING_ROUNDS, cutoff)
            start = answer.points[0] if answer.points else start
            floor = answer.bound
            trial = subproblems.evaluate(start[: self.problem.n].clip(*box))
            linear = not self.formulation.pieces and trial.value - floor <= self.tolerance / 100
            if floor >= cutoff or (linear and trial.feasible):
                return trial, floor
        trial = subproblems.solve(box, start, patient=False)
        if self.convex and not (trial.optimal or trial.settled or trial.path):
            trial = subproblems.solve(box, start, patient=True, reduce=False)
        self.pool.cut_at(trial.x)
        return trial, max(floor, self._floor(trial))

    def _consider(self, visit: Visit) -> None:
        trial = visit.trial
        self.master.reserve = min(2 * self.subproblems.seconds + 0.02, 5.0)
        if trial.path:
            self._claim_unbounded(list(trial.path))
        if trial.feasible and trial.value < self.upper:
            previous = self.best.trial.at.x if self.best else None
            self.best, self.upper = visit, trial.value
            self.run.keep(trial.at, lambda: self.problem.point(trial.at.x))
            self.check_units(self._lower)
            if self._lower > self.upper + CONTRADICTION * max(
                self.tolerance, 1e-6 * abs(self.upper)
            ):
                self._contradicted = True
            self.certify()
            if previous is not None and self._box > FIRST_BOX:
                move = trial.at.x - previous
                self._claim_unbounded([previous + k * move for k in (0, *10.0 ** np.arange(22))])

    def _claim_unbounded(self, path: list[Floats]) -> None:
        if self.run.diverges(path):
            raise Concluded(Outcome(Stop.DIVERGED, self.problem.point(path[-1]), path[:-1]))

    def exclude(self, visit: Visit) -> None:
        """Keep the master from an assignment. No later bound may pass its floor."""
        if not visit.excluded:
            visit.excluded = True
            self._excluded.append(visit)
            self.choices.exclude(visit.assignment)
            self.master.update()

    # Masters.

    def exact(self) -> Effort:
        """The effort that can close the gap."""
        options = self.options
        return Effort(MASTER_SHARE * options.rel_gap, MASTER_SHARE * options.abs_gap * self._worth)

    def flawed(self, u: Floats, value: float) -> bool:
        """Whether a solution of the master beats the incumbent only by missing its pieces."""
        if value >= self.upper - self.tolerance:
            return False
        trial = self.subproblems.evaluate(self.problem.clip(u[: self.problem.n]))
        close = trial.value - value <= MASTER_SHARE * self.options.rel_gap * abs(value)
        return not (trial.feasible and close) and self.pool.violated(u)

    def ask(self, effort: Effort, restricted: bool = False) -> Answer:
        """Solve the master. Unless it is `restricted` or holds doubtful cuts, it gives a bound."""
        answer = self.master.solve(effort)
        if answer.bound == math.inf and not restricted:  # the strongest claim gets a second look
            self.master.program.presolve = False
            second = self.master.solve(effort._replace(nodes=SECOND_LOOK))
            self.master.program.presolve = True
            answer = second if second.points else answer
        if answer.unbounded:
            answer = self._within_box(effort)
        else:
            self._box, self._upper_at_box = FIRST_BOX, -math.inf
        if not (restricted or self.pool.doubtful):
            self.raise_bound(answer.bound)
        return answer

    def _within_box(self, effort: Effort) -> Answer:
        """An unbounded master still suggests points, within a box that grows while that pays."""
        costs = {j: cost for j, cost in self.model.cost.items() if j >= 0}
        self.master.set_costs(dict.fromkeys(costs, 0.0))
        anywhere = self.master.solve(self.exact())
        self.master.set_costs(costs)
        if not anywhere.points:
            return anywhere if anywhere.bound == math.inf else anywhere._replace(bound=-math.inf)
        if self._box > LAST_BOX:
            self.remark = "The master problem stays unbounded: give the variables bounds."
            return Answer([], math.inf, -math.inf, complete=False)
        u, n = anywhere.points[0], self.problem.n
        centre = self.best.trial.x if self.best else u[:n]
        if self.upper < self._upper_at_box:
            self._box *= BOX_GROWTH
        self._upper_at_box = self.upper
        radius = np.full(len(u), 1e3 * self._box**2 + largest(u))
        radius[:n] = self._box + abs(u[:n] - centre)
        middle = np.concatenate((centre, np.zeros(len(u) - n)))
        with self.master.bounded(np.arange(len(u)), middle - radius, middle + radius):
            answer = self.master.solve(effort._replace(cutoff=math.inf, start=None))
        if not answer.value < self.upper - self.tolerance or self.seen(answer.points[0]):
            self._box *= BOX_GROWTH
        return (answer if answer.points else anywhere)._replace(
            bound=-math.inf, value=-math.inf, complete=False
        )

    # Regions.

    def position(self, visit: Visit, everything: bool) -> Floats:
        return visit.trial.x if everything else visit.assignment

    @contextmanager
    def region(self, centre: Visit, radius: float, everything: bool, norm: str) -> Iterator[None]:
        """Keep the master within a radius: of all the variables, or of the decisions."""
        columns = np.arange(self.problem.n) if everything else self.choices.decisions
        middle, model = self.position(centre, everything), self.model
        self.master.update()
        if norm == "sum" and radius < math.inf:
            self._sizes += [model.column(0.0) for _ in range(len(columns) - len(self._sizes))]
            for j, value, size in zip(columns.tolist(), middle.tolist(), self._sizes, strict=False):
                for sign in -1.0, 1.0:
                    model.row({j: sign, size: -1.0}, upper=sign * value)
            model.row(dict.fromkeys(self._sizes, 1.0), upper=radius)
            self.master.update(Tag.REGION)
        with self.master.bounded(columns, middle - radius, middle + radius):
            yield
        self.master.drop(Tag.REGION)
