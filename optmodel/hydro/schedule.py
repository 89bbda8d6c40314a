"""Solve a case, and read its schedule from the model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from optmodel import OptionError, OptmodelError

from ..output.files import Verbatim, csv_text, json_text, write_files
from .cascade import Array
from .case import FORMAT, Case, Monthly
from .conflict import InfeasibleCaseError, describe, find_shortfalls
from .grid import by_month
from .model import build_model, falls, megawatt_hours, usual_worth
from .report import schedule_page

DEFAULT_SOLVER = "auglag"
PLANT_COLUMNS = ("inflow", "storage", "turbined", "spill", "head", "power", "water_value")
AREA_COLUMNS = ("demand", "hydro", "thermal", "imports", "deficit", "surplus", "marginal_cost")
#: A marginal worth of power below this share of the usual one is taken as none.
WORTHLESS = 1e-5
#: How far another package's solver may leave a row or a bound, relatively, for a usable plan.
FEASIBLE = 1e-6


@dataclass(frozen=True)
class Schedule:
    """A plan, in the units of its case. Each table maps a plant to an array over the months.

    Attributes:
        status: "optimal", or "feasible" if the solver stopped at a usable plan with no proof.
        storage: At the end of each month.
        water_value: What one more unit of volume, arriving in that month, adds to the energy or
            takes off the cost. Only an optimum has it.
        balance_error: The largest error of a water balance, as a volume.
        dispatch: For that objective, tables by area: see `AREA_COLUMNS`. Otherwise it is empty.
    """

    case: Case = field(repr=False)
    solver: str
    status: str
    message: str
    objective: float
    balance_error: float
    inflow: Monthly = field(repr=False)
    storage: Monthly = field(repr=False)
    turbined: Monthly = field(repr=False)
    spill: Monthly = field(repr=False)
    head: Monthly = field(repr=False)
    power: Monthly = field(repr=False)
    water_value: Monthly | None = field(repr=False)
    dispatch: dict[str, Monthly] = field(repr=False)

    @property
    def energy(self) -> float:
        """All hydro output, in units of power times mean months."""
        return float(sum(series @ self.case.weights for series in self.power.values()))

    @cached_property
    def water_is_free(self) -> bool:
        """Whether every water value is mere rounding."""
        case = self.case
        if self.water_value is None or case.objective == "energy":
            return False
        fall, least = falls(case), WORTHLESS * usual_worth(case) / case.volume_per_flow.mean()
        return all(abs(values).max() < least * fall[i] for i, values in self.water_value.items())

    @property
    def remarks(self) -> list[str]:
        """What a reader of the results should know first."""
        if self.status != "optimal":
            return [f"The plan is usable, but not proved optimal. {self.message}"]
        if self.water_is_free:
            return [
                "More water would save nothing, so many schedules cost the same and this is one "
                "of them. Try a drier inflow_year or a larger demand_factor."
            ]
        return []

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        case = self.case
        figures = {
            "format": FORMAT,
            "case": case.name,
            "objective_kind": case.objective,
            "objective": self.objective,
            "status": self.status,
            "solver": self.solver,
            "message": self.message,
            "remarks": self.remarks,
            "plants": len(case.cascade),
            "start": case.labels[0],
            "months": len(case.labels),
            "inflow_year": case.inflow_year,
            "energy": self.energy,
            "spilled": float(sum(series @ case.volume_per_flow for series in self.spill.values())),
            "balance_error": self.balance_error,
        }
        for name in ("thermal", "deficit", "surplus") if self.dispatch else ():
            total = sum(series @ case.weights for series in self.dispatch[name].values())
            figures[f"{name}_energy"] = float(total)
        return figures | {"units": case.units}

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write schedule.csv, summary.json, report.html and, for a dispatch, dispatch.csv."""
        by_plant = {name: getattr(self, name) for name in PLANT_COLUMNS}
        by_area = {name: self.dispatch.get(name) for name in AREA_COLUMNS}
        texts = {
            "schedule.csv": _long_table("plant", by_plant, self.case),
            "summary.json": json_text(self.summary()),
            "report.html": schedule_page(self),
        }
        if self.dispatch:
            texts["dispatch.csv"] = _long_table("area", by_area, self.case)
        written = write_files(Path(folder), texts)
        stale, ours = Path(folder, "dispatch.csv"), csv_text(("area", "month", *by_area), ())
        if not self.dispatch and stale.is_file() and ours.encode() in stale.read_bytes()[:200]:
            stale.unlink()  # an earlier run's, which would pass for part of this one
        return written


def _long_table(key: str, columns: Mapping[str, Any], case: Case) -> str:
    rows = (
        (name, Verbatim(month), *(table and table[name][t] for table in columns.values()))
        for name in next(iter(columns.values()))
        for t, month in enumerate(case.labels)
    )
    return csv_text((key, "month", *columns), rows)


def solve(case: Case, solver: Any = None, model: Any = None, **keywords: Any) -> Schedule:
    """The best schedule of a case.

    Args:
        solver: A Pyomo solver, or its name. `keywords`, such as `timelimit`, go to its `solve`.
        model: One from `build_model(case)`, which you may have extended.

    Raises:
        InfeasibleCaseError: With the plant and month at fault.
        OptmodelError: If the solver stopped before it had any usable plan.
    """
    name = DEFAULT_SOLVER if solver is None else solver
    if isinstance(name, str):
        solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
        if solver is None or not solver.available(exception_flag=False):
            raise OptionError(f"There is no solver '{name}' here. Try {DEFAULT_SOLVER}.")
    else:
        name = getattr(solver, "name", type(solver).__name__)
    model = build_model(case) if model is None else model
    model.dual.clear()
    status, message = verdict(model, solver.solve(model, **keywords))
    if status in ("optimal", "feasible"):
        return _read_schedule(case, model, name, status, message)
    if status != "stopped" and (shortfalls := find_shortfalls(case)):
        raise InfeasibleCaseError(describe(case, shortfalls), shortfalls)
    if status == "infeasible":
        raise InfeasibleCaseError(message)
    raise OptmodelError(f"{name} found no usable schedule. {message}")


