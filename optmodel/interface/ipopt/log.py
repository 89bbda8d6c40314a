"""The log in Ipopt's layout, from which IDAES, `parmest` and scripts read their figures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ...numerics.arrays import largest
from ...plugin.log import ROWS_PER_HEADER, Log
from ...plugin.pipeline import Solved
from ...result import Result
from .endings import Ending

#: Ipopt's columns after `iter`: Pyomo's name for each, its title, its width and its format.
_COLUMNS = (
    ("objective", "objective", 14, ".7e"),
    ("inf_pr", "inf_pr", 8, ".2e"),
    ("inf_du", "inf_du", 8, ".2e"),
    ("lg_mu", "lg(mu)", 6, ".1f"),
    ("d_norm", "||d||", 5, ".2e"),
    ("lg_rg", "lg(rg)", 6, ".1f"),
    ("alpha_du", "alpha_du", 8, ".2e"),
    ("alpha_pr", "alpha_pr", 8, ".2e"),
    ("ls", "ls", 2, "d"),
)
_FIGURES = {
    "incumbent_objective": "Objective",
    "dual_infeasibility": "Dual infeasibility",
    "constraint_violation": "Constraint violation",
    "complementarity_error": "Complementarity",
    "overall_nlp_error": "Overall NLP error",
}


class IpoptLog(Log):
    """A figure that the method does not have is a dash. Notes wait until the table has ended,
    since its readers take every line in it for an iteration.

    Attributes:
        records: The rows, as Pyomo's `extra_info.iteration_log` holds them.
        scaled: The final figures as the verifier measures them.
        unscaled: The same, in the model's own units.
    """

    def __init__(self, streams: Sequence[TextIO]) -> None:
        super().__init__(streams, {})
        self.records: list[dict[str, Any]] = []
        self.scaled: dict[str, float] = {}
        self.unscaled: dict[str, float] = {}
        self._notes: list[str] = []

    def write(self, line: str) -> None:
        if self.lines:
            self._notes.append(line)
        else:
            super().write(line)

    def row(self, values: Mapping[str, Any]) -> None:
        record = dict.fromkeys(name for name, *_ in _COLUMNS) | {
            "iter": values["iter"],
            "objective": values.get("objective"),
            "inf_pr": values.get("violation"),
            "inf_du": values.get("dual"),
            "lg_mu": _logarithm(values.get("barrier")),
            "lg_rg": _logarithm(values.get("shift")),
            "alpha_pr": values.get("step"),
            "restoration": bool(values.get("restoring")),
            "step_acceptance": None,
        }
        if len(self.records) % ROWS_PER_HEADER == 0:
            super().write(" ".join(("iter ", *(t.rjust(width) for _, t, width, _ in _COLUMNS))))
        self.records.append(record)
        cells = (
            ("-" if record[name] is None else format(record[name], spec)).rjust(width)
            for name, _, width, spec in _COLUMNS
        )
        super().write(
            f"{record['iter']:4d}{'r' if record['restoration'] else ' '} {' '.join(cells)}"
        )

    def close(self, solved: Solved, ending: Ending) -> None:
        """Write the summary, the notes and the last word."""
        if self.streams:
            self._show_reductions(solved)
            self._measure(solved)
            for line in *self._summary(solved.result), "", *self._notes:
                super().write(line)
            super().write(f"EXIT: {ending.exit_line or ending.message}")

    @property
    def iterations(self) -> int:
        return int(self.records[-1]["iter"])

    def _show_reductions(self, solved: Solved) -> None:
        """A move by the reductions alone is one step: callers divide by the count."""
        result = solved.result
        if not self.records:
            self.row({"iter": 0})
        moved = result.point is not None and (result.point.x != solved.problem.start.x).any()
        if moved and not self.iterations and not result.stop.limited:
            violation = result.residuals and result.residuals.violation
            self.row({"iter": 1, "objective": result.objective, "violation": violation})

    def _measure(self, solved: Solved) -> None:
        problem, point, residuals = solved.problem, solved.result.point, solved.result.residuals
        if point is None or residuals is None:
            return
        x, y, z, _ = point
        with np.errstate(all="ignore"):
            at = problem.functions.at(x)
            dual = largest(at.gradient() - at.jacobian_matrix().T @ y - z)
            violation = largest(problem.excess(at.rows))
            gaps = (
                _slack_products(problem.sense * z, x, problem.lower, problem.upper),
                _slack_products(problem.sense * y, at.rows, problem.row_lower, problem.row_upper),
            )
        for figures, errors in (
            (self.unscaled, (dual, violation, max(gaps))),
            (self.scaled, (residuals.stationarity, residuals.violation, residuals.complementarity)),
        ):
            figures.update(
                zip(_FIGURES, map(float, (at.objective, *errors, max(errors))), strict=True)
            )

    def _summary(self, result: Result) -> Iterator[str]:
        yield from ("", f"Number of Iterations....: {self.iterations}", "")
        if self.scaled:
            yield f"{'(scaled)':>43}{'(unscaled)':>27}"
            for name, title in _FIGURES.items():
                yield f"{title:.<24}: {self.scaled[name]:24.16e}  {self.unscaled[name]:24.16e}"
            yield ""
        evaluating = result.seconds.get("derivatives", 0.0)
        for title, figure in (
            ("Number of objective function evaluations", result.evaluations.get("values", 0)),
            ("Number of objective gradient evaluations", result.evaluations.get("derivatives", 0)),
            ("Number of Lagrangian Hessian evaluations", result.evaluations.get("hessians", 0)),
            (
                "Total CPU secs in IPOPT (w/o function evaluations)",
                f"{result.seconds['total'] - evaluating:10.3f}",
            ),
            ("Total CPU secs in NLP function evaluations", f"{evaluating:10.3f}"),
        ):
            yield f"{title:53}= {figure}"


def _logarithm(value: Any) -> float | None:
    return math.log10(value) if isinstance(value, float) and value > 0 else None


def _slack_products(multipliers: Any, values: Any, lower: Any, upper: Any) -> float:
    """The largest product of a multiplier and the distance to the bound that its sign names."""
    distance = values - np.where(multipliers > 0, lower, upper)
    counted = (lower < upper) & np.isfinite(distance)
    return largest((multipliers * distance)[counted])
