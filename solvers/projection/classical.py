"""The loop of the classical presets: a feasible direction, then a step up to the first bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Outcome, Stop

from ..parts.line import EXPANSION, MAX_TRIALS, SAFEGUARD
from .directions import Decomposition, Method, Rosen, Static
from .elimination import Dynamic, ReducedGradient
from .form import Iterate, StandardForm
from .projector import Projector
from .rays import DivergenceWatch

METHODS: dict[str, type[Method]] = {
    "ferreira": Static,
    "ferreira_dynamic": Dynamic,
    "rosen": Rosen,
    "reduced_gradient": ReducedGradient,
    "decomposition": Decomposition,
}
#: With no bound in the way, the line ends at the first of these multiples of |w| where f rises.
OPEN_LINE_ENDS = EXPANSION ** np.arange(-2, 4)
#: A bound this many times |w| away is ignored, since only rounding in s may point at it.
IGNORED_BOUND_RATIO = 1e8
#: The exact search ends when the slope has fallen to this share of the first.
EXACT_SLOPE = 1e-3
#: Its next trial keeps this share of the bracket from the lower end. That is less than
#: `SAFEGUARD`, since the bound is often far beyond the minimiser.
MIN_SECANT_SHARE = 0.01


class Line:
    """`phi(a) = f(w - a s)` on [0, longest]. Each search returns a point and its a, or None."""

    def __init__(self, method: Method, point: Iterate, s: Floats) -> None:
        self.form = method.form
        self.point = point
        self.s = s
        self._moved = partial(method.moved, point.w, s)
        self.first_slope = self.slope(point)
        self.longest = self._end()

    def _end(self) -> float:
        """The step to the first bound, or with none in the way a step at which f rises."""
        length = self.form.blocking_step(self.point.w, -self.s)
        scale = max(1.0, largest(self.point.w))
        if length > IGNORED_BOUND_RATIO * scale:
            for length in OPEN_LINE_ENDS * scale:
                end = self.at(length)
                if end is None or not self.slope(end) < 0:
                    break
        return length

    def at(self, length: float) -> Iterate | None:
        trial = self.form.evaluate(self._moved(length), self.point.y)
        return trial if self.form.differentiate(trial) else None

    def slope(self, trial: Iterate) -> float:
        """phi'. If the rows are restored afterwards, it is that of the Lagrangian.

        Rounding leaves `A s` nonzero, and the restoration takes back what f gains by that.
        """
        restored = self.form.run.options.restore
        return -float((self.form.reduced_gradient(trial) if restored else trial.gradient) @ self.s)

    def secant(self) -> tuple[Iterate, float] | None:
        """Ferreira's static program: the whole step, or one secant step, even if f rises."""
        end = self.at(self.longest)
        if end is not None and self.slope(end) <= 0:
            return end, self.longest
        if end is not None and self.first_slope < 0:
            length = self.longest * self.first_slope / (self.first_slope - self.slope(end))
            if trial := self.at(length):
                return trial, length
        return self.halving()

    def halving(self) -> tuple[Iterate, float] | None:
        """His dynamic program: halve the whole step until f falls."""
        for length in self.longest * 0.5 ** np.arange(MAX_TRIALS):
            if (trial := self.at(length)) and trial.f < self.point.f:
                return trial, float(length)
        return None

    def exact(self) -> tuple[Iterate, float] | None:
        """A minimiser of phi, by a safeguarded secant method on its slope."""
        if not self.first_slope < 0:
            return None
        form = self.form
        found = None
        low, low_slope = 0.0, self.first_slope
        high, high_slope = self.longest, math.nan
        length = high
        for _ in range(MAX_TRIALS):
            trial = self.at(length)
            slope = self.slope(trial) if trial else math.nan
            if trial and form.change(self.point, trial) <= form.noise(self.point):
                found = trial, length
                if abs(slope) <= -EXACT_SLOPE * self.first_slope or (slope < 0 and length == high):
                    break
                if slope < 0:
                    low, low_slope = length, slope
            if low != length:
                high, high_slope = length, slope
            share = low_slope / (low_slope - high_slope) if high_slope > 0 else 0.5
            length = low + min(max(share, MIN_SECANT_SHARE), 1 - SAFEGUARD) * (high - low)
        return found


SEARCHES: dict[str, Callable[[Line], tuple[Iterate, float] | None]] = {
    "exact": Line.exact,
    "secant": Line.secant,
    "halving": Line.halving,
}


def descend(form: StandardForm, projector: Projector, point: Iterate) -> Outcome:
    """Ferreira's algorithm (1983, chapter II), with the direction and the search of the preset.

    It starts from a feasible point. Each line of the log is the end of a step.
    """
    options = form.run.options
    method = METHODS[options.preset](form)
    search = SEARCHES[options.line_search]
    divergence = DivergenceWatch(form, projector, point)
    width = form.upper - form.lower
    near = options.active_tol * np.where(np.isfinite(width), width, 1.0)
    form.report(point, partial(method.tables, point))
    while True:
        # 1. Find the active bounds.
        side = 1.0 * (point.w - form.lower <= near) - (form.upper - point.w <= near)
        # 2. Project the gradient on the cone of feasible directions.
        s, y, size, inner = method.direction(point, side)
        point = replace(point, y=y)
        # 3. Unless that leaves nearly nothing, step along -s, at most as far as the next bound.
        found = None
        if size >= options.direction_tol and s.any():
            found = search(Line(method, point, s / np.linalg.norm(s)))
        if found is None or np.array_equal(found[0].w, point.w):
            form.best = point = _within_bounds(form, point)
            stop = Stop.CONVERGED if size < options.direction_tol else Stop.STALLED
            return Outcome(stop, form.point(point))
        point, length = found
        # 4. Undo the drift out of the feasible set, which he did not.
        if options.restore:
            point = _restored(form, projector, point)
        tables = partial(method.tables, point)
        active = int(np.count_nonzero(side))
        form.report(
            _within_bounds(form, point), tables, size=size, active=active, inner=inner, step=length
        )
        if outcome := divergence.watch(point):
            return outcome


def _within_bounds(form: StandardForm, point: Iterate) -> Iterate:
    """The point as it is shown: a state that has leaked out of its bounds violates its rows."""
    return _replaced(form, point, form.box.clip(point.w))


def _restored(form: StandardForm, projector: Projector, point: Iterate) -> Iterate:
    """The nearest feasible point, on the same face if that has one."""
    w = form.box.clip(point.w)
    projection = projector.attempt(w, form.face(w, ~form.free(w))) or projector(w)
    return point if projection is None else _replaced(form, point, projection.z)


def _replaced(form: StandardForm, point: Iterate, w: Floats) -> Iterate:
    if np.array_equal(w, point.w):
        return point
    other = form.evaluate(w, point.y)
    return other if form.differentiate(other) else point
