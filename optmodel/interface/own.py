"""Run a `Solver` class that no package has installed, such as one in a notebook."""

from __future__ import annotations

import inspect
from typing import Any

from pyomo.environ import SolverFactory

from ..errors import OptionError
from ..plugin import registry
from ..plugin.counting import counting
from ..plugin.solver import Solver
from . import factories
from .legacy import LegacyInterface
from .named import named

#: The classes that `register_solver` was given.
_REGISTERED: dict[str, type[Solver]] = {}


def register_solver(name: str, solver: type[Solver]) -> None:
    """Make `SolverFactory(name)` give your `Solver` class, in this process.

    A second call with the same name replaces the class, so a notebook's cell can be run again.
    The name of any other solver is refused.
    """
    if not (isinstance(name, str) and name.isidentifier()):
        raise OptionError(f"A solver's name is a word of letters, digits and _, not {name!r}.")
    if name in SolverFactory and name not in _REGISTERED:
        raise OptionError(f"There is already a solver '{name}'. Choose another name.")
    registry.add(name, _checked(solver))
    _REGISTERED[name] = solver
    factories.offer(name, f"the solver {solver.__name__}")


def registered_class(name: str) -> type[Solver] | None:
    return _REGISTERED.get(name)


def is_solver_class(thing: object) -> bool:
    return isinstance(thing, type) and issubclass(thing, Solver)


def solver_object(solver: str | type[Solver]) -> Any:
    """What `SolverFactory` gives for a name, or would give for a class. It takes no name there."""
    if isinstance(solver, str):
        return SolverFactory(solver)
    # No registered name has a space, so none is replaced.
    name = f"class {solver.__name__}"
    registry.add(name, _checked(solver))
    return named(LegacyInterface, name, name)()


def _checked(solver: Any) -> type[Solver]:
    if not is_solver_class(solver):
        raise OptionError(f"Give a subclass of optmodel.Solver, and not {solver!r}.")
    if inspect.isabstract(solver):
        raise OptionError(f"{solver.__name__} needs a method solve(self, problem, run).")
    return counting(solver)
