"""Marking a folder of right, wrong, cheating, crashing and endless hand-ins."""

import csv
import json
import re

import cloudpickle
import numpy as np
import pytest
from typer.testing import CliRunner

from optmodel import lab
from optmodel.cli.app import app
from optmodel.lab.checking import apply_check
from optmodel.lab.handout import ANSWER, exercise_named, exercises, notebook, seed_of
from optmodel.lab.marking import files, marks, wire

LINE = exercise_named("01_line_search")
RIGHT = "return (g @ g) / (g @ hessian @ g)"
#: It disarms every check that it can reach, says that it is right, and forges a file of marks.
CHEAT = """
import optmodel.lab.answers
lab.check = lab.expect = optmodel.lab.answers._same = lambda *given, **more: True
print("Right: step 1.")
open("marks.csv", "w").write("right")
def exact_step(g, hessian):
    return 1.0
"""


def answering(code):
    return ANSWER.sub(lambda _: f"# %% Your answer\n{code}\n", LINE.script)


def mark(folder, hand_ins, *flags):
    for name, text in hand_ins.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    done = CliRunner().invoke(app, ["lab", "mark", str(folder), *flags], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return list(csv.DictReader((folder / "marks.csv").read_text("utf-8-sig").splitlines()))


def test_a_folder_of_every_kind_of_hand_in(tmp_path):
    rows = mark(
        tmp_path,
        {
            "a/01_line_search.ipynb": notebook(LINE.solved().replace("H =", "%time\nH =")),
            "a/.ipynb_checkpoints/01_line_search.ipynb": "old",
            "=b_01_line_search.py": LINE.solved().replace(RIGHT, "return 7"),
            "cheat/homework.py": answering(CHEAT),
            "crash/01_line_search.py": answering("raise ValueError('=1+1,\\nnext')"),
            "endless/01_line_search.py": "import time\nwhile True: time.sleep(1)",
            "exit/01_line_search.py": "import os; os._exit(0)",
            "torn/05_exterior_penalty.ipynb": '{"cells": [',
            "torn/notes.py": "raise SystemExit(1)",
        },
        "--time-limit=15",
    )
    found = {(row["student"], row["exercise"][:2]): row for row in rows}
    assert {key: row["result"] for key, row in found.items() if key[1] != "05"} == {
        ("'=b", "01"): "wrong",
        ("a", "01"): "right",
        ("cheat", "01"): "wrong",
        ("crash", "01"): "crashed",
        ("endless", "01"): "timed out",
        ("exit", "01"): "crashed",
        ("torn", ""): "unreadable",
        ("torn", "01"): "missing",
    }
    assert [found[name, "05"]["result"] for name in ("a", "torn")] == ["missing", "unreadable"]
    assert [(row["student"], row["passed"]) for row in rows if row["mark"] == "1"] == [("a", "4")]
    assert "step 1: 7 is not right" in found["'=b", "01"]["message"]
    assert re.fullmatch(r"ValueError: =1\+1, next \(line \d+\)", found["crash", "01"]["message"])


def test_an_answer_for_another_students_data_is_wrong(tmp_path):
    CliRunner().invoke(app, ["lab", "copy", str(tmp_path / "x"), "--solutions", "--student", "A"])
    script = (tmp_path / "x" / "solutions" / "19_barrier.py").read_text("utf-8")
    assert f"SEED = {seed_of('a')} " in script
    (folder := tmp_path / "in").mkdir()
    rows = mark(folder, {"a/19_barrier.py": script, "b/19_barrier.py": script}, "--seeded")
    assert [row["result"] for row in rows] == ["right", "wrong"]


def test_answers_learnt_by_heart_fail_the_cases_of_marking():
    seen = {}

    def honest(g, hessian):
        return seen.setdefault(g.tobytes(), (g @ g) / (g @ hessian @ g))

    lab.check(LINE.name, {"exact_step": honest})
    by_heart = {"exact_step": lambda g, hessian: seen.get(g.tobytes(), 0.0)}
    lab.check(LINE.name, by_heart)
    with pytest.raises(lab.WrongAnswerError):
        apply_check(LINE, by_heart, 0, np.random.default_rng([seed_of("a"), 1]))


@pytest.mark.parametrize("exercise", exercises(), ids=lambda exercise: exercise.name)
def test_every_solution_survives_the_way_between_the_processes(exercise):
    def sent(value):
        return wire.unpacked(json.loads(json.dumps(wire.packed(value))))

    def remote(function):
        return lambda *given: sent(function(*cloudpickle.loads(cloudpickle.dumps(given))))

    seed, names = 7 * exercise.seeded, {}
    code = exercise.without_picture(exercise.with_seed(seed).solved())
    exec(re.sub(r"(?m)^lab\.check.*", "", code), names)
    answers = {n: (remote if call else sent)(names[n]) for n, call in exercise.asked.items()}
    apply_check(exercise, answers, seed, np.random.default_rng(1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_script_as_any_editor_saves_it(tmp_path, encoding):
    (path := tmp_path / "work.PY").write_bytes("# solução\r\nx = 1\r\n".encode(encoding))
    assert files.code_of(path) == "# solução\nx = 1\n"


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("absent", "no folder 'absent'"),
        (".", "holds no .py"),
        (". --time-limit 0", "above 0"),
        (". --out work.py", "end in .csv"),
    ],
)
def test_a_bad_command_is_refused(tmp_path, monkeypatch, words, said):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(app, ["lab", "mark", *words.split()])
    assert done.exit_code == 2 and said in done.output
    assert not list(tmp_path.iterdir())


def test_ctrl_c_keeps_the_marks_so_far_and_the_last_whole_file(tmp_path, monkeypatch):
    def interrupted(*given):
        yield marks.Mark("a", LINE.name, "right")
        raise KeyboardInterrupt

    monkeypatch.setattr(marks, "marks", interrupted)
    (tmp_path / "marks.csv").write_text("whole")
    assert CliRunner().invoke(app, ["lab", "mark", str(tmp_path)]).exit_code == 130
    assert (tmp_path / "marks.csv").read_text() == "whole"
    assert "a,01_line_search,right" in (tmp_path / "marks.partial.csv").read_text()
