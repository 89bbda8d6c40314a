"""Random Pyomo expressions, with shared parts, for property tests."""

import pyomo.environ as pyo
from hypothesis import strategies as st


def positive(u):
    return 0.5 + u**2


def unit(u):
    return 0.9 * pyo.sin(u)


#: Defined and smooth everywhere. Pyomo can differentiate these itself.
CLASSIC = [
    lambda a, b: a + b,
    lambda a, b: 2.5 * a - b + 1,
    lambda a, b: -a,
    lambda a, b: a * b,
    lambda a, b: a * a,
    lambda a, b: a / positive(b),
    lambda a, b: 3 / positive(a),
    lambda a, b: a / 4,
    *(lambda a, b, p=p: a**p for p in (1, 2, 3, 4, 5)),
    *(lambda a, b, p=p: positive(a) ** p for p in (-2, -1, -0.5, 0.5, 1.7)),
    lambda a, b: 2 ** unit(a),
    lambda a, b: positive(a) ** unit(b),
    *(lambda a, b, f=f: f(a) for f in (pyo.sin, pyo.cos, pyo.atan)),
    *(lambda a, b, f=f: f(unit(a)) for f in (pyo.exp, pyo.tan, pyo.asin, pyo.acos)),
    *(lambda a, b, f=f: f(positive(a)) for f in (pyo.log, pyo.log10, pyo.sqrt)),
]
SMOOTH = [
    *CLASSIC,
    *(lambda a, b, f=f: f(a) for f in (pyo.tanh, pyo.asinh)),
    *(lambda a, b, f=f: f(unit(a)) for f in (pyo.sinh, pyo.cosh, pyo.atanh)),
    lambda a, b: pyo.acosh(1 + positive(a)),
    lambda a, b: abs(-positive(a)),
    lambda a, b: pyo.Expr_if(positive(a) >= 0, a * b, pyo.log(-positive(b))),
]
#: With domains, poles, kinks and jumps left open.
RAW = [
    *CLASSIC[:5],
    lambda a, b: a / b,
    lambda a, b: -2 / a,
    lambda a, b: a**b,
    *(lambda a, b, p=p: a**p for p in (-3, -2, -1, -0.5, 0.3, 1.5, 2, 3, 4, 5, 6)),
    *(
        lambda a, b, name=name: getattr(pyo, name)(a)
        for name in "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh "
        "atanh floor ceil".split()
    ),
    lambda a, b: abs(a),
    lambda a, b: pyo.Expr_if(a <= b, a, 2 * b),
]


def recipes(operations, size=7):
    step = st.tuples(st.sampled_from(operations), st.integers(0, 5), st.integers(0, 5))
    return st.lists(step, min_size=1, max_size=size)


def cook(recipe, point):
    """A model whose objective and two rows are the last results of the recipe's steps."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(point)), initialize=dict(enumerate(point)))
    pool = list(m.x.values())
    for operation, i, j in recipe:
        pool.append(operation(pool[-1 - i % len(pool)], pool[-1 - j % len(pool)]))
    m.goal = pyo.Objective(expr=pool[-1])
    m.c = pyo.Constraint(range(2), rule=lambda m, i: (None, pool[-2 - i], 1))
    m.every = pyo.Constraint(expr=sum(m.x.values()) <= 9)
    return m
