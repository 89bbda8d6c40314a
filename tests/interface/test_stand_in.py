"""What scripts and libraries that were written for Ipopt may rely on."""

import copy
import pickle
import re

import pyomo.environ as pyo
import pytest
from models import HS71_OBJECTIVE, HS71_POINT, build, hs71, rosenbrock, values
from pyomo.common.config import ConfigDict
from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
from pyomo.contrib.parmest.utils import ipopt_solve_with_stats
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.solvers.ipopt import Ipopt, ipopt_command_line_options
from pyomo.opt import OptSolver, check_available_solvers
from pytest import approx

from optmodel import OptionError, OptmodelWarning, UnsupportedModelError, stand_in_for
from optmodel.interface.ipopt import session
from optmodel.plugin import ipopt as names
from optmodel.plugin.options import Options, resolve

NAMES = ["ipopt", "ipopt_v2", "appsi_ipopt", "ipopt-watertap"]


@pytest.fixture
def ipopt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with stand_in_for("ipopt"):
        yield pyo.SolverFactory("ipopt")


@pytest.fixture
def options_used(monkeypatch):
    """The checked options of each solve under Ipopt's name."""
    used, solve = [], session.IpoptSession.solve

    def noting(self, model):
        used.append(resolve(Options, "auglag", *self.layers))
        return solve(self, model)

    monkeypatch.setattr(session.IpoptSession, "solve", noting)
    return used


@pytest.mark.parametrize("name", NAMES)
def test_every_name_solves_and_can_be_pickled(ipopt, name):
    solver = pyo.SolverFactory(name, options={"max_iter": 2, "linear_solver": "ma57"})
    assert isinstance(solver, OptSolver) and solver.name == name
    assert check_available_solvers(name) == [name] and solver.has_linear_solver("ma27")
    for twin in pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver):
        assert twin.solve(hs71()).solver.termination_condition == "maxIterations"
        twin.options.update({"max_iter": 50})
        m = hs71()
        results = twin.solve(m)
        assert values(m) == approx(HS71_POINT) and len(m.dual) == 2
        assert "Optimal Solution Found" in results.solver.message and results.solver.id == 0
    assert solver.options["max_iter"] == 2


def test_all_is_put_back():
    factories = pyo.SolverFactory, NewFactory, AppsiFactory

    def state():
        return [({n: (f.get_class(n), f.doc(n)) for n in f}, set(vars(f))) for f in factories]

    before = state()
    with stand_in_for("ipopt"), stand_in_for("ipopt", "penalty"):
        assert pyo.SolverFactory("ipopt_v2").method == "penalty"
    assert state() == before


def test_a_package_that_is_imported_later_waits_for_its_name():
    class Theirs:
        pass

    with stand_in_for("ipopt"):
        assert pyo.SolverFactory.register("ipopt-watertap", doc="theirs")(Theirs) is Theirs
        ours = pyo.SolverFactory.get_class("ipopt-watertap")
        assert ours is not Theirs
        # IDAES wraps each class in an object that adds its defaults.
        pyo.SolverFactory.register("ipopt-watertap")(lambda: ours(options={"max_iter": 1}))
        assert pyo.SolverFactory("ipopt-watertap").solve(hs71()).details.iterations == 1
    assert pyo.SolverFactory.get_class("ipopt-watertap") is Theirs
    pyo.SolverFactory.unregister("ipopt-watertap")


def test_the_config_of_ipopt_v2(ipopt, options_used):
    defaults = ConfigDict(implicit=True)
    defaults.set_value({"nlp_scaling_method": "gradient-based", "tol": 1e-6})
    solver = pyo.SolverFactory("ipopt_v2", options=defaults, writer_config={"scale_model": True})
    assert isinstance(solver, LegacySolverWrapper)
    solver.config.solver_options["max_iter"] = 77
    assert solver.options["max_iter"] == 77 and solver.config.solver_options["tol"] == 1e-6
    solver.solve(hs71())
    solver.solve(hs71(), writer_config={"scale_model": False})
    solver.solve(hs71(), options={"nlp_scaling_method": "none"})
    assert [o.scaling for o in options_used] == ["auto", "gradient-based", "user-scaling"]
    assert {(o.tol, o.max_iter) for o in options_used} == {(1e-6, 77)}
    solver.config.time_limit = 0
    assert solver.solve(hs71()).solver.termination_condition == "maxTimeLimit"


