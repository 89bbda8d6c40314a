"""Notice steps that meet the equations by shutting off a part of the model.

With no flow, every balance `flow * (inlet - outlet) == reaction` of a reactor can hold. From a poor
start Newton's steps are drawn there. The outlet then drops out of the equations, so nothing leads
back, and the point is a local optimum although any flow would be better.

It shows in two stages. First a variable all but reaches a bound, while the barrier is still far too
strong for the objective to have taken it there. Later all the terms of an equation vanish.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optmodel import Problem
from optmodel.numerics.arrays import Bools, Floats, scatter

from ..parts.interior.form import Iterate, SlackForm

#: A distance, a slope or a row's terms have vanished below this share of their first value. For a
#: distance, that takes two blocked steps.
VANISHED = 1e-3
#: The barrier would keep a distance of about mu. It has been overridden below this share of that.
BARRIER_SHARE = 1e-2
#: A balance has at least this many variables. In `x * y == 0` the terms are meant to vanish.
BALANCE_VARIABLES = 3
#: The cure keeps this share of the first distance. With a half, the restricted model is too often
#: infeasible: 3 of 23 stirred reactors then end idle, and with a tenth none.
KEPT_DISTANCE = 0.1


class ShutoffWatch:
    """For a problem with bounds and equalities. It speaks at most once."""

    def __init__(self, form: SlackForm, start: Iterate) -> None:
        self.form, self._start = form, start
        # A variable that the user started near its bound is a trace, and is expected back there.
        given = form.distances(np.concatenate((form.problem.start.x, np.zeros(form.m))))
        first = np.where(given > 0, np.minimum(given, start.d), start.d)
        self._near = VANISHED * first * (form.index < form.n)
        self._blamed: Bools | None = None
        self._looking = bool(self._near.any())

    def sees(self, point: Iterate, mu: float, nearly_feasible: bool) -> bool:
        if not (self._looking and np.count_nonzero(reached := point.d < self._near)):
            return False
        if self._blamed is None:
            self._blamed = reached & (point.d < BARRIER_SHARE * mu)
            self._looking = bool(self._blamed.any())
        if nearly_feasible and (reached & self._blamed).any() and self._has_idle_row(point):
            self._looking = False
            return True
        return False

    def _has_idle_row(self, point: Iterate) -> bool:
        """Whether a balance has lost all its terms, and a variable has dropped out with them.

        That variable is away from its bounds, and has no slope left but in linear terms. Where only
        a trace vanishes, the flow that carried it still carries the other components.
        """
        form, start, (rows, columns) = self.form, self._start, self.form.jacobian_pattern
        now, first = (scatter(rows, abs(p.jacobian * p.w[columns]), form.m) for p in (point, start))
        balances = ~form.inequality & (np.bincount(rows, minlength=form.m) >= BALANCE_VARIABLES)
        idle = balances & (now < VANISHED * first)
        lost = abs(point.jacobian) < VANISHED * abs(start.jacobian)
        in_use = scatter(columns, ~lost & (point.jacobian != start.jacobian), form.n) > 0
        inside = ~np.isin(np.arange(form.n), form.index[point.d < VANISHED * start.d])
        return bool((idle[rows] & lost & (inside & ~in_use)[columns]).any())

    def kept_open(self, problem: Problem, start: Floats) -> Problem:
        """The problem, in any units, with the bounds to blame moved in towards the start."""
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for bounds, side in (lower, 1), (upper, -1):
            j = self.form.index[self._blamed & (self.form.side == side)]
            bounds[j] += KEPT_DISTANCE * (start[j] - bounds[j])
        return replace(problem, lower=lower, upper=upper)
