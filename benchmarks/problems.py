"""Large models of several shapes, each a function of its size."""

from __future__ import annotations

import itertools
import math
import random
from functools import partial

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def oscillator(steps: int, least_speed: float | None = None) -> pyo.ConcreteModel:
    """Bring a Van der Pol oscillator to rest with a bounded force: 3 variables a step."""
    m, h = pyo.ConcreteModel(), 10 / steps
    m.initial = pyo.Param(mutable=True, initialize=1.0)
    m.x = pyo.Var(range(steps + 1), initialize=0)
    m.v = pyo.Var(range(steps + 1), bounds=(least_speed, None), initialize=0)
    m.u = pyo.Var(range(steps), bounds=(-0.75, 1), initialize=0)
    m.start = pyo.Constraint(expr=m.x[0] == m.initial)
    m.v[0].fix(0)

    def force(k: int, u: pyo.Var) -> pyo.Expression:
        return (1 - m.x[k] ** 2) * m.v[k] - m.x[k] + u

    m.move = pyo.Constraint(
        range(steps), rule=lambda m, k: m.x[k + 1] == m.x[k] + h / 2 * (m.v[k] + m.v[k + 1])
    )
    m.push = pyo.Constraint(
        range(steps),
        rule=lambda m, k: m.v[k + 1] == m.v[k] + h / 2 * (force(k, m.u[k]) + force(k + 1, m.u[k])),
    )
    m.effort = pyo.Objective(expr=h * sum(m.x[k] ** 2 + m.v[k] ** 2 + m.u[k] ** 2 for k in m.u))
    return m


def reactor(elements: int) -> pyo.ConcreteModel:
    """The temperature of a batch reactor running A -> B -> C, by collocation: 15 variables each."""
    m = pyo.ConcreteModel()
    m.initial = pyo.Param(mutable=True, initialize=1.0)
    m.t = ContinuousSet(bounds=(0, 1))
    m.a, m.b = (pyo.Var(m.t, bounds=(0, None), initialize=0.5) for _ in range(2))
    m.kelvin = pyo.Var(m.t, bounds=(298, 360), initialize=340)
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.made = pyo.Expression(m.t, rule=lambda m, t: 4e3 * pyo.exp(-2500 / m.kelvin[t]) * m.a[t] ** 2)
    m.lost = pyo.Expression(m.t, rule=lambda m, t: 6.2e5 * pyo.exp(-5000 / m.kelvin[t]) * m.b[t])
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.made[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.made[t] - m.lost[t])
    m.charge = pyo.Constraint(expr=m.a[0] == m.initial)
    m.b[0].fix(0)
    m.kelvin[0].fix(360)
    m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    return m


def chain(n: int) -> pyo.ConcreteModel:
    """Luksan and Vlcek (1999), problem 5.1. It is easy, so reading is most of the work."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(n), initialize=lambda m, i: 1.0 if i % 2 else -1.2)
    m.valley = pyo.Objective(
        expr=sum(100 * (x[i] ** 2 - x[i + 1]) ** 2 + (x[i] - 1) ** 2 for i in range(n - 1))
    )

    def link(m: pyo.ConcreteModel, i: int) -> object:
        a, b, c = x[i], x[i + 1], x[i + 2]
        return 3 * b**3 + 2 * c + 4 * b + pyo.sin(b - c) * pyo.sin(b + c) - a * pyo.exp(a - b) == 8

    m.link = pyo.Constraint(range(n - 2), rule=link)
    return m


def membrane(side: int) -> pyo.ConcreteModel:
    """The surface of least area over a dome, on a square grid. Factorising is most of the work."""
    m, h = pyo.ConcreteModel(), 1 / side
    nodes = range(side + 1)

    def dome(m: pyo.ConcreteModel, i: int, j: int) -> tuple[float, None]:
        return 0.3 - 4 * ((i * h - 0.5) ** 2 + (j * h - 0.5) ** 2), None

    m.z = z = pyo.Var(nodes, nodes, bounds=dome, initialize=0.3)
    for i, j in z:
        if {i, j} & {0, side}:
            z[i, j].fix(0)
    m.area = pyo.Objective(
        expr=h
        * sum(
            pyo.sqrt(h * h + (z[i + 1, j] - z[i, j]) ** 2 + (z[i, j + 1] - z[i, j]) ** 2)
            for i, j in itertools.product(range(side), repeat=2)
        )
    )
    return m


def charges(n: int) -> pyo.ConcreteModel:
    """Equal charges on a sphere: a dense Hessian, and many local minima."""
    draw = random.Random(0)
    m = pyo.ConcreteModel()
    m.p = p = pyo.Var(range(n), range(3), initialize=lambda m, i, k: draw.gauss(0, 3**-0.5))
    m.sphere = pyo.Constraint(range(n), rule=lambda m, i: sum(p[i, k] ** 2 for k in range(3)) == 1)
    pairs = itertools.combinations(range(n), 2)
    m.energy = pyo.Objective(
        expr=sum(sum((p[i, k] - p[j, k]) ** 2 for k in range(3)) ** -0.5 for i, j in pairs)
    )
    return m


def logistic(samples: int, features: int = 30) -> pyo.ConcreteModel:
    """Logistic regression: many wide terms over few variables."""
    draw = random.Random(0)
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(features), initialize=0)
    losses = []
    for _ in range(samples):
        row = [draw.gauss(0, 1) for _ in range(features)]
        label = math.copysign(1, sum(row) + draw.gauss(0, 3))
        losses.append(pyo.log(1 + pyo.exp(sum(-label * a * m.w[j] for j, a in enumerate(row)))))
    m.loss = pyo.Objective(expr=sum(losses))
    return m


#: Each benchmark, with the size that it runs at.
CASES = {
    "oscillator": (oscillator, 3333),
    "speed limit": (partial(oscillator, least_speed=-0.25), 3333),
    "reactor": (reactor, 667),
    "chain": (chain, 10_000),
    "long chain": (chain, 100_000),
    "membrane": (membrane, 150),
    "charges": (charges, 100),
    "logistic": (logistic, 5000),
}
