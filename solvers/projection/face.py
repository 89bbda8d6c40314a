"""Newton's method on a face: the bounds and rows that are active stay so.

A step that leaves the feasible set is projected back, which reaches many bounds at once, and the
model is minimised again on that smaller face (the minor iterates of Lin and More, 1999). The
model's shift serves as a trust region.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import Bools, Floats, largest

from ..parts.line import ARMIJO, EXPANSION
from .form import ACTIVE_SHARE, ENTRY_NOISE, Iterate, StandardForm
from .model import FIRST_FACE_SHIFT, SHIFT_FACTOR, Model
from .projector import Projector

#: The most faces in one step. With only one, a set of 645 small runs took 28 % more factorisations.
MAX_MINOR_ITERATES = 8
#: The most times that a step is lengthened. Without any, that set took 9 % more iterations.
MAX_EXTRAPOLATIONS = 6
#: The most times that it is shortened. Each trial costs a projection, and a gradient step can
#: follow a failure.
MAX_BACKTRACKS = 20


class FaceStep(NamedTuple):
    """`length` is the share of Newton's step; `blocked` says that it met further bounds."""

    point: Iterate
    length: float
    blocked: bool


class FaceNewton:
    """Takes Newton steps, and carries the shift from one to the next."""

    def __init__(self, form: StandardForm, projector: Projector) -> None:
        self.form = form
        self.projector = projector
        self.model = Model(form, projector.metric)
        self._full_step = True  # whether the last one was

    def step(self, point: Iterate) -> FaceStep | None:
        """A better point on the face of this one, or on its edge. None if none was found."""
        form = self.form
        model = self.model
        reduced = form.reduced_gradient(point)
        held = self._held(point, reduced)
        if model.linear or held[: form.n].all():
            return None
        model.move_to(point, reduced * ~held)
        shift = model.shift
        first = model.minimiser(point.w, held)
        if first is None:
            return None
        found = self._minor_iterates(point, held, *first) or self._backtrack(point, held, *first)
        self._full_step = found is not None and found.length == 1
        # Trust the model less after a short step, and still less after none.
        if found is None or found.length < 1:
            growth = SHIFT_FACTOR if found else SHIFT_FACTOR**2
            model.shift = max(model.shift, FIRST_FACE_SHIFT * model.unit) * growth
            return found
        if model.shift > shift and not found.blocked:
            found = self._extrapolate(point, held, found)
        model.shift /= SHIFT_FACTOR
        return found

    def _held(self, point: Iterate, reduced: Floats) -> Bools:
        """The entries that define the face: those that the gradient presses against a bound."""
        form = self.form
        held = form.room(point.w, reduced) <= ACTIVE_SHARE * form.size / 10
        if self._full_step:
            # Release the bounds with no multiplier. A chain of them would else go one at a time.
            return held & (abs(reduced) > ENTRY_NOISE * largest(point.gradient))
        # Hold every active bound, since a short enough step on that face is sure to descend.
        return held | ~form.free(point.w)

    def _acceptable(self, point: Iterate, trial: Iterate) -> bool:
        """Armijo's condition on the Lagrangian."""
        form = self.form
        move = trial.w - point.w
        slope = float(point.gradient @ move - trial.y @ form.times(move))
        return form.change(point, trial) <= ARMIJO * min(slope, 0.0) + form.noise(point)

    def _minor_iterates(
        self, point: Iterate, held: Bools, target: Floats, y: Floats
    ) -> FaceStep | None:
        """The best of the projected minimisers on ever smaller faces, if it is acceptable."""
        form = self.form
        w = point.w
        best = None
        blocked = False
        for left in reversed(range(MAX_MINOR_ITERATES)):
            projection = self.projector.attempt(target, form.face(w, held))
            if projection is None:
                break
            w = projection.z
            trial = form.evaluate(w, y)
            if self._acceptable(point, trial) and (best is None or form.change(best, trial) <= 0):
                best = trial
            reached = ~form.free(w) & ~held & (w != target)
            if not reached.any():
                break
            blocked = True
            held = held | reached
            following = self.model.minimiser(w, held) if left else None
            if following is None:
                break
            target, y = following
        return FaceStep(best, 1.0, blocked) if best and form.differentiate(best) else None

    def _extrapolate(self, point: Iterate, held: Bools, found: FaceStep) -> FaceStep:
        """Where the face curves down, the shift makes the step too short: go on while f falls."""
        form = self.form
        box = form.face(point.w, held)
        direction = found.point.w - point.w
        for length in EXPANSION ** np.arange(1, MAX_EXTRAPOLATIONS + 1):
            projection = self.projector.attempt(point.w + length * direction, box)
            if projection is None:
                break
            trial = form.evaluate(projection.z, found.point.y)
            falls = form.change(found.point, trial) < -form.noise(point)
            if not (falls and form.differentiate(trial)):
                break
            found = FaceStep(trial, float(length), True)
        return found

    def _backtrack(self, point: Iterate, held: Bools, target: Floats, y: Floats) -> FaceStep | None:
        """Shorten Newton's step, projecting it. The step to the first bound is among the trials."""
        form = self.form
        direction = target - point.w
        length = 1.0
        box = form.face(point.w, held)
        to_bound = form.blocking_step(point.w, direction)
        for _ in range(MAX_BACKTRACKS):
            length = max(length / EXPANSION, to_bound) if length > to_bound else length / 2
            projection = self.projector.attempt(point.w + length * direction, box)
            if projection is not None:
                trial = form.evaluate(projection.z, y)
                if self._acceptable(point, trial) and form.differentiate(trial):
                    return FaceStep(trial, length, length >= to_bound)
        return None
