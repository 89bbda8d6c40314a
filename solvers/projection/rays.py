"""Evidence that the objective is unbounded: a path of feasible points, for the verifier."""

from __future__ import annotations

import numpy as np

from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Outcome, Stop

from ..parts.runaway import GrowthAlarm, is_far, run_ahead, stride_length, without_noise
from .form import ENTRY_NOISE, Box, Iterate, StandardForm
from .projector import Projector

#: Iterates this many times larger than the start are suspected of running away.
SUSPECT_GROWTH = 1e3
#: A step is scaled to this length before it is projected on the rays. The projection's absolute
#: accuracy is then that of rounding.
RAY_LENGTH = 1e6


class DivergenceWatch:
    """Watches the iterates. Each time that they grow tenfold, it runs ahead of them."""

    def __init__(self, form: StandardForm, projector: Projector, start: Iterate) -> None:
        self.form = form
        self.projector = projector
        self._start = start
        self._alarm = GrowthAlarm(start.w, start.f, SUSPECT_GROWTH)
        self._suspects = [start]  # and each iterate at which the alarm rang

    def watch(self, point: Iterate) -> Outcome | None:
        """The outcome of an unbounded problem, if the iterates lead to one."""
        if not self._alarm.rings(largest(point.w), point.f):
            return None
        found = self._follow(point, point.w - self._suspects[-1].w)
        self._suspects.append(point)
        if found is None and is_far(point.at) and len(self._suspects) > 3:
            return self._outcome([iterate.at.x for iterate in self._suspects[-3:]])
        return found

    def _follow(self, point: Iterate, step: Floats) -> Outcome | None:
        """Try the ray nearest to a step that no bound ever blocks."""
        form = self.form
        cone = Box(
            np.where(form.lower > -np.inf, 0.0, -np.inf), np.where(form.upper < np.inf, 0.0, np.inf)
        )
        step = cone.clip(step)
        for part in without_noise(step) if largest(step) else ():
            ray = self.projector(part * (RAY_LENGTH / largest(step)), cone, np.zeros(form.m))
            if ray is None or largest(ray.z) < 1:
                continue
            size = largest(ray.z)
            direction = np.where(abs(ray.z) > ENTRY_NOISE * size, ray.z, 0.0) / size
            for origin in self._start, point:
                if found := self._run_ahead(origin, direction):
                    return found
        return None

    def _run_ahead(self, origin: Iterate, direction: Floats) -> Outcome | None:
        def stride(point: Iterate) -> Iterate:
            return self.form.evaluate(point.w + stride_length(point.w) * direction, point.y)

        path = run_ahead(origin, stride, lambda point: point.at)
        return None if path is None else self._outcome(path)

    def _outcome(self, path: list[Floats]) -> Outcome:
        last = self.form.problem.start._replace(x=path[-1])
        return Outcome(Stop.DIVERGED, last, [self._start.at.x, *path[:-1]])
