"""Time a hydro case: python benchmarks/hydro.py CASE [--objective KIND] [--windows N]

First the case is solved by each solver that takes it, beside POUNCE if that is installed. Time is
the wall time of `solve(model)`. Then its historical windows are solved on all cores.
"""

from __future__ import annotations

import argparse
import os
import time
from importlib.util import find_spec
from itertools import islice

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pyomo.environ as pyo

from optmodel import hydro


def compare(case: hydro.Case, limit: float) -> None:
    names = ["auglag"] if case.objective == "dispatch" else ["auglag", "grad_proj"]
    if find_spec("pyomo_pounce"):
        import pyomo_pounce  # noqa: F401

        names.insert(0, "pounce")
    peer = None
    print(f"{'solver':10} {'seconds':>8} {'ratio':>6} {'objective':>17}  condition")
    for name in names:
        model, solver = hydro.build_model(case), pyo.SolverFactory(name)
        began = time.perf_counter()
        results = solver.solve(model, options={"max_wall_time": limit})
        seconds = time.perf_counter() - began
        if name == "pounce" and pyo.check_optimal_termination(results):
            peer = seconds
        ratio = f"{seconds / peer:.2f}" if peer else "-"
        objective = pyo.value(model.objective * model.objective_unit)
        condition = results.solver.termination_condition
        print(f"{name:10} {seconds:8.2f} {ratio:>6} {objective:17.10g}  {condition}", flush=True)


def windows(case: hydro.Case, most: int | None) -> None:
    scenarios = dict(islice(hydro.historical_windows(case).items(), most))
    began = time.perf_counter()
    figures = hydro.simulate(case, scenarios).summary()["policies"]["foresight"]
    seconds = time.perf_counter() - began
    print(f"{figures['optimal']} of {len(scenarios)} windows optimal in {seconds:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("--objective")
    parser.add_argument("--windows", type=int, help="solve only this many")
    parser.add_argument("--limit", type=float, default=300, help="seconds for each solver")
    given = parser.parse_args()
    study = hydro.read_case(given.case, **{"objective": given.objective} if given.objective else {})
    compare(study, given.limit)
    if given.windows != 0:
        windows(study, given.windows)
