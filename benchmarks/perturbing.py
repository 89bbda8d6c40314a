"""Penachi's perturbation at the start, and during the iterations: python benchmarks/perturbing.py

A folder of .nl files as the argument adds a third set. Nothing here is timed.
"""

import sys
from functools import partial

from optmodel import lab
from optmodel.problems import gomes, penachi

SIZES = 1e-8, 1e-4, 1e-2
#: The limit is on iterations and not on time, so that no count depends on the machine.
PUBLISHED = {"preset": "a0", "as_published": True, "max_inner": 100}


def variants():
    yield "a0", PUBLISHED
    for when in "start", "subproblems":
        for size in SIZES:
            yield f"{when} {size:g}", PUBLISHED | {"perturb": when, "perturbation": size}
    yield "negative curvature", PUBLISHED | {"second_order": True}


def sets():
    yield (
        "symmetric starts",
        {
            f"{name} {start}": partial(penachi.symmetric, name, start)
            for name, table in penachi.TABLES.items()
            for start, _ in table
        },
    )
    yield "Gomes's problems", {k: partial(gomes.problem, k, bounds=True) for k in gomes.OPTIMA}
    yield from ((folder, folder) for folder in sys.argv[1:])


if __name__ == "__main__":
    solvers = {label: ("auglag", options) for label, options in variants()}
    for title, models in sets():
        found = lab.compare(models, solvers, time_limit=None, gap=float("inf"), progress=False)
        print(f"{title}: {len(found.models)}\n{'':20} optimal  evaluations")
        for label in solvers:
            own = [found[model, label] for model in found.models]
            spent = sum(trial.evaluations or 0 for trial in own)
            print(f"{label:20} {sum(trial.solved for trial in own):7} {spent:12,}")
