"""Offer each installed solver through both of Pyomo's factories."""

from __future__ import annotations

from pyomo.contrib.solver.common.factory import SolverFactory

from ..plugin.registry import AUTOMATIC, names


def interfaces(name: str, method: str) -> tuple[type, type]:
    """The classes that Pyomo's new and legacy factories hand out for a solver."""
    from ..interface.legacy import LegacyInterface
    from ..interface.modern import ModernInterface

    facts = {"method": method, "name": name}
    return type(name, (ModernInterface,), facts), type(name, (LegacyInterface,), facts)


def register_all() -> None:
    docs = {name: f"optmodel's {name} solver" for name in names()}
    for name, doc in (docs | {AUTOMATIC: "the solver of optmodel's that fits the model"}).items():
        SolverFactory.register(name, doc=doc)(*interfaces(name, name))
