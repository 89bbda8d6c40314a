"""Solve one model again and again as its data change."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TextIO

import numpy as np

from ..errors import SensitivityError
from ..numerics.arrays import Floats
from ..plugin import registry
from ..plugin.pipeline import Solved
from ..problem import Point, Problem
from ..result import Status
from ..translate.answer import Answer
from ..translate.reader import Reading
from ..translate.sensitivity import Differentiator, Sensitivity
from .legacy import LegacyInterface
from .session import Session

#: A reduced Hessian with a unit diagonal counts as singular from this condition number on. Its
#: entries come from solves that are refined to the inverse of this.
SINGULAR_CONDITION = 1e10
#: The last solve's natural sizes serve while no bound or parameter has changed by this factor.
SAME_MAGNITUDE_RATIO = 2


class PersistentSolver:
    """A solver bound to one model, for sweeps and predictive control.

    It keeps the expression graph and the symbolic factorisation. Before each solve it reads the
    mutable parameters, bounds, fixed values and start values anew, and checks the structure: if
    a constraint, an objective or a named expression has changed, it reads the model again. Each
    solve starts from the multipliers of the last optimum. Use it from one thread at a time.

    Attributes:
        readings: How many times the model's structure has been read.
    """

    def __init__(
        self, model: Any, solver: str = "auglag", options: Mapping[str, Any] | None = None
    ) -> None:
        registry.require(solver)
        self.model = model
        self.readings = 0
        self._interface = _Interface(self, solver, options)
        self._reading: Reading | None = None
        self._workspace: dict[str, Any] = {}
        self._last: Solved | None = None
        self._optimum: Point | None = None

    @property
    def options(self) -> Any:
        """The options of every solve."""
        return self._interface.options

    def solve(self, **keywords: Any) -> Any:
        """Solve the model as it is now. Keywords and results are those of `SolverFactory`."""
        return self._interface.solve(self.model, **keywords)

    def _read(self) -> tuple[Reading, Problem]:
        last, self._last = self._last, None
        if self._reading is None or not self._reading.is_current():
            self._reading = self._optimum = None
            self._workspace.clear()
            self._reading = Reading(self.model, parametric=True)
            self.readings += 1
        problem = self._reading.problem()
        if self._optimum is not None and not problem.warm:
            problem = replace(problem, start=self._optimum._replace(x=problem.start.x), warm=True)
            if last is not None and _same_magnitudes(problem, last.problem):
                problem = problem.with_sizes(last.problem.sizes)
        return self._reading, problem

    def _keep(self, solved: Solved) -> None:
        self._last = solved
        self._optimum = solved.result.point if solved.result.status is Status.OPTIMAL else None

    def sensitivity(self, parameter: Any) -> Sensitivity:
        """The derivatives of the last optimum in one mutable parameter or fixed variable."""
        return self._differentiator().sensitivity(parameter)

    def inverse_reduced_hessian(self, variables: Iterable[Any]) -> Floats:
        """The inverse of `reduced_hessian`. For a least-squares fit, 2 sigma^2 times this is the
        covariance of the variables. One that its bound holds has a row and a column of zeros."""
        return self._differentiator().inverse_reduced_hessian(variables)

    def reduced_hessian(self, variables: Iterable[Any]) -> Floats:
        """The Hessian of the optimal objective in some variables, as the others follow."""
        inverse = self.inverse_reduced_hessian(variables)
        size = np.sqrt(abs(inverse.diagonal()))
        if not size.all() or np.linalg.cond(inverse / np.outer(size, size)) > SINGULAR_CONDITION:
            raise SensitivityError(
                "These variables cannot move independently: active constraints or bounds tie them."
            )
        return np.linalg.inv(inverse).astype(float)

    def _differentiator(self) -> Differentiator:
        solved, reading = self._last, self._reading
        if solved is None or reading is None or solved.result.status is not Status.OPTIMAL:
            raise SensitivityError("There is no optimum to differentiate: solve the model first.")
        if not (reading.is_current() and _same_data(reading.problem(), solved.problem)):
            raise SensitivityError("The model has changed since it was solved: solve it again.")
        assert solved.outcome.point is not None
        return Differentiator(
            reading, solved.problem, solved.verifier.final_system(solved.outcome.point)
        )


def _same_magnitudes(a: Problem, b: Problem) -> bool:
    """Whether the bounds and parameters are so alike that one's natural sizes suit the other."""

    def data(problem: Problem) -> Floats:
        bounds = problem.lower, problem.upper, problem.row_lower, problem.row_upper
        return abs(np.concatenate((*bounds, *(problem.scaling or ()), problem.discrete)))

    new, old = data(a), data(b)
    if new.shape != old.shape:
        return False
    return bool(((new <= SAME_MAGNITUDE_RATIO * old) & (old <= SAME_MAGNITUDE_RATIO * new)).all())


def _same_data(a: Problem, b: Problem) -> bool:
    fields = ("lower", "upper", "row_lower", "row_upper", "sense")
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in fields)


class _Interface(LegacyInterface):
    def __init__(
        self, owner: PersistentSolver, name: str, options: Mapping[str, Any] | None
    ) -> None:
        self.name = name
        super().__init__(options)
        self._owner = owner

    def _session(self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]) -> Session:
        return _Session(self._owner, self.name, layers, streams)

    def _keep(self, solved: Solved, answer: Answer | None) -> None:
        self._owner._keep(solved)


class _Session(Session):
    def __init__(self, owner: PersistentSolver, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._owner = owner
        self.workspace = owner._workspace

    def read(self, model: Any, quiet: bool = False) -> tuple[Reading, Problem]:
        return self._owner._read()
