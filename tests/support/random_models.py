"""Small random models as trees of tuples, with a point that is known to be feasible.

NumPy evaluates the trees at some thousands of points, with no code of the product. The best point
that clearly meets every row is the *witness*.
"""

import math
import operator
import random
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

STYLES = "pinned wide units open tiny spread far angles big_m vast".split()
SAMPLES = 3000

SMOOTH = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split()
POWERS = (2, 2, 3, 4, 5, 6, -1, -2, -3, 0.5, 1.5, 2.5, 1 / 3, -0.5)
BINARY = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
TESTS = {"<=": operator.le, "<": operator.lt, "==": operator.eq}
NUMPY = {
    **{name: getattr(np, "arc" + name[1:] if name[0] == "a" else name) for name in SMOOTH},
    **{"abs": np.abs, "floor": np.floor, "ceil": np.ceil, "min": np.minimum, "max": np.maximum},
    "if": np.where,
}
PYOMO = {
    **{name: getattr(pyo, name) for name in (*SMOOTH, "floor", "ceil")},
    **{"abs": abs, "if": pyo.Expr_if},
    **{"min": lambda *ab: MinExpression(ab), "max": lambda *ab: MaxExpression(ab)},
}


@dataclass
class Variable:
    low: float
    high: float
    planted: float
    whole: bool = False
    unit: float = 1.0  # the model's variable is this times ours
    defined: tuple | None = None  # an equality gives it this value
    start: float | None = None


@dataclass
class Spec:
    style: str
    variables: list[Variable]
    goal: tuple = ()
    sign: int = 1
    gain: float = 1.0
    rows: list[tuple] = field(default_factory=list)  # tree, lower, upper, factor
    sos: int = 0  # the level of a set of all the variables
    optimum: float | None = None  # the objective at the planted point, if that is the least


# Evaluation.


def value(tree, x, functions, seen=None):
    """A tree at NumPy points or at Pyomo variables. `seen` collects the intermediate values."""
    if not isinstance(tree, tuple):
        return tree
    name, *operands = tree
    if name == "x":
        return x[operands[0]]
    inner = [[] if name == "if" and k else seen for k in range(len(operands))]
    parts = [value(t, x, functions, s) for t, s in zip(operands, inner, strict=True)]
    result = (BINARY.get(name) or TESTS.get(name) or functions[name])(*parts)
    if seen is not None:
        seen.append(result)
    return result


def measured(tree, x):
    """The values, NaN where a step is undefined, and the size of the largest step."""
    seen = [np.zeros(x.shape[1])]
    result = value(tree, x, NUMPY, seen) + seen[0]
    size = np.max(np.abs(np.broadcast_arrays(result, *seen)), axis=0)
    return np.where(np.isfinite(size), result, np.nan), size


def objective(spec, x):
    """Fill in the defined variables. Infinite where a point is not clearly feasible."""
    good = np.ones(x.shape[1], bool)
    for j, v in enumerate(spec.variables):
        if v.defined is not None:
            x[j] = measured(v.defined, x)[0]
        good &= (v.low <= x[j]) & (x[j] <= v.high)
    for tree, low, high, _ in spec.rows:
        body, size = measured(tree, x)
        margin = 0.0 if low == high else 1e-9 * size
        good &= (low + margin <= body) & (body <= high - margin)
    for j in range(len(x) * bool(spec.sos)):
        good &= (x[j] == 0) | (x[j + spec.sos :] == 0).all(axis=0)
    goal, size = measured(spec.goal, x)
    return np.where(good & (size < 1e15), spec.sign * goal + 1e-10 * size, np.inf)


def snapped(spec, x, rng):
    for j, v in enumerate(spec.variables):
        x[j] = np.clip(np.round(x[j]) if v.whole else x[j], v.low, v.high)
    if spec.sos:
        place = np.arange(len(x))[:, None] - rng.integers(0, len(x), x.shape[1])
        x[(place < 0) | (place >= spec.sos)] = 0.0
    return x


def witness(spec):
    """The best value found by sampling at every scale, and its point."""
    rng = np.random.default_rng(0)
    best = np.array([v.planted for v in spec.variables], float)
    if spec.optimum is not None:
        return spec.sign * spec.optimum, best
    least = objective(spec, best[:, None].copy())[0]
    low, high = np.clip([(v.low, v.high) for v in spec.variables], -1e12, 1e12).T[:, :, None]
    shape = len(best), SAMPLES
    for turn in range(6):
        near = best[:, None] + rng.normal(size=shape) * 10 ** rng.uniform(-1 - turn, 1.5, shape)
        choices = near, rng.uniform(low, high, shape), low, high, best[:, None], np.round(near)
        kind = rng.choice(6, shape, p=(0.5, 0.2, 0.05, 0.05, 0.15, 0.05))
        x = snapped(spec, np.choose(kind, np.broadcast_arrays(*choices)), rng)
        values = objective(spec, x)
        if values.min() < least:
            least, best = values.min(), x[:, values.argmin()]
    return least, best


