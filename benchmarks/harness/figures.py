"""Tables in Markdown and performance profiles, from the results of several sets."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

from .results import Results
from .sets import SETS

PLOT = "profile.png"
PEER_NAMES = {"ipopt": "Ipopt", "scip_direct": "SCIP", "pounce": "POUNCE", "mindtpy": "MindtPy"}
#: The columns of the full table, and the verdicts that each counts.
COUNTS = {
    "Best known value": ("solved",),
    "Worse local optimum": ("local",),
    "No optimum": ("found", "failed", "CRASH"),
    "False claim": ("WRONG",),
}
#: The results of latency.py, which are times alone, and what each of its workloads does.
LATENCY = "latency"
WORKLOADS = {
    "cold": "The first solve: a new process imports Pyomo and solves a model of four variables",
    "tiny": "One more solve of that model, newly built. It reuses the set-up of its derivatives",
    "repeat": "One of 200 solves of it, with a parameter changed between them",
    "nmpc": "One of 50 samples of predictive control of a reactor, with 350 variables",
}


def load(folder: Path, names: Iterable[str] = tuple(SETS)) -> dict[str, Results]:
    paths = {name: folder / f"{name}.csv" for name in names}
    return {name: Results.load(path) for name, path in paths.items() if path.exists()}


def full_table(runs: dict[str, Results]) -> str:
    """A line for each solver on each set, and the machines that they ran on."""
    lines = []
    for name, results in runs.items():
        ratios = results.time_ratios()
        first = [SETS[name].title, _size(name, results)]
        last = [f"{ratio:.2f}" for ratio in ratios] if ratios else ["", ""]
        for solver in results.outcomes:
            counts = [str(_count(results, solver, verdicts)) for verdicts in COUNTS.values()]
            lines.append([*first, PEER_NAMES.get(solver, f"`{solver}`"), *counts, *last])
            first = last = ["", ""]
    head = ["Set", "Problems", "Solver", *COUNTS, "Time ratio", "Worst ratio"]
    machines = dict.fromkeys(f"Measured on {results.machine}." for results in runs.values())
    return "\n\n".join([_markdown(head, lines), *machines])


def short_table(runs: dict[str, Results]) -> str:
    """A line for each set. Each count is ours, and then the peer's."""
    columns = [column for column in COUNTS if column != "No optimum"]
    lines = []
    for name, results in runs.items():
        solvers = list(results.outcomes)
        counts = [" / ".join(str(_count(results, s, COUNTS[c])) for s in solvers) for c in columns]
        peer = "".join(PEER_NAMES[solver] for solver in solvers[1:]) or "none"
        ratio = f"{ratios[0]:.2f}" if (ratios := results.time_ratios()) else ""
        lines.append([SETS[name].title, _size(name, results), peer, *counts, ratio])
    return _markdown(["Set", "Problems", "Peer", *columns, "Time ratio"], lines)


def latency_table(results: Results) -> str:
    """The milliseconds of each workload, for us and for Ipopt."""
    ours, theirs = results.outcomes.values()
    lines = []
    for name, title in WORKLOADS.items():
        times = ours[name].seconds, theirs[name].seconds
        lines.append([title, *(f"{1e3 * t:.1f}" for t in times), f"{times[0] / times[1]:.2f}"])
    table = _markdown(["Solve", "`auglag`, ms", "Ipopt, ms", "Time ratio"], lines)
    return f"{table}\n\nMeasured on {results.machine}."


def draw_profiles(runs: dict[str, Results], path: Path) -> bool:
    """Save a panel for each set that ran beside a peer. False if none did."""
    from matplotlib.figure import Figure

    from optmodel.lab import Profile

    compared = {name: results for name, results in runs.items() if len(results.outcomes) > 1}
    if not compared:
        return False
    columns = min(3, len(compared))
    rows = math.ceil(len(compared) / columns)
    figure = Figure(figsize=(4.2 * columns, 3.3 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns, hspace=0.08, wspace=0.06)
    for k, (name, results) in enumerate(compared.items()):
        costs = {PEER_NAMES.get(solver, solver): own for solver, own in results.costs().items()}
        axes = Profile.of("time", costs).plot(figure.add_subplot(grid[k]))
        axes.set_title(SETS[name].title)
    figure.savefig(path, dpi=100)
    return True


def _count(results: Results, solver: str, verdicts: Iterable[str]) -> int:
    return sum(results.counts(solver)[verdict] for verdict in verdicts)


def _size(name: str, results: Results) -> str:
    """The number of problems. A run of a part must not pass for a run of the whole."""
    run = len(next(iter(results.outcomes.values())))
    listed = len(SETS[name].entries())
    return str(run) if run == listed else f"{run} of {listed}"


def _markdown(head: list[str], lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (head, ["---"] * len(head), *lines))
