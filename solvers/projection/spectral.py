"""The default method: spectral projected gradient, with Newton steps on a settled face.

A gradient step is `d = proj(w - a metric g) - w`, with the length a of Barzilai and Borwein and a
nonmonotone search along d (Birgin, Martinez and Raydan, 2000). It can reach and leave thousands
of bounds at once, so it finds the face; Newton's method then minimises on it. The two phases
alternate as in Hager and Zhang's polyhedral active set algorithm (2016).
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from optmodel.errors import ProblemTooLargeError
from optmodel.numerics.arrays import Floats, largest
from optmodel.result import Outcome, Stop

from ..parts.stall import StallWatch
from .escape import follow_curvature, probe
from .face import FaceNewton
from .form import HUGE, SUFFICIENT, Iterate, StandardForm
from .projector import Projector
from .rays import Rays

#: A gradient step must end below the largest of this many last values.
MEMORY = 10
#: The most that a grows in one step, and the most trials of one search.
GROWTH, TRIALS = 10.0, 60
#: A face has settled when a gradient step changes this share of its free entries, or fewer...
SETTLED = 0.02
#: ...and is tried in any case after this many gradient steps.
MOST_GRADIENT_STEPS = 10
#: An error this many times `tol` will do, once this many iterations have not reached `tol`.
ACCEPTABLE, ACCEPTABLE_ITERATIONS = 100.0, 5
#: The run has stalled after this many iterations that neither lower f nor halve the error.
PATIENCE = 20


class SpectralProjection:
    """One run, from a feasible point."""

    def __init__(self, form: StandardForm, projector: Projector, start: Iterate) -> None:
        self.form = form
        self.projector = projector
        self.point = start
        self.rays = Rays(form, projector, start)
        self.length = self._natural_length(start)
        self.values = deque([start.f], maxlen=MEMORY)
        self._start = self._record = start
        self._watch = StallWatch(PATIENCE)
        self._acceptable = 0
        self._needed = 0.0  # the weight of multipliers that a vertex could not lower

    def solve(self) -> Outcome:
        outcome = self._accept(self.point, "start", 0.0)
        unsettled = 0
        while outcome is None:
            before = self.form.free(self.point.w)
            outcome = self._gradient_step()
            after = self.form.free(self.point.w)
            unsettled = unsettled + 1
            settled = np.count_nonzero(before != after) <= max(SETTLED * after.sum(), 2)
            if outcome is None and (settled or unsettled >= MOST_GRADIENT_STEPS):
                outcome = self._newton_steps()
                unsettled = 0
        return outcome

    @cached_property
    def _face(self) -> FaceNewton | None:
        try:
            return FaceNewton(self.form, self.projector) if self.form.run.options.newton else None
        except ProblemTooLargeError:
            self.form.run.note("The Hessian is too dense for Newton steps: going on without them.")
            return None

    def _natural_length(self, point: Iterate) -> float:
        """The a that would move some entry by its size."""
        return 1 / (largest(point.gradient * self.projector.metric / self.form.size) or 1.0)

    def _gradient_step(self) -> Outcome | None:
        form, point, metric = self.form, self.point, self.projector.metric
        reduced = form.reduced_gradient(point)
        projection = self.projector(point.w - self.length * metric * reduced)
        if projection is None:
            self.length /= GROWTH**2
            return self._accept(point, "none", 0.0)
        y = point.y + projection.y / self.length
        point = self.point = replace(point, y=y)
        if form.error(point) <= form.run.options.tol and (outcome := self._finish()):
            return outcome
        if self.point.w is not point.w:  # it left a saddle
            return None
        trial, share = self._search(projection.z, y)
        if trial is None:
            self.length /= GROWTH**2
            return self._accept(point, "none", 0.0)
        step = trial.w - point.w
        bend = float(step @ (trial.gradient - point.gradient))
        spectral = float(step @ (step / metric)) / bend if bend > 0 else math.inf
        self.length = min(spectral, GROWTH * self.length * share, 1e100)
        return self._accept(trial, "gradient", share)

    def _search(self, target: Floats, y: Floats) -> tuple[Iterate | None, float]:
        """Backtrack from the target, by safeguarded quadratic interpolation."""
        form, point, share = self.form, self.point, 1.0
        direction = target - point.w
        slope = min(float((point.gradient - form.transposed(y)) @ direction), 0.0)
        allowed = max(self.values) - point.f + form.noise(point)
        for _ in range(TRIALS):
            trial = form.evaluate(target, y)
            change = form.change(point, trial)
            if change <= allowed + SUFFICIENT * share * slope and form.differentiate(trial):
                return trial, share
            excess = change - share * slope
            share *= min(max(-share * slope / (2 * excess), 0.1), 0.5) if excess > 0 else 0.5
            target = form.box.clip(point.w + share * direction)
        return None, 0.0

    def _newton_steps(self) -> Outcome | None:
        """Stay on the face, or its edges, for as long as that gains more than leaving would."""
        form = self.form
        while self._face and (step := self._face.step(self.point)):
            self.values.clear()  # a gradient step must not undo this one
            outcome = self._accept(step.point, "newton", step.length)
            reduced = form.reduced_gradient(self.point) * np.sqrt(self.projector.metric)
            free = form.free(self.point.w)
            pulled = form.room(self.point.w, reduced) > 0
            inside, outside = (np.linalg.norm(reduced[part]) for part in (free, pulled & ~free))
            if outcome or self._watch.waited or inside <= outside:
                return outcome
        return None

    def _accept(self, point: Iterate, kind: str, share: float) -> Outcome | None:
        """Move to a point and report it. An outcome ends the run."""
        form, tol = self.form, self.form.run.options.tol
        self.point = point
        error = form.error(point)
        self.values.append(point.f)
        active = len(point.w) - int(np.count_nonzero(self.form.free(self.point.w)))
        form.report(point, dual=error, active=active, direction=kind, step=share)
        watch = self._watch
        watch.count()
        if form.change(self._record, point) < -form.noise(point):
            self._record = point
            watch.progressed()
        watch.note("error", error, share=0.5)
        self._acceptable += error <= ACCEPTABLE * tol
        due = error <= tol or self._acceptable >= ACCEPTABLE_ITERATIONS or watch.waited > 1
        if due and kind != "escape":
            self._acceptable = 0
            if outcome := self._finish():
                return outcome
        if watch.stalled:
            return self._rescue()
        return self.rays.watch(self.point)

    def _finish(self) -> Outcome | None:
        """Stop if the verifier agrees and no better point is near; otherwise go on."""
        self._deflate()
        form, point = self.form, self.point
        check = form.run.verify(form.point(point))
        better = None
        if check.saddle is not None:
            better = follow_curvature(form, self.projector, point, check.saddle)
        elif check.optimal:
            better = probe(form, self.projector, point, self._record is self._start)
            if better is None:
                form.best = point
                return Outcome(Stop.CONVERGED, form.point(point))
        if better is None:
            return None
        self.values.clear()
        self._watch.forget()
        self.length = self._natural_length(better)
        return self._accept(better, "escape", 1.0)

    def _deflate(self) -> None:
        """Replace huge multipliers by those of a vertex, if these are far smaller.

        If the feasible set has no interior, y can drift without limit. Terms that cancel would
        then hide a gradient, and the user's duals would mean nothing.
        """
        form, point = self.form, self.point
        gradient = max(largest(p.gradient * form.size) for p in (point, self._start))
        if form.weight(point.y) > max(HUGE * gradient, GROWTH * self._needed):
            y = form.best_vertex(point.gradient, form.near(point.w)).y
            if y is not None and GROWTH * form.weight(y) < form.weight(point.y):
                self.point = replace(point, y=y)
            self._needed = form.weight(self.point.y)

    def _rescue(self) -> Outcome | None:
        """A Frank-Wolfe step. The simplex method is exact where projections are ill-conditioned."""
        form, point = self.form, self.point
        vertex = form.best_vertex(point.gradient, form.near(point.w))
        if vertex.x is not None and vertex.y is not None:
            self.values = deque([point.f], maxlen=MEMORY)
            trial, share = self._search(form.box.clip(vertex.x), vertex.y)
            if trial and form.change(self._record, trial) < -form.noise(point):
                return self._accept(trial, "vertex", share)
            self.point = replace(point, y=vertex.y)
            if outcome := self._finish():
                return outcome
        return Outcome(Stop.STALLED)
