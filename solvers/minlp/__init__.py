"""`outer_approx`, `seq_linear` and `poly_tr`, and what `spatial_bb` shares with them."""

from .cuts import Cutter
from .discrete import Choices
from .driver import GlobalSolver
from .formulation import Formulation, Piece, Side
from .linear import ONE, Linear, LinearModel
from .nonconvex import Explorer, enumerable
from .options import GapOptions
from .outer import relax
from .primal import Heuristics
from .record import Record, Setting
from .search import Search
from .solvers import OuterApprox
from .subproblem import FROM_THE_START

__all__ = [
    "FROM_THE_START",
    "ONE",
    "Choices",
    "Cutter",
    "Explorer",
    "Formulation",
    "GapOptions",
    "GlobalSolver",
    "Heuristics",
    "Linear",
    "LinearModel",
    "OuterApprox",
    "Piece",
    "Record",
    "Search",
    "Setting",
    "Side",
    "enumerable",
    "relax",
]
