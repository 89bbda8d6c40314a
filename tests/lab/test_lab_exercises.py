"""Each exercise fails unfilled and passes solved, and handing them out loses no one's work."""

import json
import re
import subprocess
import sys
import traceback

import matplotlib.pyplot as plt
import numpy as np
import pytest
from locations import ROOT
from matplotlib.mathtext import MathTextParser
from typer.testing import CliRunner

from optmodel import OptionError, lab
from optmodel.cli.app import app
from optmodel.lab.handout import ANSWER, exercises, notebook

EXERCISES = {exercise.name.split("_")[0]: exercise for exercise in exercises()}
each = pytest.mark.parametrize("exercise", EXERCISES.values(), ids=lambda exercise: exercise.name)


@pytest.fixture(autouse=True)
def headless(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


def run(script, pictures=False, names=None):
    """Cell by cell, as the notebook has it."""
    scope = {} if names is None else names
    for cell in json.loads(notebook(script))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code" and (pictures or not source.startswith("# Picture")):
            exec(source, scope)


def command(*words):
    return CliRunner().invoke(app, ["lab", *map(str, words)])


@each
def test_the_solution_passes_and_draws(exercise, capsys):
    run(exercise.solved(), pictures=True)
    assert "Right: " in capsys.readouterr().out
    assert plt.get_fignums()


@each
def test_the_unfilled_task_fails(exercise):
    with pytest.raises(lab.WrongAnswerError, match="no answer yet"):
        run(exercise.script)


@pytest.mark.parametrize(
    ("number", "right", "wrong", "advice"),
    [
        ("00a", "expr=box.side**2 + 4", "expr=2 * box.side**2 + 4", "with a lid"),
        ("00a", '    pyo.SolverFactory("auglag").solve(box)\n', "", "call solve"),
        ("00b", "next(line.iteration", "1 + next(line.iteration", "start is iteration 0"),
        ("00b", 'else "infeasible"', "else 0", "termination condition"),
        ("00c", "np.sqrt(hessian.diagonal())", "hessian.diagonal()", "appears twice"),
        ("01", "(g @ g) / (g @ hessian @ g)", "(g @ hessian @ g) / (g @ g)", "upside down"),
        ("02", "np.linalg.eigvalsh(hessian)", "hessian.diagonal()", "diagonal is not enough"),
        ("02", "shift * np.eye(len(g))", "shift", "diagonal only"),
        ("03", "(g_new @ y) / (d @ y)", "(g_new @ g_new) / (g @ g)", "exact search"),
        ("04", " + 2 * multiplier(x) * np.eye(2)", "", "f alone"),
        ("05", "1 - 1 / (2 * rho)", "1 - 1 / (4 * rho)", "rho / 2 times"),
        ("06", "return h + shift", "return h", "add up"),
        ("07", "return max(0, mu + rho * g)", "return mu + rho * g", "cannot be negative"),
        ("08", "= (3, 0)", "= (3, 1)", "off the mirror"),
        ("08", "np.maximum(1, abs(x))", "abs(x)", "must move too"),
        ("09", ", -normals @ g)", ", normals @ g)", "sign"),
        ("10", "return value + ", "return ", "still there"),
        ("11", "max(0.0, ", "max(-9.0, ", "plays no part"),
        ("12", " if feasible(c.step)", "", "outside a ball"),
        ("13", "for point in visited", "for point in visited[-1:]", "newest tangent"),
        ("14", "np.floor(radius)", "radius", "must be whole"),
        ("15", "for _ in range(30)", "for _ in range(2)", "Update lam"),
        ("15", "> value + 1e-4 * gradient @ d + 1e-12", ">= value", "has no end"),
        ("15", "= lam + rho * h, np", "= lam, np", "set lam = lam"),
        ("01", "return (g @ g)", "t = (g @ g)", "Is a `return` missing"),
        ("01", "def exact_step", "def step", "`exact_step` is not defined"),
        ("17", " - np.outer(believed", " + np.outer(believed", "sign of b"),
        ("18", "np.clip(price / c, 0, u)", "price / c", "within its bounds"),
        ("19", "-tau * v[falling]", "-v[falling]", "multiply by tau"),
        ("20", "bound >= incumbent", "bound <= incumbent", "Prune a box"),
    ],
)
def test_a_typical_mistake_is_explained(number, right, wrong, advice):
    solved = EXERCISES[number].solved()
    assert solved.count(right) == 1
    with pytest.raises(lab.WrongAnswerError, match=advice):
        run(solved.replace(right, wrong))


def test_the_students_other_names_and_changes_of_arguments_do_not_reach_the_check():
    solved = EXERCISES["02"].solved().replace("# %% Check", "H = g = shifted = 0\n# %% Check")
    run(solved.replace("    return shift\n", "    hessian *= 0\n    return shift\n"))


LITERALLY = """
def solve(functions):
    x, lam, rho, path = functions.start, np.zeros(functions.rows), 10, [functions.start]
    def merit(x):
        f, h = functions.values(x)
        return f + lam @ h + rho * h @ h / 2
    while True:
        before = np.linalg.norm(functions.values(x)[1])
        while True:
            w, (g, J) = lam + rho * functions.values(x)[1], functions.slopes(x)
            H = functions.curvature(x, w) + rho * J.T @ J
            while np.linalg.eigvalsh(H)[0] <= 0:
                H = H + 3 * np.eye(len(x))
            d = np.linalg.solve(H, -g - J.T @ w)
            if np.linalg.norm(d) < 1e-9:
                break
            while merit(x + d) > merit(x) + 1e-12:
                d = d / 2
            path.append(x := x + d)
        lam, after = w, np.linalg.norm(functions.values(x)[1])
        if after <= 1e-7:
            return path
        rho = rho if after <= before / 2 else 10 * rho
"""


def test_the_solver_can_be_written_just_as_the_text_says():
    """With no limit on any loop, and with the shift of exercise 2."""
    run(ANSWER.sub(f"# %% Your answer{LITERALLY}", EXERCISES["15"].script))


@each
def test_the_check_is_not_in_the_students_file(exercise):
    assert "expect(" not in exercise.script
    assert f'lab.check("{exercise.name}", globals())' in exercise.script


@pytest.mark.parametrize("body", ["return 7", "return hessian.shift"])
def test_a_traceback_does_not_quote_the_check(body):
    names = {}
    with pytest.raises((lab.WrongAnswerError, AttributeError)) as caught:
        run(EXERCISES["02"].script.replace("return ...", body), names=names)
    assert "first_shift(H)" not in "".join(traceback.format_exception(caught.value))
    assert "hint" not in names
    with pytest.raises(OptionError, match="no exercise '02'"):
        lab.check("02", names)


@each
def test_the_formulas_are_typeset(exercise):
    cells = json.loads(notebook(exercise.script))["cells"]
    text = " ".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    assert not re.search(r"\^|[<>]=|\de-\d|\\", " ".join(text.split("$")[::2]))
    for formula in text.split("$")[1::2]:
        MathTextParser("path").parse("$" + re.sub(r"\\([lg]e)\b", r"\\\1q", formula) + "$")


def test_the_course_is_complete():
    page = (ROOT / "docs" / "guides" / "lab.md").read_text("utf-8")
    assert len(EXERCISES) >= 12
    sources = {exercise.source for exercise in EXERCISES.values()}
    assert sources == {*"Ferreira Gomes Gupta Hsing Nocedal Penachi Pyomo Santos".split()}
    for exercise in EXERCISES.values():
        assert re.findall(r"\*\*(\w+)\.\*\*", exercise.script) == [
            "Source",
            "Goal",
            "Theory",
            "Task",
        ]
        assert f"`{exercise.name}`" in page
    solver = (ROOT / "examples" / "lab" / "solutions" / "15_own_solver.py").read_text("utf-8")
    assert len(solver.splitlines()) <= 30


@pytest.mark.parametrize(
    ("answer", "right", "words"),
    [
        (None, 1, "no answer yet"),
        ("one", 1, "must be one number"),
        ([1, 1], 1, "must be one number"),
        (1, [1, 1], r"shape \(2,\)"),
        (np.nan, 1, "nan is not right. Think"),
        (1.00001, 1, "1.00001 is not right. Think"),
        (3, "saddle", "3 is not right"),
        (False, True, "not so. Think"),
    ],
)
def test_a_wrong_answer_of_any_type(answer, right, words):
    with pytest.raises(lab.WrongAnswerError, match=words):
        lab.expect("it", answer, right, "Think.")


def test_list():
    lines = command("list").output.splitlines()
    assert len(lines) == len(EXERCISES)
    assert lines[3].split()[:4] == ["01_line_search", "Penachi", "The", "zigzag"]


@pytest.mark.parametrize("flags", [(), ("--notebooks",), ("--solutions",)])
def test_copy_keeps_a_students_work(tmp_path, flags):
    folder = tmp_path / "new" / "course"
    assert command("copy", folder, *flags).exit_code == 0
    first, second, *rest = sorted(path for path in folder.rglob("*") if path.is_file())
    assert len(rest) + 2 == len(EXERCISES)
    fresh = second.read_text("utf-8")
    assert ("return ..." in fresh) == ("--solutions" not in flags)
    first.write_text("mine")
    second.unlink()
    output = command("copy", folder, *flags).output
    assert (first.read_text(), second.read_text("utf-8")) == ("mine", fresh)
    assert f"kept  {first}" in output and output.count("wrote") == 1


def test_copy_into_a_file_is_refused(tmp_path):
    (file := tmp_path / "notes").write_text("mine")
    done = command("copy", file)
    assert (done.exit_code, file.read_text()) == (2, "mine")
    assert "it is a file" in done.output


def test_the_other_commands_load_no_part_of_the_lab():
    code = "import sys, optmodel.cli.app; print([m for m in sys.modules if 'optmodel.lab' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_copy_without_matplotlib_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    done = command("copy", tmp_path)
    assert done.exit_code == 0 and "pip install matplotlib" in done.output


@pytest.mark.parametrize(("words", "option"), [("bench", "--solver"), ("lab reproduce", "--out")])
def test_the_comparisons_are_commands(words, option):
    done = CliRunner().invoke(app, [*words.split(), "--help"])
    assert done.exit_code == 0 and option in re.sub(r"\x1b\[[\d;]*m", "", done.output)
