"""`spatial_bb`."""

from __future__ import annotations

import math
from typing import ClassVar

from optmodel import Problem

from ..search.discrete import Choices
from ..search.driver import GlobalSolver
from ..search.linear import LinearModel
from ..search.masters.approximation import Search
from ..search.masters.nonconvex import enumerable, enumerate_all, finish
from ..search.masters.outer import relax
from ..search.record import Record, Setting
from .attempts import Attempts
from .lifting import Lifted
from .options import SpatialOptions
from .schedule import Schedule

#: A model that is linear or convex in further binaries gets this much work here, for a good point
#: or a quick proof, before HiGHS takes it whole.
FIRST_WORK = 0.8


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

    def prover(self, options: SpatialOptions) -> tuple[GlobalSolver, SpatialOptions]:
        return self, SpatialOptions(restarts=1)

    def begin(self, setting: Setting, assume_convex: bool) -> Record:
        problem = setting.units.reduced
        if problem.continuous:
            return Record(setting, Choices(problem, setting.box, LinearModel()))
        return Search(setting, assume_convex)

    def proceed(self, record: Record) -> None:
        if not isinstance(record, Search) or not (record.convex or enumerable(record)):
            _branch_and_bound(record, math.inf)
            return
        if record.convex and record.formulation.rewritten:
            _branch_and_bound(record, FIRST_WORK)
            record.master.time_share, record.remark = 1.0, ""
        if record.closed:
            return
        if not record.convex:
            enumerate_all(record)
            return
        relaxed = relax(record)
        record.phase = "outer"
        if not record.closed:
            finish(record, relaxed, 0)
        record.audit()


def _branch_and_bound(record: Record, most_work: float) -> None:
    record.raise_branched(-math.inf)
    attempts = Attempts(record)
    attempts.first(record.run.options.restarts)
    if not record.closed:
        lifted = Lifted(record.problem, record.box, record.run.check_limits)
        Schedule(record, lifted, attempts).run(most_work)
