"""The classical methods on Gomes's problems, beside the published counts.

    python benchmarks/classical.py            # the 17 test problems
    python benchmarks/classical.py 250 1000   # the fish by L-BFGS, for these horizons

Counts and traced memory do not depend on the machine's load, so nothing here is timed.
"""

import sys
import tracemalloc

import pyomo.environ as pyo

from optmodel.problems import gomes


def seventeen_problems():
    print("problem  auglag: subproblems evaluations (1981)    penalty: the same")
    totals = dict.fromkeys(gomes.PUBLISHED, 0)
    for number in gomes.OPTIMA:
        line = f"{number:7}"
        for name in "auglag", "penalty":
            model = gomes.problem(number, bounds=number == 1)
            found = pyo.SolverFactory(name).solve(model, preset="gomes", tol=1e-4).details
            then, counts = gomes.PUBLISHED[name][number], found.evaluations
            totals[name] += counts["values"]
            line += f"  {found.status:>10} {counts['subproblems']:2} {counts['values']:5}"
            line += f" ({then.subproblems} {then.evaluations:4})"
        print(line)
    for name, total in totals.items():
        then = sum(run.evaluations for run in gomes.PUBLISHED[name].values())
        print(f"{name}: {total} evaluations, against {then} in 1981")


def fish(periods):
    model = gomes.fish(periods)
    tracemalloc.start()
    found = pyo.SolverFactory("auglag").solve(model, preset="gomes", inner="lbfgs").details
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    best = f" (best known {gomes.fish_optimum(periods):.4f})" if periods >= 30 else ""
    print(
        f"{periods} periods: {found.status}, catch {found.objective:.4f}{best}, "
        f"{found.evaluations['values']} evaluations, {peak / 1e6:.1f} MB at the peak"
    )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        seventeen_problems()
    else:
        pyo.SolverFactory("auglag").solve(gomes.fish(1), preset="gomes")  # loads the modules
        for horizon in sys.argv[1:]:
            fish(int(horizon))
