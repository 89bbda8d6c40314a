"""The exercises as files: list them, take them apart, and hand them out.

An exercise is a script in percent format. Its solution holds only the cell "Your answer". Its check
is a file apart, so that the student does not read the answer there.
"""

from __future__ import annotations

import ast
import json
import re
import unicodedata
import zlib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from .. import OptionError, OptmodelError

#: Where `examples/lab` is installed.
PACKAGE = "optmodel.lab.exercises"
CELL = re.compile(r"^# %%(.*)\n", re.MULTILINE)
ANSWER = re.compile(r"^# %% Your answer\n.*?(?=^# %%)", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"^# %% Picture\n(.*?)(?=^# %%|\Z)", re.MULTILINE | re.DOTALL)
#: The line of an exercise whose data can differ from student to student.
SEED = re.compile(r"^SEED = \d+", re.MULTILINE)


class Exercise(NamedTuple):
    name: str
    script: str

    @property
    def title(self) -> str:
        return self._line("# # ")

    @property
    def source(self) -> str:
        """The first author of the work that it comes from."""
        return self._line("# **Source.** ").split()[0]

    @property
    def seeded(self) -> bool:
        return bool(SEED.search(self.script))

    @property
    def setup(self) -> str:
        """The code before the task, without the picture."""
        return self.without_picture(ANSWER.split(self.script)[0])

    @property
    def asked(self) -> dict[str, bool]:
        """The names that the task asks for, each with whether it is a function."""
        asked = {}
        for statement in ast.parse(ANSWER.findall(self.script)[0]).body:
            match statement:
                case ast.FunctionDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
                    asked[name] = isinstance(statement, ast.FunctionDef)
        return asked

    def part(self, folder: str) -> str:
        """Its file among the "solutions" or the "checks"."""
        return (files(PACKAGE) / folder / f"{self.name}.py").read_text("utf-8")

    def with_seed(self, seed: int) -> Exercise:
        return self._replace(script=SEED.sub(f"SEED = {seed}", self.script))

    def without_picture(self, code: str) -> str:
        """Blank out the code of our picture where it stands unchanged. Lines keep their numbers."""
        for picture in map(str.strip, PICTURE.findall(self.script)):
            code = code.replace(picture, "\n" * picture.count("\n"))
        return code

    def solved(self) -> str:
        """The script with its solution in the place of the task."""
        solution = self.part("solutions")
        return ANSWER.sub(lambda _: f"{solution}\n\n", self.script, count=1)

    def _line(self, start: str) -> str:
        return self.script.partition(f"\n{start}")[2].partition("\n")[0]


def exercises() -> list[Exercise]:
    """In the order in which to work them."""
    found = (file for file in files(PACKAGE).iterdir() if re.fullmatch(r"\d\w+\.py", file.name))
    return sorted(
        Exercise(file.name.removesuffix(".py"), file.read_text("utf-8")) for file in found
    )


def exercise_named(name: str) -> Exercise:
    for exercise in exercises():
        if exercise.name == name:
            return exercise
    raise OptionError(f"There is no exercise '{name}'. `optmodel lab list` lists them.")


def seed_of(student: str) -> int:
    """The same for a name in any case, and however a file system stores its accents."""
    name = unicodedata.normalize("NFC", student).strip().casefold()
    return zlib.crc32(name.encode("utf-8", "replace"))


def notebook(script: str) -> str:
    """A script in percent format as a Jupyter notebook, in version 4.4 of that format."""
    cells: list[dict[str, Any]] = []
    parts = CELL.split(script)[1:]
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        if heading.strip() == "[markdown]":
            cell, body = {"cell_type": "markdown"}, re.sub(r"(?m)^# ?", "", body)
        else:
            cell = {"cell_type": "code", "execution_count": None, "outputs": []}  # type: ignore
            body = f"#{heading}\n{body}" if heading else body
        cells.append(cell | {"metadata": {}, "source": body.strip().splitlines(keepends=True)})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    book = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 4}
    return json.dumps(book, indent=1) + "\n"


def hand_out(
    folder: Path, notebooks: bool, solutions: bool, student: str | None = None
) -> Iterator[tuple[Path, bool]]:
    """Write each exercise that is not there yet. Yields each path, and whether it was written."""
    folder = folder / "solutions" if solutions else folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for exercise in exercises():
            exercise = exercise.with_seed(0 if student is None else seed_of(student))
            script = exercise.solved() if solutions else exercise.script
            path = folder / f"{exercise.name}.{'ipynb' if notebooks else 'py'}"
            yield path, _create(path, notebook(script) if notebooks else script)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise OptmodelError(f"Cannot write into the folder '{folder}': {reason}.") from None


def _create(path: Path, text: str) -> bool:
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(text)
    except BaseException:
        path.unlink()  # or the next copy would take half a file for a student's work
        raise
    return True
