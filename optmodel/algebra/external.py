"""A function that the user supplies, as an operator of the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import OptmodelError
from ..numerics.arrays import EPSILON, TINY, Floats
from . import noise
from .graph import Graph
from .operators import Operator

#: The relative step of a second-order difference of a function that is exact to rounding: about
#: eps^(1/3) (Nocedal and Wright, section 8.1).
FINE_STEP = 6e-6
#: The same for a function that is itself a difference quotient: about eps^(1/4).
COARSE_STEP = 2e-4
#: No relative step is longer than this, however noisy the function.
COARSEST_STEP = 0.1
#: The relative lengths of the lines on which noise is sought. A printed value is level on a short
#: one, so each is tried only if the one before it showed no change.
NOISE_LINES = (5e-5, 2e-3, COARSEST_STEP)
#: Noise below this share of a function's changes is no more than that of a long calculation.
QUIET_SHARE = 1e3 * EPSILON
#: The error of a difference is taken as this many times noise / step, which covers truncation too.
ERROR_FACTOR = 3.0


class Steps(NamedTuple):
    """The relative steps for first and for second derivatives, and the noise if it chose them."""

    first: float = FINE_STEP
    second: float = COARSE_STEP
    noise: float = 0.0


def guarded(function: Callable[[Floats], Any], at: Floats, shape: Sequence[int]) -> Any:
    """The function's answer, or NaN where Python's own mathematics says "undefined"."""
    if np.isfinite(np.asarray(at, float)).all():
        try:
            return function(at)
        except OptmodelError:
            raise
        except (ArithmeticError, ValueError):
            pass
    return np.full(shape, np.nan)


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
        return np.array([*map(self._value_at, np.transpose(operands))], float)

    def _value_at(self, at: Floats) -> float:
        return guarded(self.callback.value, at, ())

    def given_gradient(self, at: Floats) -> Floats | None:
        return guarded(self.callback.gradient, at, (self.arity,))

    def _derivatives(self, p: Floats, z: Floats, *operands: Floats) -> tuple[Floats, ...]:
        # A graph that is written from sums may hold one call several times.
        return tuple(np.transpose([*map(self._derivatives_at, np.transpose(operands))]))

    def _derivatives_at(self, at: Floats) -> tuple[float, ...]:
        hessian = guarded(self.callback.hessian, at, (self.arity, self.arity))
        gradient = self.given_gradient(at)
        steps = self.steps(at) if gradient is None else Steps(second=FINE_STEP)

        def gradient_at(u: Floats) -> Floats:
            given = self.given_gradient(u)
            return self._differences(self._value_at, u, steps.first) if given is None else given

        if hessian is None:
            hessian = self._differences(gradient_at, at, steps.second)
        if gradient is None:
            gradient = gradient_at(at)
        return (*gradient, *((hessian[i, j] + hessian[j, i]) / 2 for i, j in self.curved))

    def _units(self, at: Floats) -> Floats:
        """What the step in each argument is a share of."""
        return np.maximum(abs(at), np.minimum(self.box[1] - self.box[0], 1.0))

    def _line(self, at: Floats, length: float) -> Floats:
        """A move of this relative length, reversed in each argument that would leave the box."""
        move = length * noise.direction(self.arity) * self._units(at)
        inside = (at + move).clip(*self.box) == at + move
        return (at + np.where(inside, move, -move)).clip(*self.box) - at

    def _noise(self, at: Floats, side: float) -> float:
        for length in NOISE_LINES:
            move = self._line(at, side * length)
            values = np.array([self._value_at(at + t * move) for t in noise.PLACES], float)
            if 2 * len(set(values.tolist())) > len(values):
                break
        return float(np.nan_to_num(noise.fitted(values).noise, posinf=0.0))

    def steps(self, at: Floats) -> Steps:
        """The steps that balance the function's noise against truncation.

        With a noise e and changes of the size F, those are (e / F)^(1/3) and (e / F)^(1/4).
        """
        level, value = self._noise(at, 1.0), self._value_at(at)
        if not level > QUIET_SHARE * abs(value):
            return Steps()
        level = min(level, self._noise(at, -1.0))  # a kink looks like noise on one side only
        ends = [self._value_at(at + self._line(at, side * COARSEST_STEP)) for side in (1, -1)]
        changes = np.nan_to_num(abs(np.array(ends, float) - value), posinf=0.0)
        share = level / max(changes.max() / COARSEST_STEP, level, TINY)
        if share <= QUIET_SHARE:
            return Steps()
        first, second = (min(share**power, COARSEST_STEP) for power in (1 / 3, 1 / 4))
        return Steps(first, second, level)

    def slope_errors(self, at: Floats) -> Floats:
        """How far noise may put each difference quotient off."""
        if self.given_gradient(at) is not None:
            return np.zeros(self.arity)
        first, _, level = self.steps(at)
        lengths = self._lengths(at, first)
        return np.where(lengths > 0, ERROR_FACTOR * level / lengths, 0.0)

    def _lengths(self, at: Floats, step: float) -> Floats:
        return np.minimum(step * self._units(at), (self.box[1] - self.box[0]) / 4)

    def _differences(self, function: Callable[[Floats], Any], at: Floats, step: float) -> Floats:
        """The derivative in each argument: central, or one-sided beside a bound or a NaN."""
        slopes = []
        for i, (low, high, h) in enumerate(zip(*self.box, self._lengths(at, step), strict=True)):
            move = np.zeros(self.arity)
            move[i] = h
            slope: Any = np.nan if h > 0 else 0 * function(at)
            if h > 0 and low <= at[i] - h and at[i] + h <= high:
                slope = (function(at + move) - function(at - move)) / (2 * h)
            for side in 1, -1:
                if not np.isfinite(slope).all() and low <= at[i] + 2 * side * h <= high:
                    near, far = function(at + side * move), function(at + 2 * side * move)
                    slope = (4 * near - far - 3 * function(at)) / (2 * side * h)
            slopes.append(slope if np.isfinite(slope).all() else slope * np.ones_like(function(at)))
        return np.array(slopes)


class Call(NamedTuple):
    """One node of an `External`: its source, and its operand forms."""

    operator: External
    source: int
    forms: slice


def calls_in(graph: Graph) -> list[Call]:
    if not any(isinstance(operator, External) for operator in graph.operators):
        return []
    return [
        Call(operator, int(graph.feeds[first]), slice(first, first + operator.arity))
        for operator, _, _, operands, _ in graph.groups
        if isinstance(operator, External)
        for first in range(graph.forms)[operands[0]]
    ]
