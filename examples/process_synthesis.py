"""Which units should a plant build? After Kocis and Grossmann (1987).

Product C is made from B, which is bought, or made from A in one of two reactors.
"""

import pyomo.environ as pyo

import optmodel  # noqa: F401

m = pyo.ConcreteModel()
m.units = pyo.Set(initialize=["finishing", "small reactor", "large reactor"])
m.reactors = m.units - {"finishing"}
fixed_cost = dict(zip(m.units, (3.5, 1.0, 1.5), strict=True))
conversion = {"small reactor": 1.0, "large reactor": 1.2}

m.built = pyo.Var(m.units, domain=pyo.Binary)
m.a = pyo.Var(m.reactors, bounds=(0, None))
m.b = pyo.Var(m.reactors, bounds=(0, None))
m.bought = pyo.Var(bounds=(0, None))
m.c = pyo.Var(bounds=(0, 1))

m.reacts = pyo.Constraint(
    m.reactors, rule=lambda m, r: m.b[r] == conversion[r] * pyo.log(1 + m.a[r])
)
m.finishes = pyo.Constraint(expr=m.c == 0.9 * (m.bought + sum(m.b.values())))
m.needs_reactor = pyo.Constraint(m.reactors, rule=lambda m, r: m.a[r] <= 5 * m.built[r])
m.needs_finishing = pyo.Constraint(expr=m.c <= m.built["finishing"])
m.profit = pyo.Objective(
    expr=11 * m.c
    - 7 * m.bought
    - sum(1.8 * m.a[r] + conversion[r] * m.b[r] for r in m.reactors)
    - sum(fixed_cost[unit] * m.built[unit] for unit in m.units),
    sense=pyo.maximize,
)

results = pyo.SolverFactory("outer_approx").solve(m, tee=True)
pyo.assert_optimal_termination(results)
print("Build:", ", ".join(unit for unit in m.units if m.built[unit].value))
