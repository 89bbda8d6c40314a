"""A Pyomo `ExternalFunction`, as a callback of the expression graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Floats


class PyomoCallback:
    """One call site. `arguments` holds the constant arguments, and `places` says where the
    varying ones go among them."""

    def __init__(self, function: Any, arguments: Sequence[Any], places: Sequence[int]) -> None:
        self.function, self.arguments, self.places = function, list(arguments), list(places)
        self.fixed = [i not in self.places for i in range(len(self.arguments))]
        # Pyomo offers no way to ask which derivatives a Python callback has; a library has both.
        given = [getattr(function, name, True) is not None for name in ("_fgh", "_grad", "_hess")]
        self.order = 2 if given[0] or all(given[1:]) else int(given[1])

    def _call(self, values: Floats, order: int) -> Any:
        arguments = self.arguments.copy()
        for place, value in zip(self.places, values.tolist(), strict=True):
            arguments[place] = value
        if not order:
            return self.function.evaluate(arguments)
        return self.function.evaluate_fgh(arguments, self.fixed, order)[order]

    def value(self, arguments: Floats) -> float:
        value = self._call(arguments, 0)
        return np.nan if isinstance(value, complex) else float(value)  # (-1.0) ** 0.5 is complex

    def gradient(self, arguments: Floats) -> Floats | None:
        if self.order < 1:
            return None
        return _real(self._call(arguments, 1))[self.places]

    def hessian(self, arguments: Floats) -> Floats | None:
        if self.order < 2:
            return None
        i, j = (
            np.minimum.outer(self.places, self.places),
            np.maximum.outer(self.places, self.places),
        )
        return _real(self._call(arguments, 2))[i + j * (j + 1) // 2]  # packed upper triangle


def _real(values: Sequence[Any]) -> Floats:
    return np.array([np.nan if isinstance(value, complex) else value for value in values], float)
