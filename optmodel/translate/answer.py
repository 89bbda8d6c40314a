"""A point in terms of a model's components, and how it is loaded into the model."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from ..collector import collector_paused
from ..numerics.arrays import Floats
from ..problem import Point, Problem
from .conditions import Condition
from .reader import Reading

Pairs = Iterable[tuple[Any, float]]
#: The import suffixes that a solve fills.
SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


class Answer:
    """Pairs of a component and its number. Fixed variables and parameters are left out."""

    def __init__(self, reading: Reading, problem: Problem, point: Point | None) -> None:
        self.constraints = reading.constraints
        self.objective = reading.survey.objective
        self._grey_boxes = reading.survey.grey_boxes
        self.problem = problem
        self.point = point
        self._free = np.ones(problem.n, bool)
        for j in (problem.lower >= problem.upper).nonzero()[0].tolist():
            self._free[j] = not reading.inputs[j].is_fixed()
        self.variables = reading.inputs
        if not self._free.all():
            self.variables = [*compress(reading.inputs, self._free.tolist())]
        self._imports: dict[str, list[Any]] = {}
        for suffix in reading.survey.suffixes:
            if suffix.import_enabled():
                self._imports.setdefault(suffix.local_name, []).append(suffix)

    def _solution(self) -> Point:
        assert self.point is not None
        return self.point

    def _by_variable(self, values: Floats) -> Pairs:
        return zip(self.variables, values[self._free].tolist(), strict=True)

    def values(self) -> Pairs:
        """The variables' values. Those of integer variables are `int`."""
        pairs = self._by_variable(self._solution().x)
        if self.problem.continuous:
            return pairs
        return ((v, int(x) if v.is_integer() and x.is_integer() else x) for v, x in pairs)

    def duals(self) -> Pairs:
        pairs = zip(self.constraints, self._solution().y.tolist(), strict=True)
        if self.constraints and type(self.constraints[-1]) is Condition:
            return (pair for pair in pairs if type(pair[0]) is not Condition)
        return pairs

    def reduced_costs(self) -> Pairs:
        return self._by_variable(self._solution().z)

    def _bound_multipliers(self, side: int) -> Pairs:
        """As Ipopt gives them: one for each finite bound on that side."""
        z = self._solution().z
        bounded = np.isfinite(self.problem.lower if side > 0 else self.problem.upper)[self._free]
        pairs = self._by_variable(np.where(side * self.problem.sense * z > 0, z, 0.0))
        return (pair for pair, wanted in zip(pairs, bounded.tolist(), strict=True) if wanted)

    def suffixes(self, also: Container[str] = ()) -> dict[str, Pairs]:
        """The contents of those import suffixes of the model that we fill, and of any asked for."""
        known: dict[str, Callable[[], Pairs]] = {
            "dual": self.duals,
            "rc": self.reduced_costs,
            "ipopt_zL_out": lambda: self._bound_multipliers(1),
            "ipopt_zU_out": lambda: self._bound_multipliers(-1),
        }
        if not self.problem.continuous:  # multipliers would be those of one subproblem only
            return {}
        return {name: known[name]() for name in SUFFIXES if name in self._imports or name in also}

    def load_values(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        fresh = StaleFlagManager.get_flag(0)
        for variable, value in self.values():
            if type(variable) is VarData:  # what its `set_value` does, in a fifth of the time
                variable._value = value
                variable._stale = fresh
            else:
                variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for box in self._grey_boxes:
            box.follow_inputs()

    def load_suffixes(self) -> None:
        """Empty every suffix that an earlier solve may have filled, and fill the outermost."""
        with collector_paused():
            for name in SUFFIXES:
                for suffix in self._imports.get(name, ()):
                    suffix.clear()
            for name, pairs in self.suffixes().items():
                outermost = self._imports[name][0]
                for component, value in pairs:
                    outermost[component] = value
                for box in self._grey_boxes if name == "dual" else ():
                    box.file_duals(outermost)
