"""Newton's method on a face: the bounds and rows that are active stay so.

    [ H + shift / metric   A' ] [  d  ]     [ g - A'y ]
    [ A                    0  ] [ -dy ] = - [ A w - b ]

A step that leaves the feasible set is projected back, which reaches many bounds at once, and the
model is minimised again on that smaller face (the minor iterates of Lin and More, 1999).
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optmodel.algebra.functions import Evaluation, Functions, Pattern
from optmodel.arrays import Bools, Floats, largest, scatter
from optmodel.problem import Point, Problem
from optmodel.reductions.reformulate import LiftedSums

from ..linalg.saddle import SaddleSystem
from .form import REACHED, SUFFICIENT, Iterate, StandardForm
from .projector import Projector

#: Added to the diagonal of the scaled matrix, so that it has factors on a degenerate face.
PADDING = 1e-10
#: The first shift alone would allow a step of this many sizes' inverse.
FIRST_SHIFT = 1e-2
#: A variable is scaled by its own curvature, but by no less than this share of its row of H.
OFF_DIAGONAL = 1e-4
#: The factors by which the shift grows at a wrong inertia, and shrinks after a full step.
GROWTH, DECAY = 4.0, 4.0
#: The most faces in one step, shifts in one factorisation, and trials in one search.
MINOR_ITERATES, SHIFTS, TRIALS = 8, 40, 20
#: The most times that a step is lengthened.
EXTRAPOLATIONS = 6
#: An entry on its bound is let go if its multiplier is below this share of the gradient.
WEAK = 1e-13


class Curvature:
    """The Hessian of the objective, kept sparse by lifting long sums into further variables.

    f(u(x)) has the dense block f'' grad u grad u'. With t and the row `t - u(x) = 0` it has one
    entry, and the linearised row makes Newton's step the same.

    Attributes:
        lifted: The number of such variables, and of their rows.
        hessian_pattern: In the problem's variables, and then the lifted ones.
        jacobian_pattern: That of the lifted rows alone.
    """

    def __init__(self, problem: Problem) -> None:
        self._view = view = problem.functions
        # A rewrite works on the whole graph, of which the problem is a view.
        count, inputs = len(view.evaluator.graph.outputs), len(view.anchor)
        whole = replace(
            problem,
            functions=Functions.of(view.evaluator),
            start=Point(view.inputs(problem.start.x), np.zeros(count - 1), np.zeros(inputs)),
            lower=view.inputs(problem.lower),
            upper=view.inputs(problem.upper),
            scaling=None,
        )
        self._lifting = lifting = LiftedSums.of(whole)
        self.lifted = 0 if lifting is None else len(lifting.forms)
        self._functions = view
        self.jacobian_pattern = Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp))
        if lifting is not None:
            added, ones = np.arange(self.lifted), np.ones(self.lifted)
            self._functions = Functions(
                lifting.reduced.functions.evaluator,
                np.concatenate((view.anchor, ones)),
                np.concatenate((view.columns, inputs + added)),
                np.concatenate((view.column_unit, ones)),
                np.concatenate(([0], count + added)),
                np.full(self.lifted + 1, view.output_scale[0]),
            )
            self.jacobian_pattern = self._functions.jacobian_pattern
        self.hessian_pattern = self._functions.hessian_pattern

    def at(self, at: Evaluation) -> tuple[Floats, Floats]:
        """The values that go with the two patterns."""
        if self._lifting is None:
            return at.hessian(np.concatenate(([1.0], np.zeros(len(at.rows))))), np.zeros(0)
        forms, sweep = self._lifting.forms, at.sweep
        graph = sweep.evaluator.graph
        adjoints = sweep.adjoints(np.eye(1, len(graph.outputs))[0])
        slopes = adjoints[graph.feeds[forms]] * sweep.local()[0][forms]
        lifted = self._functions.at(np.concatenate((at.x, sweep.forms[forms])))
        return lifted.hessian(np.concatenate(([1.0], -slopes))), lifted.jacobian()


class FaceStep(NamedTuple):
    """`length` is the share of Newton's step; `blocked` says that it met further bounds."""

    point: Iterate
    length: float
    blocked: bool


