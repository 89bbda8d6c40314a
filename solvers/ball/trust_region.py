"""Algorithms I and II (Santos, 1991, chapter 2): trust regions on a closed set.

Each step minimises the quadratic model globally over the set itself, cut by the trust region.
Algorithm II differs only in a floor under the first radius at each point.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from optmodel import Stop
from optmodel.numerics.arrays import EPSILON, Floats, largest
from optmodel.problem import INFINITE

from ..parts.runaway import is_steady
from ..parts.stall import StallWatch
from .matrices import Symmetric
from .options import BallOptions
from .quadratic import ROUNDS, SMALL, TINY, Quadratic
from .sets import ClosedSet
from .spectrum import Solution

#: A step is accepted above the first ratio of actual to predicted decrease. Under the second the
#: radius shrinks, and above the third it grows.
ACCEPTABLE, POOR, GOOD = 1e-4, 0.25, 0.75
#: After a rejection the radius is this share of the step, by each rule.
SHRINK = {"ratio": 0.25, "reset": 0.5}
#: The default first radius is this share of |x|, and at least 1.
FIRST_SHARE = 0.1
#: Rounding moves f by up to this share of |f| + |g|'|x|.
NOISE = 10 * EPSILON
#: Curvature above minus this share of max(1, |B|) counts as flat.
FLAT = 1e-8
#: The run has stalled after so many steps that gain nothing in value or in residual.
IDLE_STEPS = 5
#: A large subproblem leaves at most this share of the residual.
FORCING = 1e-3
#: Away from a first-order point, its subspace grows this often at most.
ROUGH_ROUNDS = 60
#: Past this, values are about to overflow.
OVERFLOW = 1e100
#: Where f is undefined at the start, points at these shares of the first radius are tried.
ESCAPES = (1e-3, 1e-2, 0.1, 0.1, 0.3, 0.3, 0.5, 0.5, 1.0, 1.0, 1.0, 1.0)

#: The gradient and the Hessian, or None where they are undefined.
Derive = Callable[[], tuple[Floats, Symmetric] | None]
#: The value at a point, and the way to its derivatives.
Evaluate = Callable[[Floats], tuple[float, Derive]]


class Trial(NamedTuple):
    """A step that was tried. `ratio` is the actual over the predicted decrease, or NaN."""

    radius: float
    solution: Solution
    ratio: float


class Iterate(NamedTuple):
    """A point, with the trials that led to it from the one before: all but the last failed.

    Attributes:
        residual: The max norm of the set's residual, over that of the gradient if above 1.
        evaluations: Of f, so far.
    """

    x: Floats
    value: float
    gradient: Floats
    residual: float
    trials: tuple[Trial, ...]
    evaluations: int


class TrustRegion:
    """One run. Iterate over it for the iterates; the caller sets the limits.

    Attributes:
        exact: Whether f is quadratic, so that the model needs no trust region.
        confirm: A second opinion on a point that passes the stop test.
        stop: Why the iterates ended, once they have.
        recent: The last few iterates.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        region: ClosedSet,
        start: Floats,
        options: BallOptions,
        exact: bool = False,
        confirm: Callable[[Iterate], bool] = lambda iterate: True,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.region, self.options, self.exact = region, options, exact
        self._evaluate, self.confirm, self.tick = evaluate, confirm, tick
        self._start = region.project(start)
        self.first_radius = self.radius = self._first_radius()
        self.stop: Stop | None = None
        self.recent: deque[Iterate] = deque(maxlen=4)
        self.evaluations = 0
        self._watch = StallWatch(IDLE_STEPS)

    def _first_radius(self) -> float:
        options, diameter = self.options, self.region.diameter
        if options.first_radius is not None:
            return options.first_radius
        if diameter < math.inf and (self.exact or options.radius_rule == "reset"):
            return diameter
        return min(max(1.0, FIRST_SHARE * dnrm2(self._start)), diameter)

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
                self._arrive(x, value, *derivatives, ())
                return True
        return False

    def _starts(self) -> Iterator[Floats]:
        yield self._start
        random = np.random.default_rng(self.options.seed)
        for share in ESCAPES:
            direction = random.standard_normal(len(self._start))
            # Most domains end at 0, or at a boundary of the set.
            for move in abs(direction), direction, -self._start:
                if size := dnrm2(move):
                    yield self.region.project(self._start + move * (share * self.radius / size))

    def _value(self, x: Floats) -> tuple[float, Derive]:
        self.tick()
        self.evaluations += 1
        return self._evaluate(x)

    def _arrive(
        self, x: Floats, value: float, g: Floats, matrix: Symmetric, trials: tuple[Trial, ...]
    ) -> None:
        self._matrix, self._residual = matrix, self.region.residual(x, g)
        residual = largest(self._residual) / max(1.0, largest(g))
        self.recent.append(Iterate(x, value, g, residual, trials, self.evaluations))

    def _model(self, here: Iterate) -> Quadratic:
        """Away from a first-order point, a large subproblem need be neither exact nor global."""
        if self._matrix.order <= TINY:  # every step is both
            return Quadratic(self._matrix, here.gradient, 0.0)
        tol, size = self.options.tol, dnrm2(self._residual)
        wanted = 0.0 if self.exact else size * min(FORCING, here.residual)
        relative = max(wanted, min(size, tol) / 10) / dnrm2(here.gradient) if size else 0.0
        thorough = self.exact or here.residual <= tol or self.options.stop == "published"
        relative = min(max(relative, EPSILON * 100), FORCING if here.residual > tol else tol)
        return Quadratic(
            self._matrix,
            here.gradient,
            relative,
            thorough,
            self.options.seed,
            self.tick,
            ROUNDS if thorough else ROUGH_ROUNDS,
        )

    def _advance(self) -> bool:
        """Try steps until one is accepted or the run stops. Says whether there is a new iterate."""
        here, options, region = self.recent[-1], self.options, self.region
        model, published = self._model(here), options.stop == "published"
        noise = NOISE * (abs(here.value) + abs(here.gradient).dot(abs(here.x)))
        trials: list[Trial] = []
        while True:
            found = region.step(model, here.x, self.radius)
            size, x = dnrm2(found.step), region.project(here.x + found.step)
            last = published and self._stops_as_published(model, found, size)
            if not published and self._at_rest(here, found, size) and self.confirm(here):
                self.stop = Stop.CONVERGED
                return False
            tiny = size <= EPSILON * max(dnrm2(here.x), EPSILON * self.first_radius)
            promising = (
                found.value < noise / 2
            )  # a step that gains only noise may mend the residual
            if not last and (not promising or (x == here.x).all() or (tiny and trials)):
                if not model.thorough and model.matrix.order > SMALL:
                    model.thorough = True
                    continue
                self.stop = Stop.STALLED
                return False
            value, derive = self._value(x)
            predicted = noise - found.value
            defined = math.isfinite(value) and predicted > 0
            ratio = (here.value - value + noise) / predicted if defined else math.nan
            derivatives = derive() if ratio > ACCEPTABLE else None
            if ratio > ACCEPTABLE and derivatives is None:
                ratio = math.nan
            trials.append(Trial(self.radius, found, float(ratio)))
            if derivatives or last:
                break
            self.radius = SHRINK[options.radius_rule] * min(size, self.radius)
        if derivatives:
            self._arrive(x, value, *derivatives, tuple(trials))
        else:  # she counts the last trial as an iteration
            self.recent.append(here._replace(trials=tuple(trials), evaluations=self.evaluations))
        self.radius = self._next_radius(ratio, min(size, self.radius))
        self.stop = Stop.CONVERGED if last else self._fruitless(noise)
        return True

    def _next_radius(self, ratio: float, size: float) -> float:
        if self.options.radius_rule == "reset":
            return self.first_radius
        radius = self.radius
        if ratio > GOOD:
            radius = max(radius, 2 * size)
        elif ratio < POOR:
            radius = size / 2
        return min(max(radius, self.options.radius_floor * self.first_radius), self.region.diameter)

    def _at_rest(self, here: Iterate, found: Solution, size: float) -> bool:
        """A first-order point, where the best step finds no negative curvature either.

        On a sphere, what is left of the model's value after the residual's share is
        s'(B + mu I)s / 2. On any set it is 0 or more if s = 0 solves the subproblem.
        """
        if here.residual > self.options.tol:
            return False
        bend = found.value - self._residual.dot(found.step) + NOISE * dnrm2(here.gradient) * size
        return bend >= 0 or bend >= -FLAT * max(1.0, self._matrix.norm) * size * size / 2

    def _stops_as_published(self, model: Quadratic, found: Solution, size: float) -> bool:
        """A short step; or a small gradient, unless the step is on the set's sphere and B bends."""
        if size <= self.options.step_tol:
            return True
        if dnrm2(model.gradient) > self.options.tol:
            return False
        if not found.case.startswith(("ball", "rim")):
            return True
        return model.matrix.order <= SMALL and abs(model.spectrum.values[0]) <= FLAT

    def _fruitless(self, noise: float) -> Stop | None:
        """Whether the iterates run away, or only stir the rounding."""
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
        return Stop.DIVERGED if steady or far >= OVERFLOW else None
