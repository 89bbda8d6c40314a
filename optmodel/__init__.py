"""Nonlinear solvers for Pyomo. Importing this package registers them with `SolverFactory`."""

from __future__ import annotations

import os
from importlib import import_module
from typing import TYPE_CHECKING

from .errors import (
    ModelError,
    OptionError,
    OptmodelError,
    OptmodelWarning,
    ProblemTooLargeError,
    SensitivityError,
    UnsupportedModelError,
)
from .lazy import exports
from .version import __version__

if TYPE_CHECKING:
    from .ampl.reader import read_nl
    from .batch.runner import Failure, run_many
    from .batch.solves import Batch, solve_many
    from .examine.classify import Classification, classify_point
    from .examine.derivatives import DerivativeCheck, check_derivatives
    from .examine.sizes import set_scaling_factors
    from .expressions import maximum, minimum
    from .interface.own import register_solver
    from .interface.persistent import PersistentSolver
    from .interface.stand_in import stand_in_for
    from .plugin.options import Options, option
    from .plugin.run import Run
    from .plugin.solver import Solver
    from .problem import Point, Problem
    from .reductions import Preparation
    from .result import Diagnosis, NaturalSizes, Outcome, Result, Status, Step, Stop
    from .translate.reader import read_model
    from .translate.rebuild import to_pyomo

__all__ = [
    "Batch",
    "Classification",
    "DerivativeCheck",
    "Diagnosis",
    "Failure",
    "ModelError",
    "NaturalSizes",
    "OptionError",
    "Options",
    "OptmodelError",
    "OptmodelWarning",
    "Outcome",
    "PersistentSolver",
    "Point",
    "Preparation",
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
    "__version__",
    "check_derivatives",
    "classify_point",
    "maximum",
    "minimum",
    "option",
    "read_model",
    "read_nl",
    "register_solver",
    "run_many",
    "set_scaling_factors",
    "solve_many",
    "stand_in_for",
    "to_pyomo",
]

#: Where the other public names live. They load on first use, since they need NumPy and SciPy.
_HOMES = {
    "ampl.reader": ("read_nl",),
    "batch.runner": ("Failure", "run_many"),
    "batch.solves": ("Batch", "solve_many"),
    "examine.classify": ("Classification", "classify_point"),
    "examine.derivatives": ("DerivativeCheck", "check_derivatives"),
    "examine.sizes": ("set_scaling_factors",),
    "expressions": ("maximum", "minimum"),
    "plugin.options": ("Options", "option"),
    "interface.own": ("register_solver",),
    "interface.persistent": ("PersistentSolver",),
    "plugin.run": ("Run",),
    "plugin.solver": ("Solver",),
    "interface.stand_in": ("stand_in_for",),
    "problem": ("Point", "Problem"),
    "reductions": ("Preparation",),
    "result": ("Diagnosis", "NaturalSizes", "Outcome", "Result", "Status", "Step", "Stop"),
    "translate.reader": ("read_model",),
    "translate.rebuild": ("to_pyomo",),
}
__getattr__, __dir__ = exports(__name__, _HOMES)

# Executables and workers import Pyomo only if they need it. Their children must not inherit that.
if not os.environ.pop("OPTMODEL_WITHOUT_PYOMO", ""):
    import_module(".interface.factories", __name__).register_all()
