"""`outer_approx`, `seq_linear` and `poly_tr`."""

from __future__ import annotations

import math
import warnings
from typing import Any, ClassVar

import numpy as np

from optmodel import Options, OptmodelWarning, Outcome, Problem, Run, Solver, Stop
from optmodel.algebra.ranges import Interval
from optmodel.algebra.tightening import tightened
from optmodel.reductions.scaling import Scaling, power_of_two
from optmodel.result import Certificate

from ..auglag import AugLag
from ..lagrangian.recovery import Recovery
from . import heuristics, outer, published
from .conflict import conflicting_rows
from .options import MixedOptions, PolyOptions, SeqLinearOptions
from .search import Concluded, NotConvexError, Search
from .subproblem import Trial
from .units import RescaleError, guessed_factors, in_units

#: How many components a warning names.
NAMED = 5


class OuterApprox(Solver):
    """Mixed-integer nonlinear programs, by outer approximation."""

    options: ClassVar[type[Options]] = MixedOptions
    discrete = True
    columns: ClassVar[dict[str, str]] = {
        "incumbent": " .8e",
        "bound": " .8e",
        "gap": ".1e",
        "cuts": "5d",
        "phase": ">9s",
    }

    def log_columns(self, problem: Problem, options: Any) -> dict[str, str]:
        return AugLag.columns if problem.continuous else self.columns

    def solve(self, problem: Problem, run: Run) -> Outcome:
        if problem.continuous:
            return Recovery(problem, run).solve()
        outcome = self.search(problem, run)
        certificate = run.certificate
        if certificate.basis and certificate.bound == math.inf and not run.proved_infeasible():
            run.certify(certificate._replace(conflict=conflicting_rows(problem, run, _Prover())))
        return outcome

    def search(self, problem: Problem, run: Run) -> Outcome:
        options = run.options
        # A published method, and a region on all variables, are defined in the user's units.
        own = options.formulation == "published" or getattr(options, "region", "") == "all"
        if own or not options.scales_by_gradients:
            return self._search_in(
                in_units(problem, np.ones(problem.n), np.ones(problem.m + 1)), run
            )
        variables, outputs = guessed_factors(problem)
        try:
            return self._search_in(in_units(problem, variables, outputs), run, may_rescale=True)
        except RescaleError as error:
            outputs[0] *= power_of_two(error.args[0])
        return self._search_in(in_units(problem, variables, outputs), run)

    def _search_in(self, units: Scaling, run: Run, may_rescale: bool = False) -> Outcome:
        problem, options = units.reduced, run.options
        given = Interval(problem.lower, problem.upper)
        rounds = {"published": 0, "extended": 10}[options.formulation]
        graph = problem.functions.evaluator.graph
        box = tightened(graph, problem.output_bounds, given, problem.whole, rounds)
        if box is None or (problem.row_lower > problem.row_upper).any():
            run.certify(Certificate(math.inf, "proved by bounds"))
            return Outcome(Stop.INFEASIBLE)
        search = Search(units, run, box, options.assume_convex)
        search.may_rescale = may_rescale
        try:
            return self._conclude(search)
        except NotConvexError as error:
            names = " or ".join(repr(problem.output_name(k)) for k in error.args[0][:NAMED])
            message = f"assume_convex is ignored: a tangent of {names} lies above its function."
            warnings.warn(message, OptmodelWarning, stacklevel=2)
        again = Search(units, run, box, assume_convex=False)
        if search.best:
            again.offer(search.best.assignment, search.best.trial)
        return self._conclude(again)

    def _conclude(self, search: Search) -> Outcome:
        try:
            self._phases(search)
            search.certify()
        except Concluded as end:
            return end.outcome
        if search.closed:
            return Outcome(Stop.CONVERGED if search.best else Stop.INFEASIBLE)
        return Outcome(Stop.TIME_LIMIT if search.master.timed_out else Stop.STALLED)

    def _phases(self, search: Search) -> None:
        search.run.check_limits()
        if not search.convex and not search.published and heuristics.enumerable(search):
            return heuristics.enumerate_all(search)
        relaxed = None if search.published else outer.relax(search)
        if not search.closed:
            self.method(search, relaxed)
        return None

    def method(self, search: Search, relaxed: Trial | None) -> None:
        walk = published.Walk(search)
        if search.published:
            walk.first()
        search.phase = "outer"
        self.globally(walk, relaxed)

    def globally(self, walk: published.Walk, relaxed: Trial | None) -> None:
        search = walk.search
        if search.published:
            published.outer_approximation(walk)
        elif search.convex or not search.options.restarts:
            outer.certify(search)
        if not search.convex and not search.published:
            heuristics.Explorer(search).explore(relaxed)


class _Prover(OuterApprox):
    """The same, without the search for a conflict."""

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return self.search(problem, run)


class SeqLinear(OuterApprox):
    """Mixed-integer nonlinear programs, by sequential linearisation in a shrinking region."""

    options: ClassVar[type[Options]] = SeqLinearOptions
    columns: ClassVar[dict[str, str]] = {**OuterApprox.columns, "radius": ".1e", "step": ">10s"}

    def method(self, search: Search, relaxed: Trial | None) -> None:
        walk = published.Walk(search)
        base = walk.first()
        search.phase = "local"
        if base is not None:
            self.locally(walk, base)
        published.begin_certificate(search)
        if search.options.certify and not search.closed:
            search.remark = ""
            self.globally(walk, relaxed)

    def locally(self, walk: published.Walk, base: published.Visit) -> None:
        published.sequential_linearisation(walk, base)


class PolyTR(SeqLinear):
    """Mixed-integer nonlinear programs, by a polyhedral model in a trust region."""

    options = PolyOptions

    def locally(self, walk: published.Walk, base: published.Visit) -> None:
        published.polyhedral_trust_region(walk)

    def globally(self, walk: published.Walk, relaxed: Trial | None) -> None:
        # As published it is its own certificate, unless it ran out of steps or into trouble.
        if not (walk.search.published and walk.going) or walk.search.convex:
            super().globally(walk, relaxed)
