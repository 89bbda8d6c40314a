"""The trials of a comparison: which count as solved, and their table, file and profiles."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

from ...errors import OptionError
from ...output.files import csv_text, write_files
from .profiles import MEASURES, Profile

#: The version of the CSV file's format.
CSV_FORMAT = 1
#: The `stop` of a run that was ended from outside: our words, then Pyomo's.
STOPPED_SHORT = frozenset(
    """iteration_limit time_limit interrupted
    maxIterations maxTimeLimit maxEvaluations userInterrupt resourceInterrupt""".split()
)
#: The least cost that counts, so that no ratio divides by 0.
LEAST_COST = {"time": 1e-6, "evaluations": 1}


@dataclass(frozen=True)
class Trial:
    """One solver's run on one model.

    Attributes:
        model, solver: Their names. A name that recurs is numbered.
        status, solved, message: The verifier's status, whether the run counts as solved, and why.
        stop: Why the run ended: a `Stop`, or an outside solver's termination condition.
        objective, violation: As the verifier computes them.
        seconds: The wall time of `solve(model)`, after an untimed solve of a tiny model. It
            includes the start of an executable.
        iterations, evaluations: The iterations, and the evaluations of the objective. For an
            executable they are read from its log, if that is like Ipopt's. For a mixed-integer
            solver they are those of its subproblems.
        maximise, discrete: Facts of the model.
    """

    model: str
    solver: str
    status: str
    stop: str = ""
    solved: bool = False
    objective: float | None = None
    violation: float | None = None
    seconds: float | None = None
    iterations: int | None = None
    evaluations: int | None = None
    maximise: bool = False
    discrete: bool = False
    message: str = ""


def _finished(trial: Trial) -> bool:
    """Nobody can check an outside solver's bound, so a discrete model asks only for a point."""
    if trial.discrete and trial.status == "feasible":
        return trial.stop not in STOPPED_SHORT
    return trial.status == "optimal"


def _rivals(trial: Trial) -> bool:
    """Whether its objective may be the one to beat. Beside a degenerate row, a continuous point
    that is merely feasible can be far better than the optimum."""
    return trial.status == "optimal" or (trial.discrete and trial.status == "feasible")


def _loss(trial: Trial) -> float:
    return (-1 if trial.maximise else 1) * (trial.objective or 0.0)


class Comparison:
    """The `trials` of some `solvers` on some `models`. `comparison[model, solver]` is one."""

    def __init__(self, trials: Iterable[Trial], gap: float) -> None:
        trials = list(trials)
        best: dict[str, float] = defaultdict(lambda: math.inf)
        for trial in filter(_rivals, trials):
            best[trial.model] = min(best[trial.model], _loss(trial))

        def solved(trial: Trial) -> bool:
            least = best[trial.model]
            return _finished(trial) and _loss(trial) <= least + gap * max(1.0, abs(least))

        self.gap = gap
        self.trials = [replace(trial, solved=solved(trial)) for trial in trials]
        self.models = list(dict.fromkeys(trial.model for trial in trials))
        self.solvers = list(dict.fromkeys(trial.solver for trial in trials))
        self._cells = {(trial.model, trial.solver): trial for trial in self.trials}

    def __getitem__(self, cell: tuple[str, str]) -> Trial:
        return self._cells[cell]

    def _column(self, solver: str) -> list[Trial]:
        return [self[model, solver] for model in self.models]

    def among(self, solvers: Sequence[str]) -> Comparison:
        """The comparison that these solvers would have given alone."""
        if not solvers or not set(solvers) <= set(self.solvers):
            raise OptionError(f"Name some of {self.solvers}, not {solvers!r}.")
        return Comparison((self[m, solver] for m in self.models for solver in solvers), self.gap)

    def profile(self, by: str = "time") -> Profile:
        """By "time" or "evaluations". The latter leaves out a solver that never counts them, and
        then a model that was solved without a count."""
        if by not in MEASURES:
            raise OptionError(f"A profile is by 'time' or 'evaluations', not {by!r}.")

        def cost(trial: Trial) -> float:
            spent = trial.seconds if by == "time" else trial.evaluations
            if not trial.solved:
                return math.inf
            return math.nan if spent is None else max(spent, LEAST_COST[by])

        solvers = [
            solver
            for solver in self.solvers
            if by == "time" or any(t.evaluations is not None for t in self._column(solver))
        ]
        rows = [[cost(self[model, solver]) for solver in solvers] for model in self.models]
        rows = [row for row in rows if row and not any(map(math.isnan, row))]
        if not rows:
            raise OptionError(f"There is no profile by {by}: no solver counted them.")
        costs = dict(zip(solvers, zip(*rows, strict=True), strict=True))
        return Profile.of(by, costs)

    def plot(self, by: str = "time", axes: Any = None) -> Any:
        """Draw a profile, and return the matplotlib axes."""
        return self.profile(by).plot(axes)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a line for each trial. The file is replaced only once the new one is whole."""
        path, header = Path(path), [*(field.name for field in fields(Trial)), "format"]
        text = csv_text(header, ((*astuple(trial), CSV_FORMAT) for trial in self.trials))
        write_files(path.parent, {path.name: text})

    def __str__(self) -> str:
        runs = [
            (
                *(t.model, t.solver, t.status, "yes" if t.solved else "no"),
                *(_shown(t.objective, ".8g"), _shown(t.evaluations), _shown(t.seconds, ".3f")),
            )
            for t in self.trials
        ]
        header = "model", "solver", "status", "solved", "objective", "evaluations", "seconds"
        errors = [f"{t.model}, {t.solver}: {t.message}" for t in self.trials if t.status == "error"]
        parts = _aligned([header, *runs], 4), errors, _aligned([*self._totals()], 1)
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    __repr__ = __str__

    def _totals(self) -> Iterator[tuple[str, ...]]:
        yield "solver", f"solved, of {len(self.models)}", "fastest", "unconfirmed", "seconds"
        profile = self.profile("time")
        for solver in self.solvers:
            column = self._column(solver)
            doubtful = sum(t.stop == "optimal" and not _finished(t) for t in column)
            counts = profile.count(solver), profile.count(solver, 1.0), doubtful
            yield solver, *map(str, counts), f"{sum(t.seconds or 0.0 for t in column):.3f}"


def _shown(value: float | None, form: str = "") -> str:
    return "-" if value is None else format(value, form)


def _aligned(rows: Sequence[Sequence[str]], words: int) -> list[str]:
    """The first columns hold words, and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'<' if k < words else '>'}{width}" for k, width in enumerate(widths)]
    return ["  ".join(map(format, row, forms)) for row in rows]
