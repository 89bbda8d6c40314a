"""Offer each installed solver through both of Pyomo's factories."""

from __future__ import annotations

import warnings

from pyomo.opt import SolverFactory

from ..errors import OptmodelWarning
from ..plugin.registry import AUTOMATIC, names
from .legacy import LegacyInterface
from .named import named
from .packages import gdpopt


def register_all() -> None:
    docs = {name: f"optmodel's {name} solver" for name in names()}
    for name, doc in (docs | {AUTOMATIC: "the solver of optmodel's that fits the model"}).items():
        offer(name, doc)
    for name in gdpopt.SOLVERS:
        alias = f"{name}_gdpopt"
        doc = f"optmodel's {name} solver, with the endings that GDPopt reads"
        SolverFactory.register(alias, doc=doc)(named(gdpopt.ForGDPopt, alias, name))


def offer(name: str, doc: str) -> None:
    """`pyomo.contrib.solver` still changes between releases, so nothing else may rest on it."""
    try:
        from . import modern

        modern.offer(name, doc)
    except Exception as error:
        warnings.warn(
            "optmodel's solvers are not in the factory of pyomo.contrib.solver, which has changed "
            f"({type(error).__name__}: {error}). pyomo.environ.SolverFactory has them.",
            OptmodelWarning,
            stacklevel=1,  # so that it is shown once, and not for each solver
        )
    SolverFactory.register(name, doc=doc)(named(LegacyInterface, name, name))
