"""A solver as a program that follows AMPL's protocol. Only a solve imports NumPy."""

from __future__ import annotations

import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..collector import collector_paused
from ..errors import OptionError, OptmodelError
from ..output.text import write_line
from ..version import __version__

if TYPE_CHECKING:
    from ..problem import Problem
    from .header import Header

USAGE = """\
usage: {name} [-s] FILE[.nl] [-AMPL] [option=value ...]
  -AMPL, -s  write FILE.sol
  -=         list the options, which may also be in the variable {name}_options
  -v         show the version
  -?         show this text"""
_HINT_ON_NAMES = " For the model's own names, 'import optmodel' or use symbolic_solver_labels=True."
#: The bits of `wantsol`.
WRITE_SOLUTION = 1
SHOW_VALUES = 2
SHOW_DUALS = 4


def run(name: str, arguments: Sequence[str]) -> int:
    """The exit code is 0 whenever the solver ran: the `.sol` file says how that went."""
    flags = {word for word in arguments if word[:1] == "-" and word[1:2] not in "0123456789."}
    words = [word for word in arguments if word not in flags]
    if flags & {"-v", "--version"}:
        print(f"{name} {__version__} (optmodel)")
        return 0
    if flags & {"-?", "-h", "--help"}:
        print(USAGE.format(name=name))
        return 0
    from ..plugin import choice, registry

    # A link to the program may have any name.
    solver = name if name in registry.names() else registry.AUTOMATIC
    if "-=" in flags:
        from ..plugin.catalogue import describe, solver_lines

        for candidate in choice.candidates(solver):
            print(*solver_lines(describe(candidate)), sep="\n")
        return 0
    if not words or flags - {"-AMPL", "-s", "-e", "--"}:
        print(USAGE.format(name=name), file=sys.stderr)
        return 2
    warnings.showwarning = lambda message, *_: print(f"{name}: {message}", file=sys.stderr)
    try:
        options = _preset_of_pyomo(solver, words[0])
        options |= pairs(_words_in_environment(name)) | pairs(words[1:])
        _solve(solver, Path(words[0]), options, bool(flags & {"-AMPL", "-s"}))
    except (OptmodelError, OSError) as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:  # while the libraries load: a solve turns it into a result
        print(f"{name}: interrupted before the solve began", file=sys.stderr)
        return 1
    return 0


def _preset_of_pyomo(solver: str, file: str) -> dict[str, str]:
    """Of `SolverFactory("name:preset")`, Pyomo passes on only a variable `preset_options`."""
    from ..plugin import choice, registry

    if file.endswith(".pyomo.nl") and f"{solver}_options" not in os.environ:
        for candidate in choice.candidates(solver):
            for preset in registry.load(candidate).options.presets:
                if f"{preset}_options" in os.environ:
                    return {"preset": preset}
    return {}


def _words_in_environment(name: str) -> list[str]:
    words = shlex.shlex(os.environ.get(f"{name}_options", ""), posix=True)
    words.whitespace_split = True
    words.escape = ""
    words.commenters = ""
    try:
        return list(words)
    except ValueError:
        raise OptionError(f"A quotation in the variable {name}_options is not closed.") from None


def pairs(words: Sequence[str]) -> dict[str, str]:
    """Options as AMPL's solvers take them: `key=value`, `key value` or `key = value`."""
    found = {}
    rest = iter(words)
    for word in rest:
        key, equals, value = word.partition("=")
        if not value:
            value = next(rest, "")
            if not equals and value.startswith("="):
                value = value[1:] or next(rest, "")
        if not key or not value:
            raise OptionError(f"Expected option=value, not '{word}'.")
        found[key] = value
    return found


def _pop_count(options: dict[str, str], key: str) -> int | None:
    """Take out one of the protocol's own options."""
    given = options.pop(key, None)
    if given is not None and not given.isdecimal():
        raise OptionError(f"The option '{key}' takes a whole number, 0 or more, not {given!r}.")
    return None if given is None else int(given)


def _solve(solver: str, path: Path, options: dict[str, str], write: bool) -> None:
    with collector_paused():
        from ..plugin.pipeline import read_and_solve
        from . import solution
        from .reader import read_file, stub_of

    wanted = (_pop_count(options, "wantsol") or 0) | (WRITE_SOLUTION if write else 0)
    objective = _pop_count(options, "objno")
    if _pop_count(options, "outlev") == 0:
        options.setdefault("print_level", "0")
    path = next((p for p in (Path(f"{path}.nl"), Path(f"{path}.nl.gz")) if p.is_file()), path)
    header: Header | None = None
    named = False

    def read() -> Problem:
        nonlocal header, named
        problem, header, named = read_file(path, objective)
        return problem

    solver, result, problem, *_ = read_and_solve(solver, read, [options], [sys.stdout])
    if wanted & WRITE_SOLUTION:
        stub = stub_of(path)
        from_pyomo = stub.endswith(".pyomo")  # to AMPL itself, `rc` is not a solver's to set
        hint = _HINT_ON_NAMES if from_pyomo and result.diagnosis and not named else ""
        message = f"{solver} {__version__}: {result.message}{hint}"
        index = max((objective or 1) - 1, 0)
        header = header or _header_of(path)  # if the reading was stopped
        text = solution.lines(header, problem, result, message, index, from_pyomo)
        Path(f"{stub}.sol").write_text("\n".join(text) + "\n", encoding="utf-8")
    for bit, table in (SHOW_VALUES, result.values), (SHOW_DUALS, result.duals):
        if wanted & bit:
            write_line(sys.stdout, "\n".join(f"{name}  {value!r}" for name, value in table.items()))


def _header_of(path: Path) -> Header:
    from .header import read_header
    from .source import TextSource, contents

    data = contents(path)
    return read_header(TextSource(data, io.BytesIO(data)))
