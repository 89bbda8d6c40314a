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

from ..parts.line import ARMIJO, MAX_TRIALS, SAFEGUARD, parabola_minimum
from ..parts.stall import StallWatch
from .escape import follow_curvature, probe
from .face import FaceNewton
from .form import MAX_CANCELLATION, Iterate, StandardForm
from .projector import Projector
from .rays import DivergenceWatch

#: A gradient step must end below the largest of this many last values: M of Birgin, Martinez and
#: Raydan.
NONMONOTONE_MEMORY = 10
#: The length a grows at most by this factor in one step, and falls by its square after a failure.
LENGTH_GROWTH = 10.0
#: It stays below this, so that products with it do not overflow.
MAX_SPECTRAL_LENGTH = 1e100
#: A face has settled when a gradient step changes at most this share of its free entries, or two.
#: To wait for the two alone nearly doubles the iterations on the hydro models.
SETTLED_SHARE = 0.02
#: Newton's method is tried after this many gradient steps, even if the face has not settled.
MAX_GRADIENT_STEPS = 10
#: The verifier is also asked once the error has been within this many times `tol`...
ACCEPTABLE_ERROR = 100.0
#: ...at so many iterates, as with Ipopt's `acceptable_tol` and `acceptable_iter`.
ACCEPTABLE_ITERATIONS = 5
#: The run has stalled after this many iterations that neither lower f nor halve the error.
STALL_ITERATIONS = 20
#: A linear program replaces suspect multipliers only if its own are this many times smaller.
MULTIPLIER_GAIN = 10.0


