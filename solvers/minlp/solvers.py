"""`outer_approx`, `seq_linear` and `poly_tr`."""

from __future__ import annotations

from typing import Any, ClassVar

from optmodel import Options

from ..search.driver import GlobalSolver
from ..search.incumbent import Visit
from ..search.masters import nonconvex, outer
from ..search.masters.approximation import Approximation
from ..search.record import Record
from . import methods
from .options import MixedOptions, PolyOptions, RegionOptions, SeqLinearOptions
from .published import PublishedApproximation, PublishedWalk
from .walk import Walk


class OuterApprox(GlobalSolver):
    """Mixed-integer nonlinear programs, by outer approximation."""

    options: ClassVar[type[Options]] = MixedOptions
    columns: ClassVar[dict[str, str]] = {**GlobalSolver.columns, "cuts": "5d", "phase": ">9s"}

    def keeps_units(self, options: Any) -> bool:
        return self.takes_model_as_given(options) or super().keeps_units(options)

    def takes_model_as_given(self, options: MixedOptions) -> bool:
        return options.formulation == "published"

    def prover(self, assume_convex: bool) -> tuple[GlobalSolver, MixedOptions]:
        return OuterApprox(), MixedOptions(assume_convex=assume_convex, restarts=1)

    def explore(self, record: Record) -> None:
        if record.run.options.formulation == "published":
            search: Approximation = PublishedApproximation(record)
            self.as_published(PublishedWalk(search))
        else:
            search = Approximation(record)
            self.extended(search)
        search.audit()

    def as_published(self, walk: Walk) -> None:
        walk.first()  # step 1
        walk.search.record.phase = "outer"
        methods.outer_approximation(walk)

    def extended(self, search: Approximation) -> None:
        if not search.pool.convex and nonconvex.enumerable(search.record):
            nonconvex.enumerate_all(search.record)
            return
        relaxed = outer.relax(search)
        if search.record.closed or not self.locally(Walk(search)):
            return
        nonconvex.finish(search, relaxed, search.record.run.options.restarts)

    def locally(self, walk: Walk) -> bool:
        """Take the steps of a local method, if it has one. Returns whether to go on to a proof."""
        walk.search.record.phase = "outer"
        return True


class SeqLinear(OuterApprox):
    """Mixed-integer nonlinear programs, by sequential linearisation in a shrinking region."""

    options: ClassVar[type[Options]] = SeqLinearOptions
    columns: ClassVar[dict[str, str]] = {**OuterApprox.columns, "radius": ".1e", "step": ">10s"}

    def keeps_units(self, options: RegionOptions) -> bool:
        """A region on all the variables is defined in the user's units."""
        return options.region == "all" or super().keeps_units(options)

    def as_published(self, walk: Walk) -> None:
        if self.locally(walk):
            methods.outer_approximation(walk)

    def locally(self, walk: Walk) -> bool:
        search, base = walk.search, walk.first()
        search.record.phase = "local"
        if base is not None:
            self.steps(walk, base)
        walk.begin_certificate()
        going_on = walk.options.certify and not search.record.closed
        if going_on:
            search.record.stop(None)
        return going_on

    def steps(self, walk: Walk, base: Visit) -> None:
        methods.SequentialLinearisation(walk, base).run()


class PolyTR(SeqLinear):
    """Mixed-integer nonlinear programs, by a polyhedral model in a trust region."""

    options = PolyOptions

    def as_published(self, walk: Walk) -> None:
        # It is its own certificate, unless it ran out of steps or into trouble.
        if self.locally(walk) and (walk.search.pool.convex or not walk.going):
            methods.outer_approximation(walk)

    def steps(self, walk: Walk, base: Visit) -> None:
        if walk.search.record.best is None:  # step 1
            methods.outer_approximation(walk, until_feasible=True)
        if walk.search.record.best is not None:
            methods.PolyhedralTrustRegion(walk, walk.search.record.best).run()
