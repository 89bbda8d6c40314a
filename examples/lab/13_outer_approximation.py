# %% [markdown]
# # Tangents that prove an optimum
#
# **Source.** Hsing (1995), after Duran and Grossmann (1986).
#
# **Goal.** Prove a whole-number solution optimal without trying every point.
#
# **Theory.** A convex function lies above each of its tangents, and so above the highest of them.
# The master problem minimises that piecewise linear model over the integers, which gives a lower
# bound. The function is evaluated at the master's choice, which gives an upper bound and one more
# tangent. When the bounds meet, the best point seen is optimal.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import lab
from optmodel.problems import hsing

model = hsing.valley()
lattice = np.array([(a, b) for a in range(5) for b in range(5)], float)


def f(y):
    return 4 * (2 * y[0] - y[1]) ** 2 + (y[0] - 1) ** 2 + (y[1] - 2) ** 2


def gradient(y):
    return 8 * (2 * y[0] - y[1]) * np.array([2, -1]) + 2 * (y - [1, 2])


# %% Picture
lab.cuts(model, "outer_approx")
plt.show()

# %% [markdown]
# **Task.**
# Return the value at `y` of the tangent of `f` at `point`. Then return the master's value: its
# bound from the tangents at all the `visited` points. The lattice is small enough to go through.


# %% Your answer
def tangent(point, y):
    return ...


def lower_bound(visited):
    return ...


# %% Check
mistakes = {"The tangent passes through f(point).": -18, "Measure y from the point.": 35}
answer = tangent(np.array([2.0, 2.0]), np.array([1.0, 1.0]))
lab.expect("a tangent", answer, -1, "Take Taylor's formula to first order.", mistakes)

history = lab.trace(model, "outer_approx:hsing").history
points = [np.array([step.values["y[1]"], step.values["y[2]"]]) for step in history]
for k in range(1, len(history)):
    newest = min(tangent(points[k - 1], y) for y in lattice)
    mistakes = {"That uses the newest tangent alone. Keep them all.": newest}
    right, hint = history[k].measures["master"], "Take the highest tangent, at the best point."
    lab.expect(f"the bound of master {k}", lower_bound(points[:k]), right, hint, mistakes)
