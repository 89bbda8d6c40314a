"""Offer each installed solver through both of Pyomo's factories."""

from __future__ import annotations

from pyomo.contrib.solver.common.factory import SolverFactory

from ..plugin.registry import AUTOMATIC, names
from .legacy import LegacyInterface
from .modern import ModernInterface
from .named import named


def register_all() -> None:
    docs = {name: f"optmodel's {name} solver" for name in names()}
    for name, doc in (docs | {AUTOMATIC: "the solver of optmodel's that fits the model"}).items():
        SolverFactory.register(name, doc=doc)(
            named(ModernInterface, name, name), named(LegacyInterface, name, name)
        )
