"""Offer each installed solver through both of Pyomo's factories."""

from __future__ import annotations

from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacyFactory

from ..plugin.registry import AUTOMATIC, names, split
from .legacy import LegacyInterface
from .modern import ModernInterface
from .named import Named, named
from .packages import gdpopt


class _Classes(dict[str, Any]):
    """The table of the new factory, which unlike the legacy one does not read "name:preset".

    The presets cannot be registered ahead, since to list them would import every solver.
    """

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or self._with_preset(str(name)) is not None

    def __missing__(self, name: str) -> Any:
        if (made := self._with_preset(str(name))) is None:
            raise KeyError(name)
        return made

    def _with_preset(self, name: str) -> Any:
        alias, options = split(name)
        plain = self.get(alias)
        if not (options and isinstance(plain, type) and issubclass(plain, Named)):
            return None
        return named(plain.__base__, alias, f"{split(plain.method)[0]}:{options['preset']}")


def register_all() -> None:
    if not isinstance(SolverFactory._cls, _Classes):
        SolverFactory._cls = _Classes(SolverFactory._cls)
    docs = {name: f"optmodel's {name} solver" for name in names()}
    for name, doc in (docs | {AUTOMATIC: "the solver of optmodel's that fits the model"}).items():
        offer(name, doc)
    for name in gdpopt.SOLVERS:
        alias = f"{name}_gdpopt"
        doc = f"optmodel's {name} solver, with the endings that GDPopt reads"
        LegacyFactory.register(alias, doc=doc)(named(gdpopt.ForGDPopt, alias, name))


def offer(name: str, doc: str) -> None:
    SolverFactory.register(name, doc=doc)(
        named(ModernInterface, name, name), named(LegacyInterface, name, name)
    )
