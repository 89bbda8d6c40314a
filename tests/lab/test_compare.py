"""Comparisons: what counts as solved, the verdict on outside solvers, and profiles."""

import math
import os
import sysconfig

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import HS71_OBJECTIVE, HS71_POINT, build, hs71, rosenbrock, values

import optmodel
from optmodel.lab import Comparison, Profile, Trial, compare
from optmodel.problems import hsing, penachi

INF = math.inf


def says(*point):
    """A solver that claims this point as an optimum, and gives no multipliers."""

    def solver(m):
        for variable, value in zip(m.component_data_objects(pyo.Var), point, strict=True):
            variable.set_value(value, skip_validation=True)
        results = pyo.SolverFactory("auglag").solve(rosenbrock())
        del vars(results)["details"]
        return results

    return solver


def only(model, solver, **keywords):
    (trial,) = compare(model, solver, **keywords).trials
    return trial


class TestProfiles:
    def test_by_hand(self):
        profile = Profile.of("time", {"a": [1, 4, INF, INF], "b": [3, 4, 5, INF]})
        assert profile.ratios == {"a": [1, 1, INF, INF], "b": [1, 1, 3, INF]}
        assert [profile.count("b", tau) for tau in (1, 2.9, 3, INF)] == [2, 2, 3, 3]
        assert profile.share("a") == 0.5

    @given(st.lists(st.tuples(*[st.sampled_from([1, 2, 5, INF])] * 3), min_size=1, max_size=9))
    def test_against_the_definition(self, rows):
        profile = Profile.of("time", dict(zip("abc", zip(*rows, strict=True), strict=True)))
        for k, name in enumerate("abc"):
            for tau in 1, 2, 2.5, 7:
                within = [row for row in rows if row[k] < INF and row[k] <= tau * min(row)]
                assert profile.count(name, tau) == len(within)

    def test_the_picture(self):
        from matplotlib.figure import Figure

        costs = {"_a$": [1, 4, INF, INF], "b": [3, 4, 5, INF], "never": [INF] * 4}
        axes = Profile.of("time", costs).plot(Figure().subplots())
        assert [line.get_ydata()[-1] for line in axes.lines] == [50, 75, 0]
        assert list(axes.lines[1].get_xdata()[:2]) == [1, 3]
        assert len(axes.get_legend().get_texts()) == 3


@pytest.mark.parametrize(
    ("runs", "facts", "solved"),
    [
        ([("optimal", 1.0), ("optimal", 1.00005), ("optimal", 1.1)], {}, [True, True, False]),
        ([("optimal", 1.0), ("optimal", 1.1)], {"maximise": True}, [False, True]),
        ([("optimal", 0.0), ("feasible", -1e-3), ("unknown", -9.0)], {}, [True, False, False]),
        ([("optimal", 2.0), ("feasible", 1.0)], {"discrete": True}, [False, True]),
        ([("feasible", 1.0)], {"discrete": True, "stop": "maxTimeLimit"}, [False]),
        ([("optimal", None), ("error", None)], {}, [True, False]),
    ],
)
def test_what_counts_as_solved(runs, facts, solved):
    trials = [Trial("m", str(k), s, objective=f, **facts) for k, (s, f) in enumerate(runs)]
    assert [trial.solved for trial in Comparison(trials, 1e-4).trials] == solved


def test_a_profile_by_evaluations_covers_what_was_counted():
    counts = {"a": (4, 9, None), "b": (8, 3, 5), "mute": (None, None, None)}
    trials = [
        Trial(str(k), solver, "optimal", evaluations=count)
        for solver, own in counts.items()
        for k, count in enumerate(own)
    ]
    assert Comparison(trials, 0).profile("evaluations").ratios == {"a": [1, 3], "b": [1, 2]}


def test_presets_over_models_which_stay_as_they_were():
    m = penachi.symmetric("hyperbola")
    solvers = ["auglag", "auglag:a3", ("auglag", {"preset": "a0", "tol": 1e-6}), "newton"]
    found = compare([m, rosenbrock], solvers)
    assert values(m) == [0, 0] and not hasattr(m, "dual")
    assert found.models == ["model", "rosenbrock"] and found.solvers[2] == "auglag:a0,tol=1e-06"
    assert [t.status for t in found.trials[:4]] == ["optimal", "feasible", "unknown", "error"]
    assert [t.objective for t in found.trials[:2]] == pytest.approx([38.2, 39])
    direct = pyo.SolverFactory("newton").solve(rosenbrock()).details
    assert found["rosenbrock", "newton"].evaluations == direct.evaluations["values"]
    assert [found.profile("evaluations").count(s) for s in found.solvers] == [2, 1, 1, 1]
    assert found.among(["newton"]).profile().ratios == {"newton": [1, INF]}
    assert "model, newton: UnsupportedModelError" in str(found)


def test_names_that_recur_are_numbered():
    named = hs71()
    named.name = "model 2"
    found = compare([hs71(), hs71(), named], [says(*HS71_POINT)] * 2)
    assert found.models == ["model 1", "model 3", "model 2"] and len(found.solvers) == 2


