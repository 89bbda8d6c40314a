"""A solve delays the garbage collector, and leaves it as it was."""

import gc
import weakref

import pyomo.environ as pyo
import pytest

from optmodel import OptionError
from optmodel.collector import SOLVE_THRESHOLD


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 4)
    return m


@pytest.fixture(params=[0, 500, 10**6])
def threshold(request):
    before = gc.get_threshold()
    gc.set_threshold(request.param)
    yield gc.get_threshold()
    gc.set_threshold(*before)


def test_the_threshold_is_put_back_even_after_an_error(threshold):
    solver = pyo.SolverFactory("auglag")
    solver.solve(model())
    assert gc.get_threshold() == threshold
    with pytest.raises(OptionError):
        solver.solve(model(), max_iter="many")
    assert gc.get_threshold() == threshold


def test_a_callback_s_cycles_are_freed_during_the_solve():
    class Cycle:
        def __init__(self):
            self.itself = self

    freed = []

    def callback(step):
        first = weakref.ref(Cycle())
        for _ in range(2 * SOLVE_THRESHOLD):
            Cycle()
        freed.append(first() is None)

    pyo.SolverFactory("auglag").solve(model(), callback=callback, max_iter=2)
    assert freed and all(freed)
