"""`penalty`: the quadratic penalty method."""

from __future__ import annotations

from typing import ClassVar

from optmodel import Outcome, Preparation, Problem, Run, Solver

from .attempts import solve_classically
from .options import COLUMNS, PenaltyOptions


class Penalty(Solver):
    """Any smooth nonlinear program, by minimising f + sum(rho h^2) / 2 for ever larger rho."""

    options = PenaltyOptions
    columns: ClassVar[dict[str, str]] = COLUMNS

    def preparation(self, options: PenaltyOptions) -> Preparation:
        return options.preparation()

    def solve(self, problem: Problem, run: Run[PenaltyOptions]) -> Outcome:
        return solve_classically(problem, run, multipliers=False)