def test_the_defaults_of_watertap(ipopt, options_used):
    solver = pyo.SolverFactory("ipopt-watertap")
    solver.solve(hs71(), options={"ignore_variable_scaling": False})
    solver.solve(hs71(), options={"nlp_scaling_method": "none", "constr_viol_tol": 1e-7})
    assert [(o.scaling, o.feas_tol) for o in options_used] == [("auto", 1e-8), ("none", 1e-7)]


def test_appsi(ipopt):
    m, solver = hs71(), AppsiFactory("ipopt")
    solver.config.load_solution = False
    solver.update_config.check_for_new_or_removed_vars = False
    solver.set_instance(m)
    results = solver.solve(m)
    assert results.best_feasible_objective == approx(HS71_OBJECTIVE) and values(m) == [1, 5, 5, 1]
    results.solution_loader.load_vars()
    assert values(m) == approx(HS71_POINT)
    assert list(solver.get_duals().values()) == approx([0.55229366, -0.16146856])
    solver.ipopt_options["max_iter"] = 0
    assert solver.solve(hs71()).termination_condition.name == "maxIterations"
    with pytest.raises(RuntimeError, match="no longer valid"):
        results.solution_loader.get_primals()
    legacy = pyo.SolverFactory("appsi_ipopt")
    legacy.solve(m := hs71())
    assert legacy.get_primals()[m.x[1]] == m.x[1].value


def test_pyomos_own_parser_reads_true_figures_from_the_log(ipopt):
    m = hs71()
    results = NewFactory("ipopt").solve(m, solver_options={"max_iter": 2}, **LENIENT)
    read = Ipopt()._parse_ipopt_output(results.solver_log)
    assert read["iters"] == results.extra_info.iteration_count == 2
    assert [row["iter"] for row in read["iteration_log"]] == [0, 1, 2]
    for parsed, record in zip(read["iteration_log"], results.extra_info.iteration_log, strict=True):
        assert parsed == {k: v and approx(v, rel=0.05) for k, v in record.items()}
    violation = max(25 - m.c[0](), abs(m.c[1]() - 40))
    assert read["constraint_violation"] == approx(violation) and violation > 1e-6
    assert read["incumbent_objective"] == approx(m.goal())
    assert sum(read["cpu_seconds"].values()) == approx(results.timing_info.wall_time, abs=2e-3)
    assert results.solver_log.endswith("EXIT: Maximum Number of Iterations Exceeded.\n")


LENIENT = {"raise_exception_on_nonoptimal_result": False}


def test_the_output_file_holds_only_iterations_in_its_table(ipopt, tmp_path):
    saddle = build([0.1, 1], lambda x, y: x**4 - x**2 + y**2)  # needs a shifted Hessian
    ipopt.solve(saddle, options={"OF_output_file": "run.txt", "print_level": 0})
    table = (tmp_path / "run.txt").read_text().partition("\n\nNumber of Iterations")[0]
    rows = [line.split() for line in table.splitlines()[1:] if not line.startswith("iter")]
    assert [row[0] for row in rows] == [str(k) for k in range(len(rows))]
    assert {len(row) for row in rows} == {10} and any(row[6] != "-" for row in rows)
    settled = build([0], None, lambda x: [x == 1])
    assert [ipopt_solve_with_stats(settled, ipopt)[1:3] for _ in range(2)] == [(True, 1), (True, 0)]


def test_integers_are_relaxed_only_under_ipopts_name(ipopt):
    def model():
        m = build([0], lambda x: (x - 0.4) ** 2)
        m.x[0].domain = pyo.Integers
        return m

    with pytest.warns(OptmodelWarning, match=r"relaxed the integer variable 'x\[0\]'"):
        results = ipopt.solve(m := model())
    assert values(m) == approx([0.4]) and "relaxed" in results.solver.message
    with pytest.raises(UnsupportedModelError, match="discrete"):
        pyo.SolverFactory("auglag").solve(model())
    with stand_in_for("ipopt", "outer_approx"):
        pyo.SolverFactory("ipopt").solve(m := model())
    assert values(m) == [0]


def test_every_option_of_pyomos_list_is_known():
    known = {*names.ALIASES, *names.PART_TOLERANCES, *Options.__dataclass_fields__}
    unknown = {n for n in ipopt_command_line_options if n not in known and not names.is_ignored(n)}
    assert unknown == {"option_file_name"}  # which is replaced by what the file holds


