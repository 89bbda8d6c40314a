# %% [markdown]
# # A step between two balls
#
# **Source.** Santos (1991), Algorithm III.
#
# **Goal.** Find the global minimiser of a quadratic on a lens, among a handful of candidates.
#
# **Theory.** From a point $x$ of the ball $\|x\| \le \text{radius}$, a step must keep
# $\|x + s\| \le \text{radius}$ and $\|s\| \le \text{trust}$. The minimiser is inside both balls, or
# on one sphere alone, or on the rim where the spheres meet. On one sphere alone it is a local
# minimiser on that sphere, and there are at most two of those. The difference of the spheres'
# equations is linear in $s$, so the rim lies in a plane $x^\top s = \text{constant}$.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np
from optmodel_solvers.ball import minimise_on_two_balls, two_ball_candidates

from optmodel import lab

x, radius, trust = np.array([1.0, 0.0]), 2.0, 1.6
data = np.diag([-2.0, 3.0]), np.array([-0.5, -1.5]), x, radius, trust

# %% Picture
lab.two_balls(*data, two_ball_candidates(*data))
plt.show()

# %% [markdown]
# **Task.**
# Return the constant of the rim's plane. Then choose the step: each candidate has a `step` and a
# `value`, and you are to test its feasibility yourself. Allow 1e-9 for rounding.


# %% Your answer
def rim_constant(x, radius, trust):
    return ...


def best_step(candidates, x, radius, trust):
    return ...


# %% Check
right = x @ next(c.step for c in two_ball_candidates(*data) if c.case == "rim")
mistakes = {"|x + s|^2 holds 2 x's.": 2 * right, "|x + s|^2 holds |x|^2 too.": right + x @ x / 2}
hint = "Subtract |s|^2 = trust^2 from |x + s|^2 = radius^2."
lab.expect("the rim's plane", rim_constant(x, radius, trust), right, hint, mistakes)

for quadratic in data[:2], (np.diag([1.0, 2.0]), np.array([-1.5, -5.2])):
    candidates = two_ball_candidates(*quadratic, x, radius, trust)
    best = minimise_on_two_balls(*quadratic, x, radius, trust)
    mistakes = {
        f"{c.case} "
        + ("is feasible, but not the lowest." if c.feasible else "is outside a ball."): c.step
        for c in candidates
    }
    answer = best_step(candidates, x, radius, trust)
    lab.expect(f"the step, of the case {best.case}", answer, best.step, "Pick one.", mistakes)
