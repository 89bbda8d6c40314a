"""What tells one outer loop from another: the inner tolerance, the stop, and the updates."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from optmodel.numerics.arrays import Bools, Floats, largest

from ..parts.merit.function import Merit, Trial
from ..parts.merit.method import relative_residual
from .options import MultiplierOptions, OuterOptions

#: ALGENCAN's automatic penalty makes the violation weigh this many times the objective.
VIOLATION_WEIGHT = 10.0
#: Its least and its largest value, in release 3.
LEAST_PENALTY = 1e-8
MOST_PENALTY = 1e8
#: Each time that ALGENCAN lowers the penalty, those two limits move towards 1 by this factor.
LIMIT_NARROWING = 10.0
#: ALGENCAN's first subproblem gets this many iterations, as its multipliers are a mere guess.
FIRST_ITERATIONS = 10
#: Near the end, its inner tolerance falls by this factor, and to this share of the KKT residual.
TOLERANCE_FALL = 0.1
RESIDUAL_SHARE = 0.5
#: After a recovery, the penalty is this many times the automatic one, so as to stay feasible.
RECOVERY_STIFFNESS = 100.0
#: What the tolerances are divided by when the verifier asks for more.
TIGHTENING = 10.0
#: Gomes solves the first subproblem to this many times the tolerance, but to at least the second.
FIRST_LOOSENESS = 10.0
LOOSEST_FIRST_TOLERANCE = 0.1
#: Our repair of his method solves a subproblem to this share of the last violation.
INNER_TOLERANCE_SHARE = 0.1
#: Gomes's limit of subproblems.
USUAL_SUBPROBLEMS = 9


class State(NamedTuple):
    """Where a subproblem ended.

    Attributes:
        solved: Whether the inner solver met its tolerance.
        violation: The worst violation of a constraint, in the user's units.
        errors: For each constraint, |h| or |min(-g, mu)|: feasibility and complementarity together.
        dual: The projected gradient of the Lagrangian.
    """

    trial: Trial
    solved: bool
    violation: float
    errors: Floats
    dual: float

    @classmethod
    def of(cls, merit: Merit[OuterOptions], trial: Trial, solved: bool) -> State:
        problem, at, y = merit.problem, trial.at, trial.y
        excess = abs(merit.excess(at))
        slack = np.where(y > 0, problem.row_upper - at.rows, at.rows - problem.row_lower)
        violation = largest(excess / problem.functions.output_scale[1:])
        errors = np.maximum(excess, np.minimum(slack, abs(y)))
        return cls(trial, solved, violation, errors, merit.residual(trial))

    @property
    def error(self) -> float:
        return largest(self.errors)


class Rule(ABC):
    """The decisions of one outer loop. It sets the estimates and penalties of its merit function.

    Attributes:
        feasibility, optimality: The tolerances. They tighten if the verifier is not content.
        subproblems: How many have been solved.
    """

    #: The largest slope that the functions are scaled to, and that of a second attempt.
    slopes: ClassVar[tuple[float, float]] = (100.0, 1.0)

    def __init__(self, merit: Merit[OuterOptions]) -> None:
        self.merit = merit
        self.options = merit.run.options
        self.published = self.options.stop == "published"
        self.optimality = self.feasibility = self.options.tol
        if not self.published:
            self.feasibility = min(self.options.tol, self.options.feas_tol)
        self.subproblems = 0

    def begin(self, trial: Trial) -> None:
        """Set the first estimates and penalties."""
        self.merit.estimate = np.zeros(self.merit.problem.m)
        self._set_penalty(self.options.penalty or self.balanced(trial))

    def resume(self, trial: Trial) -> None:
        """Go on from a feasible point, with a penalty that keeps the iterates near the rows."""
        self._set_penalty(RECOVERY_STIFFNESS * self.balanced(trial))
        self.subproblems = 1  # what is special to the first subproblem would undo that

    def balanced(self, trial: Trial) -> float:
        """ALGENCAN's penalty, which weighs the violation against the objective."""
        excess = self.merit.excess(trial.at)
        objective = max(1.0, abs(trial.at.objective))
        rho = VIOLATION_WEIGHT * objective / max(1.0, float(excess @ excess) / 2)
        return min(max(rho, LEAST_PENALTY), MOST_PENALTY)

    def _set_penalty(self, rho: float) -> None:
        self.merit.penalty = np.full(self.merit.problem.m, rho)

    def inner_tolerance(self) -> float:
        return self.optimality

    def inner_limit(self) -> int:
        return self.options.max_inner

    def inner_residual(self, trial: Trial) -> float:
        return self.merit.residual(trial)

    def met(self, state: State) -> bool:
        """The method's own test of success."""
        feasible = max(state.violation, state.error) <= self.feasibility
        return feasible and state.dual <= self.optimality

    def tighten(self, state: State) -> None:
        """Ask for more than this state has, since the verifier wants more."""
        self.feasibility /= TIGHTENING
        self.optimality = min(self.optimality, state.dual or math.inf) / TIGHTENING

    @abstractmethod
    def _lagging(self, state: State, before: State) -> Bools:
        """The constraints whose violation has not fallen enough, and whose penalty is to rise."""

    def update(self, state: State, before: State) -> None:
        """Prepare the next subproblem."""
        rising = self._lagging(state, before)
        if self.options.penalties == "common":
            rising = np.full(len(rising), rising.any())
        self.merit.penalty = self.merit.penalty * np.where(rising, self.options.penalty_growth, 1.0)


