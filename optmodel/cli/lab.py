"""`optmodel lab`: the exercises, and the dissertations' tables."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from .common import group, plain_errors, register_all

app = group("Hand out exercises, or rebuild the dissertations' tables.")


@app.command("list")
def show() -> None:
    """List the exercises."""
    from ..lab.handout import exercises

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
    from ..lab.handout import hand_out
    from ..lab.style import NO_MATPLOTLIB

    with plain_errors():
        for path, written in hand_out(folder, notebooks, solutions):
            print(f"wrote {path}" if written else f"kept  {path}, which was already there")
    if find_spec("matplotlib") is None:
        print(f"warning: {NO_MATPLOTLIB}", file=sys.stderr)


@app.command()
def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for index.html.")],
) -> None:
    """Rerun the tables of the five dissertations, and write one page that explains them."""
    register_all()
    from ..lab.reproduce.rerun import write_page

    with plain_errors():
        target = write_page(out, lambda author: print(f"Rerunning {author}", file=sys.stderr))
    print(f"Wrote {target}")
