# %% [markdown]
# # Your first model
#
# **Source.** Pyomo and its way to state a problem.
#
# **Goal.** Write a nonlinear model, solve it, and read the answer.
#
# **Theory.** A model has variables (`pyo.Var`), one objective (`pyo.Objective`) and constraints
# (`pyo.Constraint`). You attach each to a `pyo.ConcreteModel()` under a name of your choice. A
# solver comes from `pyo.SolverFactory`, and `import optmodel` adds `"auglag"` to those that it
# knows. Its `solve(model)` puts the answer into the variables, and returns the results. The
# example finds the rectangle of the largest area $a b$ with the perimeter $2 a + 2 b = 20$.

# %% An example
import matplotlib.pyplot as plt
import pyomo.environ as pyo

from optmodel import lab

field = pyo.ConcreteModel()
field.a = pyo.Var(bounds=(0, None), initialize=1)
field.b = pyo.Var(bounds=(0, None), initialize=2)
field.area = pyo.Objective(expr=field.a * field.b, sense=pyo.maximize)
field.fence = pyo.Constraint(expr=2 * field.a + 2 * field.b == 20)

results = pyo.SolverFactory("auglag").solve(field)
print(results.solver.termination_condition, field.a.value, field.b.value)

# %% [markdown]
# **Task.**
# A box with a square base and no lid must hold a given `volume`. Write a model with the variables
# `side` and `height`, which minimises the cardboard in the base and the four walls. Solve it, and
# return the model.


# %% Your answer
def best_box(volume):
    return ...


# %% Check
for volume in 4, 500:
    box = best_box(volume)
    named = box if box is ... else hasattr(box, "side") and hasattr(box, "height")
    lab.expect("the model has side and height", named, True, "Return the model itself.")
    side, height = box.side.value or 0, box.height.value or 0
    hint = "State the volume as a constraint, and call solve before you return."
    lab.expect(f"the box holds {volume}", side**2 * height, volume, hint)
    # At the best box, a little more side saves as much wall as it adds base.
    mistakes = {"That is the best box with a lid, and this one has none.": 2}
    lab.expect("the balance of walls and base", 2 * height / side, 1, "Count 4 walls.", mistakes)

# %% Picture
box.side.value, box.height.value = 8, 12
lab.paths(box, "auglag", window=[(0, 16), (0, 16)])
plt.show()
