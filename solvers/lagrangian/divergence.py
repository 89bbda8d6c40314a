"""Evidence that the objective is unbounded: a path of feasible points, for the verifier."""

from __future__ import annotations

import math

import numpy as np

from optmodel.arrays import Floats, largest
from optmodel.problem import INFINITE

from .form import Iterate, SlackForm

#: Each point of a path is this many times further out than the one before.
STRIDE = 10.0
#: Iterates this many times larger than the start are suspected of running away.
SUSPECT = 1e3
#: Entries of a step this small beside its largest are taken for noise, in turn.
NOISE = (1e-3, 1e-7, 0.0)
#: Rounding alone violates a row by this share of the size of its terms.
ROUNDING = 1e-12


class Divergence:
    """Watches the iterates. Each time that they grow tenfold, it tries the ray that they follow.

    Attributes:
        anchor: The first feasible point seen. With none, a ray proves nothing.
    """

    def __init__(self, form: SlackForm, start: Iterate) -> None:
        self.form = form
        self.anchor: Floats | None = None
        self._milestones: list[Floats] = []
        self._previous = start
        self._threshold = SUSPECT * max(1.0, largest(start.at.x))
        self._depth = -SUSPECT * max(1.0, abs(start.f))

    def path(self, point: Iterate, feasible: bool) -> list[Floats] | None:
        """Points along which the objective diverges, if the iterates have shown some."""
        previous, self._previous, x = self._previous, point, point.at.x
        if feasible and self.anchor is None:
            self.anchor = x
        size = largest(x)
        if size < self._threshold and point.f > self._depth:
            return None
        self._threshold, self._depth = (
            max(self._threshold, STRIDE * size),
            min(self._depth, STRIDE * point.f),
        )
        if self._holds(point.at.x, point):
            self._milestones.append(x)
            if len(self._milestones) >= 3 and (
                size >= INFINITE or point.at.sweep.outputs[0] ** 2 >= INFINITE**2
            ):
                return self._milestones[-3:]
        step = x - previous.at.x
        if point.f < previous.f:
            for noise in NOISE:
                found = self._ray(point, np.where(abs(step) > noise * largest(step), step, 0.0))
                if found:
                    return found
        return None

    def _holds(self, x: Floats, point: Iterate, rows: Floats | None = None) -> bool:
        problem, (i, j) = self.form.problem, self.form.jacobian_pattern
        rows = point.at.rows if rows is None else rows
        sizes = np.bincount(i, abs(point.jacobian * x[j]), problem.m)
        excess = np.maximum(problem.row_lower - rows, rows - problem.row_upper)
        return bool((excess <= ROUNDING * sizes + 1e-8).all())

    def _ray(self, point: Iterate, step: Floats) -> list[Floats] | None:
        form, problem, x = self.form, self.form.problem, point.at.x
        step = np.where(np.where(step > 0, problem.upper, -problem.lower) < np.inf, 0.0, step)
        if not largest(step):
            return None
        step = step * (max(1.0, largest(x)) / largest(step))
        path, value, gain = [], point.f, 0.0
        while len(path) < 3 or largest(path[-1]) < STRIDE * INFINITE:
            step = STRIDE * step
            at = form.evaluate(x + step)
            if len(path) >= 3 and at.objective == -math.inf:
                break
            if not (
                value - at.objective > 0.99 * gain
                and math.isfinite(at.objective)
                and self._holds(at.x, point, at.rows)
            ):
                return None
            path.append(at.x)
            value, gain = at.objective, value - at.objective
        return path
