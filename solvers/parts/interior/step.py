"""The Newton step on the barrier subproblem of the method of multipliers.

    min  f + e'h + |h|^2 / (2 delta) - mu sum(log d)

Here e estimates the multipliers and delta is one over the penalty. In primal-dual form,

    grad f + J'y - z = 0,      h - delta (y - e) = 0,      d z = mu,

the system stays well conditioned at any penalty (Armand and Omheni 2017). With S = z / d, and the
slacks and z eliminated, its matrix is `[[H + Sx + theta I, J'], [J, -(delta I + 1 / Ss)]]`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import Floats, largest

from .form import Errors, Iterate, SlackForm

#: Added to the primal diagonal so that no pivot is zero. Without pivoting it must be this large,
#: and refinement takes it out again.
PADDING = 1e-8
#: With pivoting it is too small to matter. So is the least that a large variable gets without.
LEAST_PADDING = 1e-11
# The shift theta follows algorithm IC of Wächter and Biegler (2006).
#: Its first value.
FIRST_SHIFT = 1e-4
#: The factor by which it rises, in the first iteration that needs it and in later ones.
FIRST_SHIFT_RISE = 100.0
SHIFT_RISE = 8.0
#: The next iteration begins this many times lower.
SHIFT_FALL = 3.0
MIN_SHIFT = 1e-10
MAX_SHIFT = 1e30
#: In a run of indefinite matrices, theta = 0 is tried only at every this many iterations.
UNSHIFTED_EVERY = 3
#: The floor of theta rises by this factor after a short step, and falls by it after a long one.
FLOOR_FACTOR = 10.0
#: Below this, the floor is dropped.
LEAST_FLOOR = 1e-7
#: No step goes further than this share of the way to a bound, until mu is small (ibid., eq. 8).
BOUNDARY_FRACTION = 0.99
#: A step may leave this share of the KKT error in its own equations (Dembo, Eisenstat and Steihaug
#: 1982). Where the objective is nearly flat, padding would otherwise hold the iterates back.
FORCING = 0.3
#: An error below this is partly rounding, which no factorisation would remove.
LEAST_ERROR = 1e-8
#: A slack is far from its bound if d / z is this large. Half of the digits would then be lost.
FAR_SLACK = 1e8
#: The least z / d of a slack, so that an equality, which has none, is not divided by zero.
LEAST_STIFFNESS = 1e-20
#: The first barrier parameter mu, at most, as in Ipopt.
FIRST_MU = 0.1
#: A subproblem is solved when its residuals are within this many times mu (their kappa_epsilon).
SOLVED = 10.0
#: mu becomes the smaller of this share of itself and this power (Wächter and Biegler, eq. 7).
MU_SHARE = 0.2
MU_POWER = 1.5


@dataclass(slots=True)
class Subproblem:
    mu: float
    delta: float
    estimate: Floats

    def relaxation(self, y: Floats) -> Floats:
        """What the penalty lets h be at these multipliers."""
        return self.delta * (y - self.estimate)

    def residual(self, point: Iterate) -> Floats:
        """That of the subproblem's constraints, h = delta (y - e)."""
        if point.y is self.estimate or not len(point.h):  # e mostly follows y
            return point.h
        return point.h - self.relaxation(point.y)


def lowered(mu: float, least: float) -> float:
    return max(least, min(MU_SHARE * mu, mu**MU_POWER))


class Direction(NamedTuple):
    """A change of w, y and d, and the longest step along it that keeps d positive."""

    w: Floats
    y: Floats
    d: Floats
    reach: float


def longest_step(values: Floats, change: Floats, fraction: float) -> float:
    """The largest step, up to 1, that takes no value more than `fraction` of the way to 0."""
    if not len(values):
        return 1.0
    rates = change / values
    steepest = -rates[rates.argmin()]
    return fraction / steepest if steepest > fraction else 1.0


def primal_metric(form: SlackForm, w: Floats) -> Floats:
    """1 for a variable, or less if it has outgrown its size and so curves less. 0 for a slack."""
    return form.is_variable / np.maximum(w * w, 1.0)


def primal_padding(form: SlackForm, metric: Floats) -> Floats:
    if form.system.pivots:
        return LEAST_PADDING * metric
    return np.maximum(PADDING * metric, LEAST_PADDING * form.is_variable)


