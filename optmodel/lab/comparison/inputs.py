"""The models and the solvers of a comparison, named and checked before anything runs."""

from __future__ import annotations

import math
import os
import re
from ast import literal_eval
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from ... import ModelError, OptionError, Problem, read_model, read_nl, solve_many, to_pyomo
from ...interface.own import is_solver_class, registered_class, solver_object

_NL = re.compile(r"\.nl(\.gz)?$", re.IGNORECASE)
#: A name, then its settings. "asl:" belongs to the name, as Pyomo has it.
_SOLVER = re.compile(r"\s*((?:asl:)?[^:]+?)\s*(?::(.*))?", re.DOTALL)


class NlFile(NamedTuple):
    """A path, with what tells a resumed comparison that the file has changed."""

    path: str
    stamp: tuple[int, int]


def models_of(given: Any) -> dict[str, Any]:
    """By name, what `built` takes."""
    if isinstance(given, Mapping):
        pairs = [pair for name, model in given.items() for pair in _models(model, str(name))]
    else:
        many = isinstance(given, Iterable) and not (isinstance(given, str) or _is_model(given))
        pairs = [pair for model in (given if many else [given]) for pair in _models(model)]
    return _distinct(pairs, "model")


def _is_model(thing: Any) -> bool:
    return hasattr(thing, "ctype")


def _models(model: Any, name: str | None = None) -> Iterator[tuple[str, Any]]:
    if isinstance(model, str | os.PathLike):
        yield from _files(Path(model), name)
    elif _is_model(model):
        yield name or ("model" if model.name in (None, "unknown") else model.local_name), model
    elif isinstance(model, Problem) or callable(model):
        yield name or _function_name(model, "model"), model
    else:
        raise OptionError(
            f"{model!r} is not a Pyomo model, a function that builds one, a Problem or a path."
        )


def _files(path: Path, name: str | None) -> Iterator[tuple[str, NlFile]]:
    try:
        if path.is_dir():
            # A hidden twin, such as macOS leaves in archives, is no model.
            files = [f for f in sorted(path.iterdir()) if _NL.search(f.name) and f.name[0] != "."]
            if not files:
                raise ModelError(f"The folder '{path}' holds no .nl or .nl.gz file.")
            prefix = f"{name}/" if name else ""
            named = {f: prefix + _NL.sub("", f.name) for f in files}
        else:
            named = {path: name or _NL.sub("", path.name)}
        for file, label in named.items():
            facts = file.stat()
            yield label, NlFile(os.path.abspath(file), (facts.st_size, facts.st_mtime_ns))
    except OSError as error:
        raise ModelError(f"Cannot read '{error.filename}': {error.strerror}.") from None


def built(source: Any) -> Any:
    """The Pyomo model. Every solver gets one, so that all are timed doing the same job."""
    if isinstance(source, NlFile):
        source = read_nl(source.path)
    elif callable(source) and not _is_model(source):
        source = source()
    if not isinstance(source, Problem | pyo.Block):  # a block of `pyomo.kernel`
        source = read_model(source)
    return to_pyomo(source) if isinstance(source, Problem) else source


class Column(NamedTuple):
    """A solver's name or a `Solver` class, with its options, or a function.

    Attributes:
        verified: Whether it is a plugin of optmodel's, whose status is already the verifier's.
        module: What a new process must import to know the name.
    """

    solver: Any
    options: Mapping[str, Any]
    verified: bool = False
    module: str = "optmodel"

    @property
    def is_function(self) -> bool:
        return callable(self.solver) and not self.verified

    def solve(self, model: Any, time_limit: float | None) -> tuple[Any, Any]:
        """The results, and the solver object."""
        if self.is_function:
            return self.solver(model), None
        solver = solver_object(self.solver)
        if hasattr(solver, "options"):
            limit = {} if time_limit is None else {"timelimit": time_limit}
            return solver.solve(model, options=dict(self.options), **limit), solver
        # MindtPy, GDPopt and their kind take their options as keywords, and whole seconds.
        keywords = dict(self.options)
        if time_limit is not None and "time_limit" in getattr(solver, "CONFIG", ()):
            keywords.setdefault("time_limit", max(1, math.ceil(time_limit)))
        return solver.solve(model, **keywords), solver


