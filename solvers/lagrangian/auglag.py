"""`auglag`: the method of multipliers with primal-dual Newton steps."""

from __future__ import annotations

from typing import ClassVar

from optmodel import Outcome, Problem, Run, Solver

from .recovery import Recovery


class AugLag(Solver):
    """Any smooth nonlinear program."""

    columns: ClassVar[dict[str, str]] = dict.fromkeys(
        ("dual", "barrier", "penalty", "shift", "step"), ".1e"
    )

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return Recovery(problem, run).solve()
