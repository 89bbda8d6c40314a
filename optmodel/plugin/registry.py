"""Find solvers by their entry points, and offer each through both of Pyomo's factories."""

from __future__ import annotations

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from ..errors import OptionError

if TYPE_CHECKING:
    from .solver import Solver

GROUP = "optmodel.solvers"
#: In the place of a solver's name, this asks for one that fits the model.
AUTOMATIC = "optmodel"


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


def names() -> list[str]:
    """The installed solvers."""
    return list(_entries())


def interfaces(name: str, method: str) -> tuple[type, type]:
    """The classes that Pyomo's new and legacy factories hand out for a solver."""
    from .legacy import LegacyInterface
    from .modern import ModernInterface

    facts = {"method": method, "name": name}
    return type(name, (ModernInterface,), facts), type(name, (LegacyInterface,), facts)


def register_all() -> None:
    from pyomo.contrib.solver.common.factory import SolverFactory

    docs = {name: f"optmodel's {name} solver" for name in _entries()}
    for name, doc in (docs | {AUTOMATIC: "the solver of optmodel's that fits the model"}).items():
        SolverFactory.register(name, doc=doc)(*interfaces(name, name))
