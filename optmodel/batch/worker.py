"""One solve of a batch, as a worker runs it. Only a model that is built there needs Pyomo."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

from ..ampl.reader import read_nl
from ..errors import OptionError
from ..plugin import registry
from ..plugin.choice import chosen
from ..plugin.pipeline import solve_with
from ..problem import Problem
from ..result import Result


class File(NamedTuple):
    """A path, with what tells a resumed batch that the file has changed."""

    path: str
    size: int
    modified: int


def solve_item(name: str, settings: Mapping[str, Any], shared: dict[str, Any], item: Any) -> Result:
    """With `shared` fields of a `Problem`, the item holds the others."""
    started = perf_counter()
    if shared:
        problem = Problem(**shared, **item)
    elif callable(item):
        from ..translate.reader import read_model

        problem = read_model(item())
    else:
        problem = read_nl(item.path) if isinstance(item, File) else item
    solver = chosen(name, problem)
    if isinstance(settings[solver], OptionError):
        raise settings[solver]
    method = registry.load(solver)()
    result = solve_with(method, solver, problem, settings[solver], (), started).result
    # The caller has the names already.
    return replace(result, variable_names=(), row_names=()) if shared else result
