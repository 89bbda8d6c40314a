"""Whether a trial point is good enough: the filter of Wächter and Biegler (2006, section 2.3).

With r = delta (y - e), the subproblem is `min f - mu sum(log d) + e'r + |r|^2 / (2 delta)`
subject to h = r. The filter weighs that objective against the infeasibility |h - r|_1.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from optmodel.numerics.arrays import total

from .form import Iterate, SlackForm
from .step import Subproblem

#: The share of its slope that a descent must gain, their eta_phi.
ARMIJO = 1e-8
#: The share by which a step must lower the infeasibility, their gamma_theta.
INFEASIBILITY_MARGIN = 1e-5
#: Or else the objective, as a share of the infeasibility: their gamma_phi.
OBJECTIVE_MARGIN = 1e-8
#: The exponents s_phi and s_theta of their switching condition (19).
SLOPE_POWER = 2.3
INFEASIBILITY_POWER = 1.1
#: The infeasibility counts as small at this share of its start, their theta_min.
SMALL_SHARE = 1e-4
#: The share of the objective that may be rounding. With 2e-14, a sum of 6,000 terms stalls.
NOISE = 1e-12


class Progress(NamedTuple):
    objective: float
    infeasibility: float

    @property
    def defined(self) -> bool:
        return math.isfinite(self.objective + self.infeasibility)


def measure(form: SlackForm, point: Iterate, sub: Subproblem) -> Progress:
    objective, infeasibility = point.f, 0.0
    if form.bounds:
        objective += sub.mu * form.barrier(point)
    if point.y is sub.estimate:
        infeasibility = total(point.h)
    elif form.m:
        r = sub.relaxation(point.y)
        objective += float((sub.estimate + point.y).dot(r)) / 2
        infeasibility = total(point.h - r)
    return Progress(objective, infeasibility)


class Armijo:
    """Accepts a sufficient fall of the objective. Use it where the infeasibility is always 0."""

    #: The infeasibility below which a step must lower the objective.
    small = math.inf

    def begin(self, now: Progress, slope: float) -> None:
        """Start on a new direction, with the objective's slope along it."""
        self.now, self.slope = now, slope

    @property
    def at_feasible_point(self) -> bool:
        return self.now.infeasibility <= SMALL_SHARE * self.small

    def descends(self, step: float) -> bool:
        """Whether a step of this length is judged by the objective alone."""
        return True

    def gain(self, found: Progress) -> float:
        """The fall of the objective, with rounding given the benefit of the doubt."""
        return self.now.objective - found.objective + NOISE * abs(self.now.objective)

    def accepts(self, found: Progress, step: float) -> bool:
        return found.defined and self.gain(found) >= ARMIJO * step * max(-self.slope, 0.0)

    def taken(self, step: float) -> None:
        """Note that a step of this length was accepted."""

    def forget(self) -> None:
        """Drop all memory, as a change of the subproblem demands."""


class Filter(Armijo):
    """The infeasibility may never grow past `growth` times its start (or 1)."""

    def __init__(self, start: Iterate, growth: float) -> None:
        self.entries: list[Progress] = []
        size = max(1.0, total(start.h))
        self.ceiling, self.small = size * growth, size * SMALL_SHARE

    def descends(self, step: float) -> bool:
        infeasibility, fall = self.now.infeasibility, min(-self.slope, 1e100)
        return (
            infeasibility <= self.small
            and fall > 0
            and step * fall**SLOPE_POWER > infeasibility**INFEASIBILITY_POWER
        )

    def accepts(self, found: Progress, step: float) -> bool:
        (objective, infeasibility), before = found, self.now.infeasibility
        if not (found.defined and infeasibility <= self.ceiling):
            return False
        for entry in self.entries:
            if infeasibility >= entry.infeasibility and objective >= entry.objective:
                return False
        if self.descends(step):
            return super().accepts(found, step)
        return (
            infeasibility < (1 - INFEASIBILITY_MARGIN) * before
            or self.gain(found) >= OBJECTIVE_MARGIN * before
        )

    def taken(self, step: float) -> None:
        objective, infeasibility = self.now
        if infeasibility and not self.descends(step):
            self.entries.append(
                Progress(
                    objective - OBJECTIVE_MARGIN * infeasibility,
                    (1 - INFEASIBILITY_MARGIN) * infeasibility,
                )
            )

    def forget(self) -> None:
        self.entries = []
