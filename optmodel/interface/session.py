"""One solve of a Pyomo model or an `.nl` file, as each of Pyomo's interfaces needs it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

from ..ampl.solution import result_code
from ..errors import OptmodelWarning
from ..plugin.log import Log
from ..plugin.pipeline import Solved, read_and_solve
from ..problem import Problem
from ..translate.answer import Answer
from ..translate.reader import Reading
from .reuse import leave_reading, take_reading


class Session:
    """Later layers of options override earlier ones. The model is not changed.

    Attributes:
        remarks: Sentences about how the model was read, which join the message.
    """

    def __init__(
        self, method: str, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
    ) -> None:
        self.method = method
        self.layers: Sequence[Mapping[str, Any]] = [*map(_with_preset, layers)]
        self.streams = streams
        self.workspace: dict[str, Any] = {}
        self._reusable = False  # whether the reading came from `take_reading`, and goes back
        self.remarks: list[str] = []

    def solve(self, model: Any) -> tuple[Solved, Answer | None]:
        """There is no `Answer` for a file, nor for a model whose reading was stopped."""
        reading: Reading | None = None

        def read() -> Problem:
            nonlocal reading
            reading, problem = self.read(model)
            if reading is not None:
                self.remarks += _fixed_outside_bounds(reading, problem)
            return problem

        solved = read_and_solve(
            self.method, read, self.layers, self.streams, self.workspace, self.open_log
        )
        if self._reusable and reading is not None:
            leave_reading(reading, self.workspace)
        for remark in self.remarks:
            self.log.write(remark)
            result = replace(solved.result, message=f"{solved.result.message} {remark}")
            solved = solved._replace(result=result, log=f"{solved.log}{remark}\n")
        if reading is None:
            return solved, None
        return solved, self.answer(reading, solved)

    def answer(self, reading: Reading, solved: Solved) -> Answer:
        return Answer(reading, solved.problem, solved.result.point)

    def read(self, model: Any, quiet: bool = False) -> tuple[Reading | None, Problem]:
        if isinstance(model, str | os.PathLike):
            from ..ampl.reader import read_nl

            return None, read_nl(Path(model))
        reading = take_reading(model, self.workspace)
        self._reusable = True
        problem = reading.problem(quiet)
        if not quiet and (doubt := _missing_objective(problem)):
            warnings.warn(doubt, OptmodelWarning, stacklevel=2)
        return reading, problem

    def announce(self, solved: Solved) -> tuple[str, int]:
        """The solver's message and code, for Pyomo's results."""
        return solved.result.message, result_code(solved.result)

    def open_log(self, streams: Sequence[TextIO], columns: Mapping[str, str]) -> Log:
        self.log = Log(streams, columns)
        return self.log


def _with_preset(options: Mapping[str, Any]) -> dict[str, Any]:
    """The factory hands over what follows the colon of "name:preset" as the option `solver`."""
    return {"preset" if key == "solver" else key: value for key, value in options.items()}


def _missing_objective(problem: Problem) -> str | None:
    """A warning if there is no objective, and the equations do not settle the variables."""
    if problem.objective_name is not None:
        return None
    cure = "State an objective as pyo.Objective(expr=...)."
    if not (problem.n or problem.m):
        return f"The model has no objective and no constraint, so there is nothing to solve. {cure}"
    free = int((problem.lower < problem.upper).sum())
    equations = int((problem.row_lower == problem.row_upper).sum())
    if free <= equations:
        return None
    return (
        f"The model has no objective, and more free variables ({free}) than equations "
        f"({equations}), so any feasible point is an answer. {cure}"
    )


def _fixed_outside_bounds(reading: Reading, problem: Problem) -> list[str]:
    """The problem shows such a variable only as bounds that cross."""
    crossed = (reading.inputs[j] for j in (problem.lower > problem.upper).nonzero()[0].tolist())
    fixed = [variable for variable in crossed if variable.fixed]
    if not fixed:
        return []
    first = fixed[0]
    others = f", and {len(fixed) - 1} more are fixed outside theirs" if fixed[1:] else ""
    return [f"'{first.name}' is fixed at {first.value}, outside its bounds {first.bounds}{others}."]
