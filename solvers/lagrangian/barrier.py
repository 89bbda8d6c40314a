"""Step 2 of an iteration: choose the barrier parameter mu.

Mehrotra's predictor and corrector choose it at every step, but have no guarantee of their own. So
they are used only while the matrix is convex and the KKT error keeps falling. Otherwise mu is held
until its subproblem is solved (Nocedal, Wächter and Waltz 2009, "Adaptive barrier update strategies
for nonlinear interior methods").
"""

from __future__ import annotations

from optmodel.numerics.arrays import Floats, total

from ..parts.interior.form import Errors
from ..parts.interior.step import (
    MU_SHARE,
    SOLVED,
    Direction,
    NewtonSystem,
    Subproblem,
    longest_step,
    lowered,
)

#: The adaptive rule goes on while the KKT error is below the largest of this many earlier values.
ADAPTIVE_MEMORY = 5
#: The predictor is trusted to cut the mean of d z to this share at most; mu is that cubed.
LEAST_PREDICTED_SHARE = 0.05
#: When the adaptive rule ends, mu is held at this share of the mean of d z (ibid., section 5).
HELD_SHARE = 0.8
#: mu may rise this far above its start on a convex problem. On others a rise only does harm.
CONVEX_RISE = 1e6
#: On others mu stays above this share of the violation, since the predictor knows nothing of the
#: rows' curvature, and a bound that is reached too early is hard to leave.
VIOLATION_SHARE = 0.01
#: Below this, d z is all rounding.
MIN_MU = 1e-20


class Barrier:
    """The rules for mu.

    Attributes:
        adaptive: Whether mu is now chosen at every step, and not held.
        least: The floor of mu.
    """

    def __init__(self, newton: NewtonSystem, sub: Subproblem, adaptive: bool) -> None:
        self.newton, self.sub = newton, sub
        self.least = newton.form.run.options.tol / SOLVED
        self.adaptive = self._may_adapt = adaptive and newton.form.bounds > 0
        self._errors: list[float] = []
        self._convex = self.adaptive and newton.form.run.convex
        self._ceiling = sub.mu * (CONVEX_RISE if self._convex else 1.0)

    def dual_error(self, errors: Errors) -> float:
        """That of the subproblem. Its complementarity counts only while mu is held."""
        return errors.dual if self.adaptive else errors.centring(self.sub.mu)

    def lower_if_solved(self, errors: Errors, primal_error: float, at_rest: bool) -> bool:
        """Lower a held mu for as long as the point solves its subproblem. Says whether mu fell.

        A point that is `at_rest` counts as a solution, since rounding allows no better one.
        """
        sub, before = self.sub, self.sub.mu
        while not self.adaptive and sub.mu > self.least:
            if not (at_rest or max(errors.centring(sub.mu), primal_error) <= SOLVED * sub.mu):
                break
            sub.mu, at_rest = lowered(sub.mu, self.least), False
        if sub.mu < before and self._may_adapt and not self.newton.indefinite:
            self.adaptive, self._errors = True, []
            self._ceiling = max(sub.mu, MU_SHARE * before)
        return sub.mu < before

    def lower_anyway(self) -> bool:
        """Lower a held mu although its subproblem is unsolved. False if it cannot fall."""
        if self.adaptive or not self.newton.form.bounds or self.sub.mu <= self.least:
            return False
        self.sub.mu = lowered(self.sub.mu, self.least)
        return True

    def allow(self, mu: float) -> None:
        """Let mu fall this far."""
        self.least = max(MIN_MU, min(self.least, mu))

    def tighten(self) -> None:
        """Lower mu at once, beneath its floor: the verifier still sees the barrier's pull."""
        self.allow(min(self.least, self.sub.mu) / 10)
        if self.newton.form.bounds:
            self.sub.mu = self.least

    def direction(self, errors: Errors, residual: Floats, after_failure: bool) -> Direction:
        """Choose mu, and return the Newton step for it. The matrix must have been factored."""
        newton, sub = self.newton, self.sub
        if self.adaptive:
            mean = total(errors.products) / newton.form.bounds
            recent = self._errors[-ADAPTIVE_MEMORY:]
            rising = len(recent) == ADAPTIVE_MEMORY and errors.total > max(recent)
            if not (newton.indefinite or after_failure or rising):
                self._errors.append(errors.total)
                return self._predict_and_correct(errors, residual, mean)
            self.adaptive = False
            sub.mu = max(self.least, min(HELD_SHARE * mean, self._ceiling))
        newton.aim(errors, sub.mu)
        return newton.direction(residual)

    def _predict_and_correct(self, errors: Errors, residual: Floats, mean: float) -> Direction:
        """mu = mean * (predicted / mean)^3, where `predicted` is the mean of d z after a step with
        mu = 0 (Nocedal and Wright, Numerical Optimization, algorithm 14.3)."""
        newton, sub, point = self.newton, self.sub, self.newton.point
        newton.aim(errors, 0.0)
        affine = newton.direction(residual, rough=True)
        dz = newton.bound_multiplier_step(affine)
        dual_reach = longest_step(point.z, dz, 1.0)
        d, z = point.d + affine.reach * affine.d, point.z + dual_reach * dz
        share = min(max(float(d.dot(z)) / len(dz) / mean, LEAST_PREDICTED_SHARE), 1.0)
        floor = 0.0 if self._convex else min(sub.mu, VIOLATION_SHARE * errors.primal)
        sub.mu = max(self.least, floor, min(mean * share**3, self._ceiling))
        # The second-order term is only as good as the predictor was long.
        newton.aim(errors, sub.mu, sub.mu - affine.reach * dual_reach * affine.d * dz)
        return newton.direction(residual)
