"""Measure trained policies.

    python benchmarks/hydro_policy.py three-stages TABLES
    python benchmarks/hydro_policy.py compare CASE [--policy FILE] [--rolling] [--windows N]

`three-stages` solves the problem of Shapiro, Tekaya, da Costa and Soares (2013), whose optimum is
published. TABLES is the folder doc/source/examples/hydro_thermal/data of the package msppy.
`compare` runs policies through the historical windows, or through N of them from the driest to the
wettest, and gives each one's cost with its penalties.
"""

from __future__ import annotations

import argparse
import os
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np

from optmodel import hydro

PUBLISHED = 782_309.19
FIRST_INFLOWS = (39717.564, 6632.5141, 15897.183, 2525.2938)
MONTHLY_DISCOUNT = 0.9906
AREAS = ("SE", "S", "NE", "N", "junction")
#: With a head of 100 m, 1 m3/s gives 1 MW. A month of it is this many hm3, and this many MWh.
VOLUME, HOURS = 2.592, 720


def three_stages(tables: Path, workers: int | None) -> None:
    def read(name: str, separator: str = ",") -> np.ndarray:
        path = tables / f"{name}.csv"
        return np.genfromtxt(path, delimiter=separator, skip_header=1, encoding="utf-8-sig")[:, 1:]

    sizes = read("hydro")
    plants = [
        hydro.Plant(
            name, sizes[8 + k, 0], 0.01, (100,), None, 0, *(VOLUME * sizes[k]).tolist(), area=name
        )
        for k, name in enumerate(AREAS[:4])
    ]
    history = np.array([read(f"hist_{k}", ";") for k in range(4)])  # [area, year, month]
    history = history[:, np.isfinite(history).all(axis=(0, 2))]
    tiers = read("deficit")
    case = hydro.Case(
        hydro.Cascade(plants),
        hydro.Monthly("2014-01", dict(zip(AREAS, history.mean(axis=1), strict=False))),
        objective="dispatch",
        months=3,
        month_length="30",
        discount_rate=MONTHLY_DISCOUNT**-12 - 1,
        demand=hydro.Monthly("2014-01", dict(zip(AREAS, read("demand").T, strict=False))),
        areas=dict.fromkeys(AREAS[:4], tiers[-1, 0]) | {AREAS[4]: None},
        deficit_tiers=[
            hydro.DeficitTier(a, s, price) for a in AREAS[:4] for price, s in tiers[:-1]
        ],
        thermals=[
            hydro.Thermal(f"{area} {j}", area, high, price, low)
            for k, area in enumerate(AREAS[:4])
            for j, (low, high, price) in enumerate(read(f"thermal_{k}"))
        ],
        links=[
            hydro.Link(AREAS[a], AREAS[b], limit, price=read("exchange_cost")[a, b])
            for (a, b), limit in np.ndenumerate(read("exchange"))
            if limit
        ],
    )
    flows = {"2014-01": [FIRST_INFLOWS], "feb": history[:, :, 1].T, "mar": history[:, :, 2].T}
    openings = {
        month: [hydro.Opening(dict(zip(AREAS, row, strict=False))) for row in rows]
        for month, rows in flows.items()
    }
    began = time.perf_counter()
    policy = hydro.train(case, openings=openings, tolerance=1e-8, series=0, workers=workers)
    bound = policy.bound / HOURS
    print(
        f"bound {bound:.2f}, published {PUBLISHED}, off by {bound / PUBLISHED - 1:.1e}, "
        f"{policy.history[-1].iteration} iterations, {time.perf_counter() - began:.0f} s"
    )


def compare(given: argparse.Namespace) -> None:
    case = hydro.read_case(given.path, objective="dispatch")
    windows = hydro.historical_windows(case)
    if given.windows:
        power = [plant.rating / (plant.turbine_max or 1) for plant in case.cascade.values()]
        ranked = sorted(windows, key=lambda year: (power @ case.as_natural(windows[year])).sum())
        places = np.linspace(0, len(ranked) - 1, given.windows).round().astype(int)
        windows = {ranked[k]: windows[ranked[k]] for k in places}
    policy = given.policy and hydro.read_policy(given.policy)
    began = time.perf_counter()
    study = hydro.simulate(
        case,
        windows,
        given.rolling,
        policy=policy,
        forecast=given.forecast,
        workers=given.workers,
        resume=given.resume,
    )
    print(f"{len(windows)} windows in {time.perf_counter() - began:.0f} s; {study.failures}")
    print("window", *(f"{name:>12}" for name in study.operations))
    totals = np.array(
        [
            [
                study.total(runs[year]) if year in runs else np.nan
                for runs in study.operations.values()
            ]
            for year in windows
        ]
    )
    for name, row in [*zip(windows, totals, strict=True), ("mean", totals.mean(axis=0))]:
        print(f"{name:6}", *(f"{total:12.5g}" for total in row))
    print("ratio ", *(f"{ratio:12.3f}" for ratio in totals.mean(axis=0) / totals[:, 0].mean()))
    if given.out:
        study.write(given.out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=("three-stages", "compare"))
    parser.add_argument("path", type=Path)
    parser.add_argument("--policy", help="a file from 'optmodel hydro train'")
    parser.add_argument("--rolling", action="store_true")
    parser.add_argument("--forecast", default="mean")
    parser.add_argument("--windows", type=int)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--resume", help="a file that keeps finished windows")
    parser.add_argument("--out", help="a folder for the results")
    arguments = parser.parse_args()
    if arguments.what == "compare":
        compare(arguments)
    else:
        three_stages(arguments.path, arguments.workers)
