# %% [markdown]
# # Minimiser or maximiser?
#
# **Source.** Penachi (2015), example 2.2.2.
#
# **Goal.** Tell the KKT points of a problem apart.
#
# **Theory.** On a constraint $h(x) = 0$, a KKT point has $\nabla f + \lambda \nabla h = 0$. That
# holds at maximisers too. What decides is the curvature $z^\top Wz$ along the unit tangent $z$,
# where $W$ is the Hessian of the Lagrangian $f + \lambda h$. The term $\lambda h$ accounts for the
# bend of the constraint. A positive curvature means a strict local minimiser.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import classify_point, lab
from optmodel.problems import penachi

model = penachi.example("circle")  # 3 x1^2 - x2^2 on h = x1^2 + x2^2 - 4 = 0

# %% Picture
lab.basins(model, "auglag:shifted", window=[(-3, 3), (-3, 3)], starts=7)
plt.show()

# %% [markdown]
# **Task.**
# For a KKT point `x` of this problem, return `lam` and $z^\top W z$.


# %% Your answer
def multiplier(x):
    return ...


def curvature(x):
    return ...


# %% Check
for point, of_f in ((0, 2), 6), ((-2, 0), -2):
    found, x = classify_point(penachi.example("circle", start=point)), np.array(point, float)
    hint = "Multiply grad f + lam grad h = 0 by grad h."
    lab.expect(f"the multiplier at {point}", multiplier(x), found.multipliers["c[1]"], hint)
    mistakes = {
        "That is the curvature of f alone. W holds lam times the Hessian of h too.": of_f,
        "The tangent must have length 1.": 4 * found.eigenvalues[0],
        "That is the curvature along the normal, not along the tangent.": 0,
    }
    hint = "z is at right angles to grad h."
    lab.expect(f"the curvature at {point}", curvature(x), found.eigenvalues[0], hint, mistakes)
    print(found)
