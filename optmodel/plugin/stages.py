"""One solve as several runs of its solver, which share the limits, the log and the history."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from ..algebra.functions import Evaluation
from ..numerics.arrays import Floats
from ..problem import Point, Problem
from ..result import Outcome, Step, Stop, Tables
from ..stopping import Halt, no_deadline
from ..verify.branches import Solution
from ..verify.verifier import Verifier
from .continuous import iterate_continuous
from .options import Options
from .run import Run
from .solver import Solver

#: Sees each iterate with its violation, and says whether the stage should end.
Watch = Callable[[Evaluation, float], bool]


def for_user(options: Options, problem: Problem, history: list[Step]) -> Options:
    """Options for an extension of the problem: the callback and the history see only its part."""

    def record(step: Step) -> bool:
        values = dict(islice(step.values.items(), problem.n))
        duals = {name: step.duals[name] for name in problem.row_names}
        step = replace(step, values=values, duals=duals)
        if options.history:
            history.append(step)
        return bool(options.callback is not None and options.callback(step))

    wanted = options.history or options.callback is not None
    return replace(options, history=False, callback=record) if wanted else options


def lifted(run: Run, x: Floats) -> Point:
    """The user's variables, with which x begins, as a point of the run's reformulated problem."""
    smooth = run._verifier.smooth
    return smooth.forward(smooth.original.point(x[: smooth.original.n]))


def keep(run: Run, point: Point) -> None:
    """Keep a point of the run's reformulated problem, if it is the best so far."""
    run.keep(run._verifier.smooth.reduced.functions.again(point.x), lambda: point)


class Stage(Run[Options]):
    """A run on another problem, whose variables and rows begin with those of the whole run's."""

    def __init__(
        self, whole: Run, verifier: Verifier, iterations: int, watch: Watch | None = None
    ) -> None:
        options = for_user(whole.options, whole._verifier.problem, whole.progress.history)
        limit = min(options.max_iter, whole.iterations + iterations)
        super().__init__(verifier, replace(options, max_iter=limit), whole._log, whole._started)
        self.counts, self.seconds, self.figures = whole.counts, whole.seconds, whole.figures
        self.progress.iterations = whole.progress.iterations
        self._whole, self._watch = whole, watch

    @property
    def _observed(self) -> bool:
        return True  # the whole run counts along

    def report(
        self,
        evaluation: Evaluation,
        point: Callable[[], Point],
        tables: Callable[[], Tables] = dict,
        /,
        **measures: float | str,
    ) -> float:
        self._whole.progress.iterations = self.progress.iterations + 1
        violation = super().report(evaluation, point, tables, **measures)
        if self._watch is not None and self._watch(evaluation, violation):
            raise Halt(Stop.STALLED)
        return violation

    def solve(self, solver: Solver) -> Solution:
        """Run the solver. The whole run is offered its point, even if a limit ends that run."""
        verifier, ended = self._verifier, None
        try:
            outcome = iterate_continuous(solver, verifier, self)
        except Halt as halt:
            outcome = Outcome(halt.stop)
            iterations_left = self.iterations < self._whole.options.max_iter
            own_limit = halt.stop is Stop.ITERATION_LIMIT and iterations_left
            if halt.stop.limited and not own_limit:
                ended = halt
        except KeyboardInterrupt:
            outcome, ended = Outcome(Stop.INTERRUPTED), Halt(Stop.INTERRUPTED)
        with no_deadline():
            outcome = self.close(outcome)
            if outcome.point is not None:
                own = verifier is self._whole._verifier
                keep(self._whole, outcome.point if own else lifted(self._whole, outcome.point.x))
        if ended is not None:
            raise ended
        return Solution(verifier, outcome, outcome.point and verifier.judge(outcome.point))
