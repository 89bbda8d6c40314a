"""Give each hand-in its mark, and write the marks as a CSV file."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import OptionError
from ...output.files import csv_text, write_files
from ..answers import WrongAnswerError
from ..checking import apply_check
from ..handout import Exercise, seed_of
from .files import HandIn, UnreadableError, code_of, hand_ins
from .process import CrashError, TimeLimitError, student_process

#: The version of the CSV file's format.
CSV_FORMAT = 1
#: In characters. A message may quote what a student wrote, at any length.
LONGEST_MESSAGE = 300
#: A day, in seconds. A timer cannot wait for ever.
LONGEST_LIMIT = 86_400
_RESULTS = {
    WrongAnswerError: "wrong",
    CrashError: "crashed",
    TimeLimitError: "timed out",
    UnreadableError: "unreadable",
}


class Mark(NamedTuple):
    """A line of the CSV file. `passed` counts the checks before the first that failed."""

    student: str
    exercise: str
    result: str
    passed: int = 0
    message: str = ""
    file: str = ""


def marks(folder: Path, time_limit: float, seeded: bool) -> Iterator[Mark]:
    """A mark for each file, and then one for each exercise that only others have handed in."""
    if not 0 < time_limit <= LONGEST_LIMIT:
        raise OptionError(f"The time limit must be above 0, and at most {LONGEST_LIMIT:,} s.")
    found = hand_ins(folder)
    for hand_in in found:
        file = hand_in.path.relative_to(folder).as_posix()
        if hand_in.exercise is None:
            why = "Neither its name nor a call of lab.check names an exercise. It was not run."
            yield Mark(hand_in.student, "", "unreadable", message=why, file=file)
        else:
            yield _mark(hand_in, hand_in.exercise, time_limit, seeded)._replace(file=file)
    done = {(h.student, h.exercise.name) for h in found if h.exercise}
    students, names = {student for student, _ in done}, {name for _, name in done}
    for student, name in sorted({(s, name) for s in students for name in names} - done):
        yield Mark(student, name, "missing")


def _mark(hand_in: HandIn, exercise: Exercise, time_limit: float, seeded: bool) -> Mark:
    own_seed = seed_of(hand_in.student)
    # The cases differ from those of the student's own check, so learning those by heart fails.
    random = np.random.default_rng([own_seed, 1])
    result, message, said = "right", "", io.StringIO()
    try:
        code = exercise.without_picture(code_of(hand_in.path))
        with student_process(time_limit) as process, redirect_stdout(said):
            answers = process.answers(code, exercise.asked)
            apply_check(exercise, answers, own_seed if seeded and exercise.seeded else 0, random)
    except (WrongAnswerError, CrashError, TimeLimitError, UnreadableError) as error:
        result, message = _RESULTS[type(error)], str(error)
    except Exception as error:  # such as a word, where the check computes with a number
        result, message = "wrong", f"The check cannot use the answer: {error}"
    printable = "".join(c if c.isprintable() else " " for c in message[:LONGEST_MESSAGE])
    passed = sum(line.startswith("Right: ") for line in said.getvalue().splitlines())
    return Mark(hand_in.student, exercise.name, result, passed, printable)


def write_marks(found: Sequence[Mark], path: Path) -> None:
    """By student and exercise. The file is replaced only once the new one is whole."""
    rows = ((*mark, int(mark.result == "right"), CSV_FORMAT) for mark in sorted(found))
    text = csv_text([*Mark._fields, "mark", "format"], rows)
    write_files(path.parent, {path.name: text.encode("utf-8", "replace")})
