# %% [markdown]
# # Sliding along the walls
#
# **Source.** Ferreira (1983), after Rosen (1960).
#
# **Goal.** Find the best feasible direction on a polyhedron, and know when to leave a wall.
#
# **Theory.** Let the rows of $A$ be the outward normals of the active constraints. The direction
# $d = -g - A^\top \mu$ stays on them if $A d = 0$, which is a linear system for $\mu$. It is $-g$
# less its part along the normals. When $d = 0$, $\mu$ holds the multipliers. If none is negative,
# the point is a KKT point. Otherwise the constraint with the most negative one is let go.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from optmodel import lab

model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(0, None), initialize=0.5)
model.y = pyo.Var(bounds=(0, None), initialize=1.75)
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
def by_solver(g, normals):
    """The d nearest to -g with A d = 0, and its multipliers, as `auglag` finds them."""
    m = pyo.ConcreteModel()
    m.d = pyo.Var([0, 1], initialize=0)
    d = np.array([m.d[0], m.d[1]])
    m.distance = pyo.Objective(expr=(d + g) @ (d + g) / 2)
    m.stays = pyo.Constraint(range(len(normals)), rule=lambda m, i: normals[i] @ d == 0)
    found = lab.trace(m, "auglag")
    return -np.array([*found.duals.values()]), [found.values[f"d[{j}]"] for j in (0, 1)]


names = ["slope", "roof"]
g, both = np.array([-6.0, -6.0]), np.array([[-1.0, 2.0], [1.0, 4.0]])  # at the corner
mu, d = by_solver(g, both)
hint = "Multiply d = -g - A'mu by A, and set the result to 0."
mistakes = {"The normals are not of length 1, nor at right angles: solve with A A'.": -both @ g}
lab.expect("the multipliers at the corner", multipliers(g, both), mu, hint, mistakes)
lab.expect("the direction at the corner", direction(g, both), d, hint)
lab.expect("the constraint to let go", let_go, names[mu.argmin()], "Look at the signs of mu.")
kept = np.delete(both, mu.argmin(), axis=0)
_, d = by_solver(g, kept)
mistakes = {"That is the part along the normal, which is to be taken away.": -g - d}
lab.expect("the direction from the corner", direction(g, kept), d, hint, mistakes)
