"""The options of `steepest`, `newton` and `cg`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from optmodel import option
from optmodel.plugin.parsers import (
    above_one,
    choice,
    fraction,
    not_negative,
    or_auto,
    positive,
)

from ..parts.line import ARMIJO
from ..parts.merit.options import DescentOptions

_SEARCHES = ("fixed", "decrease", "exact", "armijo", "wolfe")


def _shifts(given: Any) -> float | tuple[float, ...] | Callable[[int], float]:
    if callable(given):
        return given
    try:
        if isinstance(given, Iterable) and not isinstance(given, (str, Mapping)):
            return tuple(map(not_negative, given))
        return not_negative(given)
    except ValueError:
        raise ValueError("a number that is 0 or more, a list of such, or a function") from None


@dataclass(frozen=True)
class SearchOptions(DescentOptions):
    presets: ClassVar = {"penachi": {"line_search": "armijo", "second_order": False}}

    line_search: str = option("armijo", choice(*_SEARCHES), "How the step's length is chosen.")
    step: float = option(1.0, positive, "The length that is tried first, or the fixed one.")
    armijo: float = option(
        ARMIJO, fraction, "The a of Armijo's condition, f(x + t d) < f(x) + a t g'd."
    )
    backtrack: float = option(2.0, above_one, "What Armijo's search divides the step by.")


@dataclass(frozen=True)
class SteepestOptions(SearchOptions):
    line_search: str = option(
        "spectral", choice("spectral", *_SEARCHES), "How the step's length is chosen."
    )


@dataclass(frozen=True)
class NewtonOptions(SearchOptions):
    shift: float | tuple[float, ...] | Callable[[int], float] = option(
        0.0,
        _shifts,
        "The shift that is tried first: a number, a list for the first iterations, or a function "
        "of the iteration, which counts from 0.",
    )
    shift_increment: float | None = option(
        None,
        or_auto(not_negative),
        "What is added until the matrix is positive definite; 0 for never. With none, or `auto`, "
        "it rises tenfold, from half the last shift or 1e-8 of the largest diagonal entry.",
    )


@dataclass(frozen=True)
class ConjugateOptions(DescentOptions):
    presets: ClassVar = {"gomes": {"second_order": False, "tol": 1e-6}}
