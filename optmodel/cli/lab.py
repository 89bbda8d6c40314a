"""`optmodel lab`: the exercises, and the dissertations' tables."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ..errors import OptionError
from .common import INTERRUPTED, group, make_folder, plain_errors, register_all

app = group("Hand out and mark exercises, or rebuild the dissertations' tables.")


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
    student: Annotated[
        str | None, typer.Option(metavar="NAME", help="Draw the data for this student.")
    ] = None,
) -> None:
    """Hand out the exercises. A file that is already there is never changed."""
    from ..lab.handout import hand_out
    from ..lab.style import NO_MATPLOTLIB

    with plain_errors():
        for path, written in hand_out(folder, notebooks, solutions, student):
            print(f"wrote {path}" if written else f"kept  {path}, which was already there")
    if find_spec("matplotlib") is None:
        print(f"warning: {NO_MATPLOTLIB}", file=sys.stderr)


@app.command()
def mark(
    folder: Annotated[
        Path,
        typer.Argument(metavar="FOLDER", help="The hand-ins, in a subfolder for each student."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The CSV file; FOLDER/marks.csv if none.")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds, for each hand-in.")] = 60.0,
    seeded: Annotated[
        bool, typer.Option("--seeded", help="The exercises were copied with --student.")
    ] = False,
) -> None:
    """Mark scripts and notebooks. This runs the students' code, with your rights."""
    register_all()
    from ..lab.marking.marks import marks, write_marks

    target, found = out or folder / "marks.csv", []
    with plain_errors():
        if target.suffix.lower() != ".csv":  # nor can a slip then replace a hand-in
            raise OptionError(f"The name of the file must end in .csv, unlike '{target}'.")
        if out is not None:
            make_folder(out.parent)
        try:
            for one in marks(folder, time_limit, seeded):
                found.append(one)
                print(f"{one.student:20} {one.exercise:25} {one.result}", flush=True)
        except KeyboardInterrupt:
            target = target.with_suffix(".partial.csv")  # the last whole file stays
            write_marks(found, target)
            print(f"Interrupted. The marks so far are in {target}", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None
        write_marks(found, target)
    print(f"Wrote {target}")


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