class _Gomes(Rule):
    """The tests of 1981, if `stop` is "published", and otherwise their repair.

    The published inner test is relative to |x|, and the outer one never looks at the gradient, so
    both stop far too soon. The repair takes the gradient as it is, and tests it outside too.
    """

    def inner_tolerance(self) -> float:
        first = min(LOOSEST_FIRST_TOLERANCE, FIRST_LOOSENESS * self.optimality)
        return self.optimality if self.subproblems else first

    def inner_residual(self, trial: Trial) -> float:
        if self.published:
            return relative_residual(self.merit, trial)
        return self.merit.residual(trial)

    def met(self, state: State) -> bool:
        return state.violation <= self.feasibility if self.published else super().met(state)


class QuadraticPenalty(Rule):
    """The estimates stay 0, and rho rises on each row that is violated."""

    def met(self, state: State) -> bool:
        return state.violation <= self.feasibility

    def _lagging(self, state: State, before: State) -> Bools:
        excess = abs(state.trial.h) / self.merit.problem.functions.output_scale[1:]
        return excess > np.where(self.merit.equality, self.feasibility, 0.0)


class GomesPenalty(_Gomes, QuadraticPenalty):
    """Routine PENA of Gomes (1981)."""


class Shifted(Rule):
    """Algorithm 3.1 of Penachi (2015): the shifts e / rho add up, and rho rises if they fail."""

    options: MultiplierOptions

    def begin(self, trial: Trial) -> None:
        super().begin(trial)
        problem, least = self.merit.problem, self.options.first_multiplier
        given = -problem.start.y if problem.warm else self.merit.estimate
        above, below = problem.row_upper < np.inf, problem.row_lower > -np.inf
        given = np.where(below, given, np.maximum(given, least))
        self._estimate(np.where(above, given, np.minimum(given, -least) * below))

    def _estimate(self, y: Floats) -> None:
        self.merit.estimate = y.clip(-self.options.max_multiplier, self.options.max_multiplier)

    def _lagging(self, state: State, before: State) -> Bools:
        slow = state.errors >= self.options.reduction * before.error
        return slow & (max(state.violation, state.error) > self.feasibility)

    def update(self, state: State, before: State) -> None:
        super().update(state, before)
        self._estimate(state.trial.y)


