"""Make a table and a plot from saved results: python benchmarks/report.py [FOLDER] [--publish]

With --publish, the folder's results replace those of the same sets in benchmarks/results. The
manual's plot, and its tables between `<!-- figures -->` and `<!-- end of figures -->`, are then
made from benchmarks/results. A mark that names sets, as `<!-- figures: cutest -->` does, gets a
short table, and `<!-- figures: latency -->` gets the times of latency.py.
"""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from harness import figures
from harness.figures import LATENCY, PLOT
from harness.results import Results
from harness.sets import SETS

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = ROOT / "benchmarks" / "results"
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmarks.md")
MARKED = re.compile(r"(<!-- figures:?([\w -]*) -->).*?(<!-- end of figures -->)", re.S)


def load(folder: Path) -> dict[str, Results]:
    return figures.load(folder, [*SETS, LATENCY])


def of_sets(runs: dict[str, Results]) -> dict[str, Results]:
    return {name: results for name, results in runs.items() if name in SETS}


def filled(page: str, runs: dict[str, Results]) -> str:
    """The text of a page, with its tables made from these results."""

    def table(names: list[str]) -> str:
        if not names:
            return figures.full_table(of_sets(runs))
        if names == [LATENCY]:
            return figures.latency_table(runs[LATENCY]) if LATENCY in runs else "Not measured."
        return figures.short_table({name: runs[name] for name in names if name in runs})

    return MARKED.sub(lambda mark: f"{mark[1]}\n\n{table(mark[2].split())}\n\n{mark[3]}", page)


def publish(runs: dict[str, Results]) -> None:
    for name, results in runs.items():
        results.save(PUBLISHED / f"{name}.csv")
    published = load(PUBLISHED)
    for page in PAGES:
        page.write_text(filled(page.read_text("utf-8"), published), "utf-8", newline="\n")
    figures.draw_profiles(of_sets(published), ROOT / "docs" / PLOT)
    if older := [name for name in published if name not in runs]:
        print(f"These keep the results of an earlier run: {', '.join(older)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build" / "figures")
    parser.add_argument("--publish", action="store_true", help="put them into the manual")
    given = parser.parse_args()
    runs = load(given.folder)
    if not runs:
        parser.error(f"{given.folder} holds no results: benchmarks/run.py makes them")
    print(figures.full_table(of_sets(runs)))
    if LATENCY in runs:
        print(f"\n{figures.latency_table(runs[LATENCY])}")
    if given.publish:
        publish(runs)
    elif figures.draw_profiles(of_sets(runs), given.folder / PLOT):
        print(f"The profiles are in {given.folder / PLOT}.")


if __name__ == "__main__":
    main()
