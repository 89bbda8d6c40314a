# %% [markdown]
# # Sliding along the walls
#
# **Source.** Ferreira (1983), after Rosen (1960).
#
# **Goal.** Find the best feasible direction on a polyhedron, and know when to leave a wall.
#
# **Theory.** Let the rows of `A` be the outward normals of the active constraints. The direction
# `d = -g - A'mu` stays on them if `A d = 0`, which is a linear system for `mu`. It is `-g` less
# its part along the normals. When `d = 0`, `mu` holds the multipliers. If none is negative, the
# point is a KKT point. Otherwise the constraint with the most negative one is let go.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from optmodel import lab

model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(0, None), initialize=0)
model.y = pyo.Var(bounds=(0, None), initialize=0.5)
model.cost = pyo.Objective(expr=(model.x - 5) ** 2 + 2 * (model.y - 4) ** 2)
model.slope = pyo.Constraint(expr=-model.x + 2 * model.y <= 3)
model.roof = pyo.Constraint(expr=model.x + 4 * model.y <= 12)
model.wall = pyo.Constraint(expr=2 * model.x + model.y <= 10)

# %% Picture
lab.projection(model, "grad_proj:rosen")
plt.show()

# %% [markdown]
# **Task.**
# Return `mu` and `d`. At the corner (2, 2.5), which of `"slope"` and `"roof"` is let go?


# %% Your answer
def multipliers(g, normals):
    return ...


def direction(g, normals):
    return ...


let_go = ...

# %% Check
g, both = np.array([-6.0, -6.0]), np.array([[-1.0, 2.0], [1.0, 4.0]])  # at the corner
hint = "Multiply d = -g - A'mu by A, and set the result to 0."
mistakes = {"The normals are not of length 1, nor at right angles: solve with A A'.": [6, 30]}
lab.expect("the multipliers at the corner", multipliers(g, both), [-3, 3], hint, mistakes)
lab.expect("the direction at the corner", direction(g, both), [0, 0], hint)
lab.expect("the constraint to let go", let_go, "slope", "Its multiplier is the negative one.")
mistakes = {"That is the part along the normal, which is to be taken away.": [30 / 17, 120 / 17]}
lab.expect(
    "the direction along the roof", direction(g, both[1:]), [72 / 17, -18 / 17], hint, mistakes
)
