"""The mixed-integer solvers in their default form find and prove optima."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixed_runs import SOLVERS, each_solver, mixed, proved, run
from models import build, hs71, values
from optmodel_solvers.search.masters import outer
from optmodel_solvers.search.masters.pool import Pool
from pyomo.gdp import Disjunction

from optmodel import PersistentSolver, UnsupportedModelError
from optmodel.problems import hsing


@each_solver
@pytest.mark.parametrize(
    ("builder", "optimum"),
    [
        (hsing.problem_1, 6.0097589),
        (hsing.problem_2, 73.035316),
        (hsing.problem_3, 159),
        (hsing.quadratic, 69),
        (hsing.wedge, 1),
        (hsing.value_set, 0.5625),
        (hsing.false_infeasible, 0),
        (hsing.many_rows, 9.0928277),
    ],
)
def test_known_optima(solver, builder, optimum):
    assert proved(builder(), solver).objective == pytest.approx(optimum, abs=1e-6)


def random_convex(seed):
    """Three integers and a real, whose best value for given integers has a closed form."""
    random = np.random.default_rng(seed)
    root, centre, slopes = (
        random.normal(size=(3, 3)),
        random.uniform(-2, 2, 3),
        random.normal(size=3),
    )
    normal, radius = random.normal(size=3), random.uniform(0.5, 12)

    def cost(y):
        return sum((root[i] @ (y - centre)) ** 2 for i in range(3)) + pyo.exp(slopes @ y / 3)

    def rows(y):
        return [sum((y[j] + centre[j] / 2) ** 2 for j in range(3)) - radius, normal @ y - 1.5]

    feasible = [
        y for y in map(np.array, itertools.product(range(-3, 4), repeat=3)) if max(rows(y)) <= 0
    ]
    best = min((cost(y) + max(y[0], 0.5) ** 2 - y[0] for y in feasible), default=None)
    m = mixed(
        3,
        [*random.integers(-3, 4, 3).tolist(), 1],
        lambda *x: cost(np.array(x[:3], object)) + x[3] ** 2 - x[0],
        lambda *x: [row <= 0 for row in rows(np.array(x[:3], object))] + [x[3] >= x[0]],
        [(-3, 3)] * 3 + [(0.5, None)],
    )
    return m, best


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from(SOLVERS),
    st.sampled_from(["default", "default", "hsing"]),
)
def test_convex_problems_agree_with_enumeration(seed, solver, preset):
    m, best = random_convex(seed)
    details = run(m, solver, preset=preset, history=True).details
    if best is None:
        assert details.status == "infeasible"
        return
    assert details.status == "optimal"
    assert details.objective == pytest.approx(best, rel=1e-5, abs=1e-6)
    bounds = [step.measures.get("bound", -math.inf) for step in details.history]
    incumbents = [step.measures.get("incumbent", math.inf) for step in details.history]
    assert bounds == sorted(bounds) and bounds[-1] <= best + 1e-6
    assert incumbents == sorted(incumbents, reverse=True) and incumbents[-1] >= best - 1e-6


TERMS = (
    lambda a, b, y, x: a * b,
    lambda a, b, y, x: a * b * y,
    lambda a, b, y, x: a**3 / 4,
    lambda a, b, y, x: y * x,
    lambda a, b, y, x: a * x,
    lambda a, b, y, x: (1 - y) * (x + b),
    lambda a, b, y, x: (a - y) * (b + 2 * x),
    lambda a, b, y, x: pyo.sin(a) * x,
    lambda a, b, y, x: x / (b + 3),
    lambda a, b, y, x: (a + b - y) ** 2 / 3,
)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_products_with_discrete_factors_are_solved_exactly(seed):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(2, len(TERMS))) * (random.random((2, len(TERMS))) < 0.4)
    weights[0, 3] = 1.0

    def total(k, *x):
        return sum(float(w) * term(*x) for w, term in zip(weights[k], TERMS, strict=True) if w)

    candidates = []
    for point in itertools.product(range(-2, 3), range(-2, 3), (0, 1)):
        level, slope = total(1, *point, 0.0), total(1, *point, 1.0) - total(1, *point, 0.0)
        ends = [-1.0, 2.0] + ([(0.5 - level) / slope] if slope else [])  # all is linear in x
        candidates += [
            total(0, *point, x) for x in ends if -1 <= x <= 2 and level + slope * x <= 0.5 + 1e-9
        ]
    bounds = [(-2, 2), (-2, 2), (0, 1), (-1, 2)]
    m = mixed(
        3, [0] * 4, lambda *x: total(0, *x), lambda *x: [total(1, *x) + 1e-30 * x[3] <= 0.5], bounds
    )
    assert proved(m).objective == pytest.approx(min(candidates), abs=1e-5)


@each_solver
def test_maximising_a_product_with_an_unbounded_integer(solver):
    m = mixed(
        2,
        [0, 0],
        lambda x, y: x * y - y,
        lambda x, y: [x * y <= 10],
        [(0, None), (0, 1)],
        pyo.maximize,
    )
    assert proved(m, solver).objective == 9
    assert values(m) == [10, 1] and all(type(value) is int for value in values(m))
    assert not m.dual


@each_solver
@pytest.mark.parametrize("preset", ["default", "hsing"])
def test_integers_with_no_bounds(solver, preset):
    m = mixed(2, [0, 0], lambda a, b: (a - 260.4) ** 2 + (b + 17.7) ** 2)
    assert proved(m, solver, preset=preset).objective == pytest.approx(0.25)


@each_solver
def test_models_that_lack_integers_or_curvature(solver):
    m = hs71()
    assert run(m, solver).details.objective == pytest.approx(17.0140173) and len(m.dual) == 2
    m = mixed(
        2,
        [0] * 3,
        lambda a, b, c: 5 * a + 4 * b + c,
        lambda a, b, c: [6 * a + 4 * b + 2 * c <= 25, a + 2 * b <= 6],
        [(0, None)] * 3,
        pyo.maximize,
    )
    assert proved(m, solver).objective == pytest.approx(20.5)
    m = mixed(2, [0, 0], None, lambda a, b: [a**2 + b**2 == 25, a >= b + 1, b >= 1])
    assert pyo.check_optimal_termination(run(m, solver)) and values(m) == [4, 3]


@each_solver
def test_listed_values_within_bounds(solver):
    m = pyo.ConcreteModel()
    m.sizes, m.even = pyo.Set(initialize=[0.3, 0.1, 0.75, 1.2]), pyo.RangeSet(0, 10, 2)
    m.d, m.n = pyo.Var(domain=m.sizes, bounds=(0.2, None)), pyo.Var(domain=m.even)
    m.cost = pyo.Objective(expr=(m.d - 0.1) ** 2 + (m.n - 4.9) ** 2)
    proved(m, solver)
    assert (m.d.value, m.n.value) == (0.3, 4)
    m.d.setub(0.25)
    details = run(m, solver).details
    assert details.status == "infeasible" and "'d' has no value in [0.2, 0.25]" in details.message


def test_a_domain_that_is_no_list_is_refused():
    m = pyo.ConcreteModel()
    m.d = pyo.Var(domain=pyo.RangeSet(0, 1e7, 2))
    m.cost = pyo.Objective(expr=m.d)
    with pytest.raises(UnsupportedModelError, match=r"'d' is not an interval"):
        run(m)


@each_solver
@pytest.mark.parametrize("bound", [10, None])
@pytest.mark.parametrize(("level", "optimum"), [(1, 14), (2, 13)])
def test_special_ordered_sets(solver, bound, level, optimum):
    targets = (3, -1, 2, 4)  # by weight their order is 3, 2, -1, 4
    m = build(
        [0] * 4,
        lambda *x: sum((v - t) ** 2 for v, t in zip(x, targets, strict=True)),
        bounds=[(bound and -bound, bound)] * 4,
    )
    m.few = pyo.SOSConstraint(var=m.x, sos=level, weights={0: 1, 1: 3, 2: 2, 3: 4})
    assert proved(m, solver).objective == pytest.approx(optimum)


@pytest.mark.parametrize("representation", ["SOS2", "INC"])
def test_piecewise(representation):
    m = build([0, 0], lambda x, y: y + 0.1 * (x - 1) ** 2, bounds=[(0, 4)])
    m.curve = pyo.Piecewise(
        m.x[1],
        m.x[0],
        pw_pts=[0, 1, 2, 3, 4],
        f_rule=[2, 3, 1, 0.9, 4],
        pw_constr_type="EQ",
        pw_repn=representation,
    )
    assert proved(m).objective == pytest.approx(1.1)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_disjunction(transformation):
    m = build([0, 0], lambda x, y: (x - 4) ** 2 + (y - 4) ** 2, bounds=[(-2, 8)] * 2)
    x, y = m.x.values()
    m.site = Disjunction(expr=[[x**2 + y**2 <= 1], [(x - 4) ** 2 + (y - 1) ** 2 <= 1]])
    pyo.TransformationFactory(transformation).apply_to(m)
    details = proved(m)
    assert details.objective == pytest.approx(4) and "convexity proved" in details.message


@pytest.mark.parametrize(
    ("function", "at_optimum"),
    [
        (lambda a, b, c: pyo.sqrt((a - 0.4) ** 2 + (b - 1.7) ** 2 + (c - a) ** 2), 0.5),
        (lambda a, b, c: abs(a - 0.4) + abs(b + a - 1.7) + c**2, 0.7),
        (
            lambda a, b, c: pyo.log(pyo.exp(a - 0.4) + pyo.exp(-a) + pyo.exp(c**2 + b**2)),
            math.log(2 + math.exp(-0.4)),
        ),
        (lambda a, b, c: ((a - 0.4) ** 2 + (b - 1.7) ** 2) / (c + 6) + c / 4, -1.0),
    ],
)
def test_terms_that_are_split(function, at_optimum):
    assert proved(mixed(2, [3] * 3, function, bounds=[(-5, 5)] * 3)).objective == pytest.approx(
        at_optimum, abs=1e-5
    )


def test_a_cone_and_an_equality_that_defines_the_objective():
    m = mixed(
        2,
        [0] * 4,
        lambda a, b, t, f: f,
        lambda a, b, t, f: [a**2 + b**2 <= t**2, f == t**2 - 3 * a - 5.2 * b],
        [(-9, 9), (-9, 9), (0, 20)],
    )
    details = proved(m)
    assert details.objective == pytest.approx(-8.6) and details.proved_convex


def test_a_switched_off_cost_with_no_slope_at_zero():
    m = mixed(
        2,
        [0] * 4,
        lambda a, b, x, y: 2 * a + b + x**0.6 + 3 * y**0.6,
        lambda a, b, x, y: [x <= 9 * a, y <= 9 * b, x + y >= 4],
        [(0, 1)] * 2 + [(0, 9)] * 2,
    )
    assert run(m).details.objective == pytest.approx(2 + 4**0.6)


def test_a_persistent_solver_follows_a_parameter():
    m = mixed(1, [0], bounds=[(-9, 9)])
    m.target, m.power = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=2, mutable=True)
    m.goal = pyo.Objective(expr=(m.x[0] - m.target) ** m.power)
    solver = PersistentSolver(m, "outer_approx")
    for target in 2.4, -3.6:
        m.target = target
        assert pyo.check_optimal_termination(solver.solve()) and values(m) == [round(target)]


@pytest.mark.parametrize("preset", ["default", "hsing"])
def test_a_geometric_mean_has_no_tangent_at_the_origin(preset):
    m = mixed(1, [0, 0], lambda n, x: n + x - 3 * pyo.sqrt(n * x), bounds=[(0, 2), (0, 9)])
    assert proved(m, preset=preset).objective == pytest.approx(-2.5)  # x = 2.25 n


def test_valid_masters_that_close_in_come_before_any_heuristic():
    """The one constraint that is not convex is idle, so the convex relaxation gives the proof."""
    m = hsing.many_rows(integers=6, continuous=3, rows=8, seed=1)
    m.idle = pyo.Constraint(expr=m.x[1] * m.x[2] <= 20)
    details = proved(m, history=True)
    assert {step.measures["phase"] for step in details.history} == {"relax"}


def test_masters_that_only_find_equal_layouts_get_more_cuts(monkeypatch):
    """Three rooms that may not overlap, in the least perimeter. Mirror images are all as good."""
    m = pyo.ConcreteModel()
    m.floor = pyo.Var(range(2), bounds=(1, 30))
    m.corner = pyo.Var(range(3), range(2), bounds=(0, 30))
    m.side = pyo.Var(range(3), range(2), bounds=(1, 30))
    m.before = pyo.Var([*itertools.permutations(range(3), 2)], range(2), domain=pyo.Binary)
    m.rules = pyo.ConstraintList()
    for i, area in enumerate((20, 30, 45)):
        m.rules.add(area / m.side[i, 0] <= m.side[i, 1])
    for (i, k), corner in m.corner.items():
        m.rules.add(corner + m.side[i, k] <= m.floor[k])
    for (i, j, k), before in m.before.items():
        m.rules.add(m.corner[i, k] + m.side[i, k] <= m.corner[j, k] + 30 * (1 - before))
    for i, j in itertools.combinations(range(3), 2):
        m.rules.add(sum(m.before[i, j, :]) + sum(m.before[j, i, :]) == 1)
    m.half_perimeter = pyo.Objective(expr=m.floor[0] + m.floor[1])
    refined, refine = [], Pool.refine
    monkeypatch.setattr(outer, "MANY_NODES", math.inf)  # the other reason for more cuts
    monkeypatch.setattr(Pool, "refine", lambda pool: refined.append(refine(pool)))
    assert proved(m).objective == pytest.approx(2 * math.sqrt(95), rel=1e-5)  # a full square
    assert refined
