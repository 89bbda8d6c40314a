"""The record of a global search: the incumbent, the bound, and what may be claimed from them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optmodel import Outcome, Run, Stop
from optmodel.algebra.ranges import Interval
from optmodel.numerics.arrays import EPSILON, Floats, largest
from optmodel.reductions import Scaling
from optmodel.result import Certificate, Tables

from .discrete import Choices
from .options import GapOptions
from .subproblem import BRIEF, Candidate, Subproblems
from .units import (
    ABSOLUTE_GAP,
    MISFIT,
    RESOLVED,
    SHARE_OF_TERMS,
    TOO_SMALL,
    better_unit,
    objective_size,
)

#: A feasible point this many gaps below the bound shows that the bound was false.
CONTRADICTION = 100.0
#: A ray is followed for this many powers of ten, which takes a step of 1 past `INFINITE`.
DECADES = 22
#: It is followed from an incumbent that is this many units from the origin.
FAR_OUT = 1e2


class Setting(NamedTuple):
    """What a search starts from.

    Attributes:
        box: The variables' bounds in these units, as tightened.
        may_restart: Whether it may raise `RestartError`.
        cut_off: Whether the box was tightened with the value of a feasible point.
        refitted: Whether the units were fitted to a point.
        widened: Whether the rows' bounds were moved out by a tolerance.
    """

    units: Scaling
    run: Run
    box: Interval
    may_restart: bool
    cut_off: bool
    refitted: bool
    widened: bool


@dataclass
class Visit:
    """An assignment, the best that was found for it, and a proved floor under all its points."""

    assignment: Floats
    candidate: Candidate
    floor: float = -math.inf
    excluded: bool = False


class Concluded(Exception):  # noqa: N818
    """Ends the search at once."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class RestartError(Exception):
    """Asks for a new search from the incumbent.

    The objective is to be multiplied by a `factor`, or the units fitted to a point that was `seen`,
    or the rows made `wider`.
    """

    def __init__(
        self, factor: float = 1.0, seen: Floats | None = None, wider: bool = False
    ) -> None:
        self.factor, self.seen, self.wider = factor, seen, wider


