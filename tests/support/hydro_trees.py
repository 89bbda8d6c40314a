"""A small dispatch, and its optimum over a whole tree of inflows as one linear program."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo

from optmodel import hydro
from optmodel.hydro import Cascade, Case, Monthly, Plant, Thermal

#: Each plant's inflow is that of the opening times this.
SHARES = {"Up": 1.0, "Down": 0.25, "Side": 0.5}
FUEL = ((60, 100), (50, 400))
DEMAND, DEFICIT, VOLUME, HOURS = 330, 2000, 2.592, 720


def train(case, **keywords):
    return hydro.train(case, **{"workers": 1, "series": 0, "lanes": 1} | keywords)


def simulate(case, scenarios=None, **keywords):
    with ThreadPoolExecutor(1) as pool:
        return hydro.simulate(case, scenarios, executor=pool, **keywords)


def small(months=4, **settings):
    """With constant heads, 1 m3/s gives 1, 0.5 and 0.8 MW."""
    plants = [
        Plant("Up", 180, 0.01, (100,), "Down", 0, 300 * VOLUME, 120 * VOLUME, area="a"),
        Plant("Down", 170, 0.01, (50,), area="a"),
        Plant("Side", 90, 0.01, (80,), None, 0, 100 * VOLUME, 50 * VOLUME, area="a"),
    ]
    given = {
        "inflows": Monthly("2024-01", {name: [100] * months for name in SHARES}),
        "objective": "dispatch",
        "start": "2024-01",
        "months": months,
        "month_length": 30,
        "discount_rate": 0.1,
        "demand": Monthly("2024-01", {"a": [DEMAND] * months}),
        "areas": {"a": DEFICIT},
        "thermals": [Thermal(f"fuel {price}", "a", most, price) for most, price in FUEL],
    }
    return Case(Cascade(plants), **given | settings)


def whole_tree(branches, months, weight=0.0, tail=1.0, demand=DEMAND, least=(0, 0, 0)):
    """The optimum of `small` as one linear program, with CVaR by Rockafellar and Uryasev.

    `branches(t, past)` gives each (probability, local inflows, new past). An outflow below its
    `least` pays twice the deficit's price for the power that it would give down to the sea.
    """
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.VarList(), pyo.ConstraintList()

    def variable(high=None, low=0):
        x = m.x.add()
        x.setlb(low)
        x.setub(high)
        return x

    def risk(t, up, side, past):
        if t == months:
            return 0
        level, total = variable(low=None), 0
        for chance, (a, b, c), later in branches(t, past):
            turbined, spilled = (
                [variable(most) for most in (180, 170, 90)],
                [variable() for _ in "abc"],
            )
            out = [u + s for u, s in zip(turbined, spilled, strict=True)]
            kept, burnt = (variable(300), variable(100)), [variable(most) for most, _ in FUEL]
            shed, excess = variable(), variable()
            m.rows.add(kept[0] == up + a - out[0])
            m.rows.add(out[1] == out[0] + b)
            m.rows.add(kept[1] == side + c - out[2])
            m.rows.add(np.dot([1, 0.5, 0.8], turbined) + sum(burnt) + shed >= demand)
            cost = (
                sum(price * x for (_, price), x in zip(FUEL, burnt, strict=True)) + DEFICIT * shed
            )
            for flow, wanted, fall in zip(out, least, (1.5, 0.5, 0.8), strict=True):
                if wanted:
                    missed = variable()
                    m.rows.add(flow + missed >= wanted)
                    cost = cost + 2 * DEFICIT * fall * missed
            cost = cost + 1.1 ** (-1 / 12) * risk(t + 1, *kept, later)
            m.rows.add(excess >= cost - level)
            total = total + chance * ((1 - weight) * cost + weight * excess / tail)
        return total + weight * level

    m.cost = pyo.Objective(expr=risk(0, 120, 50, None))
    pyo.SolverFactory("highs").solve(m)
    return HOURS * pyo.value(m.cost)


def persistent(years):
    random = np.random.default_rng(3)
    z = np.zeros((3, 12 * years))
    mixing = np.linalg.cholesky([[1, 0.8, -0.5], [0.8, 1, -0.4], [-0.5, -0.4, 1]])
    for t in range(1, z.shape[1]):
        z[:, t] = 0.7 * z[:, t - 1] + 0.25 * mixing @ random.standard_normal(3)
    season = 100 + 40 * np.cos(np.arange(z.shape[1]) * np.pi / 6)
    return Monthly(
        "1950-01",
        {i: s * season * np.exp(own) for (i, s), own in zip(SHARES.items(), z, strict=True)},
    )


def branches_of(model):
    def branches(t, memory):
        memory, season = model.memory if memory is None else memory, model.season(t)
        for noise in season.noise:
            a, b, c = flows = noise * season.forecast(memory)
            yield 1 / 3, (a, b - a, c), season.remember(memory, flows)

    return branches