class FaceNewton:
    """Takes Newton steps, and carries the shift from one to the next."""

    def __init__(self, form: StandardForm, projector: Projector) -> None:
        self.form, self.projector, self.shift = form, projector, 0.0
        with form.working("derivatives"):
            self.curvature = curvature = Curvature(form.problem)
        self.linear = not len(curvature.hessian_pattern.rows)
        self._own = form.columns < form.n
        self._n, self._m = form.n + curvature.lifted, form.m + curvature.lifted
        self._pattern = Pattern(
            np.concatenate((form.rows[self._own], form.m + curvature.jacobian_pattern.rows)),
            np.concatenate((form.columns[self._own], curvature.jacobian_pattern.columns)),
        )
        self._stiffness = np.concatenate(
            (1 / projector.metric[: form.n], np.zeros(curvature.lifted))
        )
        self._trusted = True
        self._system: SaddleSystem | None = None

    def step(self, point: Iterate) -> FaceStep | None:
        """A better point on the face of this one, or on its edge. None if none was found."""
        form = self.form
        reduced = form.reduced_gradient(point)
        held = form.room(point.w, reduced) <= REACHED * form.size / 10
        if self._trusted:  # let idle bounds go, or a chain of them is left one link at a time
            held &= abs(reduced) > WEAK * largest(point.gradient)
        else:  # a short enough step on this face is sure to descend
            held |= ~form.free(point.w)
        if held[: form.n].all():
            return None
        with form.working("derivatives", "hessians"):
            hessian, lifted_rows = self.curvature.at(point.at)
        self._hessian = np.where(np.isfinite(hessian), hessian, 0.0)
        self._jacobian = np.concatenate((form.values[self._own], lifted_rows))
        self._unit = largest(reduced * ~held * self.projector.metric / form.size)
        shift = self.shift
        first = self._minimiser(point, point.w, held)
        self._bent = self.shift > shift
        if first is None:
            return None
        found = self._minor_iterates(point, held, *first) or self._backtrack(point, held, *first)
        self._trusted = found is not None and found.length == 1
        if found is None or found.length < 1:
            self.shift = max(self.shift, FIRST_SHIFT / 10 * self._unit) * (
                GROWTH if found else GROWTH**2
            )
        else:
            if self._bent and not found.blocked:
                found = self._extrapolate(point, held, found)
            self.shift /= DECAY
        return found

    def _acceptable(self, point: Iterate, trial: Iterate) -> bool:
        form, move = self.form, trial.w - point.w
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
            blocked, held = True, held | reached
            following = self._minimiser(point, w, held) if left else None
            if following is None:
                break
            target, y = following
        return FaceStep(best, 1.0, blocked) if best and form.differentiate(best) else None

    def _extrapolate(self, point: Iterate, held: Bools, found: FaceStep) -> FaceStep:
        """Where the face curves down, the shift makes the step too short: go on while f falls."""
        form = self.form
        box, direction = form.face(point.w, held), found.point.w - point.w
        for length in GROWTH ** np.arange(1, EXTRAPOLATIONS + 1):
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
        form, direction, length = self.form, target - point.w, 1.0
        box, free = form.face(point.w, held), form.blocking_step(point.w, target - point.w)
        for _ in range(TRIALS):
            length = max(length / 4, free) if length > free else length / 2
            projection = self.projector(point.w + length * direction, box, hard=False)
            if projection is not None:
                trial = form.evaluate(projection.z, y)
                if self._acceptable(point, trial) and form.differentiate(trial):
                    return FaceStep(trial, length, length >= free)
        return None

    def _minimiser(self, point: Iterate, w: Floats, held: Bools) -> tuple[Floats, Floats] | None:
        """The minimiser of the model at `point` with the held entries as in w, and its y."""
        form, n, m, (i, j) = self.form, self._n, self._m, self._pattern
        free, active = np.ones(n, bool), np.ones(m, bool)
        free[: form.n], active[form.slack_rows] = ~held[: form.n], held[form.n :]
        scale = self._factor(free, active)
        if scale is None:
            return None
        y = point.y * active[: form.m]
        target = np.where(held, w, point.w)
        forced = np.zeros(n)
        forced[: form.n] = (target - point.w)[: form.n]
        top = -_symmetric_product(self.curvature.hessian_pattern, self._hessian, forced)
        top[: form.n] -= (point.gradient - form.transposed(y))[: form.n]
        bottom = -scatter(i, self._jacobian * forced[j], m)
        bottom[: form.m] = form.rhs - form.times(target)
        assert self._system is not None
        with form.working("factorisation"):
            solution = scale * self._system.solve(scale * np.concatenate((top, bottom)))
        if not math.isfinite(largest(solution)):
            return None
        moved = form.with_slacks(target[: form.n] + solution[: form.n])
        return np.where(held, w, moved), y - solution[n : n + form.m]

    def _factor(self, free: Bools, active: Bools) -> Floats | None:
        """Factor with a shift that makes the model convex on the face, and return the scaling."""
        form, n, m, (i, j) = self.form, self._n, self._m, self._pattern
        pattern = hi, hj = self.curvature.hessian_pattern
        if self._system is None:
            with form.working("factorisation"):
                self._system = SaddleSystem.kept_in(
                    form.run.workspace, n, m, pattern, self._pattern
                )
        hessian = self._hessian * (free[hi] & free[hj])
        bend = _symmetric_product(pattern, abs(hessian), np.ones(n))
        own = scatter(hi, abs(hessian) * (hi == hj), n)
        bend = np.where(own > 0, np.maximum(own, OFF_DIAGONAL * bend), bend)
        floor = FIRST_SHIFT * self._unit or 1.0
        padding = np.concatenate((PADDING * free, -PADDING * active))
        for _ in range(SHIFTS):
            form.run.check_limits()
            weight = bend + max(self.shift, floor) * self._stiffness
            columns = free / np.sqrt(np.where(weight > 0, weight, 1.0))
            jacobian = self._jacobian * columns[j]
            norms = np.sqrt(scatter(i, jacobian**2, m))
            rows = np.where(active & (norms > 0), 1 / norms, 0.0)
            diagonal = (
                np.where(free, self.shift * self._stiffness * columns**2, 1.0),
                -1.0 * (rows == 0),
            )
            with form.working("factorisation", "factorisations"):
                self._system.load(hessian * columns[hi] * columns[hj], jacobian * rows[i])
                if self._system.factor(np.concatenate(diagonal), padding):
                    return np.concatenate((columns, rows))
            self.shift = max(
                GROWTH * self.shift,
                FIRST_SHIFT * self._unit,
                1e-12 * largest(bend[: form.n] * self.projector.metric[: form.n]),
            )
        return None


def _symmetric_product(pattern: Pattern, upper: Floats, vector: Floats) -> Floats:
    (i, j), n = pattern, len(vector)
    return scatter(i, upper * vector[j], n) + scatter(j, upper * (i != j) * vector[i], n)
