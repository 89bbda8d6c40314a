"""Another package adds a solver through its entry point alone."""

import json
import shutil
import subprocess
import sys

import pytest
from locations import ROOT
from programs import output

SCRIPT = """
import sys
import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var()
m.goal = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 0.3) ** 2)
if __name__ == "__main__":
    for _ in "by its executable", "in process":
        m.x.value = m.y.value = 0
        results = pyo.SolverFactory("compass").solve(m, options={"shrink": 0.4})
        pyo.assert_optimal_termination(results)
        print(round(m.x.value, 6), round(m.y.value, 6), "optmodel_compass" in sys.modules)
        import optmodel
"""


def test_an_installed_plugin_is_found_everywhere(tmp_path):
    source = shutil.copytree(ROOT / "examples" / "plugin", tmp_path / "src")
    where = {"folder": tmp_path, "extra": tmp_path / "site"}
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    output("python", "-m", "pip", "install", *offline, "--target", "site", source, folder=tmp_path)
    (tmp_path / "model.py").write_text(SCRIPT)

    assert output("python", "model.py", **where).splitlines() == ["1.0 0.3 False", "1.0 0.3 True"]
    assert "shrink" in output("optmodel", "solvers", "compass", **where)
    solved = output("optmodel", "solve", "model.py", "--solver", "compass", "--json", **where)
    assert json.loads(solved)["values"] == pytest.approx({"x": 1, "y": 0.3})


def test_a_third_party_solver_is_found_and_judged(tmp_path):
    (tmp_path / "boast.py").write_text(
        "from optmodel import OptionError, Outcome, Solver, Stop\n"
        "class Boast(Solver):\n"
        "    def solve(self, problem, run):\n"
        "        return Outcome(Stop.CONVERGED, problem.start)\n"
    )
    metadata = tmp_path / "boast-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: boast\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[optmodel.solvers]\nboast = boast:Boast\n")
    script = (
        "import sys, pyomo.environ as pyo, optmodel\n"
        "assert not {'boast', 'optmodel_solvers', 'scipy.sparse', 'highspy'} & set(sys.modules)\n"
        "m = pyo.ConcreteModel(); m.x = pyo.Var(); m.goal = pyo.Objective(expr=(m.x - 1) ** 2)\n"
        "for m.x.value in 0, 1: print(pyo.SolverFactory('boast').solve(m).details.status)\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["feasible", "optimal"], done.stderr
