"""What every global solver does around its search: units, bounds, new starts and the outcome."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from dataclasses import replace
from time import perf_counter
from typing import Any, ClassVar

import numpy as np

from optmodel import OptmodelWarning, Outcome, Problem, Run, Solver, Status, Stop
from optmodel.algebra.ranges import Interval
from optmodel.algebra.tightening import tightened
from optmodel.numerics.arrays import Floats
from optmodel.numerics.deletion import irreducible
from optmodel.plugin.pipeline import solve_with
from optmodel.proof import Certificate, Ground, Proof
from optmodel.reductions import Scaling

from ..auglag import AugLag
from ..lagrangian import Recovery
from .ending import RestartError, UnboundedError
from .heuristics import Heuristics
from .options import GapOptions
from .record import Record, Setting
from .steps import search_by_steps
from .subproblem import Candidate
from .units import WIDENING, check_coefficients, in_units, natural_units, own_units, with_wider_rows

#: How many components a message names.
MOST_NAMES_SHOWN = 5
#: How often a search may begin again in other units. Each time gains many powers of ten.
MOST_RESCALINGS = 8
#: The rounds of tightening. Later ones seldom move a bound by much.
MODEL_TIGHTENING_ROUNDS = 10
#: An incumbent from an earlier search limits the objective, with this relative margin.
CUTOFF_MARGIN = 1e-3
#: The local solves from random points that must fail before a model is called infeasible.
REFUTING_STARTS = 3


class GlobalSolver(Solver):
    """A solver that proves a bound. A problem that needs no proof goes to `auglag`."""

    discrete = True
    columns: ClassVar[dict[str, str]] = {"incumbent": " .8e", "bound": " .8e", "gap": ".1e"}

    @abstractmethod
    def explore(self, record: Record) -> None:
        """Offer the record points and proofs, until it is closed or there is a reason to stop."""

    @abstractmethod
    def prover(self, assume_convex: bool) -> tuple[GlobalSolver, GapOptions]:
        """The solver and the options that tell whether some of the rows are infeasible."""

    def keeps_units(self, options: Any) -> bool:
        return not options.scales_by_gradients

    def takes_model_as_given(self, options: Any) -> bool:
        """A method that runs as published neither tightens the bounds nor widens the rows."""
        return False

    def log_columns(self, problem: Problem, options: Any) -> dict[str, str]:
        return self.columns if self.gives_bound(problem) else AugLag.columns

    def solve(self, problem: Problem, run: Run) -> Outcome:
        if not run.needs_bound:
            return Recovery(problem, run).solve()
        assume_convex = getattr(run.options, "assume_convex", False)
        outcome = self.search(problem, run, assume_convex)
        if outcome.stop is Stop.INFEASIBLE and not run.proved_infeasible():
            rows = self._conflict(problem, run)
            run.certify(run.certificate._replace(conflict=rows))
        return outcome

    def search(
        self, problem: Problem, run: Run, assume_convex: bool, of_part: bool = False
    ) -> Outcome:
        """Search, and begin again whenever the units, the rows or an assertion prove to be wrong.

        A search `of_part` of an infeasible problem begins with wider rows, and does not warn.
        """
        own = self.keeps_units(run.options)
        units = own_units(problem) if own else natural_units(problem)
        check_coefficients(units)
        may_widen = not (of_part or self.takes_model_as_given(run.options))
        setting = Setting(
            units, run, problem.bounds, assume_convex, widened=of_part, may_widen=may_widen
        )
        known: Floats | None = None
        restarts = 0 if own else MOST_RESCALINGS
        while True:
            rows = with_wider_rows(units) if setting.widened else units
            box = self._implied_box(rows, known, run)
            if box is None and not setting.may_widen:
                run.certify(Certificate([Proof(Ground.RANGES, math.inf)]))
                return Outcome(Stop.INFEASIBLE)
            if box is None:
                setting = setting._replace(widened=True, may_widen=False)
                continue
            setting = setting._replace(units=rows, box=box, may_restart=restarts > 0)
            record = Record(setting._replace(cut_off=known is not None))
            try:
                return self._outcome(record, known, of_part)
            except UnboundedError as error:
                return Outcome(Stop.DIVERGED, problem.point(error.path[-1]), error.path[:-1])
            except RestartError as error:
                run.certify(Certificate())
                setting, units = _after(error, setting, units)
                if error.not_convex and not of_part:
                    _warn_not_convex(problem, error)
            restarts -= 1
            known = record.best.candidate.at.x if record.best else known

    def _implied_box(self, units: Scaling, known: Floats | None, run: Run) -> Interval | None:
        """Bounds on every point that is feasible, and no worse than one that is `known` to be."""
        problem = units.reduced
        rounds = 0 if self.takes_model_as_given(run.options) else MODEL_TIGHTENING_ROUNDS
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

    def _outcome(self, record: Record, known: Floats | None, of_part: bool) -> Outcome:
        if known is not None:
            record.offer_point(known * record.units.variables)
        record.run.check_limits()
        if not search_by_steps(record):
            self.explore(record)
        if record.lower == math.inf and not of_part:  # the strongest of claims: try to refute it
            heuristics = Heuristics(record)
            heuristics.descend(record.problem.start.x)
            for _ in range(REFUTING_STARTS):
                heuristics.spread()
        best = record.best.candidate if record.best else None
        if record.closed and best and record.setting.may_widen and _only_by_tolerance(best):
            raise RestartError(wider=True)
        point = best.point if best else None
        if record.closed:
            return Outcome(Stop.CONVERGED, point) if point else Outcome(Stop.INFEASIBLE)
        return Outcome(Stop.TIME_LIMIT if record.timed_out else Stop.STALLED, point)

    def _conflict(self, problem: Problem, run: Run) -> list[int]:
        """Rows of an infeasible problem that are enough to make it so."""
        last_moment, assumed = perf_counter() + run.spare_time, run.certificate.assumed
        prover, options = self.prover(assumed)

        def infeasible(rows: list[int]) -> bool:
            nonlocal last_moment
            used = np.isin(np.arange(problem.m), rows)
            lower = np.where(used, problem.row_lower, -np.inf)
            upper = np.where(used, problem.row_upper, np.inf)
            part = replace(problem, objective_name=None, row_lower=lower, row_upper=upper)
            limited = replace(options, time_limit=max(last_moment - perf_counter(), 0.0))
            result = solve_with(_SearchAlone(prover, assumed), "", part, limited).result
            if result.stop is Stop.INTERRUPTED:  # what is known by now is kept
                last_moment = -math.inf
            return result.status is Status.INFEASIBLE

        return irreducible([*range(problem.m)], infeasible, lambda: perf_counter() < last_moment)


def _only_by_tolerance(best: Candidate) -> bool:
    """If no point meets the rows exactly, every bound is true, and says nothing of this one."""
    return not best.optimal and best.excess > WIDENING / 10


def _after(error: RestartError, setting: Setting, units: Scaling) -> tuple[Setting, Scaling]:
    """How the next search is set up."""
    if error.seen is not None:
        return setting._replace(refitted=True), natural_units(units.original, error.seen)
    outputs = np.append(units.objective * error.factor, units.rows)
    setting = setting._replace(
        widened=setting.widened or error.wider,
        may_widen=setting.may_widen and not error.wider,
        assume_convex=setting.assume_convex and not error.not_convex,
    )
    return setting, in_units(units.original, units.variables, outputs)


def _warn_not_convex(problem: Problem, error: RestartError) -> None:
    names = " or ".join(repr(problem.output_name(k)) for k in error.not_convex[:MOST_NAMES_SHOWN])
    message = f"assume_convex is ignored: a tangent of {names} lies above its function."
    warnings.warn(message, OptmodelWarning, stacklevel=3)


class _SearchAlone(Solver):
    """A solver's search, without that for a conflict."""

    discrete = True

    def __init__(self, solver: GlobalSolver, assume_convex: bool) -> None:
        self.solver, self.assume_convex = solver, assume_convex

    def gives_bound(self, problem: Problem) -> bool:
        return True

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return self.solver.search(problem, run, self.assume_convex, of_part=True)
