"""Find solvers by their entry points, and offer each through both of Pyomo's factories."""

from __future__ import annotations

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from ..errors import OptionError

if TYPE_CHECKING:
    from .solver import Solver

GROUP = "optmodel.solvers"


@cache
def _entries() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


@cache
def load(name: str) -> type[Solver]:
    """The class of a solver. Its code is imported only now."""
    if name not in _entries():
        raise OptionError(
            f"There is no solver '{name}'. Installed: {', '.join(sorted(_entries()))}."
        )
    return _entries()[name].load()


def register_all() -> None:
    from pyomo.contrib.solver.common.factory import SolverFactory

    from .legacy import LegacyInterface
    from .modern import ModernInterface

    for name in _entries():
        modern = type(name, (ModernInterface,), {"method": name})
        legacy = type(name, (LegacyInterface,), {"method": name})
        SolverFactory.register(name, doc=f"optmodel's {name} solver")(modern, legacy)
