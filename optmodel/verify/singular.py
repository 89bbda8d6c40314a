"""Points where slopes do not tell the whole truth: kinks, switches, poles and infinite slopes."""

from __future__ import annotations

import math

import numpy as np

from ..algebra.ranges import NEGATIVE, POSITIVE, Interval
from ..numerics.arrays import Floats, total
from ..reductions.reformulate import kinks_within, second_sides
from .first_order import FirstOrder

#: An argument smaller than this share of its size is at the kink or the switch.
KINK_SHARE = 1e-8


def hides_descent(check: FirstOrder) -> bool:
    """Whether a kink, or an infinite slope times a factor of 0, may hide a descent."""
    if _concave_kink(check):
        return True
    partials = check.sweep.local()[0]
    if math.isfinite(total(partials)):
        return False
    # At the origin, -sqrt(x) sqrt(y) is level along each axis and falls between them.
    box, steep = check.problem.box, np.isinf(partials).nonzero()[0]
    node = check.sweep.evaluator.graph.feeds[steep]
    signs = box.influence(Interval(check.weights, check.weights).signs)[node]
    falls = signs & np.where(partials[steep] > 0, NEGATIVE, POSITIVE) > 0
    return bool((falls & (check.adjoints[node] == 0) & ~box.forms.constant[steep]).any())


def operand_sizes(check: FirstOrder) -> Floats:
    """How much each form changes when the variables that are free move by their sizes."""
    return check.sweep.tangents(check.free_sizes, absolute=True)


def _concave_kink(check: FirstOrder) -> bool:
    """Whether an `abs` or a `max` sits at its kink although a move either way would help."""
    graph, forms = check.sweep.evaluator.graph, kinks_within(check.problem)
    if not len(forms):
        return False
    (seconds, signs), reach = second_sides(graph, forms), operand_sizes(check)
    sizes = (reach[forms] + reach[seconds]) / 2
    helps = check.adjoints[graph.feeds[forms]] * sizes < -check.tolerance * check.value_scale
    apart = abs(check.sweep.forms[forms] - signs * check.sweep.forms[seconds]) / 2
    return bool((helps & (apart <= KINK_SHARE * sizes)).any())


def at_switch(check: FirstOrder, distance: float) -> bool:
    """Whether a move of this relative distance would flip a condition, a `floor` or a `ceil`."""
    graph = check.sweep.evaluator.graph
    groups = [group for group in graph.groups if group.operator.selects]
    reach = distance * operand_sizes(check) if groups else np.zeros(0)
    for operator, parameter, _, operands, _ in groups:
        if operator.arity == 1:
            u, step = check.sweep.forms[operands[0]], reach[operands[0]]
            below, here, above = (operator.value(parameter, v) for v in (u - step, u, u + step))
            if ((below != here) | (above != here)).any():
                return True
    return False


def beyond_pole(check: FirstOrder) -> bool:
    """Whether a row in one variable is missed by a little, and mending it crosses a pole.

    Beside `x >= 0`, the point x = -1e-17 would otherwise pass for meeting `1 / x <= 1`.
    """
    problem, rows, graph = check.problem, check.evaluation.rows, check.sweep.evaluator.graph
    if not check.residuals.violation or all(rule.pole is None for rule in graph.operators):
        return False
    shortfall = -problem.excess(rows)
    i, j = problem.functions.jacobian_pattern
    single = ((np.bincount(i, minlength=problem.m) == 1) & (shortfall != 0))[i]
    if not single.any():
        return False
    x = check.x.copy()
    steps = shortfall[i[single]] / check.evaluation.jacobian()[single]
    x[j[single]] += np.nan_to_num(steps, posinf=0, neginf=0)
    before, after = check.sweep.forms, problem.functions.at(x).sweep.forms
    crossed = (before * after <= 0) & (before != after)
    poles = (g.operands[g.operator.pole] for g in graph.groups if g.operator.pole is not None)
    return any(crossed[span].any() for span in poles)
