"""The verifier's word on the point that an outside solver left in a model."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ... import (
    Options,
    OptmodelError,
    Outcome,
    Preparation,
    Problem,
    Run,
    Solver,
    Stop,
    classify_point,
    read_model,
    set_scaling_factors,
)
from ...interface.own import solver_object
from ...numerics.arrays import Floats
from .table import Trial

#: A solve that hands its start to the verifier. This preset does not move it off its bounds, and
#: so small a penalty leaves the multipliers as they are.
_AS_GIVEN = {"max_iter": 0, "preset": "shifted", "penalty": 1e-12}
_FEASIBLE = ("feasible", "optimal")
_REFUSED = (
    "The verifier finds the point infeasible: an integer, a list of values or an SOS does not "
    "hold, or a constraint is missed by more than the size of its terms allows."
)


class Examination:
    """The solver gets a `copy`. Only its values and multipliers come back to the model, which is
    ours to change, so nothing else that the solver does to the copy can sway the verdict."""

    def __init__(self, model: Any) -> None:
        self._model, self._continuous = model, read_model(model).continuous
        if self._continuous:  # some solvers raise if a discrete model asks for multipliers
            if not isinstance(model.component("dual"), pyo.Suffix):
                model.del_component("dual")
                model.dual = pyo.Suffix()
            model.dual.direction |= pyo.Suffix.IMPORT
        self.copy = model.clone()
        if self._continuous:  # the answer will stand as the start, and says less of the sizes
            set_scaling_factors(model)
        self._variables, self._rows = (
            list(zip(*(m.component_data_objects(kind) for m in (model, self.copy)), strict=True))
            for kind in (pyo.Var, pyo.Constraint)
        )
        for _, twin in self._variables:
            twin.stale = True

    def verdict(self) -> Trial:
        """The status, the objective and the violation. It is `optimal` only if continuous."""
        free = [(own, twin) for own, twin in self._variables if not own.fixed]
        # Staleness alone will not do: any later solve, of any model, makes all values stale.
        if free and all(twin.stale and twin.value == own.value for own, twin in free):
            return Trial("", "", "unknown", message="The solver loaded no point.")
        for own, twin in free:
            own.set_value(twin.value, skip_validation=True)
        found = _feasibility(self._model)
        if found.status != "feasible" or not self._continuous:
            return found
        duals = self.copy.component("dual") or {}
        optimal, message = self._verify([duals.get(twin) or 0.0 for _, twin in self._rows])
        optimal = optimal or self._verify([0.0] * len(self._rows))[0]  # as with no objective
        if not optimal:
            with suppress(OptmodelError):  # too large, or a slope is undefined
                point = classify_point(self._model)
                optimal = self._verify([point.duals.get(row.name, 0.0) for row, _ in self._rows])[0]
                message = message if point.kind == "minimiser" else point.message
        if optimal:
            return replace(found, status="optimal", message="The verifier confirms an optimum.")
        return replace(found, message=message)

    def _verify(self, duals: list[float]) -> tuple[bool, str]:
        """Whether the model's values are optimal with these multipliers, and words if not."""
        model = self._model
        model.dual.direction = pyo.Suffix.EXPORT
        for (row, _), dual in zip(self._rows, duals, strict=True):
            model.dual[row] = dual
        found = pyo.SolverFactory("auglag").solve(model, load_solutions=False, **_AS_GIVEN).details
        if found.residuals is None:
            return False, "The point is feasible, and the verifier could say no more."
        _, stationarity, complementarity = found.residuals
        return found.status == "optimal", (
            f"The point is feasible, but no optimum to the verifier: stationarity "
            f"{stationarity:.1e}, complementarity {complementarity:.1e}."
        )


def _tidied(problem: Problem) -> Floats:
    """The start, within its bounds and with whole numbers made exact, as our solvers give them."""
    x = problem.clip(problem.start.x)  # interior-point solvers relax the bounds a little
    return np.where(problem.discrete & (abs(x - x.round()) <= Options.feas_tol), x.round(), x)


class _Given(Solver):
    """Takes no step, so that the verifier judges the start."""

    discrete = True

    def preparation(self, options: Options) -> Preparation:
        return Preparation(reformulate=False, rows_to_bounds=False, user_scaling=False)

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return Outcome(Stop.ITERATION_LIMIT, problem.point(_tidied(problem)))


def _feasibility(model: Any) -> Trial:
    """Whether the model's values are feasible. A plain miss is named; the verifier has the rest."""
    problem = read_model(model)
    given, x = problem.start.x, _tidied(problem)
    with np.errstate(all="ignore"):
        at = problem.functions.at(x)
        excess = np.concatenate(
            (problem.violations(at.rows), abs(given - x) / np.maximum(abs(x), 1.0))
        )
    violation = float(excess.max(initial=0.0))
    found = Trial("", "", "unknown", maximise=problem.sense < 0, discrete=not problem.continuous)
    if not np.isfinite(violation + at.objective):
        return replace(found, message="A function is undefined at the point.")
    objective = float(at.objective) if problem.objective_name else None
    found = replace(found, objective=objective, violation=violation)
    if violation > Options.feas_tol:
        worst = [*problem.row_names, *problem.variable_names][int(excess.argmax())]
        return replace(found, message=f"The point violates '{worst}' by {violation:.1e}.")
    if solver_object(_Given).solve(model, load_solutions=False).details.status not in _FEASIBLE:
        return replace(found, message=_REFUSED)
    return replace(found, status="feasible", message="The point is feasible.")
