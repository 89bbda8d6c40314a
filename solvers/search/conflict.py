"""Name the rows of an infeasible mixed-integer problem that are enough to make it so."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from optmodel import Options, Problem, Run, Solver, Status, Stop
from optmodel.plugin.pipeline import solve_with


def conflicting_rows(problem: Problem, run: Run, solver: Solver, options: Options) -> list[int]:
    """A deletion filter (Chinneck and Dravnieks, 1991), on blocks that halve.

    The rows that it returns are always infeasible together. Given time, no fewer of them are.
    """
    deadline = perf_counter() + run.spare_time

    def infeasible(rows: list[int]) -> bool:
        nonlocal deadline
        used = np.isin(np.arange(problem.m), rows)
        part = replace(
            problem,
            objective_name=None,
            row_lower=np.where(used, problem.row_lower, -np.inf),
            row_upper=np.where(used, problem.row_upper, np.inf),
        )
        limited = replace(options, time_limit=max(deadline - perf_counter(), 0.0))
        result = solve_with(solver, "", part, limited).result
        if result.stop is Stop.INTERRUPTED:  # what is known by now is kept
            deadline = -np.inf
        return result.status is Status.INFEASIBLE

    rows, size = list(range(problem.m)), problem.m
    while size > 0:
        size, start = (size + 1) // 2 if size > 1 else 1, 0
        while start < len(rows) and perf_counter() < deadline:
            fewer = rows[:start] + rows[start + size :]
            if infeasible(fewer):
                rows = fewer
            else:
                start += size
        size *= size > 1
    return rows
