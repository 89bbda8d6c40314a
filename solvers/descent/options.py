"""The options of `steepest`, `newton` and `cg`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from optmodel.plugin.options import Options, Parser, choice, flag, option, positive


def within(low: float, high: float, kind: str, closed: bool = False) -> Parser:
    """A parser of numbers strictly between two limits; with `closed`, `low` itself will do."""

    def parse(given: Any) -> float:
        try:
            value = math.nan if isinstance(given, bool) else float(given)
        except (TypeError, ValueError):
            value = math.nan
        if not (low < value < high or (closed and value == low)):
            raise ValueError(kind)
        return value

    return parse


def or_auto(parse: Parser) -> Parser:
    """A parser that also takes the word "auto", as None."""

    def either(given: Any) -> Any:
        try:
            return None if isinstance(given, str) and given == "auto" else parse(given)
        except ValueError as wanted:
            raise ValueError(f"'auto' or {wanted}") from None

    return either


fraction = within(0, 1, "a number between 0 and 1")
nonnegative = within(0, math.inf, "a number, 0 or more", closed=True)


def _shifts(given: Any) -> float | tuple[float, ...] | Callable[[int], float]:
    if callable(given):
        return given
    try:
        if isinstance(given, Iterable) and not isinstance(given, (str, Mapping)):
            return tuple(map(nonnegative, given))
        return nonnegative(given)
    except ValueError:
        raise ValueError("a number that is 0 or more, a list of such, or a function") from None


@dataclass(frozen=True)
class DescentOptions(Options):
    stop: str = option(
        "verified",
        choice("verified", "published"),
        "Go on until the verifier agrees, or end by the source's own rule.",
    )
    second_order: bool = option(True, flag, "Leave a saddle along negative curvature.")


_SEARCHES = ("fixed", "decrease", "exact", "armijo", "wolfe")


@dataclass(frozen=True)
class SearchOptions(DescentOptions):
    presets: ClassVar = {"penachi": {"line_search": "armijo", "second_order": False}}

    preset: str = option("default", choice("default", "penachi"), "The variant of the method.")
    line_search: str = option("armijo", choice(*_SEARCHES), "How the step's length is chosen.")
    step: float = option(1.0, positive, "The length that is tried first, or the fixed one.")
    armijo: float = option(1e-4, fraction, "The share of the promised decrease that is asked.")
    backtrack: float = option(
        2.0, within(1, math.inf, "a number above 1"), "What Armijo's search divides the step by."
    )


@dataclass(frozen=True)
class SteepestOptions(SearchOptions):
    line_search: str = option(
        "spectral", choice("spectral", *_SEARCHES), "How the step's length is chosen."
    )


@dataclass(frozen=True)
class NewtonOptions(SearchOptions):
    shift: float | tuple[float, ...] | Callable[[int], float] = option(
        0.0, _shifts, "The shift that is tried first: always, or at each iteration in turn."
    )
    shift_increment: float | None = option(
        None, or_auto(nonnegative), "What is added until the matrix is definite; 0 for never."
    )


@dataclass(frozen=True)
class ConjugateOptions(DescentOptions):
    presets: ClassVar = {"gomes": {"second_order": False, "tol": 1e-6}}

    preset: str = option("default", choice("default", "gomes"), "The variant of the method.")
