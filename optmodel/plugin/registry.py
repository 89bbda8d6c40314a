"""Find solvers by their entry points."""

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


def split(name: str) -> tuple[str, dict[str, str]]:
    """The solver of "name" or "name:preset", and the options that the name sets."""
    solver, _, preset = name.partition(":")
    return solver, {"preset": preset} if preset else {}


def require(name: str) -> None:
    """Raise `OptionError` unless the name's solver is installed."""
    if split(name)[0] != AUTOMATIC:
        load(name)


@cache
def load(name: str) -> type[Solver]:
    """The class of a solver. Its code is imported only now."""
    name = split(name)[0]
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
