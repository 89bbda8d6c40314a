"""Ferreira (1983): the crop mix, one reservoir by both algorithms, and the cascade."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ... import Result
from ...output.svg import COLOURS, INK, Series, chart
from ...problems import ferreira
from .tables import Chapter, Row, Table, fixed, near, small, solve, value, violation, when

# fmt: off
#: Table II.1: for each income, the risk and the iterations.
CROPS = {
    2500: (423.08, 3), 5000: (845.81, 3), 7500: (1268.70, 3), 10000: (1694.60, 13),
    12500: (2117.60, 11), 15000: (2538.70, 14), 17500: (2962.10, 7), 20000: (3386.00, 7),
}
#: Tables II.3 and III.1, as our copy reads: the energy, active bounds and dual iterations.
STATIC = (
    (31.8966, 7, 9), (45.1600, 4, 3), (52.7234, 5, 4), (54.3875, 6, 4), (55.6816, 6, 5),
    (65.1516, 9, 27), (65.3564, 9, 5), (65.5989, 10, 27), (68.1513, 10, 6), (68.4259, 11, 11),
)
DYNAMIC = (
    (35.11, 7, 4), (42.91, 1, 1), (49.13, 2, 1), (53.23, 3, 1), (56.92, 4, 1),
    (61.84, 5, 1), (62.14, 5, 1), (64.39, 5, 1), (65.03, 6, 1), (67.26, 7, 1),
)
#: Tables IV.5 and A.5: the energy after each iteration.
CASCADE = {
    "Quartic heads, Table IV.5": (
        48.11, 48.68, 48.99, 49.17, 49.33, 49.43, 49.48, 49.80, 49.98, 50.02, 50.18, 50.34, 50.68,
        50.77, 51.00, 51.40, 51.66, 51.74, 52.07, 52.17, 52.45, 52.47, 52.75, 52.82, 52.85,
    ),
    "Linear heads, Table A.5": (
        47.69, 47.85, 48.23, 48.53, 48.97, 49.12, 49.27, 49.34, 49.58, 49.82, 49.90, 50.15, 50.40,
        50.52, 51.18, 51.32, 51.38, 51.61, 51.78, 52.42, 52.48, 52.73, 52.83, 52.99, 53.06, 53.10,
        53.21,
    ),
}
# fmt: on
# What the reruns gave where they differ from the print, when we looked into that.
#: The risk, by income.
SEEN_CROPS = {2500: 430.25, 5000: 854.05, 7500: 1276.92}
#: The static algorithm's figures, by iteration.
SEEN_STATIC = {
    1: ("31.8986", "7", "9"),
    2: ("48.1606", "4", "3"),
    4: ("54.8875", "6", "4"),
    5: ("55.6810", "8", "5"),
    7: ("65.3584", "9", "5"),
    8: ("65.5085", "10", "27"),
    9: ("68.1009", "10", "8"),
}
#: The dynamic algorithm's energies, from its second iteration on.
SEEN_DYNAMIC = ["48.32", "50.30", "52.52", "57.12", "59.33", "62.24", "64.85", "67.74", ""]
#: The last energy with quartic heads, and with linear ones.
SEEN_CASCADE = 51.47, 51.43
#: The best known energies of the two cascades.
BEST_CASCADE = 54.866627, 55.278540
#: The reservoir's global maximum.
BEST_RESERVOIR = 69.247711

Printed = Sequence[tuple[float, int, int]]


def chapter() -> Chapter:
    today = solve("grad_proj", ferreira.reservoir(), history=True)
    source = (
        "P. A. V. Ferreira, Um método primal para problemas de controle ótimo de sistemas "
        "dinâmicos de grande porte, UNICAMP."
    )
    return Chapter(
        "Ferreira", 1983, source, [_crops(), _static(today), _dynamic(today), _cascade()]
    )


def _crops() -> Table:
    rows = []
    for income, (risk, iterations) in CROPS.items():
        runs = [
            solve("grad_proj", ferreira.crop_mix(income), preset=preset)
            for preset in ("ferreira", "default")
        ]
        then, least = (1000 * math.sqrt(value(run)) for run in runs)
        agrees = near(then, risk, 0.002)
        note = (
            "His start is not printed, so the path and the iterations cannot be matched. Both runs "
            "end a little above the least risk: the stopping test is loose, and an area within a "
            "margin of its bound counts as on it and is not reduced any further."
        )
        rows.append(
            Row(
                str(income),
                (fixed(risk, 2), str(iterations)),
                (fixed(then, 2), str(runs[0].iterations), runs[0].status),
                (fixed(least, 2), str(runs[1].iterations), runs[1].status),
                agrees,
                when((near(then, SEEN_CROPS.get(income, math.nan), 1e-4), note)),
                when((agrees and least < min(risk, then), note)),
            )
        )
    cells = "Risk", "Iterations", "Status"
    return Table(
        "The crop mix, Table II.1",
        "Five crops must earn an income at the least risk. The rerun is `grad_proj` with "
        "`preset=ferreira`, from the projection of 0 on the feasible set.",
        ("Income", cells[:2], cells, cells),
        rows,
        "the risk, to 0.2 %",
    )


def _steps(printed: Printed, run: Result, today: Result, places: int) -> list[Row]:
    """A row for each printed iteration."""
    rows = []
    for k, (energy, *counts) in enumerate(printed, 1):
        cells, agrees = ["", "", ""], False
        if k < len(run.history):
            step = run.history[k]
            own = [step.measures["active"], step.measures["inner"]]
            cells = [fixed(step.objective, places), *map(str, own)]
            error = round(abs(float(cells[0]) - energy), places)
            agrees = own == counts and error <= max(1e-3, 10.0**-places)
        now = fixed(today.history[k].objective, places) if k < len(today.history) else ""
        rows.append(Row(str(k), (fixed(energy, places), *map(str, counts)), cells, [now], agrees))
    return rows


_STEP_CELLS = "Energy", "Active bounds", "Dual iterations"
_STEP_HEADERS = "Iteration", _STEP_CELLS, _STEP_CELLS, _STEP_CELLS[:1]


def _ending(run: Result, today: Result) -> str:
    top = "the global maximum" if near(value(today), BEST_RESERVOIR, 1e-6) else "a local maximum"
    return (
        f"The rerun stops after {run.iterations} iterations at {value(run):.4f}, with a violation "
        f"of {small(violation(run))} and the status `{run.status}`. The default ends after "
        f"{today.iterations} as `{today.status}`, at {value(today):.4f}, which is {top}."
    )


def _static(today: Result) -> Table:
    run = solve("grad_proj", ferreira.reservoir(), preset="ferreira", history=True)
    rows = _steps(STATIC, run, today, 4)
    misread = (
        "Probably digits that are misread in our scanned copy, such as a 6, a 5 or a 3 for an 8. "
        "Each step starts where the last one ended, so a real difference would carry on; but the "
        "two columns meet again, and end together."
    )
    for k, seen in SEEN_STATIC.items():
        if rows[-1].agrees and tuple(rows[k - 1].rerun) == seen:
            rows[k - 1] = rows[k - 1]._replace(reasons=[misread])
    leak = (
        " The violation comes from his last act in each step, which zeroes the entries of the "
        "direction that point out of a bound, and so undoes part of the projection."
    )
    return Table(
        "One reservoir by the static algorithm, Table II.3",
        "The rerun is `grad_proj` with `preset=ferreira`. The first storage, the start and the "
        "margin of a bound are not printed: we inferred them from this table.",
        _STEP_HEADERS,
        rows,
        "both counts, and the energy to 0.001",
        [_ending(run, today) + (leak if run.status == "unknown" else "")],
        [_paths("Energy", [energy for energy, _, _ in STATIC], run, today)],
    )


def _dynamic(today: Result) -> Table:
    settings = {
        "preset": "ferreira_dynamic",
        "direction_tol": 0.1,
        "dual_tol": 0.01,
        "history": True,
    }
    run = solve("grad_proj", ferreira.reservoir(), **settings)
    rows = _steps(DYNAMIC, run, today, 2)
    parted = (
        "The paths part after the first step, and we have not found why. An independent "
        "implementation of the text ends at the rerun's 67.74 too, so the cause probably lies in "
        "his program, or in a setting that is not printed. His program for the cascade does have "
        "a faulty gradient."
    )
    seen = rows[0].agrees and [row.rerun[0] for row in rows[1:]] == SEEN_DYNAMIC
    return Table(
        "One reservoir by the dynamic algorithm, Table III.1",
        "The storages are eliminated. The rerun is `grad_proj` with `preset=ferreira_dynamic`, "
        "`direction_tol=0.1` and `dual_tol=0.01`.",
        _STEP_HEADERS,
        [row._replace(reasons=when((seen, parted))) for row in rows],
        "both counts, and the energy to 0.01",
        [_ending(run, today)],
        [_paths("Energy", [energy for energy, _, _ in DYNAMIC], run, today)],
    )


def _cascade() -> Table:
    rows, figures = [], []
    for k, (name, printed) in enumerate(CASCADE.items()):
        run, now = (
            solve("grad_proj", ferreira.cascade(linear_head=k == 1), preset=preset, history=True)
            for preset in ("ferreira_dynamic", "default")
        )
        best = BEST_CASCADE[k]
        reasons = when(
            (
                near(value(run), SEEN_CASCADE[k], 2e-4),
                "His listing has two faults in the gradient: a release earns no credit at the "
                "plants downstream, and slopes are taken at the closing storage where the "
                "objective uses the opening one. The rerun has the exact gradient, so its path is "
                "another. It stops lower because his test, |r| < 0.15 (1 + |h|), is met far from "
                "a maximum. Neither run is optimal.",
            )
        )
        remarks = when(
            (
                run.status == "unknown",
                "The direction is trimmed after it has been projected, so storages drift out of "
                "their bounds and nothing brings them back. `restore=True` ends that.",
            ),
            (
                now.status == "optimal" and not near(value(now), best, 1e-6),
                "The cascade has many local maxima. The default stops at one of them; the best "
                f"known are {BEST_CASCADE[0]:.4f} and, with linear heads, {BEST_CASCADE[1]:.4f}.",
            ),
        )
        rows.append(
            Row(
                name,
                (fixed(printed[-1], 2), str(len(printed))),
                (fixed(value(run), 2), str(run.iterations), small(violation(run)), run.status),
                (fixed(value(now), 4), str(now.iterations), now.status),
                abs(value(run) - printed[-1]) <= 0.01,
                reasons,
                remarks,
            )
        )
        figures.append(_paths(f"{name.partition(',')[0]}: energy", printed, run, now))
    cells = "Energy", "Iterations"
    return Table(
        "The cascade of four plants",
        "Twelve months, for the most energy in GW-months. The rerun is `grad_proj` with "
        "`preset=ferreira_dynamic`. Four digits of his start are corrected.",
        ("Model", cells, (*cells, "Violation", "Status"), (*cells, "Status")),
        rows,
        "the energy, to 0.01",
        figures=figures,
    )


def _paths(title: str, printed: Sequence[float], run: Result, today: Result) -> str:
    rerun, default = ([step.objective for step in found.history] for found in (run, today))
    paths = [rerun[0], *printed], rerun, default
    length = max(map(len, paths))
    then, again, now = (np.pad(path, (0, length - len(path)), "edge") for path in paths)
    lines = [
        Series("Rerun as published", again, COLOURS[1]),
        Series("Today's default", now, COLOURS[0]),
        Series("Published (dashed)", then, INK, dashed=True),
    ]
    caption = f"{title} by iteration. A run that has ended stays level"
    return chart(caption, [str(k) for k in range(length)], lines)
