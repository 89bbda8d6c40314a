"""Evidence that the objective is unbounded: a path of feasible points, for the verifier."""

from __future__ import annotations

import math

import numpy as np

from optmodel import restoration
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest
from optmodel.numerics.highs import solve_linear

from ..runaway import GrowthAlarm, is_far, run_ahead, stride_length, without_noise
from .form import Iterate, SlackForm

#: Iterates this many times larger than the start are suspected of running away.
SUSPECT = 1e4
#: A stride at whose end the objective overflows is cut to these shares in turn.
SHORTER = (1.0, 0.1, 0.01, 0.001)
#: A linear program that takes this many iterations may be creeping along the facets of a cone.
SLOW_LINEAR = 50


class Divergence:
    """Watches the iterates. Each time that they grow tenfold, it runs ahead of them.

    Attributes:
        anchor: The first feasible point seen. With none, a path proves nothing.
        size: The max norm of the last iterate.
    """

    def __init__(self, form: SlackForm, start: Iterate) -> None:
        self.form, self.size = form, 0.0
        self.anchor: Floats | None = None
        self._milestones: list[Floats] = []
        self._previous = start
        self._ray_due = (
            math.inf if len(form.hessian_pattern.rows) else form.run.iterations + SLOW_LINEAR
        )
        self._alarm = GrowthAlarm(start.at.x, start.f, SUSPECT)

    def path(self, point: Iterate, feasible: bool) -> list[Floats] | None:
        """Points along which the objective diverges, if the iterates lead to some."""
        previous, self._previous, x = self._previous, point, point.at.x
        if feasible and self.anchor is None:
            self.anchor = x
        self.size = largest(x)
        if self.anchor is not None and self.form.run.iterations >= self._ray_due:
            self._ray_due = math.inf
            found = self._linear_ray(self.form.evaluate(self.anchor))
            if found:
                return found
        if not self._alarm.rings(self.size, point.f):
            return None
        if feasible:
            self._milestones.append(x)
            if len(self._milestones) >= 3 and point.f < 0 and is_far(point.at):
                return self._milestones[-3:]
        if not point.f < previous.f:
            return None
        return diverging_path(self.form, point.at, x - previous.at.x)

    def _linear_ray(self, at: Evaluation) -> list[Floats] | None:
        """In a linear program, the best direction that no row or bound ever blocks."""
        form = self.form
        lower, upper = (
            np.where(form.lower > -np.inf, 0.0, -np.inf),
            np.where(form.upper < np.inf, 0.0, np.inf),
        )
        matrix = at.jacobian_matrix()
        box = lower[: form.n].clip(min=-1.0), upper[: form.n].clip(max=1.0)
        ray = solve_linear(
            at.gradient(), matrix, (lower[form.n :], upper[form.n :]), box, form.run.spare_time
        ).x
        return None if ray is None else _run_ahead(form, at, ray)


def diverging_path(form: SlackForm, at: Evaluation, step: Floats) -> list[Floats] | None:
    """Points along which the objective diverges, if this step, less its noise, leads to some."""
    return next(filter(None, (_run_ahead(form, at, part) for part in without_noise(step))), None)


def _run_ahead(form: SlackForm, start: Evaluation, first_step: Floats) -> list[Floats] | None:
    """Each stride extends the last one, but for its bounded entries, and returns to the rows."""
    problem = form.problem

    def stride(place: tuple[Evaluation, Floats]) -> tuple[Evaluation, Floats] | None:
        at, step = place
        step = np.where(np.where(step > 0, problem.upper, -problem.lower) < np.inf, 0.0, step)
        if not largest(step):
            return None
        for share in SHORTER:
            ahead = form.evaluate(at.x + step * (share * stride_length(at.x) / largest(step)))
            if ahead.objective != -math.inf:
                break
        found = onto_rows(form, ahead) if ahead.objective < at.objective else None
        return None if found is None else (found, found.x - at.x)

    return run_ahead((start, first_step), stride, lambda place: place[0])


def onto_rows(form: SlackForm, at: Evaluation) -> Evaluation | None:
    """A nearby point, in relative terms, where the rows hold to rounding."""
    return restoration.onto_rows(form.problem, at, np.ones(form.n), form.system)
