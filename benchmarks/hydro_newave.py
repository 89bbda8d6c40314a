"""Check an import against NEWAVE's own outputs: python benchmarks/hydro_newave.py DECK [OUTPUTS]

OUTPUTS is a folder with merclsin.out and pmo.dat, which may be gzipped. The deck is then solved as
a dispatch, with or without them.
"""

from __future__ import annotations

import argparse
import gzip
import os
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from inewave.newave import Pmo

from optmodel import hydro


def show(what: str, ours: object, theirs: object) -> None:
    print(f"{what:38} largest difference {100 * abs(np.divide(ours, theirs) - 1).max():.3f} %")


def check(plan: hydro.Schedule, outputs: Path) -> None:
    case = plan.case
    before = int(case.labels[0][5:]) - 1
    lines = (outputs / "merclsin.out").read_text("latin-1").splitlines()
    loads = [float(word) for line in lines if line.count(".") >= 12 for word in line.split()[:12]]
    months = case.labels[: len(loads) - before]
    show(f"net load of {len(months)} months", case.total_load[: len(months)], loads[before:])
    path = next(outputs.glob("pmo.dat*"))
    raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    report = Pmo.read(raw.decode("latin-1"))
    theirs = report.geracao_maxima_usinas_termicas.groupby("data").valor_MWmed.sum()
    ours = [sum(u.output_max for u in case.thermals if u.first <= t <= u.last) for t in months]
    show("thermal availability", ours, theirs.to_numpy()[before:][: len(months)])
    regions = plan.summary()["stored_energy_by_region"]
    greatest = report.energia_armazenada_maxima.query("configuracao == 1")
    for key, table in ("greatest", greatest), ("initial", report.energia_armazenada_inicial):
        table = table[table.valor_MWmes > 0]
        ours = [regions[name][key] for name in table.nome_ree]
        show(f"{key} stored energy, by region", ours, table.valor_MWmes.to_numpy())
        show(f"{key} stored energy, system", sum(ours), table.valor_MWmes.sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deck")
    parser.add_argument("outputs", nargs="?", type=Path)
    given = parser.parse_args()
    began = time.perf_counter()
    study = hydro.import_newave(given.deck, objective="dispatch")
    imported = time.perf_counter()
    schedule = hydro.solve(study)
    surplus = schedule.summary()["surplus_energy"] / (study.total_load @ study.weights)
    print(
        f"import {imported - began:.1f} s, solve {time.perf_counter() - imported:.1f} s, "
        f"{schedule.status}, balances close to {schedule.balance_error:.1e} hm3, "
        f"surplus {100 * surplus:.2g} % of the load"
    )
    if given.outputs:
        check(schedule, given.outputs)
