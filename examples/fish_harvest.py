"""Gomes's fish harvest: the policy that the 1981 method stopped at, beside the optimal one.

    python examples/fish_harvest.py [picture.png]

The 1981 stopping rule measures the gradient against the size of the variables. Stocks are in
thousands, so it accepts almost any feasible policy, and ended with under half the optimal catch.
The optimum wipes out two species; the third column shows what floors on the stocks cost.
It needs matplotlib: pip install matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import pyomo.environ as pyo

from optmodel.problems import gomes

run = gomes.PUBLISHED_FISH["II"]
solver = pyo.SolverFactory("auglag")

published = gomes.fish(run.periods, catches=run.catches, bounds=False)
as_in_1981 = {"preset": "gomes", "as_published": True, "tol": 1e-2, "max_subproblems": 4}
solver.solve(published, options=as_in_1981)

optimal, sustained = gomes.fish(run.periods), gomes.fish(run.periods, floors=200)
for model in optimal, sustained:
    pyo.assert_optimal_termination(solver.solve(model))

policies = {
    f"The 1981 method (printed: {run.catch:.0f})": published,
    "Optimal": optimal,
    "Optimal, with stocks of 200 or more": sustained,
}
figure, axes = plt.subplots(2, 3, figsize=(12, 6), sharex=True, sharey="row", layout="constrained")
for (title, m), (catches, stocks) in zip(policies.items(), axes.T, strict=True):
    print(f"{title}: total catch {m.obj():.0f}")
    catches.set_title(f"{title}\ntotal catch {m.obj():.0f}")
    for i, style in zip(m.species, ("-", "--", ":"), strict=True):
        caught = [m.u[i, t].value for t in m.steps]
        catches.stairs(caught, baseline=None, ls=style, lw=2.5, label=f"species {i}")
        stocks.plot(list(m.times), [m.y[i, t].value for t in m.times], ls=style, lw=2.5)
    for plot in catches, stocks:
        plot.set_yscale("symlog", linthresh=10)
        plot.grid(alpha=0.3)
    stocks.set_xlabel("period")
axes[0, 0].set(ylabel="catch", ylim=(-1, 1e4))
axes[1, 0].set(ylabel="stock", ylim=(-1, 1e4))
axes[0, 0].legend()

if __name__ == "__main__":
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)
    else:
        plt.show()
