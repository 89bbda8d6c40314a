"""Another solver's options, under our names."""

from __future__ import annotations

import warnings
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from ..errors import OptionError, OptmodelWarning
from ..plugin.parsers import Parser


def renamed(
    whose: str,
    layers: Sequence[Mapping[str, Any]],
    ours: Mapping[str, tuple[str, Parser]],
    ignored: Container[str],
) -> list[dict[str, Any]]:
    """The layers without the `ignored` options, which one warning lists.

    `ours` gives our name and the parser for each limit or gap. None leaves our default. Of two
    that have one name of ours in a layer, the smaller holds. Any other option passes unchanged.
    """
    dropped = []
    translated = []
    for layer in layers:
        kept: dict[str, Any] = {}
        limits: dict[str, Any] = {}
        for name, given in layer.items():
            if name in ours:
                own_name, parse = ours[name]
                value = None if given is None else parsed(name, parse, given)
                if value is not None:
                    limits[own_name] = min(value, limits.get(own_name, value))
            elif name not in ignored:
                kept[name] = given
            elif given is not None:
                dropped.append(name)
        translated.append(kept | limits)
    warn_of_ignored(whose, dropped)
    return translated


def parsed(name: str, parse: Parser, given: Any) -> Any:
    try:
        return parse(given)
    except ValueError as wanted:
        raise OptionError(f"The option '{name}' takes {wanted}, not {given!r}.") from None


def warn_of_ignored(whose: str, names: Iterable[str]) -> None:
    if listed := ", ".join(dict.fromkeys(names)):
        message = f"optmodel ignores these options of {whose}: {listed}."
        warnings.warn(message, OptmodelWarning, stacklevel=5)
