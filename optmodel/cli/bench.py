"""`optmodel bench`: a comparison of solvers over files."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import OptionError, OptmodelError
from ..plugin.registry import AUTOMATIC
from .common import INTERRUPTED, make_folder, plain_errors, register_all

if TYPE_CHECKING:
    from ..lab import Comparison


def bench(
    paths: Annotated[
        list[Path], typer.Argument(help="Folders of .nl files, .nl files, or Python files.")
    ],
    solver: Annotated[
        list[str] | None,
        typer.Option("--solver", "-s", help="NAME, NAME:PRESET or NAME:tol=1e-6; may be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the CSV file and the profiles.")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds, for each run.")] = 60.0,
    gap: Annotated[
        float, typer.Option(help="How far from the best objective still counts as solved.")
    ] = 1e-4,
    workers: Annotated[int, typer.Option(help="Runs at a time.")] = 1,
    resume: Annotated[
        Path | None, typer.Option(help="A file that keeps finished runs for the next call.")
    ] = None,
) -> None:
    """Compare solvers, ours or any of Pyomo's, as the verifier judges them."""
    register_all()
    from ..lab import compare

    with plain_errors():
        models = _models(paths)
        if out is not None:
            make_folder(out)
        found = compare(
            models,
            solver or AUTOMATIC,
            time_limit=time_limit,
            gap=gap,
            workers=workers,
            resume=resume,
        )
        print(found)
        if out is not None:
            _write(found, out)
    if any(trial.status == "interrupted" for trial in found.trials):
        raise typer.Exit(INTERRUPTED)


def _models(paths: list[Path]) -> list[Any]:
    from .. import to_pyomo
    from .files import read_problem

    models = []
    for path in paths:
        model: Any = path
        if path.suffix.lower() == ".py":
            model = to_pyomo(read_problem(path))
            model.name = path.stem
        models.append(model)
    return models


def _write(found: Comparison, out: Path) -> None:
    from ..lab.comparison.profiles import MEASURES
    from ..lab.style import matplotlib

    try:
        found.to_csv(out / "runs.csv")
        print(f"\nWrote {out / 'runs.csv'}")
        for by in MEASURES:
            picture = out / f"profile-{by}.png"
            try:
                figure = matplotlib("figure").Figure(figsize=(7, 5), layout="constrained")
                found.plot(by, figure.subplots())
            except OptmodelError as reason:
                picture.unlink(missing_ok=True)  # an earlier one would belie the new table
                print(f"warning: {picture.name} was not drawn. {reason}", file=sys.stderr)
            else:
                figure.savefig(picture, dpi=150)
                print(f"Wrote {picture}")
    except OSError as error:
        raise OptionError(f"Cannot write in '{out}': {error.strerror}.") from None
