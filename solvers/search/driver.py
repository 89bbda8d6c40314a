"""What every global solver does about its search: units, bounds, new starts and the outcome."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from optmodel import OptmodelWarning, Outcome, Problem, Run, Solver, Stop
from optmodel.algebra.ranges import Interval
from optmodel.algebra.tightening import tightened
from optmodel.numerics.arrays import Floats
from optmodel.reductions import Scaling
from optmodel.result import Certificate

from ..auglag import AugLag
from ..lagrangian import Recovery
from .conflict import conflicting_rows
from .masters.approximation import NotConvexError
from .options import GapOptions
from .record import Concluded, Record, RestartError, Setting
from .units import check_coefficients, in_units, natural_units, own_units, with_wider_rows

#: How many components a warning names.
NAMED = 5
#: How often a search may begin again. Each time brings the gap within the reach of HiGHS.
RESTARTS = 8
#: The rounds of tightening.
ROUNDS = 10
#: An incumbent from an earlier search limits the objective, with this relative margin.
CUTOFF_MARGIN = 1e-3


class GlobalSolver(Solver):
    """A solver that proves a bound. A problem that needs no proof goes to `auglag`."""

    discrete = True
    columns: ClassVar[dict[str, str]] = {"incumbent": " .8e", "bound": " .8e", "gap": ".1e"}

    @abstractmethod
    def begin(self, setting: Setting, assume_convex: bool) -> Record:
        """Formulate the problem."""

    @abstractmethod
    def proceed(self, record: Any) -> None:
        """Search, with the record that `begin` gave."""

    @abstractmethod
    def prover(self, options: Any) -> tuple[GlobalSolver, GapOptions]:
        """The solver and the options that tell whether some of the rows are infeasible."""

    def keeps_units(self, options: Any) -> bool:
        return not options.scales_by_gradients

    def tightening_rounds(self, options: Any) -> int:
        return ROUNDS

    def log_columns(self, problem: Problem, options: Any) -> dict[str, str]:
        return self.columns if self.gives_bound(problem) else AugLag.columns

    def solve(self, problem: Problem, run: Run) -> Outcome:
        if not run.needs_bound:
            return Recovery(problem, run).solve()
        outcome = self.search(problem, run)
        certificate = run.certificate
        if certificate.basis and certificate.bound == math.inf and not run.proved_infeasible():
            prover, options = self.prover(run.options)
            rows = conflicting_rows(problem, run, _SearchAlone(prover), options)
            run.certify(certificate._replace(conflict=rows))
        return outcome

    def search(self, problem: Problem, run: Run) -> Outcome:
        """Search, and begin again if the objective's unit or an assertion proves to be wrong."""
        own = self.keeps_units(run.options)
        units = own_units(problem) if own else natural_units(problem)
        check_coefficients(units)
        restarts = 0 if own else RESTARTS
        assume_convex = getattr(run.options, "assume_convex", False)
        known: Floats | None = None
        refitted = widened = False
        while True:
            if widened:
                units = with_wider_rows(units)
            box = self._implied_box(units, known, run)
            if box is None:
                run.certify(Certificate(math.inf, "proved by bounds"))
                return Outcome(Stop.INFEASIBLE)
            setting = Setting(units, run, box, restarts > 0, known is not None, refitted, widened)
            record = self.begin(setting, assume_convex)
            try:
                return self._conclude(record, known)
            except NotConvexError as error:
                names = " or ".join(repr(problem.output_name(k)) for k in error.args[0][:NAMED])
                message = f"assume_convex is ignored: a tangent of {names} lies above its function."
                warnings.warn(message, OptmodelWarning, stacklevel=2)
                assume_convex = False
            except RestartError as error:
                outputs = np.append(units.objective * error.factor, units.rows)
                units = in_units(problem, units.variables, outputs)
                if error.seen is not None:
                    units, refitted = natural_units(problem, error.seen), True
                widened |= error.wider
                restarts -= 1
            run.certify(Certificate())
            known = record.best.candidate.at.x if record.best else known

    def _implied_box(self, units: Scaling, known: Floats | None, run: Run) -> Interval | None:
        """Bounds on every point that is feasible, and no worse than one that is `known` to be."""
        problem, rounds = units.reduced, self.tightening_rounds(run.options)
        if (problem.row_lower > problem.row_upper).any():
            return None
        graph, outputs = problem.functions.evaluator.graph, problem.output_bounds
        if known is None:
            return tightened(graph, outputs, problem.bounds, problem.whole, rounds)
        x = known * units.variables
        value = problem.functions.at(x).objective
        limit = value + problem.sense * CUTOFF_MARGIN * max(abs(value), 1.0)
        (outputs.high if problem.sense > 0 else outputs.low)[0] = limit
        box = tightened(graph, outputs, problem.bounds, problem.whole, rounds) or problem.bounds
        return Interval(np.minimum(box.low, x), np.maximum(box.high, x))

    def _conclude(self, record: Record, known: Floats | None) -> Outcome:
        try:
            if known is not None:
                record.offer_point(known * record.units.variables)
            record.run.check_limits()
            self.proceed(record)
            record.certify()
        except Concluded as end:
            return end.outcome
        point = record.best.candidate.point if record.best else None
        if record.closed:
            return Outcome(Stop.CONVERGED, point) if point else Outcome(Stop.INFEASIBLE)
        return Outcome(Stop.TIME_LIMIT if record.timed_out else Stop.STALLED, point)


class _SearchAlone(Solver):
    """A solver's search, without that for a conflict."""

    discrete = True

    def __init__(self, solver: GlobalSolver) -> None:
        self.solver = solver

    def gives_bound(self, problem: Problem) -> bool:
        return True

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return self.solver.search(problem, run)
