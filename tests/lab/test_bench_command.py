"""`optmodel bench`: files in, and a table, a CSV file and profiles out."""

import csv
import gzip
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from locations import FILES
from models import hs71, rosenbrock
from typer.testing import CliRunner

import optmodel
from optmodel.cli.app import app

BLEND = FILES / "blend.nl"


class TestCommand:
    @pytest.fixture(autouse=True)
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        for name in "path", "argv":  # running a model file changes them
            monkeypatch.setattr(sys, name, getattr(sys, name).copy())
        Path("set").mkdir()
        Path("set/=blend.NL.gz").write_bytes(gzip.compress(BLEND.read_bytes()))
        Path("set/cut.nl").write_bytes(BLEND.read_bytes()[:300])
        Path("set/._hs.nl").write_text("not a model")
        hs71().write("set/hs.nl")

    def bench(self, words):
        return CliRunner().invoke(app, ["bench", *words.split()], catch_exceptions=False)

    def rows(self):
        return list(csv.DictReader(Path("out/runs.csv").read_text("utf-8").splitlines()))

    def test_a_folder_and_a_script(self):
        Path("m.py").write_text("from models import rosenbrock\nm = rosenbrock()\n")
        done = self.bench("set m.py -s optmodel -s auglag:algencan --out out")
        assert done.exit_code == 0 and "Cannot read" in done.stdout
        rows = self.rows()[::2]
        assert [row["model"] for row in rows] == ["'=blend", "cut", "hs", "m"]
        assert [row["solved"] for row in rows] == ["yes", "no", "yes", "yes"]
        with ThreadPoolExecutor(1) as thread:
            direct = optmodel.solve_many([BLEND], executor=thread)[0].objective
        assert [float(rows[k]["objective"]) for k in (0, 2)] == pytest.approx([direct, 17.0140173])
        for by in "time", "evaluations":
            assert Path(f"out/profile-{by}.png").read_bytes().startswith(b"\x89PNG")

    def test_without_matplotlib(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "matplotlib", None)
        done = self.bench("set/hs.nl --out out")
        assert done.exit_code == 0 and "pip install matplotlib" in done.output
        assert os.listdir("out") == ["runs.csv"]

    def test_resuming_runs_only_what_changed(self):
        def seconds():
            self.bench("set/hs.nl --resume kept.db --out out")
            return self.rows()[0]["seconds"]

        first = seconds()
        assert seconds() == first
        rosenbrock().write("set/hs.nl")
        assert seconds() != first and float(self.rows()[0]["objective"]) < 1e-9

    @pytest.mark.parametrize(
        ("words", "message"),
        [
            (".", "holds no .nl"),
            ("set -s nonesuch", "not installed"),
            ("set --out set/hs.nl", "make"),
        ],
    )
    def test_bad_input(self, words, message):
        done = self.bench(words)
        assert done.exit_code == 2 and message in done.output
