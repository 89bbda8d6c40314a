"""New values for some of a model's parameters and variables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.core import Param, Var
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.variable import IVariable

from ..errors import OptionError


class Assignment:
    """`given` maps a name, such as "price" or "demand[3]", or a component to its value. An
    indexed component takes a mapping from its indices, or one value for all."""

    def __init__(self, model: Any, given: Mapping[Any, Any]) -> None:
        if not hasattr(given, "items"):
            raise OptionError(f"Each of 'values' must map names to numbers, unlike {given!r}.")
        self._pairs: list[tuple[Any, Any]] = []
        for key, value in given.items():
            part = _find(model, key) if isinstance(key, str) else key
            kind = getattr(part, "ctype", None)
            if kind not in (Var, IVariable, IParameter) and not (
                kind is Param and part.parent_component().mutable
            ):
                raise OptionError(
                    f"'{key}' is not a variable or a mutable parameter of the model. "
                    "A Param needs mutable=True."
                )
            self._pairs += _members(part, value)

    def apply(self) -> None:
        for part, value in self._pairs:
            part.value = value

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Afterwards the model is as it was. The slots are restored as they are, since the old
        value may be absent or outside the domain."""
        slots = [
            (part, slot, getattr(part, slot))
            for part, _ in self._pairs
            for slot in (("_value", "_stale") if part.is_variable_type() else ("_value",))
        ]
        try:
            self.apply()
            yield
        finally:
            for part, slot, old in slots:
                setattr(part, slot, old)


def _find(model: Any, name: str) -> Any:
    if not hasattr(model, "find_component"):  # a block of `pyomo.kernel`
        return next((part for part in model.components(active=None) if part.name == name), None)
    try:
        return model.find_component(name)
    except (OSError, ValueError):  # Pyomo's parser of names raises both
        return None


def _members(part: Any, value: Any) -> list[tuple[Any, Any]]:
    if not part.is_indexed():
        return [(part, value)]
    entries = dict(value.items()) if hasattr(value, "items") else dict.fromkeys(part, value)
    for index in entries:
        if index not in part.index_set():
            raise OptionError(f"'{part.name}' has no index {index!r}.")
    return [(part[index], entry) for index, entry in entries.items()]
