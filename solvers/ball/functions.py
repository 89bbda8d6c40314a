"""Algorithms I and II for plain Python functions, on any closed set."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from optmodel import ModelError, Stop
from optmodel.numerics.arrays import Floats, total
from optmodel.plugin.options import resolve
from optmodel.plugin.run import Halt

from .arguments import symmetric, vector
from .matrices import Symmetric, differenced
from .options import BallOptions
from .rules import Iterate
from .sets import ClosedSet, Space
from .trust_region import Derive, TrustRegion


class Minimum(NamedTuple):
    """The last and best point of `minimise`, and why it stopped there. No verifier has seen it.

    Attributes:
        x, value: The point, and the function's value there.
        stop, iterations, evaluations: Why the run ended, and the work that it did.
        history: With the option `history`, an entry for each iterate; a callback gets the same. An
            entry has `x`, `value`, `gradient`, `residual`, `evaluations` and `trials`. Each trial
            has its `radius`, `solution` and `ratio`.
    """

    x: Floats
    value: float
    stop: Stop
    iterations: int
    evaluations: int
    history: list[Iterate]


def minimise(
    objective: Callable[[Floats], float],
    gradient: Callable[[Floats], Any],
    hessian: Callable[[Floats], Any] | None,
    start: Any,
    region: ClosedSet | None = None,
    **options: Any,
) -> Minimum:
    """Minimise a function on a set, calling it at points of that set only.

    Where it is undefined it should return NaN. The options are those of `ball_tr`.
    """
    chosen = resolve(BallOptions, "minimise", options)
    deadline = perf_counter() + chosen.time_limit
    start = vector(start, "start").copy()
    if not isinstance(region, ClosedSet | None):
        raise ModelError(f"'region' must be a ClosedSet, such as Ball(1.0), not {region!r}.")
    if hessian is None and not chosen.differences:
        raise ModelError("Pass a function as 'hessian', or the option differences=True.")
    derivatives = partial(_derivatives, gradient, None if chosen.differences else hessian)

    def evaluate(x: Floats) -> tuple[float, Derive]:
        return float(objective(x)), partial(derivatives, x)

    def tick() -> None:
        if method.recent and perf_counter() >= deadline:
            raise Halt(Stop.TIME_LIMIT)

    method = TrustRegion(evaluate, region or Space(), start, chosen, tick=tick)
    with np.errstate(all="ignore"):
        return _iterate(method, chosen)


def _derivatives(
    gradient: Callable[[Floats], Any], hessian: Callable[[Floats], Any] | None, x: Floats
) -> tuple[Floats, Symmetric] | None:
    """The user's derivatives, checked. With no `hessian`, that comes from differences."""
    g = vector(gradient(x), "gradient", len(x), finite=False).copy()
    if not math.isfinite(total(g)):
        return None
    matrix = (
        differenced(gradient, x, g) if hessian is None else symmetric(hessian(x), "hessian", len(x))
    )
    return None if matrix is None else (g, matrix)


def _iterate(method: TrustRegion, options: BallOptions) -> Minimum:
    """Run the method under the limits, the callback and Ctrl-C."""
    history = []
    iterations = 0
    stop = None
    try:
        for iterations, iterate in enumerate(method):
            if options.history:
                history.append(iterate)
            if options.callback and options.callback(iterate):
                stop = Stop.INTERRUPTED
                break
            if iterations >= options.max_iter:
                break
    except Halt as halt:
        stop = halt.stop
    except KeyboardInterrupt:
        if not method.recent:
            raise
        stop = Stop.INTERRUPTED
    if not method.recent:
        raise ModelError("'objective' or a derivative is undefined at 'start', and all around it.")
    last = method.recent[-1]
    stop = stop or method.stop or Stop.ITERATION_LIMIT
    return Minimum(last.x, last.value, stop, iterations, method.evaluations, history)
