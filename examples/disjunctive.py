"""Place a depot in one of three zones, as near to its customers as can be.

The choice is a `Disjunction`. The hull reformulation writes perspective terms, which are proved
convex, so the answer is global.
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import optmodel  # noqa: F401

#: The centre, radius and rent of each zone.
ZONES = {"north": ((2, 9), 1.5, 1.0), "harbour": ((9, 2), 2.0, 2.5), "old town": ((5, 5), 0.5, 9.0)}
CUSTOMERS = [(4, 4), (7, 6), (6, 1), (3, 6)]

m = pyo.ConcreteModel()
m.x, m.y, m.rent = (pyo.Var(bounds=(0, 12)) for _ in range(3))
m.zone = Disjunction(
    expr=[
        [(m.x - a) ** 2 + (m.y - b) ** 2 <= radius**2, m.rent == rent]
        for (a, b), radius, rent in ZONES.values()
    ]
)
m.cost = pyo.Objective(
    expr=m.rent + sum(pyo.sqrt((m.x - a) ** 2 + (m.y - b) ** 2) for a, b in CUSTOMERS)
)

pyo.TransformationFactory("gdp.hull").apply_to(m)
results = pyo.SolverFactory("outer_approx").solve(m)
pyo.assert_optimal_termination(results)
print(results.solver.message)
chosen = next(z for z, d in zip(ZONES, m.zone.disjuncts, strict=True) if d.indicator_var.value)
print(f"In the {chosen} zone, at ({m.x.value:.2f}, {m.y.value:.2f})")
