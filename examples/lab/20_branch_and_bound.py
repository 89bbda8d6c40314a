# %% [markdown]
# # Branch and bound
#
# **Source.** Gupta and Ravindran (1985), the method for convex integer problems.
#
# **Goal.** Prove an integer optimum by splitting boxes, and by ruling most of them out unseen.
#
# **Theory.** Drop the demand for whole numbers, and minimise a convex $f$ over a box. That is the
# relaxation, and no integer point of the box can beat its value. If its minimiser is whole, it is
# the best point of the box. The best such point so far is the incumbent. Otherwise take a variable
# with a fractional value $v$, and branch: one child has it at most $\lfloor v \rfloor$, and the
# other at least $\lceil v \rceil$. No integer point is lost. A box whose relaxation is no better
# than the incumbent is pruned. When no box is left, the incumbent is optimal.
#
# Here $f$ is a narrow valley, so the optimum is not found by rounding. The picture shows the boxes
# that were not split. `spatial_bb` splits real variables too, to bound functions that are not
# convex.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from optmodel import lab

SEED = 0  # it chooses your data, so leave it as it is
centre = np.random.default_rng(SEED).integers(2, 7, 2) + np.array([0.4, 0.3])
print("The minimiser in real numbers is", centre)


def f(y):
    a, b = y[0] - centre[0], y[1] - centre[1]
    return 20 * (a - 4 * b) ** 2 + a**2


def valley(lower, upper):
    m = pyo.ConcreteModel()
    m.y = pyo.Var([0, 1], bounds=lambda _, j: (lower[j], upper[j]))
    m.f = pyo.Objective(expr=f(m.y))
    return m


def relaxation(lower, upper):
    """The least value over a box, and the point. What is whole to 6 decimals is made whole."""
    if (lower == upper).all():
        return f(lower), lower
    found = lab.trace(valley(lower, upper))
    return found.objective, np.array([found.values[f"y[{j}]"] for j in (0, 1)]).round(6)


def search(branch, can_prune):
    """The best point in whole numbers from 0 to 9, and the boxes that were not split."""
    waiting, leaves, incumbent, best = [([0, 0], [9, 9])], [], np.inf, None
    while waiting and len(leaves) + len(waiting) < 100:
        lower, upper = (np.array(corner, float) for corner in waiting.pop())
        bound, y = relaxation(lower, upper)
        if can_prune(bound, incumbent):
            leaves.append((lower, upper, "pruned"))
        elif (y == y.round()).all():
            leaves.append((lower, upper, "gave an incumbent"))
            incumbent, best = bound, y
        else:
            waiting += branch(lower, upper, y)
    return best, leaves


# %% [markdown]
# **Task.**
# Branch on the variable of `y` that is furthest from a whole number. Return the two children, the
# lower one first, as `[(lower, upper), (lower, upper)]`. Use `lower.copy()`, so that the children
# share no array. Then say whether a box with this `bound` can be pruned. Last, give the optimum
# $(y_0, y_1)$ for your data: `search(branch, can_prune)[0]` finds it.


# %% Your answer
def branch(lower, upper, y):
    return ...


def can_prune(bound, incumbent):
    return ...


optimum = ...

# %% Check
lab.check("20_branch_and_bound", globals())

# %% Picture
axes = lab.paths(valley([0, 0], [9, 9]), window=[(-0.6, 9.6), (-0.6, 9.6)])
colours, shown = {"pruned": "#E69F00", "gave an incumbent": "#009E73"}, {}
for lower, upper, fate in search(branch, can_prune)[1]:
    box = plt.Rectangle(lower - 0.3, *(upper - lower + 0.6), color=colours[fate], alpha=0.45)
    shown[fate] = axes.add_patch(box)
axes.plot(*np.mgrid[:10, :10].reshape(2, -1), "k.", markersize=3)
(shown["optimum"],) = axes.plot(*optimum, "*", color="#D55E00", markersize=15)
(shown["first relaxation"],) = axes.plot(*centre, "kX")
axes.legend(shown.values(), shown, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
plt.show()
