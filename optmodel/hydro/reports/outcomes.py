"""A simulation's figures, from which its tables and its page are made."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..case.cascade import Array
from ..case.definition import Case
from ..case.energy import greatest_energy
from .operation import Operation
from .plan import RESULTS_FORMAT
from .training import Training

PERCENTILES = {"min": 0, "p5": 5, "p25": 25, "median": 50, "p75": 75, "p95": 95, "max": 100}


def spread(values: Sequence[float] | Array) -> dict[str, float]:
    """Of the values that are known. It is empty if none is."""
    known = np.asarray(values, float).ravel()
    known = known[~np.isnan(known)]
    if not len(known):
        return {}
    found = np.percentile(known, list(PERCENTILES.values())).tolist()
    return {"mean": float(known.mean()), **dict(zip(PERCENTILES, found, strict=True))}


@dataclass(frozen=True)
class Outcomes:
    """Some of the policies "foresight", "rolling" and "sddp", through the same scenarios.

    Attributes:
        operations: By policy, then by scenario.
        failures: In the same way, why a scenario has no operation. It is left out of the spread.
    """

    case: Case = field(repr=False)
    solver: str
    operations: dict[str, dict[str, Operation]] = field(repr=False)
    failures: dict[str, dict[str, str]]
    _training: Training | None = field(default=None, repr=False)

    @property
    def _sense(self) -> int:
        return -1 if self.case.objective == "energy" else 1

    def total(self, run: Operation) -> float:
        """An operation's objective, made worse by its penalty. Policies are compared by this."""
        return run.objective + self._sense * run.penalty

    @property
    def regrets(self) -> dict[str, float]:
        """By scenario, how much worse the rolling policy did than foresight."""
        return self._regrets("rolling")

    def _regrets(self, policy: str) -> dict[str, float]:
        known = self.operations.get("foresight", {})
        return {
            name: self._sense * (self.total(run) - self.total(known[name]))
            for name, run in self.operations.get(policy, {}).items()
            if name in known
        }

    def summary(self) -> dict[str, Any]:
        """The contents of simulation.json."""
        case = self.case
        figures = {
            "format": RESULTS_FORMAT,
            "case": case.name,
            "objective_kind": case.objective,
            "solver": self.solver,
            "start": case.labels[0],
            "months": len(case.labels),
            "useful_storage": sum(plant.useful_storage for plant in case.cascade.values()),
            "greatest_stored_energy": {a: float(e[0]) for a, e in greatest_energy(case).items()},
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
        if not runs:
            return figures
        rows = [self._row(run) for run in runs]
        figures |= {name: spread([row[name] for row in rows]) for name in rows[0]}
        figures["shortfall_risk"] = float(np.mean([bool(run.misses) for run in runs]))
        if self.case.objective == "dispatch":
            figures["deficit_risk"] = float(np.mean([run.deficit.any() for run in runs]))
        if policy != "foresight" and (regrets := self._regrets(policy)):
            figures["regret"] = spread(list(regrets.values()))
        if promised := [run.promised for run in runs if run.promised is not None]:
            figures["promised"] = spread(promised)
        for name in "stored_energy", "marginal_cost":
            figures[name] = {
                area: spread([getattr(run, name)[area] for run in runs])
                for area in getattr(runs[0], name)
            }
        return figures | {"misses": _misses(runs)}

    def _row(self, run: Operation) -> dict[str, float]:
        row = {name: getattr(run, name) for name in ("objective", "penalty", "shortfall", "energy")}
        if self.case.objective == "dispatch":
            row["deficit_energy"] = float(run.deficit @ self.case.weights)
        row |= {"least_stored": float(run.stored.min()), "end_stored": float(run.stored[-1])}
        return row | run.costs | {"total": self.total(run)}


def _misses(runs: Sequence[Operation]) -> list[dict[str, Any]]:
    """Each requirement that some scenario missed. The dearest comes first."""
    found = defaultdict(list)
    for run in runs:
        for miss in run.misses:
            found[miss.name, miss.limit].append(miss)
    figures = [
        {
            "name": name,
            "limit": limit,
            "scenarios": len(own),
            "largest": max(miss.amount for miss in own),
            "mean_penalty": sum(miss.penalty for miss in own) / len(runs),
        }
        for (name, limit), own in found.items()
    ]
    return sorted(figures, key=lambda row: -row["mean_penalty"])
