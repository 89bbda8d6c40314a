"""One solve, as its algorithm sees it: limits, the log, the history, and the best point so far."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Final, Generic, NamedTuple, TypeVar

from ..algebra.functions import Evaluation
from ..algebra.violation import NEGLIGIBLE_VIOLATION
from ..copies import copied
from ..numerics.arrays import Floats
from ..problem import Point, Problem
from ..proof import Certificate
from ..reductions import Chain, Reduction
from ..result import Outcome, Step, Stop, Tables, by_name
from ..stopping import Halt
from ..verify.mixed import MixedVerifier
from ..verify.verifier import Verifier
from .log import Log
from .options import Options

#: However little time is left, a proof of infeasibility may take this many seconds.
PROOF_SECONDS = 1.0
#: A search for a proof may take this many times as long as the solve has so far.
PROOF_TIME_RATIO = 3

Declared = TypeVar("Declared", bound=Options, covariant=True)


class Check(NamedTuple):
    """The verifier's answer. `saddle` is a direction of negative curvature, if it found one."""

    optimal: bool
    feasible: bool
    saddle: Floats | None


@dataclass
class _Progress:
    iterations: int = -1  # the start is iteration 0
    rank: tuple[float, float] = (math.inf, math.inf)  # the best point's violation and objective
    optimum: Point | None = None  # the last point that the verifier passed
    best: Callable[[], Point] | None = None
    onward: Floats | None = None  # a better point, from which the pipeline will begin again
    history: list[Step] = field(default_factory=list)


