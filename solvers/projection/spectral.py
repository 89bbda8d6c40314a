"""The default method: spectral projected gradient, with Newton steps on a settled face.

A gradient step is `d = proj(w - a metric g) - w`, with the length a of Barzilai and Borwein and a
nonmonotone search along d (Birgin, Martinez and Raydan, 2000). It can reach and leave thousands
of bounds at once, so it finds the face; Newton's method then minimises on it. The two phases
alternate as in Hager and Zhang's polyhedral active set algorithm (2016).
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from optmodel.arrays import Floats, largest
from optmodel.result import Outcome, Stop

from .face import FaceNewton
from .form import SUFFICIENT, Iterate, StandardForm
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
        self.form, self.projector, self.point = form, projector, start
        self.rays = Rays(form, projector, start)
        self.length = 1 / (largest(start.gradient * projector.metric / form.size) or 1.0)
        self.values = deque([start.f], maxlen=MEMORY)
        self._face: FaceNewton | None = None
        self._record, self._least_error = start, math.inf
        self._waited = self._acceptable = 0

    def solve(self) -> Outcome:
        outcome, unsettled = self._accept(self.point, "start", 0.0), 0
        while outcome is None:
            before = self._free()
            outcome = self._gradient_step()
            after, unsettled = self._free(), unsettled + 1
            settled = np.count_nonzero(before != after) <= max(SETTLED * after.sum(), 2)
            if outcome is None and (settled or unsettled >= MOST_GRADIENT_STEPS):
                outcome, unsettled = self._newton_steps(), 0
        return outcome

    def _free(self) -> np.ndarray:
        return (self.point.w > self.form.lower) & (self.point.w < self.form.upper)

    def _gradient_step(self) -> Outcome | None:
        form, point, metric = self.form, self.point, self.projector.metric
        reduced = form.reduced_gradient(point)
        projection = self.projector(point.w - self.length * metric * reduced)
        if projection is None:
            self.length /= GROWTH**2
            return self._accept(point, "none", 0.0)
        y = point.y + projection.y / self.length
        point = self.point = Iterate(point.w, y, point.at, point.f, point.gradient)
        if form.error(point) <= form.run.options.tol and (outcome := self._finish()):
            return outcome
        if self.point is not point:  # it left a saddle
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
            target = form.clip(point.w + share * direction)
        return None, 0.0

    def _newton_steps(self) -> Outcome | None:
        """Stay on the face, or its edges, for as long as that gains more than leaving would."""
        form = self.form
        if not form.run.options.newton:
            return None
        face = self._face = self._face or FaceNewton(form, self.projector)
        while not face.linear and (step := face.step(self.point)):
            self.values.clear()  # a gradient step must not undo this one
            outcome = self._accept(step.point, "newton", step.length)
            reduced = form.reduced_gradient(self.point) * np.sqrt(self.projector.metric)
            free, pulled = self._free(), form.room(self.point.w, reduced) > 0
            inside, outside = (np.linalg.norm(reduced[part]) for part in (free, pulled & ~free))
            if outcome or self._waited or inside <= outside:
                return outcome
        return None

    def _accept(self, point: Iterate, kind: str, share: float) -> Outcome | None:
        """Move to a point and report it. An outcome ends the run."""
        form, tol = self.form, self.form.run.options.tol
        self.point, error = point, form.error(point)
        self.values.append(point.f)
        active = len(point.w) - int(np.count_nonzero(self._free()))
        form.report(point, dual=error, active=active, direction=kind, step=share)
        self._waited += 1
        if form.change(self._record, point) < -form.noise(point):
            self._record, self._waited = point, 0
        if error < self._least_error / 2:
            self._least_error, self._waited = error, 0
        self._acceptable += error <= ACCEPTABLE * tol
        if error <= tol or self._acceptable >= ACCEPTABLE_ITERATIONS or self._waited > 1:
            self._acceptable = 0
            if outcome := self._finish():
                return outcome
        if self._waited >= PATIENCE:
            return self._rescue()
        return self.rays.watch(self.point)

    def _finish(self) -> Outcome | None:
        """Stop if the verifier agrees; if it sees a saddle, leave that."""
        form, point = self.form, self.point
        check = form.run.verify(form.point(point))
        if check.optimal:
            form.best = point
            return Outcome(Stop.CONVERGED, form.point(point))
        if check.saddle is None:
            return None
        direction = form.with_slacks(check.saddle) - form.with_slacks(0 * check.saddle)
        direction /= largest(direction / form.size)
        for share in 0.5 ** np.arange(TRIALS // 2):
            if projection := self.projector(point.w + share * direction):
                trial = form.evaluate(projection.z, point.y)
                if form.change(point, trial) < -form.noise(point) and form.differentiate(trial):
                    self.values.clear()
                    self._least_error = math.inf
                    return self._accept(trial, "curvature", share)
        return None

    def _rescue(self) -> Outcome | None:
        """A Frank-Wolfe step. The simplex method is exact where projections are ill-conditioned."""
        form, point = self.form, self.point
        vertex = form.best_vertex(point.gradient, form.run.spare_time)
        if vertex.x is not None and vertex.y is not None:
            self.values = deque([point.f], maxlen=MEMORY)
            trial, share = self._search(form.clip(vertex.x), vertex.y)
            if trial and form.change(self._record, trial) < -form.noise(point):
                return self._accept(trial, "vertex", share)
            self.point = Iterate(point.w, vertex.y, point.at, point.f, point.gradient)
            if outcome := self._finish():
                return outcome
        return Outcome(Stop.STALLED)
