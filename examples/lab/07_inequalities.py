# %% [markdown]
# # The augmented Lagrangian of an inequality
#
# **Source.** Gomes (1981), chapter 2.
#
# **Goal.** Let a method find out by itself which inequalities are active.
#
# **Theory.** Write $g \le 0$ as $h = g + s = 0$ with a slack $s \ge 0$. The equality adds
# $\mu h + \rho h^2 / 2$ to the objective. That is a parabola in $s$, so the best slack can be found
# by hand and put back in, which leaves a term in $g$ alone. The slope of that term is the next
# $\mu$. It is never negative, and it drops to 0 for a constraint that has room to spare.

# %% The problem
import matplotlib.pyplot as plt

from optmodel import lab
from optmodel.problems import penachi

model = penachi.example("toy")  # x2, with x1^2 + 1 <= x2 and x1 + x2 >= 2

# %% Picture
gentle = lab.trace(model, "auglag:gomes", penalty=1)
runs = {"penalty": lab.trace(model, "penalty:gomes", penalty=1), "augmented Lagrangian": gentle}
lab.convergence(runs, optimum=penachi.EXAMPLES["toy"].minimum)
plt.show()

# %% [markdown]
# **Task.**
# Return the least value of $\mu h + \rho h^2 / 2$ over $s \ge 0$, and its derivative in `g`.


# %% Your answer
def term(g, mu, rho):
    return ...


def next_multiplier(g, mu, rho):
    return ...


# %% Check
mu, rho = 2.0, 4.0
for g, value, slope in (1.0, 4.0, 6.0), (-0.25, -0.375, 1.0), (-3.0, -0.5, 0.0):
    mistakes = {
        "That has s = 0, but here a positive slack does better.": mu * g + rho * g**2 / 2,
        "The term does not vanish where g < 0: it levels off below 0.": 0,
    }
    hint = "The parabola is least at h = -mu / rho. Can s >= 0 reach that?"
    lab.expect(f"the term at g = {g}", term(g, mu, rho), value, hint, mistakes)
    mistakes = {
        "The multiplier of an inequality cannot be negative.": mu + rho * g,
        "Clip the new multiplier, not g: it must be able to fall.": mu,
    }
    hint = "Differentiate each of the term's two pieces."
    lab.expect(f"the multiplier at g = {g}", next_multiplier(g, mu, rho), slope, hint, mistakes)
