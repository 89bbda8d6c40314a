"""A simulation that can write itself."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...output.files import Verbatim
from ..case.energy import greatest_energy
from .course import Miss
from .files import per_cent, write_results
from .outcomes import PERCENTILES, Outcomes, spread
from .simulation_page import simulation_page

SPREAD_COLUMNS = ("mean", *PERCENTILES)


class Simulation(Outcomes):
    """The result of `simulate`.

    Attributes:
        case, solver: What was simulated, and by which solver.
        operations: By policy and then by scenario, an `Operation`.
        failures: By policy and then by scenario, why there is none. The spread leaves these out.
    """

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the tables, simulation.json and simulation.html; or a workbook, if it is .xlsx."""
        runs = [
            (_name(name), policy, run)
            for policy, operations in self.operations.items()
            for name, run in operations.items()
        ]
        columns = list(self._row(runs[0][2]))
        totals: list[Sequence[Any]] = [
            (name, policy, run.status, *self._row(run).values()) for name, policy, run in runs
        ]
        totals += [
            (_name(name), policy, "failed", *[None] * len(columns))
            for policy, failures in self.failures.items()
            for name in failures
        ]
        months = (
            (name, policy, Verbatim(month), stored, deficit)
            for name, policy, run in runs
            for month, stored, deficit in zip(
                self.case.labels, run.stored, run.deficit, strict=True
            )
        )
        misses = ((name, policy, *miss) for name, policy, run in runs for miss in run.misses)
        header = ("scenario", "policy")
        tables: dict[str, Any] = {
            "scenarios": ((*header, "status", *columns), totals),
            "scenario_months": ((*header, "month", "stored", "deficit"), months),
            "scenario_misses": ((*header, *Miss._fields), misses),
            "area_spread": (
                ("policy", "area", "quantity", "month", *SPREAD_COLUMNS),
                self._by_area(),
            ),
        }
        page = "simulation", partial(simulation_page, self)
        return write_results(Path(folder), tables, ("simulation", self.summary()), page)

    def _by_area(self) -> Iterator[Sequence[Any]]:
        greatest = greatest_energy(self.case)
        for policy, operations in self.operations.items():
            runs = list(operations.values())
            if not runs:
                continue
            series = {}
            for area in runs[0].stored_energy:
                stored = np.array([run.stored_energy[area] for run in runs])
                series[area, "stored_energy"] = stored
                series[area, "stored_percent"] = per_cent(stored, greatest[area])
            for area in runs[0].marginal_cost:
                series[area, "marginal_cost"] = np.array([run.marginal_cost[area] for run in runs])
            for (area, name), values in series.items():
                for month, own in zip(self.case.labels, values.T, strict=True):
                    yield policy, area, name, Verbatim(month), *map(spread(own).get, SPREAD_COLUMNS)


def _name(scenario: str) -> str:
    return Verbatim(scenario) if len(scenario) == 4 and scenario.isdigit() else scenario
