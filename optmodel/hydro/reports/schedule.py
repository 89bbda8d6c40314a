"""A plan that can write itself."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ...output.files import Verbatim, csv_text
from ...output.workbook import Rows
from ..case.definition import Case
from ..case.energy import greatest_energy
from .detail import Item
from .files import per_cent, write_results
from .plan import Plan
from .plan_page import plan_page

PLANT_COLUMNS = ("inflow", "storage", "turbined", "spill", "head", "power", "water_value")
AREA_COLUMNS = ("demand", "hydro", "thermal", "imports", "deficit", "surplus", "marginal_cost")
DETAIL_COLUMNS = (*Item._fields, "value")


class Schedule(Plan):
    """The result of `solve`, in the units that `case.units` names.

    Attributes:
        case, solver: What was solved, and by which solver.
        status: "optimal" at a local optimum, or "feasible" if the solver stopped before that.
        message, remarks: The solver's message, and what else to know about the plan.
        objective, energy: The objective, and the hydro energy of the whole horizon.
        inflow, storage, turbined, spill, head, power: For each plant, an array over `case.labels`.
            Storage is that at the end of the month.
        water_value: The same, or None if the plan is not optimal. It is NaN where it has no bound.
        water_is_free: Whether all water values are zero, so that many plans tie.
        stored_energy: For each area, an array over the months.
        dispatch: For that objective, tables by area: `demand`, `hydro`, `thermal`, `imports`,
            `deficit`, `surplus` and `marginal_cost`.
        thermal, interchange: By thermal plant, and by link as 'A -> B', each month's mean power.
        detail: By (month, quantity, name, block), each figure of dispatch_detail.csv.
        costs: For a dispatch: `fuel_cost`, `interchange_cost`, `deficit_cost`, and with a policy
            `future_cost`.
        misses, penalty: A `Miss` for each requirement that was missed, and their total price.
        balance_error: The largest error of a water balance, as a volume.
    """

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the tables, summary.json and report.html; or a workbook, if the name is .xlsx."""
        case = self.case
        by_plant = {name: getattr(self, name) for name in PLANT_COLUMNS}
        by_area = {name: self.dispatch.get(name) for name in AREA_COLUMNS}
        greatest = greatest_energy(case)
        stored = {
            "stored_energy": self.stored_energy,
            "stored_percent": {a: per_cent(e, greatest[a]) for a, e in self.stored_energy.items()},
            "greatest": greatest,
        }
        tables = {"schedule": _long_table("plant", by_plant, case)}
        if self.dispatch:
            tables["dispatch"] = _long_table("area", by_area, case)
            rows = ((Verbatim(month), *rest, x) for (month, *rest), x in self.detail.items())
            tables["dispatch_detail"] = DETAIL_COLUMNS, rows
        tables["stored_energy"] = _long_table("area", stored, case)
        page = partial(plan_page, self)
        written = write_results(Path(folder), tables, ("summary", self.summary()), ("report", page))
        if not self.dispatch:
            _remove_stale(Path(folder, "dispatch.csv"), ("area", "month", *AREA_COLUMNS))
            _remove_stale(Path(folder, "dispatch_detail.csv"), DETAIL_COLUMNS)
        return written


def _remove_stale(path: Path, header: tuple[str, ...]) -> None:
    """An earlier run's table would pass for part of this one. Its header shows that it is ours."""
    if path.is_file() and csv_text(header, ()).encode() in path.read_bytes()[:200]:
        path.unlink()


def _long_table(key: str, columns: Mapping[str, Any], case: Case) -> Rows:
    rows = (
        (name, Verbatim(month), *(table and table[name][t] for table in columns.values()))
        for name in next(iter(columns.values()))
        for t, month in enumerate(case.labels)
    )
    return (key, "month", *columns), rows
