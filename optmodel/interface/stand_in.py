"""Answer to another solver's name, for code that insists on that name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack
from importlib import import_module
from typing import Any

from ..errors import OptionError
from ..plugin import registry
from .factories import interfaces
from .legacy import LegacyInterface

_REDUCED_HESSIAN = "pyomo.contrib.interior_point.inverse_reduced_hessian"


def stand_in_for(name: str, solver: str | None = None) -> AbstractContextManager[Any]:
    """Make `SolverFactory(name)` give one of our solvers, in this process and in both factories.

    It takes effect at once. Used in a `with` statement, it is undone at the end.

    Args:
        solver: By default `auglag` for Ipopt, and for any other name the one that fits the model.
    """
    import_module("pyomo.environ")  # which would otherwise register the real one later
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.opt import SolverFactory as LegacyFactory

    if not isinstance(name, str) or not name or ":" in name:
        raise OptionError(f"Expected the name of a solver, such as 'ipopt', not {name!r}.")
    solver = solver or ("auglag" if "ipopt" in name else registry.AUTOMATIC)
    if solver != registry.AUTOMATIC:
        registry.load(solver)
    modern, legacy = interfaces(name, solver)
    undo = ExitStack()
    for factory in SolverFactory, LegacyFactory:
        undo.callback(_restorer(factory, name))
    if "ipopt" in name:
        legacy = type(name, (_AsIpopt, legacy), {})
    SolverFactory.register(name, doc=f"optmodel's {solver}, standing in")(modern, legacy)
    if name == "ipopt":
        module = import_module(_REDUCED_HESSIAN)
        undo.callback(
            setattr, module, "inv_reduced_hessian_barrier", module.inv_reduced_hessian_barrier
        )
        module.inv_reduced_hessian_barrier = _inverse_reduced_hessian  # type: ignore[attr-defined]
    return undo


def _restorer(factory: Any, name: str) -> Callable[[], None]:
    tables = [(table, table.get(name)) for table in (factory._cls, factory._doc)]
    known = name in factory

    def restore() -> None:
        factory.unregister(name)
        for table, entry in tables if known else ():
            table[name] = entry

    return restore


class _AsIpopt(LegacyInterface):
    """Also writes Ipopt's `output_file`, from which `parmest` reads the number of iterations."""

    def _solve(self, model: Any, layers: list[dict[str, Any]], streams: list[Any]) -> Any:
        paths = [
            layer.pop(key, None) for layer in layers for key in ("output_file", "OF_output_file")
        ]
        path = next(filter(None, reversed(paths)), None)
        if path is None:
            return super()._solve(model, layers, streams)
        with open(path, "w", encoding="utf-8") as file:
            solved, answer = super()._solve(model, layers, [*streams, file])
            result = solved.result
            # Readers take the seventh column of the row two lines up as the regularisation.
            file.write(f"{result.iterations} {result.objective} - - - - -\n\n")
            file.write(f"Number of Iterations....: {result.iterations}\n")
        return solved, answer


def _inverse_reduced_hessian(
    model: Any,
    independent_variables: Iterable[Any],
    bound_tolerance: float = 1e-6,
    solver_options: Mapping[str, Any] | None = None,
    tee: bool = False,
) -> tuple[Any, Any]:
    """In the place of Pyomo's function, which needs a compiled library and an interior point."""
    from .persistent import PersistentSolver

    solver = PersistentSolver(model, options=solver_options)
    results = solver.solve(tee=tee)
    if results.details.status != "optimal":
        return results, None
    variables = [
        variable
        for part in independent_variables
        for variable in (part.values() if part.is_indexed() else [part])
    ]
    for variable in variables:
        if any(
            b is not None and abs(variable.value - b) <= bound_tolerance for b in variable.bounds
        ):
            raise ValueError(
                f"The independent variable '{variable.name}' ends on its bound, "
                "so the reduced Hessian says nothing about it."
            )
    return results, solver.inverse_reduced_hessian(variables)
