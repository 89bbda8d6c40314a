"""The results of one set as a CSV file, and the figures that sum them up."""

from __future__ import annotations

import csv
import math
import os
import platform
import re
import shutil
import statistics
import subprocess
from collections import Counter
from dataclasses import dataclass, field
from importlib.metadata import distributions
from pathlib import Path

from .solving import Outcome

COLUMNS = ("problem", "solver", "verdict", "seconds", "evidence")
#: The verdicts that count as an optimum.
CHECKED = ("solved", "local")
#: Seconds added to every time before two are compared, so that trivial solves do not rule.
SHIFT = 0.01
PACKAGES = ("optmodel", "pyomo", "numpy", "scipy", "highspy", "pyscipopt", "pounce-solver")


def ipopt_version() -> str | None:
    """That of the real Ipopt on the PATH. An executable that stands in for it does not count."""
    if not (executable := shutil.which("ipopt")):
        return None
    said = subprocess.run([executable, "-v"], capture_output=True, text=True).stdout
    found = re.match(r"Ipopt ([\d.]+)", said)
    return found[1] if found and "optmodel" not in said else None


def this_machine() -> str:
    versions = {package.name.lower(): package.version for package in distributions()}
    software = [f"{name} {versions[name]}" for name in PACKAGES if name in versions]
    if ipopt := ipopt_version():
        software.append(f"Ipopt {ipopt}")
    system = f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores"
    return ", ".join([system, f"Python {platform.python_version()}", *software])


@dataclass
class Results:
    machine: str = field(default_factory=this_machine)
    #: By solver, ours first, and then by problem.
    outcomes: dict[str, dict[str, Outcome]] = field(default_factory=dict)

    def add(self, problem: str, solver: str, outcome: Outcome) -> None:
        self.outcomes.setdefault(solver, {})[problem] = outcome

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(f"# {self.machine}\n")
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS)
            for solver, own in self.outcomes.items():
                for problem, o in own.items():
                    writer.writerow((problem, solver, o.verdict, f"{o.seconds:.4f}", o.evidence))

    @classmethod
    def load(cls, path: Path) -> Results:
        with path.open(encoding="utf-8", newline="") as file:
            results = cls(file.readline().removeprefix("#").strip())
            for line in csv.DictReader(file):
                outcome = Outcome(line["verdict"], float(line["seconds"]), line["evidence"])
                results.add(line["problem"], line["solver"], outcome)
        return results

    def counts(self, solver: str) -> Counter[str]:
        return Counter(outcome.verdict for outcome in self.outcomes[solver].values())

    def costs(self) -> dict[str, list[float]]:
        """Each solver's shifted time on each problem, which is infinite without an optimum."""
        problems = next(iter(self.outcomes.values()))
        return {
            solver: [
                own[p].seconds + SHIFT if own[p].verdict in CHECKED else math.inf for p in problems
            ]
            for solver, own in self.outcomes.items()
        }

    def time_ratios(self) -> tuple[float, float] | None:
        """Our time over the peer's where both reach an optimum: geometric mean, and largest."""
        if len(self.outcomes) != 2:
            return None
        pairs = zip(*self.costs().values(), strict=True)
        ratios = [ours / theirs for ours, theirs in pairs if max(ours, theirs) < math.inf]
        return (statistics.geometric_mean(ratios), max(ratios)) if ratios else None
