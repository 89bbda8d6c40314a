"""Square systems, and models with no objective."""

import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, optimum, solve, values
from optmodel_solvers.equations import blocks
from optmodel_solvers.equations.newton import Newton
from pytest import approx

import optmodel
from optmodel.numerics.structure import singular_parts, triangular_stages


def test_a_buffer_is_solved_to_its_traces_with_no_hessian():
    acid, water = 1.8e-5, 1e-14
    m = build(
        [0.1] * 4,
        rows=lambda h, oh, ha, a: [
            h * oh == water,
            h * a == acid * ha,
            ha + a == 0.1,
            h + 0.05 == a + oh,
        ],
        bounds=[(0, None)] * 4,
    )
    details = optimum(m)
    h = scipy.optimize.brentq(
        lambda h: h + 0.05 - 0.1 * acid / (acid + h) - water / h, 1e-9, 1, xtol=1e-20
    )
    assert values(m)[:2] == approx([h, water / h], rel=1e-7, abs=0)
    assert "hessians" not in details.evaluations
    assert details.iterations < 30


def test_steps_are_damped_where_newtons_own_diverge():
    m = build([3], rows=lambda x: [pyo.atan(x) == 0.1])
    assert optimum(m).iterations < 12
    assert values(m) == approx([math.tan(0.1)])


def test_a_loose_tol_still_closes_the_balances():
    m = build([1, 1], rows=lambda x, y: [x**3 + y == 10, x * y == 4])
    assert optimum(m, tol=1e-3).residuals.violation < 1e-9


def test_a_square_system_with_an_objective_gets_its_duals():
    m = build([1, 1], lambda x, y: 5 * y, lambda x, y: [x**2 == 4, x * y == 6])
    optimum(m)
    assert values(m) == approx([2, 3])
    assert [m.dual[row] for row in m.c.values()] == approx([-15 / 8, 2.5])  # f = 5 b2 / sqrt(b1)


def test_fewer_equations_than_variables_move_the_start_little():
    m = build([3, 4], rows=lambda x, y: [x**2 + y**2 == 25.1])
    optimum(m)
    assert values(m) == approx([3, 4], abs=0.02)


def test_an_equation_that_only_tends_to_zero_does_not_lead_the_point_away():
    m = build([1.0, 1.0], rows=lambda x, y: [x == 1 + 1e-7 / y, x * x == 1], bounds=[(0, None)] * 2)
    optimum(m)
    assert m.x[1].value < 10


def test_blocks_are_solved_in_order_when_the_whole_stalls(capsys):
    """Until a stage is right, the next one's steps are wild. Each has the root 1."""
    m = build(
        [3.0] * 12,
        rows=lambda *x: (
            [x[0] ** 2 == 1]
            + [pyo.atan(x[k] - 1) == 40 * (x[k - 1] ** 2 - 1) for k in range(1, 6)]
            + [pyo.atan(x[k] - 1) == 40 * (x[k - 6] ** 2 - 1) for k in range(6, 12)]
        ),
    )
    optimum(m, tee=True)
    log = capsys.readouterr().out
    assert "stages in order" in log
    assert "barrier." not in log
    assert values(m) == approx([1] * 12, abs=1e-4)


def cold_bed(cells, speed, heat, start):
    """Cells in series, each with an endothermic reaction of order 1.3 and a small side feed.

    Nothing has a bound, and each cell also has roots with a negative concentration.
    """

    def rate(c, t):
        return speed * pyo.exp(6000 * (1 / 1200 - 1 / t)) * (c**2 + 1e-16) ** 0.65

    m = pyo.ConcreteModel()
    m.c = pyo.Var(range(cells), initialize=1)
    m.t = pyo.Var(range(cells), initialize=start)
    m.rate = pyo.Var(range(cells), initialize=0)
    m.balances = pyo.ConstraintList()
    for k in range(cells):
        c, t = (m.c[k - 1], m.t[k - 1]) if k else (1, 1200)
        m.balances.add(m.rate[k] == rate(m.c[k], m.t[k]))
        m.balances.add(m.c[k] == c + 1e-3 - m.rate[k])
        m.balances.add(m.t[k] == t - heat * m.rate[k] + 0.5 * (1200 - m.t[k]))

    def cooled(t, reacted):
        return (t + 600 - heat * reacted) / 1.5

    def miss(reacted, fed, t):
        return reacted - rate(fed - reacted, cooled(t, reacted))

    c, t, profile = 1, 1200, []
    for _ in range(cells):
        reacted = scipy.optimize.brentq(miss, 0, c + 1e-3, (c + 1e-3, t), xtol=1e-16)
        c, t = c + 1e-3 - reacted, cooled(t, reacted)
        profile.append(c)
    return m, profile


@pytest.mark.parametrize("bed", [(12, 30, 200, 500), (12, 300, 50, 500), (40, 3000, 200, 300)])
def test_a_bed_is_marched_to_its_positive_root(bed):
    m, profile = cold_bed(*bed)
    optimum(m, max_iter=100)
    assert [c.value for c in m.c.values()] == approx(profile, rel=1e-6)


