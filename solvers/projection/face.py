"""Newton's method on a face: the bounds and rows that are active stay so.

A step that leaves the feasible set is projected back, which reaches many bounds at once, and the
model is minimised again on that smaller face (the minor iterates of Lin and More, 1999). The
model's shift serves as a trust region.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import Bools, Floats, largest

from .form import REACHED, SUFFICIENT, Iterate, StandardForm
from .model import Model
from .projector import Projector

#: The factor by which the shift falls after a full step and grows after a short one, and by which
#: a step is lengthened or first shortened.
FACTOR = 4.0
#: The least shift that grows after a short step, in the model's `unit`.
SMALL_SHIFT = 1e-3
#: The most faces in one step, and the most times that a step is lengthened, or shortened.
MINOR_ITERATES, EXTRAPOLATIONS, TRIALS = 8, 6, 20
#: An entry on its bound is let go if its multiplier is below this share of the gradient.
WEAK = 1e-13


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
        self._trusted = True  # whether the last step was a full one

    def step(self, point: Iterate) -> FaceStep | None:
        """A better point on the face of this one, or on its edge. None if none was found."""
        form, model = self.form, self.model
        reduced = form.reduced_gradient(point)
        held = form.room(point.w, reduced) <= REACHED * form.size / 10
        if self._trusted:  # let idle bounds go, or a chain of them is left one link at a time
            held &= abs(reduced) > WEAK * largest(point.gradient)
        else:  # a short enough step on this face is sure to descend
            held |= ~form.free(point.w)
        if model.linear or held[: form.n].all():
            return None
        model.move_to(point, reduced * ~held)
        shift = model.shift
        first = model.minimiser(point.w, held)
        if first is None:
            return None
        found = self._minor_iterates(point, held, *first) or self._backtrack(point, held, *first)
        self._trusted = found is not None and found.length == 1
        if found is None or found.length < 1:
            model.shift = max(model.shift, SMALL_SHIFT * model.unit) * FACTOR ** (1 if found else 2)
            return found
        if model.shift > shift and not found.blocked:
            found = self._extrapolate(point, held, found)
        model.shift /= FACTOR
        return found

    def _acceptable(self, point: Iterate, trial: Iterate) -> bool:
        form = self.form
        move = trial.w - point.w
        slope = float(point.gradient @ move - trial.y @ form.times(move))
        return form.change(point, trial) <= SUFFICIENT * min(slope, 0.0) + form.noise(point)

    def _minor_iterates(
        self, point: Iterate, held: Bools, target: Floats, y: Floats
    ) -> FaceStep | None:
        """The best of the projected minimisers on ever smaller faces, if it is acceptable."""
        form, w, best, blocked = self.form, point.w, None, False
        for left in reversed(range(MINOR_ITERATES)):
            projection = self.projector(target, form.face(w, held), hard=False)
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
        for length in FACTOR ** np.arange(1, EXTRAPOLATIONS + 1):
            projection = self.projector(point.w + length * direction, box, hard=False)
            if projection is None:
                break
            trial = form.evaluate(projection.z, found.point.y)
            falls = form.change(found.point, trial) < -form.noise(point)
            if not (falls and form.differentiate(trial)):
                break
            found = FaceStep(trial, float(length), True)
        return found

    def _backtrack(self, point: Iterate, held: Bools, target: Floats, y: Floats) -> FaceStep | None:
        """Search along the projection of Newton's direction, and up to its first bound."""
        form = self.form
        direction = target - point.w
        length = 1.0
        box, free = form.face(point.w, held), form.blocking_step(point.w, target - point.w)
        for _ in range(TRIALS):
            length = max(length / FACTOR, free) if length > free else length / 2
            projection = self.projector(point.w + length * direction, box, hard=False)
            if projection is not None:
                trial = form.evaluate(projection.z, y)
                if self._acceptable(point, trial) and form.differentiate(trial):
                    return FaceStep(trial, length, length >= free)
        return None
