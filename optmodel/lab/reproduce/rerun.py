"""Rerun every chapter, and write the page."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from ... import OptionError
from ...output.files import write_files
from .page import SIGNATURE, page

#: The modules that each have a `chapter`, in the order of their years.
AUTHORS = ("gomes", "ferreira", "santos", "hsing", "penachi")
PAGE = "index.html"


def write_page(folder: Path, announce: Callable[[str], None]) -> Path:
    """`announce` gets each author's name as that chapter begins."""
    target = folder / PAGE
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if target.exists() and SIGNATURE.encode() not in target.read_bytes():
            raise OptionError(f"'{target}' is not a page of this command's. Name another folder.")
        chapters = []
        for author in AUTHORS:
            announce(author.title())
            chapters.append(import_module(f".{author}", __package__).chapter())
        write_files(folder, {PAGE: page(chapters)})
    except OSError as error:
        raise OptionError(f"Cannot write '{target}': {error.strerror}.") from None
    return target