def test_tuning_is_silent_and_an_unmet_request_is_not(ipopt):
    quiet = {"mu_strategy": "adaptive", "resto.tol": 1, "mu_target": 0, "Linear_Solver": "ma27"}
    ipopt.solve(build([0], lambda x: 0, lambda x: [x**3 == 1]), options=quiet)
    with pytest.warns(OptmodelWarning, match="mu_target"):
        ipopt.solve(hs71(), options={"mu_target": 0.1})
    with pytest.raises(OptionError, match="no option 'max_itr'"):
        ipopt.solve(hs71(), options={"max_itr": 1})


@pytest.mark.parametrize("name", ["ipopt", "auglag"])
def test_a_negative_objective_scale_reverses_the_sense(ipopt, name):
    m = build([1], lambda x: x, lambda x: [x**2 <= 4])
    pyo.SolverFactory(name).solve(m, options={"obj_scaling_factor": "-1d0"})
    assert values(m) == approx([2]) and m.dual[m.c[0]] == approx(0.25)


def test_tolerances_and_infinite_bounds(ipopt, options_used):
    ipopt.solve(hs71(), options={"tol": "1D-6", "dual_inf_tol": 1e-9, "compl_inf_tol": 1e-3})
    ipopt.solve(hs71(), options={"acceptable_tol": 1e-2, "acceptable_iter": 0})
    assert options_used[0].tol == 1e-9 and options_used[1].acceptable_tol == Options.acceptable_tol
    m = build([0], lambda x: (x - 2000) ** 2, bounds=[(0, 1500)])
    ipopt.solve(m, options={"nlp_upper_bound_inf": 1e3})
    assert values(m) == approx([2000])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_the_option_file_has_the_last_word(ipopt, tmp_path, encoding):
    text = '# início\r\n\r\n MAX_ITER\t3 # few\r\nmu_strategy "adaptive"\r\n'
    (tmp_path / "ipopt.opt").write_bytes(text.encode(encoding))
    results = ipopt.solve(rosenbrock(), options={"max_iter": 100})
    assert results.details.iterations == 3 and "ipopt.opt" in results.solver.message
    for other in {"option_file_name": ""}, {"OF_mu_init": 1}:
        assert ipopt.solve(rosenbrock(), options=other).details.status == "optimal"
    own = pyo.SolverFactory("auglag")
    assert own.solve(rosenbrock()).details.status == "optimal"
    with pytest.warns(OptmodelWarning, match="mu_strategy"):
        assert own.solve(rosenbrock(), option_file_name="ipopt.opt").details.iterations == 3


def test_what_ipopt_reads_from_a_file_keeps_its_order(ipopt, tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 2\nmax_iter 1\n")
    assert ipopt.solve(rosenbrock()).details.iterations == 2
    ipopt.options["OF_max_iter"] = 3
    assert ipopt.solve(rosenbrock(), options={"max_iter": 1}).details.iterations == 3


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [  # as Ipopt 3.14.19 gives them
        ({"max_iter": 1}, 400, "Maximum Number of Iterations Exceeded."),
        ({"max_cpu_time": 1e-9, "max_wall_time": 9}, 401, "Maximum CPU Time Exceeded."),
        ({"max_cpu_time": 9, "max_wall_time": 1e-9}, 402, "Maximum Wallclock Time Exceeded."),
    ],
)
def test_a_limit_has_ipopts_code_and_words(ipopt, options, code, words):
    solver = ipopt.solve(rosenbrock(), options=options).solver
    assert solver.id == code and words in solver.message


def test_a_bad_option_file_is_named(ipopt, tmp_path):
    (tmp_path / "mine.opt").write_text("tol 1e-6\nmax_iter=3\n")
    with pytest.raises(OptionError, match=re.escape("Line 2 of the option file 'mine.opt'")):
        ipopt.solve(hs71(), options={"option_file_name": "mine.opt"})
    with pytest.warns(OptmodelWarning, match="absent.opt"):
        ipopt.solve(hs71(), options={"option_file_name": "absent.opt"})


def test_a_silent_log_still_counts_its_iterations(ipopt):
    results = NewFactory("ipopt").solve(hs71(), solver_options={"print_level": 0})
    assert results.extra_info.iteration_count == results.details.iterations > 0


@pytest.mark.parametrize("name", ["acceptable_toll", "limited_memory_max_histroy", "resto_"])
def test_a_misspelt_option_is_refused(ipopt, name):
    with pytest.raises(OptionError, match=f"no option '{name}'"):
        ipopt.solve(hs71(), options={name: 1})


def test_the_name_with_a_prefix_is_covered_and_no_other(ipopt):
    assert pyo.SolverFactory("asl:ipopt").solve(hs71()).details.status == "optimal"
    assert type(pyo.SolverFactory("asl:couenne")).__name__ == "ASL"
