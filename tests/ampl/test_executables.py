"""The solvers as programs that follow AMPL's protocol."""

import runpy
import shutil
import warnings
from pathlib import Path

import pyomo.environ as pyo
import pytest
from locations import ROOT
from models import HS71_OBJECTIVE, build, hs71, rosenbrock, values
from programs import output, run
from pyomo.opt import ReaderFactory

from optmodel import __version__
from optmodel.ampl import executable

NAMES = "auglag outer_approx seq_linear poly_tr spatial_bb grad_proj ball_tr optmodel".split()
SUFFIXES = "dual", "rc", "ipopt_zL_out", "ipopt_zU_out"


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Runs an executable's code in this process, which spares the start of another."""
    monkeypatch.chdir(tmp_path)

    def program(name, *arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            return executable.run(name, arguments)

    return program


def by_file(program, name, model, *options):
    """Pyomo writes the problem and reads the solution."""
    path, symbols = model.write("m.pyomo.nl")
    assert program(name, path, "-AMPL", *options) == 0
    results = ReaderFactory("sol")("m.pyomo.sol", suffixes=SUFFIXES)
    results._smap_id = symbols
    if results.solver.status != "error":
        model.solutions.load_from(results)
    return results.solver


@pytest.mark.parametrize("name", NAMES)
def test_the_version_comes_before_any_heavy_import(name, tmp_path):
    done = run(name, "-v", folder=tmp_path, PYTHONPROFILEIMPORTTIME="1")
    assert done.stdout.split()[:2] == [name, __version__]
    imported = {line.split("|")[-1].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "optmodel" in imported and not imported & {"numpy", "scipy", "pyomo", "typer"}


def test_a_name_that_the_output_cannot_encode_does_not_cost_the_solution(tmp_path):
    build([0], lambda x: (x - 1) ** 2).write(str(tmp_path / "m.nl"))
    (tmp_path / "m.col").write_text("Δp\n", encoding="utf-8")
    windows = {"folder": tmp_path, "PYTHONIOENCODING": "cp1252"}
    assert "\\u0394p" in output("auglag", "m", "-AMPL", "wantsol=2", **windows)
    assert "objno 0 0" in (tmp_path / "m.sol").read_text()
    assert "\\u0394p" in output("optmodel", "solve", "m.nl", **windows)


def test_a_script_with_no_import_may_name_a_preset(tmp_path):
    script = (
        "import pyomo.environ as pyo; m = pyo.ConcreteModel(); m.x = pyo.Var(); "
        "m.cost = pyo.Objective(expr=(m.x - 1) ** 2); "
        "pyo.SolverFactory('auglag:gomes').solve(m, tee=True)"
    )
    assert "auglag:gomes (optmodel" in output("python", "-c", script, folder=tmp_path)


def test_a_script_with_no_import_gets_the_same_answers(tmp_path, capsys):
    script = ROOT / "examples" / "no_import.py"
    runpy.run_path(str(script))
    # At the optimum r = h, so r^3 = 330 / pi and the multiplier is 2 r^2.
    r = (330 / 3.1416) ** (1 / 3)
    expected = f"{r:.6f} by {r:.6f}, multiplier {2 * r * r:.6f}\n5.000000 by 5.000000\n"
    assert output("python", script, folder=tmp_path) == capsys.readouterr().out == expected


@pytest.mark.parametrize("opening", ["", "import optmodel"])
def test_the_pyomo_command(tmp_path, opening):
    (tmp_path / "problem.py").write_text(f"{opening}\nfrom models import hs71\nmodel = hs71()")
    shutil.copy(ROOT / "tests" / "support" / "models.py", tmp_path)
    arguments = "--solver=auglag", "--solver-options=tol=1e-9", "--results-format=json"
    shown = output("pyomo", "solve", "problem.py", *arguments, folder=tmp_path)
    assert "Status: optimal" in shown and f"Function Value: {HS71_OBJECTIVE:.5f}"[:-1] in shown


def bowl(rows, sense=pyo.minimize, bounds=((0, 0.6), (0.1, None), (None, None))):
    def goal(x, y, z):
        return int(sense) * ((x - 2) ** 2 + (y + 1) ** 2 + pyo.exp(z) - 3 * z)

    m = build([0.1, 0.2, 0.1], goal, rows, bounds, sense)
    for name in SUFFIXES[2:]:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def mixed():
    m = bowl(lambda x, y, z: [x**2 + z**2 + y <= 1.5], bounds=[(-3, 3)] * 3)
    m.x[0].domain = pyo.Integers
    return m


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("auglag", lambda: bowl(lambda x, y, z: [x * z + y <= 0.4, (None, x + y, 9)])),
        ("auglag", lambda: bowl(lambda x, y, z: [x * z + y == 0.4], pyo.maximize)),
        ("grad_proj", lambda: bowl(lambda x, y, z: [x + y + z <= 1])),
        ("ball_tr", lambda: bowl(lambda x, y, z: [x**2 + y**2 + z**2 <= 1], bounds=())),
        *(
            (name, mixed)
            for name in ("outer_approx", "seq_linear", "poly_tr", "spatial_bb", "optmodel")
        ),
    ],
)
def test_values_and_multipliers_are_those_of_the_process(program, name, make):
    ours, theirs = make(), make()
    direct = pyo.SolverFactory(name).solve(ours)
    solver = by_file(program, name, theirs)
    assert direct.details.status in ("optimal", "feasible")
    assert pyo.check_optimal_termination(direct) == (solver.termination_condition == "optimal")
    assert values(theirs) == pytest.approx(values(ours), abs=1e-7)
    for suffix in SUFFIXES:
        a, b = ({k.name: v for k, v in m.component(suffix).items()} for m in (ours, theirs))
        assert b == pytest.approx(a, abs=1e-7)


