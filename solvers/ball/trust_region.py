"""Algorithms I and II (Santos, 1991, chapter 2): trust regions on a closed set.

Each step minimises the quadratic model globally over the set itself, cut by the trust region.
The rule for the radius and the stop test are parts: see `rules`.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import dnrm2

from optmodel import Stop
from optmodel.numerics.arrays import EPSILON, Floats, largest
from optmodel.problem import INFINITE

from ..parts.line import ARMIJO
from ..parts.runaway import is_steady
from ..parts.stall import StallWatch
from .matrices import Symmetric
from .options import BallOptions
from .quadratic import MAX_EIGEN_ORDER, MAX_SUBSPACE_ROUNDS, MIN_LANCZOS_ORDER, Quadratic
from .rules import VALUE_NOISE, Ending, Iterate, TriedStep, radius_rule, stop_test
from .sets import ClosedSet
from .spectrum import Solution
from .subspace import SUBSPACE_RESIDUAL_NOISE

#: The run has stalled after so many steps that gain nothing in value or in residual.
MAX_IDLE_STEPS = 5
#: A large subproblem leaves at most this share of the residual: the forcing term of Nocedal and
#: Wright, section 7.1.
MAX_FORCING = 1e-3
#: Away from a first-order point a rough step will do, so its subspace grows this often at most.
MAX_ROUGH_ROUNDS = 60
#: Past this size values are about to overflow, so the run diverges even if its gains are erratic.
NEAR_OVERFLOW = 1e100
#: Where f is undefined at the start, points at these shares of the first radius are tried.
START_DISTANCES = (1e-3, 1e-2, 0.1, 0.1, 0.3, 0.3, 0.5, 0.5, 1.0, 1.0, 1.0, 1.0)

#: The gradient and the Hessian, or None where they are undefined.
Derive = Callable[[], tuple[Floats, Symmetric] | None]
#: The value at a point, and the way to its derivatives.
Evaluate = Callable[[Floats], tuple[float, Derive]]


class TrustRegion:
    """One run. Iterate over it for the iterates; the caller sets the limits.

    `confirm` gives a second opinion on a point that passes the stop test.

    Attributes:
        quadratic: Whether f is quadratic, so that the model needs no trust region.
        stop: Why the iterates ended, once they have.
        recent: The last few iterates.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        region: ClosedSet,
        start: Floats,
        options: BallOptions,
        quadratic: bool = False,
        confirm: Callable[[Iterate], bool] = lambda iterate: True,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.region = region
        self.options = options
        self.quadratic = quadratic
        self.tick = tick
        self._evaluate = evaluate
        self._start = region.project(start)
        self._radius_rule = radius_rule(options, self._start, region.diameter, quadratic)
        self._stop_test = stop_test(options, confirm)
        self.radius = self._radius_rule.first
        self.stop: Stop | None = None
        self.recent: deque[Iterate] = deque(maxlen=4)
        self.evaluations = 0
        self._watch = StallWatch(MAX_IDLE_STEPS)

    def __iter__(self) -> Iterator[Iterate]:
        if not self._begin():
            self.stop = Stop.UNDEFINED
            return
        yield self.recent[-1]
        while self.stop is None:
            if self._advance():
                yield self.recent[-1]

    def _begin(self) -> bool:
        for x in self._starts():
            value, derive = self._value(x)
            if math.isfinite(value) and (derivatives := derive()):
                self._move_to(x, value, *derivatives, ())
                return True
        return False

    def _starts(self) -> Iterator[Floats]:
        yield self._start
        random = np.random.default_rng(self.options.seed)
        for share in START_DISTANCES:
            direction = random.standard_normal(len(self._start))
            # Most domains end at 0, or at a boundary of the set.
            for move in abs(direction), direction, -self._start:
                if size := dnrm2(move):
                    yield self.region.project(self._start + move * (share * self.radius / size))

    def _value(self, x: Floats) -> tuple[float, Derive]:
        self.tick()
        self.evaluations += 1
        return self._evaluate(x)

    def _move_to(
        self, x: Floats, value: float, g: Floats, matrix: Symmetric, trials: tuple[TriedStep, ...]
    ) -> None:
        self._matrix = matrix
        self._residual = self.region.residual(x, g)
        residual = largest(self._residual) / max(1.0, largest(g))
        self.recent.append(Iterate(x, value, g, residual, trials, self.evaluations))

    def _model(self, here: Iterate) -> Quadratic:
        """Away from a first-order point, a large subproblem need be neither exact nor global."""
        if self._matrix.order <= MIN_LANCZOS_ORDER:  # every step is both
            return Quadratic(self._matrix, here.gradient, 0.0)
        tol = self.options.tol
        size = dnrm2(self._residual)
        # A forcing term that falls with the residual keeps Newton's quadratic convergence.
        wanted = 0.0 if self.quadratic else size * min(MAX_FORCING, here.residual)
        relative = max(wanted, min(size, tol) / 10) / dnrm2(here.gradient) if size else 0.0
        thorough = self.quadratic or here.residual <= tol or self._stop_test.needs_global_steps
        relative = min(
            max(relative, SUBSPACE_RESIDUAL_NOISE), MAX_FORCING if here.residual > tol else tol
        )
        return Quadratic(
            self._matrix,
            here.gradient,
            relative,
            thorough,
            self.options.seed,
            self.tick,
            MAX_SUBSPACE_ROUNDS if thorough else MAX_ROUGH_ROUNDS,
        )

    def _advance(self) -> bool:
        """Try steps until one is accepted or the run stops. Says whether there is a new iterate."""
        here = self.recent[-1]
        model = self._model(here)
        noise = VALUE_NOISE * (abs(here.value) + abs(here.gradient).dot(abs(here.x)))
        trials: list[TriedStep] = []
        while True:
            # 1. Minimise the model on the set, within the trust region.
            found = self.region.step(model, here.x, self.radius)
            size = dnrm2(found.step)
            x = self.region.project(here.x + found.step)
            # 2. Stop if x is optimal, or if the step is lost in rounding.
            ending = self._stop_test(here, self._residual, model, found)
            if ending is Ending.HERE:
                self.stop = Stop.CONVERGED
                return False
            last = ending is Ending.AFTER_THIS_STEP
            if not last and self._is_rounding(found, x, noise, retried=bool(trials)):
                if not model.thorough and model.matrix.order > MAX_EIGEN_ORDER:
                    model.thorough = True  # the rough step may have missed negative curvature
                    continue
                self.stop = Stop.STALLED
                return False
            # 3. Accept the step if f falls by enough. Otherwise shrink the radius, and try again.
            value, ratio, derivatives = self._try(x, here.value + noise, noise - found.value)
            trials.append(TriedStep(self.radius, found, ratio))
            if derivatives or last:
                break
            self.radius = self._radius_rule.shrink * min(size, self.radius)
        # 4. Move, and choose the first radius at the new point.
        if derivatives:
            self._move_to(x, value, *derivatives, tuple(trials))
        else:  # Santos counts the last trial as an iteration
            self.recent.append(here._replace(trials=tuple(trials), evaluations=self.evaluations))
        self.radius = self._radius_rule.after(self.radius, ratio, min(size, self.radius))
        self.stop = Stop.CONVERGED if last else self._stall_or_divergence(noise)
        return True

    def _is_rounding(self, found: Solution, x: Floats, noise: float, retried: bool) -> bool:
        """Whether a step to x is not worth an evaluation.

        One that gains only noise is, since it may still lower the residual.
        """
        here = self.recent[-1].x
        if not found.value < noise / 2 or (x == here).all():
            return True
        scale = max(dnrm2(here), EPSILON * self._radius_rule.first)
        return retried and dnrm2(found.step) <= EPSILON * scale

    def _try(
        self, x: Floats, before: float, predicted: float
    ) -> tuple[float, float, tuple[Floats, Symmetric] | None]:
        """The value, its decrease over the predicted one, and the derivatives if it is accepted."""
        value, derive = self._value(x)
        if not (math.isfinite(value) and predicted > 0):
            return value, math.nan, None
        ratio = float((before - value) / predicted)
        if not ratio > ARMIJO:
            return value, ratio, None
        derivatives = derive()
        return value, math.nan if derivatives is None else ratio, derivatives

    def _stall_or_divergence(self, noise: float) -> Stop | None:
        """The reason to stop, if the iterates diverge or have ceased to make progress."""
        *_, before, here = self.recent
        gain = before.value - here.value
        watch = self._watch
        watch.count()
        if gain > noise:
            watch.forget()  # the residual may rise as the value falls
        watch.note("residual", here.residual, share=0.9)
        if watch.stalled:
            return Stop.STALLED
        far = max(largest(here.x), -here.value)
        if far < INFINITE or len(self.recent) < 4:
            return None
        steady = is_steady(gain, self.recent[-3].value - before.value)
        return Stop.DIVERGED if steady or far >= NEAR_OVERFLOW else None
