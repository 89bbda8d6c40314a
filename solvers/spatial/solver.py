"""`spatial_bb`."""

from __future__ import annotations

import math
from typing import ClassVar

from optmodel import Problem
from optmodel.proof import Ground, Proof

from ..search.driver import GlobalSolver
from ..search.masters.approximation import Approximation
from ..search.masters.nonconvex import enumerable, enumerate_all, finish
from ..search.masters.outer import relax
from ..search.record import Record
from .attempts import Attempts
from .lifting import Lifted
from .options import SpatialOptions
from .schedule import Schedule

#: A model that is linear or convex in further binaries gets this much work here, for a good point
#: or a quick proof, before HiGHS takes it whole.
WORK_BEFORE_MASTERS = 0.8


class SpatialBB(GlobalSolver):
    """The global optimum of a nonconvex program, by spatial branch and bound."""

    options = SpatialOptions
    columns: ClassVar[dict[str, str]] = {
        "nodes": "7d",
        "open": "6d",
        **GlobalSolver.columns,
        "phase": ">9s",
    }

    def gives_bound(self, problem: Problem) -> bool:
        return not (problem.continuous and problem.convex)

    def prover(self, assume_convex: bool) -> tuple[GlobalSolver, SpatialOptions]:
        return self, SpatialOptions(restarts=1)

    def explore(self, record: Record) -> None:
        search = None if record.problem.continuous else Approximation(record)
        if search is None or not (search.pool.convex or enumerable(record)):
            _branch_and_bound(record, search, math.inf)
        elif not search.pool.convex:
            enumerate_all(record)
        else:
            if search.formulation.rewritten:
                _branch_and_bound(record, search, WORK_BEFORE_MASTERS)
                search.master.time_share = 1.0
                record.stop(None)
            relaxed = None if record.closed else relax(search)
            record.phase = "outer"
            if not record.closed:
                finish(search, relaxed, restarts=0)
        if search is not None:
            search.audit()


def _branch_and_bound(record: Record, search: Approximation | None, most_work: float) -> None:
    record.prove(Proof(Ground.TREE, -math.inf))
    attempts = Attempts(record, search)
    attempts.first(record.run.options.restarts)
    if not record.closed:
        Schedule(record, Lifted(record.problem, record.box), attempts).run(most_work)
