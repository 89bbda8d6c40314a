"""The state of a global search: its incumbent, its proofs, and the reason to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optmodel import Run
from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import Floats, largest
from optmodel.numerics.linear_model import LinearModel
from optmodel.proof import Certificate, Ground, Proof, contradicts
from optmodel.reductions import Scaling
from optmodel.result import Tables

from .discrete import Choices
from .ending import Reason, RestartError, UnboundedError
from .incumbent import ABSOLUTE_GAP, Incumbent, Visit
from .subproblem import Candidate, Subproblems
from .units import MISFIT_RATIO, better_unit

#: A ray is followed for this many powers of ten, which takes a step of 1 past `INFINITE`.
RAY_DECADES = 22
#: It is followed from an incumbent that is this many units from the origin.
RAY_DISTANCE = 1e2


class Setting(NamedTuple):
    """What a search starts from.

    Attributes:
        box: The variables' bounds in these units, as tightened.
        may_restart: Whether it may ask for other units, or for a narrower box.
        cut_off: Whether the box was tightened with the value of a feasible point.
        refitted: Whether the units were fitted to a point.
        widened: Whether the rows' bounds were moved out by a tolerance.
        may_widen: Whether it may still ask for that.
    """

    units: Scaling
    run: Run
    box: Interval
    assume_convex: bool = False
    may_restart: bool = False
    cut_off: bool = False
    refitted: bool = False
    widened: bool = False
    may_widen: bool = False


class Ledger:
    """The best proof on each ground, and the facts that the verifier needs with them.

    Attributes:
        contradicted: Whether a feasible point has beaten one. Then none counts.
    """

    def __init__(self) -> None:
        self.proofs: dict[Ground, Proof] = {}
        self.facts = Certificate()
        self.contradicted = False

    def add(self, proof: Proof) -> None:
        if proof.bound >= self.proofs.get(proof.ground, proof).bound:
            self.proofs[proof.ground] = proof

    def note(self, **facts: Any) -> None:
        self.facts = self.facts._replace(**facts)

    @property
    def bound(self) -> float:
        bounds = () if self.contradicted else (proof.bound for proof in self.proofs.values())
        return max(bounds, default=-math.inf)


class Record:
    """All is in the masters' units, and objective values are those of a minimisation.

    Attributes:
        phase: A word for the log.
        reason: Why the search is to stop with its gap open, once it is.
        follows_rays: Whether the relaxation is unbounded, so that any gain may lead to infinity.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.units, self.run, self.box = setting.units, setting.run, setting.box
        self.problem = self.units.reduced
        self.choices = Choices(self.problem, self.box, LinearModel())
        self.subproblems = Subproblems(self.units, self.run)
        self.incumbent, self.ledger = Incumbent(self.units, self.run.options), Ledger()
        self.phase, self.follows_rays = "start", False
        self.reason: Reason | None = None
        self.columns: dict[str, float] = {}

    @property
    def best(self) -> Visit | None:
        return self.incumbent.visit

    @property
    def upper(self) -> float:
        return self.incumbent.value

    @property
    def lower(self) -> float:
        return min(self.ledger.bound, self.upper)

    @property
    def tolerance(self) -> float:
        """The gap that counts as closed."""
        return self.incumbent.gap_at(self.upper)

    @property
    def to_beat(self) -> float:
        """A value must be below this to improve on the incumbent by more than that gap."""
        return self.upper - self.tolerance

    @property
    def closed(self) -> bool:
        if self.problem.objective_name is None and self.best:
            return True
        return self.lower == math.inf or self.upper - self.lower <= self.tolerance

    @property
    def timed_out(self) -> bool:
        return self.reason is Reason.TIME_LIMIT or self.run.time_left <= 0

    def stop(self, reason: Reason | None, detail: str = "") -> None:
        """End the search's loops, and tell the user why. With None they may go on after all."""
        self.reason = reason
        if reason is not Reason.TIME_LIMIT:
            self.explain(reason, detail)

    def explain(self, obstacle: Reason | None, detail: str = "") -> None:
        """Say what keeps the gap open, for whenever the search ends."""
        self.ledger.note(remark=obstacle.value.format(detail).strip() if obstacle else "")
        self._certify()

    # The bound.

    def prove(self, proof: Proof) -> None:
        """Record a bound, and check it against the incumbent."""
        self.ledger.add(proof)
        self.hold_against(self.ledger.bound)
        if proof.bound == math.inf and self.setting.may_widen:
            # Exact reasoning also refutes a model that rounded data leave only just feasible.
            raise RestartError(wider=True)

    def take_floor(self, relaxed: Candidate) -> None:
        """From a local solve of the whole relaxation, if its verifier has proved that convex."""
        if relaxed.optimal and relaxed.floor > -math.inf:
            self.prove(Proof(Ground.TANGENTS, relaxed.floor))

    def withdraw(self, ground: Ground, obstacle: Reason) -> None:
        self.ledger.proofs.pop(ground, None)
        self.explain(obstacle)

    def hold_against(self, bound: float) -> None:
        """If the incumbent is far below what should be a bound, begin again or claim nothing."""
        ledger, unit = self.ledger, self.units.objective
        if contradicts(self.upper / unit, bound / unit, self.tolerance / unit):
            ledger.add(Proof(Ground.TREE, bound))  # so the verifier sees the contradiction too
            ledger.contradicted = True
        self._certify()
        if ledger.contradicted and ledger.facts.assumed:
            raise RestartError(not_convex=ledger.facts.unproved)
        if ledger.contradicted and self.setting.may_widen:
            raise RestartError(wider=True)

    def _certify(self) -> None:
        proofs, gaps = tuple(self.ledger.proofs.values()), self.incumbent.gaps
        self.run.certify(
            self.ledger.facts._replace(proofs=proofs, unit=self.units.objective, gaps=gaps)
        )

    # Points.

    def offer_point(self, x: Floats) -> Visit | None:
        """Consider a point as it stands, with its discrete values rounded."""
        assignment = self.choices.nearest(x)
        if assignment is None:
            return None
        inside = x.clip(*self.choices.bounds(assignment))
        return self.offer(Visit(assignment, self.subproblems.evaluate(inside)))

    def offer(self, visit: Visit) -> Visit:
        """Make it the incumbent if it is better. That may end the search, or begin it again."""
        candidate, previous = visit.candidate, self.best
        if candidate.path:
            self._end_if_unbounded(list(candidate.path))
        if (
            candidate.value < self.upper
            and self.run.admits(candidate.at)
            and self.incumbent.take(visit)
        ):
            self.run.keep(candidate.at, lambda: candidate.point)
            self.fit_objective(candidate)
            self.hold_against(self.ledger.bound)
            if previous is not None and previous is not visit:
                self._follow_ray(previous.candidate, candidate)
            self.fit_variables(candidate)
        return visit

    def fit_variables(self, candidate: Candidate) -> None:
        """Begin again if the end of a local solve shows their units to be far too small."""
        misfit = largest(candidate.x[~self.problem.discrete]) > MISFIT_RATIO
        if misfit and self.setting.may_restart and not self.setting.refitted:
            raise RestartError(seen=candidate.at.x)

    def fit_objective(self, candidate: Candidate) -> None:
        """Take the gap from a good point, and begin again if that calls for another unit."""
        incumbent = self.incumbent
        incumbent.fit_gap(candidate)
        terms = incumbent.terms * self.units.objective
        factor = better_unit(candidate.value, terms, incumbent.gap_at(candidate.value))
        if factor != 1 and self.setting.may_restart and self.problem.objective_name:
            raise RestartError(factor)

    def _follow_ray(self, before: Candidate, after: Candidate) -> None:
        """Test for an unbounded objective, if a new incumbent lies much further out."""
        if self.follows_rays or largest(after.x) > 2 * largest(before.x) > RAY_DISTANCE:
            start, step = before.at.x, after.at.x - before.at.x
            self._end_if_unbounded([start + k * step for k in (0, *10.0 ** np.arange(RAY_DECADES))])

    def _end_if_unbounded(self, path: list[Floats]) -> None:
        if self.run.diverges(path):
            raise UnboundedError(path)

    # The log.

    def shown(self, value: float) -> float:
        """An objective value as the user has it."""
        return self.problem.sense * value / self.units.objective

    def report(
        self, visit: Visit | None, tables: Callable[[], Tables] = dict, /, **measures: float | str
    ) -> None:
        """Count an iteration, which shows a visit, or else the incumbent or the start."""
        self._certify()
        visit = visit or self.best
        candidate = visit.candidate if visit else self._start()
        shown: dict[str, float | str] = {"phase": self.phase, **self.columns}
        if self.best:
            shown["incumbent"] = self.shown(self.upper)
        telling = self.closed or not self.ledger.facts.weak or Ground.TREE in self.ledger.proofs
        if telling and math.isfinite(self.lower):
            shown["bound"] = self.shown(self.lower)
            if self.best:
                size = max(abs(self.upper), self.incumbent.absolute_gap / ABSOLUTE_GAP)
                shown["gap"] = (self.upper - self.lower) / size
        self.run.report(candidate.at, lambda: candidate.point, tables, **shown, **measures)

    def _start(self) -> Candidate:
        assignment = self.choices.nearest(self.problem.start.x)
        box = self.problem.bounds if assignment is None else self.choices.bounds(assignment)
        return self.subproblems.evaluate(self.problem.start.x.clip(*box))
