"""The check at the end of an exercise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import OptmodelError

NUMBER_FORMAT: Any = {"float_kind": "{:.7g}".format}


class WrongAnswerError(OptmodelError, AssertionError):
    """A student's answer is missing or wrong. The message says how."""


def expect(
    what: str,
    answer: Any,
    right: Any,
    hint: str = "",
    mistakes: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
) -> None:
    """Print that an answer is right, or raise `WrongAnswerError` with what is wrong.

    `right` is a word, a truth value, a number or an array. `mistakes` maps an explanation to the
    wrong answer that it explains; any other gets the `hint`. `tol` is relative above 1.
    """
    __tracebackhide__ = True  # IPython and pytest then end the traceback in the student's file
    if answer is None or answer is ...:
        raise WrongAnswerError(f"{what}: no answer yet. Replace each ... in the task.")
    if _same(answer, right, tol):
        print(f"Right: {what}.")
        return
    if isinstance(right, bool):
        raise WrongAnswerError(f"{what}: not so. {hint}".strip())
    if not isinstance(right, str):
        numbers, shape = _numbers(answer), np.shape(right)
        if numbers is None or numbers.shape != shape:
            wanted = f"an array of shape {shape}" if shape else "one number"
            raise WrongAnswerError(f"{what}: the answer must be {wanted}, and yours is {answer!r}.")
        mistakes = {"The sign is the wrong way round.": -np.asarray(right), **(mistakes or {})}
        answer = numbers
    known = [why for why, wrong in (mistakes or {}).items() if _same(answer, wrong, tol)]
    shown = (
        repr(answer) if isinstance(right, str) else np.array2string(answer, formatter=NUMBER_FORMAT)
    )
    raise WrongAnswerError(f"{what}: {shown} is not right. {known[-1] if known else hint}".strip())


def _numbers(answer: Any) -> Any:
    try:
        return np.array(answer, float)
    except (TypeError, ValueError):
        return None


def _same(answer: Any, right: Any, tol: float) -> bool:
    if isinstance(right, str):
        return isinstance(answer, str) and answer.strip().lower() == right.lower()
    numbers, right = _numbers(answer), np.array(right, float)
    if numbers is None or numbers.shape != right.shape:
        return False
    return bool((abs(numbers - right) <= tol * np.maximum(abs(right), 1.0)).all())
