"""The methods of PyNumero's `AmplInterface`, from our own graph."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from ...algebra.functions import Evaluation
from ...ampl.reader import read_nl
from ...numerics.arrays import Floats, Ints


class Evaluator:
    """Each method writes into the arrays that it is given.

    As in the compiled library, indices count from 1, and a maximised objective is negated.
    """

    def __init__(self, filename: str) -> None:
        self._problem = read_nl(filename if Path(filename).is_file() else f"{filename}.nl")
        self._functions = self._problem.functions
        self._last: Evaluation | None = None

    def get_n_vars(self) -> int:
        return self._problem.n

    def get_n_constraints(self) -> int:
        return self._problem.m

    def get_nnz_jac_g(self) -> int:
        return len(self._functions.jacobian_pattern.rows)

    def get_nnz_hessian_lag(self) -> int:
        return len(self._functions.hessian_pattern.rows)

    def get_x_lower_bounds(self, out: Floats) -> None:
        out[:] = self._problem.lower

    def get_x_upper_bounds(self, out: Floats) -> None:
        out[:] = self._problem.upper

    def get_g_lower_bounds(self, out: Floats) -> None:
        out[:] = self._problem.row_lower

    def get_g_upper_bounds(self, out: Floats) -> None:
        out[:] = self._problem.row_upper

    def get_init_x(self, out: Floats) -> None:
        out[:] = self._problem.start.x

    def get_init_multipliers(self, out: Floats) -> None:
        out[:] = self._problem.start.y

    def struct_jac_g(self, rows: Ints, columns: Ints) -> None:
        pattern = self._functions.jacobian_pattern
        rows[:] = pattern.rows + 1
        columns[:] = pattern.columns + 1

    def struct_hes_lag(self, rows: Ints, columns: Ints) -> None:
        """The lower triangle."""
        upper = self._functions.hessian_pattern
        rows[:] = upper.columns + 1
        columns[:] = upper.rows + 1

    def eval_f(self, x: Floats) -> float:
        return self._problem.sense * self._evaluate(x, lambda at: at.objective)

    def eval_deriv_f(self, x: Floats, out: Floats) -> None:
        out[:] = self._problem.sense * self._evaluate(x, Evaluation.gradient)

    def eval_g(self, x: Floats, out: Floats) -> None:
        out[:] = self._evaluate(x, lambda at: at.rows)

    def eval_jac_g(self, x: Floats, out: Floats) -> None:
        out[:] = self._evaluate(x, Evaluation.jacobian)

    def eval_hes_lag(self, x: Floats, lam: Floats, out: Floats, obj_factor: float = 1.0) -> None:
        weights = np.append(self._problem.sense * obj_factor, lam)
        out[:] = self._evaluate(x, lambda at: at.hessian(weights))

    def _evaluate(self, x: Floats, part: Callable[[Evaluation], Any]) -> Any:
        with np.errstate(all="ignore"):
            if self._last is None or not np.array_equal(self._last.x, x):
                self._last = self._functions.at(np.array(x, float))
            values = part(self._last)
        if not np.isfinite(values).all():
            raise PyNumeroEvaluationError("Error in AMPL evaluation")  # callers match these words
        return values
