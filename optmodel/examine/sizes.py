"""The natural sizes of a Pyomo model's components, as scaling factors for any solver."""

from __future__ import annotations

from typing import Any

from ..errors import ModelError
from ..result import NaturalSizes
from ..translate.conditions import Condition
from ..translate.reader import Reading


def set_scaling_factors(model: Any, overwrite: bool = False) -> NaturalSizes:
    """Write one over each natural size into the model's `scaling_factor` suffix, and return them.

    The suffix is made if there is none. Factors that it already holds count as evidence, and
    stay unless `overwrite` is set. Fixed and discrete variables get none.
    """
    import pyomo.environ as pyo
    import pyomo.kernel as pmo

    reading = Reading(model)
    problem = reading.problem()
    variables, rows, objective = problem.sizes
    kernel = isinstance(model, pmo.block)
    suffix = getattr(model, "scaling_factor", None)
    if suffix is None:
        suffix = model.scaling_factor = (pmo.suffix if kernel else pyo.Suffix)(
            direction=pyo.Suffix.EXPORT
        )
    elif not isinstance(suffix, pyo.Suffix | pmo.suffix):
        raise ModelError("The model's 'scaling_factor' is not a Suffix: give it another name.")
    scalable = (problem.lower < problem.upper) & ~problem.discrete
    sizes = [(reading.inputs[j], variables[j]) for j in scalable.nonzero()[0].tolist()]
    named = zip(reading.constraints, rows, strict=True)
    sizes += [(row, size) for row, size in named if not isinstance(row, Condition)]
    if problem.has_objective:
        sizes.append((reading.survey.objective, objective))
    given = reading.survey.exported("scaling_factor")
    for component, size in sizes:
        parent = component if kernel else component.parent_component()
        holders = [known for known in given if component in known or parent in known]
        if overwrite or not holders:
            for holder in holders or [suffix]:
                holder[component] = 1 / float(size)
    return NaturalSizes.of(problem)
