"""Every range, row and cut holds at sampled points: one that does not is a false proof."""

import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from models import build
from optmodel_solvers.spatial.lifting import Lifted
from optmodel_solvers.spatial.piecewise import Partition
from optmodel_solvers.spatial.propagation import Propagator
from optmodel_solvers.spatial.relaxation import Relaxation

from optmodel import read_model
from optmodel.algebra import operators as op
from optmodel.algebra.curves import ENTROPY, Curves, is_curve
from optmodel.algebra.domain import evaluable
from optmodel.algebra.propagation import operand_ranges
from optmodel.algebra.ranges import Interval
from optmodel.numerics.highs import Limits
from optmodel.numerics.programs import Rows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

POWERS = {
    op.WHOLE_POWER: (5, 6),
    op.NEGATIVE_POWER: (-1, -2, -3),
    op.FRACTIONAL_POWER: (0.3, 1.5, -0.6),
}
CURVES = [
    (o, p) for o in (*filter(is_curve, op.TABLE.values()), ENTROPY) for p in POWERS.get(o, [0])
]


@pytest.mark.parametrize(("operator", "p"), CURVES, ids=lambda v: getattr(v, "name", v))
def test_a_curve_lies_between_its_lines_and_within_its_ranges(operator, p):
    random, count = np.random.default_rng(0), 300
    middle = random.normal(size=count) * 10.0 ** random.uniform(-2, 1.3, count)
    width = 10.0 ** random.uniform(-7, 1.5, count)
    low, high = middle - width, middle + width
    low[:20], high[20:40] = 0.0, 0.0
    low[20:40], high[:20] = -width[20:40], width[:20]
    near = Interval(low, high).clip(*operator.domain)
    endless = (
        np.where(np.arange(count) % 9 == 0, np.inf, 0),
        np.where(np.arange(count) % 7 == 0, np.inf, 0),
    )
    box = Interval(low - endless[0], high + endless[1]).clip(*operator.domain)
    curves = Curves(operator, np.arange(count), np.arange(count), np.full(count, float(p)))
    x = (near.low + np.linspace(0, 1, 201)[:, None] * (near.high - near.low)).clip(*near)
    z = np.where(abs(curves.value(x)) < 1e100, curves.value(x), np.nan)
    slopes, intercepts = curves.envelope(box)
    lines = [
        (slopes[side, k], intercepts[side, k], 1 - 2 * side) for side in (0, 1) for k in range(3)
    ]
    for below in True, False:
        point = random.uniform(*near)
        lines.append((*curves.separating(box, point, np.full(count, below)), 2 * below - 1))
    for slope, intercept, sign in lines:
        noise = 1e-11 * (abs(z) + abs(slope * x) + abs(intercept) + 1e-3)
        assert not (sign * (slope * x + intercept - z) > noise).any()
    assert np.isfinite(intercepts[:, 0]).all(axis=0).sum() > count / 6
    image = curves.image(box)
    assert not ((z < image.low - 1e-12 * abs(z)) | (z > image.high + 1e-12 * abs(z))).any()
    part = np.sort(z[[60, 130]], axis=0) + 1e-12 * abs(z[[60, 130]]).max(axis=0) * [[-1], [1]]
    (kept,) = operand_ranges(operator, curves.p, Interval(*part), [box])
    outside = (x < kept.low - 1e-9 * (1 + abs(x))) | (x > kept.high + 1e-9 * (1 + abs(x)))
    assert not (outside & (part[0] <= z) & (z <= part[1])).any()


def test_the_envelope_of_a_cube_is_nearly_the_convex_one():
    """On [-1, 1] that is the line from (-1, -1) which touches the cube at 1/2."""
    one = np.ones(1)
    curves = Curves(op.CUBE, np.zeros(1, int), np.zeros(1, int), one)
    slope, intercept = curves.separating(Interval(-one, one), 0 * one, np.array([True]))
    assert (slope[0], intercept[0]) == pytest.approx((0.75, -0.25), abs=0.01)


STEPS = (
    *(lambda a, b, c, p=p: a**p for p in (2, 2, 3, 4, 5, 0.5, 1.5, -1, -2, -0.5)),
    *(
        lambda a, b, c, f=f: f(a)
        for f in (pyo.exp, pyo.log, abs, pyo.sin, pyo.cos, pyo.tan, pyo.tanh)
    ),
    lambda a, b, c: a + b,
    lambda a, b, c: 1 - 0.7 * a,
    lambda a, b, c: a * b,
    lambda a, b, c: a * b * c - a * c,
    lambda a, b, c: a / b,
    lambda a, b, c: a / (a + 2 * b) + b / (a + 2 * b),
    lambda a, b, c: (a - b) * (2 * b - 2 * a) + c * (b - a),
    lambda a, b, c: a * a + b * b + a * b,
    lambda a, b, c: a * b - b * c + a * c + a**2 - b**2 + c**2,
    lambda a, b, c: pyo.sqrt(a**2 + b**2),
    lambda a, b, c: a**2 / b,
    lambda a, b, c: a**0.3 * b**0.6,
    lambda a, b, c: a * pyo.log(3 * a) + b * (pyo.log(b) - pyo.log(a + b)),
    lambda a, b, c: a**b,
    lambda a, b, c: pyo.floor(2 * a) - pyo.ceil(b),
    lambda a, b, c: pyo.Expr_if(a <= 0.5, b * c, a - 1),
    lambda a, b, c: pyo.Expr_if(a >= 0, pyo.sqrt(a), b),
)
RANGES = [(0, 2), (0.3, 3), (-2, 2), (-3, -0.3), (0, 1), (0, None), (None, None)]


