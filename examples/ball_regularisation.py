"""Undo a blur by bounding the norm: python examples/ball_regularisation.py [PICTURE.png]

A blur wipes out fine detail, so a plain least-squares fit turns a trace of noise into wild swings.
A bound on |x| tames them. The L-curve, of |x| against the misfit as the bound grows, has a corner
where more room stops buying a better fit, and that is the bound to take.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

import optmodel

N, WIDTH, NOISE = 60, 0.05, 0.01
t = (np.arange(N) + 0.5) / N
blur = np.exp(-(((t[:, None] - t) / WIDTH) ** 2) / 2) / (N * WIDTH * np.sqrt(2 * np.pi))
truth = np.exp(-(((t - 0.3) / 0.09) ** 2)) + 0.6 * np.exp(-(((t - 0.7) / 0.07) ** 2))
measured = blur @ truth + NOISE * np.random.default_rng(0).standard_normal(N)

m = pyo.ConcreteModel()
m.x = pyo.Var(range(N), initialize=0)
m.bound = pyo.Param(initialize=1.0, mutable=True)
m.misfit = pyo.Objective(
    expr=sum((sum(blur[i, j] * m.x[j] for j in range(N)) - measured[i]) ** 2 for i in range(N))
)
m.ball = pyo.Constraint(expr=sum(v**2 for v in m.x.values()) <= m.bound**2)

solver = optmodel.PersistentSolver(m, "ball_tr")  # reads the model once
bounds, fits, misfits, weights = np.geomspace(1, 30, 70), [], [], []
for bound in bounds:
    m.bound = bound
    results = solver.solve()
    pyo.assert_optimal_termination(results)
    fits.append(np.array([v.value for v in m.x.values()]))
    misfits.append(results.details.objective**0.5)
    weights.append(-results.details.duals["ball"])  # Tikhonov's weight for the same fit

# The corner: where the curve, on logarithmic axes, turns most from one piece to the next.
heading = np.arctan2(np.diff(np.log(bounds)), np.diff(np.log(misfits)))
corner = 1 + int(abs(np.diff(heading)).argmax())
chosen = {"too tight": corner // 2, "corner": corner, "too loose": corner + 8}
errors = {
    name: np.linalg.norm(fits[k] - truth) / np.linalg.norm(truth) for name, k in chosen.items()
}
print(f"The true signal has the norm {np.linalg.norm(truth):.2f}.")
print("             bound  misfit   weight  error")
for name, k in chosen.items():
    print(f"{name:11} {bounds[k]:6.2f} {misfits[k]:7.3f} {weights[k]:8.1e} {errors[name]:6.0%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.loglog(misfits, bounds, ".-", color="0.4")
left.set(title="The L-curve", xlabel="misfit |Ax - b|", ylabel="bound on |x|")
right.plot(t, truth, "k--", label="true signal", zorder=3)
right.plot(t, measured, ".", color="0.5", label="blurred and noisy")
for (name, k), colour in zip(chosen.items(), ("#E69F00", "#0072B2", "#CC79A7"), strict=True):
    left.plot(misfits[k], bounds[k], "o", color=colour, markersize=9, label=name)
    right.plot(t, fits[k], color=colour, linewidth=2.5 if k == corner else 1, label=name)
right.set(title="The fits", xlabel="t", ylabel="x")
left.legend()
right.legend(loc="upper left", bbox_to_anchor=(1, 1))
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=120)
else:
    plt.show()
