"""Solve sets of problems beside a peer, and judge every answer: python benchmarks/run.py [SET ...]

It saves a CSV file for each set, and a plot. docs/benchmarks.md describes the method.
The exit code is 1 if a problem could not be run, or if our solver crashed or was judged wrong.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import re
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from harness import figures
from harness.generate import Entry, path_of
from harness.results import Results, ipopt_version
from harness.sets import SETS, ProblemSet
from harness.solving import PEERS, Job
from harness.worker import BuildError, Worker

BUILD = Path(__file__).resolve().parent.parent / "build"
DEFAULT_SETS = ("power-flow", "flowsheets", "kinks", "equilibria")
NO_IPOPT = "the real Ipopt is not on the PATH: `conda install -c conda-forge ipopt` installs it"


def main(words: list[str] | None = None) -> int:
    given, chosen = parse(words)
    # The processes that solve inherit this.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    faults = 0
    for name, (problems, entries) in chosen.items():
        folder = (given.files or given.cache / problems.listing).resolve()
        if problems.generator:
            folder.mkdir(parents=True, exist_ok=True)
            problems.generator([e for e in entries if not path_of(e, folder).exists()], folder)
        jobs = list(problems.jobs(entries, folder))
        faults += run(jobs, problems.peer, given.out / f"{name}.csv")
    runs = {name: results for name, results in figures.load(given.out).items() if name in chosen}
    if runs:
        print(f"\n{figures.full_table(runs)}\nThe results are in {given.out}.")
        figures.draw_profiles(runs, given.out / figures.PLOT)
    return int(faults > 0)


def run(jobs: list[Job], peer: str | None, path: Path) -> int:
    """Save the results after each problem, and return the number of faults."""
    path.unlink(missing_ok=True)
    results = Results()
    faults = 0
    with contextlib.closing(Worker()) as worker:
        for job in jobs:
            solvers = [job.solver, peer] if peer else [job.solver]
            try:
                outcomes = {s: worker.run(replace(job, solver=s)) for s in solvers}
            except BuildError as error:
                print(f"{job.name:28} not run: {error}", flush=True)
                faults += 1
                continue
            for solver, outcome in outcomes.items():
                results.add(job.name, solver, outcome)
            results.save(path)
            shown = [f"{s} {o.verdict:6} {o.seconds:6.2f} s" for s, o in outcomes.items()]
            print(f"{job.name:28}", " | ".join(shown), flush=True)
            faults += outcomes[job.solver].verdict in ("WRONG", "CRASH")
    return faults


def parse(
    words: list[str] | None,
) -> tuple[argparse.Namespace, dict[str, tuple[ProblemSet, list[Entry]]]]:
    """The arguments, and each set to run with its entries. What is missing is named at once."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    defaults = ", ".join(DEFAULT_SETS)
    add("sets", nargs="*", metavar="SET", help=f"of {', '.join(SETS)}; by default {defaults}")
    add("--only", default="", type=re.compile, metavar="REGEX", help="run the problems so named")
    add("--peer", choices=[*PEERS, "none"], help="in place of the set's own peer")
    add("--files", type=Path, metavar="FOLDER", help="your own .nl files of the set")
    add("--out", type=Path, default=BUILD / "figures", metavar="FOLDER", help="for the results")
    add("--cache", type=Path, default=BUILD / "problems", metavar="FOLDER", help="for .nl files")
    given = parser.parse_args(words)
    chosen = {}
    for name in given.sets or DEFAULT_SETS:
        if name not in SETS:
            parser.error(f"there is no set named {name}: choose from {', '.join(SETS)}")
        problems = SETS[name]
        if given.peer:
            problems = replace(problems, peer=None if given.peer == "none" else given.peer)
        if given.files and problems.generator:
            problems = replace(problems, generator=None, packages=())
        if problems.supplied and not (given.files and given.files.is_dir()):
            parser.error(f"{name} needs --files, with a folder of .nl files")
        if problems.peer == "ipopt" and not ipopt_version():
            parser.error(NO_IPOPT)
        for_peer = [PEERS[problems.peer], "matplotlib"] if problems.peer else []
        needed = [*problems.packages, *for_peer]
        if missing := sorted({module for module in needed if find_spec(module) is None}):
            parser.error(f"{name} needs {', '.join(missing)}, which `make figures` installs")
        if entries := [e for e in problems.entries() if given.only.search(e["name"])]:
            chosen[name] = problems, entries
    if not chosen:
        parser.error(f"no problem's name matches {given.only.pattern}")
    return given, chosen


if __name__ == "__main__":
    sys.exit(main())
