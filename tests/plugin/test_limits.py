"""The time limit and Ctrl-C in every stage of a solve, and output that cannot be written."""

import io
import math
from itertools import count

import pyomo.environ as pyo
import pytest
from models import hs71

from optmodel import ProblemTooLargeError, stopping
from optmodel.algebra import sparsity
from optmodel.plugin import pipeline


def stop_at_check(monkeypatch, number, interrupt=False):
    """A clock that passes every deadline from its reading `number` on, or Ctrl-C just then."""
    readings = count()

    def clock():
        reading = next(readings)
        if interrupt and reading == number:
            raise KeyboardInterrupt
        return 1e300 if reading >= number and not interrupt else -math.inf

    monkeypatch.setattr(stopping, "perf_counter", clock)
    return readings


@pytest.mark.parametrize("interrupt", [False, True])
def test_a_solve_can_be_stopped_at_any_stage(monkeypatch, forget_last_model, interrupt):
    readings = stop_at_check(monkeypatch, math.inf)
    assert pyo.SolverFactory("auglag").solve(hs71()).details.status == "optimal"
    seen = set()
    for number in range(next(readings)):
        forget_last_model()
        stop_at_check(monkeypatch, number, interrupt)
        m = hs71()
        before = [v.value for v in m.component_data_objects(pyo.Var)]
        result = pyo.SolverFactory("auglag").solve(m, timelimit=100).details
        assert result.status == "optimal" or result.stop == ("time_limit", "interrupted")[interrupt]
        if result.point is None:
            assert [v.value for v in m.component_data_objects(pyo.Var)] == before
        if result.status == "feasible":
            rows = m.component_data_objects(pyo.Constraint)
            assert min(row.slack() for row in rows) > -1e-5
        seen.add((len(result.variable_names), result.status.value))
    assert seen >= {(0, "unknown"), (4, "unknown"), (4, "feasible")}


@pytest.mark.parametrize(
    ("solver", "stage"), [("auglag", "reformulate"), ("spatial_bb", "MixedVerifier.conclude")]
)
def test_ctrl_c_outside_the_iterations_gives_a_result(monkeypatch, solver, stage):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"{pipeline.__name__}.{stage}", interrupted)
    result = pyo.SolverFactory(solver).solve(hs71()).details
    assert result.stop == "interrupted" and (result.point is None) == (solver == "auglag")


def test_the_executable_answers_when_its_reading_is_stopped(monkeypatch, tmp_path):
    from optmodel.ampl.executable import run

    hs71().write(str(tmp_path / "m.nl"))
    monkeypatch.setattr("warnings.showwarning", None)  # which the executable replaces
    stop_at_check(monkeypatch, 0)
    assert run("auglag", [str(tmp_path / "m"), "-AMPL", "time_limit=100"]) == 0
    assert (tmp_path / "m.sol").read_text().split()[-7:] == "2 0 4 0 objno 0 472".split()


def greek():
    m = pyo.ConcreteModel()
    m.add_component("Δp", drop := pyo.Var(bounds=(0, 1)))
    m.add_component("η", pyo.Constraint(expr=drop**2 >= 4))
    m.cost = pyo.Objective(expr=drop)
    return m


def test_a_name_that_the_log_cannot_encode_is_escaped():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    assert pyo.SolverFactory("auglag").solve(greek(), tee=stream).details.status == "infeasible"
    assert b"\\u03b7" in stream.buffer.getvalue()


def test_a_closed_log_does_not_cost_the_answer():
    (stream := io.StringIO()).close()
    assert pyo.SolverFactory("auglag").solve(hs71(), tee=stream).details.status == "optimal"


def recurrence(n):
    m = pyo.ConcreteModel()
    m.push = pyo.Var(range(n), initialize=1)
    m.state = pyo.Expression(range(n))
    for t in range(n):
        m.state[t] = m.push[t] + (0.9 * m.state[t - 1] if t else 0)
    m.cost = pyo.Objective(expr=sum((state - 1) ** 2 for state in m.state.values()))
    return m


def test_a_long_recurrence_is_lifted_and_solved():
    m = recurrence(400)
    assert pyo.SolverFactory("auglag").solve(m).details.status == "optimal"
    assert [v.value for v in m.push.values()] == pytest.approx([1] + [0.1] * 399, abs=1e-6)


def test_a_dense_jacobian_is_refused_before_its_plan_is_kept(monkeypatch):
    monkeypatch.setattr(sparsity, "COUNT_FIRST", 100)
    monkeypatch.setattr(sparsity, "MAX_PRODUCTS", 5000)
    with pytest.raises(ProblemTooLargeError, match="Jacobian is too dense") as refusal:
        pyo.SolverFactory("auglag").solve(recurrence(100))
    assert "_count_products" in [entry.name for entry in refusal.traceback]
