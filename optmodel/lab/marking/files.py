"""Find the hand-ins in a folder, and read their code."""

from __future__ import annotations

import codecs
import json
import re
from pathlib import Path
from typing import NamedTuple

from ... import OptionError, OptmodelError
from ..handout import Exercise, exercises

#: Far more than a notebook with all its pictures.
LARGEST_FILE = 50_000_000
#: A line for IPython alone, such as `%matplotlib inline` or `!pip install`.
MAGIC = re.compile(r"^(?:%{1,2}|!)[A-Za-z].*", re.MULTILINE)


class UnreadableError(OptmodelError):
    """A hand-in is no script or notebook."""


class HandIn(NamedTuple):
    """A file, whose it is, and what it answers. `exercise` is None if that cannot be told."""

    student: str
    exercise: Exercise | None
    path: Path


def hand_ins(folder: Path) -> list[HandIn]:
    """The student is a file's first subfolder, or else its name without the exercise's."""
    if not folder.is_dir():
        raise OptionError(f"There is no folder '{folder}'.")
    known, found = exercises(), []
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        hidden = any(part.startswith((".", "__")) for part in parts)  # checkpoints, and __MACOSX
        if hidden or path.suffix.lower() not in (".py", ".ipynb") or not path.is_file():
            continue
        exercise = _exercise_of(path, known)
        rest = re.sub(exercise.name, "", path.stem, flags=re.I) if exercise else path.stem
        student = parts[0] if parts[1:] else rest.strip("_- ") or folder.resolve().name
        found.append(HandIn(student, exercise, path))
    if not found:
        raise OptionError(f"The folder '{folder}' holds no .py or .ipynb file.")
    return found


def _exercise_of(path: Path, known: list[Exercise]) -> Exercise | None:
    """By the file's name, or else by the name in its call of `lab.check`."""
    if by_name := [e for e in known if e.name in path.stem.lower()]:
        return by_name[0]
    try:
        called = re.findall(r"""check\(\s*["'](\w+)["']""", code_of(path))
    except UnreadableError:
        return None
    return next((e for e in known if e.name in called), None)


def code_of(path: Path) -> str:
    """The code of a script, or of a notebook's cells in their order."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise UnreadableError(f"It cannot be read: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise UnreadableError(f"It is longer than {LARGEST_FILE:,} bytes.")
    text = _decoded(data)
    if path.suffix.lower() == ".ipynb":
        try:
            cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
            text = MAGIC.sub("", "\n".join("".join(cell["source"]) for cell in cells))
        except (ValueError, LookupError, TypeError, RecursionError):
            raise UnreadableError("It is not a Jupyter notebook.") from None
    return re.sub(r"\r\n?", "\n", text)


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # as older editors on Windows save it
        return data.decode("cp1252", "replace")
