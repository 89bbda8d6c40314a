"""A small model at its current values, for the tools that examine one point."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Var

from ..algebra.functions import Evaluation
from ..errors import ModelError, OptionError, ProblemTooLargeError
from ..numerics.arrays import Ints
from ..plugin.parsers import positive
from ..problem import Problem
from ..translate.reader import Reading
from ..verify import diagnosis

#: The most variables, and the most active constraints. `classify_point` uses dense matrices, and
#: `check_derivatives` evaluates the whole model for each variable.
MOST_EXAMINED_COMPONENTS = 2000


def tolerance(tol: float) -> float:
    try:
        return positive(tol)
    except ValueError as wanted:
        raise OptionError(f"'tol' takes {wanted}, not {tol!r}.") from None


def read_small(model: Any, tool: str) -> tuple[Problem, Ints]:
    """The problem, and its variables in the order in which the model declares them."""
    reading = Reading(model)
    check_size(len(reading.inputs), "variables", tool)
    rank = {id(v): k for k, v in enumerate(model.component_data_objects(Var))}
    places = [rank.get(id(v), len(rank)) for v in reading.inputs]
    return reading.problem(), np.argsort(places, kind="stable")


def check_size(size: int, things: str, tool: str) -> None:
    if size > MOST_EXAMINED_COMPONENTS:
        raise ProblemTooLargeError(
            f"{tool} takes up to {MOST_EXAMINED_COMPONENTS} {things}, and the model has {size}."
        )


def current_point(problem: Problem) -> Evaluation:
    at = problem.functions.at(problem.start.x)
    if not defined(at):
        found = diagnosis.undefined(problem, at.x)
        culprit = f"'{found.rows[0].name}'" if found else "A function"
        raise ModelError(f"{culprit} has no value or no slope at the model's current values.")
    return at


def defined(at: Evaluation) -> bool:
    return bool(np.isfinite(at.sweep.outputs).all() and np.isfinite(at.sweep.jacobian()).all())
