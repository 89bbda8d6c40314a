"""Hydro scheduling on river cascades. docs/guides/hydro.md is the manual."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..lazy import exports

if TYPE_CHECKING:
    from .case.cascade import Cascade, Plant
    from .case.changes import Change, Reserve
    from .case.curves import HeadFit, fit_head
    from .case.definition import Case
    from .case.grid import Block, DeficitTier, GroupLimit, Link, Member, Thermal
    from .case.monthly import Monthly
    from .case.names import CaseError
    from .case.reader import read_case
    from .case.writer import write_case
    from .newave.importer import NewaveImport, import_newave, read_newave
    from .planning.conflict import InfeasibleCaseError
    from .planning.head_study import HeadStudy, compare_head_fits
    from .planning.model import build_model
    from .planning.schedule import solve
    from .reports.course import Miss
    from .reports.operation import Operation
    from .reports.schedule import Schedule
    from .reports.simulation import Simulation
    from .reports.spreads import PolicySimulation
    from .uncertainty.autoregression import Opening
    from .uncertainty.inflows import historical_windows, synthetic_inflows
    from .uncertainty.many_series import simulate_policy
    from .uncertainty.openings import read_openings
    from .uncertainty.policy import Policy, read_policy
    from .uncertainty.simulation import simulate
    from .uncertainty.training import train

__all__ = [
    "Block",
    "Cascade",
    "Case",
    "CaseError",
    "Change",
    "DeficitTier",
    "GroupLimit",
    "HeadFit",
    "HeadStudy",
    "InfeasibleCaseError",
    "Link",
    "Member",
    "Miss",
    "Monthly",
    "NewaveImport",
    "Opening",
    "Operation",
    "Plant",
    "Policy",
    "PolicySimulation",
    "Reserve",
    "Schedule",
    "Simulation",
    "Thermal",
    "build_model",
    "compare_head_fits",
    "fit_head",
    "historical_windows",
    "import_newave",
    "read_case",
    "read_newave",
    "read_openings",
    "read_policy",
    "simulate",
    "simulate_policy",
    "solve",
    "synthetic_inflows",
    "train",
    "write_case",
]

#: Where the public names live. They load on first use, so that the command starts quickly.
_HOMES = {
    "case.cascade": ("Cascade", "Plant"),
    "case.changes": ("Change", "Reserve"),
    "case.curves": ("HeadFit", "fit_head"),
    "case.definition": ("Case",),
    "case.monthly": ("Monthly",),
    "case.grid": ("Block", "DeficitTier", "GroupLimit", "Link", "Member", "Thermal"),
    "case.names": ("CaseError",),
    "case.reader": ("read_case",),
    "case.writer": ("write_case",),
    "newave.importer": ("NewaveImport", "import_newave", "read_newave"),
    "planning.conflict": ("InfeasibleCaseError",),
    "planning.head_study": ("HeadStudy", "compare_head_fits"),
    "planning.model": ("build_model",),
    "planning.schedule": ("solve",),
    "reports.course": ("Miss",),
    "reports.operation": ("Operation",),
    "reports.schedule": ("Schedule",),
    "reports.simulation": ("Simulation",),
    "reports.spreads": ("PolicySimulation",),
    "uncertainty.autoregression": ("Opening",),
    "uncertainty.inflows": ("historical_windows", "synthetic_inflows"),
    "uncertainty.many_series": ("simulate_policy",),
    "uncertainty.openings": ("read_openings",),
    "uncertainty.policy": ("Policy", "read_policy"),
    "uncertainty.simulation": ("simulate",),
    "uncertainty.training": ("train",),
}
__getattr__, __dir__ = exports(__name__, _HOMES)
