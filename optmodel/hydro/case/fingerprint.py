"""Digests of a case's data, by which a policy knows its case again."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from . import months
from .monthly import Monthly

#: What a policy does not depend on.
FREE = ("name", "months", "inflow_year", "complement_of", "requirements", "power_limits")
#: A workbook, or another machine's fit of a curve, keeps at least this many digits of a number.
DIGITS = 10


def fingerprints(case: Any, start: str) -> dict[str, str]:
    """A digest of each field. One at its default has none, so a new field changes nothing."""
    parts = _plain(case) | {"start": start}
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:16]
        for name, part in parts.items()
        if name not in FREE and part
    }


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
        if f.default is MISSING or value != f.default
    }
