"""The settings of a case, as text in case.csv or on the command line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from . import months
from .definition import CHOICES, RECORDS, SERIES, Case
from .names import CaseError, fold, nearest
from .tables import truth

#: The latest format of cases. Each format reads all the earlier ones.
FORMAT = 2
#: The fields of a case that have no table of their own.
OF_CASE = tuple(
    f.name for f in fields(Case) if f.name not in ("cascade", "areas", *SERIES, *RECORDS)
)
#: These say how to read the files, and are no part of the case.
OF_FILES = ("format", "decimal", "head_degree")
#: What a caller may give in the place of case.csv.
OVERRIDABLE = tuple(name for name in OF_CASE + OF_FILES if name != "format")
WHOLE = ("format", "months", "inflow_year", "head_degree")
FRACTIONAL = ("outflow_cut", "demand_factor", "discount_rate", "shortfall_price")
OPTIONAL = tuple(f.name for f in fields(Case) if f.default is None)
DECIMAL_MARKS = {"point": ".", "comma": ","}


def setting_name(text: str, known: tuple[str, ...] = OF_CASE + OF_FILES) -> str:
    if fold(text) not in known:
        hint = nearest(text, known) or f" The settings are {', '.join(known)}."
        raise CaseError(f"'{text}' is not a setting.{hint}")
    return fold(text)


def setting_value(name: str, text: str, number: Callable[[str], float]) -> Any:
    if not text and name in OPTIONAL:
        return None
    if name == "start":
        return months.label(months.parse(text))
    if name == "inflow_year" and fold(text) == "mean":
        return "mean"
    if name == "load_blocks":
        return truth(text)
    if name in FRACTIONAL:
        return number(text)
    if name in WHOLE:
        if not number(text).is_integer():
            raise CaseError(f"'{name}' must be a whole number, not '{text}'.")
        return int(number(text))
    choices = tuple(DECIMAL_MARKS) if name == "decimal" else CHOICES.get(name)
    if choices is None:
        return text
    spelled = {fold(choice): choice for choice in choices}
    if (key := fold(text).replace("^", "")) not in spelled:
        raise CaseError(f"'{name}' must be one of {', '.join(choices)}, not '{text}'.")
    return spelled[key]
