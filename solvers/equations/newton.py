"""Newton's method for c(x) = b within bounds. It needs no Hessian.

A square system takes Newton's step, damped until the natural monotonicity test holds (Deuflhard
2004, "Newton Methods for Nonlinear Problems", section 3.3). Where that step does not exist or
fails, and on a system that is not square, it takes Levenberg and Marquardt's:

    min  |r + J d|^2 + damping |d / size|^2

Each variable stops short of its own bound, so one blocked variable does not hold up the others.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from time import perf_counter
from typing import NamedTuple

import numpy as np

from optmodel import Problem, Run
from optmodel.algebra.functions import Evaluation
from optmodel.algebra.units import Sizes
from optmodel.algebra.violation import below_floors, floors, unexplained
from optmodel.numerics.arrays import Floats, Pattern, largest, length_of, scatter, total
from optmodel.numerics.lu import SquareSystem
from optmodel.numerics.saddle import SaddleSystem
from optmodel.problem import FAR_OUT, TRACE

from ..parts.stall import StallWatch

# The constants were chosen by the failures and iterations on 200 systems from IDAES, WaterTAP,
# PrOMMiS and CUTEst. Factors of 3 in any of them change the count by no more than two.

#: A variable keeps at least this share of its distance from a bound, until the residual is smaller.
#: With a hundredth, early steps wash out a concentration that then cannot come back: flowsheets
#: take a sixth more iterations, and one more fails.
CLEARANCE = 0.2
#: A rejected step is cut to this share.
BACKTRACK = 0.4
#: The shortest share of Newton's step that is taken.
SHORTEST_STEP = 1e-3
#: A step must gain this share of what it promises.
SUFFICIENT_GAIN = 0.1
#: A step along Newton's own path may raise the residual by this factor.
RESIDUAL_GROWTH = 1e3
#: A step that the bounds change by more than this share has left that path.
OFF_PATH = 0.3
#: The method has stalled if this many steps have not halved the residual or the step.
STALL_STEPS = 25
#: It has reached a local minimum of the residual if this many steps in a row
LEVEL_STEPS = 8
#: change the residual by less than this share. That saves up to a tenth of the iterations.
LEVEL_CHANGE = 0.02
#: Full steps wander, and get fewer.
STALL_FULL_STEPS = 10
#: The damping of the first least-squares step, over the squared residual.
FIRST_DAMPING = 1e-3
#: The damping rises by this factor after a rejected step, and falls by it after a good one.
DAMPING_FACTOR = 10.0
LEAST_DAMPING = 1e-14
MOST_DAMPING = 1e6
#: How often a least-squares step is solved again, with the variables that bounds stopped held.
BOUND_PASSES = 3
#: Whatever `tol` allows, steps go on while they shrink, down to this relative length. They are
#: cheap by then, and a flowsheet's balances are expected to close.
FINAL_STEP = 1e-10
#: A residual this small beside its terms is rounding.
RESIDUAL_NOISE = 1e-15
#: Undamped steps that may follow an accepted point. Broyden's banded system needs six.
POLISHING_STEPS = 8


class Steps(Enum):
    """Which steps an iteration takes."""

    DAMPED = auto()  # Newton's where it passes the monotonicity test, and else least squares
    LEAST_SQUARES = auto()
    FULL = auto()  # Newton's, as far as the functions are defined


class Move(NamedTuple):
    """An accepted step. `error` is the relative length of the one that would follow it."""

    at: Evaluation
    length: float
    error: float


class Linearisation(NamedTuple):
    """The equations at a point, with each variable measured in its size there."""

    at: Evaluation
    sizes: Floats
    jacobian: Floats
    row_sizes: Floats
    rounding: Floats


class Newton:
    """The iteration on one problem, whose objective plays no part.

    Attributes:
        best: The iterate with the least residual.
        least: That residual, beside the rows' sizes.
    """

    def __init__(
        self,
        problem: Problem,
        run: Run,
        start: Evaluation,
        steps: Steps = Steps.DAMPED,
        sizes: Sizes | None = None,
    ) -> None:
        """Without `sizes`, all are 1."""
        self.problem, self.run, self._steps = problem, run, steps
        self.best, self.least = start, math.inf
        self._natural = sizes or Sizes(np.ones(problem.n), np.ones(problem.m), 1.0)
        self._floors = floors(problem.lower, problem.upper, self._natural.variables)
        self._has_floors = bool(self._floors.any())
        self._least_row_sizes = TRACE * self._natural.rows
        self._least_values = TRACE * self._natural.variables
        self._tolerated = run.options.feas_tol * abs(problem.functions.output_scale[1:])
        self._rows, self._columns = rows, columns = problem.functions.jacobian_pattern
        self._equal = equal = problem.row_lower == problem.row_upper
        self._square: SquareSystem | None = None
        self._in_square = equal[rows]
        if np.count_nonzero(equal) == problem.n:
            place = (equal.cumsum() - 1)[rows[self._in_square]]
            self._square = SquareSystem(place, columns[self._in_square], problem.n)
        self._least_squares: SaddleSystem | None = None
        self._damping = FIRST_DAMPING
        self._linearise(start)

    def candidates(self, report: Callable[[Move], None]) -> Iterator[Evaluation]:
        """Iterate until a stall. Yields each iterate that looks like a root, and the last one."""
        options = self.run.options
        watch = StallWatch(STALL_FULL_STEPS if self._steps is Steps.FULL else STALL_STEPS)
        error = last_error = last_residual = math.inf
        level_steps = 0
        while True:
            here = self._here
            residual = self._worst
            if residual < self.least:
                self.least, self.best = residual, here.at
            short = error <= min(options.tol, FINAL_STEP) or last_error / 2 < error <= options.tol
            # An equation that only tends to 0 would lead the point on for ever.
            slow = SUFFICIENT_GAIN * last_residual < residual <= options.feas_tol
            settled = short or slow or residual <= RESIDUAL_NOISE
            if settled:
                yield here.at
            # Far out, a residual may fall only because the terms beside it explode.
            if largest(here.sizes / self._natural.variables) < FAR_OUT:
                watch.note("residual", residual, share=0.5)
                watch.note("step", error, share=0.5)
            level = abs(residual - last_residual) < LEVEL_CHANGE * residual
            level_steps = level_steps + 1 if level else 0
            stalled = watch.stalled or level_steps >= LEVEL_STEPS
            move = self._step() if residual and not stalled else None
            if move is None:
                if not settled:
                    yield here.at
                return
            watch.count()
            last_residual, last_error, error = residual, error, move.error
            report(move)
            self._linearise(move.at)

    def polished(self) -> Evaluation | None:
        """Where undamped steps come to rest, if they do. This ends the iteration.

        On an ill-conditioned system a residual of rounding's size can lie far from the root, and
        the way there passes through large ones, which no damped step would accept.
        """
        problem = self.problem
        for taken in range(POLISHING_STEPS):
            if (square := self._factored()) is None:
                break
            at = self._here.at
            step = -square.solve(problem.excess(at.rows)[self._equal])
            at_rest = self._relative(step, at) <= FINAL_STEP
            x = at.x + step * self._here.sizes
            if (at_rest and not taken and not self._residual.any()) or (problem.clip(x) != x).any():
                break
            at = problem.functions.at(x)
            if not math.isfinite(total(at.rows)):
                break
            self._linearise(at)
            if at_rest:
                return at
        return None

    def multipliers(self) -> Floats | None:
        """The y with J' y = grad f, on a square system that is regular at the last iterate."""
        if (square := self._factored()) is None:
            return None
        y = np.zeros(self.problem.m)
        y[self._equal] = square.solve_transposed(self._here.at.gradient() * self._here.sizes)
        return y

    def _linearise(self, at: Evaluation) -> None:
        sizes = np.maximum(abs(at.x), self._natural.variables)
        jacobian = at.jacobian() * sizes[self._columns]
        terms = scatter(self._rows, abs(jacobian), self.problem.m)
        changes = abs(jacobian * (at.x / sizes)[self._columns])
        self._here = Linearisation(
            at,
            sizes,
            jacobian,
            np.maximum(terms, self._least_row_sizes),
            RESIDUAL_NOISE * scatter(self._rows, changes, self.problem.m),
        )
        self._residual = self._residual_at(at)
        self._worst = largest(self._residual / self._here.row_sizes)
        self._range: tuple[Floats, Floats] | None = None
        self._regular: bool | None = None  # not known until the Jacobian is factored

    def _residual_at(self, at: Evaluation) -> Floats:
        """Without what no step can remove: rounding, and what variables on their floors leave.

        A step that tried would disturb the other rows, and the iterates would go round in a circle.
        """
        here, excess = self._here, self.problem.excess(at.rows)
        counts = abs(excess) > here.rounding
        if self._has_floors and (move := below_floors(at.x, self._floors) / here.sizes).any():
            change = scatter(self._rows, here.jacobian * move[self._columns], self.problem.m)
            left = abs(unexplained(excess, change))
            counts &= (left > here.rounding) | (abs(excess) > self._tolerated)
        return excess * counts

    def _factored(self) -> SquareSystem | None:
        """The factors of the Jacobian, if it is square and regular."""
        if self._square is not None and self._regular is None:
            self.run.check_limits()
            began = perf_counter()
            self._regular = self._square.factor(self._here.jacobian[self._in_square])
            self.run.spent("factorisation", began, "factorisations")
        return self._square if self._regular else None

    def _trial(self, step: Floats) -> Evaluation | None:
        """The functions after a step in units of the sizes, or None if they are undefined."""
        began = perf_counter()
        at = self.problem.functions.at(self._stopped(step))
        self.run.spent("derivatives", began, "values")
        return at if math.isfinite(total(at.rows)) else None

    def _stopped(self, step: Floats) -> Floats:
        """The point after a step, with each variable stopped short of its own bound."""
        problem, here = self.problem, self._here
        x, share = here.at.x, min(CLEARANCE, self._worst)
        if self._range is None:
            lower, upper = problem.bounds
            self._range = lower + share * (x - lower), upper + share * (x - upper)
        low, high = self._range
        return np.fmin(np.fmax(x + step * here.sizes, low), high)  # no bound gives NaN

    def _differentiable(self, at: Evaluation) -> bool:
        began = perf_counter()
        finite = math.isfinite(total(at.jacobian()))
        self.run.spent("derivatives", began, "derivatives")
        return finite

    def _norm(self, residual: Floats) -> float:
        return length_of(residual / self._here.row_sizes)

    def _relative(self, step: Floats, at: Evaluation) -> float:
        values = np.maximum(abs(at.x), self._least_values)
        return largest(step * self._here.sizes / values)

    def _step(self) -> Move | None:
        move = None if self._steps is Steps.LEAST_SQUARES else self._newton_step()
        return move if move or self._steps is Steps.FULL else self._damped_step()

    def _newton_step(self) -> Move | None:
        """The monotonicity test: with the same factors, the next step would be shorter."""
        if (square := self._factored()) is None:
            return None
        here, step = self._here, -square.solve(self._residual[self._equal])
        size, before = length_of(step), self._norm(self._residual)
        length = 1.0
        while length >= SHORTEST_STEP and math.isfinite(size):
            at = self._trial(length * step)
            if at is not None:
                residual = self._residual_at(at)
                left = square.solve(residual[self._equal])
                good = length_of(left) <= (1 - SUFFICIENT_GAIN * length) * size
                if good and not (after := self._norm(residual)) < before:
                    # The test speaks of Newton's own path. Off it, steps could go in a circle.
                    bent = length_of((at.x - here.at.x) / here.sizes - length * step)
                    good = bent <= OFF_PATH * length * size and after < RESIDUAL_GROWTH * before
                if (good or self._steps is Steps.FULL) and self._differentiable(at):
                    return Move(at, length, self._relative(left, at))
            length *= BACKTRACK
        return None

    def _damped_step(self) -> Move | None:
        """The damping follows the squared residual down (Yamashita and Fukushima 2001)."""
        before = self._norm(self._residual)
        while self._damping <= MOST_DAMPING and before**2 > 0:  # a tiny residual squares to 0
            step, promised = self._least_squares_step(max(self._damping * before**2, LEAST_DAMPING))
            at = self._trial(step) if promised < before else None
            after = math.inf if at is None else self._norm(self._residual_at(at))
            gain = -1.0 if at is None else (before - after) / (before - promised)
            if at is not None and gain > SUFFICIENT_GAIN**2 and self._differentiable(at):
                if gain > 0.5:
                    self._damping = max(self._damping / DAMPING_FACTOR, LEAST_DAMPING)
                error = max(self._relative(step, at) * after / before, after)
                return Move(at, 1.0, error)
            self._damping = DAMPING_FACTOR * max(self._damping, LEAST_DAMPING / before**2)
        return None

    def _least_squares_step(self, damping: float) -> tuple[Floats, float]:
        """The step, and the residual that it would leave if the rows were linear.

        Variables that it takes past a bound stop short, and the others make up for them.
        """
        here, rows, columns = self._here, self._rows, self._columns
        n, m = self.problem.n, self.problem.m
        if self._least_squares is None:
            none = Pattern(rows[:0], rows[:0])
            self._least_squares = SaddleSystem(n, m, none, Pattern(rows, columns))
        system = self._least_squares
        counted = self._equal | (self._residual != 0)
        jacobian = here.jacobian * (counted / here.row_sizes)[rows]
        diagonal = np.concatenate((np.ones(n), np.full(m, -damping)))
        free, step = np.ones(n, bool), np.zeros(n)
        left = residual = self._residual / here.row_sizes
        for _ in range(BOUND_PASSES):
            self.run.check_limits()
            began = perf_counter()
            system.load(0.0, jacobian * free[columns])
            system.factor(diagonal, 0 * diagonal)
            wanted = step + free * system.solve(np.concatenate((np.zeros(n), -left)))[:n]
            self.run.spent("factorisation", began, "factorisations")
            allowed = (self._stopped(wanted) - here.at.x) / here.sizes
            blocked = free & (abs(allowed - wanted) > TRACE * largest(wanted))
            if not blocked.any():
                break
            free &= ~blocked
            step = allowed * ~free
            left = residual + scatter(rows, jacobian * step[columns], m)
        left = residual + scatter(rows, jacobian * allowed[columns], m)
        return allowed, length_of(left)
