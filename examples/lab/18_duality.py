# %% [markdown]
# # A price in the place of a constraint
#
# **Source.** Nocedal and Wright (2006), section 12.9.
#
# **Goal.** Bound an optimum from below with any price, and find the price that closes the gap.
#
# **Theory.** Three plants must make a demand $D$ between them. Plant $i$ makes $x_i$ at the cost
# $c_i x_i^2 / 2$, with $0 \le x_i \le u_i$. Drop the demand, and pay a price $p$ for each unit
# instead. The Lagrangian is $L(x, p) = \sum_i c_i x_i^2 / 2 + p \, (D - \sum_i x_i)$, and each
# plant can minimise its own part of it. The least value is the dual function $q(p)$.
#
# At any plan that meets the demand, $L$ equals the cost. So $q(p)$ is never above the least cost:
# that is weak duality. The function $q$ is concave, and its slope is the demand that is unmet.
# This problem is convex, so the top of $q$ equals the least cost: that is strong duality. The best
# price is the multiplier of the demand, which Pyomo calls its dual.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from optmodel import lab

SEED = 0  # it chooses your data, so leave it as it is
c, u = np.array([1.0, 2.0, 4.0]), np.array([4.0, 10.0, 10.0])
demand = int(np.random.default_rng(SEED).integers(80, 180)) / 10
print("The demand is", demand)

model = pyo.ConcreteModel()
model.x = pyo.Var(range(3), bounds=lambda _, i: (0, u[i]))
model.cost = pyo.Objective(expr=sum(c[i] * model.x[i] ** 2 / 2 for i in range(3)))
model.demand = pyo.Constraint(expr=sum(model.x.values()) == demand)

# %% [markdown]
# **Task.**
# Return the array of outputs $x$ that minimises $L$ at a given `price`, and then $q$. Last, work
# out on paper the price at which $q$ is greatest for your demand, to four decimals.


# %% Your answer
def outputs(price):
    return ...


def dual_function(price):
    return ...


best_price = ...

# %% Check
lab.check("18_duality", globals())

# %% Picture
prices, solved = np.linspace(0, 2 * best_price, 200), lab.trace(model)
_, axes = plt.subplots(layout="constrained")
axes.plot(prices, [dual_function(p) for p in prices], color="#0072B2", label="your dual function")
axes.axhline(solved.objective, color="#D55E00", linestyle="--", label="least cost")
axes.axvline(solved.duals["demand"], color="black", linestyle=":", label="the solver's dual")
axes.set(xlabel="price", ylabel="cost")
axes.legend()
plt.show()
