"""Digests of a case's data, by which a policy knows its case again."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from . import months
from .monthly import Monthly

#: The fields of a case that a policy does not depend on.
IGNORED = ("name", "months", "inflow_year", "complement_of", "requirements", "power_limits")
#: Where a study begins. A policy compares the record of inflows by itself.
BEGINNING = ("start", "inflows", "past_inflows")
END_TARGETS = ("storage_end", "end_value")
#: A workbook, or another machine's fit of a curve, keeps at least this many digits of a number.
DIGITS = 10


def fingerprints(case: Any, start: str) -> dict[str, str]:
    """A digest of each whole field, as policies of formats 1 and 2 have them.

    A field at its default has none, so a new field changes nothing.
    """
    parts = _plain(case) | {"start": start}
    return {name: digest(part) for name, part in parts.items() if name not in IGNORED and part}


def monthly_fingerprints(case: Any, horizon: range) -> dict[str, list[str]]:
    """By part of the system, a digest of what holds in each of these months.

    They leave out where the study begins: its first month, its storage, and the inflows before.
    """
    count = len(horizon)
    found = {}
    for field in fields(case):
        name, value = field.name, getattr(case, field.name)
        if name in IGNORED + BEGINNING or not _is_given(field, value):
            continue
        if name == "cascade":
            plants = [_plain(plant) for plant in value.values()]
            ends = [[plant.pop(key, None) for key in END_TARGETS] for plant in plants]
            for plant in plants:
                plant.pop("storage_start", None)
            found["plants"] = [digest(plants)] * count
            found["end targets"] = [digest(ends)] * count
        elif isinstance(value, Monthly):
            place = value._place(horizon, name)
            by_month = np.array([value[key][place] for key in sorted(value)]).T
            found[name] = [digest([sorted(value), _plain(own)]) for own in by_month]
        elif isinstance(value, tuple):
            found[name] = _of_records(value, horizon)
        else:
            found[name] = [digest(_plain(value))] * count
    return found


def _is_given(field: Any, value: Any) -> bool:
    return field.default is MISSING or value != field.default


def _of_records(records: Sequence[Any], horizon: range) -> list[str]:
    holding: list[list[str]] = [[] for _ in horizon]
    for record in records:
        values = _plain(record)
        for key in "first", "last", "every":
            values.pop(key, None)
        own = digest(values)
        span = getattr(record, "first", None), getattr(record, "last", None)
        for month in months.within(*span, horizon):
            if getattr(record, "every", None) in (None, month % 12 + 1):
                holding[month - horizon[0]].append(own)
    return [digest(own) if own else "" for own in holding]


def digest(part: Any) -> str:
    plain = json.dumps(part, sort_keys=True, default=_plain)
    return hashlib.sha256(plain.encode()).hexdigest()[:16]


def _plain(thing: Any) -> Any:
    if thing is None or isinstance(thing, str):
        return thing
    if isinstance(thing, float | int | np.number):
        return f"{thing + 0.0:.{DIGITS}g}"
    if isinstance(thing, np.ndarray):
        return " ".join([f"%.{DIGITS}g"] * len(thing)) % tuple((thing + 0.0).tolist())
    if isinstance(thing, list | tuple):
        return [_plain(value) for value in thing]
    if isinstance(thing, Mapping):
        parts = {name: _plain(value) for name, value in thing.items()}
        return [thing.first, parts] if isinstance(thing, Monthly) else parts
    own = ((f, getattr(thing, f.name)) for f in fields(thing))
    return {
        f.name: months.parse(value) if f.name in ("first", "last") else _plain(value)
        for f, value in own
        if _is_given(f, value)
    }
