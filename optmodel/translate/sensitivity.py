"""Derivatives of an optimum in the model's data, by the implicit function theorem.

On a fixed active set, with L = f - y'c, differentiating the KKT conditions gives

    [[H, A'], [A, 0]] (dx, -dy) = (-H dq, db - J dq)

where dq moves the held inputs (parameters, fixed variables, variables on a bound) and db the
active rows' bounds (Fiacco 1976).
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.kernel.parameter import IParameter

from ..algebra.evaluator import Evaluator, Sweep
from ..algebra.graph import Graph
from ..errors import OptmodelWarning, SensitivityError
from ..numerics.arrays import Floats
from ..problem import Problem
from ..verify.second_order import ActiveSystem
from .coefficients import number
from .reader import Reading
from .walk import Walk

#: A derivative below this share of the largest is rounding: it moves nothing off its bound.
DERIVATIVE_NOISE = 1e-8


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives in one parameter: of the optimal objective, each variable and each multiplier.

    `values` and `duals` are indexed by the model's variables and constraints.
    """

    objective: float
    values: Any
    duals: Any


class Differentiator:
    """Solves those equations at one optimum."""

    def __init__(self, reading: Reading, problem: Problem, system: ActiveSystem) -> None:
        self.reading = reading
        self.problem = problem
        self.system = system

    def _solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            found = self.system.solve(top, bottom)
        if found is None:
            raise SensitivityError(
                "The optimum has no derivative: it is not isolated, or its active constraints are "
                "dependent and move apart."
            )
        return found

    def sensitivity(self, parameter: Any) -> Sensitivity:
        if not _is_datum(parameter):
            name = getattr(parameter, "name", repr(parameter))
            raise SensitivityError(f"'{name}' is not one mutable parameter or one fixed variable.")
        reading = self.reading
        check = self.system.check
        sweep = check.sweep
        outputs = sweep.evaluator.graph.top.forms
        held, bounds = self._moves(parameter)
        with np.errstate(all="ignore"):
            top = -sweep.hessian_product(check.weights, held)
            dx, minus_dy = self._solve(top, bounds - sweep.tangents(held)[outputs][1:])
            dx += held
            change = sweep.tangents(dx)[outputs]
        self._warn_if_one_sided(dx, change[1:])
        # The reformulated problem's own variables and rows come last, and drop out here.
        values = zip(reading.inputs, dx.tolist(), strict=False)
        duals = zip(reading.constraints, (-self.problem.sense * minus_dy).tolist(), strict=False)
        variables = ComponentMap(pair for pair in values if pair[0].is_variable_type())
        return Sensitivity(float(change[0]), variables, ComponentMap(duals))

    def _moves(self, parameter: Any) -> tuple[Floats, Floats]:
        """How the parameter moves the held inputs, and the active rows' bounds."""
        reading = self.reading
        system = self.system
        held, bounds = np.zeros(system.n), np.zeros(system.m)
        columns = system.held[: self.problem.n].nonzero()[0].tolist()
        held[columns] = _derivatives([self._bound_of(j) for j in columns], parameter)
        rows = system.active[: self.problem.m].nonzero()[0].tolist()
        sides = [reading.row_lower if system.check.y[i] > 0 else reading.row_upper for i in rows]
        bounds[rows] = _derivatives(
            [side[i] for i, side in zip(rows, sides, strict=True)], parameter
        )
        return held, bounds

    def _bound_of(self, j: int) -> Any:
        """The expression that holds an input: itself if it is data, None if its domain does."""
        variable = self.reading.inputs[j]
        if _is_datum(variable):
            return variable
        at_lower = self.system.check.z[j] > 0
        bound = variable._lb if at_lower else variable._ub
        value = (self.problem.lower if at_lower else self.problem.upper)[j]
        return bound if bound is not None and number(bound) == value else None

    def _warn_if_one_sided(self, dx: Floats, rows: Floats) -> None:
        variables, weak_rows = self.system.weakly_active()
        smooth = self.system.check.problem
        size = DERIVATIVE_NOISE * abs(dx).max(initial=0.0)
        names = [smooth.variable_names[j] for j in (variables & (abs(dx) > size)).nonzero()[0][:3]]
        names += [smooth.row_names[i] for i in (weak_rows & (abs(rows) > size)).nonzero()[0][:3]]
        if names:
            message = (
                f"The derivative holds on one side only: {', '.join(names)} "
                "reached a bound with no multiplier."
            )
            warnings.warn(message, OptmodelWarning, stacklevel=4)

    def inverse_reduced_hessian(self, variables: Any) -> Floats:
        """The block of the KKT matrix's inverse that belongs to these variables."""
        place = {id(variable): j for j, variable in enumerate(self.reading.inputs)}
        columns = []
        component: Any
        for component in [variables] if hasattr(variables, "is_indexed") else variables:
            for variable in component.values() if component.is_indexed() else [component]:
                if id(variable) not in place or getattr(variable, "fixed", True):
                    raise SensitivityError(
                        f"'{variable.name}' is not a free variable of the solved model."
                    )
                columns.append(place[id(variable)])
        block = np.zeros((len(columns), len(columns)))
        for k, j in enumerate(columns):
            unit = np.zeros(self.system.n)
            unit[j] = 1.0
            block[k] = self._solve(unit, np.zeros(self.system.m))[0][columns]
        return self.problem.sense * (block + block.T) / 2


def _is_datum(item: Any) -> bool:
    """Whether this is one mutable parameter or one fixed variable."""
    if not hasattr(item, "is_constant") or item.is_indexed() or item.is_constant():
        return False
    parameter = item.is_parameter_type() or isinstance(item, IParameter)
    return parameter or (item.is_variable_type() and item.fixed)


def _derivatives(expressions: Sequence[Any], parameter: Any) -> Floats:
    """The derivative of each bound's expression in the parameter."""
    walk = Walk(
        [0.0 if e is None or type(e) in (int, float) else e for e in expressions],
        parametric=True,
    )
    graph = Graph(walk.run())
    direction = np.array([item is parameter for item in walk.inputs], float)
    with np.errstate(all="ignore"):
        sweep = Sweep(Evaluator(graph), np.array([number(item) for item in walk.inputs]))
        return sweep.tangents(direction)[graph.top.forms]
