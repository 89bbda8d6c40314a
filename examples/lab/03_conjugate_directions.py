# %% [markdown]
# # Conjugate directions
#
# **Source.** Gomes (1981), the minimiser of the subproblems.
#
# **Goal.** Minimise a quadratic of n variables in n steps, with gradients alone.
#
# **Theory.** Two directions are conjugate if $d_\text{new}^\top H d = 0$. An exact search along one
# then never undoes the work of the other. No Hessian is needed to arrange it, because on a
# quadratic the change of the gradient, $y = g_\text{new} - g$, is a multiple of $H d$. The new
# direction is the steepest one, bent by the last: $d_\text{new} = -g_\text{new} + \beta d$.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import lab
from optmodel.problems import penachi

model = penachi.example("quadratic", start=(3, 1))  # 3 x1^2 + 3 x2^2 - 4 x1 x2 + 2 x1 + 5

# %% Picture
steepest = lab.trace(model, "steepest", line_search="exact")
lab.paths(model, {"steepest": steepest, "cg": "cg:gomes"})
plt.show()

# %% [markdown]
# **Task.**
# Find the $\beta$ that makes $d_\text{new}^\top y = 0$, and return `d_new`.


# %% Your answer
def next_direction(g, g_new, d):
    return ...


# %% Check
g, g_new, d = np.array([2.0, 0.0]), np.array([1.0, 2.0]), np.array([-1.0, 1.0])
mistakes = {
    "That is steepest descent: beta is 0.": [-1, -2],
    "The sign of beta is wrong.": [0, -3],
    "Fletcher and Reeves's beta needs an exact search. Use y.": [-2.25, -0.75],
}
hint = "Multiply d_new = -g_new + beta d by y, and solve for beta."
lab.expect("one direction", next_direction(g, g_new, d), [-2, -1], hint, mistakes)

H, x = np.diag([1.0, 3.0, 10.0, 30.0, 100.0]), np.ones(5)
d = -H @ x
for _ in range(5):
    g, x = H @ x, x - (x @ H @ d) / (d @ H @ d) * d
    d = next_direction(g, H @ x, d)
lab.expect("the point after five steps in five variables", x, np.zeros(5), hint)
