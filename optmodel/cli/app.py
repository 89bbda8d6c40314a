"""The commands and their arguments. Each imports what it needs only when it runs."""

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

from ..errors import OptmodelError
from ..plugin.registry import AUTOMATIC
from ..version import __version__
from .mounting import mount

#: The version of what `--json` prints.
JSON_FORMAT = 1
BAD_INPUT = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

File = Annotated[Path, typer.Argument(help="An .nl file, or a Python file with a Pyomo model.")]
ModelName = Annotated[
    str | None, typer.Option(help="The model, or a function that builds it, in a Python file.")
]
Data = Annotated[Path | None, typer.Option(help="The .dat file of an AbstractModel.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"optmodel {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Nonlinear and mixed-integer nonlinear solvers."""


@app.command()
def solve(
    file: File,
    solver: Annotated[str, typer.Option(help="By default, one that fits.")] = AUTOMATIC,
    option: Annotated[
        list[str] | None, typer.Option("--option", "-o", help="NAME=VALUE; may be repeated.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds, for the solve.")] = None,
    model: ModelName = None,
    data: Data = None,
    log: Annotated[bool, typer.Option("--log", help="Show the iterations.")] = False,
    duals: Annotated[bool, typer.Option("--duals", help="Show the multipliers too.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="Do not cut long tables.")] = False,
    as_json: AsJson = False,
) -> None:
    """Solve a model.

    Exit codes: 0 optimal, 2 bad input, 3 feasible only, 4 infeasible, 5 unbounded, 6 no
    feasible point found.
    """
    from ..ampl.executable import pairs
    from ..plugin.pipeline import solve_problem
    from . import solving
    from .files import read_problem

    with plain_errors(as_json):
        layers: list[dict[str, Any]] = [pairs(option or []), {"time_limit": time_limit}]
        problem = read_problem(file, model, data)
        streams = [sys.stderr] if log else []
        solver, result, *_ = solve_problem(solver, problem, layers, streams)
    report = solving.report(solver, result)
    _print(report, solving.lines(report, duals, everything), as_json)
    raise typer.Exit(solving.EXIT_CODES[result.status.value])


@app.command()
def inspect(
    file: File, model: ModelName = None, data: Data = None, as_json: AsJson = False
) -> None:
    """Say what kind of problem a model is, what looks wrong in it, and which solvers fit."""
    from . import inspection
    from .files import read_problem

    with plain_errors(as_json):
        report = inspection.inspect(read_problem(file, model, data))
    _print(report, inspection.lines(report), as_json)


@app.command()
def solvers(
    name: Annotated[str | None, typer.Argument(help="A solver whose options to explain.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the solvers, with their presets and options."""
    from . import catalogue

    with plain_errors(as_json):
        found = catalogue.describe_all() if name is None else [catalogue.describe(name)]
    lines = catalogue.summary_lines(found) if name is None else catalogue.solver_lines(found[0])
    _print({"solvers": found}, lines, as_json)


@contextmanager
def plain_errors(as_json: bool) -> Iterator[None]:
    """Our errors and all warnings reach the user as one sentence, with no traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"warning: {text}", file=sys.stderr)
            yield
    except OptmodelError as error:
        print(f"error: {error}", file=sys.stderr)
        _print({"status": "error", "message": str(error)}, (), as_json)
        raise typer.Exit(BAD_INPUT) from None


def _print(report: dict[str, Any], lines: Iterable[str], as_json: bool) -> None:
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


mount(app, "bench", "optmodel.cli.bench:bench", "Compare solvers over many models.")
mount(app, "hydro", "optmodel.hydro.commands:app", "Schedule a cascade of hydro plants.")
mount(
    app, "lab", "optmodel.cli.lab:app", "Hand out exercises, or rebuild the dissertations' tables."
)