class Run(Generic[Declared]):
    """The state of one solve. As a type, `Run[MyOptions]` has its `options` checked.

    Attributes:
        counts: Tallies of work, which end in `Result.evaluations`.
        seconds: Wall time by kind of work, which ends in `Result.seconds`.
        figures: The solver's own final numbers, which end in `Result.figures`.
        workspace: Kept from one solve to the next by a `PersistentSolver`. What is stored here
            must be checked against the problem before it is used again.
    """

    def __init__(self, verifier: Verifier, options: Declared, log: Log, started: float) -> None:
        self.options: Final = options
        self.counts: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.figures: dict[str, float] = {}
        self.workspace = verifier.workspace
        self.progress = _Progress()
        self._verifier = verifier
        self._log = log
        self._deadline = started + options.time_limit
        self._started = started
        self._enough = NEGLIGIBLE_VIOLATION
        self._measured = verifier.smooth.reduced
        self._chain: Reduction = Chain(self._measured)

    def through(self, reduction: Reduction, measured: Problem | None = None) -> Run[Declared]:
        """The same run, for an algorithm that works on a further reduced problem.

        If that problem has another graph, `measured` is the one in the user's units that has it.
        """
        chain = Chain(self._chain.original, self._chain, reduction)
        return copied(self, _chain=chain, _measured=measured or self._measured)

    def content_if_feasible(self) -> Run[Declared]:
        """The same run, for an algorithm that need not know how small a feasible violation is."""
        return copied(self, _enough=self.options.feas_tol)

    @property
    def convex(self) -> bool:
        """Whether the user's problem is proved convex."""
        return self._verifier.problem.convex

    @property
    def iterations(self) -> int:
        return max(self.progress.iterations, 0)

    @property
    def time_left(self) -> float:
        return self._deadline - perf_counter()

    @property
    def spare_time(self) -> float:
        """The seconds that a search for a proof may take now. It may well be in vain."""
        in_proportion = PROOF_TIME_RATIO * (perf_counter() - self._started)
        return max(min(self.time_left, in_proportion), PROOF_SECONDS)

    def spent(self, kind: str, began: float, count: str | None = None) -> None:
        """Book the time since `began`, a `perf_counter()`, and perhaps one more of a `count`."""
        self.seconds[kind] += perf_counter() - began
        if count:
            self.counts[count] += 1

    def note(self, text: str) -> None:
        """Say something in the log."""
        self._log.write(text)

    def violation(self, evaluation: Evaluation) -> float:
        """The worst violation of a row, as the verifier measures it."""
        return self._measured.strict_violation(evaluation, self._enough)

    def keep(self, evaluation: Evaluation, point: Callable[[], Point]) -> tuple[float, float]:
        """Remember a point if it is the best so far. Returns its objective and violation."""
        objective, violation = float(evaluation.sweep.outputs[0]), self.violation(evaluation)
        rank = max(violation, self.options.feas_tol), self._measured.sense * objective
        better = rank <= self.progress.rank and math.isfinite(objective)
        if better and self._verifier.admits(evaluation):
            self.progress.rank, self.progress.best = rank, lambda: self._chain.backward(point())
        return objective, violation

    def report(
        self,
        evaluation: Evaluation,
        point: Callable[[], Point],
        tables: Callable[[], Tables] = dict,
        /,
        **measures: float | str,
    ) -> float:
        """Count an iterate and return its violation. Raises `Halt` at a limit.

        `point` gives the iterate with its multipliers. It may be called later, or never.
        `tables` gives further numbers by name, and is called only for the history or a callback.
        """
        progress, options = self.progress, self.options
        progress.iterations += 1
        objective, strict_violation = self.keep(evaluation, point)
        recorded = options.history or options.callback
        if self._log.streams or recorded:
            violation = self._measured.violation(evaluation.sweep.outputs[1:])
            if self._log.streams:
                row = {"iter": progress.iterations, "objective": objective, "violation": violation}
                self._log.row(row | measures)
            if recorded:
                self._record(point(), objective, violation, measures, tables())
        self.check_limits()
        return strict_violation

    @property
    def _observed(self) -> bool:
        """Whether anything looks at each iterate."""
        return bool(self._log.streams or self.options.history or self.options.callback)

    def report_path(self, path: Sequence[Evaluation], problem: Problem) -> None:
        """Count the full steps that led to a verified optimum. No best one need be found."""
        if self._observed:
            for k, at in enumerate(path):
                self.report(at, partial(problem.point, at.x), **({"step": 1.0} if k else {}))
        else:
            self.progress.iterations += len(path)

    def close(self, outcome: Outcome) -> Outcome:
        """The outcome, with the best point if it has none, or only the end of a refused path."""
        # `best` refers back to the run, and would keep every array alive.
        best, self.progress.best = self.progress.best, None
        refused = outcome.stop is Stop.DIVERGED and not self._verifier.unbounded(outcome)
        if best is None or (outcome.point and not refused):
            return outcome
        return outcome._replace(point=best(), path=())

    @property
    def needs_bound(self) -> bool:
        """Whether `optimal` will rest on the solver's certificate."""
        return isinstance(self._verifier, MixedVerifier)

    def holds(self, evaluation: Evaluation) -> bool:
        """Whether a point meets the user's bounds and rows, as a global search must judge it."""
        assert isinstance(self._verifier, MixedVerifier)
        within = self.violation(evaluation) <= self.options.feas_tol
        return within and self._verifier.holds_exactly(evaluation)

    def admits(self, evaluation: Evaluation) -> bool:
        """Whether a point also keeps to the integers, the listed values and the special sets."""
        return self._verifier.admits(evaluation)

    @property
    def certificate(self) -> Certificate:
        assert isinstance(self._verifier, MixedVerifier)
        return self._verifier.certificate

    def certify(self, certificate: Certificate) -> None:
        """State what is now proved about a mixed-integer problem. The last statement counts."""
        assert isinstance(self._verifier, MixedVerifier)
        self._verifier.certificate = certificate

    def diverges(self, path: list[Floats]) -> bool:
        """Ask the verifier whether points of the user's problem show it to be unbounded."""
        return self._verifier.diverges(path)

    def shows_divergence(self, path: list[Floats]) -> bool:
        """The same, for points of the problem that the algorithm was given."""
        smooth = self._verifier.smooth
        return self.diverges(smooth.backward_path(self._chain.backward_path(path)))

    def check_limits(self) -> None:
        if self.progress.iterations >= self.options.max_iter:
            raise Halt(Stop.ITERATION_LIMIT)
        if perf_counter() >= self._deadline:
            raise Halt(Stop.TIME_LIMIT)

    def _record(
        self,
        point: Point,
        objective: float,
        violation: float,
        measures: dict[str, float | str],
        tables: Tables,
    ) -> None:
        smooth = self._verifier.smooth
        x, y, *_ = smooth.backward(self._chain.backward(point))
        values = by_name(smooth.original.variable_names, x)
        duals = by_name(smooth.original.row_names, y)
        step = Step(self.progress.iterations, objective, violation, values, duals, measures, tables)
        if self.options.history:
            self.progress.history.append(step)
        if self.options.callback is not None and self.options.callback(step):
            raise Halt(Stop.INTERRUPTED)

    def verify(self, point: Point) -> Check:
        """Ask the verifier about a point, before stopping at it.

        If it finds a better one nearby, this raises `Halt`, and the solver is run from there.
        """
        began = perf_counter()
        restored = self._chain.backward(point)
        verdict = self._verifier.judge(restored)
        if verdict.optimal:
            self.progress.optimum = restored
        saddle = verdict.saddle
        if saddle is not None:
            saddle = self._chain.forward(restored._replace(x=saddle)).x  # linear in x
            saddle = saddle if saddle.any() else None
        self.spent("verifying", began)
        if verdict.better is not None and self.options.modern:
            self.progress.onward = verdict.better
            raise Halt(Stop.STALLED)
        return Check(verdict.optimal, verdict.feasible, saddle)

    def proved_infeasible(self, point: Point | None = None) -> bool:
        """Ask the verifier to prove infeasibility. A point of least violation helps it."""
        began = perf_counter()
        restored = None if point is None else self._chain.backward(point)
        proved = self._verifier.refute(restored, self.spare_time)
        self.spent("verifying", began)
        return proved