class Record:
    """All is in the masters' units, and objective values are those of a minimisation.

    Attributes:
        upper: The incumbent's value.
        phase: A word for the log.
        remark: Why the search gave up, if it did.
        branched: The bound of a tree, once there is one. It holds whatever the curvature.
        blur: What a bound of HiGHS's may be off by, if that matters beside the gap; or else 0.
        shown_too: Further columns for the log.
    """

    def __init__(self, setting: Setting, choices: Choices) -> None:
        self.setting = setting
        self.units, self.run, self.box = setting[:3]
        self.problem, self.choices = self.units.reduced, choices
        self.options: GapOptions = self.run.options
        self.subproblems = Subproblems(self.units, self.run)
        self.best: Visit | None = None
        self.upper = math.inf
        self.phase, self.remark = "start", ""
        self.branched: float | None = None
        self.shown_too: dict[str, float] = {}
        self._absolute_gap = self.options.abs_gap or 0.0
        self.contradicted = self._convex = False
        self.blur = RESOLVED

    # The bounds.

    @property
    def absolute_gap(self) -> float:
        return self._absolute_gap * self.units.objective

    @property
    def tolerance(self) -> float:
        """The gap that counts as closed."""
        return max(self.options.rel_gap * abs(self.upper) if self.best else 0.0, self.absolute_gap)

    def raise_branched(self, bound: float) -> None:
        """A tree refutes exactly, and so also a model that rounded data leave only just feasible.

        Before it is called infeasible, or if an incumbent shows it to be such, the rows give way.
        """
        if (bound == math.inf or self.contradicted) and not self.setting.widened:
            raise RestartError(wider=True)
        self.branched = bound if self.branched is None else max(self.branched, bound)
        self.certify()

    def proved_convex(self, bound: float) -> None:
        """Take the bound of a local solve that has proved the whole problem convex."""
        self._convex = True
        self.raise_branched(bound)

    def _bound(self) -> float:
        return -math.inf if self.branched is None else self.branched

    @property
    def lower(self) -> float:
        return -math.inf if self.contradicted else min(self._bound(), self.upper)

    @property
    def closed(self) -> bool:
        if self.problem.objective_name is None and self.best:
            return True
        return self.lower == math.inf or self.upper - self.lower <= self.tolerance

    @property
    def timed_out(self) -> bool:
        return self.run.time_left <= 0

    def shown(self, value: float) -> float:
        """An objective value as the user has it."""
        return self.problem.sense * value / self.units.objective

    def check_sizes(self, candidate: Candidate) -> None:
        """Raise `RestartError` if the end of a local solve shows the units to be far too small."""
        misfit = largest(candidate.x[~self.problem.discrete]) > MISFIT
        if misfit and self.setting.may_restart and not self.setting.refitted:
            raise RestartError(seen=candidate.at.x)

    def fit_units(self, candidate: Candidate) -> None:
        """Take the gap from a good point, and raise `RestartError` if it calls for other units."""
        options, factor = self.options, self.units.objective
        terms = objective_size(self.units.original, candidate.at.x)
        automatic = min(ABSOLUTE_GAP, SHARE_OF_TERMS * terms)
        self._absolute_gap = automatic if options.abs_gap is None else options.abs_gap
        gap = max(options.rel_gap * abs(candidate.value), self.absolute_gap) or automatic * factor
        better = better_unit(candidate.value, terms * factor, gap)
        if better != 1 and self.setting.may_restart and self.problem.objective_name:
            raise RestartError(better)
        self.blur = RESOLVED if gap < RESOLVED and terms * factor < TOO_SMALL else 0.0

    def _statement(self) -> Certificate:
        """The basis of the bound, and what stands in the way of a better one."""
        if self._convex:
            return Certificate(basis="convexity proved")
        return Certificate(basis="proved by branch and bound", remark=self.remark, branched=True)

    def certify(self) -> None:
        """Tell the run what is proved."""
        statement = self._statement()
        if self.contradicted:
            remark = (
                "A feasible point beat the relaxation's bound. The model may be badly scaled, or "
                "feasible only to the tolerance."
            )
            statement = statement._replace(basis="", remark=remark)
        gaps = self.options.rel_gap, self._absolute_gap
        self.run.certify(statement._replace(bound=self.lower / self.units.objective, gaps=gaps))

    # The incumbent.

    def offer(self, assignment: Floats, candidate: Candidate) -> bool:
        """Consider a point. Returns whether it is the new incumbent."""
        return self._consider(Visit(assignment, candidate))

    def offer_point(self, x: Floats) -> Visit | None:
        """Consider a point as it stands, with its discrete values rounded."""
        assignment = self.choices.nearest(x)
        if assignment is None:
            return None
        visit = Visit(
            assignment, self.subproblems.evaluate(x.clip(*self.choices.bounds(assignment)))
        )
        self._consider(visit)
        return visit

    def settle(self, x: Floats, polish: bool) -> None:
        """Consider a point that a relaxation cannot tell from a feasible one.

        A local solve follows if it is the best so far or, with `polish`, if it is not feasible.
        """
        visit = self.offer_point(x)
        if visit is not None and (visit is self.best or (polish and not visit.candidate.feasible)):
            box, mixed = self.choices.bounds(visit.assignment), not self.problem.continuous
            self.offer(visit.assignment, self.subproblems.solve(box, x, BRIEF, reduce=mixed))

    def _consider(self, visit: Visit) -> bool:
        candidate = visit.candidate
        if candidate.path:
            self.claim_unbounded(list(candidate.path))
        if not (candidate.feasible and candidate.value < self.upper):
            return False
        if self.best and self._rounding(candidate) > max(
            self.upper - candidate.value, self.tolerance
        ):
            return False  # far out, a polynomial's terms cancel to any value at all
        previous = self.best
        self.best, self.upper = visit, candidate.value
        self.run.keep(candidate.at, lambda: candidate.point)
        self.fit_units(candidate)
        self.check_bound(self._bound())
        if previous is not None and self._runs_away(previous.candidate, candidate):
            self._follow_ray(previous.candidate.at.x, candidate.at.x)
        return True

    def _runs_away(self, before: Candidate, after: Candidate) -> bool:
        """Whether a new incumbent lies so much further out that the objective may be unbounded."""
        return largest(after.x) > 2 * largest(before.x) > FAR_OUT

    def _rounding(self, candidate: Candidate) -> float:
        """To first order, what rounding may have added to the objective (Wilkinson, 1963)."""
        sweep = candidate.at.sweep
        adjoints = sweep.adjoints(np.eye(1, self.problem.m + 1)[0], absolute=True)
        errors = np.nan_to_num(adjoints * abs(sweep.sources), posinf=0.0)
        return EPSILON * float(errors.sum()) * self.units.objective

    def check_bound(self, bound: float) -> None:
        """Claim nothing more if the incumbent is far below what should be a bound on it."""
        margin = CONTRADICTION * max(self.tolerance, ABSOLUTE_GAP * abs(self.upper), RESOLVED)
        self.contradicted |= bound > self.upper + margin
        self.certify()

    def claim_unbounded(self, path: list[Floats]) -> None:
        """End the search, if the verifier finds that these points of the user's diverge."""
        if self.run.diverges(path):
            raise Concluded(Outcome(Stop.DIVERGED, self.problem.point(path[-1]), path[:-1]))

    def _follow_ray(self, start: Floats, through: Floats) -> None:
        """The same, for the ray from one point of the user's through another."""
        self.claim_unbounded(
            [start + k * (through - start) for k in (0, *10.0 ** np.arange(DECADES))]
        )

    # The log.

    def report(
        self, visit: Visit | None, tables: Callable[[], Tables] = dict, /, **measures: float | str
    ) -> None:
        """Count an iteration, which shows a visit or else the incumbent."""
        self.certify()
        visit = visit or self.best
        candidate = visit.candidate if visit else self._any_candidate()
        shown: dict[str, float | str] = {"phase": self.phase, **self.shown_too}
        if self.best:
            shown["incumbent"] = self.shown(self.upper)
        if self.run.certificate.basis and math.isfinite(self.lower):
            shown["bound"] = self.shown(self.lower)
            if self.best:
                size = max(abs(self.upper), self.absolute_gap / ABSOLUTE_GAP) or 1.0
                shown["gap"] = (self.upper - self.lower) / size
        self.run.report(candidate.at, lambda: candidate.point, tables, **shown, **measures)

    def _any_candidate(self) -> Candidate:
        assignment = self.choices.nearest(self.problem.start.x)
        box = self.problem.bounds if assignment is None else self.choices.bounds(assignment)
        return self.subproblems.evaluate(self.problem.start.x.clip(*box))
