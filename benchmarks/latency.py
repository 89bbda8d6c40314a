"""Time first, small and repeated solves beside the real Ipopt: python benchmarks/latency.py

Both solvers get plain `solve(model)` calls with default options. They take turns call by call, so
that a change in the machine's load falls on both. Each time is the median over the rounds of the
mean of a round. The exit code is 1 if a solve fails or the answers differ.
"""

from __future__ import annotations

import argparse
import inspect
import json
import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pyomo.environ as pyo
from harness import figures
from harness.results import Results, ipopt_version
from harness.solving import Outcome
from run import BUILD, NO_IPOPT

import optmodel  # noqa: F401  It registers the solvers.

OURS = "auglag"
PEER = "ipopt"
#: Answers agree if they differ by no more than this, relative to their size or to 1.
AGREEMENT = 1e-4

#: A workload yields a call to be timed, is resumed after it, and appends to the list of answers.
Workload = Callable[[str, list[float]], Iterator[Callable[[], object]]]


def four_variables():
    """Problem 71 of Hock and Schittkowski, with the radius of its sphere as a parameter."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate((1, 5, 5, 1))))
    m.squared_radius = pyo.Param(initialize=40, mutable=True)
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == m.squared_radius)
    return m


def radau_slopes() -> list[list[float]]:
    """For each of three Radau points, the weights that give the slope there from the values at
    the start of the step and at the points."""
    nodes = 0.0, (4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0
    spread = {a: math.prod(a - b for b in nodes if b != a) for a in nodes}
    return [
        [
            sum(1 / (at - c) for c in nodes if c != at)
            if b == at
            else spread[at] / spread[b] / (at - b)
            for b in nodes
        ]
        for at in nodes[1:]
    ]


def reactor(horizon: int = 50, minutes: float = 0.05) -> pyo.ConcreteModel:
    """An exothermic stirred tank, held near its unstable steady state by a cooling jacket."""
    m = pyo.ConcreteModel()
    steps, points, slopes = range(horizon), range(3), radau_slopes()
    m.measured_c = pyo.Param(initialize=0.8, mutable=True)
    m.measured_t = pyo.Param(initialize=330.0, mutable=True)
    m.target = pyo.Param(initialize=350.0, mutable=True)
    m.c = pyo.Var(steps, points, bounds=(0, 1), initialize=0.8)
    m.t = pyo.Var(steps, points, bounds=(280, 400), initialize=330.0)
    m.jacket = pyo.Var(steps, bounds=(280, 320), initialize=300.0)
    m.balances = pyo.ConstraintList()
    for k in steps:
        cs = [m.c[k - 1, 2] if k else m.measured_c, *(m.c[k, j] for j in points)]
        ts = [m.t[k - 1, 2] if k else m.measured_t, *(m.t[k, j] for j in points)]
        for c, t, weights in zip(cs[1:], ts[1:], slopes, strict=True):
            rate = 7.2e10 * pyo.exp(-8750 / t) * c
            heating = 350 - t + 209.2 * rate + 2.092 * (m.jacket[k] - t)
            for values, change in (cs, 1 - c - rate), (ts, heating):
                slope = sum(w * v for w, v in zip(weights, values, strict=True))
                m.balances.add(slope == minutes * change)
    m.cost = pyo.Objective(
        expr=sum((m.t[k, 2] - m.target) ** 2 + 0.1 * (m.jacket[k] - 300) ** 2 for k in steps)
    )
    return m


def solving(name: str, model: pyo.ConcreteModel) -> Callable[[], None]:
    solver = pyo.SolverFactory(name)
    return lambda: pyo.assert_optimal_termination(solver.solve(model))


def cold(name: str, answers: list[float]) -> Iterator[Callable[[], object]]:
    script = "\n".join(
        (
            "import pyomo.environ as pyo",
            "import optmodel" if name == OURS else "",
            inspect.getsource(four_variables),
            "m = four_variables()",
            f"pyo.assert_optimal_termination(pyo.SolverFactory({name!r}).solve(m))",
            "print([v.value for v in m.x.values()])",
        )
    )
    for _ in range(2):
        yield lambda: answers.extend(
            json.loads(subprocess.check_output([sys.executable, "-c", script]))
        )


def tiny(name: str, answers: list[float]) -> Iterator[Callable[[], object]]:
    for _ in range(20):
        m = four_variables()
        yield solving(name, m)
        answers.extend(v.value for v in m.x.values())


def repeat(name: str, answers: list[float]) -> Iterator[Callable[[], object]]:
    m = four_variables()
    solve = solving(name, m)
    for k in range(200):
        m.squared_radius = 40 + 4 * math.sin(k / 10)
        yield solve
        answers.extend(v.value for v in m.x.values())


def nmpc(name: str, answers: list[float]) -> Iterator[Callable[[], object]]:
    m = reactor()
    solve = solving(name, m)
    for sample in range(50):
        m.target = 350 if sample < 25 else 360
        yield solve
        answers.extend((m.jacket[0].value, pyo.value(m.cost)))
        m.measured_c = m.c[0, 2].value + 0.005 * math.sin(1.7 * sample)
        m.measured_t = m.t[0, 2].value + 0.5 * math.cos(2.3 * sample)
        for k in range(len(m.jacket) - 1):  # the next solve starts from this plan, a step later
            m.jacket[k].set_value(m.jacket[k + 1].value, skip_validation=True)
            for state in m.c, m.t:
                for j in range(3):
                    state[k, j].set_value(state[k + 1, j].value, skip_validation=True)


def one_round(workload: Workload) -> dict[str, float]:
    """Each solver's mean seconds for a call. Exits if the answers differ."""
    answers: dict[str, list[float]] = {OURS: [], PEER: []}
    seconds: dict[str, list[float]] = {OURS: [], PEER: []}
    for calls in zip(*(workload(name, answers[name]) for name in answers), strict=True):
        for name, call in zip(answers, calls, strict=True):
            began = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - began)
    for ours, theirs in zip(*answers.values(), strict=True):
        if not math.isclose(ours, theirs, rel_tol=AGREEMENT, abs_tol=AGREEMENT):
            sys.exit(f"{workload.__name__}: {OURS} gives {ours}, and {PEER} {theirs}")
    return {name: statistics.fmean(times) for name, times in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=BUILD / "figures", metavar="FOLDER")
    given = parser.parse_args()
    if not ipopt_version():
        parser.error(NO_IPOPT)
    for name in OURS, PEER:  # so that only `cold` pays for imports
        for build in four_variables, reactor:
            solving(name, build())()
    results = Results()
    for workload in cold, tiny, repeat, nmpc:
        rounds = [one_round(workload) for _ in range(given.rounds)]
        for name in OURS, PEER:
            median = statistics.median(times[name] for times in rounds)
            results.add(workload.__name__, name, Outcome("solved", median, ""))
    results.save(given.out / f"{figures.LATENCY}.csv")
    print(figures.latency_table(results))


if __name__ == "__main__":
    main()
