"""What is made on first use: a package's public names, and an object's costly attributes."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any


def exports(
    package: str, homes: Mapping[str, tuple[str, ...]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, from the names that each of its modules holds."""
    home_of = {name: home for home, names in homes.items() for name in names}

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return getattr(import_module(f".{home_of[name]}", package), name)

    return find, lambda: list(sys.modules[package].__all__)


class _CachedProperty:
    """Before Python 3.12, that of `functools` takes one lock for all the objects of a class.

    That is slow, and makes solves in different threads wait for each other.
    """

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self._name] = self._compute(instance)
        return value


if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:
    cached_property = _CachedProperty

__all__ = ["cached_property", "exports"]
