"""Apply an exercise's check to a student's answers.

A check runs among the names of our own copy of the exercise. Of the student's names it gets only
those that the task asks for, so that no other variable of theirs can change the verdict.
"""

from __future__ import annotations

import copy
import io
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from functools import lru_cache
from typing import Any

import numpy as np

from .. import OptionError
from .answers import WrongAnswerError
from .handout import Exercise, exercise_named


def check(exercise: str, names: Mapping[str, Any]) -> None:
    """Check the answers to one of the lab's exercises, or raise `WrongAnswerError`.

    `names` is the `globals()` of the student's script or notebook, and is not changed. Only the
    answers are taken from it, and the `SEED` that chooses the student's data.
    """
    __tracebackhide__ = True
    found = exercise_named(exercise)
    seed = names.get("SEED", 0) if found.seeded else 0
    if not isinstance(seed, int) or seed < 0:
        raise OptionError(f"SEED must stay the whole number that was handed out, not {seed!r}.")
    try:
        apply_check(found, names, seed, np.random.default_rng(seed))
    except WrongAnswerError as error:
        raise error.with_traceback(None) from None


def apply_check(
    exercise: Exercise, answers: Mapping[str, Any], seed: int, random: np.random.Generator
) -> None:
    """`seed` chooses the task's data. `random` draws the further cases that the check tries."""
    __tracebackhide__ = True
    scope = _given(exercise, seed) | {"random": random}
    for name, is_function in exercise.asked.items():
        if name not in answers:
            raise WrongAnswerError(f"`{name}` is not defined. Keep the names of the task.")
        answer = answers[name]
        if is_function and not callable(answer):
            raise WrongAnswerError(f"`{name}` must be a function, as in the task.")
        scope[name] = _guarded(name, answer) if is_function else answer
    # Under a name that is no file's, a traceback cannot quote the check.
    exec(compile(exercise.part("checks"), f"<the check of {exercise.name}>", "exec"), scope)


@lru_cache(maxsize=8)
def _given(exercise: Exercise, seed: int) -> dict[str, Any]:
    """The names that the exercise defines before its task."""
    scope: dict[str, Any] = {"__name__": "exercise"}
    with redirect_stdout(io.StringIO()):
        exec(exercise.with_seed(seed).setup, scope)
    return scope


def _guarded(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """A student's function that cannot change the check's arrays, and that must return."""

    def call(*arguments: Any) -> Any:
        __tracebackhide__ = True
        own = (copy.deepcopy(a) if isinstance(a, np.ndarray | list) else a for a in arguments)
        result = function(*own)
        if result is None:
            raise WrongAnswerError(f"`{name}` returns nothing. Is a `return` missing?")
        return result

    return call
