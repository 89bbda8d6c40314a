# %% [markdown]
# # Reading the log and the message
#
# **Source.** Pyomo with its results, and the log of `auglag`.
#
# **Goal.** Tell a solve that has succeeded from one that has not, and find what is wrong.
#
# **Theory.** `solve(model, tee=True)` prints a line for each iteration. `objective` is its value
# there. `violation` measures the constraint that is furthest from holding, and `dual` how far the
# gradients are from balancing. Both must fall to nearly 0. A solve that fails does not raise, and
# it may still change the variables. So always test `results.solver.termination_condition`, and
# read `results.solver.message`, which names the constraints and bounds at fault.

# %% The problem
import matplotlib.pyplot as plt
import pyomo.environ as pyo

from optmodel import lab


def ration(protein):
    """The cheapest feed of maize and soy, in kg, that has so much protein."""
    m = pyo.ConcreteModel()
    m.maize = pyo.Var(bounds=(0, None), initialize=1)
    m.soy = pyo.Var(bounds=(0, None), initialize=1)
    m.cost = pyo.Objective(expr=2 * m.maize + 5 * m.soy + m.soy**2)
    m.energy = pyo.Constraint(expr=14 * m.maize + 10 * m.soy >= 60)
    m.protein = pyo.Constraint(expr=0.1 * m.maize + 0.4 * m.soy >= protein)
    m.appetite = pyo.Constraint(expr=m.maize + m.soy <= 8)
    return m


solver = pyo.SolverFactory("auglag")
for protein in 1.5, 4.0:
    solver.solve(ration(protein), tee=True)

# %% Picture
lab.convergence(ration(1.5), "auglag")
plt.show()

# %% [markdown]
# **Task.**
# Return the least cost for a given `protein`, or the word `"infeasible"` if there is no such feed.
# Then read the message for 4 kg. Name the constraint that plays no part in that conflict.


# %% Your answer
def least_cost(protein):
    return ...


innocent = ...

# %% Check
lab.expect(
    "the cost for 1.5 kg",
    least_cost(1.5),
    lab.trace(ration(1.5), "auglag").objective,
    "Call solve, and then pyo.value(model.cost).",
)
hint = "Test the termination condition before you trust the variables."
lab.expect("the answer for 4 kg", least_cost(4.0), "infeasible", hint)
run = lab.trace(ration(4.0), "auglag")
(absent,) = set(run.row_names) - {finding.name for finding in run.diagnosis.rows}
lab.expect("the innocent constraint", innocent, absent, "The message names the other two.")
