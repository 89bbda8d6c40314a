"""How far to go along a Newton direction: project, backtrack, correct, or extrapolate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from optmodel.numerics.arrays import EPSILON, Floats, largest, total

from .acceptance import Armijo, Filter, Progress, measure
from .form import Iterate, SlackForm
from .step import BOUNDARY_FRACTION, Direction, NewtonSystem, Subproblem, longest_step

#: Second-order corrections of a rejected step (Wächter and Biegler 2006, section 2.4).
CORRECTIONS = 2
#: Each must cut the violation to this share, their kappa_soc.
CORRECTION_RATE = 0.99
#: A slack follows its row towards its bound by up to this share of its distance. On power flow and
#: hydro dispatch that saves a tenth of the iterations.
FOLLOWED_SHARE = 0.5
#: The search gives up at this share of the longest step, since a weaker penalty is then the cure.
SHORTEST_SHARE = 1e-4
#: At a feasible point nothing else would help, so it goes on to this step.
SHORTEST_STEP = 1e-12
#: A step has been cut short if it is below this share of what the bounds allowed.
SHORT_SHARE = 0.1
#: When a bound cuts the step below this, the full step is tried first, projected onto the bounds.
BLOCKED_STEP = 0.9
#: The projected step must cut the infeasibility to this share.
PROJECTED_RATE = 0.5
#: With no rows to hold it, a step on a model that is not convex moves no variable by more than this
#: many times its size. Where the curvature is slight, it would leap out of the start's valley.
LONGEST_LEAP = 3.0
#: A shifted step is doubled while it gains this share of what its slope promises,
STILL_FALLING = 0.7
#: up to this length.
LONGEST_STEP = 1000.0
#: With no constraint, a plain Newton step is doubled if it gains this share. It gains 0.5 on a
#: parabola, 0.60 on a fourth power and 0.63 on an exponential.
FADING_CURVATURE = 0.55
#: z stays within this factor of mu / d (ibid., equation 16).
MULTIPLIER_RANGE = 1e10
#: A step is negligible if it changes w by a few last digits (ibid., section 3.9),
NEGLIGIBLE_STEP = 10 * EPSILON
#: and the objective by less than this share,
NEGLIGIBLE_SLOPE = 1e-10
#: and if it leaves a violation below this.
NEGLIGIBLE_VIOLATION = 1e-4


class Move(NamedTuple):
    """An accepted step. It is `negligible` if rounding leaves nothing to judge it by."""

    point: Iterate
    length: float
    reach: float
    negligible: bool

    @property
    def cut_short(self) -> bool:
        """Whether the search took far less than the bounds allowed: the model was a poor one."""
        return self.length < SHORT_SHARE * self.reach


class LineSearch:
    """Without a filter, y always takes its first-order value e + h / delta, and this is Armijo's
    search on the classical augmented Lagrangian."""

    def __init__(
        self, form: SlackForm, newton: NewtonSystem, sub: Subproblem, test: Armijo
    ) -> None:
        self.form, self.newton, self.sub, self.test = form, newton, sub, test
        self.classical = not isinstance(test, Filter)
        # The rows with one bound: their bounds' positions, the rows, and the bounds' sides.
        self._open = ((form.index >= form.n) & (form.damping > 0)).nonzero()[0]
        self._open_rows, self._open_side = form.index[self._open] - form.n, form.side[self._open]

    def _trial(self, point: Iterate, direction: Direction, step: float) -> tuple[Iterate, Progress]:
        dw, dy, dd, _ = direction
        if step != 1:
            dw, dy, dd = step * dw, min(step, 1.0) * dy, step * dd
        trial, sub = self.form.iterate(point.w + dw, point.y + dy, point.z, point.d + dd), self.sub
        if self.classical:
            trial.y = sub.estimate + trial.h / sub.delta
        elif len(self._open):
            self._free_slacks(trial)
        return trial, measure(self.form, trial, sub)

    def _free_slacks(self, trial: Iterate) -> None:
        """Let a slack follow its row away from the bound: both measures gain by that.

        (Nocedal and Wright, Numerical Optimization, section 19.3.) It follows a little way towards
        the bound too, or a curved row that is far from binding would count as a violation. After a
        shifted step it does not: the violation is then what keeps the next one short.
        """
        rows, side = self._open_rows, self._open_side
        room = side * (trial.h - self.sub.relaxation(trial.y))[rows]
        share = 0.0 if self.newton.shift else FOLLOWED_SHARE
        room *= room >= -share * trial.d[self._open]
        trial.d[self._open] += room
        room *= side
        trial.w[self.form.n :][rows] += room
        trial.h[rows] -= room

    def search(self, point: Iterate, direction: Direction, residual: Floats) -> Move | None:
        """The next iterate, or None. `residual` is the primal one that the direction removes."""
        slope = self._slope(point, direction)
        if not math.isfinite(slope):
            return None
        self.test.begin(measure(self.form, point, self.sub), slope)
        reach = self._trusted_reach(point, direction)
        if reach == direction.reach < BLOCKED_STEP:
            projected = self._projected(point, direction)
            if projected is not None:
                return self._accept(point, projected, direction, 1.0, 1.0)
        return self._backtrack(point, direction, residual, reach)

    def _slope(self, point: Iterate, direction: Direction) -> float:
        """That of the subproblem's objective, along the direction."""
        form, sub = self.form, self.sub
        slope = float(point.gradient.dot(direction.w[: form.n]))
        if form.bounds:
            slope += sub.mu * float((form.damping - np.reciprocal(point.d)).dot(direction.d))
        if form.m:
            slope += sub.delta * float(point.y.dot(direction.y))
        return slope

    def _trusted_reach(self, point: Iterate, direction: Direction) -> float:
        """The longest step that the bounds and `LONGEST_LEAP` allow."""
        relative = 0.0 if self.form.m else largest(direction.w / np.maximum(abs(point.w), 1.0))
        leaps = relative * direction.reach > LONGEST_LEAP and not self.form.run.convex
        return LONGEST_LEAP / relative if leaps else direction.reach

    def _is_negligible(self, point: Iterate, direction: Direction, residual: Floats) -> bool:
        return (
            abs(self.test.slope) < NEGLIGIBLE_SLOPE * (1 + abs(point.f))
            and largest(direction.w / (1 + abs(point.w))) < NEGLIGIBLE_STEP
            and largest(residual) < NEGLIGIBLE_VIOLATION
        )

    def _backtrack(
        self, point: Iterate, direction: Direction, residual: Floats, reach: float
    ) -> Move | None:
        """Halve the step until it is accepted. Only the longest one is corrected."""
        test, negligible = self.test, self._is_negligible(point, direction, residual)
        shortest = SHORTEST_STEP if test.at_feasible_point else SHORTEST_SHARE * reach
        step = reach
        while step >= shortest or step == reach:
            trial, found = self._trial(point, direction, step)
            if test.accepts(found, step) or (negligible and found.defined):
                if step == 1 and test.descends(step):
                    trial = self._extrapolated(point, direction, trial, found)
                if self.form.differentiate(trial):
                    return self._accept(point, trial, direction, step, reach, negligible)
            elif step == reach and self._rows_curve_away(found):
                corrected = self._corrected(point, trial, direction, residual)
                if corrected is not None:
                    return self._accept(point, *corrected, corrected[1].reach, reach)
            step /= 2
        return None

    def _rows_curve_away(self, found: Progress) -> bool:
        """Whether the curvature of the rows may be why a trial was rejected."""
        violated = self.classical or found.infeasibility >= self.test.now.infeasibility
        return self.form.m > 0 and found.defined and violated

    def _accept(
        self,
        point: Iterate,
        trial: Iterate,
        direction: Direction,
        step: float,
        reach: float,
        negligible: bool = False,
    ) -> Move:
        """Finish the trial: each z takes its full step, short of its own bound.

        A shifted model is not to be trusted that far, and all of z stops where the first must.
        """
        if not negligible:
            self.test.taken(step)
        if self.form.bounds:
            self.form.resolve_distances(trial)
            dz = self.newton.bound_multiplier_step(direction)
            if self.newton.shift:
                dz *= longest_step(point.z, dz, BOUNDARY_FRACTION)
            z = np.maximum(point.z + dz, (1 - BOUNDARY_FRACTION) * point.z)
            central = self.sub.mu / trial.d
            trial.z = np.minimum(
                np.maximum(z, central / MULTIPLIER_RANGE), central * MULTIPLIER_RANGE
            )
        return Move(trial, step, reach, negligible)

    def _projected(self, point: Iterate, direction: Direction) -> Iterate | None:
        """The full step with each entry stopped short of its own bound, if that does as well.

        Many bounds can then be approached in one step (Gill and Zhang 2024, "A projected-search
        interior-point method for nonlinearly constrained optimization").

        On a shifted model, y moves only as far as it would along the straight step: rows that the
        bounds keep out of reach have huge multipliers.
        """
        form = self.form
        excess = np.maximum(-BOUNDARY_FRACTION * point.d - direction.d, 0.0)
        dw = direction.w + form.gather(form.side * excess)
        dy = direction.y * direction.reach if self.newton.shift else direction.y
        trial, found = self._trial(point, Direction(dw, dy, form.side * dw[form.index], 1.0), 1.0)
        wanted = min(PROJECTED_RATE, 1 - direction.reach) * self.test.now.infeasibility
        if not found.infeasibility <= wanted:
            return None
        return (
            trial
            if self.test.accepts(found, direction.reach) and form.differentiate(trial)
            else None
        )

    def _corrected(
        self, point: Iterate, trial: Iterate, direction: Direction, residual: Floats
    ) -> tuple[Iterate, Direction] | None:
        """Second-order corrections: bend the step by the curvature that the trial revealed."""
        step, previous = direction.reach, math.inf
        for _ in range(CORRECTIONS):
            left = trial.h - self.sub.relaxation(point.y + direction.reach * direction.y)
            size = total(left)
            if not size < CORRECTION_RATE * previous:
                break
            previous, residual = size, direction.reach * residual + left
            direction = self.newton.direction(residual)
            trial, found = self._trial(point, direction, direction.reach)
            if self.test.accepts(found, step) and self.form.differentiate(trial):
                return trial, direction
        return None

    def _extrapolated(
        self, point: Iterate, direction: Direction, best: Iterate, found: Progress
    ) -> Iterate:
        """Double a step that a shift or a fading curvature has kept short, while that gains."""
        test, step, share = self.test, 1.0, STILL_FALLING
        if not self.newton.shift:
            constrained = self.form.bounds or self.form.m
            if constrained or -test.slope <= NEGLIGIBLE_SLOPE * abs(found.objective):
                return best
            share = FADING_CURVATURE
        while test.gain(found) > -share * step * test.slope and step < LONGEST_STEP:
            step *= 2
            if longest_step(point.d, step * direction.d, BOUNDARY_FRACTION) < 1:
                break
            trial, further = self._trial(point, direction, step)
            if not (
                further.defined
                and further.objective < found.objective
                and further.infeasibility <= test.small
            ):
                break
            best, found = trial, further
        return best
