"""Derivatives of an optimum in the model's data, by the implicit function theorem.

On a fixed active set, with L = f - y'c, differentiating the KKT conditions gives

    [[H, A'], [A, 0]] (dx, -dy) = (-H dq, db - J dq)

where dq moves the held inputs (parameters, fixed variables, variables on a bound) and db the
active rows' bounds (Fiacco 1976).
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from ..algebra.evaluator import Evaluator, Sweep
from ..algebra.graph import Graph
from ..arrays import Floats
from ..errors import OptmodelWarning, SensitivityError
from ..problem import Problem
from ..verify.second_order import ActiveSystem
from .reader import Reading
from .walk import Walk, number


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives in one parameter: of the optimal objective, each variable and each multiplier.

    `values` and `duals` are indexed by the model's variables and constraints.
    """

    objective: float
    values: Any
    duals: Any


class Differentiator:
    def __init__(self, reading: Reading, problem: Problem, system: ActiveSystem) -> None:
        self.reading, self.problem, self.system = reading, problem, system

    def _solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            found = self.system.solve(top, bottom)
        if found is None:
            raise SensitivityError(
                "The optimum has no derivative: it is not isolated, or its active rows are "
                "dependent and move apart."
            )
        return found

    def sensitivity(self, parameter: Any) -> Sensitivity:
        name = getattr(parameter, "name", repr(parameter))
        if not (
            hasattr(parameter, "is_parameter_type")
            and not parameter.is_indexed()
            and not parameter.is_constant()
            and (
                parameter.is_parameter_type() or (parameter.is_variable_type() and parameter.fixed)
            )
        ):
            raise SensitivityError(f"'{name}' is not one mutable parameter or one fixed variable.")
        reading, system, check, n, m = (
            self.reading,
            self.system,
            self.system.check,
            self.problem.n,
            self.problem.m,
        )
        held, bounds = np.zeros(system.n), np.zeros(system.m)
        for j in system.held[:n].nonzero()[0].tolist():
            held[j] = reading.inputs[j] is parameter
        pressed = [
            j
            for j in system.held[:n].nonzero()[0].tolist()
            if not getattr(reading.inputs[j], "fixed", True)
        ]
        held[pressed] = _slopes([self._bound_of(j) for j in pressed], parameter)
        rows = system.active[:m].nonzero()[0].tolist()
        bounds[rows] = _slopes(
            [
                (
                    reading.row_lower
                    if check.y[i] > 0 or reading.row_upper[i] is None
                    else reading.row_upper
                )[i]
                for i in rows
            ],
            parameter,
        )
        with np.errstate(all="ignore"):
            top = -check.sweep.hessian_product(check.weights, held)
            direct = check.sweep.tangents(held)[check.sweep.evaluator.graph.top.forms]
            dx, minus_dy = self._solve(top, bounds - direct[1:])
            dx += held
            change = check.sweep.tangents(dx)[check.sweep.evaluator.graph.top.forms]
        self._warn_if_one_sided(dx, change[1:])
        variables = (
            (v, d)
            for v, d in zip(reading.inputs, dx.tolist(), strict=False)
            if v.is_variable_type()
        )
        duals = zip(reading.constraints, (-self.problem.sense * minus_dy).tolist(), strict=False)
        return Sensitivity(float(change[0]), ComponentMap(variables), ComponentMap(duals))

    def _bound_of(self, j: int) -> Any:
        """The expression of the bound that holds a variable; None if its domain does."""
        variable = self.reading.inputs[j]
        at_lower = self.system.check.z[j] > 0
        bound = variable._lb if at_lower else variable._ub
        value = (self.problem.lower if at_lower else self.problem.upper)[j]
        return bound if bound is not None and number(bound) == value else None

    def _warn_if_one_sided(self, dx: Floats, rows: Floats) -> None:
        variables, weak_rows = self.system.weakly_active()
        smooth, size = self.system.check.problem, 1e-8 * abs(dx).max(initial=0.0)
        names = [smooth.variable_names[j] for j in (variables & (abs(dx) > size)).nonzero()[0][:3]]
        names += [smooth.row_names[i] for i in (weak_rows & (abs(rows) > size)).nonzero()[0][:3]]
        if names:
            message = f"The derivative holds on one side only: {', '.join(names)} reached a bound with no multiplier."
            warnings.warn(message, OptmodelWarning, stacklevel=4)

    def inverse_reduced_hessian(self, variables: Iterable[Any]) -> Floats:
        """The block of the KKT matrix's inverse that belongs to these variables."""
        place = {id(variable): j for j, variable in enumerate(self.reading.inputs)}
        columns = []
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


def _slopes(expressions: Sequence[Any], parameter: Any) -> Floats:
    """The derivative of each bound's expression in the parameter."""
    walk = Walk(
        [0.0 if e is None or isinstance(e, int | float) else e for e in expressions],
        parametric=True,
    )
    graph = Graph(walk.run())
    direction = np.array([item is parameter for item in walk.inputs], float)
    with np.errstate(all="ignore"):
        sweep = Sweep(Evaluator(graph), np.array([number(item) for item in walk.inputs]))
        return sweep.tangents(direction)[graph.top.forms]
