"""Find a start where every function is defined, from the expression graph."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from optmodel.algebra import domain
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest, total
from optmodel.plugin.run import Run
from optmodel.problem import Names, Point, Problem

from .interior.feasibility import reduce_violation
from .interior.form import Iterate, SlackForm
from .interior.start import COLD_PUSH, first_iterate, inside

#: How far inside its domain each operand is sent, in turn, and the side of zero for a denominator.
TARGETS = ((1.0, 1.0), (1e-2, 1.0), (1.0, -1.0), (1e-5, 1.0), (1e-9, 1.0))
#: Nested functions are mended from the inside out, one layer a round.
MAX_ROUNDS = 20
#: Random starts that are tried when no guard is at fault, as with an external function.
RANDOM_TRIES = 20
#: The search keeps its variables off their bounds by this share of the depth that it aims for.
PUSH_SHARE = 1e-3


def defined(at: Evaluation) -> bool:
    """Whether all values and first derivatives are finite."""
    if not math.isfinite(at.objective + total(at.rows)):
        return False
    return math.isfinite(total(at.gradient()) + total(at.jacobian()))


def enter(problem: Problem, run: Run, x: Floats, push: float) -> Evaluation | None:
    """The functions at a point near x that is inside the bounds and their domain."""
    x = inside(x, problem.lower, problem.upper, push)
    at = problem.functions.at(x)
    if defined(at):
        return at
    run.note("The point is outside the functions' domain: looking for one inside.")
    return enter_domain(problem, run, x)


def enter_domain(problem: Problem, run: Run, x: Floats) -> Evaluation | None:
    """A point near x and strictly inside the bounds where the problem is defined, or None.

    The operands of logs, roots, powers and quotients become the rows of a feasibility problem.
    """
    for margin, side in TARGETS:
        at = problem.functions.at(x)
        for _ in range(MAX_ROUNDS):
            faults = domain.faults(at.sweep, problem.box)
            moved = _satisfy(problem, run, at, domain.guards(at.sweep, problem.box, side), margin)
            if moved is None:
                break
            at = problem.functions.at(moved)
            if defined(at):
                return at
            if np.array_equal(faults, domain.faults(at.sweep, problem.box)):
                break
    return _at_random(problem, x, run.options.seed)


def _at_random(problem: Problem, x: Floats, seed: int) -> Evaluation | None:
    """Ever further from x. Every other try only raises the variables, as most domains ask."""
    random = np.random.default_rng(seed)
    for attempt in range(RANDOM_TRIES):
        move = random.uniform(0.5, 1.5, problem.n) * 2.0 ** (attempt // 2)
        if attempt % 2:
            move *= random.choice((-1.0, 1.0), problem.n)
        at = problem.functions.at(inside(x + move, problem.lower, problem.upper, COLD_PUSH))
        if defined(at):
            return at
    return None


def _satisfy(
    problem: Problem, run: Run, at: Evaluation, guards: domain.Guards, margin: float
) -> Floats | None:
    """Move the operands that are not inside their domains to `margin` inside, as far as can be."""
    forms, lower, upper = guards
    if not len(forms):
        return None
    values, ranges = at.sweep.forms[forms], problem.box.forms
    depth = np.minimum(values - lower, upper - values)
    room = np.minimum(upper, ranges.high[forms]) - np.maximum(lower, ranges.low[forms])
    wanted = np.minimum(margin, np.where(room > 0, room / 4, margin))
    wanted = np.where(depth > 0, np.minimum(wanted, depth), wanted)  # those inside may stay
    graph = at.sweep.evaluator.graph
    copies = graph.terms_of(forms)
    outputs = graph.forms + np.arange(len(forms) + 1)  # the first is an objective of 0
    operands = graph.rebuilt([graph.terms, copies._replace(form=outputs[1:][copies.form])], outputs)
    search = replace(
        problem,
        functions=problem.functions.of_graph(operands),
        start=Point(at.x, np.zeros(len(forms)), np.zeros(problem.n)),
        row_lower=lower + wanted,
        row_upper=upper - wanted,
        row_names=Names(len(forms), "operand {}".format),
    )
    first = search.functions.at(at.x)
    if not defined(first):
        return None
    aside = copy.copy(run)
    aside.workspace = {}  # its Newton matrix must not displace the problem's own
    form = SlackForm(search, aside, objective_weight=0.0)
    start = first_iterate(form, first, PUSH_SHARE * largest(wanted))

    def enough(point: Iterate, measures: dict[str, float]) -> bool:
        return bool((np.minimum(point.at.rows - lower, upper - point.at.rows) >= wanted / 2).all())

    return reduce_violation(form, start, enough)[1].at.x
