"""The results of a policy over many series of inflows, gathered in a memory of fixed size.

A worker turns its series into a `Batch`: compressed lines of the long table, and a few figures for
each series. A `Collector` appends these to files, and in the end takes percentiles from the disk.
"""

from __future__ import annotations

import gzip
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...output.files import Verbatim, csv_text, json_text
from ..case.cascade import Array
from ..case.definition import Case
from ..case.energy import greatest_energy
from ..case.market import Period
from .course import Course
from .detail import Detail, Item, Market
from .files import per_cent
from .operation import Operation
from .outcomes import PERCENTILES
from .series_page import series_page
from .spreads import FIGURES, SYSTEM, WHOLE_HORIZON, Key, PolicySimulation
from .training import Training

#: What the long table can hold.
QUANTITIES = (
    "natural_flow",
    "storage",
    "turbined",
    "spill",
    "hydro",
    "stored_energy",
    "thermal",
    "interchange",
    "deficit",
    "block_hydro",
    "marginal_cost",
)
#: The figures of each area whose spread is reported by month, besides its prices and stored energy.
BY_AREA = ("hydro", "thermal", "imports", "deficit")
#: Percentiles are taken of this many numbers at a time: 2 MB.
NUMBERS_AT_A_TIME = 250_000
#: gzip's quickest level. Its default takes five times as long, for a file that is a fifth smaller.
GZIP_LEVEL = 1
#: Stands for the name of a series in the lines of the long table.
_NAME = "\0"


class Operated(NamedTuple):
    """One series: its natural flows, its totals, each plant's course, and the electrical side."""

    natural: Array
    operation: Operation
    course: Course
    market: Market


class Batch(NamedTuple):
    """Some series. `figures` is [key, series]; `misses` has (name, limit, penalty) of each."""

    table: bytes
    costs: str
    keys: Sequence[Key]
    figures: Array
    misses: Sequence[tuple[str, str, float]]
    optimal: int


def batch_of(
    case: Case,
    months: Sequence[Sequence[Period]],
    quantities: Collection[str],
    series: dict[str, Operated],
) -> Batch:
    detail = Detail(case, months)
    stores = np.array([plant.useful_storage > 0 for plant in case.cascade.values()])
    reservoirs = [name for name, plant in case.cascade.items() if plant.useful_storage]
    greatest = greatest_energy(case)
    named = {
        "natural_flow": case.cascade,
        "storage": reservoirs,
        "turbined": case.cascade,
        "spill": case.cascade,
        "hydro": case.cascade,
        "stored_energy": greatest,
    }
    items = [
        Item(t, what, name) for what, own in named.items() for name in own for t in case.labels
    ]
    items += detail.items
    chosen = [k for k, item in enumerate(items) if item.quantity in quantities]
    # One format string for all the lines of a series is twenty times as quick as a cell at a time.
    cells = _lines([(Verbatim(items[k].month), *items[k][1:]) for k in chosen])
    lines = "".join(f"{_NAME},{line.replace('%', '%%')},%.7g\n" for line in cells)
    table, costs, figures = [], [], []
    for name, (natural, operation, course, market) in series.items():
        by_plant = natural, course.storage[stores], course.turbined, course.spill, course.power
        stored = operation.stored_energy.values()
        values = np.concatenate([*(a.ravel() for a in by_plant), *stored, detail.values(market)])
        label = Verbatim(name) if name.isdigit() else name
        own = lines.replace(_NAME, _lines([(label,)])[0].replace("%", "%%"))
        text = own % tuple((values[chosen] + 0.0).tolist())
        table.append(gzip.compress(text.encode(), GZIP_LEVEL, mtime=0))
        costs.append((label, operation.status, *_costs(operation).values()))
        figures.append(dict(_figures(case, greatest, operation, course)))
    operations = [own.operation for own in series.values()]
    return Batch(
        b"".join(table),
        "".join(line + "\n" for line in _lines(costs)),
        list(figures[0]),
        np.transpose([list(own.values()) for own in figures]),
        [(m.name, m.limit, m.penalty) for operation in operations for m in operation.misses],
        sum(operation.status == "optimal" for operation in operations),
    )


def _lines(rows: Sequence[Sequence[object]]) -> list[str]:
    """Each row as CSV, with its names guarded."""
    return [csv_text(row, ()).removeprefix("\ufeff")[:-1] for row in rows]  # type: ignore[arg-type]


def _costs(operation: Operation) -> dict[str, float]:
    total = operation.objective + operation.penalty
    return operation.costs | {"penalty": operation.penalty, "total": total}


