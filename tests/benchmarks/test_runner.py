"""The benchmark's runner, from a problem's file to the table in the manual."""

import contextlib
import gzip
import math
import os
import subprocess
import sys
from dataclasses import replace

import bad_solvers
import pyomo.environ as pyo
import pytest
import report
import run
from harness import figures, nlfile, sets
from harness.judge import Truth
from harness.results import Results
from harness.sets import SETS
from harness.solving import Job, Outcome, attempt
from harness.worker import Worker


def hs71():
    """Hock and Schittkowski's problem 71, whose least value is 17.0140173."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return m


def test_the_runner_survives_a_death_an_overrun_and_an_exception():
    job = Job("parabola", bad_solvers.parabola, Truth(0.0), "", time_limit=20)
    jobs = [
        replace(job, solver="dies"),
        replace(job, solver="hangs", time_limit=0.1),
        replace(job, solver="raises"),
        replace(job, solver="answers"),
    ]
    with contextlib.closing(Worker(grace=0)) as worker:
        outcomes = [worker.run(job) for job in jobs]
    assert [o.verdict for o in outcomes] == ["CRASH", "CRASH", "CRASH", "solved"]
    for outcome, cause in zip(outcomes, ["died", "time limit", "ZeroDivision"], strict=False):
        assert cause in outcome.evidence


def test_a_folder_of_files_is_run_and_what_cannot_be_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    plain = tmp_path / "hs16.nl"  # another problem than its name says
    nlfile.write(hs71(), plain)
    (tmp_path / "hs71.nl.gz").write_bytes(gzip.compress(plain.read_bytes()))
    (tmp_path / "hs2.nl").write_bytes(b"b3 1 1 0\n")
    words = ["cutest", "--only", "^hs(2|16|59|71)$", "--peer", "none", "--files", str(tmp_path)]
    assert run.main([*words, "--out", str(tmp_path)]) == 1
    printed = capsys.readouterr().out
    for said in "(4, 2) variables", "hs2.nl is not an .nl file in text", "there is no", "1 of 421":
        assert said in printed
    (outcome,) = Results.load(tmp_path / "cutest.csv").outcomes["auglag"].values()
    assert outcome.verdict == "solved"
    assert "f=17.01401" in outcome.evidence


@pytest.mark.parametrize(
    ("words", "said"),
    [("nothing", "no set named"), ("convex", "needs --files"), ("convex --only @ --files .", "@")],
)
def test_a_wrong_command_is_refused(words, said, capsys):
    with pytest.raises(SystemExit):
        run.main(words.split())
    assert said in capsys.readouterr().err.splitlines()[-1]


def test_an_answer_in_random_units_is_judged_in_the_models_own():
    model = hs71()
    job = Job("hs71", hs71, Truth(None), "auglag", time_limit=60, decades=6)
    assert attempt(job, model, lambda _: None).verdict == "solved"  # so the multipliers fit too
    assert model.objective() == pytest.approx(17.0140173)


def test_a_file_gives_back_the_model_that_was_written(tmp_path):
    names = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh atan asinh asin acos".split()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.3, bounds=(0.1, None))
    m.n = pyo.Var(initialize=2, bounds=(0, 7), domain=pyo.Integers)
    m.shared = pyo.Expression(expr=m.x**2 / m.n + m.x)
    m.c = pyo.Constraint(names, rule=lambda m, f: getattr(pyo, f)(m.shared) + 2 * m.n <= 9)
    m.objective = pyo.Objective(expr=pyo.acosh(m.n) - abs(m.x), sense=pyo.maximize)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 10
    nlfile.write(m, tmp_path / "m.nl")
    back = nlfile.read(tmp_path / "m.nl")
    assert [c.body() for c in back.c.values()] == pytest.approx([c.body() for c in m.c.values()])
    assert (back.objective(), back.objective.sense) == (m.objective(), pyo.maximize)
    found = [(v.bounds, v.is_integer(), back.scaling_factor.get(v)) for v in back.x.values()]
    assert found == [((0.1, None), False, 10), ((0, 7), True, None)]


def test_every_large_model_can_be_built_small():
    entries = {entry["model"]: entry for entry in SETS["large"].entries()}
    del entries["network.acopf"]  # it needs the data of PGLib-OPF
    for entry in entries.values():
        small = " ".join("12" for _ in entry["arguments"].split())
        model = sets._call(entry | {"arguments": small})
        assert math.isfinite(next(model.component_data_objects(pyo.Objective))())


def test_the_figures_of_a_run(tmp_path):
    results = Results("a machine")
    for name, ours, theirs in [
        ("a", ("solved", 0.99), ("solved", 0.49)),
        ("b", ("local", 0.00), ("solved", 0.07)),
        ("c", ("WRONG", 0.01), ("solved", 5.0)),
        ("d", ("solved", 9.0), ("CRASH", 0.01)),
    ]:
        results.add(name, "auglag", Outcome(*ours, 'a "quoted", word'))
        results.add(name, "pounce", Outcome(*theirs, ""))
    results.save(tmp_path / "large.csv")
    runs = figures.load(tmp_path)
    assert runs == {"large": results}
    assert figures.full_table(runs).splitlines()[2:4] == [
        "| Large models | 4 of 22 | `auglag` | 2 | 1 | 0 | 1 | 0.50 | 2.00 |",
        "|  |  | POUNCE | 3 | 0 | 1 | 0 |  |  |",
    ]
    page = report.filled("A <!-- figures: large -->\nstale\n<!-- end of figures --> Z", runs)
    assert (
        "| 4 of 22 | POUNCE | 2 / 3 | 1 / 0 | 1 / 0 | 0.50 |\n\n<!-- end of figures --> Z" in page
    )
    assert "stale" not in page
    assert figures.draw_profiles(runs, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_of_first_solves():
    results = Results("a machine")
    for name in figures.WORKLOADS:
        results.add(name, "auglag", Outcome("solved", 0.9, ""))
        results.add(name, "ipopt", Outcome("solved", 0.6, ""))
    page = "<!-- figures: latency --><!-- end of figures -->"
    assert "four variables | 900.0 | 600.0 | 1.50 |" in report.filled(page, {"latency": results})


def test_the_three_spellings_of_a_kink_are_one_function():
    values = {}
    for entry in SETS["kinks"].entries():
        values.setdefault(entry["model"], []).append(sets._call(entry).cost())
    assert values["kinks.dem"] == [6, 6, 6]
    assert all(three == pytest.approx([three[0]] * 3) for three in values.values())


def test_the_published_tables_are_those_of_the_saved_results():
    runs = report.load(report.PUBLISHED)
    for name, results in report.of_sets(runs).items():
        ours, *theirs = map(set, results.outcomes.values())
        assert ours <= {entry["name"] for entry in SETS[name].entries()}
        assert theirs in ([], [ours])
    pages = [page.read_text("utf-8") for page in report.PAGES]
    assert figures.full_table(report.of_sets(runs)) in pages[-1]
    assert [report.filled(page, runs) for page in pages] == pages


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory needs the resource module")
def test_the_breakdown():
    script = report.ROOT / "benchmarks" / "breakdown.py"
    command = [sys.executable, script, "--alone", "--scale", "0.1", "membrane", "re-solve"]
    done = subprocess.run(command, capture_output=True, text=True)
    firsts = [line.split()[0] for line in done.stdout.splitlines()]
    assert firsts == ["model", "membrane", *["re-solve:"] * 3], done.stderr
