"""Tabu search on a model of integers alone (Glover, 1989), which moves one by 1 at each step.

A step is chosen by the slopes. It may violate rows, at a price that rises while a row stays
violated (Luteberget and Sartor, 2023) and falls while all hold.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, scatter

from .record import Record

#: A run takes this many steps for each variable.
STEPS_EACH = 12
#: The fewest steps of a run.
LEAST_STEPS = 300
#: The most, which take about a fifth of a second.
MOST_STEPS = 1500
#: A variable that has moved stays for up to TENURE_STEPS + TENURE_SHARE n steps, with n variables.
TENURE_STEPS = 8
TENURE_SHARE = 0.05
#: What a violated row's price is multiplied by at each step, and every price at a feasible point.
#: A run takes either pair: each was the better on some binary quadratics of MINLPLib.
PRICE_RATES = ((1.15, 0.9), (1.02, 0.98))
#: A row holds if it is missed by no more than this.
ROW_TOLERANCE = 1e-7
#: The fixed part of a step's seconds, in the model of work.
TABU_STEP_SECONDS = 1.2e-4
#: The part for each term of the graph.
TABU_TERM_SECONDS = 1e-8
#: A step down and a step up, as a column.
_WAYS = np.array([[-1.0], [1.0]])


class _State(NamedTuple):
    """A point of the walk.

    Attributes:
        entries: Of the Jacobian.
        weights: Of the rows that define a cost, in the objective and its `gradient`.
        value: Infinity unless the point is feasible.
        completed: The point, with the variables that carry a cost at their best.
    """

    at: Evaluation
    entries: Floats
    gradient: Floats
    weights: Floats
    missed: Floats
    value: float
    completed: Floats


class TabuSearch:
    """It applies if each continuous variable only carries a cost, as `cost >= f(x)` does."""

    def __init__(self, record: Record, random: np.random.Generator) -> None:
        self.record, self.random, self.work = record, random, 0.0
        problem, box = record.problem, record.box
        graph = problem.functions.evaluator.graph
        self._moving = problem.whole & (box.low < box.high)
        others = (box.low < box.high) & ~self._moving
        rows, columns = self._pattern = problem.functions.jacobian_pattern
        self._carriers = others[columns].nonzero()[0]
        self.applies = bool(self._moving.any() and not (problem.special_sets or problem.catalogues))
        if others.any():  # each must be linear, in one row of its own, and free to lower the cost
            once = np.bincount(columns, minlength=problem.n)[others] == 1
            alone = len(np.unique(rows[self._carriers])) == len(self._carriers)
            at = problem.functions.at(problem.start.x.clip(*box))
            unbounded = np.isinf(np.where(problem.sense * at.gradient() > 0, *problem.bounds))
            plain = ~np.isin(others.nonzero()[0], graph.inputs_under(np.arange(len(graph.feeds))))
            self.applies &= bool(alone and (once & plain & unbounded[others]).all())

    def run(self, x: Floats) -> None:
        """From a point, rounded. The best feasible one on the way is offered to the record."""
        record, problem, box = self.record, self.record.problem, self.record.box
        x = np.where(self._moving, np.rint(x), x).clip(*box)
        count = int(self._moving.sum())
        steps = min(max(STEPS_EACH * count, LEAST_STEPS), MOST_STEPS)
        tenure = int(min(TENURE_STEPS + TENURE_SHARE * count, count / 2 + 1))
        here = best = self._state(x)
        prices, curvature = self._first_prices(here), self._diagonal(here)
        free_from = np.zeros(problem.n)
        rise, fall = PRICE_RATES[self.random.integers(len(PRICE_RATES))]
        for step in range(steps):
            if record.timed_out:
                break
            violated = here.missed > ROW_TOLERANCE
            prices *= np.where(violated, rise, 1.0) if violated.any() else fall
            costs = self._penalties(here, prices) + _WAYS * here.gradient + curvature
            allowed = self._moving & (free_from <= step) & np.array((x > box.low, x < box.high))
            costs = np.where(allowed & np.isfinite(costs), costs, np.inf)
            way, j = divmod(int(costs.argmin()), problem.n)
            if costs[way, j] < np.inf:
                x = x + _WAYS[way] * (np.arange(problem.n) == j)
                free_from[j] = step + 2 + self.random.integers(tenure)
                here = self._state(x)
                best = here if here.value < best.value else best
        terms = len(problem.functions.evaluator.graph.terms.form) + len(self._pattern.rows)
        self.work += steps * (TABU_STEP_SECONDS + TABU_TERM_SECONDS * terms)
        if best.value < np.inf:
            record.offer_point(best.completed)

    def _state(self, x: Floats) -> _State:
        problem, (rows, columns) = self.record.problem, self._pattern
        at = problem.functions.at(x)
        entries, gradient = at.jacobian(), problem.sense * at.gradient()
        # A row that defines a cost adds to the objective, in the place of its variable.
        costed, carriers = rows[self._carriers], columns[self._carriers]
        weights = np.zeros(problem.m)
        weights[costed] = -gradient[carriers] / entries[self._carriers]
        sides = np.where(weights > 0, problem.row_upper, problem.row_lower)[costed]
        completed = x.copy()
        completed[carriers] += (sides - at.rows[costed]) / entries[self._carriers]
        value = problem.sense * at.objective + float(gradient @ (completed - x))
        gradient += scatter(columns, entries * weights[rows], problem.n)
        missed = abs(problem.excess(at.rows))
        missed[costed] = 0.0
        feasible = (missed <= ROW_TOLERANCE).all() and np.isfinite(value)
        return _State(
            at, entries, gradient, weights, missed, value if feasible else np.inf, completed
        )

    def _first_prices(self, here: _State) -> Floats:
        """Prices at which a usual step costs as much in a row as in the objective."""
        rows, m = self._pattern.rows, self.record.problem.m
        sizes = scatter(rows, abs(here.entries), m) / np.maximum(np.bincount(rows, minlength=m), 1)
        usual = float(abs(here.gradient[self._moving]).mean()) or 1.0
        prices = usual / np.where(sizes > 0, sizes, 1.0)
        prices[rows[self._carriers]] = 0.0
        return prices

    def _diagonal(self, here: _State) -> Floats:
        """Half of each variable's own curvature in the objective."""
        problem = self.record.problem
        i, j = problem.functions.hessian_pattern
        values = here.at.hessian(np.append(problem.sense, here.weights))
        return np.nan_to_num(scatter(i[i == j], values[i == j], problem.n)) / 2

    def _penalties(self, here: _State, prices: Floats) -> Floats:
        """What each step down, and each step up, adds to the priced violations."""
        problem, (rows, columns) = self.record.problem, self._pattern
        moved = here.at.rows[rows] + _WAYS * here.entries
        outside = np.maximum(moved - problem.row_upper[rows], problem.row_lower[rows] - moved)
        changes = prices[rows] * (np.maximum(outside, 0.0) - here.missed[rows])
        return np.array([scatter(columns, change, problem.n) for change in changes])