def random_problem(random):
    """Two random functions of three variables, and two linear rows that the first point meets."""

    def function(*x):
        known = list(x)
        for _ in range(random.integers(1, 4)):
            step = STEPS[random.integers(len(STEPS))]
            known.append(step(*(known[-1 - k] for k in random.permutation(len(known))[:3])))
        return known[-1] + 0.1 * sum(x)

    bounds = [RANGES[k] for k in random.integers(len(RANGES), size=3)]
    m = build([0] * 3, function, None, bounds)
    low, high = np.nan_to_num(np.array(bounds, float) + 0, nan=np.inf).T
    points = random.uniform(np.where(low == np.inf, -9, low), np.minimum(high, 9), (40, 3))
    if bounds[0] == (0, 1):
        m.x[0].domain, points[:, 0] = pyo.Binary, points[:, 0].round()
    x = np.array([*m.x.values()], object)
    normal = random.normal(size=3)
    m.plane = pyo.Constraint(expr=normal @ x <= np.median(points @ normal))
    if random.random() < 0.3 and bounds[2] == (None, None):
        m.tie, points[:, 2] = (
            pyo.Constraint(expr=x[2] == x[0] - 2 * x[1]),
            points[:, 0] - 2 * points[:, 1],
        )
    m.curved = pyo.Constraint(expr=function(*x) <= random.normal() + 2)
    problem = read_model(m)
    return problem, points[:, [int(name[2]) for name in problem.variable_names]]


def missed(rows, u):
    row, column, value = rows.entries
    level, size = (
        np.bincount(row, v, rows.size) for v in (value * u[column], abs(value * u[column]))
    )
    return (np.maximum(level - rows.upper, rows.lower - level) > 1e-8 * (1 + size)).any()


@settings(max_examples=80)
@given(st.integers(0, 10**9))
def test_no_feasible_point_is_cut_off(seed):
    random = np.random.default_rng(seed)
    problem, points = random_problem(random)
    feasible = [
        at
        for at in map(problem.functions.at, points)
        if evaluable(at.sweep) and not (abs(at.sweep.sources) > 1e5).any()
        if abs(problem.excess(at.rows)).max() < 1e-13
    ][:4]
    assume(feasible)
    run = SimpleNamespace(options=SimpleNamespace(seed=0), time_left=math.inf, counts=Counter())
    run.spent = lambda *arguments: None
    relaxation = Relaxation(Lifted(problem, problem.bounds), run)
    terms, cutoff = relaxation.terms, max(at.objective for at in feasible)
    lifted = np.array([terms.lifted(at.x) for at in feasible])
    assert lifted @ terms.cost + terms.offset == pytest.approx(
        [at.objective for at in feasible], abs=1e-6
    )
    least, slack = min(at.objective for at in feasible), 1e-7 * (1 + abs(lifted))

    def holds(box):
        return (
            box is not None and ((box.low <= lifted + slack) & (lifted - slack <= box.high)).all()
        )

    near = Interval(lifted.min(axis=0), lifted.max(axis=0))
    for start in terms.box, near.where(random.random(terms.width) < 0.6, terms.box):
        box = Propagator(terms).tightened(start, cutoff + 1e-9, 8)
        assert holds(box)
        relaxation.load(box, Rows.none())
        for _ in range(3):
            solution = relaxation.solve()
            assert solution.bound <= least + 1e-6 * (1 + abs(least))
            if solution.u is not None:
                assert holds(relaxation.narrowed_by_costs(solution, cutoff + 1e-9))
                relaxation.separate(solution.u)
        every = Rows.stacked(terms.rows, relaxation.envelopes.rows(box), relaxation.cuts)
        assert not any(missed(every, u) for u in lifted)
        operands = np.unique(terms.operands)
        assert holds(relaxation.narrowed_by_programs(operands[:3], cutoff + 1e-9, None, math.inf))
    partition = Partition(terms)
    for j in operands[:3].tolist():
        partition.refine(box, j, lifted[0, j] + random.normal())
    relaxation.load(box, Rows.none())
    assert relaxation.search(Limits(), 1.0, partition.model(box)).bound <= least + 1e-5 * (
        1 + abs(least)
    )
