"""The quadratic model of the objective, and its minimiser on a face.

    [ H + shift / metric   A' ] [  d  ]     [ g - A'y ]
    [ A                    0  ] [ -dy ] = - [ A w - b ]

Held variables and inactive inequalities are masked, so that one pattern serves every face.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from optmodel.algebra.functions import Evaluation, Functions, Pattern
from optmodel.numerics.arrays import Bools, Floats, largest, scatter
from optmodel.numerics.saddle import SaddleSystem
from optmodel.problem import Point, Problem
from optmodel.reductions.reformulate import LiftedSums

from .form import Iterate, StandardForm

#: Added to the diagonal of the scaled matrix, so that it has factors on a degenerate face.
FACE_PADDING = 1e-10
#: The first shift, in the model's `unit`. With no Hessian, the step would be 100 times w's size.
FIRST_FACE_SHIFT = 1e-2
#: The shift is multiplied by this after a wrong inertia or a short step, and divided by it after a
#: full step.
SHIFT_FACTOR = 4.0
#: The most times that it grows for one factorisation, which spans 24 decades.
MAX_SHIFTS = 40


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


class Model:
    """The model at one point after another. Raises `ProblemTooLargeError` if H is too dense.

    Attributes:
        shift: The multiple of 1 / metric that is added to H. It grows until the model is convex.
        unit: The shift at which, with no H, the step would move some entry by its size.
    """

    def __init__(self, form: StandardForm, metric: Floats) -> None:
        self.form = form
        self._metric = metric
        self.shift = 0.0
        self.unit = 0.0
        with form.working("derivatives"):
            self.curvature = curvature = Curvature(form.problem)
        self.linear = not len(curvature.hessian_pattern.rows)
        self._own = form.columns < form.n
        self._n = form.n + curvature.lifted
        self._m = form.m + curvature.lifted
        self._pattern = Pattern(
            np.concatenate((form.rows[self._own], form.m + curvature.jacobian_pattern.rows)),
            np.concatenate((form.columns[self._own], curvature.jacobian_pattern.columns)),
        )
        self._inverse_metric = np.concatenate((1 / metric[: form.n], np.zeros(curvature.lifted)))
        if not self.linear:
            shape = self._n, self._m, curvature.hessian_pattern, self._pattern
            with form.working("factorisation"):
                self._system = SaddleSystem.kept_in(form.run.workspace, *shape)

    def move_to(self, point: Iterate, face_gradient: Floats) -> None:
        form = self.form
        self._point = point
        with form.working("derivatives", "hessians"):
            hessian, lifted_rows = self.curvature.at(point.at)
        self._hessian = np.where(np.isfinite(hessian), hessian, 0.0)
        self._jacobian = np.concatenate((form.values[self._own], lifted_rows))
        self.unit = largest(face_gradient * self._metric / form.size)

    def minimiser(self, w: Floats, held: Bools) -> tuple[Floats, Floats] | None:
        """The minimiser with the held entries as in w, and its y."""
        form = self.form
        point = self._point
        n, m = self._n, self._m
        i, j = self._pattern
        free = np.ones(n, bool)
        free[: form.n] = ~held[: form.n]
        active = np.ones(m, bool)
        active[form.slack_rows] = held[form.n :]  # an inequality counts only if its slack is held
        scale = self._factor(free, active)
        if scale is None:
            return None
        y = point.y * active[: form.m]
        target = np.where(held, w, point.w)
        forced = np.zeros(n)  # the move of the held entries, from the model's point to w
        forced[: form.n] = (target - point.w)[: form.n]
        top = -_symmetric_product(self.curvature.hessian_pattern, self._hessian, forced)
        top[: form.n] -= (point.gradient - form.transposed(y))[: form.n]
        bottom = -scatter(i, self._jacobian * forced[j], m)
        bottom[: form.m] = form.rhs - form.times(target)
        with form.working("factorisation"):
            solution = scale * self._system.solve(scale * np.concatenate((top, bottom)))
        if not math.isfinite(largest(solution)):
            return None
        moved = form.with_slacks(target[: form.n] + solution[: form.n])
        return np.where(held, w, moved), y - solution[n : n + form.m]

    def _factor(self, free: Bools, active: Bools) -> Floats | None:
        """Factor with a shift that makes the model convex on the face, and return the scaling."""
        form = self.form
        n, m = self._n, self._m
        i, j = self._pattern
        pattern = hi, hj = self.curvature.hessian_pattern
        hessian = self._hessian * (free[hi] & free[hj])
        row_sums = _symmetric_product(pattern, abs(hessian), np.ones(n))
        first_shift = FIRST_FACE_SHIFT * self.unit or 1.0
        padding = np.concatenate(
            (np.where(free, FACE_PADDING, 0.0), np.where(active, -FACE_PADDING, 0.0))
        )
        for _ in range(MAX_SHIFTS):
            form.run.check_limits()
            # Scale the shifted Hessian to entries of at most 1, and each row of A to norm 1.
            weight = row_sums + max(self.shift, first_shift) * self._inverse_metric
            columns = free / np.sqrt(np.where(weight > 0, weight, 1.0))
            jacobian = self._jacobian * columns[j]
            norms = np.sqrt(scatter(i, jacobian**2, m))
            rows = np.where(active & (norms > 0), 1 / norms, 0.0)
            diagonal = (
                np.where(free, self.shift * self._inverse_metric * columns**2, 1.0),
                -1.0 * (rows == 0),
            )
            with form.working("factorisation", "factorisations"):
                self._system.load(hessian * columns[hi] * columns[hj], jacobian * rows[i])
                if self._system.factor(np.concatenate(diagonal), padding):
                    return np.concatenate((columns, rows))
            self.shift = max(SHIFT_FACTOR * self.shift, first_shift)
        return None


def _symmetric_product(pattern: Pattern, upper: Floats, vector: Floats) -> Floats:
    i, j = pattern
    n = len(vector)
    return scatter(i, upper * vector[j], n) + scatter(j, upper * (i != j) * vector[i], n)
