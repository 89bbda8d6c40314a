"""Count the evaluations of a solver that does not count its own, such as a student's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

from ..algebra.functions import Evaluation, Functions
from ..errors import OptmodelError
from ..numerics.arrays import Floats
from ..problem import Problem
from ..result import Outcome
from .run import Run
from .solver import Solver


@dataclass(frozen=True, eq=False)
class _Watched(Functions):
    """Functions that call `before` at each evaluation. So do the views that are made of them."""

    before: Callable[[], None]

    def at(self, x: Floats) -> Evaluation:
        self.before()
        return super().at(x)


def counting(method: type[Solver]) -> type[Solver]:
    """A subclass that counts each `functions.at`, and keeps the time limit there.

    The limit thus holds even in a loop that never calls `run.report`.
    """

    def solve(self: Solver, problem: Problem, run: Run) -> Outcome:
        calls, counted_before = 0, run.counts["values"]

        def before() -> None:
            nonlocal calls
            run.check_limits()
            calls += 1

        parts = {part.name: getattr(problem.functions, part.name) for part in fields(Functions)}
        watched = replace(problem, functions=_Watched(**parts, before=before))
        try:
            outcome = method.solve(self, watched, run)
        finally:
            if run.counts["values"] == counted_before:
                run.counts["values"] += calls
        if not isinstance(outcome, Outcome):
            raise OptmodelError(
                f"{method.__name__}.solve must return Outcome(stop, point), not {outcome!r}."
            )
        return outcome

    return type(method.__name__, (method,), {"solve": solve, "__doc__": method.__doc__})
