"""The loop of the classical presets: a feasible direction, then a step up to the first bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Outcome, Stop

from .directions import Decomposition, Method, Rosen, Static
from .elimination import Dynamic, ReducedGradient
from .form import Iterate, StandardForm
from .projector import Projector
from .rays import Rays

METHODS: dict[str, type[Method]] = {
    "ferreira": Static,
    "ferreira_dynamic": Dynamic,
    "rosen": Rosen,
    "reduced_gradient": ReducedGradient,
    "decomposition": Decomposition,
}
#: With no bound in the way, the line ends at the first of these multiples of w where f rises.
STRIDES = 4.0 ** np.arange(-2, 4)
#: A bound this many times w away is no bound: it may be only rounding that points at it.
FAR = 1e8
#: The most trials of a search; the exact one ends at this share of the first slope.
TRIALS, FLAT = 60, 1e-3


class Line:
    """`phi(a) = f(w - a s)` on [0, longest]. Each search returns a point and its a, or None."""

    def __init__(self, method: Method, point: Iterate, s: Floats) -> None:
        self.form = method.form
        self.point = point
        self.s = s
        self._moved = partial(method.moved, point.w, s)
        self.longest = self.form.blocking_step(point.w, -s)
        self.first_slope = self.slope(point)
        if self.longest > FAR * (scale := max(1.0, largest(point.w))):
            for self.longest in STRIDES * scale:
                if not ((end := self.at(self.longest)) and self.slope(end) < 0):
                    break

    def at(self, length: float) -> Iterate | None:
        trial = self.form.evaluate(self._moved(length), self.point.y)
        return trial if self.form.differentiate(trial) else None

    def slope(self, trial: Iterate) -> float:
        """phi', less what rounding in `A s` is worth if the rows are restored afterwards."""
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
        for length in self.longest * 0.5 ** np.arange(TRIALS):
            if (trial := self.at(length)) and trial.f < self.point.f:
                return trial, float(length)
        return None

    def exact(self) -> tuple[Iterate, float] | None:
        """A minimiser of phi, by a safeguarded secant method on its slope."""
        form, found = self.form, None
        low, at_low, high, at_high = 0.0, self.first_slope, self.longest, math.nan
        length = high
        for _ in range(TRIALS if at_low < 0 else 0):
            trial = self.at(length)
            slope = self.slope(trial) if trial else math.nan
            if trial and form.change(self.point, trial) <= form.noise(self.point):
                found = trial, length
                if abs(slope) <= -FLAT * self.first_slope or (slope < 0 and length == high):
                    break
                if slope < 0:
                    low, at_low = length, slope
            if low != length:
                high, at_high = length, slope
            share = at_low / (at_low - at_high) if at_high > 0 else 0.5
            length = low + min(max(share, 0.01), 0.9) * (high - low)
        return found


SEARCHES: dict[str, Callable[[Line], tuple[Iterate, float] | None]] = {
    "exact": Line.exact,
    "secant": Line.secant,
    "halving": Line.halving,
}


def descend(form: StandardForm, projector: Projector, point: Iterate) -> Outcome:
    """Run the preset from a feasible point. Each line of the log is the end of a step."""
    options = form.run.options
    method, rays = METHODS[options.preset](form), Rays(form, projector, point)
    width = form.upper - form.lower
    near = options.active_tol * np.where(np.isfinite(width), width, 1.0)
    form.report(point, partial(method.tables, point))
    while True:
        side = 1.0 * (point.w - form.lower <= near) - (form.upper - point.w <= near)
        s, y, size, inner = method.direction(point, side)
        point = replace(point, y=y)
        found = None
        if size >= options.direction_tol and s.any():
            found = SEARCHES[options.line_search](Line(method, point, s / np.linalg.norm(s)))
        if found is None or np.array_equal(found[0].w, point.w):
            form.best = point = _within_bounds(form, point)
            return Outcome(
                Stop.CONVERGED if size < options.direction_tol else Stop.STALLED, form.point(point)
            )
        point, length = found
        if options.restore:
            point = _restored(form, projector, point)
        tables, active = partial(method.tables, point), int(np.count_nonzero(side))
        form.report(
            _within_bounds(form, point), tables, size=size, active=active, inner=inner, step=length
        )
        if outcome := rays.watch(point):
            return outcome


def _within_bounds(form: StandardForm, point: Iterate) -> Iterate:
    """The point as it is shown: a state that has leaked out of its bounds violates its rows."""
    return _replaced(form, point, form.box.clip(point.w))


def _restored(form: StandardForm, projector: Projector, point: Iterate) -> Iterate:
    """The nearest feasible point, on the same face if that has one."""
    w = form.box.clip(point.w)
    projection = projector(w, form.face(w, ~form.free(w)), hard=False) or projector(w)
    return point if projection is None else _replaced(form, point, projection.z)


def _replaced(form: StandardForm, point: Iterate, w: Floats) -> Iterate:
    if np.array_equal(w, point.w):
        return point
    other = form.evaluate(w, point.y)
    return other if form.differentiate(other) else point
