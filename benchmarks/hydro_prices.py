"""Set a policy's prices beside NEWAVE's: python benchmarks/hydro_prices.py RESULTS PMO

RESULTS is the folder of `optmodel hydro simulate --policy FILE --series N`. PMO is the pmo.dat of
NEWAVE's run on the same deck, which may be gzipped. The tables are printed as Markdown.
"""

from __future__ import annotations

import argparse
import csv
import gzip
import re
from itertools import takewhile
from pathlib import Path

#: Our kinds of cost, and how those of NEWAVE's that belong to each begin.
COSTS = {
    "fuel_cost": ("GERACAO TERMICA",),
    "deficit_cost": ("DEFICIT",),
    "penalty": ("VIOL",),
}


def section(lines: list[str], title: str) -> list[str]:
    """The rows of the table below a title: those after its first rule."""
    below = iter(lines[next(k for k, line in enumerate(lines) if title in line) :])
    next(line for line in below if "X--" in line)
    return list(takewhile(lambda line: re.search(r"\d", line), below))


def compare(results: Path, pmo: Path) -> None:
    raw = pmo.read_bytes()
    lines = (gzip.decompress(raw) if pmo.suffix == ".gz" else raw).decode("latin-1").splitlines()
    with (results / "series_spread.csv").open(encoding="utf-8-sig") as file:
        ours = {(r["quantity"], r["area"], r["period"]): r for r in csv.DictReader(file)}

    def figure(*key: str, unit: float = 1.0) -> str:
        return f"{float(ours[key]['mean']) / unit:,.0f} ± {float(ours[key]['error']) / unit:,.0f}"

    title = "CUSTOS MARGINAIS DE OPERACAO ($/MWh)"
    areas = lines[next(k for k, line in enumerate(lines) if title in line) + 2].split()[1:]
    rows = [line.split() for line in section(lines, title)]
    print("| R$/MWh |", " | ".join(row[0] for row in rows), "|\n|---" + "|---" * len(rows) + "|")
    for k, area in enumerate(areas):
        own = (figure("marginal_cost", area, row[0]) for row in rows)
        theirs = (f"{float(row[1 + 2 * k]):.0f} ± {float(row[2 + 2 * k]):.0f}" for row in rows)
        print(f"| {area}, optmodel |", " | ".join(own), "|")
        print(f"| {area}, NEWAVE |", " | ".join(theirs), "|")

    parts = [line.strip().rsplit(None, 3) for line in section(lines, "V.ESPERADO")]
    print("\n| Millions of R$ | optmodel | NEWAVE |\n|---|---|---|")
    for kind, names in COSTS.items():
        total = sum(float(mean) for name, mean, *_ in parts if name.startswith(names))
        print(f"| {kind} | {figure(kind, 'all areas', 'all months', unit=1e6)} | {total:,.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("pmo", type=Path)
    compare(**vars(parser.parse_args()))
