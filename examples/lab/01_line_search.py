# %% [markdown]
# # The zigzag of steepest descent
#
# **Source.** Penachi (2015), example 1.3.1.
#
# **Goal.** See why the best step along the steepest direction still makes slow progress.
#
# **Theory.** Steepest descent moves from $x$ to $x - t g$, where $g$ is the gradient. An exact line
# search takes the $t$ that minimises $\phi(t) = f(x - t g)$. If $f$ is a quadratic with the Hessian
# $H$, then $\phi(t) = f(x) - t g^\top g + t^2 g^\top Hg / 2$. At its minimiser the new gradient is
# at right angles to the old one, so the path zigzags down a valley.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import lab
from optmodel.problems import penachi

model = penachi.example("zigzag", start=(3, -0.5))  # x1^2 + x1 x2 + 2 x2^2 - 3
H = np.array([[2.0, 1.0], [1.0, 4.0]])
exact = lab.trace(model, "steepest", line_search="exact")

# %% Picture
fixed = lab.trace(model, "steepest:penachi", line_search="fixed", step=0.1)
lab.paths(model, {"exact search": exact, "t = 0.1": fixed, "newton": "newton"})
plt.show()

# %% [markdown]
# **Task.**
# Minimise $\phi$ on paper, and return its minimiser.


# %% Your answer
def exact_step(g, hessian):
    return ...


# %% Check
for k in 1, 2, 3:
    g = np.array([exact.history[k - 1].tables["gradient"][name] for name in ("x[1]", "x[2]")])
    t = exact.history[k].measures["step"]
    mistakes = {
        "That is 1 / t: the fraction is upside down.": 1 / t,
        "The derivative of t^2 / 2 is t, so no factor 2 is left.": 2 * t,
        "The derivative of t^2 / 2 is t, so no factor 1 / 2 is left.": t / 2,
    }
    lab.expect(f"step {k}", exact_step(g, H), t, "Solve phi'(t) = 0 for t.", mistakes)
