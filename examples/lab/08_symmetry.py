# %% [markdown]
# # Trapped by symmetry
#
# **Source.** Penachi (2015), example 5.0.3 and chapter 6.
#
# **Goal.** Make a good method end at a maximiser, and then cure it.
#
# **Theory.** If a reflection leaves the objective and the constraints unchanged, then at a point of
# its mirror every gradient lies in the mirror. So do all later iterates, and the method minimises
# within the mirror alone. Penachi's cure moves each variable of the start by
# $\delta (2 u - 1) \max(1, |x|)$, with $u$ random in [0, 1]. Our default solver looks for negative
# curvature instead.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import lab
from optmodel.problems import penachi

model = penachi.symmetric("parabola")  # 4 x1^2 + 9 (x2 - 4)^2 on x1^2 = x2

# %% Picture
lab.basins(model, "auglag:a0", window=[(-3, 3), (-1, 5)], starts=7)
plt.show()

# %% [markdown]
# **Task.**
# The picture shows the trap of the parabola. Now take the hyperbola: minimise
# $(x_1 - 7)^2 + 4 x_2^2 + 3$ on $x_1^2 - x_2^2 = 1$. Give a start, at least 2 from the origin,
# from which `a0` ends at its maximiser (1, 0). Then write the cure.

# %% Your answer
bad_start = ...


def perturbed(x, u, delta):
    return ...


# %% Check
def end(start):
    run = lab.trace(penachi.symmetric("hyperbola", start), "auglag:a0")
    return run.history[-1].objective


is_pair = bad_start if bad_start is ... else np.shape(bad_start) == (2,)
lab.expect("the start is a pair of numbers", is_pair, True)
lab.expect("the start is at least 2 from the origin", np.hypot(*bad_start) >= 2, True)
mistakes = {
    "That start is off the mirror. Which reflection changes neither function?": 38.2,
    "That is the local minimiser on the other branch.": 67,
}
lab.expect("the objective at the end", end(bad_start), 39, "Try another start.", mistakes, 1e-4)

x, u = np.array([-4.0, 0.0]), np.array([0.25, 0.75])
mistakes = {
    "A variable at 0 must move too, or it stays on the mirror.": [-4.2, 0],
    "Scale each move by max(1, |x|) of its own variable.": [-4.05, 0.05],
}
lab.expect("the perturbation", perturbed(x, u, 0.1), [-4.2, 0.05], "Follow the formula.", mistakes)
cured = end(perturbed(np.array(bad_start, float), u, 1e-3))
lab.expect("the objective after the cure", cured, 38.2, "Take a start nearer the origin.", tol=1e-4)
