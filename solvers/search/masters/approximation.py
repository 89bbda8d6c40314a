"""An outer approximation: the master, its cuts and its visits, and the bounds that they give."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.numerics.linear_model import ONE
from optmodel.numerics.programs import FAR_BOUND, Duals
from optmodel.proof import Ground, Proof

from ..ending import Reason, RestartError
from ..formulation import Formulation
from ..incumbent import Visit
from ..record import Record
from ..twins import Twins
from .extended import Extended
from .master import MASTER_GAP_SHARE, Answer, Effort, Master, Tag
from .pool import Pool
from .visits import Visits

#: The first radius of the box for a master that is unbounded, in the masters' units.
FIRST_BOX_RADIUS = 1e2
#: What it grows by. The search gives up beyond `FAR_BOUND`, where HiGHS would get no bounds.
BOX_GROWTH = 10.0


class Approximation:
    """The parts of one search by masters. A published method replaces the first three."""

    formulate: ClassVar[type[Formulation]] = Extended
    visiting: ClassVar[type[Visits]] = Visits
    #: Whether the valid cuts stay for good, or come and go with a method's points.
    keeps_valid_cuts: ClassVar[bool] = True

    def __init__(self, record: Record) -> None:
        self.record, assumed = record, record.setting.assume_convex
        self.formulation = form = self.formulate(record.problem, record.box, assumed)
        self.model, self.choices = form.model, form.choices
        record.subproblems.twins = Twins(record.problem, form.outputs[1:])
        self.master = Master(self.model, record)
        self.pool = Pool(form, self.master, self.keeps_valid_cuts)
        self.visits = self.visiting(record, self.pool)
        self._radius, self._upper_at_radius = FIRST_BOX_RADIUS, -math.inf
        self._sizes: list[int] = []
        # An assertion of convexity cannot help an equality.
        unset = not getattr(record.run.options, "assume_convex", True)
        record.ledger.note(
            unproved=sorted(form.unproved),
            assumed=bool(self.pool.cutter.assumed.any()),
            weak=not self.pool.convex,
            may_assert=unset and not form.unproved & form.two_sided,
        )

    def report(
        self, visit: Visit | None, answer: Answer | None = None, **shown: float | str
    ) -> None:
        record = self.record
        if answer is not None and math.isfinite(answer.value):
            shown["master"] = record.shown(answer.value)
        visit = visit or record.best or next(reversed(self.visits.made.values()), None)
        record.report(visit, cuts=self.master.cuts, **shown)

    def take_bound(self, answer: Answer) -> None:
        """Record a master's bound, or the floor of the assignments that it excludes, if lower."""
        record, bound = self.record, min(answer.bound, self.visits.floor)
        if bound == math.inf:
            self.pool.challenge(np.random.default_rng(record.run.options.seed))
        ground = Ground.MULTIPLIERS if isinstance(answer.evidence, Duals) else Ground.MASTER
        record.prove(Proof(ground, bound, answer.evidence))
        self._distrust_faint_gains()

    def audit(self) -> None:
        """Before the masters' bound is claimed, see that their LP hides no faint gain."""
        if Ground.MASTER in self.record.ledger.proofs and not self.record.timed_out:
            with self.pool.valid():
                self.master.relax()
            self._distrust_faint_gains()

    def _distrust_faint_gains(self) -> None:
        """Withdraw a bound that HiGHS's tolerances put in doubt, and begin again if that may help.

        The incumbent's value often bounds the variables whose range is too wide for HiGHS.
        """
        record, master = self.record, self.master
        if master.faint_gain:
            record.withdraw(Ground.MASTER, Reason.FAINT_GAIN)
        narrower = record.best and record.setting.may_restart and not record.setting.cut_off
        if (master.faint_gain or master.branched) and narrower and not record.closed:
            raise RestartError

    def exact(self) -> Effort:
        """The effort that can close the gap."""
        incumbent = self.record.incumbent
        return Effort(
            MASTER_GAP_SHARE * incumbent.gaps[0], MASTER_GAP_SHARE * incumbent.absolute_gap
        )

    def flawed(self, u: Floats, value: float) -> bool:
        """Whether a solution of the master beats the incumbent only by missing its pieces."""
        record = self.record
        if value >= record.to_beat:
            return False
        candidate = record.subproblems.evaluate(record.problem.clip(u[: record.problem.n]))
        close = candidate.value - value <= self.exact().relative_gap * abs(value)
        return not (candidate.feasible and close) and self.pool.violated(u)

    def ask(self, effort: Effort, restricted: bool = False) -> Answer:
        """Solve the master. Unless it is `restricted` or holds doubtful cuts, it gives a bound."""
        answer = self.master.solve(effort)
        if answer.unbounded:
            answer = self._within_box(effort)
        else:
            self._radius, self._upper_at_radius = FIRST_BOX_RADIUS, -math.inf
        self.record.follows_rays = self._radius > FIRST_BOX_RADIUS
        if not (restricted or self.pool.doubtful):
            self.take_bound(answer)
        return answer

    def _within_box(self, effort: Effort) -> Answer:
        """An unbounded master still suggests points, within a box that grows while that pays."""
        record, master = self.record, self.master
        costs = {j: cost for j, cost in self.model.cost.items() if j != ONE}
        master.set_costs(dict.fromkeys(costs, 0.0))
        anywhere = master.solve(self.exact())
        master.set_costs(costs)
        if not anywhere.points:
            return anywhere if anywhere.bound == math.inf else anywhere._replace(bound=-math.inf)
        if self._radius > FAR_BOUND:
            record.stop(Reason.UNBOUNDED_MASTER)
            return Answer([], math.inf, -math.inf, complete=False)
        u, n = anywhere.points[0], record.problem.n
        centre = record.best.candidate.x if record.best else u[:n]
        if record.upper < self._upper_at_radius:
            self._radius *= BOX_GROWTH
        self._upper_at_radius = record.upper
        radius = np.full(len(u), 1e3 * self._radius**2 + largest(u))  # room for the squares
        radius[:n] = self._radius + abs(u[:n] - centre)
        middle = np.concatenate((centre, np.zeros(len(u) - n)))
        with master.bounded(np.arange(len(u)), middle - radius, middle + radius):
            answer = master.solve(effort._replace(cutoff=math.inf, start=None))
        if not answer.value < record.to_beat or self.visits.seen(answer.points[0]):
            self._radius *= BOX_GROWTH
        found = answer if answer.points else anywhere
        return found._replace(bound=-math.inf, value=-math.inf, complete=False)

    @contextmanager
    def region(self, centre: Visit, radius: float, everything: bool, norm: str) -> Iterator[None]:
        """Keep the master within a radius: of all the variables, or of the decisions."""
        columns = np.arange(self.record.problem.n) if everything else self.choices.decisions
        middle, model = centre.position(everything), self.model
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
