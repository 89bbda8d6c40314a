"""What the installed solvers say about themselves."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from . import registry
from .options import Options, resolve
from .parsers import OneOf, Parser


def describe(name: str) -> dict[str, Any]:
    """A solver's summary, presets and options, as plain data. "name:preset" has its defaults."""
    solver = registry.load(name)
    plain, preset = registry.split(name)
    defaults = vars(resolve(solver.options, plain, preset))
    common = {option.name for option in fields(Options)}
    summary = inspect.cleandoc(solver.__doc__ or "").partition("\n\n")[0]
    return {
        "name": name,
        "summary": " ".join(summary.split()),
        "presets": list(dict.fromkeys(("default", *solver.options.presets))),
        "options": [
            {
                "name": option.name,
                "default": None if defaults[option.name] == math.inf else defaults[option.name],
                "meaning": option.metadata["doc"],
                "choices": _choices(option.metadata["parse"]),
                "common": option.name in common,
            }
            for option in fields(solver.options)
        ],
    }


def _choices(parse: Parser) -> list[str]:
    return list(parse) if isinstance(parse, OneOf) else []


def describe_all() -> list[dict[str, Any]]:
    """One plugin that cannot be imported does not hide the others."""
    found = []
    for name in registry.names():
        try:
            found.append(describe(name))
        except Exception as error:
            summary = f"Cannot be loaded: {error}"
            found.append({"name": name, "summary": summary, "presets": [], "options": []})
    return found


def meaning(option: dict[str, Any]) -> str:
    """What a described option means, with the words that it takes."""
    words = ", ".join(f"`{word}`" for word in option["choices"])
    return option["meaning"] + f" One of {words}." * bool(words)


def solver_lines(solver: dict[str, Any]) -> Iterator[str]:
    yield f"{solver['name']}: {solver['summary']}\nPresets: {', '.join(solver['presets'])}\n"
    rows = [
        (o["name"], "none" if o["default"] is None else str(o["default"]), meaning(o))
        for o in solver["options"]
    ]
    first, second = (max(len(row[k]) for row in rows) for k in (0, 1))
    yield from (f"{name:{first}}  {default:{second}}  {text}" for name, default, text in rows)


def summary_lines(solvers: list[dict[str, Any]]) -> Iterator[str]:
    for solver in solvers:
        yield f"{solver['name']}: {solver['summary']}"
        own = [option["name"] for option in solver["options"] if not option["common"]]
        for label, words in ("presets", solver["presets"]), ("options", own):
            if words:
                yield f"  {label}: {', '.join(words)}"
    yield f"\nOptions of all: {', '.join(option.name for option in fields(Options))}"
    yield "'optmodel solvers NAME' explains the options of one."