class SpectralProjection:
    """One run, from a feasible point. A method that returns an `Outcome` thereby ends the run.

    Attributes:
        length: The a of the next gradient step.
        values: The last values of f, for the nonmonotone search.
    """

    def __init__(self, form: StandardForm, projector: Projector, start: Iterate) -> None:
        self.form = form
        self.projector = projector
        self.point = start
        self.divergence = DivergenceWatch(form, projector, start)
        self.length = self._first_length(start)
        self.values = deque([start.f], maxlen=NONMONOTONE_MEMORY)
        self._start = self._lowest = start
        self._watch = StallWatch(STALL_ITERATIONS)
        self._acceptable = 0  # iterates with an acceptable error since the verifier was asked
        self._vertex_multipliers = 0.0  # their size when a linear program last tried to shrink them

    def solve(self) -> Outcome:
        outcome = self._accept(self.point, "start", 0.0)
        gradient_steps = 0
        while outcome is None:
            # 1. Gradient steps find the face.
            before = self.form.free(self.point.w)
            outcome = self._gradient_step()
            after = self.form.free(self.point.w)
            gradient_steps += 1
            # 2. Once it has settled, Newton steps minimise on it.
            settled = np.count_nonzero(before != after) <= max(SETTLED_SHARE * after.sum(), 2)
            if outcome is None and (settled or gradient_steps >= MAX_GRADIENT_STEPS):
                outcome = self._newton_steps()
                gradient_steps = 0
        return outcome

    @cached_property
    def _face(self) -> FaceNewton | None:
        try:
            return FaceNewton(self.form, self.projector) if self.form.run.options.newton else None
        except ProblemTooLargeError:
            self.form.run.note("The Hessian is too dense for Newton steps: going on without them.")
            return None

    def _first_length(self, point: Iterate) -> float:
        """The a that would move some entry by its size."""
        return 1 / (largest(point.gradient * self.projector.metric / self.form.size) or 1.0)

    def _gradient_step(self) -> Outcome | None:
        """Project `w - a metric g`, search towards that point, and update a."""
        form = self.form
        point = self.point
        metric = self.projector.metric
        reduced = form.reduced_gradient(point)
        projection = self.projector(point.w - self.length * metric * reduced)
        if projection is None:
            self.length /= LENGTH_GROWTH**2
            return self._accept(point, "none", 0.0)
        # The projection's multipliers correct the problem's, which may show that w is stationary.
        y = point.y + projection.y / self.length
        point = self.point = replace(point, y=y)
        if form.error(point) <= form.run.options.tol and (outcome := self._stop_or_escape()):
            return outcome
        if self.point.w is not point.w:  # it was a saddle, and has been left
            return None
        trial, share = self._search(projection.z, y)
        if trial is None:
            self.length /= LENGTH_GROWTH**2
            return self._accept(point, "none", 0.0)
        step = trial.w - point.w
        curvature = float(step @ (trial.gradient - point.gradient))
        spectral = float(step @ (step / metric)) / curvature if curvature > 0 else math.inf
        self.length = min(spectral, LENGTH_GROWTH * self.length * share, MAX_SPECTRAL_LENGTH)
        return self._accept(trial, "gradient", share)

    def _search(self, target: Floats, y: Floats) -> tuple[Iterate | None, float]:
        """Backtrack from the target, by safeguarded quadratic interpolation."""
        form = self.form
        point = self.point
        share = 1.0
        direction = target - point.w
        slope = min(float((point.gradient - form.transposed(y)) @ direction), 0.0)
        allowed = max(self.values) - point.f + form.noise(point)
        for _ in range(MAX_TRIALS):
            trial = form.evaluate(target, y)
            change = form.change(point, trial)
            if change <= allowed + ARMIJO * share * slope and form.differentiate(trial):
                return trial, share
            least = parabola_minimum(share, slope, change)
            share *= max(least, SAFEGUARD) if least < 0.5 else 0.5
            target = form.box.clip(point.w + share * direction)
        return None, 0.0

    def _newton_steps(self) -> Outcome | None:
        """Stay on the face while more of the gradient lies within it than points out of it."""
        form = self.form
        while self._face and (step := self._face.step(self.point)):
            self.values.clear()  # a gradient step must not undo this one
            outcome = self._accept(step.point, "newton", step.length)
            reduced = form.reduced_gradient(self.point) * np.sqrt(self.projector.metric)
            free = form.free(self.point.w)
            leaving = ~free & (form.room(self.point.w, reduced) > 0)
            inside = np.linalg.norm(reduced[free])
            outside = np.linalg.norm(reduced[leaving])
            if outcome or self._watch.waited or inside <= outside:
                return outcome
        return None

    def _accept(self, point: Iterate, kind: str, share: float) -> Outcome | None:
        """Move to a point, report it, and test for an optimum, a stall and a divergence."""
        form = self.form
        tol = form.run.options.tol
        self.point = point
        error = form.error(point)
        self.values.append(point.f)
        active = len(point.w) - int(np.count_nonzero(form.free(point.w)))
        form.report(point, dual=error, active=active, direction=kind, step=share)
        watch = self._watch
        watch.count()
        if form.change(self._lowest, point) < -form.noise(point):
            self._lowest = point
            watch.progressed()
        watch.note("error", error, share=0.5)
        self._acceptable += error <= ACCEPTABLE_ERROR * tol
        due = error <= tol or self._acceptable >= ACCEPTABLE_ITERATIONS or watch.waited > 1
        if due and kind != "escape":
            self._acceptable = 0
            if outcome := self._stop_or_escape():
                return outcome
        if watch.stalled:
            return Outcome(Stop.STALLED)
        return self.divergence.watch(self.point)

    def _stop_or_escape(self) -> Outcome | None:
        """Ask the verifier. Stop at an optimum, move off a saddle, and otherwise do nothing."""
        self._shrink_multipliers()
        form = self.form
        point = self.point
        check = form.run.verify(form.point(point))
        better = None
        if check.saddle is not None:
            better = follow_curvature(form, self.projector, point, check.saddle)
        elif check.optimal:
            better = probe(form, self.projector, point, self._lowest is self._start)
            if better is None:
                form.best = point
                return Outcome(Stop.CONVERGED, form.point(point))
        if better is None:
            return None
        self.values.clear()
        self._watch.forget()
        self.length = self._first_length(better)
        return self._accept(better, "escape", 1.0)

    def _shrink_multipliers(self) -> None:
        """Replace huge multipliers by those of a vertex, if these are far smaller.

        If the feasible set has no interior, y can drift without limit. Terms that cancel would
        then hide a gradient, and the user's duals would mean nothing.
        """
        form = self.form
        point = self.point
        gradient = max(largest(p.gradient * form.size) for p in (point, self._start))
        size = form.multiplier_size(point.y)
        if size > max(MAX_CANCELLATION * gradient, MULTIPLIER_GAIN * self._vertex_multipliers):
            y = form.best_vertex(point.gradient, form.neighbourhood(point.w)).y
            if y is not None and MULTIPLIER_GAIN * form.multiplier_size(y) < size:
                self.point = replace(point, y=y)
            self._vertex_multipliers = form.multiplier_size(self.point.y)
