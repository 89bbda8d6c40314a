# %% [markdown]
# # Newton's method needs a shift
#
# **Source.** Penachi (2015), example 1.4.2.
#
# **Goal.** Make Newton's direction go downhill where the function is not convex.
#
# **Theory.** Newton's direction solves $H d = -g$. It leads to the stationary point of the Taylor
# model, which is a minimiser only if $H$ is positive definite. Otherwise the method is drawn to
# saddles and maximisers. The cure is to solve $(H + \text{shift}\, I) d = -g$, which adds
# $\text{shift}$ to every eigenvalue. Once they are all positive, $g^\top d < 0$.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import lab
from optmodel.problems import penachi

model = penachi.example("cubic", start=(2, 3))  # (x1 - 1)(x1 - 3)(x1 - 6) + x2^2
g, H = np.array([-1.0, 6.0]), np.diag([-8.0, 2.0])  # at the start
shifted = lab.trace(model, "newton:penachi", shift=[9, 4])

# %% Picture
plain = lab.trace(model, "newton:penachi", shift_increment=0, line_search="fixed")
lab.paths(model, {"plain": plain, "shifted": shifted})
plt.show()

# %% [markdown]
# **Task.**
# Return the first of the shifts 0, 3, 6, 9, ... that makes any symmetric matrix positive
# definite, and the direction for a given shift. `np.linalg.eigvalsh` gives eigenvalues.


# %% Your answer
def first_shift(hessian):
    return ...


def direction(g, hessian, shift):
    return ...


# %% Check
hint = "The least eigenvalue, plus the shift, must be above 0."
lab.expect("the shift at the start", first_shift(H), 9, hint, {"Go up in threes.": 8})
mistakes = {"A positive diagonal is not enough: look at the eigenvalues.": 0}
lab.expect("a full matrix", first_shift(np.array([[1.0, 5.0], [5.0, 1.0]])), 6, hint, mistakes)
lab.expect("a singular matrix", first_shift(np.diag([0.0, 1.0])), 3, hint)
lab.expect("a convex function", first_shift(np.eye(2)), 0, "Try 0 first.")

right = [shifted.history[1].tables["direction"][name] for name in ("x[1]", "x[2]")]
mistakes = {
    "That is plain Newton: the shift is missing.": [-1 / 8, -3],
    "The shift goes on the diagonal only.": [-65 / 70, 15 / 70],
}
lab.expect("the direction", direction(g, H, 9), right, "Solve the linear system.", mistakes)
