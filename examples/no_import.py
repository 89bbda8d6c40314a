"""A Pyomo script that never imports optmodel: Pyomo finds the executables on the PATH.

It sizes a can, first freely and then in whole centimetres.
"""

import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.radius = pyo.Var(bounds=(1, 20))
m.height = pyo.Var(bounds=(1, 20))
m.holds = pyo.Constraint(expr=2 * pyo.log(m.radius) + pyo.log(m.height) >= pyo.log(330 / 3.1416))
m.size = pyo.Objective(expr=2 * m.radius**2 + m.height**2)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

pyo.assert_optimal_termination(pyo.SolverFactory("auglag").solve(m))
print(f"{m.radius.value:.6f} by {m.height.value:.6f}, multiplier {m.dual[m.holds]:.6f}")

m.radius.domain = m.height.domain = pyo.Integers
pyo.assert_optimal_termination(pyo.SolverFactory("outer_approx").solve(m))
print(f"{m.radius.value:.6f} by {m.height.value:.6f}")
