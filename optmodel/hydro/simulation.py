"""Operate a case through many inflow scenarios, and report the spread."""

from __future__ import annotations

import hashlib
import os
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from optmodel import Failure, OptmodelError, run_many, solve_many

from ..output.files import Verbatim, csv_text, json_text, write_files
from .cascade import Array
from .case import FORMAT, Case, Monthly
from .inflows import historical_windows
from .names import CaseError
from .policies import Operation, operate
from .report import simulation_page
from .schedule import DEFAULT_SOLVER

PERCENTILES = {"min": 0, "p5": 5, "p25": 25, "median": 50, "p75": 75, "p95": 95, "max": 100}


def spread(values: Sequence[float] | Array) -> dict[str, float]:
    found = np.percentile(values, list(PERCENTILES.values())).tolist()
    return {"mean": float(np.mean(values)), **dict(zip(PERCENTILES, found, strict=True))}


@dataclass(frozen=True)
class Simulation:
    """The policies "foresight" and perhaps "rolling", each through the same scenarios.

    Attributes:
        operations: By policy, then by scenario.
        failures: In the same way, why a scenario has no operation. It is left out of the spread.
    """

    case: Case = field(repr=False)
    solver: str
    operations: dict[str, dict[str, Operation]] = field(repr=False)
    failures: dict[str, dict[str, str]]

    @property
    def _sense(self) -> int:
        return -1 if self.case.objective == "energy" else 1

    def total(self, run: Operation) -> float:
        """An operation's objective, made worse by its penalty. Policies are compared by this."""
        return run.objective + self._sense * run.penalty

    @property
    def regrets(self) -> dict[str, float]:
        """By scenario, how much worse the rolling policy did than foresight."""
        known = self.operations["foresight"]
        return {
            name: self._sense * (self.total(run) - self.total(known[name]))
            for name, run in self.operations.get("rolling", {}).items()
            if name in known
        }

    def summary(self) -> dict[str, Any]:
        """The contents of simulation.json."""
        case = self.case
        figures = {
            "format": FORMAT,
            "case": case.name,
            "objective_kind": case.objective,
            "solver": self.solver,
            "start": case.labels[0],
            "months": len(case.labels),
            "useful_storage": sum(plant.useful_storage for plant in case.cascade.values()),
            "policies": {policy: self._figures(policy) for policy in self.operations},
        }
        if self.regrets:
            figures["regret"] = spread(list(self.regrets.values()))
        return figures | {"units": case.units}

    def _figures(self, policy: str) -> dict[str, Any]:
        runs = list(self.operations[policy].values())
        figures: dict[str, Any] = {
            "scenarios": len(runs),
            "optimal": sum(run.status == "optimal" for run in runs),
            "failures": self.failures[policy],
        }
        if runs:
            rows = [self._row(run) for run in runs]
            figures |= {name: spread([row[name] for row in rows]) for name in rows[0]}
            figures["shortfall_risk"] = float(np.mean([run.shortfall > 0 for run in runs]))
            if self.case.objective == "dispatch":
                figures["deficit_risk"] = float(np.mean([run.deficit.any() for run in runs]))
        return figures

    def _row(self, run: Operation) -> dict[str, float]:
        row = {name: getattr(run, name) for name in ("objective", "penalty", "shortfall", "energy")}
        if self.case.objective == "dispatch":
            row["deficit_energy"] = float(run.deficit @ self.case.weights)
        return row | {"least_stored": float(run.stored.min()), "end_stored": float(run.stored[-1])}

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write scenarios.csv, scenario_months.csv, simulation.json and simulation.html."""
        runs = [
            (name, policy, run)
            for policy, operations in self.operations.items()
            for name, run in operations.items()
        ]
        columns = list(self._row(runs[0][2]))
        totals: list[Sequence[Any]] = [
            (_name(name), policy, run.status, *self._row(run).values())
            for name, policy, run in runs
        ]
        totals += [
            (_name(name), policy, "failed", *[None] * len(columns))
            for policy, failures in self.failures.items()
            for name in failures
        ]
        months = (
            (_name(name), policy, Verbatim(month), stored, deficit)
            for name, policy, run in runs
            for month, stored, deficit in zip(
                self.case.labels, run.stored, run.deficit, strict=True
            )
        )
        header = ("scenario", "policy")
        texts = {
            "scenarios.csv": csv_text((*header, "status", *columns), totals),
            "scenario_months.csv": csv_text((*header, "month", "stored", "deficit"), months),
            "simulation.json": json_text(self.summary()),
            "simulation.html": simulation_page(self),
        }
        return write_files(Path(folder), texts)


def _name(scenario: str) -> str:
    return Verbatim(scenario) if len(scenario) == 4 and scenario.isdigit() else scenario


def simulate(
    case: Case,
    scenarios: Mapping[str, Monthly] | None = None,
    rolling: bool = False,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    **batch: Any,
) -> Simulation:
    """Operate a case through each scenario with perfect foresight, and with `rolling` also without.

    Args:
        scenarios: Inflows by name, of the case's own kind; by default, the historical windows.
        solver: The name of one of optmodel's solvers, and `options` are its options.
        batch: Keywords of `optmodel.run_many`: `executor`, `workers`, `progress`, `resume`.
    """
    solver = solver or DEFAULT_SOLVER
    solve_many([], solver=solver, options=options, progress=False)  # refuses here, not in workers
    if rolling and len(case.inflows.span) < 12:
        raise CaseError("A rolling policy plans on mean inflows, which need a year of inflows.")
    scenarios = historical_windows(case) if scenarios is None else scenarios
    if not scenarios:
        raise CaseError("There is no scenario to simulate.")
    flows = {str(name): _natural(case, name, inflows) for name, inflows in scenarios.items()}
    policies = ("foresight", "rolling")[: 1 + bool(rolling)]
    tasks = [(policy, name) for name in flows for policy in policies]
    case = replace(case)  # without what it has cached, so that equal cases pickle alike
    key = hashlib.sha256(pickle.dumps((case, solver, repr(options)))).hexdigest()
    batch.setdefault("label", "Scenarios")
    results = run_many(
        partial(operate, key, case, solver, options),
        [(policy, flows[name]) for policy, name in tasks],
        **batch,
    )
    done = Simulation(case, solver, {p: {} for p in policies}, {p: {} for p in policies})
    for (policy, name), result in zip(tasks, results, strict=True):
        if isinstance(result, Failure):
            done.failures[policy][name] = result.message or result.error
        else:
            done.operations[policy][name] = result
    if not any(done.operations.values()):
        name, message = next(iter(done.failures["foresight"].items()))
        raise OptmodelError(f"No scenario could be solved. In '{name}': {message}")
    return done


def _natural(case: Case, name: str, inflows: Monthly) -> Array:
    span = {"start": case.labels[0], "months": len(case.labels), "inflow_year": None}
    try:
        return replace(case, inflows=inflows, objective="energy", **span).natural  # type: ignore[arg-type]
    except CaseError as error:
        raise CaseError(f"Scenario '{name}': {error}") from None