# Random models.


class Dice(random.Random):
    """Random choices, and how many powers of ten a coefficient may stray from 1."""

    decades = 0


def number(rng):
    size = rng.choice((0.01, 0.1, 0.25, 0.5, 1, 1, 1, 1.5, 2, 3, 7))
    size *= rng.choice((-1, 1))
    return size * 10.0 ** rng.choice((0, rng.randint(-rng.decades, rng.decades)))


def total(terms):
    first, *rest = terms
    return ("+", first, total(rest)) if rest else first


def affine(rng, n):
    chosen = rng.sample(range(n), min(n, rng.choice((1, 1, 2))))
    if rng.random() < 0.4:
        return "x", chosen[0]
    return total([("*", number(rng), ("x", j)) for j in chosen] + [number(rng)] * rng.randint(0, 1))


def any_term(rng, n, depth):
    if depth == 0:
        return affine(rng, n)
    a, b, c = (any_term(rng, n, rng.randrange(depth)) for _ in range(3))
    test = rng.choice(("<=", "<=", "<", "==")), affine(rng, n), rng.choice((0, 1, 2))
    return rng.choice(
        [(rng.choice(SMOOTH), a)] * 4
        + [("**", a, rng.choice(POWERS))] * 4
        + [("*", a, b), ("*", a, b), ("/", a, b), ("+", a, b), ("abs", a), ("exp", a), ("log", a)]
        + [(rng.choice(("min", "max")), a, b), ("if", test, b, c)]
        + [rng.choice((("floor", a), ("ceil", a), ("**", a, b), ("**", 2.0, a)))]
    )


def convex_term(rng, n, depth):
    """Convex if its operands have the right signs, which they often lack."""
    a, b, c = (affine(rng, n) for _ in range(3))
    squares = "+", ("**", a, 2), ("**", b, 2)
    inner = convex_term(rng, n, depth - 1) if depth > 1 else a
    return rng.choice(
        [
            ("**", inner, rng.choice(POWERS)),
            ("**", inner, 2),
            (rng.choice(("exp", "abs", "cosh", "sinh")), inner),
            ("*", -1, (rng.choice(("log", "sqrt", "atan", "tanh", "sin", "acosh")), a)),
            ("sqrt", squares),
            ("+", squares, ("*", rng.choice((-2, -1, 2, 2.01)), ("*", a, b))),
            ("/", ("**", a, 2), b),
            ("/", rng.choice((1, a)), rng.choice((b, ("*", b, c)))),
            ("log", ("+", ("exp", a), ("exp", b))),
            ("*", -1, ("sqrt", ("*", a, b))),
            ("*", a, ("log", rng.choice((a, ("/", a, b))))),
            ("*", ("**", a, rng.choice(POWERS)), ("**", b, rng.choice(POWERS))),
            ("*", b, ("exp", ("/", a, b))),
            ("max", inner, b),
        ]
    )


def function(rng, spec, convex):
    """A sum that is defined, and of moderate size, at the planted point; and its value there."""
    n, at = len(spec.variables), np.array([[v.planted] for v in spec.variables], float)
    while True:
        make = convex_term if convex else any_term
        count = rng.randint(0, 2)
        terms = [(number(rng), make(rng, n, rng.choice((1, 1, 2)))) for _ in range(count)]
        terms = [("*", abs(weight) if convex else weight, term) for weight, term in terms]
        tree = total(terms + [affine(rng, n) for _ in range(rng.randint(not terms, 2))])
        body, size = measured(tree, at)
        if size[0] < (1e12 if rng.decades else 1e4):
            return tree, float(body[0])


def variable(rng, style, whole):
    low = rng.choice((-5, -3, -1, 0, 0, 1, 2) if whole else (-4, -1, -0.5, 0, 0, 0.1, 0.5, 1))
    high = low + rng.choice((1, 2, 5, 9))
    planted = rng.randint(low, high) if whole else round(rng.uniform(low, high), 2)
    if style in ("wide", "open"):
        far = math.inf if style == "open" else 10.0 ** rng.choice((3, 5, 6, 8, 9, 10, 12, 15, 19))
        low, high = rng.choice(((low, high), (low, far), (-far, high), (-far, far)))
    if style == "tiny" and not whole and rng.random() < 0.6:
        small = 10.0 ** -rng.randint(5, 12)
        low, high = (small, high) if low <= 0 < planted else (planted, planted + small)
    if style == "angles" and not whole:
        low = rng.randint(-4, 3) * math.pi / 2
        high = low + rng.choice((1, 1, 2, 4)) * math.pi / 2
        planted = rng.uniform(low, high)
    if style == "vast":  # bounds that stand for "none"
        far = rng.choice((2e9, 1e10, 1e11, 1e12, 1e13))
        low, high = rng.choice(((low, high), (-far, high), (-far, far), (low, far)))
    if style == "far":
        scale = 10 ** rng.randint(1, 7)
        low, high, planted = low * scale, high * scale, planted * scale
    unit = 10.0 ** rng.randint(-9, 9) if style == "units" and not whole else 1.0
    return Variable(low, high, planted, whole, unit, start=rng.choice((None, planted)))


