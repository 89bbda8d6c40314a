"""A function that the user supplies, as an operator of the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..numerics.arrays import Floats
from .operators import Operator

#: Relative steps of the second-order difference formulas, for a function that is exact to
#: rounding (eps^(1/3)) and for one that is itself a difference quotient.
FINE_STEP, COARSE_STEP = 6e-6, 2e-4


class Callback(Protocol):
    """A scalar function. A derivative that it cannot give is None."""

    def value(self, arguments: Floats) -> float: ...
    def gradient(self, arguments: Floats) -> Floats | None: ...
    def hessian(self, arguments: Floats) -> Floats | None: ...


class External(Operator):
    """One call of a callback. Missing derivatives come from differences inside `box`."""

    callback: Callback
    #: The lowest and the highest value of each argument.
    box: Floats

    def __init__(
        self,
        name: str,
        callback: Callback,
        arity: int,
        box: Floats | None = None,
        curved: tuple[tuple[int, int], ...] | None = None,
    ) -> None:
        if curved is None:
            curved = tuple((i, j) for j in range(arity) for i in range(j + 1))
        super().__init__(name, self._value, self._derivatives, arity=arity, curved=curved)
        self.callback = callback
        self.box = np.array([[-np.inf] * arity, [np.inf] * arity]) if box is None else box

    def __reduce__(self) -> tuple[Any, ...]:
        return External, (self.name, self.callback, self.arity, self.box, self.curved)

    def _value(self, p: Floats, *operands: Floats) -> Floats:
        """A call is one node as the model states it, but a reformulation may copy it."""
        points = np.array(operands).T
        return np.array([self._guarded(self.callback.value, at, ()) for at in points], float)

    def _derivatives(self, p: Floats, z: Floats, *operands: Floats) -> tuple[Floats, ...]:
        return tuple(np.array([self._partials(at) for at in np.array(operands).T]).T)

    def _partials(self, at: Floats) -> tuple[float, ...]:
        hessian = self._guarded(self.callback.hessian, at, (self.arity, self.arity))
        gradient = self._guarded(self.callback.gradient, at, (self.arity,))
        if hessian is None:
            hessian = self._differences(
                self._gradient, at, COARSE_STEP if gradient is None else FINE_STEP
            )
        if gradient is None:
            gradient = self._gradient(at)
        return (*gradient, *((hessian[i, j] + hessian[j, i]) / 2 for i, j in self.curved))

    def _gradient(self, at: Floats) -> Floats:
        gradient = self._guarded(self.callback.gradient, at, (self.arity,))
        if gradient is not None:
            return gradient
        return self._differences(lambda u: self._guarded(self.callback.value, u, ()), at, FINE_STEP)

    @staticmethod
    def _guarded(function: Callable[[Floats], Any], at: Floats, shape: Sequence[int]) -> Any:
        """The function's answer, or NaN where Python's own mathematics says "undefined"."""
        if np.isfinite(at).all():
            try:
                return function(at)
            except (ArithmeticError, ValueError):
                pass
        return np.full(shape, np.nan)

    def _differences(self, function: Callable[[Floats], Any], at: Floats, step: float) -> Floats:
        """The derivative in each argument: central, or one-sided beside a bound or a NaN."""
        slopes = []
        for i, (low, high) in enumerate(self.box.T):
            h = min(step * max(1.0, abs(at[i])), (high - low) / 4)
            move = np.zeros(self.arity)
            move[i] = h
            slope = np.nan * function(at) if h > 0 else 0 * function(at)
            if h > 0 and low <= at[i] - h and at[i] + h <= high:
                slope = (function(at + move) - function(at - move)) / (2 * h)
            for side in 1, -1:
                if not np.isfinite(slope).all() and low <= at[i] + 2 * side * h <= high:
                    near, far = function(at + side * move), function(at + 2 * side * move)
                    slope = (4 * near - far - 3 * function(at)) / (2 * side * h)
            slopes.append(slope)
        return np.array(slopes)
