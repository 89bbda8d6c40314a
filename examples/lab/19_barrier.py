# %% [markdown]
# # A barrier, and the path through the interior
#
# **Source.** Nocedal and Wright (2006), chapter 19.
#
# **Goal.** Take the steps of a primal-dual interior-point method, as `auglag` and Ipopt do.
#
# **Theory.** To minimise $f$ over $x \ge 0$, minimise $f - \mu \sum_i \log x_i$ for a falling
# barrier parameter $\mu$. The minimisers form the central path, which leads to the optimum from
# inside. Write $z_i = \mu / x_i$. A point of the path then has $g - z = 0$ and $x_i z_i = \mu$,
# where $g$ is the gradient of $f$. With $\mu = 0$ those are the KKT conditions, so $z$ estimates
# the multipliers of the bounds.
#
# A primal-dual method applies Newton's method to those equations, in $x$ and $z$ together:
# $H \, dx - dz = z - g$, and $z_i \, dx_i + x_i \, dz_i = \mu - x_i z_i$. A full step may cross a
# bound. So the step of $x$ is cut to go at most the fraction $\tau$ of the way to any bound, and so
# is that of $z$. The default `auglag` takes such steps on its bounds, and on a slack for each
# inequality.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from optmodel import lab

SEED = 0  # it chooses your data, so leave it as it is
slope = int(np.random.default_rng(SEED).integers(20, 90)) / 10
print("The slope is", slope)
H, linear = np.array([[2.0, 1.0], [1.0, 2.0]]), np.array([-4.0, 1.0])  # f = linear'x + x'Hx / 2


def interior_point(newton_step, step_length, fall):
    """The iterates, if mu falls by the factor `fall` after each step."""
    x, z, mu = np.array([3.0, 3.0]), np.ones(2), 3.0
    path = [x]
    while mu > 1e-10:
        dx, dz = map(np.array, newton_step(x, z, linear + H @ x, H, mu))
        x, z = x + step_length(x, dx, 0.99) * dx, z + step_length(z, dz, 0.99) * dz
        path.append(x)
        mu *= fall
    return path


# %% [markdown]
# **Task.**
#
# 1. On paper, minimise $\text{slope} \cdot x - \mu \log x$ for your slope and $\mu = 0.1$. Give
#    that $x$, to six decimals.
# 2. Return the pair `dx, dz`. Eliminate $dz$, which leaves a linear system in $dx$ alone.
# 3. Return the largest $t \le 1$ for which $v + t \, dv \ge (1 - \tau) v$ in every entry.

# %% Your answer
central_point = ...


def newton_step(x, z, g, hessian, mu):
    return ...


def step_length(v, dv, tau):
    return ...


# %% Check
lab.check("19_barrier", globals())

# %% Picture
model = pyo.ConcreteModel()
model.x = pyo.Var([0, 1], bounds=(0, None), initialize=3)
x = np.array([model.x[0], model.x[1]])
model.f = pyo.Objective(expr=linear @ x + x @ H @ x / 2)
runs = {f"mu times {k}": interior_point(newton_step, step_length, k) for k in (0.8, 0.1)}
lab.paths(model, runs | {"auglag": "auglag"})
plt.show()
