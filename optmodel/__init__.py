"""Nonlinear solvers for Pyomo. Importing this package registers them with `SolverFactory`."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
VERSION = tuple(map(int, __version__.split(".")))

from .errors import (  # noqa: E402
    ModelError,
    OptionError,
    OptmodelError,
    OptmodelWarning,
    ProblemTooLargeError,
    SensitivityError,
    UnsupportedModelError,
)
from .plugin.registry import register_all  # noqa: E402

if TYPE_CHECKING:
    from .plugin.options import Options, option
    from .plugin.persistent import PersistentSolver
    from .plugin.run import Run
    from .plugin.solver import Solver
    from .problem import Point, Problem
    from .result import Diagnosis, Outcome, Result, Status, Step, Stop
    from .translate.reader import read_model

__all__ = [
    "Diagnosis",
    "ModelError",
    "OptionError",
    "Options",
    "OptmodelError",
    "OptmodelWarning",
    "Outcome",
    "PersistentSolver",
    "Point",
    "Problem",
    "ProblemTooLargeError",
    "Result",
    "Run",
    "SensitivityError",
    "Solver",
    "Status",
    "Step",
    "Stop",
    "UnsupportedModelError",
    "option",
    "read_model",
]

#: Where the other public names live. They load on first use, since they need NumPy and SciPy.
_HOMES = {
    "plugin.options": ("Options", "option"),
    "plugin.persistent": ("PersistentSolver",),
    "plugin.run": ("Run",),
    "plugin.solver": ("Solver",),
    "problem": ("Point", "Problem"),
    "result": ("Diagnosis", "Outcome", "Result", "Status", "Step", "Stop"),
    "translate.reader": ("read_model",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'optmodel' has no attribute '{name}'")


register_all()