def generate(solver, style, seed):
    rng = Dice(f"{solver} {seed}")
    n = rng.choice((1, 2, 2, 3, 3))
    rng.decades = {"spread": 8, "far": 4}.get(style, 0)
    share = {"auglag": 0.0, "spatial_bb": 0.25}.get(solver, 0.4)
    whole = [rng.random() < share for _ in range(n)]
    sos = rng.choice((1, 2)) if share and n == 3 and rng.random() < 0.3 else 0
    whole[0] |= solver == "outer_approx" and not sos
    spec = Spec(style, [variable(rng, style, kind) for kind in whole], sos=sos)
    for v in spec.variables[sos:] if sos else ():
        v.low, v.high, v.planted, v.start = min(v.low, 0), max(v.high, 0), 0, None
    convex = rng.random() < (0.3 if solver == "spatial_bb" else 0.7)

    def factor():
        return 10.0 ** rng.randint(-6, 6) if style == "units" else 1.0

    if style == "big_m" and share and not sos:
        spec.variables.append(Variable(0, 1, 1, whole=True))
        for j, v in enumerate(spec.variables[:n]):
            v.high = rng.choice((v.high, math.inf))
            opening = "*", -(10.0 ** rng.randint(4, 13)), ("x", n)
            spec.rows.append((("+", ("x", j), opening), -math.inf, v.low + rng.choice((0, 0.5)), 1))
    for j, v in enumerate(spec.variables if style == "pinned" and not sos else ()):
        if not v.whole and rng.random() < 0.7:  # an equation in this variable alone
            v.low, v.high, v.planted = 1, 10, round(rng.uniform(1, 10), 1)
            x = "x", j
            steep = rng.choice([("**", x, p) for p in (2, 2, 3, 4, 4, 2.5)] + [("exp", x)])
            gentle = "*", rng.choice((-1, -1, number(rng))), rng.choice((x, x, x, ("log", x)))
            tree = "+", ("*", rng.choice((1, 1, 50)), steep), gentle
            side = float(measured(tree, np.full((n, 1), v.planted))[0][0])
            spec.rows.append((tree, side, side, 1))
    if not sos and rng.random() < 0.3:
        tree, planted = function(rng, spec, convex)
        reach = rng.choice((math.inf, 5.0))
        low, high = math.floor(planted) - reach, math.ceil(planted) + reach
        spec.variables.append(Variable(low, high, planted, unit=factor(), defined=tree))
    for _ in range(rng.choice((0, 1, 1, 2, 3))):
        tree, body = function(rng, spec, convex)
        slack = rng.choice((0.01, 0.3, 2.0, 2.0, -0.5)) * max(1.0, abs(body) / 10)
        low, high = round(body - slack, 3), round(body + slack, 3)
        sides = [(-math.inf, high)] * (12 if convex else 3) + [(low, math.inf)] * 2
        sides += [(body, body), (min(low, high), max(low, high))]
        spec.rows.append((tree, *rng.choice(sides), factor()))
    spec.sign, spec.gain = rng.choice((1, 1, -1)), factor()
    spec.goal = "*", spec.sign, function(rng, spec, convex)[0]
    return spec


def build(spec):
    def end(number, factor):
        return number * factor if math.isfinite(number) else None

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(spec.variables)))
    m.rows = pyo.ConstraintList()
    x = [m.x[j] if v.unit == 1 else m.x[j] / v.unit for j, v in enumerate(spec.variables)]
    for j, v in enumerate(spec.variables):
        m.x[j].domain = pyo.Integers if v.whole else pyo.Reals
        m.x[j].bounds = end(v.low, v.unit), end(v.high, v.unit)
        m.x[j].set_value(None if v.start is None else v.start * v.unit, skip_validation=True)
        if v.defined is not None:
            m.rows.add(x[j] == value(v.defined, x, PYOMO))
    for tree, low, high, factor in spec.rows:
        body, low, high = factor * value(tree, x, PYOMO), end(low, factor), end(high, factor)
        m.rows.add(body == low if low == high else (low, body, high))
    if spec.sos:
        m.set = pyo.SOSConstraint(var=m.x, sos=spec.sos)
    m.goal = pyo.Objective(expr=spec.gain * value(spec.goal, x, PYOMO), sense=spec.sign)
    return m
