"""Our solvers as GDPopt's subsolvers. It raises on some of the endings that they usually give."""

from __future__ import annotations

from typing import Any

from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from ..legacy import LegacyInterface

#: Each of these is also registered with `_gdpopt` after its name.
SOLVERS = ("auglag", "outer_approx", "spatial_bb")


class ForGDPopt(LegacyInterface):
    """A run without a verdict ends as `feasible` if it has such a point, and else as `other`."""

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        results = super().solve(model, **keywords)
        details, solver = results.details, results.solver
        if details.stop == "interrupted":  # GDPopt would go on to its next subproblem
            raise KeyboardInterrupt
        if details.status == "feasible":
            solver.termination_condition = TerminationCondition.feasible
            solver.status = SolverStatus.ok  # its branch and bound asserts this
        elif details.status == "unknown" and details.stop != "time_limit":
            solver.termination_condition = TerminationCondition.other
        return results
