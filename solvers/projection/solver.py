"""`grad_proj`: gradient projection under linear rows and bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from optmodel import (
    Options,
    Outcome,
    Preparation,
    Problem,
    Run,
    Solver,
    Stop,
    UnsupportedModelError,
    option,
)
from optmodel.plugin.options import flag
from optmodel.plugin.run import Halt

from .figures import figures
from .form import StandardForm
from .projector import Projector
from .spectral import SpectralProjection
from .start import first_iterate


@dataclass(frozen=True)
class ProjectionOptions(Options):
    newton: bool = option(True, flag, "Take Newton steps on a settled face.")


class GradProj(Solver):
    """Any smooth objective under linear rows and bounds. Every iterate is feasible."""

    options = ProjectionOptions
    columns: ClassVar[dict[str, str]] = {
        "dual": ".1e",
        "active": "d",
        "direction": "s",
        "step": ".1e",
    }

    def check(self, problem: Problem, name: str) -> None:
        super().check(problem, name)
        bent = (~problem.linear_rows).nonzero()[0]
        if len(bent):
            others = f" (and {len(bent) - 1} more)" if len(bent) > 1 else ""
            raise UnsupportedModelError(
                f"'{name}' takes linear rows only, and '{problem.row_names[bent[0]]}'{others} "
                "is nonlinear. Use 'auglag'."
            )

    def preparation(self, options: Any) -> Preparation:
        return Preparation(reformulate=False)  # it would add nonlinear rows

    def solve(self, problem: Problem, run: Run) -> Outcome:
        form = StandardForm(problem, run)
        projector = Projector.scaled(form)
        start = first_iterate(form, projector)
        if isinstance(start, Outcome):
            return start
        try:
            outcome = SpectralProjection(form, projector, start).solve()
        except Halt as halt:
            outcome = Outcome(halt.stop)
        if form.best is not None and outcome.stop is not Stop.DIVERGED:
            run.figures.update(figures(form, form.best))
        return outcome
