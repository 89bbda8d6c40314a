"""Simulate a policy alone through thousands of series, as NEWAVE's final simulation does."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

from ...errors import OptionError
from ...output.workbook import is_workbook
from ..case.cascade import Array
from ..case.definition import Case
from ..case.monthly import Monthly
from ..case.names import CaseError, nearest
from ..reports.series import QUANTITIES, Batch, Collector, batch_of
from ..reports.spreads import PolicySimulation
from .inflows import natural_of, require_whole
from .operating import PolicyOperator
from .policy import Policy
from .workers import Workers

#: The series of one task. They share each month's program, whose first solve is the dear one.
BATCH = 20
#: Each worker gets this many tasks in a round, whose results are in memory together.
TASKS_PER_WORKER = 4

#: By name, a series: its natural flows, or the number from which the worker draws them.
Task = dict[str, Array | int]


def simulate_policy(
    case: Case,
    policy: Policy,
    out: str | os.PathLike[str],
    series: int | Mapping[str, Monthly] = 2000,
    *,
    seed: int = 0,
    quantities: Collection[str] = QUANTITIES,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> PolicySimulation:
    """Operate a case by a trained policy through many series, and write each month of each.

    Memory does not grow with the number of series. Ctrl-C keeps those that have ended.

    Args:
        out: The folder for the tables and the page.
        series: How many to draw from the policy's own inflow model, which goes on from the case's
            past inflows. Or else inflows by name, such as `historical_windows(case)`.
        quantities: What the long table holds; by default, everything.
        executor: A `concurrent.futures` executor or a Dask client. Without one, `workers` is the
            number of local processes. Neither changes the result.
        progress: Whether to draw a bar on standard error; by default, on a terminal.
    """
    if is_workbook(Path(out)):
        raise OptionError("So many series do not fit a workbook. Name a folder for the results.")
    for name in set(quantities) - set(QUANTITIES):
        hint = nearest(name, QUANTITIES) or f" There are {', '.join(QUANTITIES)}."
        raise OptionError(f"'{name}' is no quantity of a simulation.{hint}")
    require_whole("seed", seed, 0)
    given = None
    if isinstance(series, Mapping):
        given = [(str(name), natural_of(case, name, own)) for name, own in series.items()]
        if not given:
            raise CaseError("There is no scenario to simulate.")
        count = len(given)
    else:
        require_whole("series", series, 1)
        count = series

    def task(first: int) -> Task:
        if given is not None:
            return dict(given[first : first + BATCH])
        return {str(k + 1): k for k in range(first, min(first + BATCH, count))}

    policy = policy._from(case)
    job = partial(_simulate, PolicyOperator(case, policy), seed, tuple(quantities))
    firsts = range(0, count, BATCH)
    console = Console(stderr=True)
    silent = not (console.is_terminal or console.is_jupyter if progress is None else progress)
    with (
        Workers(executor, workers, len(firsts)) as pool,
        closing(Collector(case, Path(out))) as results,
    ):
        step = TASKS_PER_WORKER * pool.count if pool.count > 1 else 1
        try:
            for k in track(range(0, len(firsts), step), "Series", console=console, disable=silent):
                for batch in pool.each(job, [task(first) for first in firsts[k : k + step]]):
                    results.add(batch)
        except KeyboardInterrupt:
            if not results.count:
                raise
        return results.finish(policy._training(case), interrupted=results.count < count)


def _simulate(operator: PolicyOperator, seed: int, quantities: Sequence[str], task: Task) -> Batch:
    months = len(operator.case.horizon)
    flows = [
        operator.inflows.sample(months, seed, own) if isinstance(own, int) else own
        for own in task.values()
    ]
    operated = dict(zip(task, operator.operate(flows), strict=True))
    return batch_of(operator.case, operator.periods, quantities, operated)