class GomesMultipliers(_Gomes, Shifted):
    """Routine PNL01 of Gomes (1981): each row is judged against its own last value.

    The repair saves work by solving a subproblem only as well as the rows held after the last.
    The first row that falls behind ends that, since a loose solve is no reason for a larger rho.
    """

    def begin(self, trial: Trial) -> None:
        super().begin(trial)
        self._loose = 0.0 if self.published or not len(trial.y) else INNER_TOLERANCE_SHARE
        self._was_loose = False
        self._last_shift = 0.0

    def met(self, state: State) -> bool:
        """As published, the last update must also have left the multipliers nearly unchanged.

        His text tests feasibility alone, which a multiplier that overshoots passes far from the
        optimum. His listing is unreadable in our copy, but it keeps the multipliers' steps, and
        his counts of subproblems fit this test: max |step / penalty| <= tol, a subproblem earlier.
        """
        settled = self._last_shift <= self.feasibility or not self.published
        return settled and super().met(state)

    def inner_tolerance(self) -> float:
        return max(self._loose, super().inner_tolerance())

    def _lagging(self, state: State, before: State) -> Bools:
        problem = self.merit.problem
        excess = self.merit.excess(state.trial.at)
        old = before.trial.at.rows - np.where(excess > 0, problem.row_upper, problem.row_lower)
        # Below a large `tol` the ratio is mostly the inner solver's noise, so it waits its turn.
        enough = self.optimality if self.subproblems < USUAL_SUBPROBLEMS else self.feasibility
        violated = abs(excess) > enough * problem.functions.output_scale[1:]
        return violated & (abs(excess) > self.options.reduction * abs(old))

    def update(self, state: State, before: State) -> None:
        self._last_shift = largest(state.trial.h)  # the multipliers change by rho h
        doubtful = self._was_loose
        self._was_loose = self._loose > self.optimality
        self._loose = min(self._loose, INNER_TOLERANCE_SHARE * state.error)
        if doubtful and self._lagging(state, before).any():
            self._loose = 0.0
            self._estimate(state.trial.y)
        else:
            super().update(state, before)


class Algencan(Shifted):
    """The safeguarded loop of Andreani, Birgin, Martínez and Schuverdt (2007), as in release 3.

    Subproblems are solved loosely until the end is near. The penalty is balanced twice, and is
    lowered if the inner solver keeps failing at feasible points.
    """

    slopes = (1.0, 100.0)  # as in releases 3 and 4

    def begin(self, trial: Trial) -> None:
        super().begin(trial)
        self._tolerance = math.sqrt(self.optimality)
        self._lowerings = 0

    def inner_tolerance(self) -> float:
        return self._tolerance if self.merit.problem.m else self.optimality

    def inner_limit(self) -> int:
        early = self.merit.problem.m and not self.subproblems
        return min(FIRST_ITERATIONS, self.options.max_inner) if early else self.options.max_inner

    def update(self, state: State, before: State) -> None:
        last_penalty = self.merit.penalty
        super().update(state, before)
        if self.subproblems == 1 and self.options.penalty is None:
            self._set_penalty(self.balanced(state.trial))
        elif max(state.error, before.error) <= self.feasibility:
            if not (state.solved or before.solved):
                self._lower_penalty(last_penalty, state.trial)
        elif self._lowerings:  # a penalty that rises again must not stay tiny
            floor = LEAST_PENALTY * LIMIT_NARROWING**self._lowerings
            penalty = self.merit.penalty
            self.merit.penalty = np.where(penalty > last_penalty, penalty.clip(floor), last_penalty)
        if state.error**2 <= self.feasibility and state.dual**2 <= self.optimality:
            tighter = min(TOLERANCE_FALL * self._tolerance, RESIDUAL_SHARE * state.dual)
            self._tolerance = max(self.optimality, tighter)

    def _lower_penalty(self, penalty: Floats, trial: Trial) -> None:
        """Two failures at feasible points suggest that the penalty makes F too ill-conditioned."""
        narrowing = LIMIT_NARROWING**self._lowerings
        least = min(LEAST_PENALTY * narrowing, 1)
        most = max(MOST_PENALTY / narrowing, 1)
        self.merit.penalty = np.minimum(penalty, np.clip(self.balanced(trial), least, most))
        self._lowerings += 1


def rule_of(preset: str, multipliers: bool) -> type[Rule]:
    """The presets `a0` to `a5` are settings of ALGENCAN."""
    if preset == "gomes":
        return GomesMultipliers if multipliers else GomesPenalty
    if not multipliers:
        return QuadraticPenalty
    return Shifted if preset == "shifted" else Algencan