def columns_of(given: Any) -> dict[str, Column]:
    """By label. A solver that is not installed, or a bad option of ours, is refused."""
    if isinstance(given, Mapping):
        return _distinct([(str(k), _column(solver)) for k, solver in given.items()], "solver")
    one = isinstance(given, str) or _is_pair(given) or not isinstance(given, Iterable)
    listed = [given] if one else given
    return _distinct([(_label(solver), _column(solver)) for solver in listed], "solver")


def _is_pair(thing: Any) -> bool:
    return isinstance(thing, tuple | list) and len(thing) == 2 and isinstance(thing[1], Mapping)


def _label(solver: Any) -> str:
    if _is_pair(solver):
        words = (str(v) if k == "preset" else f"{k}={v}" for k, v in solver[1].items())
        return f"{_label(solver[0])}:{','.join(words)}".rstrip(":")
    return solver if isinstance(solver, str) else _function_name(solver, "solver")


def _column(solver: Any) -> Column:
    text, more = solver if _is_pair(solver) else (solver, {})
    if is_solver_class(text):
        return _own_column(text, dict(more))
    if callable(solver):
        return Column(solver, {})
    if not (isinstance(text, str) and (found := _SOLVER.fullmatch(text))):
        raise OptionError(
            f"{solver!r} is not a solver's name, a Solver class, either with its options, or a "
            "function."
        )
    name, words = found[1], [word for word in (found[2] or "").split(",") if word.strip()]
    options = dict(map(_setting, words)) | dict(more)
    if method := registered_class(name):  # the class can go to another process, but not its name
        return _own_column(method, options)
    ours = sorted(entry_points(group="optmodel.solvers").names)
    if name in (*ours, "optmodel"):
        solve_many([], solver=name, options=options, progress=False)  # it checks the options
        return Column(name, options, verified=True)
    with LoggingIntercept(module="pyomo"):  # Pyomo logs a traceback for an unknown name
        made = pyo.SolverFactory(name)
        if not made.available(exception_flag=False):
            raise OptionError(f"The solver '{name}' is not installed. Ours: {', '.join(ours)}.")
    for word in words:
        if "=" not in word:
            raise OptionError(f"'{name}' has no preset '{word}'. Give its options as NAME=VALUE.")
    return Column(name, options, module=type(made).__module__)


def _own_column(method: Any, options: dict[str, Any]) -> Column:
    solve_many([], solver=solver_object(method).name, options=options, progress=False)  # a check
    return Column(method, options, verified=True)


def _setting(word: str) -> tuple[str, Any]:
    """NAME=VALUE, or a preset's name."""
    key, equals, text = (part.strip() for part in word.partition("="))
    if not equals:
        return "preset", key
    with suppress(ValueError, SyntaxError):
        if isinstance(value := literal_eval(text), int | float):
            return key, value
    return key, text


def register(column: Column) -> None:
    """Make a column's solver known in this process."""
    with suppress(ImportError):
        import_module(column.module)


def _function_name(function: Any, otherwise: str) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else otherwise


def _distinct(pairs: list[tuple[str, Any]], kind: str) -> dict[str, Any]:
    """Names that recur are numbered."""
    if not pairs:
        raise OptionError(f"There is nothing to compare: give at least one {kind}.")
    counts, turns = Counter(name for name, _ in pairs), Counter[str]()
    named: dict[str, Any] = {}
    for name, thing in pairs:
        label = name
        while counts[name] > 1 and (label in counts or label in named):
            turns[name] += 1
            label = f"{name} {turns[name]}"
        named[label] = thing
    return named
