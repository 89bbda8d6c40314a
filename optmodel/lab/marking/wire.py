"""A student's values as JSON. Nothing that comes from their process is unpickled or run."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo


def packed(value: Any) -> Any:
    """Words, numbers, lists and arrays stay themselves. Of a model, its scalar variables do."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if value is ...:
        return {"unanswered": True}
    if isinstance(value, list | tuple):
        return [packed(item) for item in value]
    if isinstance(value, pyo.Block):
        variables = value.component_objects(pyo.Var, descend_into=False)
        return {"model": {v.local_name: packed(v.value) for v in variables if not v.is_indexed()}}
    try:
        return {"array": np.array(value, float).tolist()}
    except (TypeError, ValueError):
        return f"<{type(value).__name__}>"


def unpacked(data: Any) -> Any:
    match data:
        case {"unanswered": _}:
            return ...
        case {"array": numbers}:
            return np.array(numbers, float)
        case {"model": values}:
            model = pyo.ConcreteModel()
            for name, value in values.items():
                model.add_component(name, pyo.Var(initialize=value))
            return model
        case list():
            return [unpacked(item) for item in data]
    return data
