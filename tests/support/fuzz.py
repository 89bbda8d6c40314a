"""Look for false claims on small random models.

    python tests/support/fuzz.py SOLVER FIRST_SEED COUNT

A bound, a global optimum or a proof of infeasibility that a model's witness beats is wrong. So is a
returned point that breaks a row, and `unbounded` where there is an optimum. Each seed has one of
the styles in turn, and the searches are cut short, so that a trial takes about 0.1 s.
"""

import logging
import math
import sys
import warnings
from collections import Counter

import numpy as np
import pyomo.environ as pyo
from planted_models import KINDS
from random_models import STYLES, Dice, build, generate, measured, objective, snapped, witness

import optmodel

OPTIONS = {
    "spatial_bb": {"max_nodes": 60, "restarts": 1},
    "outer_approx": {"max_iter": 25, "restarts": 0},
    "auglag": {"max_iter": 200},
}
SECONDS = 3
EVERY_STYLE = [*STYLES, *KINDS]


def drawn(solver, seed):
    style = EVERY_STYLE[seed % len(EVERY_STYLE)]
    if style in KINDS:
        return KINDS[style](Dice(f"{solver} {seed}"), solver != "auglag")
    return generate(solver, style, seed)


def broken_row(spec, x):
    """A row that a returned point plainly misses, even with its last digits changed."""
    x = x[:, None] * (1 + 4e-16 * np.random.default_rng(0).integers(-2, 3, (len(x), 40)))
    x[:, 0] = np.median(x, axis=1)
    ties = [(j, v.defined) for j, v in enumerate(spec.variables) if v.defined is not None]
    rows = [(("+", tree, ("*", -1, ("x", j))), 0, 0, 1) for j, tree in ties] + spec.rows
    for k, (tree, low, high, _) in enumerate(rows):
        body, size = measured(tree, x)
        if (np.maximum(low - body, body - high) > 1e-4 * np.maximum(size, 1.0)).all():
            return k + 1
    return None


def falls_nearby(spec, x):
    """Whether the objective falls steeply at three small distances from a point."""
    rng, here = np.random.default_rng(0), spec.sign * measured(spec.goal, x[:, None])[0][0]
    for radius in 1e-3, 1e-5, 1e-7:
        steps = rng.uniform(-radius, radius, (len(x), 300)) * np.maximum(abs(x), 1e-3)[:, None]
        fall = here - objective(spec, snapped(spec, x[:, None] + steps, rng)).min()
        if not fall > 0.05 * radius * max(abs(here), 1.0):
            return False
    return True


def false_claim(solver, spec, model, result):
    """What is wrong with a result, or None."""
    least, point = witness(spec)
    known = f"{point.tolist()} has {spec.sign * least * spec.gain:.8g}"

    def beaten(claimed, share=1e-3, floor=0.1):
        return spec.sign * claimed / spec.gain - least > share * max(abs(least), floor)

    status = str(result.status.value)
    if status == "infeasible" and result.diagnosis.proved and least < math.inf:
        return f"infeasible: {known}"
    exact = spec.optimum is not None
    if status == "unbounded" and (exact or all(v.high - v.low < math.inf for v in spec.variables)):
        return f"unbounded: there is an optimum, and {known}"
    if result.bound is not None and beaten(result.bound, *((1e-7, 1e-12) if exact else ())):
        return f"bound: {status} {result.bound:.8g}, but {known}"
    if (
        status == "optimal"
        and (solver != "auglag" or result.proved_convex)
        and beaten(result.objective)
    ):
        return f"optimum: {result.objective:.8g}, but {known}"
    if status in ("optimal", "feasible"):
        held = [model.x[j].value for j in model.x]
        pairs = zip(held, spec.variables, strict=True)
        x = np.array([v.planted if u is None else u / v.unit for u, v in pairs], float)
        if row := broken_row(spec, x):
            return f"point: {x.tolist()} misses row {row}"
        if status == "optimal" and solver == "auglag" and not exact and falls_nearby(spec, x):
            return f"local: the objective falls beside {x.tolist()}"
    return None


def trial(solver, spec):
    """The status, and the fault if there is one."""
    model = build(spec)
    try:
        result = (
            pyo.SolverFactory(solver)
            .solve(model, options=OPTIONS[solver], timelimit=SECONDS)
            .details
        )
    except optmodel.OptmodelError:
        return "refused", None
    except Exception as error:
        return "crash", f"crash: {error!r}"
    fault = false_claim(solver, spec, model, result)
    return "wrong" if fault else str(result.status.value), fault


def main(solver, first, count):
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    counts = Counter()
    for seed in range(first, first + count):
        spec = drawn(solver, seed)
        status, fault = trial(solver, spec)
        counts[status] += 1
        if fault:
            print(f"seed={seed} {spec.style} {fault}", flush=True)
    print(*(f"{status}={n}" for status, n in sorted(counts.items())))
    print(f"tried={count} wrong={counts['wrong']} crash={counts['crash']}")
    return int(bool(counts["wrong"] or counts["crash"]))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
