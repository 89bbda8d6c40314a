"""A linear program that HiGHS solves thousands of times, each from the basis of the last.

`highs.LinearProgram` guards any program and checks each answer, which takes longer than a small
warm solve does. This class asks more of its caller instead: the program is well scaled, it always
has an optimum, and one solve is too brief to need a time limit.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import OptmodelError
from .arrays import Floats, Ints
from .highs import Entries, pass_model

#: What differs from HiGHS's defaults. Together these take a quarter off a warm solve of 40 rows,
#: and nearly half off one of 950 rows (the months of two hydro cases).
QUICK = {
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights are dear after each new row
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # undoing it doubles the iterations
    "simplex_initial_condition_check": False,
}
#: HiGHS's defaults, with which a solve that has failed starts afresh.
CAREFUL = {"simplex_scale_strategy": 2, "dual_simplex_cost_perturbation_multiplier": 1.0}
#: HiGHS's own tolerance on a row or a bound.
TOLERANCE = 1e-7
#: The attempts after a failure. A program whose columns are held at an earlier solution inherits
#: that solution's rounding. On the Brazilian system, one month in thousands then misses by 3e-6.
RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on"},
    {"primal_feasibility_tolerance": 1e-5},
    {"primal_feasibility_tolerance": 1e-4},
)
#: With no perturbation a solve may cycle. It is given up after this many iterations for each row
#: and column: a cold solve needs about one.
ITERATIONS_PER_ROW = 50
_SETTINGS = {"output_flag": False, "threads": 1, "solver": "simplex"}
_USUAL = QUICK | {"presolve": "off", "primal_feasibility_tolerance": TOLERANCE}


class WarmProgram:
    """Minimise `cost @ x`, with x and `matrix @ x` within bounds."""

    def __init__(self) -> None:
        import highspy  # most solves never need it

        self._library = highspy
        self._highs: Any = highspy.Highs()
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._shares_scheduler = False
        self._set(_SETTINGS | _USUAL)

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def load(
        self,
        cost: Floats,
        matrix: Entries,
        rows: tuple[Floats, Floats],
        bounds: tuple[Floats, Floats],
    ) -> None:
        """Take another program. If it has the shape of the last one, the basis stays."""
        highs = self._highs
        shape = len(cost), len(rows[0])
        basis = highs.getBasis() if (highs.getNumCol(), highs.getNumRow()) == shape else None
        self._check(pass_model(highs, cost, bounds, rows, _packed(matrix, shape[1])))
        if basis is not None and basis.valid:
            highs.setBasis(basis)
        self._set({"simplex_iteration_limit": ITERATIONS_PER_ROW * sum(shape)})

    def add_rows(self, matrix: Entries, lower: Floats, upper: Floats) -> None:
        packed = _packed(matrix, len(lower))
        self._check(self._highs.addRows(len(lower), lower, upper, len(matrix.rows), *packed))

    def _check(self, status: Any) -> None:
        if status == self._library.HighsStatus.kError:
            raise OptmodelError("HiGHS refused a linear program. Check the units of its data.")

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._check(
            self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        )

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        if hasattr(self._highs, "changeRowsBounds"):
            self._check(
                self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)
            )
        else:  # an older highspy
            for change in zip(rows.tolist(), lower, upper, strict=True):
                self._check(self._highs.changeRowBounds(*change))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Call `solve` within this. A scheduler that outlived it would bind the user's HiGHS."""
        try:
            yield
        finally:
            if self._shares_scheduler:
                self._shares_scheduler = False
                self._set({"threads": 1})
            else:
                self._library.Highs.resetGlobalScheduler(True)

    def solve(self) -> tuple[float, Any]:
        """The least cost, and HiGHS's solution: the lists `col_value`, `col_dual`, `row_dual`.

        Each list is copied when it is read, so a caller pays only for those that it needs.
        """
        highs = self._highs
        highs.run()
        if highs.getModelStatus() != self._optimal:
            self._recover()
        return highs.getObjectiveValue(), highs.getSolution()

    def _recover(self) -> None:
        highs = self._highs
        if highs.getModelStatus() == self._library.HighsModelStatus.kNotset:
            # The user's own HiGHS may have a scheduler in this thread, with more threads.
            self._shares_scheduler = True
            self._set({"threads": 0})
            highs.run()
        for retry in RETRIES:
            if highs.getModelStatus() == self._optimal:
                return
            self._set(CAREFUL | retry)
            highs.clearSolver()
            highs.run()
            self._set(_USUAL)
        if (status := highs.getModelStatus()) != self._optimal:
            words = highs.modelStatusToString(status).lower()
            raise OptmodelError(f"HiGHS did not solve a program that has an optimum: {words}.")


def _packed(matrix: Entries, rows: int) -> tuple[Any, ...]:
    starts = matrix.rows.searchsorted(np.arange(rows))
    return starts.astype(np.int32), matrix.columns.astype(np.int32), matrix.values
