"""A `Solver` class that no package has installed: in the lab, and under a name of its own."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import optmodel
from optmodel import OptionError, Outcome, Point, Solver, Stop, lab
from optmodel.problems import penachi


@dataclass(frozen=True)
class Rate(optmodel.Options):
    steps: int = optmodel.option(150, int, "How many steps to take.")


class Descent(Solver):
    options = Rate

    def solve(self, problem, run):
        x = problem.start.x
        for _ in range(run.options.steps):
            at = problem.functions.at(x)
            run.report(at, lambda x=x: problem.point(x))
            x = x - 0.2 * at.gradient()
        return Outcome(Stop.CONVERGED, Point(x, x[:0], 0 * x))


@pytest.fixture
def zigzag():
    plt.switch_backend("agg")
    yield penachi.example("zigzag")
    plt.close("all")


def test_a_class_is_compared_and_its_evaluations_are_counted(zigzag):
    found = lab.compare(zigzag, [Descent, (Descent, {"steps": 3}), "newton"])
    assert found.solvers == ["Descent", "Descent:steps=3", "newton"]
    assert [(t.solved, t.evaluations) for t in found.trials[:2]] == [(True, 150), (False, 3)]
    with pytest.raises(OptionError, match="nearest is 'steps'"):
        lab.compare(zigzag, [(Descent, {"step": 3})])


def test_the_pictures_take_a_class(zigzag):
    assert lab.trace(zigzag, Descent, steps=5).iterations == 4
    labels = [line.get_label() for line in lab.paths(zigzag, [Descent, "newton"]).lines]
    assert "Descent\n149 steps, optimal" in labels
    assert len(lab.convergence(zigzag, Descent)[0].lines[0].get_xdata()) == 150
    axes = lab.basins(zigzag, Descent, window=[(-1, 1), (-1, 1)], starts=2)
    assert axes.get_title() == "Where Descent ends"
    assert "4 starts" in axes.get_legend().get_texts()[0].get_text()


def test_a_name_serves_both_factories_and_can_be_given_again(zigzag):
    class Idle(Solver):
        def solve(self, problem, run):
            return Outcome(Stop.CONVERGED, problem.start)

    optmodel.register_solver("my_descent", Idle)
    assert pyo.SolverFactory("my_descent").solve(zigzag).details.status == "feasible"
    optmodel.register_solver("my_descent", Descent)
    assert lab.compare(zigzag, "my_descent:steps=140").trials[0].evaluations == 140
    assert SolverFactory("my_descent").solve(zigzag).incumbent_objective == pytest.approx(-3)


@pytest.mark.parametrize(
    ("name", "solver", "words"),
    [
        ("auglag", Descent, "already a solver 'auglag'"),
        ("ipopt", Descent, "already a solver 'ipopt'"),
        ("a:b", Descent, "letters, digits"),
        ("mine", Descent(), "subclass of optmodel.Solver"),
        ("mine", Solver, "needs a method solve"),
    ],
)
def test_a_bad_registration_is_refused(name, solver, words):
    with pytest.raises(OptionError, match=words):
        optmodel.register_solver(name, solver)
    assert "mine" not in pyo.SolverFactory


def test_a_loop_with_no_end_meets_the_time_limit_and_a_missing_return_is_named(zigzag):
    class Endless(Solver):
        def solve(self, problem, run):
            while True:
                problem.functions.at(problem.start.x)

    class Mute(Solver):
        def solve(self, problem, run):
            pass

    endless, mute = lab.compare(zigzag, [Endless, Mute], time_limit=0.2).trials
    assert (endless.stop, endless.solved) == ("time_limit", False)
    assert "Mute.solve must return Outcome" in mute.message
