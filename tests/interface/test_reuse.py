"""A plain solve reuses the last reading of its model, and nobody can tell."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optmodel import OptmodelError
from optmodel.translate import reader


def plant(stages=3):
    """Data stand in every place that they can: factor, divisor, exponent, constant and bound."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(8), mutable=True, initialize=lambda _, k: 1 + k / 4)
    m.x = pyo.Var(range(stages), bounds=(0.1, 10), initialize=1.0)
    m.y = pyo.Var(bounds=(0, 4 * m.p[0]), initialize=1.0)
    m.t = pyo.Var(bounds=(0, 5), initialize=2.0)
    m.t.fix()
    m.spare = pyo.Var(bounds=(0, 2), initialize=0.5)
    m.rate = pyo.Expression(expr=m.p[1] * (m.x[0] + m.p[2] * m.x[1] ** 2) / m.p[3])
    m.limit = pyo.Constraint(expr=m.rate + pyo.sqrt(m.t) * m.y <= 9 + m.p[4])
    m.chain = pyo.Constraint(  # its rule holds the model
        range(1, stages), rule=lambda _, j: m.x[j] == pyo.sqrt(m.x[j - 1]) + m.p[7] * m.y / 9
    )
    m.unit = pyo.Block()
    m.unit.cap = pyo.Constraint(expr=pyo.inequality(-m.p[5], m.x[0] - m.y * m.t, 3))
    m.cost = pyo.Objective(
        expr=sum((x - m.p[5]) ** 2 for x in m.x.values()) + (m.y + 1) ** m.p[6] - m.rate / 9
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def toggle(part):
    part.deactivate() if part.active else part.activate()


def replace(m, name, component):
    m.del_component(name)
    m.add_component(name, component)


def scale(m, v):
    replace(m, "scaling_factor", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    m.scaling_factor[m.y] = 1e3 * v


EDITS = {
    **{f"parameter {k}": lambda m, v, k=k: m.p[k].set_value(v) for k in range(8)},
    "nothing": lambda m, v: None,
    "fixed value": lambda m, v: m.t.set_value(3 * v, skip_validation=True),
    "fix": lambda m, v: m.y.fix(v, skip_validation=True),
    "free": lambda m, v: (m.t if v > 1 else m.y).unfix(),
    "start": lambda m, v: m.x[0].set_value(v, skip_validation=True),
    "bound": lambda m, v: m.x[1].setub(1 + v),
    "bound of a fixed variable": lambda m, v: m.t.setub(2 * v),
    "domain": lambda m, v: setattr(m.y, "domain", pyo.UnitInterval if v > 1 else pyo.Integers),
    "constraint off or on": lambda m, v: toggle(m.chain[1]),
    "block off or on": lambda m, v: toggle(m.unit),
    "new constraint": lambda m, v: replace(m, "more", pyo.Constraint(expr=m.spare + m.y >= v)),
    "no constraint": lambda m, v: m.del_component("more"),
    "relation": lambda m, v: m.limit.set_value(m.rate + m.y <= 5 + v),
    "named expression": lambda m, v: m.rate.set_value(v * m.x[0] * m.y),
    "objective": lambda m, v: setattr(m.cost, "expr", m.cost.expr + v * m.spare**2),
    "sense": lambda m, v: setattr(m.cost, "sense", -int(m.cost.sense)),
    "scaling": scale,
    "multipliers": lambda m, v: m.dual.set_direction(pyo.Suffix.IMPORT_EXPORT),
}


def answer(m):
    try:
        result = pyo.SolverFactory("auglag").solve(m, max_iter=15).details
    except OptmodelError as error:
        return str(error)
    numbers = result.point and [part.tobytes() for part in result.point[:3]]
    return result.message, list(result.variable_names), list(result.row_names), numbers


@pytest.fixture
def readings(monkeypatch):
    made, walk = [], reader.Walk
    monkeypatch.setattr(reader, "Walk", lambda *given: made.append(1) or walk(*given))
    return made


def check_edits(stages, edits):
    m = plant(stages)
    answer(m)
    for name, value in edits:
        EDITS[name](m, value)
        with ThreadPoolExecutor(1) as new_thread:  # which has kept nothing
            fresh = new_thread.submit(answer, m.clone()).result()
        assert answer(m.clone()) == fresh, name
        assert answer(m) == fresh, name


@pytest.mark.parametrize("name", EDITS)
def test_each_edit_gives_the_answer_of_a_fresh_solve_to_the_bit(name):
    check_edits(3, [(name, 0.5), (name, 2.0)])


VALUES = st.sampled_from([0, 0.5, 1, 2.5])


@settings(max_examples=15)
@given(
    st.sampled_from([3, 3, 90]),  # the larger has sparse factors
    st.lists(st.tuples(st.sampled_from(list(EDITS)), VALUES), max_size=5),
)
def test_any_edits_give_the_answer_of_a_fresh_solve_to_the_bit(stages, edits):
    check_edits(stages, edits)


def test_new_data_need_no_new_reading(readings):
    m = plant(90)
    for k in 0, 1, 2, 3, 4, 5, 7:
        m.p[k] = 1.1
        m.t.fix(1 + k / 9)
        m.x[0].setub(5 + k)
        assert answer(m)[0].startswith("Optimal")
    assert len(readings) == 1
    m.p[6] = 3  # an exponent decides the operator
    answer(m)
    assert len(readings) == 2


def test_a_model_built_anew_with_other_data_needs_no_new_graph(monkeypatch):
    answer(plant())
    made, graph = [], reader.Graph
    monkeypatch.setattr(reader, "Graph", lambda *given: made.append(1) or graph(*given))
    m = plant()
    m.p[1] = 1.1
    assert answer(m)[0].startswith("Optimal") and not made
    answer(plant(4))
    assert len(made) == 1


def test_a_black_box_that_holds_its_model_is_not_kept():
    def build():
        m = pyo.ConcreteModel()
        m.x, m.centre = pyo.Var(initialize=0), pyo.Param(initialize=2)
        m.miss = pyo.ExternalFunction(lambda x: (x - m.centre.value) ** 2)
        m.cost = pyo.Objective(expr=m.miss(m.x))
        return m

    m = build()
    assert answer(m)[0].startswith("Optimal")
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


def test_a_block_is_reused_too(readings):
    m = plant()
    for _ in range(2):
        answer(m.unit)
    assert len(readings) == 1


def test_what_is_kept_does_not_hold_the_model():
    m, solver = plant(), pyo.SolverFactory("auglag")
    solver.solve(m)
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


def test_what_is_kept_does_not_travel_with_the_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
    answer(m)
    assert b"optmodel" not in pickle.dumps(m)
