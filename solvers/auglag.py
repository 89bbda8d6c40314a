"""`auglag`: the method of multipliers, with primal-dual Newton steps or as a preset has it."""

from __future__ import annotations

from typing import ClassVar

from optmodel import Outcome, Point, Preparation, Problem, Run, Solver

from .classical import COLUMNS, MultiplierOptions
from .equations import solve_directly
from .lagrangian import IN_NATURAL_UNITS, Recovery


class AugLag(Solver):
    """Any smooth nonlinear program."""

    options = MultiplierOptions
    columns: ClassVar[dict[str, str]] = dict.fromkeys(
        ("dual", "barrier", "penalty", "shift", "step"), ".1e"
    )

    def log_columns(self, problem: Problem, options: MultiplierOptions) -> dict[str, str]:
        return self.columns if options.preset == "default" else COLUMNS

    def preparation(self, options: MultiplierOptions) -> Preparation:
        return IN_NATURAL_UNITS if options.modern else options.preparation()

    def solve_unprepared(self, problem: Problem, run: Run[MultiplierOptions]) -> Point | None:
        return solve_directly(problem, run) if run.options.modern else None

    def solve(self, problem: Problem, run: Run[MultiplierOptions]) -> Outcome:
        if run.options.preset == "default":
            return Recovery(problem, run, run.options.thorough).solve()
        from .classical import solve_classically  # the default need not load these

        return solve_classically(problem, run, multipliers=True)