def test_a_block_that_starts_from_its_twin_saves_steps(monkeypatch):
    marched = optimum(cold_bed(40, 3000, 200, 300)[0]).iterations
    monkeypatch.setattr(blocks, "OWN_START_ADVANTAGE", 0.0)
    assert marched < 0.7 * optimum(cold_bed(40, 3000, 200, 300)[0]).iterations


def test_a_block_with_no_positive_root_changes_its_sign(capsys):
    m = build(
        [3.0] * 12,
        rows=lambda *x: (
            [x[0] ** 2 == 1]
            + [pyo.atan(x[k] + 1) == 40 * (x[k - 1] ** 2 - 1) for k in range(1, 12)]
        ),
    )
    optimum(m, tee=True)
    log = capsys.readouterr().out
    assert "stages in order" in log
    assert "full steps" not in log
    assert values(m)[:4] == approx([1, -1, -1, -1])


@pytest.mark.parametrize(("right", "status"), [(4, "optimal"), (5, "infeasible")])
def test_the_parts_of_a_singular_system_are_named(right, status):
    m = build([1] * 3, rows=lambda x, y, z: [x**3 == 8, x**2 == right, x + y * z == 5])
    details = solve(m).details
    assert details.status == status
    assert (
        "Over-determined: 2 constraints ('c[0]', 'c[1]') in 1 variable ('x[0]')" in details.message
    )
    assert (
        "Under-determined: 1 constraint ('c[2]') in 2 variables ('x[1]', 'x[2]')" in details.message
    )


patterns = st.tuples(st.integers(0, 10**6), st.integers(1, 9), st.sampled_from([0.15, 0.3]))


@settings(max_examples=60)
@given(patterns)
def test_the_singular_parts_are_the_supports_of_the_null_spaces(drawn):
    seed, n, density = drawn
    random = np.random.default_rng(seed)
    matrix = random.uniform(1, 2, (n, n)) * (random.random((n, n)) < density)
    over, under = singular_parts(sp.csr_matrix(matrix))
    for found, side in (over.rows, matrix.T), (under.columns, matrix):
        support = (abs(scipy.linalg.null_space(side)) > 1e-9).any(axis=1).nonzero()[0]
        assert found.tolist() == support.tolist()
    assert (triangular_stages(sp.csr_matrix(matrix)) is None) == bool(len(over.rows))


@settings(max_examples=40)
@given(patterns)
def test_a_stage_needs_only_what_came_before(drawn):
    seed, n, density = drawn
    random = np.random.default_rng(seed)
    matrix = ((random.random((n, n)) < density) + np.eye(n))[random.permutation(n)]
    known = np.zeros(n, bool)
    for stage in triangular_stages(sp.csr_matrix(matrix)):
        for rows, columns in stage:
            assert len(rows) == len(columns)
            assert set(matrix[rows].nonzero()[1]) <= {*known.nonzero()[0], *columns}
        for _, columns in stage:
            known[columns] = True
    assert known.all()


def test_a_residual_of_rounding_does_not_hide_the_root():
    """An error of 4e-16 in x[0] is rounding. Fifteen multiplications by 8 turn it into 0.016."""
    n = 15
    m = build(
        [1 + 8.0**i * 2.0**-51 for i in range(n + 1)],
        rows=lambda *x: [x[0] ** 2 == 1] + [x[i + 1] == 8 * x[i] - 7 for i in range(n)],
    )
    assert pyo.SolverFactory("auglag").solve(m).details.status == "optimal"
    assert m.x[n].value == approx(1, abs=8.0**n * 2.0**-53)


def test_steps_that_only_lead_further_out_are_no_progress():
    """Each step multiplies x by 6 and lowers the residual, until x overflows 400 steps later."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0)
    m.never = pyo.Constraint(expr=1e-3 * m.x**-0.2 == 0)
    problem, moves = optmodel.read_model(m), []
    run = SimpleNamespace(
        options=SimpleNamespace(tol=1e-8, feas_tol=1e-6),
        check_limits=lambda: None,
        spent=lambda *what: None,
    )
    newton = Newton(problem, run, problem.functions.at(problem.start.x))
    with np.errstate(all="ignore"):
        *_, last = newton.candidates(moves.append)
    assert len(moves) < 50 and last.x[0] > 1e12


def test_full_steps_pass_a_pole_that_damped_ones_run_into():
    """Problem HATFLDFL: x + y z^k for k = 1, 2, 3. Their differences give z."""
    sides = 0.032, 0.056, 0.099
    m = build(
        [1.2, -1.2, 0.98], rows=lambda x, y, z: [x + y * z**k == b for k, b in enumerate(sides, 1)]
    )
    assert pyo.SolverFactory("auglag").solve(m).details.iterations < 80
    assert m.x[2].value == approx((sides[2] - sides[1]) / (sides[1] - sides[0]))


def test_a_singular_square_system_goes_on_to_its_objective_at_once():
    m = build([1, 0], lambda x, y: (y - 1) ** 2, lambda x, y: [x**2 == 0, x**3 == 0])
    found = pyo.SolverFactory("auglag").solve(m).details
    assert found.status == "optimal" and found.iterations < 60
    assert m.x[1].value == approx(1)
