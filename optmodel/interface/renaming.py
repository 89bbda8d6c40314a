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
    """`ours` gives our name and the parser for each limit or gap. Of two with one name of ours in
    a layer, the smaller holds. What is neither ours nor ignored passes unchanged."""
    dropped = []
    translated = []
    for layer in layers:
        kept = {}
        for name, given in layer.items():
            if name in ours and given is not None:
                own_name, parse = ours[name]
                value = parsed(name, parse, given)
                kept[own_name] = min(value, parsed(name, parse, kept.get(own_name, value)))
            elif name in ignored:
                dropped += [] if given is None else [name]
            elif name not in ours:
                kept[name] = given
        translated.append(kept)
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
