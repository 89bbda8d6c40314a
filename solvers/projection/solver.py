"""`grad_proj`: gradient projection under linear rows and bounds."""

from __future__ import annotations

from typing import ClassVar

from optmodel import (
    Outcome,
    Preparation,
    Problem,
    Run,
    Solver,
    Stop,
    UnsupportedModelError,
)
from optmodel.plugin.run import Halt

from .classical import descend
from .figures import figures
from .form import StandardForm
from .options import ProjectionOptions
from .projector import Projector
from .spectral import SpectralProjection
from .start import first_iterate


class GradProj(Solver):
    """Any smooth objective under linear rows and bounds. Every iterate is feasible."""

    options = ProjectionOptions
    columns: ClassVar[dict[str, str]] = {
        "dual": ".1e",
        "active": "d",
        "direction": "s",
        "step": ".1e",
    }

    def log_columns(self, problem: Problem, options: ProjectionOptions) -> dict[str, str]:
        if options.preset == "default":
            return self.columns
        return {"size": ".1e", "active": "d", "inner": "d", "step": ".1e"}

    def check(self, problem: Problem, name: str) -> None:
        super().check(problem, name)
        nonlinear = (~problem.linear_rows).nonzero()[0]
        if len(nonlinear):
            others = f" (and {len(nonlinear) - 1} more)" if len(nonlinear) > 1 else ""
            raise UnsupportedModelError(
                f"'{name}' takes linear constraints only, and "
                f"'{problem.row_names[nonlinear[0]]}'{others} is nonlinear. Use 'auglag'."
            )

    def preparation(self, options: ProjectionOptions) -> Preparation:
        # Reformulating could add nonlinear rows. A classical method depends on the units.
        return Preparation(reformulate=False, user_scaling=options.preset == "default")

    def solve(self, problem: Problem, run: Run[ProjectionOptions]) -> Outcome:
        form = StandardForm(problem, run)
        projector = Projector.scaled(form)
        start = first_iterate(form, projector)
        if isinstance(start, Outcome):
            return start
        try:
            if run.options.preset == "default":
                outcome = SpectralProjection(form, projector, start).solve()
            else:
                outcome = descend(form, projector, start)
        except Halt as halt:  # a run that meets a limit gets its figures too
            outcome = Outcome(halt.stop)
        if form.best is not None and outcome.stop is not Stop.DIVERGED:
            run.figures.update(figures(form, form.best))
        return outcome