class NewtonSystem:
    """Factors the matrix at each iterate, shifting H until the subproblem's model is convex.

    Attributes:
        shift: The theta of the last factorisation. A variable that has outgrown its size gets it
            in units of its value.
        metric: What multiplies theta, for each entry of w.
        least_shift: A floor for theta. It shortens the steps, as a trust region would.
        indefinite: Whether the last matrix needed more than that floor.
    """

    def __init__(self, form: SlackForm) -> None:
        self.form = form
        self.shift = self.least_shift = self._last_shift = 0.0
        self.indefinite = False
        self._streak = 0
        self._allowed = math.inf

    def factor(
        self, point: Iterate, sub: Subproblem, exact: bool = False, curved: bool = True
    ) -> bool:
        """With `exact`, the first try is theta = 0 whatever the earlier iterations needed.

        Unless it is `curved`, H is left out, as in the method of Gauss and Newton.
        """
        form, n = self.form, self.form.n
        self.point = point
        diagonal = form.gather(point.z / point.d)
        if form.has_inequality:
            self._give = form.inequality / np.maximum(diagonal[n:], LEAST_STIFFNESS)  # 1 / Ss
            self._loose = self._give > FAR_SLACK if largest(self._give) > FAR_SLACK else None
            self._delta = sub.delta
            diagonal[n:] = -sub.delta - self._give
        elif form.m:
            diagonal[n:] = -sub.delta
        form.system.load(form.hessian(point) if curved else 0.0, point.jacobian)
        least = shift = 0.0 if exact else self.least_shift
        likely_indefinite = self._streak >= UNSHIFTED_EVERY and self._streak % UNSHIFTED_EVERY
        if likely_indefinite and curved and not exact:
            shift = max(least, self._last_shift / SHIFT_FALL)
        self.metric = metric = primal_metric(form, point.w)
        padding = primal_padding(form, metric)
        self._refine = not form.system.pivots
        while not form.factor(diagonal + shift * metric if shift else diagonal, padding):
            shift = self._raised(shift, least)
            if not shift < MAX_SHIFT:
                return False
        self.shift, self.indefinite = shift, shift > least
        self._streak = self._streak + 1 if self.indefinite else 0
        if self.indefinite:
            self._last_shift = shift
        return True

    def _raised(self, shift: float, least: float) -> float:
        """The next shift to try, after this one has left the matrix indefinite."""
        if shift > least:
            return shift * (SHIFT_RISE if self._last_shift else FIRST_SHIFT_RISE)
        guess = max(MIN_SHIFT, self._last_shift / SHIFT_FALL) if self._last_shift else FIRST_SHIFT
        return max(shift * SHIFT_RISE, guess)

    def aim(self, errors: Errors, mu: float, target: Floats | float | None = None) -> None:
        """Set the dual right-hand side, for products d z equal to `target` (by default mu)."""
        form = self.form
        self.target = mu if target is None else target
        self.fraction = max(BOUNDARY_FRACTION, 1 - mu)
        self._dual = errors.lagrangian
        self._allowed = FORCING * errors.unit * max(errors.total, LEAST_ERROR)
        if form.bounds and (mu or target is not None):
            self._dual = self._dual + form.gather(
                form.side * (mu * form.damping - self.target / self.point.d)
            )

    def aim_at_rows(self) -> None:
        """Make `direction` the least change, in the matrix's metric, that moves the rows."""
        self._dual, self.fraction = np.zeros(self.form.n + self.form.m), BOUNDARY_FRACTION

    def direction(self, primal: Floats, rough: bool = False) -> Direction:
        """The step that removes the dual residuals and the primal residual given.

        A `rough` one is not refined. It will do for an estimate.
        """
        form, refine = self.form, self._refine and not rough
        if form.has_inequality:
            dw, dy = self._without_slacks(primal, refine)
        elif form.m:
            dw = form.solve(-np.concatenate((self._dual[: form.n], primal)), refine, self._allowed)
            dy, dw[form.n :] = dw[form.n :].copy(), 0.0
        else:
            dw, dy = form.solve(-self._dual, refine, self._allowed), primal
        dd = form.side * dw[form.index] if form.bounds else self.point.d
        return Direction(dw, dy, dd, longest_step(self.point.d, dd, self.fraction))

    def _without_slacks(self, primal: Floats, refine: bool) -> tuple[Floats, Floats]:
        """The changes of w and y. A slack's is (dy - r) / Ss, where r is its dual residual.

        Far from its bound Ss is tiny, and that difference would be all rounding. There the matrix
        is solved for dy - r itself.
        """
        form, n = self.form, self.form.n
        of_x, of_slacks, known = self._dual[:n], self._dual[n:], None
        if self._loose is not None:
            known = of_slacks * self._loose
            of_x = of_x + form.pull(self.point, known)
            of_slacks = of_slacks - known
            primal = primal - self._delta * known
        rhs = -np.concatenate((of_x, primal + self._give * of_slacks))
        dw = form.solve(rhs, refine, self._allowed)
        dy = dw[n:].copy() if known is None else dw[n:] + known
        dw[n:] = self._give * (dw[n:] - of_slacks)
        return dw, dy

    def bound_multiplier_step(self, direction: Direction) -> Floats:
        point = self.point
        return (self.target - point.z * direction.d) / point.d - point.z

    def forget(self) -> None:
        """Drop what earlier iterations needed, as after a change of the multipliers."""
        self.least_shift = self._last_shift = 0.0
        self._streak = 0

    def damp(self, short: bool) -> None:
        """After a short step raise the floor of theta; after a long one let it decay."""
        if short:
            self._raise_floor(FLOOR_FACTOR * self.shift)
        elif self.least_shift > LEAST_FLOOR:
            self.least_shift /= FLOOR_FACTOR
        else:
            self.least_shift = 0.0

    def stiffen(self) -> None:
        """After no step at all."""
        self._raise_floor(FLOOR_FACTOR * max(FLOOR_FACTOR * self.least_shift, self.shift))

    def _raise_floor(self, floor: float) -> None:
        self.least_shift = min(max(FIRST_SHIFT, floor), math.sqrt(MAX_SHIFT))
