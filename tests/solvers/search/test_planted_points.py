"""No range, cut, envelope or reformulation cuts off a planted point, within bounds up to 1e15."""

import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import random_models
from hypothesis import given, settings
from hypothesis import strategies as st
from optmodel_solvers.search.masters.extended import Extended
from optmodel_solvers.search.masters.master import Master
from optmodel_solvers.search.masters.pool import Pool
from optmodel_solvers.search.twins import Twins
from optmodel_solvers.spatial.lifting import Lifted
from optmodel_solvers.spatial.propagation import Propagator
from optmodel_solvers.spatial.relaxation import Relaxation
from planted_models import disjunction

from optmodel import read_model
from optmodel.algebra.ranges import Interval
from optmodel.algebra.tightening import Tightener
from optmodel.numerics.highs import Limits
from optmodel.numerics.mixed import MixedSolver, is_trusted, trusted
from optmodel.numerics.programs import Entries, Program, Rows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
seeds = given(st.integers(0, 10**9))
RUN = SimpleNamespace(
    options=SimpleNamespace(seed=0), time_left=math.inf, counts=Counter(), spent=lambda *_: None
)


def around(random, x):
    """Bounds from 1e-6 to 1e15 away from a point, and some on it."""
    reach = 10.0 ** random.uniform(-6, 15, (2, len(x))) * (random.random((2, len(x))) > 0.1)
    return x - reach[0], x + reach[1]


def planted_problem(seed):
    """Random functions, with rows that a known point only just meets. Returns both."""
    dice, random = random_models.Dice(seed), np.random.default_rng(seed)
    variables = [random_models.variable(dice, "", dice.random() < 0.3) for _ in range(3)]
    spec, point = random_models.Spec("", variables), np.array([v.planted for v in variables], float)
    for v, low, high in zip(variables, *around(random, point), strict=True):
        if dice.random() < 0.6:
            v.low, v.high = (math.floor(low), math.ceil(high)) if v.whole else (low, high)
    spec.goal = random_models.function(dice, spec, dice.random() < 0.5)[0]
    for _ in range(2):
        tree, body = random_models.function(dice, spec, dice.random() < 0.5)
        slack = 1e-9 * (1 + abs(body))
        spec.rows.append((tree, dice.choice((-math.inf, body - slack)), body + slack, 1))
    problem = read_model(random_models.build(spec))
    x = point[[int(name[2]) for name in problem.variable_names]]
    assert not problem.excess(problem.functions.at(x).rows).any()
    return problem, x


def holds(box, x):
    return box is not None and ((box.low <= x) & (x <= box.high)).all()


@settings(max_examples=80)
@seeds
def test_propagation_keeps_a_point_that_meets_equations_exactly(seed):
    problem, x = planted_problem(seed)
    values = problem.functions.at(x).sweep.outputs
    tightener = Tightener(
        problem.functions.evaluator.graph, Interval(values, values), problem.whole
    )
    found = tightener.implied(problem.bounds, 20, crossing=0.0)
    assert found is not None
    assert holds(Interval(found.low - 1e-15 * abs(x), found.high + 1e-15 * abs(x)), x)


@settings(max_examples=40)
@seeds
def test_the_master_and_its_cuts_keep_a_point(seed):
    problem, x = planted_problem(seed)
    random, value = np.random.default_rng(seed), problem.functions.at(x).objective
    form = Extended(problem, problem.bounds, False)
    master = Master(form.model, SimpleNamespace(run=RUN, subproblems=SimpleNamespace(seconds=0)))
    pool = Pool(form, master, keeps_valid=True)
    pool.lay_ahead()
    for point in x, *around(random, x):
        pool.cut_at(point)
    with master.bounded(np.arange(problem.n), x, x):
        assert pool.rounds(3).bound <= value + 1e-9 * (1 + abs(value))


@settings(max_examples=40)
@seeds
def test_the_envelopes_and_their_cuts_keep_a_point(seed):
    problem, x = planted_problem(seed)
    value = problem.functions.at(x).objective
    limit, relaxation = (
        value + 1e-9 * (1 + abs(value)),
        Relaxation(Lifted(problem, problem.bounds), RUN),
    )
    box = Propagator(relaxation.terms).tightened(relaxation.terms.box, limit, 8)
    assert box is not None and holds(Interval(box.low[: len(x)], box.high[: len(x)]), x)
    relaxation.load(box, Rows.none())
    for _ in range(3):
        solution = relaxation.solve()
        assert solution.bound <= limit
        if solution.u is not None:
            relaxation.separate(solution.u)


@settings(max_examples=60)
@seeds
def test_highs_is_never_given_or_believed_what_cuts_off_a_point(seed):
    random, n, m = np.random.default_rng(seed), 5, 4
    integer = np.arange(n) < 2
    x = np.where(
        integer, random.integers(0, 2, n), random.normal(size=n) * 10.0 ** random.integers(-3, 4)
    )
    lower, upper = np.where(integer, [[0], [1]], around(random, x))
    matrix = random.normal(size=(m, n)) * 10.0 ** random.integers(-11, 13, (m, n))
    matrix *= random.random((m, n)) < 0.6
    level, rounding = matrix @ x, 1e-15 * abs(matrix) @ abs(x)
    low = np.where(random.random(m) < 0.5, level - rounding, -np.inf)
    cost = random.normal(size=n) * 10.0 ** random.integers(-9, 3, n)
    program = Program(
        cost, 0.0, Rows(Entries.of(matrix), low, level + rounding), lower, upper, integer
    )
    assert is_trusted(trusted(program, 0.0).program)
    assert MixedSolver().search(program, Limits()).bound <= cost @ x + 1e-12 * abs(cost) @ abs(x)


@pytest.mark.parametrize("seed", range(4))
def test_the_halves_of_an_equation_by_big_m_become_one_equation(seed):
    spec = disjunction(random_models.Dice(seed), True)
    problem = read_model(random_models.build(spec))
    x = np.array([spec.variables[int(name[2])].planted for name in problem.variable_names], float)
    twins = Twins(problem, Extended(problem, problem.bounds, False).outputs[1:])
    low, high = twins.merged(
        problem.row_bounds, Interval(x, x).where(problem.whole, problem.bounds)
    )
    assert low[0] == high[0] == pytest.approx(problem.functions.at(x).rows[0], rel=1e-12, abs=1e-3)
    assert np.isinf([low[1:], high[1:]]).all()
