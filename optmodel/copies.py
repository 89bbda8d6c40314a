"""Copies with some attributes changed. A solve makes a dozen, and the standard ones are slow."""

from __future__ import annotations

from typing import Any, TypeVar

T = TypeVar("T")


def copied(original: T, **changes: Any) -> T:
    """As `copy.copy`: it keeps all else, with what has been worked out from the old values."""
    new = object.__new__(type(original))
    vars(new).update(vars(original), **changes)
    return new


def replaced(original: T, **changes: Any) -> T:
    """As `dataclasses.replace`, for a class with no `__post_init__`: it keeps only the fields."""
    new, old = object.__new__(type(original)), vars(original)
    vars(new).update({name: old[name] for name in original.__match_args__}, **changes)  # type: ignore[attr-defined]
    return new
