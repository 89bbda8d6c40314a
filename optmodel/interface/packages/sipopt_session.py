"""sIpopt, the program `ipopt_sens`, which estimates the optimum for changed parameters.

A parameter is a variable that an equality holds. The suffix `sens_init_constr` marks those
equalities, `sens_state_1` the variables, and `sens_state_value_1` gives their new values
(Pirnay, Lopez-Negrete and Biegler, 2012).
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ...errors import ModelError, OptmodelWarning, SensitivityError
from ...numerics.arrays import Floats
from ...plugin import parsers
from ...plugin.pipeline import Solved
from ...problem import Point
from ...result import Status
from ...translate.answer import Answer
from ...translate.reader import Reading
from ...verify.second_order import ActiveSystem
from ..ipopt.session import IpoptSession
from ..renaming import warn_of_ignored

#: Requests for printed matrices, and options that only tune sIpopt.
_IGNORED = frozenset(
    """compute_dsdp compute_red_hessian ignore_suffix_error rh_eigendecomp
    sens_allow_inexact_backsolve sens_bound_eps sens_kkt_residuals sens_max_pdpert""".split()
)


class SensSession(IpoptSession):
    own_options = IpoptSession.own_options | {
        "run_sens": parsers.flag,
        "n_sens_steps": parsers.count,
        "sens_boundcheck": parsers.flag,
    }

    def __init__(
        self, method: str, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
    ) -> None:
        self._ignored: list[str] = []
        super().__init__(method, layers, streams)
        warn_of_ignored("sIpopt", self._ignored)

    def _passed_on(self, layer: Mapping[str, Any]) -> dict[str, Any]:
        kept = super()._passed_on(layer)
        self._ignored += [name for name in kept if name in _IGNORED]
        return {name: given for name, given in kept.items() if name not in _IGNORED}

    def answer(self, reading: Reading, solved: Solved) -> Answer:
        steps = self.own.get("n_sens_steps", 1) if self.own.get("run_sens") else 0
        return _WithEstimates(reading, solved, steps, self.own.get("sens_boundcheck", False))


class _WithEstimates(Answer):
    """It also fills `sens_sol_state_1`, with `_z_L` and `_z_U`, and so on for further steps."""

    def __init__(self, reading: Reading, solved: Solved, steps: int, within_bounds: bool) -> None:
        super().__init__(reading, solved.problem, solved.result.point)
        self._reading = reading
        self._solved = solved
        self._steps = steps
        self._within_bounds = within_bounds

    def load_suffixes(self) -> None:
        super().load_suffixes()
        for name, suffixes in self._imports.items():
            for suffix in suffixes if name.startswith("sens_sol_state_") else ():
                suffix.clear()
        solved = self._solved
        if self._steps and solved.result.status is not Status.OPTIMAL:
            message = f"There is no optimum to estimate from. {solved.result.message}"
            warnings.warn(message, OptmodelWarning, stacklevel=3)
        elif self._steps:
            assert solved.outcome.point is not None
            system = solved.verifier.final_system(solved.outcome.point)
            for step in range(1, self._steps + 1):
                with np.errstate(all="ignore"):
                    estimate = _estimate(system, self._moves(step), self._within_bounds)
                self._load(step, estimate)

    def _exported(self, name: str) -> dict[int, tuple[Any, Any]]:
        """By id, each component and its number."""
        suffixes = self._reading.survey.exported(name)
        if not suffixes:
            raise ModelError(f"run_sens needs the export suffix '{name}', with its entries.")
        return {
            id(member): (member, number)
            for suffix in suffixes
            for component, number in suffix.items()
            for member in (component.values() if component.is_indexed() else [component])
        }

    def _moves(self, step: int) -> Floats:
        """How far each constraint's right side moves, to give the parameters their new values."""
        x = self._solution().x
        columns = {id(variable): j for j, variable in enumerate(self._reading.inputs)}
        targets = self._exported(f"sens_state_value_{step}")
        change = np.zeros(len(x))
        for key, (variable, _) in self._exported(f"sens_state_{step}").items():
            if key not in columns or key not in targets:
                raise ModelError(
                    f"'{variable.name}' is in sens_state_{step}, so it must be a free variable of "
                    f"the model, with a value in sens_state_value_{step}."
                )
            change[columns[key]] = targets[key][1] - x[columns[key]]
        marked = self._exported("sens_init_constr")
        moves = self.problem.functions.at(x).jacobian_matrix() @ change
        return np.where([id(row) in marked for row in self.constraints], moves, 0.0)

    def _load(self, step: int, estimate: Point) -> None:
        """sIpopt's multipliers are those of L = f + y'c for the minimised f."""
        n, m = self.problem.n, self.problem.m  # a reformulation's own variables and rows come last
        x, y, z = estimate.x[:n], -estimate.y[:m], estimate.z[:n]
        at_upper = abs(x - self.problem.upper) < abs(x - self.problem.lower)
        contents = {
            "": [*self._by_variable(x), *zip(self.constraints, y.tolist(), strict=True)],
            "_z_L": self._by_variable(np.where(at_upper, 0.0, z)),
            "_z_U": self._by_variable(np.where(at_upper, -z, 0.0)),
        }
        for ending, pairs in contents.items():
            for suffix in self._imports.get(f"sens_sol_state_{step}{ending}", [])[:1]:
                suffix.update(pairs)


def _estimate(system: ActiveSystem, moves: Floats, within_bounds: bool) -> Point:
    """One Newton step on the KKT conditions of the minimisation, on the optimum's active set:

        [[H, A'], [A, 0]] (dx, -dy) = (-H dq, moves - J dq)

    dq is 0, unless `within_bounds`. Then the variable that first crosses a bound is held on it,
    by dq, and the step is computed again, until none crosses.
    """
    check, at = system.check, system.check.evaluation
    lower, upper = check.problem.lower, check.problem.upper
    jacobian = at.jacobian_matrix()
    moves = np.pad(moves, (0, system.m - len(moves)))
    held_at_optimum = system.held
    dq = np.zeros(system.n)
    while True:
        found = system.solve(-at.hessian_product(check.weights, dq), moves - jacobian @ dq)
        if found is None:
            raise SensitivityError(
                "There is no estimate: the optimum is not isolated, or the constraints and bounds "
                "that are active at it cannot follow the parameters."
            )
        dx, dy = found[0] + dq, -found[1]
        room = np.where(dx > 0, upper, lower) - check.x
        crossing = ~system.held & (abs(dx) > abs(room) + check.tolerance * check.sizes)
        if not (within_bounds and crossing.any()):
            break
        first = np.where(crossing, room / dx, np.inf).argmin()
        dq[first] = room[first]
        system.hold(system.held | (np.arange(system.n) == first), system.active)
    dz = np.where(system.held, at.hessian_product(check.weights, dx) - jacobian.T @ dy, 0.0)
    if system.held is not held_at_optimum:
        system.hold(held_at_optimum, system.active)
    return Point(check.x + dx, check.y + dy, check.z + dz)
