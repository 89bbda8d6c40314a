"""Time grad_proj beside POUNCE on generated rivers: python benchmarks/projection.py [PLANTS ...]

Each river is scheduled for 60 months, for the most energy and for the least thermal cost. The
second objective couples all the plants of a month. `--presets` instead counts the work of every
preset on Ferreira's own problems.
"""

from __future__ import annotations

import argparse
import math
import os
import random
import time
from importlib.util import find_spec
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pyomo.environ as pyo

import optmodel  # noqa: F401
from optmodel.problems import ferreira

PRESETS = ("default", "ferreira", "ferreira_dynamic", "rosen", "reduced_gradient", "decomposition")


def river(count: int, thermal: bool, months: int = 60) -> Any:
    """Invented plants on a random tree. Passing all the inflow on is a feasible start."""
    between = random.Random(count).uniform
    plants, periods = range(count), range(months)
    below = [i + 1 if between(0, 1) < 0.6 else math.ceil(between(i, count)) for i in plants]
    season = [(1 + 0.55 * math.cos(math.pi * t / 6)) * between(0.7, 1.3) for t in periods]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(plants, range(months + 1))
    m.u, m.s = pyo.Var(plants, periods), pyo.Var(plants, periods, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    natural, power, capacity = {}, {}, 0.0
    for i in plants:
        above, local = [j for j in range(i) if below[j] == i], between(0.1, 0.7)
        inflow = [local * wet * between(0.85, 1.15) for wet in season]
        natural[i] = [inflow[t] + sum(natural[j][t] for j in above) for t in periods]
        mean, head = sum(natural[i]) / months, between(0.08, 0.35)  # GW for each km3 a month
        useful, turbines = min(between(1, 6) * mean, 15), between(1.3, 1.8) * mean
        capacity += head * turbines
        m.x[i, 0].fix(0.6 * useful)
        for t in periods:
            x, u, s = m.x[i, t + 1], m.u[i, t], m.s[i, t]
            x.bounds, u.bounds = (0.6 * useful * (t == months - 1), useful), (0, turbines)
            x.value, u.value = 0.6 * useful, min(natural[i][t], turbines)
            s.value = natural[i][t] - u.value
            arrives = inflow[t] + sum(m.u[j, t] + m.s[j, t] for j in above)
            m.rows.add(x - m.x[i, t] + u + s == arrives)
            m.rows.add(u + s >= 0.8 * min(natural[i]))
            empty = 1 - (m.x[i, t] + x) / (2 * useful)
            power[i, t] = (
                head * u * (1 - 0.15 * empty - 0.07 * empty**2 - 0.03 * (u + s) / turbines)
            )
    hydro = [sum(power[i, t] for i in plants) for t in periods]
    m.cost = pyo.Objective(expr=sum((capacity - h) ** 2 / 2 if thermal else -h for h in hydro))
    return m


def timed(name: str, model: Any) -> tuple[float, float, str]:
    solver = pyo.SolverFactory(name)
    solver.solve(river(2, True, 6))
    began = time.perf_counter()
    condition = solver.solve(model).solver.termination_condition
    return time.perf_counter() - began, pyo.value(model.cost), str(condition)


def compare_presets() -> None:
    print(f"{'problem':10} {'preset':17} {'status':9} {'objective':>10} steps  inner violation")
    for build in ferreira.crop_mix, ferreira.reservoir, ferreira.cascade:
        for preset in PRESETS:
            options = {"preset": preset, "history": True}
            found = pyo.SolverFactory("grad_proj").solve(build(), options=options).details
            inner = sum(step.measures.get("inner", 0) for step in found.history)
            print(
                f"{build.__name__:10} {preset:17} {found.status!s:9} {found.objective:10.6f} "
                f"{found.iterations:5} {inner:6} {found.residuals.violation:9.0e}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[15, 60], metavar="PLANTS")
    parser.add_argument("--alone", action="store_true", help="leave POUNCE out")
    parser.add_argument("--presets", action="store_true", help="compare the presets")
    given = parser.parse_args()
    if given.presets:
        return compare_presets()
    if not given.alone:
        if find_spec("pyomo_pounce") is None:
            parser.error("POUNCE is not installed: pip install '.[bench]', or pass --alone")
        import pyomo_pounce  # noqa: F401
    print("plants objective  seconds  status | POUNCE s  status  ratio  objective gap")
    for count in given.sizes:
        for thermal in False, True:
            seconds, cost, condition = timed("grad_proj", river(count, thermal))
            line = f"{count:6} {'thermal' if thermal else 'energy':9} {seconds:8.2f} {condition}"
            if not given.alone:
                theirs, their_cost, condition = timed("pounce", river(count, thermal))
                gap = (cost - their_cost) / abs(their_cost)
                line += f" | {theirs:8.2f} {condition} {seconds / theirs:6.2f} {gap:14.0e}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
