"""The builders of Gomes's and Penachi's problems."""

import runpy
import sys
from math import inf

import pyomo.environ as pyo
import pytest
from locations import ROOT
from models import optimum
from pytest import approx

from optmodel import ModelError, read_model
from optmodel.problems import gomes, penachi

#: The variables, inequalities and equalities of each test problem, as Gomes lists them.
SIZES = """
2,3,0 2,0,1 2,3,0 2,3,0 2,3,0 2,3,0 2,0,0 2,2,0 4,3,0 3,4,0 5,0,3
7,4,0 10,8,0 20,17,0 2,2,1 2,5,0 2,3,0
"""


@pytest.mark.parametrize("number", range(1, 18))
def test_the_seventeen(number):
    m = gomes.problem(number)
    sizes = [len(getattr(m, name, ())) for name in "xgh"]
    assert sizes == [*map(int, SIZES.split()[number - 1].split(","))]
    for solver, bounds in ("auglag", False), ("penalty", True):
        found = pyo.SolverFactory(solver).solve(gomes.problem(number, bounds=bounds)).details
        assert (found.status, found.objective) == (
            "optimal",
            approx(gomes.OPTIMA[number], abs=1e-6),
        )


def test_the_sums_of_the_published_table():
    for name, sums in ("penalty", [67, 9240, 1292]), ("auglag", [77, 11195, 1162]):
        assert [*map(sum, zip(*gomes.PUBLISHED[name].values(), strict=True))][:3] == sums


def test_sign_conditions_as_bounds():
    problem = read_model(gomes.problem(1, bounds=True, start=(1, 2)))
    assert (problem.m, list(problem.lower), list(problem.start.x)) == (1, [0, 0], [1, 2])


@pytest.mark.parametrize("name", [*penachi.EXAMPLES, *penachi.SYMMETRIC])
def test_penachis_examples(name):
    known = (penachi.EXAMPLES | penachi.SYMMETRIC)[name]
    builder = penachi.example if name in penachi.EXAMPLES else penachi.symmetric
    found = pyo.SolverFactory("penalty").solve(builder(name)).details
    if known.minimum in (None, -inf):
        assert found.status == ("infeasible" if known.minimum is None else "unbounded")
        return
    close = 1e-3 if name == "no_multiplier" else 1e-6
    assert (found.status, found.objective) == ("optimal", approx(known.minimum, abs=close))
    assert known.f(*known.minimiser) == approx(known.minimum)
    assert [h(*known.minimiser) for h in known.h] == approx([0] * len(known.h), abs=1e-8)


@pytest.mark.parametrize(("a", "b", "c"), [(1, 4, 4), (3, 2, 5), (2, 2, 3)])
def test_the_concentric_family(a, b, c):
    assert optimum(penachi.concentric(a, b, c)).objective == approx(c * min(1, a / b))


def test_the_printed_trajectories():
    assert gomes.simulate(1, 200)[1][2] == approx(746.67)
    first, second = (gomes.simulate(*gomes.PUBLISHED_FISH[name][:2])[-1] for name in ("I", "II"))
    assert list(first.values()) == approx([-416.4333, -57.75985, 2.806853], abs=1e-3)
    assert list(second.values()) == approx([-1790.785, -3478.683, 2.769587], abs=1e-2)


def test_the_optimal_catches():
    for then in gomes.PUBLISHED_FISH.values():
        for bounds in True, False:
            m = gomes.fish(then.periods, catches=then.catches, bounds=bounds)
            assert optimum(m).objective == approx(then.optimum)
    assert [gomes.fish_optimum(50), gomes.fish_optimum(1000)] == approx([8448.128298, 186742.3054])


@pytest.mark.parametrize("bounds", [True, False])
def test_prices_and_floors(bounds):
    """In one period, the best catch is all that has grown, less the floor."""
    m = gomes.fish(1, prices=(1, 2, 3), floors=(100, 200, 300), bounds=bounds)
    assert optimum(m).objective == approx(932.5 + 2 * 746.67 + 3 * 668)
    m.price[3], m.floor[1] = 0, 0
    assert optimum(m).objective == approx(1032.5 + 2 * 746.67)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gomes.problem(18), "1 to 17"),
        (lambda: gomes.problem(9, start=(0, 0)), "4 values"),
        (lambda: gomes.fish(0), "'periods'"),
        (lambda: gomes.fish(2.5), "'periods'"),
        (lambda: gomes.fish(5, prices=(1, 2)), "'prices'"),
        (lambda: gomes.fish(5, floors=-1), "'floors'"),
        (lambda: gomes.fish(500, catches=300), "diverge"),
        (lambda: gomes.fish_optimum(5), "30 or more"),
        (lambda: penachi.example("zigzog"), "zigzag"),
        (lambda: penachi.symmetric("ellipse", [1]), "2 values"),
        (lambda: penachi.concentric(1, 0, 1), "positive"),
    ],
)
def test_bad_arguments(make, words):
    with pytest.raises(ModelError, match=words):
        make()


def test_the_fish_example(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(sys, "argv", ["fish_harvest.py", str(tmp_path / "fish.png")])
    scope = runpy.run_path(str(ROOT / "examples" / "fish_harvest.py"), run_name="__main__")
    scope["plt"].close(scope["figure"])
    assert (tmp_path / "fish.png").stat().st_size
    assert scope["published"].obj() < scope["sustained"].obj() < scope["optimal"].obj()
