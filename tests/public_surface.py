"""What programs may rely on, a line for each promise: python tests/public_surface.py rewrites it.

A line of public_surface.txt may be added, or gain optional parts at its end. No other may change.
"""

import inspect
from dataclasses import fields, is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path

from typer.main import get_command

from optmodel import Options
from optmodel.cli.app import app
from optmodel.plugin.catalogue import describe

RECORD = Path(__file__).with_suffix(".txt")
AUTHORS = ("gomes", "ferreira", "santos", "hsing", "penachi")
MODULES = (
    *("optmodel", "optmodel.hydro", "optmodel.lab", "optmodel_solvers.ball"),
    *(f"optmodel.problems.{author}" for author in AUTHORS),
)
SOLVERS = "auglag penalty steepest newton cg outer_approx seq_linear poly_tr grad_proj ball_tr"
SOLVERS += " spatial_bb"
#: Of these, only some members are promised, beside those that the constructor names.
DESCRIBED = {
    "Problem": "n m sense lower upper row_lower row_upper start discrete linear_rows convex "
    "variable_names row_names functions clip",
    "Run": "note report verify",
    "Options": " ".join(option.name for option in fields(Options)),
    "Case": "labels units",
    **dict.fromkeys(("Block", "Change", "DeficitTier", "GroupLimit", "Member", "Reserve"), ""),
    "Failure": "error message traceback",
    "Point": "x y z",
    "Profile": "ratios count share",
    **dict.fromkeys(("Plant", "Link", "Thermal", "Ball", "Sphere", "Outside", "Space"), ""),
}
#: These have no public constructor.
MADE_BY_US = {
    *("Miss", "NewaveImport", "Policy"),
    *("Batch", "Classification", "Comparison", "DerivativeCheck", "Diagnosis", "HeadStudy"),
    *("Operation", "Options", "Problem", "Profile", "Result", "Run", "Schedule", "Simulation"),
    *("Step", "Trial"),
}


def _arguments(function):
    words, keywords_only = [], False
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not keywords_only:
            words.append("*")
        keywords_only |= p.kind in (p.KEYWORD_ONLY, p.VAR_POSITIONAL)
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        words += [stars + p.name + "=" * (p.default is not p.empty)] * (p.name != "self")
    return f"({', '.join(words)})"


def _members(name, kind):
    own = {key for base in kind.__mro__ if "optmodel" in base.__module__ for key in vars(base)}
    own |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    if name in DESCRIBED:
        assert own >= set(DESCRIBED[name].split())
        return DESCRIBED[name].split()
    return sorted(key for key in own if key[0] != "_")


def _lines_of(path, name, thing):
    if inspect.isfunction(thing):
        yield path + _arguments(thing)
    elif not inspect.isclass(thing):
        yield path
    elif issubclass(thing, Enum):
        yield f"{path}: {' '.join(member.value for member in thing)}"
    elif issubclass(thing, BaseException):
        yield f"{path}: {' '.join(base.__name__ for base in thing.__bases__)}"
    else:
        yield path + ("" if name in MADE_BY_US else _arguments(thing))
        members = {key: getattr(thing, key, None) for key in _members(name, thing)}
        methods = {key: member for key, member in members.items() if inspect.isfunction(member)}
        yield from (f"{path}.{key}{_arguments(method)}" for key, method in methods.items())
        if attributes := [key for key in members if key not in methods]:
            yield f"{path} has {' '.join(attributes)}"


def _commands(path, command):
    yield " ".join([path, *(word for parameter in command.params for word in parameter.opts)])
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{path} {name}", inner)


def text():
    lines = []
    for module in map(import_module, MODULES):
        for name in module.__all__:
            lines += _lines_of(f"{module.__name__}.{name}", name, getattr(module, name))
    for solver in map(describe, SOLVERS.split()):
        own = [option for option in solver["options"] if not option["common"]]
        words = ["=".join(filter(None, (o["name"], "|".join(o["choices"])))) for o in own]
        lines.append(f"{solver['name']} has the presets {' '.join(solver['presets'])}")
        lines.append(f"{solver['name']} has the options {' '.join(words)}")
    return "\n".join([*lines, *_commands("$ optmodel", get_command(app))]) + "\n"


if __name__ == "__main__":
    RECORD.write_text(text(), encoding="utf-8")
