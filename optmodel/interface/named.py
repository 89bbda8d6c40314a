"""Pyomo's factories hold classes, so each name of a solver needs a class of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, TextIO

from ..collector import collector_paused

if TYPE_CHECKING:
    from .session import Session


class Named:
    """An interface that answers to `name`, and runs the solver `method`."""

    name: str
    method: ClassVar[str]

    def _session(self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]) -> Session:
        with collector_paused():  # NumPy and SciPy load at the first solve
            from .session import Session

        return Session(self.method, layers, streams)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if hasattr(self, "config"):
            self.config.value()  # Pyomo sets up its entries on first use, which confuses `pickle`
        recipe = vars(type(self)).get("_recipe")
        if recipe is None:  # a subclass, which has a module to be found in
            return super().__reduce_ex__(protocol)
        return _blank, recipe, vars(self)


@cache
def named(interface: type, name: str, method: str) -> Any:
    """The subclass of an interface that has this name and method."""
    facts = {"name": name, "method": method, "_recipe": (interface, name, method)}
    return type(interface)(name, (interface,), facts | {"__module__": interface.__module__})


def _blank(interface: type, name: str, method: str) -> Named:
    return object.__new__(named(interface, name, method))