@pytest.mark.parametrize(
    ("make", "options", "code", "condition"),
    [
        (hs71, (), 0, "optimal"),
        (lambda: build([0, 0], None, lambda x, y: [x + y >= 1, x + y <= 0]), (), 200, "infeasible"),
        (lambda: build([0], lambda x: x), (), 300, "unbounded"),
        (rosenbrock, ("max_iter=2",), 403, "maxIterations"),
        (hs71, ("max_wall_time", "0"), 472, "maxIterations"),
        (
            lambda: build([1], None, lambda x: [1 / (pyo.sin(x) - pyo.sin(x)) >= 0]),
            (),
            500,
            "internalSolverError",
        ),
    ],
)
def test_result_codes(program, make, options, code, condition):
    solver = by_file(program, "auglag", make(), *options)
    assert (solver.id, solver.termination_condition) == (code, condition)
    assert ("symbolic_solver_labels" in solver.message) == (code not in (0, 472))


def test_options_come_from_the_environment_and_then_the_arguments(program, monkeypatch, capsys):
    monkeypatch.setenv("auglag_options", 'max_iter = 1 scaling="none" linear_solver ma27')
    assert "after 1 iteration." in by_file(program, "auglag", rosenbrock()).message
    assert "after 3 iterations" in by_file(program, "auglag", rosenbrock(), "max_iter=3").message
    assert "auglag: 'auglag' ignores these options of Ipopt" in capsys.readouterr().err


def test_starting_multipliers_are_used(program):
    m = hs71()
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    m.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    by_file(program, "auglag", m)
    m.ipopt_zL_in.update(m.rc)
    assert by_file(program, "auglag", m, "max_iter=1").id == 0
    assert by_file(program, "auglag", m, "max_iter=1", "warm_start_init_point=no").id != 0


def test_the_protocol_as_ampl_uses_it(program, capsys):
    """A stub with no ending, a binary file, a second objective, and AMPL's own options."""
    data = (ROOT / "tests" / "files" / "blend_binary.nl").read_bytes()
    Path("stub.nl").write_bytes(data.replace(b"b3 1 1 0", b"b3 1 3 0 0.25"))
    assert program("auglag", "stub", "outlev=0", "wantsol=2") == 0
    assert capsys.readouterr().out.startswith("v0  4.0\n") and not Path("stub.sol").exists()
    assert program("auglag", "stub", "-AMPL") == 0
    lines = Path("stub.sol").read_text().splitlines()
    assert lines[1:12] == ["", *"Options 5 1 3 0 3 3 4 4 0.25".split()]
    assert [*map(float, lines[12:19])] == pytest.approx([-0.75, 0, -0.25, 4, -0.25, -0.75, 2])
    assert lines[19] == "objno 0 0" and "bestbound" in lines and "rc" not in lines

    m = rosenbrock()
    m.second = pyo.Objective(expr=(m.x[0] - 5) ** 2 + m.x[1] ** 2)
    by_file(program, "auglag", m, "objno=2")
    assert values(m) == pytest.approx([5, 0], abs=1e-8)
    assert "objno 1 0" in Path("m.pyomo.sol").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent"], "Cannot read 'absent'"),
        (["m", "toll=1"], "The nearest is 'tol'"),
        (["m", "tol"], "Expected option=value, not 'tol'"),
        (["m", "objno=2"], "'objno' is 2, and the file has 1"),
        (["m"], "Use 'outer_approx'"),
    ],
)
def test_a_mistake_gets_a_sentence_and_no_solution_file(program, capsys, arguments, cause):
    mixed().write("m.nl")
    assert program("auglag", *arguments, "-AMPL") == 1
    assert cause in capsys.readouterr().err and not Path("m.sol").exists()
