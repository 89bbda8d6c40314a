"""Find solvers by their entry points, or among the classes that this process has added."""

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
_ADDED: dict[str, type[Solver]] = {}


@cache
def _entries() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def split(name: str) -> tuple[str, dict[str, str]]:
    """The solver of "name" or "name:preset", and the options that the name sets."""
    solver, _, preset = name.partition(":")
    return solver, {"preset": preset} if preset else {}


def require(name: str) -> None:
    """Raise `OptionError` unless the name's solver is installed."""
    if split(name)[0] != AUTOMATIC:
        load(name)


def add(name: str, method: type[Solver]) -> None:
    """Give a class a name in this process. It replaces a class that was added under that name."""
    _ADDED[name] = method


def load(name: str) -> type[Solver]:
    """The class of a solver. Its code is imported only now."""
    name = split(name)[0]
    return _ADDED.get(name) or _installed(name)


@cache
def _installed(name: str) -> type[Solver]:
    if name not in _entries():
        raise OptionError(
            f"There is no solver '{name}'. Installed: {', '.join(sorted(_entries()))}."
        )
    return _entries()[name].load()


def names() -> list[str]:
    """The installed solvers."""
    return list(_entries())


def takes_integers(name: str) -> bool:
    return split(name)[0] == AUTOMATIC or load(name).discrete
