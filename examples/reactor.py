"""The temperature profile that gets the most B out of a batch reactor running A -> B -> C.

Heat speeds up both reactions, the unwanted one more, so the best batch starts hot and cools.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import optmodel  # noqa: F401  (registers the solvers)

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 1))  # hours
m.a = pyo.Var(m.t, bounds=(0, 1), initialize=1)  # concentrations
m.b = pyo.Var(m.t, bounds=(0, 1), initialize=0)
m.temperature = pyo.Var(m.t, bounds=(298, 398), initialize=340)  # kelvin
m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)

m.made = pyo.Expression(
    m.t, rule=lambda m, t: 4e3 * pyo.exp(-2500 / m.temperature[t]) * m.a[t] ** 2
)
m.lost = pyo.Expression(m.t, rule=lambda m, t: 6.2e5 * pyo.exp(-5000 / m.temperature[t]) * m.b[t])
m.a_balance = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.made[t])
m.b_balance = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.made[t] - m.lost[t])
m.a[0].fix(1)
m.b[0].fix(0)
m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=40, ncp=3)

results = pyo.SolverFactory("auglag").solve(m)
pyo.assert_optimal_termination(results)

print(results.solver.message)
print("hours  kelvin      A      B")
for t in m.t.get_finite_elements()[1::6]:
    print(f"{t:5.3f}  {m.temperature[t].value:6.1f}  {m.a[t].value:5.3f}  {m.b[t].value:5.3f}")
