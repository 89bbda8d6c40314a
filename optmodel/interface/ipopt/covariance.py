"""The covariance of a fit, as `parmest` asks for it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any


def inverse_reduced_hessian(
    model: Any,
    independent_variables: Iterable[Any],
    bound_tolerance: float = 1e-6,
    solver_options: Mapping[str, Any] | None = None,
    tee: bool = False,
) -> tuple[Any, Any]:
    """In the place of Pyomo's function, which needs a compiled library and an interior point."""
    from ..persistent import PersistentSolver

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
