"""The commands and their arguments. Each imports what it needs only when it runs."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ..plugin.registry import AUTOMATIC
from ..version import __version__
from . import bench, hydro, lab
from .common import EXIT_CODES, ShowLog, SolverOptions, group, plain_errors, show

app = group("Nonlinear and mixed-integer nonlinear solvers.")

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
    """It exists to hold `--version`."""


@app.command()
def solve(
    file: File,
    solver: Annotated[str, typer.Option(help="By default, one that fits.")] = AUTOMATIC,
    option: SolverOptions = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds, reading included.")] = None,
    model: ModelName = None,
    data: Data = None,
    log: ShowLog = False,
    duals: Annotated[bool, typer.Option("--duals", help="Show the multipliers too.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="Do not cut long tables.")] = False,
    as_json: AsJson = False,
) -> None:
    """Solve a model.

    Exit codes: 0 optimal, 2 bad input, 3 feasible only, 4 infeasible, 5 unbounded, 6 no
    feasible point found.
    """
    from ..ampl.executable import pairs
    from ..plugin.pipeline import read_and_solve
    from . import solving
    from .files import read_problem

    with plain_errors(as_json):
        layers: list[dict[str, Any]] = [pairs(option or []), {"time_limit": time_limit}]
        read = partial(read_problem, file, model, data)
        streams = [sys.stderr] if log else []
        solver, result, *_ = read_and_solve(solver, read, layers, streams)
    report = solving.report(solver, result)
    show(report, solving.lines(report, duals, everything), as_json)
    raise typer.Exit(EXIT_CODES[result.status.value])


@app.command()
def inspect(
    file: File, model: ModelName = None, data: Data = None, as_json: AsJson = False
) -> None:
    """Say what kind of problem a model is, what looks wrong in it, and which solvers fit."""
    from ..examine import inspection
    from .files import read_problem

    with plain_errors(as_json):
        report = inspection.inspect(read_problem(file, model, data))
    show(report, inspection.lines(report), as_json)


@app.command()
def solvers(
    name: Annotated[str | None, typer.Argument(help="A solver whose options to explain.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the solvers, with their presets and options."""
    from ..plugin import catalogue

    with plain_errors(as_json):
        found = catalogue.describe_all() if name is None else [catalogue.describe(name)]
    lines = catalogue.summary_lines(found) if name is None else catalogue.solver_lines(found[0])
    show({"solvers": found}, lines, as_json)


app.command()(bench.bench)
app.add_typer(hydro.app, name="hydro")
app.add_typer(lab.app, name="lab")
