"""`optmodel lab reproduce`."""

from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated, NoReturn

import typer

#: The modules that each have a `chapter`, in the order of their years.
AUTHORS = ("gomes", "ferreira", "santos", "hsing", "penachi")
PAGE = "index.html"
BAD_INPUT = 2


def reproduce(out: Annotated[Path, typer.Option(help="The folder for index.html.")]) -> None:
    """Rerun the tables of the five dissertations, and write one page that explains them."""
    from ...output.files import write_files
    from .page import SIGNATURE, page

    target = out / PAGE
    try:
        out.mkdir(parents=True, exist_ok=True)
        if target.exists() and SIGNATURE.encode() not in target.read_bytes():
            _refuse(f"'{target}' is not a page of this command's. Name another folder.")
        chapters = []
        for author in AUTHORS:
            print(f"Rerunning {author.title()}", file=sys.stderr)
            chapters.append(import_module(f".{author}", __package__).chapter())
        write_files(out, {PAGE: page(chapters)})
    except OSError as error:
        _refuse(f"Cannot write '{target}': {error.strerror}.")
    print(f"Wrote {target}")


def _refuse(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise typer.Exit(BAD_INPUT)
