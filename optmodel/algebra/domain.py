"""Where a graph is undefined, and which operands must move to mend that."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints, total
from .analysis import BoxAnalysis
from .evaluator import Sweep
from .operators import EXP, GENERAL_POWER, TABLE

#: The operand that an overflowing exponential is brought back under.
SAFE_EXPONENT = 50.0
_OVERFLOWING = {EXP: -np.inf, TABLE["sinh"]: -SAFE_EXPONENT, TABLE["cosh"]: -SAFE_EXPONENT}


class Guards(NamedTuple):
    """Operand forms, and the interval that each must lie strictly inside."""

    forms: Ints
    lower: Floats
    upper: Floats


def _used(sweep: Sweep) -> Bools:
    """The operand forms that an output needs at this point: not those of an unused branch."""
    graph, partials = sweep.evaluator.graph, sweep.local()[0]
    needed = np.ones(graph.forms, bool)
    for group in graph.groups:
        if group.operator.selects:
            for span in group.operands[1:]:
                needed[span] = partials[span] != 0
    return graph.forms_in_use(needed)[: len(graph.feeds)]


def evaluable(sweep: Sweep) -> bool:
    """Whether every node in use is finite. 1 / (1 / 0) is 0 here, but an error in Python."""
    if math.isfinite(total(sweep.sources)):
        return True
    return bool(np.isfinite(sweep.sources[sweep.evaluator.graph.feeds[_used(sweep)]]).all())


def faults(sweep: Sweep, box: BoxAnalysis) -> Ints:
    """The operand forms at which an undefined value or derivative first arises."""
    graph = sweep.evaluator.graph
    partials, seconds = sweep.local()
    count = len(graph.feeds)
    rough = ~np.isfinite(partials)
    rough[sweep.evaluator.curved[1][~np.isfinite(seconds)]] = True
    bad = (rough & ~box.forms.constant[:count]) | ~np.isfinite(sweep.sources[graph.feeds])
    inherited = np.zeros(graph.sources, bool)
    used = _used(sweep)
    inherited[graph.feeds[used & ~np.isfinite(sweep.forms[:count])]] = True
    for group in graph.groups:
        if group.operator.pole == 1:  # blame the denominator alone
            bad[group.operands[0]] = False
    return (bad & used & ~inherited[graph.feeds]).nonzero()[0]


def guards(sweep: Sweep, box: BoxAnalysis, side: float = 1.0) -> Guards:
    """The conditions for the graph to be smooth, on the operands that are defined at this point.

    A denominator stays on its present side of zero. One that is zero goes to the side that its
    range allows, and to `side` if it allows both.
    """
    graph, count = sweep.evaluator.graph, len(sweep.evaluator.graph.feeds)
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    faulty = np.zeros(graph.sources, bool)
    faulty[graph.feeds[faults(sweep, box)]] = True
    for operator, _, nodes, operands, _ in graph.groups:
        first = operands[0]
        lower[first], upper[first] = operator.domain
        if operator is GENERAL_POWER:  # a whole exponent takes any base
            lower[first] = np.where(faulty[nodes] | (sweep.forms[first] > 0), 0.0, -np.inf)
        if operator in _OVERFLOWING:
            lower[first] = np.where(faulty[nodes], _OVERFLOWING[operator], -np.inf)
            upper[first] = np.where(faulty[nodes], SAFE_EXPONENT, np.inf)
        if operator.pole is not None:
            span = operands[operator.pole]
            free = (box.forms.high[span] > 0) & ((side > 0) | (box.forms.low[span] >= 0))
            above = np.where(sweep.forms[span] == 0, free, sweep.forms[span] > 0)
            lower[span], upper[span] = np.where(above, 0.0, -np.inf), np.where(above, np.inf, 0.0)
    # An operand above a fault may have no derivative yet; it waits for the next round.
    tainted = np.ones(graph.forms, bool)
    for level in graph.levels:
        form, source, _ = graph.terms.take(level.terms)
        tainted[level.forms] = False
        tainted[form[faulty[source]]] = True
        faulty[graph.feeds[level.forms][tainted[level.forms]]] = True
    limited = np.isfinite(lower) | np.isfinite(upper)
    forms = (limited & _used(sweep) & ~tainted[:count] & ~box.forms.constant[:count]).nonzero()[0]
    return Guards(forms, lower[forms], upper[forms])
