"""Hydro scheduling on river cascades. docs/hydro.md is the manual."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..lazy import exports

if TYPE_CHECKING:
    from .cascade import Cascade, Plant
    from .case import Case, Monthly
    from .conflict import InfeasibleCaseError
    from .curves import HeadFit, fit_head
    from .grid import Link, Thermal
    from .head_study import HeadStudy, compare_head_fits
    from .inflows import historical_windows, synthetic_inflows
    from .model import build_model
    from .names import CaseError
    from .newave import import_newave
    from .policies import Operation
    from .reader import read_case
    from .schedule import Schedule, solve
    from .simulation import Simulation, simulate
    from .writer import write_case

__all__ = [
    "Cascade",
    "Case",
    "CaseError",
    "HeadFit",
    "HeadStudy",
    "InfeasibleCaseError",
    "Link",
    "Monthly",
    "Operation",
    "Plant",
    "Schedule",
    "Simulation",
    "Thermal",
    "build_model",
    "compare_head_fits",
    "fit_head",
    "historical_windows",
    "import_newave",
    "read_case",
    "simulate",
    "solve",
    "synthetic_inflows",
    "write_case",
]

#: Where the public names live. They load on first use, so that the command starts quickly.
_HOMES = {
    "cascade": ("Cascade", "Plant"),
    "case": ("Case", "Monthly"),
    "conflict": ("InfeasibleCaseError",),
    "curves": ("HeadFit", "fit_head"),
    "grid": ("Link", "Thermal"),
    "head_study": ("HeadStudy", "compare_head_fits"),
    "inflows": ("historical_windows", "synthetic_inflows"),
    "model": ("build_model",),
    "names": ("CaseError",),
    "newave": ("import_newave",),
    "policies": ("Operation",),
    "reader": ("read_case",),
    "schedule": ("Schedule", "solve"),
    "simulation": ("Simulation", "simulate"),
    "writer": ("write_case",),
}
__getattr__, __dir__ = exports(__name__, _HOMES)
