"""What the commands share: some arguments, the exit codes, and the way that errors are told."""

from __future__ import annotations

import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import OptionError, OptmodelError

#: The version of what `--json` prints.
JSON_FORMAT = 1
#: By status. 1 is Python's own for a crash.
EXIT_CODES = {"optimal": 0, "feasible": 3, "infeasible": 4, "unbounded": 5, "unknown": 6}
#: What Click gives for a wrong command line.
BAD_INPUT = 2
#: What a shell gives after Ctrl-C: 128 plus the number of SIGINT.
INTERRUPTED = 130

SolverOptions = Annotated[
    list[str] | None,
    typer.Option("--option", "-o", help="An option of the solver, NAME=VALUE; may be repeated."),
]
ShowLog = Annotated[bool, typer.Option("--log", help="Show the iterations.")]


def group(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )


@contextmanager
def plain_errors(as_json: bool = False) -> Iterator[None]:
    """Our errors, those of files and all warnings reach the user as a sentence, not a traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"warning: {text}", file=sys.stderr)
            yield
    except BrokenPipeError:
        raise  # the reader has left, which Typer takes quietly
    except (OptmodelError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        show({"status": "error", "message": str(error)}, (), as_json)
        raise typer.Exit(BAD_INPUT) from None


def make_folder(out: Path) -> None:
    """Call it before the work, which may take hours."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OptionError(f"Cannot make the folder '{out}': {error.strerror}.") from None


def show(report: dict[str, Any], lines: Iterable[str], as_json: bool) -> None:
    if as_json:
        lines = [json.dumps(_finite({"format": JSON_FORMAT} | report), indent=1, default=str)]
    for line in lines:
        print(line)


def _finite(data: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [*map(_finite, data)]
    data = data.item() if hasattr(data, "item") else data  # NumPy's scalars
    return None if isinstance(data, float) and not math.isfinite(data) else data


def register_all() -> None:
    """Offer the solvers to Pyomo, which only the commands that build a model import."""
    from ..interface import factories

    factories.register_all()
