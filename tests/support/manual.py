"""Run the examples of a page of the manual, as a reader would: python tests/support/manual.py PAGE

The blocks run in order, in the working folder. A `text` block straight after one is its output, in
which `...` matches anything. A block that follows "as `NAME`:" is saved as that file instead.
"""

import contextlib
import doctest
import io
import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

from programs import output
from typer.testing import CliRunner

from optmodel.cli.app import app

BLOCK = re.compile(
    r"(?:\bas\s`(?P<file>[\w./]+)`:\n\n)?^```(?P<language>\S*)\n(?P<code>.*?)^```\n"
    r"(?(file)|(?:\n```text\n(?P<shown>.*?)^```\n)?)",
    re.S | re.M,
)
#: These install things, so .ci/run runs them.
INSTALLING = ("pip", "make")
#: This one is slow, and tests/lab/test_reproduce.py runs it and reads its page.
TESTED_APART = ["optmodel", "lab", "reproduce", "--out", "tables"]
MATCHING = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


class Example(NamedTuple):
    file: str | None
    language: str
    code: str
    shown: str | None


def examples(page):
    return [Example(**found.groupdict()) for found in BLOCK.finditer(page.read_text("utf-8"))]


def _command(line):
    words = shlex.split(line, comments=True)
    if not words or words[0] in INSTALLING or words == TESTED_APART:
        return ""
    if words[0] != "optmodel":
        return output(*words, folder=Path.cwd(), MPLBACKEND="agg")
    done = CliRunner().invoke(app, words[1:], catch_exceptions=False)  # spares a process
    assert done.exit_code == 0, f"{line}\n{done.output}"
    return done.stdout


def _printed(example, scope):
    if example.language == "sh":
        return "".join(map(_command, example.code.splitlines()))
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        exec(example.code, scope)
    return stream.getvalue()


def mismatches(page, languages=("python", "sh")):
    """Each example that prints something other than what is shown, with what it printed."""
    scope = {"__name__": "example"}
    for example in examples(page):
        if example.file:
            Path(example.file).parent.mkdir(parents=True, exist_ok=True)
            Path(example.file).write_text(example.code, "utf-8")
        elif example.language in languages:
            printed = _printed(example, scope)
            if example.language == "sh" and example.shown is None:
                continue
            if not doctest.OutputChecker().check_output(example.shown or "", printed, MATCHING):
                yield f"{example.code}\nprinted\n\n{printed}"


if __name__ == "__main__":
    sys.exit("\n".join(mismatches(Path(sys.argv[1]))) or None)
