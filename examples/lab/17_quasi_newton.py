# %% [markdown]
# # Curvature from gradients alone
#
# **Source.** Nocedal and Wright (2006), chapter 6.
#
# **Goal.** Learn the Hessian from the steps already taken, and converge nearly as fast as Newton.
#
# **Theory.** A step $s$ changes the gradient by $y$, which is about $H s$. A quasi-Newton method
# keeps a matrix $B$ in the place of $H$, and moves along $-B^{-1} g$. After each step it corrects
# $B$, so that the new one meets the secant equation $B_\text{new} s = y$. The BFGS correction is
# $B_\text{new} = B + a \, y y^\top + b \, (Bs)(Bs)^\top$. Its first term puts in the curvature
# that was seen, and its second takes out what $B$ had believed. $B$ stays positive definite if
# $s^\top y > 0$. A step that shows no positive curvature is ignored.
#
# In the picture, your update takes the method round the bend of a valley.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from optmodel import lab


def f(x):
    return (1 - x[0]) ** 2 + 5 * (x[1] - x[0] ** 2) ** 2


def gradient(x):
    return np.array([2 * (x[0] - 1) - 20 * x[0] * (x[1] - x[0] ** 2), 10 * (x[1] - x[0] ** 2)])


def minimise(update):
    """The iterates of a quasi-Newton method that halves each step until f falls enough."""
    path, matrix = [np.array([-1.0, 1.3])], np.eye(2)
    while len(path) < 200 and np.linalg.norm(g := gradient(x := path[-1])) > 1e-7:
        s = np.linalg.solve(matrix, -g)
        while f(x + s) > f(x) + 1e-4 * g @ s:
            s /= 2
        path.append(x + s)
        matrix = np.array(update(matrix, s, gradient(x + s) - g))
    return path


# %% [markdown]
# **Task.**
# Find the $a$ and $b$ that make the secant equation hold, and return $B_\text{new}$. If
# $s^\top y \le 0$, return $B$ as it is. `matrix` is $B$, and `np.outer(y, y)` is $y y^\top$.


# %% Your answer
def bfgs(matrix, s, y):
    return ...


# %% Check
lab.check("17_quasi_newton", globals())

# %% Picture
model = pyo.ConcreteModel()
model.x = pyo.Var([0, 1], initialize={0: -1.0, 1: 1.3})
model.f = pyo.Objective(expr=f(model.x))
never = minimise(lambda matrix, s, y: matrix)
lab.paths(model, {"B = I": never, "your BFGS": minimise(bfgs), "newton": "newton"})
plt.show()
