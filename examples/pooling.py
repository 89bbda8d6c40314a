"""Blend crude oils through a pool, to limits on sulphur (Haverly, 1978, case 1).

The pool's quality times its outflow makes the model nonconvex. A local solver can end at a profit
of 0 or 100, and the global optimum is 400.
"""

import pyomo.environ as pyo

import optmodel  # noqa: F401

sulphur = {"A": 3.0, "B": 1.0, "C": 2.0}  # per cent
cost = {"A": 6.0, "B": 16.0, "C": 10.0}
limit = {"X": 2.5, "Y": 1.5}
price = {"X": 9.0, "Y": 15.0}
demand = {"X": 100.0, "Y": 200.0}

m = pyo.ConcreteModel()
m.pooled = pyo.Set(initialize=["A", "B"])
m.products = pyo.Set(initialize=["X", "Y"])
m.feed = pyo.Var(m.pooled, domain=pyo.NonNegativeReals)
m.from_pool = pyo.Var(m.products, domain=pyo.NonNegativeReals)
m.direct = pyo.Var(m.products, domain=pyo.NonNegativeReals)  # crude C goes past the pool
m.quality = pyo.Var(bounds=(1, 3), initialize=3)

sold = {p: m.from_pool[p] + m.direct[p] for p in m.products}
outflow = sum(m.from_pool.values())
m.volume = pyo.Constraint(expr=sum(m.feed.values()) == outflow)
m.mixing = pyo.Constraint(expr=sum(sulphur[c] * m.feed[c] for c in m.pooled) == m.quality * outflow)
m.market = pyo.Constraint(m.products, rule=lambda m, p: sold[p] <= demand[p])
m.specification = pyo.Constraint(
    m.products,
    rule=lambda m, p: m.quality * m.from_pool[p] + sulphur["C"] * m.direct[p] <= limit[p] * sold[p],
)
m.profit = pyo.Objective(
    expr=sum(price[p] * sold[p] - cost["C"] * m.direct[p] for p in m.products)
    - sum(cost[c] * m.feed[c] for c in m.pooled),
    sense=pyo.maximize,
)

results = pyo.SolverFactory("spatial_bb").solve(m, tee=True)
pyo.assert_optimal_termination(results)
print(f"Profit {m.profit():.2f}, and no blend earns more than {results.problem.upper_bound:.2f}")
