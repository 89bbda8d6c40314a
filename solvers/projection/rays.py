"""Evidence that the objective is unbounded: a path of feasible points, for the verifier."""

from __future__ import annotations

import math

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Outcome, Stop

from ..lagrangian.divergence import NOISE, STRIDE, STRIDES, is_far
from .form import Box, Iterate, StandardForm
from .projector import Projector

#: Iterates this many times larger than the start are suspected of running away.
SUSPECT = 1e3


class Rays:
    """Watches the iterates. Each time that they grow tenfold, it runs ahead of them."""

    def __init__(self, form: StandardForm, projector: Projector, start: Iterate) -> None:
        self.form, self.projector, self._start = form, projector, start
        self._threshold = SUSPECT * max(1.0, largest(start.w))
        self._depth = -SUSPECT * SUSPECT * max(1.0, abs(start.f))
        self._milestones = [start]

    def watch(self, point: Iterate) -> Outcome | None:
        """The outcome of an unbounded problem, if the iterates lead to one."""
        if largest(point.w) < self._threshold and point.f > self._depth:
            return None
        self._threshold = max(self._threshold, STRIDE * largest(point.w))
        self._depth = min(self._depth, STRIDE * point.f)
        found = self.follow(point, point.w - self._milestones[-1].w)
        self._milestones.append(point)
        if found is None and is_far(point.at) and len(self._milestones) > 3:
            return self._outcome(self._milestones[-3:])
        return found

    def follow(self, point: Iterate, step: Floats) -> Outcome | None:
        """Try the ray nearest to a step that no bound ever blocks."""
        form = self.form
        cone = Box(
            np.where(form.lower > -np.inf, 0.0, -np.inf), np.where(form.upper < np.inf, 0.0, np.inf)
        )
        step = cone.clip(step)
        for noise in NOISE if largest(step) else ():
            # So long that the projection is exact to rounding.
            clean = np.where(abs(step) > noise * largest(step), step, 0.0) * (1e6 / largest(step))
            ray = self.projector(clean, cone, np.zeros(form.m))
            if ray is None or largest(ray.z) < 1:
                continue
            direction = np.where(abs(ray.z) > 1e-13 * largest(ray.z), ray.z, 0.0) / largest(ray.z)
            for origin in self._start, point:
                if found := self._run_ahead(origin, direction):
                    return found
        return None

    def _run_ahead(self, point: Iterate, direction: Floats) -> Outcome | None:
        """Go ever further, for as long as the objective's gains do not shrink."""
        path, gain = [point], 0.0
        for _ in range(STRIDES):
            last = path[-1]
            w = last.w + (STRIDE - 1) * max(largest(last.w), 1.0) * direction
            path.append(self.form.evaluate(w, last.y))
            if not math.inf > last.f - path[-1].f > 0.99 * gain:
                break
            gain = last.f - path[-1].f
            if len(path) > 3 and is_far(path[-1].at):
                return self._outcome(path[1:])
        return None

    def _outcome(self, path: list[Iterate]) -> Outcome:
        *before, last = (point.at.x for point in (self._start, *path))
        return Outcome(Stop.DIVERGED, self.form.problem.start._replace(x=last), before)