def _figures(
    case: Case, greatest: dict[str, Array], operation: Operation, course: Course
) -> Iterator[tuple[Key, float]]:
    """What is kept of a series. The mean of a `deficit_risk`, which is 0 or 1, is that risk."""
    for kind, cost in _costs(operation).items():
        yield Key(kind, SYSTEM, WHOLE_HORIZON), cost
    monthly = {name: course.dispatch[name] for name in BY_AREA}
    monthly["marginal_cost"] = operation.marginal_cost
    monthly["stored_percent"] = {
        area: np.nan_to_num(per_cent(energy, greatest[area]))
        for area, energy in operation.stored_energy.items()
        if greatest[area].any()
    }
    for quantity, by_area in monthly.items():
        for area, values in by_area.items():
            for month, value in zip(case.labels, values.tolist(), strict=True):
                yield Key(quantity, area, month), value
    deficits = course.dispatch["deficit"] | {SYSTEM: sum(course.dispatch["deficit"].values())}
    years = np.array(case.horizon) // 12
    for year in np.unique(years).tolist():
        weights = case.weights * (years == year)
        for area, prices in operation.marginal_cost.items():
            yield Key("marginal_cost", area, str(year)), prices @ weights / weights.sum()
        for area, deficit in deficits.items():
            yield Key("deficit_energy", area, str(year)), deficit @ weights
            yield Key("deficit_risk", area, str(year)), float(deficit @ weights > 0)


class Collector:
    """It writes aside, so no old file is replaced until all the new ones are complete."""

    def __init__(self, case: Case, folder: Path) -> None:
        self._case = case
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        self._aside = Path(tempfile.mkdtemp(prefix=".series-", dir=folder))
        self._keys: Sequence[Key] = ()
        self._sizes: list[int] = []
        self._optimal = 0
        self._missed: Counter[tuple[str, str]] = Counter()
        self._penalties: Counter[tuple[str, str]] = Counter()

    @property
    def count(self) -> int:
        return sum(self._sizes)

    def _append(self, name: str, content: bytes) -> None:
        with (self._aside / name).open("ab") as file:
            file.write(content)

    def add(self, batch: Batch) -> None:
        if not self._keys:
            self._keys = batch.keys
            header = csv_text(("series", *Item._fields, "value"), ())
            self._append("series.csv.gz", gzip.compress(header.encode(), mtime=0))
            costs = [key.quantity for key in batch.keys if key.period == WHOLE_HORIZON]
            self._append("series_costs.csv", csv_text(("series", "status", *costs), ()).encode())
        self._append("series.csv.gz", batch.table)  # a gzip file may have many members
        self._append("series_costs.csv", batch.costs.encode())
        self._append("figures", batch.figures.tobytes())
        self._sizes.append(batch.figures.shape[1])
        self._optimal += batch.optimal
        for name, limit, penalty in batch.misses:
            self._missed[name, limit] += 1
            self._penalties[name, limit] += penalty  # type: ignore[assignment]

    def _spreads(self) -> Iterator[Array]:
        """For each key, its `FIGURES`. Each batch has the numbers of one key side by side."""
        keys, count = len(self._keys), self.count
        step = max(NUMBERS_AT_A_TIME // count, 1)
        with (self._aside / "figures").open("rb") as file:
            for first in range(0, keys, step):
                rows = min(step, keys - first)
                values = np.empty((rows, count))
                done = 0
                for size in self._sizes:
                    file.seek(values.itemsize * (done * keys + first * size))
                    block = np.fromfile(file, count=rows * size)
                    values[:, done : done + size] = block.reshape(rows, size)
                    done += size
                error = values.std(axis=1, ddof=int(count > 1)) / np.sqrt(count)
                found = np.percentile(values, list(PERCENTILES.values()), axis=1)
                yield from np.vstack((values.mean(axis=1), error, found)).T

    def finish(self, training: Training, interrupted: bool) -> PolicySimulation:
        spreads = {
            key: dict(zip(FIGURES, own.tolist(), strict=True))
            for key, own in zip(self._keys, self._spreads(), strict=True)
        }
        misses = [
            {
                "name": key[0],
                "limit": key[1],
                "series": self._missed[key],
                "mean_penalty": paid / self.count,
            }
            for key, paid in self._penalties.most_common()
        ]
        names = (
            "series.csv.gz",
            "series_costs.csv",
            "series_spread.csv",
            "series.json",
            "series.html",
        )
        files = [self._folder / name for name in names]
        done = PolicySimulation(
            self._case, self.count, self._optimal, interrupted, spreads, misses, files
        )
        rows = ((*key[:2], Verbatim(key.period), *own.values()) for key, own in spreads.items())
        self._append("series_spread.csv", csv_text((*Key._fields, *FIGURES), rows).encode())
        self._append("series.json", json_text(done.summary()).encode())
        self._append("series.html", series_page(done, training).encode())
        for path in files:
            os.replace(self._aside / path.name, path)
        return done

    def close(self) -> None:
        shutil.rmtree(self._aside, ignore_errors=True)
