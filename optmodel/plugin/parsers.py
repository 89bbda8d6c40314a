"""What options take. A parser returns the value, or raises ValueError saying what it takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

Parser = Callable[[Any], Any]


def _with_e(given: Any) -> Any:
    """Fortran writes 1d-8 for 1e-8, and Ipopt's users have kept the habit."""
    return given.lower().replace("d", "e") if isinstance(given, str) else given


def number(kind: str, valid: Callable[[float], bool]) -> Parser:
    def parse(given: Any) -> float:
        try:
            value = math.nan if isinstance(given, bool) else float(_with_e(given))
        except (TypeError, ValueError):
            value = math.nan
        if not valid(value):
            raise ValueError(kind)
        return value

    return parse


positive = number("a positive number", lambda value: 0 < value < math.inf)
not_negative = number("a number, 0 or more", lambda value: 0 <= value < math.inf)
not_zero = number("a number other than 0", lambda value: 0 < abs(value) < math.inf)
fraction = number("a number between 0 and 1", lambda value: 0 < value < 1)
above_one = number("a number above 1", lambda value: 1 < value < math.inf)
seconds = number("a number of seconds, 0 or more", lambda value: value >= 0)
_whole = number("a whole number, 0 or more", lambda value: value >= 0 and value.is_integer())


def count(given: Any) -> int:
    return int(_whole(given))


def flag(given: Any) -> bool:
    word = str(given).lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("True or False")
    return word in ("true", "yes", "1")


class OneOf(tuple[str, ...]):
    """A parser that shows its words to the manual."""

    def __call__(self, given: Any) -> str:
        if not isinstance(given, str) or given not in self:
            raise ValueError("one of " + ", ".join(map(repr, self)))
        return given


def choice(*words: str) -> Parser:
    return OneOf(words)


def function(given: Any) -> Any:
    if not callable(given):
        raise ValueError("a function")
    return given


def or_auto(parse: Parser) -> Parser:
    """A parser that also takes the word "auto", as None."""

    def either(given: Any) -> Any:
        try:
            return None if isinstance(given, str) and given == "auto" else parse(given)
        except ValueError as wanted:
            raise ValueError(f"'auto' or {wanted}") from None

    return either