def verdict(model: Any, results: Any) -> tuple[str, str]:
    """One of optimal, feasible, infeasible, stopped (by a limit) and unknown, and a sentence."""
    condition = str(results.solver.termination_condition)
    message = str(getattr(results.solver, "message", None) or condition)
    if (details := getattr(results, "details", None)) is not None:
        status = details.status.value
    elif _is_feasible(model):
        status = "optimal" if pyo.check_optimal_termination(results) else "feasible"
    else:
        status = "infeasible" if condition == "infeasible" else "unknown"
    if status == "unknown" and condition in ("maxTimeLimit", "maxIterations", "userInterrupt"):
        status = "stopped"
    return status, message


def _is_feasible(model: Any) -> bool:
    for part in model.component_data_objects((pyo.Var, pyo.Constraint), active=True):
        value = part(exception=False)
        if value is not None:
            miss = max(
                value - part.ub if part.has_ub() else 0, part.lb - value if part.has_lb() else 0
            )
            if not miss <= FEASIBLE * max(1.0, abs(value)):
                return False
    return True


def heads_and_powers(
    case: Case, storage: Monthly, turbined: Monthly, spill: Monthly
) -> tuple[Monthly, Monthly]:
    """What a plan yields by the curves of this case."""
    heads, powers = {}, {}
    for i, plant in case.cascade.items():
        level = np.concatenate(([plant.storage_start], storage[i][:-1]))
        if case.head_storage == "mean":
            level = (level + storage[i]) / 2
        heads[i] = plant.head(level, turbined[i], spill[i]) + np.zeros(len(level))
        powers[i] = plant.productivity * turbined[i] * heads[i]
    return Monthly(storage.first, heads), Monthly(storage.first, powers)


def _table(case: Case, component: Any, names: Any, read: Any = pyo.value) -> dict[str, Array]:
    return {i: np.array([read(component[i, t]) for t in case.labels], float) for i in names}


def read_water(case: Case, m: Any) -> tuple[Monthly, Monthly, Monthly]:
    """The model's storages, turbined flows and spills."""
    storage = {i: np.full(len(m.months), plant.storage_start) for i, plant in case.cascade.items()}
    storage |= _table(case, m.storage, m.reservoirs)
    turbined, spill = (_table(case, flow, m.plants) for flow in (m.turbined, m.spill))
    first = case.labels[0]
    return Monthly(first, storage), Monthly(first, turbined), Monthly(first, spill)


def _read_schedule(case: Case, m: Any, solver: str, status: str, message: str) -> Schedule:
    table, monthly = partial(_table, case), partial(Monthly, case.labels[0])
    storage, turbined, spill = read_water(case, m)
    head, power = heads_and_powers(case, storage, turbined, spill)
    unit = pyo.value(m.objective_unit)
    priced = status == "optimal" and len(m.dual) > 0
    gain = unit if case.objective == "energy" else -unit
    values = table(m.balance, m.plants, lambda row: gain * m.dual.get(row, 0.0) + 0.0)
    dispatch = _dispatch(case, m, power) if case.objective == "dispatch" else {}
    if dispatch and priced:
        duals = table(m.demand, m.areas, lambda row: m.dual.get(row, 0.0))
        dispatch["marginal_cost"] = {a: unit * y / megawatt_hours(case) for a, y in duals.items()}
    objective = next(m.component_data_objects(pyo.Objective, active=True))
    return Schedule(
        case,
        solver,
        status,
        message,
        objective=pyo.value(objective) * (unit if objective is m.objective else 1.0),
        balance_error=max(abs(row.slack()) for row in m.balance.values()),
        inflow=monthly(table(m.inflow, m.plants)),
        storage=storage,
        turbined=turbined,
        spill=spill,
        head=head,
        power=power,
        water_value=monthly(values) if priced else None,
        dispatch={name: monthly(by_area) for name, by_area in dispatch.items()},
    )


def _dispatch(case: Case, m: Any, power: Monthly) -> dict[str, dict[str, Array]]:
    month = {t: k for k, t in enumerate(case.labels)}
    sources = ("hydro", "thermal", "imports", "deficit")
    sums = {name: {area: np.zeros(len(month)) for area in case.areas} for name in sources}
    for i, plant in case.cascade.items():
        sums["hydro"][str(plant.area)] += power[i]
    for unit, t in by_month(case.thermals, case.horizon):
        sums["thermal"][unit.area][month[t]] += m.thermal[unit.name, t].value
    for (source, target, t), flow in m.interchange.items():
        sums["imports"][source][month[t]] -= flow.value
        sums["imports"][target][month[t]] += flow.value
    for (area, t), short in m.deficit.items():
        sums["deficit"][area][month[t]] = short.value
    tables = {name: {area: sums[name][area] for area in case.load} for name in sources}
    surplus = {a: sum(sums[name][a] for name in sources) - load for a, load in case.load.items()}
    return {"demand": case.load, **tables, "surplus": {a: v.clip(0) for a, v in surplus.items()}}
