"""Months, counted as 12 * year + month - 1, and the ways in which people spell them."""

from __future__ import annotations

import calendar
import re
from datetime import date, timedelta
from functools import lru_cache

from .names import CaseError, fold

_NAMES = (
    "january february march april may june july august september october november december",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_BY_NAME = {
    name[:length]: number
    for language in _NAMES
    for number, name in enumerate(language.split(), 1)
    for length in range(3, len(name) + 1)
}
_FILLERS = {"de", "of", "m", "st", "nd", "rd", "th"}
_TIME = re.compile(r"[\st]\d\d?:\d\d.*", re.I)
_SPREADSHEET_EPOCH = date(1899, 12, 30)
#: Where nothing tells the century, a year of two digits is the one nearest to this.
MIDDLE_YEAR = 2000


def label(month: int) -> str:
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


def days(month: int) -> int:
    return calendar.monthrange(month // 12, month % 12 + 1)[1]


def whole(text: str) -> str:
    """'2024.0' is '2024': some programs write every number of a column with a decimal mark."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text)


def of_year(text: str) -> int | None:
    """1 to 12 for a calendar month with no year, such as 'Jul' or '7'."""
    word = fold(whole(text)).rstrip(".")
    if word.isascii() and word.isdigit() and len(word) <= 2:
        return int(word) if 1 <= int(word) <= 12 else None
    return _BY_NAME.get(word)


@lru_cache(maxsize=4096)
def readings(text: str, near: int = MIDDLE_YEAR) -> list[int]:
    """Each month that a text can mean. Two come from a date such as 01/02/2024, day-first first.

    A year of two digits is the one nearest to the year `near`.
    """
    words = re.findall(r"[a-z]+|[0-9]+", fold(_TIME.sub("", text.strip())))
    words = [word for word in words if word not in _FILLERS]
    digits = [word for word in words if word.isdigit() and len(word) <= 8]
    named = [_BY_NAME[word] for word in words if word in _BY_NAME]
    if len(digits) + len(named) != len(words) or len(named) > 1:
        return []
    if len(words) == 1 and digits:
        word = digits[0]
        if len(word) == 5:  # a date that has lost its format: days since the epoch
            day = _SPREADSHEET_EPOCH + timedelta(int(word))
            return [12 * day.year + day.month - 1]
        digits = [word[:4], word[4:6]] if len(word) in (6, 8) else []  # 202401 or 20240131
    if not 2 <= len(digits) + len(named) <= 3:
        return []
    return _months_of_date(words[0], digits, named, near)


def _months_of_date(first: str, digits: list[str], named: list[int], near: int) -> list[int]:
    """From a year, a month and perhaps a day. After a leading year, the month comes next."""
    year = digits.pop(0 if len(digits[0]) == 4 else -1)
    rest = [int(word) for word in digits]
    if len(year) not in (2, 4) or not all(1 <= number <= 31 for number in rest):
        return []
    possible = named or (rest[:1] if len(year) == 4 and first.startswith(year) else rest[::-1])
    full = int(year) if len(year) == 4 else near - 50 + (int(year) - near + 50) % 100
    return [12 * full + number - 1 for number in dict.fromkeys(possible) if number <= 12]


def parse(text: str, near: int = MIDDLE_YEAR) -> int:
    found = readings(text, near)
    if not found:
        raise CaseError(f"'{text}' is not a month. Write it as 2024-01, 01/2024 or Jan 2024.")
    if len(found) > 1:
        one, other = map(label, found)
        raise CaseError(f"'{text}' is ambiguous: it may be {one} or {other}. Write one of these.")
    return found[0]


def within(first: str | None, last: str | None, horizon: range) -> range:
    """The months of a horizon from `first` to `last`. None leaves that side open."""
    begin = horizon[0] if first is None else max(parse(first), horizon[0])
    end = horizon[-1] if last is None else min(parse(last), horizon[-1])
    return range(begin, end + 1)