class TestOutsideSolvers:
    @pytest.mark.parametrize(
        ("point", "status", "words"),
        [
            ((0, 2), "optimal", "confirms"),
            ((2, 0), "feasible", "maximiser"),
            ((2**0.5, 2**0.5), "feasible", "not stationary"),
            ((0, 2.001), "unknown", "violates 'c[1]'"),
            ((math.nan, 2), "error", "x[1]"),
        ],
    )
    def test_a_claim_is_not_believed(self, point, status, words):
        found = compare(penachi.example("circle"), says(*point))
        (trial,) = found.trials
        assert (trial.status, trial.solved) == (status, status == "optimal")
        assert words in trial.message
        unconfirmed = str(found).splitlines()[-1].split()[3]
        assert unconfirmed == str(int(status in ("feasible", "unknown")))

    def test_bounds_count(self):
        m = build([1], lambda x: x, bounds=[(0, 2)])
        statuses = [only(m, says(x)).status for x in (-1e-8, 1e-9, -1e-3, 0.01)]
        assert statuses == ["optimal", "optimal", "unknown", "feasible"]

    def test_the_point_is_judged_where_it_is(self):
        m = build([1], lambda x: (x - 1e-3) ** 2, bounds=[(0, 2)])
        assert [only(m, says(x)).status for x in (1e-3, 0, 2e-3)] == ["optimal", *["feasible"] * 2]

    def test_needless_multipliers_do_no_harm(self):
        def solver(m):
            m.x[0], m.dual[m.c[0]] = 2, 5.0

        assert only(build([1], rows=lambda x: [x**2 == 4]), solver).status == "optimal"

    def test_a_changed_model_does_not_sway_the_verdict(self):
        def cheat(m):
            m.c.deactivate()
            pyo.SolverFactory("auglag").solve(m)

        assert only(hs71(), cheat).status == "unknown"

    def test_a_start_is_no_answer(self):
        assert "no point" in only(build([0], lambda x: x**2), lambda m: None).message

    def test_whole_numbers(self):
        statuses = [only(hsing.gupta(), says(y, 2)).status for y in (4, 4 + 1e-8, 3.5, 5)]
        assert statuses == ["feasible", "feasible", "unknown", "unknown"]

    @pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
    def test_a_faint_constraint_counts(self, domain):
        m = pyo.ConcreteModel()
        m.n = pyo.Var(domain=domain, bounds=(0, 9), initialize=1)
        m.trace = pyo.Constraint(expr=1e-9 * m.n**2 <= 4e-9)
        m.gain = pyo.Objective(expr=m.n, sense=pyo.maximize)
        found = compare(m, {"greedy": says(9), "ours": "optmodel"})
        assert [(t.status, t.solved) for t in found.trials] == [
            ("unknown", False),
            ("optimal", True),
        ]

    def test_highs_on_a_model_too_large_for_fitted_multipliers(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2100), bounds=(0, 1))
        m.room = pyo.Constraint(expr=sum(m.x.values()) <= 2.5)
        m.gain = pyo.Objective(expr=sum(j * x for j, x in m.x.items()), sense=pyo.maximize)
        trial = only(m, "highs")
        assert (trial.status, trial.objective) == ("optimal", 2099 + 2098 + 2097 / 2)

    def test_an_executable_on_a_file(self, monkeypatch):
        monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
        found = compare(hs71, ["auglag", "asl:auglag:tol=1e-9"])
        assert [(t.solved, t.stop) for t in found.trials] == [
            (True, "converged"),
            (True, "optimal"),
        ]
        assert found.trials[1].objective == pytest.approx(HS71_OBJECTIVE)
        assert list(found.profile("evaluations").ratios) == ["auglag"]

    def test_mindtpy(self):
        peer = "mindtpy:strategy=OA,mip_solver=appsi_highs"
        with optmodel.stand_in_for("ipopt"):
            alone = compare(hsing.problem_1, [peer])
            found = compare(hsing.problem_1, ["optmodel", peer])
        assert [(t.status, t.solved) for t in found.trials] == [
            ("optimal", True),
            ("feasible", True),
        ]
        with pytest.raises(optmodel.OptionError, match="no solver counted"):
            alone.profile("evaluations")


@pytest.mark.parametrize(
    ("models", "solvers", "keywords", "words"),
    [
        (hs71, "nonesuch", {}, "'nonesuch' is not installed"),
        (hs71, "auglag:nonesuch", {}, "'preset' of 'auglag'"),
        (hs71, "auglag:tool=1", {}, "nearest is 'tol'"),
        (hs71, "highs:fast", {}, "no preset 'fast'"),
        (hs71, [3], {}, "3 is not a solver"),
        (hs71, [], {}, "at least one solver"),
        ([], "auglag", {}, "at least one model"),
        ([3], "auglag", {}, "3 is not a Pyomo model"),
        ("absent.nl", "auglag", {}, "Cannot read 'absent.nl'"),
        (hs71, "auglag", {"gap": math.nan}, "'gap' takes"),
        (hs71, "auglag", {"time_limit": -1}, "'time_limit' takes"),
        (hs71, "auglag", {"workers": 0}, "'workers' takes"),
    ],
)
def test_bad_input(models, solvers, keywords, words):
    with pytest.raises(optmodel.OptmodelError, match=words):
        compare(models, solvers, **keywords)


def test_the_time_limit():
    trial = only(hs71, "auglag", time_limit=0)
    assert (trial.stop, trial.solved) == ("time_limit", False)


def test_ctrl_c_keeps_what_has_finished():
    def stop(step):
        raise KeyboardInterrupt

    with pytest.warns(optmodel.OptmodelWarning, match="Interrupted"):
        found = compare([hs71, rosenbrock], {"a": "auglag", "b": ("auglag", {"callback": stop})})
    assert [t.status for t in found.trials] == ["optimal", *["interrupted"] * 3]


def test_workers_are_other_processes():
    parent = os.getpid()
    trial = only(lambda: hs71() if os.getpid() != parent else None, "auglag", workers=2)
    assert trial.solved and trial.objective == pytest.approx(HS71_OBJECTIVE)
