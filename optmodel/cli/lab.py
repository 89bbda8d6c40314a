"""`optmodel lab`: the exercises, and the dissertations' tables."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ..lab.handout import exercises, hand_out
from ..lab.style import NO_MATPLOTLIB
from .app import plain_errors
from .mounting import mount

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    help="Exercises for an optimisation lab, and the dissertations' tables.",
)


@app.command("list")
def show() -> None:
    """List the exercises."""
    for exercise in exercises():
        print(f"{exercise.name:25} {exercise.source:9} {exercise.title}")


@app.command()
def copy(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if need be.")],
    notebooks: Annotated[
        bool, typer.Option("--notebooks", help="Write Jupyter notebooks, not scripts.")
    ] = False,
    solutions: Annotated[
        bool, typer.Option("--solutions", help="Write the solved exercises, into DIR/solutions.")
    ] = False,
) -> None:
    """Hand out the exercises. A file that is already there is never changed."""
    with plain_errors(as_json=False):
        for path, written in hand_out(folder, notebooks, solutions):
            print(f"wrote {path}" if written else f"kept  {path}, which was already there")
    if find_spec("matplotlib") is None:
        print(f"warning: {NO_MATPLOTLIB}", file=sys.stderr)


mount(
    app,
    "reproduce",
    "optmodel.lab.reproduce.command:reproduce",
    "Rebuild the dissertations' tables, as one web page.",
)
