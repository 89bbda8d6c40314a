"""A solve of a Pyomo model, as both of Pyomo's interfaces need it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any, TextIO

from ..plugin.pipeline import Solved, solve_problem
from ..translate.answer import Answer
from ..translate.reader import Reading


def solve_model(
    name: str, model: Any, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
) -> tuple[Solved, Answer]:
    """Solve without changing the model. Later layers of options override earlier ones."""
    started = perf_counter()
    reading = Reading(model)
    solved = solve_problem(name, reading.problem(), layers, streams, started)
    return solved, Answer(reading, solved.problem, solved.result.point)
