"""What the three methods share: the master, its cuts, and the subproblems seen so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Certificate, Tables

from ..formulation import Formulation
from ..linear import ONE
from ..record import Record, RestartError, Setting, Visit
from ..subproblem import BRIEF, THOROUGH, Candidate, Care
from .extended import Extended
from .master import Answer, Effort, Master, Tag
from .pool import Pool

#: The box for a master that is unbounded: its first radius, growth and last radius.
FIRST_BOX, BOX_GROWTH, LAST_BOX = 1e2, 10.0, 1e9
#: Rounds of cuts on the LP of one assignment, before its subproblem is solved.
SCREENING_ROUNDS = 12
#: The share of the allowed gap that a master may leave.
MASTER_SHARE = 0.5
#: The nodes for a search without presolve, after presolve may have called a master infeasible.
SECOND_LOOK = 1000
#: The seconds that a master leaves for the subproblem of its solution.
LEAST_RESERVE, MOST_RESERVE = 0.02, 5.0


class NotConvexError(Exception):
    """The outputs that were asserted to be convex, of which at least one is not."""


class Search(Record):
    """A record whose bound comes from masters."""

    formulate: ClassVar[type[Formulation]] = Extended
    #: Whether the valid cuts stay for good, or come and go with a method's points.
    keeps_valid_cuts: ClassVar[bool] = True

    def __init__(self, setting: Setting, assume_convex: bool) -> None:
        self.formulation = self.formulate(setting.units.reduced, setting.box, assume_convex)
        super().__init__(setting, self.formulation.choices)
        self.model = self.formulation.model
        self.master = Master(self.model, self.run)
        self.pool = Pool(self.formulation, self.master, self.keeps_valid_cuts)
        self.visits: dict[bytes, Visit] = {}
        #: Whether no assignment is left that could be better.
        self.exhausted = False
        self._by_masters = self._by_multipliers = self._upper_at_box = -math.inf
        self._box = FIRST_BOX
        self._excluded: list[Visit] = []
        self._sizes: list[int] = []

    # The bounds.

    @property
    def convex(self) -> bool:
        """Whether every cut is valid."""
        return bool(self.pool.cutter.convex.all())

    @property
    def timed_out(self) -> bool:
        return self.master.timed_out or super().timed_out

    def _bound(self) -> float:
        if self.pool.disproved:
            return -math.inf
        by_masters = -math.inf if self.master.unreliable else self._by_masters - self.blur
        return max(super()._bound(), self._by_multipliers, by_masters)

    def raise_bound(self, bound: float, proved: bool = False) -> None:
        """Take a bound on the assignments that are not excluded. It may be `proved` exactly."""
        bound = min([bound, *(visit.floor for visit in self._excluded)])
        if proved:
            self._by_multipliers = max(self._by_multipliers, bound)
        self._by_masters = max(self._by_masters, bound)
        self.certify()
        self._restart_if_unreliable()

    def _restart_if_unreliable(self) -> None:
        """The incumbent's value often bounds the variables whose range is too wide for HiGHS."""
        setting = self.setting
        if self.master.unreliable and self.best and setting.may_restart and not setting.cut_off:
            raise RestartError

    def audit(self) -> None:
        """Before the masters' bound is claimed, see that their LP hides no faint gain."""
        if self._by_masters > self._by_multipliers and not self.timed_out:
            with self.pool.valid():
                self.master.relax()
            self._restart_if_unreliable()

    def _statement(self) -> Certificate:
        unproved, assumed = sorted(self.formulation.unproved), self.pool.cutter.assumed.any()
        if self.pool.disproved or (self.contradicted and assumed):
            raise NotConvexError(sorted(self.pool.disproved) or unproved)
        if self.branched is not None:
            return super()._statement()
        if self.exhausted and self.closed and unproved:
            basis = "every discrete point settled"
        elif assumed:
            basis = "convexity asserted" if self.convex or self.closed else ""
        elif unproved:
            basis = "proved by a convex relaxation" if self.closed else ""
        else:
            basis = "convexity proved"
        remark = self.remark or self._doubt()
        return Certificate(
            basis=basis, unproved=unproved, remark=remark, may_assert=self._may_assert()
        )

    def _doubt(self) -> str:
        """Why the masters' bound is not taken as it stands."""
        if self.master.unreliable:
            return (
                "The masters' bound is not trusted, as a variable can go far with an effect too "
                "faint for HiGHS's tolerances. Give the variables bounds, or change their units."
            )
        if self.blur and self.best and self.upper - self._by_masters <= self.tolerance:
            return "The objective is too small for HiGHS's tolerances: multiply it by a factor."
        return ""

    def _may_assert(self) -> bool:
        """Whether `assume_convex` is still to be tried, and could help: it cannot an equality."""
        unset = not getattr(self.options, "assume_convex", True)
        return unset and not self.formulation.unproved & self.formulation.two_sided

    def report(
        self, visit: Visit | None, tables: Callable[[], Tables] = dict, /, **measures: float | str
    ) -> None:
        super().report(visit, tables, cuts=self.pool.size, **measures)

    def _any_candidate(self) -> Candidate:
        if self.visits:
            return next(reversed(self.visits.values())).candidate
        return super()._any_candidate()

    # Assignments.

    def seen(self, u: Floats) -> Visit | None:
        return self.visits.get(self.choices.of_solution(u).tobytes())

    def follow(self, u: Floats) -> Visit:
        """Visit the assignment of a solution of the master."""
        self.pool.separate(u)
        return self.visit(self.choices.of_solution(u), u)

    def visit(self, assignment: Floats, start: Floats) -> Visit:
        """Solve an assignment's subproblem, unless that has been done."""
        key = assignment.tobytes()
        if key not in self.visits:
            box = self.choices.bounds(assignment)
            candidate, floor = self._examine(assignment, box, start)
            self.visits[key] = Visit(assignment, candidate, floor)
            self._consider(self.visits[key])
        return self.visits[key]

    def retry(self, visit: Visit, start: Floats, care: Care = BRIEF) -> None:
        """Solve a subproblem again, from another start."""
        candidate = self.subproblems.solve(self.choices.bounds(visit.assignment), start, care)
        if candidate.path or (
            candidate.feasible
            and (candidate.value < visit.candidate.value or not visit.candidate.feasible)
        ):
            visit.candidate = candidate
            visit.floor = max(visit.floor, self._floor(candidate))
            self._consider(visit)

    def _floor(self, candidate: Candidate) -> float:
        if candidate.settled or (candidate.optimal and self.convex):
            return candidate.value - candidate.gap if candidate.feasible else math.inf
        return -math.inf

    def _examine(self, assignment: Floats, box: Interval, start: Floats) -> tuple[Candidate, float]:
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
            candidate = subproblems.evaluate(start[: self.problem.n].clip(*box))
            linear = not self.formulation.pieces and candidate.value - floor <= self.tolerance / 100
            if floor >= cutoff or (linear and candidate.feasible):
                return candidate, floor
        candidate = subproblems.solve(box, start, BRIEF)
        if self.convex and not (candidate.optimal or candidate.settled or candidate.path):
            candidate = subproblems.solve(box, start, THOROUGH, reduce=False)
        self.pool.cut_at(candidate.x)
        return candidate, max(floor, self._floor(candidate))

    def _consider(self, visit: Visit) -> bool:
        self.master.reserve = min(2 * self.subproblems.seconds + LEAST_RESERVE, MOST_RESERVE)
        return super()._consider(visit)

    def _runs_away(self, before: Candidate, after: Candidate) -> bool:
        return self._box > FIRST_BOX or super()._runs_away(before, after)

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
        return Effort(MASTER_SHARE * self.options.rel_gap, MASTER_SHARE * self.absolute_gap)

    def flawed(self, u: Floats, value: float) -> bool:
        """Whether a solution of the master beats the incumbent only by missing its pieces."""
        if value >= self.upper - self.tolerance:
            return False
        candidate = self.subproblems.evaluate(self.problem.clip(u[: self.problem.n]))
        close = candidate.value - value <= MASTER_SHARE * self.options.rel_gap * abs(value)
        return not (candidate.feasible and close) and self.pool.violated(u)

    def ask(self, effort: Effort, restricted: bool = False) -> Answer:
        """Solve the master. Unless it is `restricted` or holds doubtful cuts, it gives a bound."""
        answer = self.master.solve(effort)
        if answer.bound == math.inf and not restricted:
            answer = self._second_look(effort) or answer
        if answer.unbounded:
            answer = self._within_box(effort)
        else:
            self._box, self._upper_at_box = FIRST_BOX, -math.inf
        if not (restricted or self.pool.doubtful):
            self.raise_bound(answer.bound)
        return answer

    def _second_look(self, effort: Effort) -> Answer | None:
        """A solution of a master that was called infeasible, the strongest of claims."""
        program = self.master.program
        if np.isinf(program.upper - program.lower)[program.integer].any():
            return None  # without presolve, HiGHS may tighten the bounds of 2 a - 2 b = 1 for ever
        program.presolve = False
        second = self.master.solve(effort._replace(nodes=SECOND_LOOK))
        program.presolve = True
        return second if second.points else None

    def _within_box(self, effort: Effort) -> Answer:
        """An unbounded master still suggests points, within a box that grows while that pays."""
        costs = {j: cost for j, cost in self.model.cost.items() if j != ONE}
        self.master.set_costs(dict.fromkeys(costs, 0.0))
        anywhere = self.master.solve(self.exact())
        self.master.set_costs(costs)
        if not anywhere.points:
            return anywhere if anywhere.bound == math.inf else anywhere._replace(bound=-math.inf)
        if self._box > LAST_BOX:
            self.remark = "The master problem stays unbounded: give the variables bounds."
            return Answer([], math.inf, -math.inf, complete=False)
        u, n = anywhere.points[0], self.problem.n
        centre = self.best.candidate.x if self.best else u[:n]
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
        return visit.candidate.x if everything else visit.assignment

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
