"""What the default solver's parts can make of a classical iterate: an optimum, a feasible point,
or a path to infinity. These form matrices, so they run only on request or after a failure."""

from __future__ import annotations

import numpy as np

from optmodel import Outcome, Point, Stop
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, largest

from ..parts.domain import enter
from ..parts.interior.divergence import diverging_path, onto_rows
from ..parts.interior.feasibility import Ending, reduce_violation
from ..parts.interior.finish import Finished, active_set_newton
from ..parts.interior.form import Iterate, SlackForm
from ..parts.interior.start import first_iterate
from ..parts.merit.function import Merit, Trial
from .options import OuterOptions
from .subproblem import leave_saddle

#: The most Newton steps on the KKT equations, as in ALGENCAN.
KKT_STEPS = 10
#: How far inside its bounds the search for a feasible point begins.
BOUND_PUSH = 1e-4
#: That search ends at this share of `feas_tol`, so that its point is well within it.
FEASIBLE_SHARE = 0.01
#: The pairs of opposite random points that are tried around a stationary point of the violation.
PROBE_PAIRS = 4
#: Their relative distance. A fall of third order, as of x y z = 1 at 0, must exceed `PROBE_GAIN`.
PROBE_DISTANCE = 0.03
#: The share of the violation that a probe must gain, to be more than rounding.
PROBE_GAIN = 1e-9


def accelerated(merit: Merit[OuterOptions], trial: Trial) -> Finished | None:
    """Newton's method on the KKT equations (Birgin and Martínez 2008), from a copy of the trial.

    It converges to maximisers too, so only a point that the verifier passes is given back.
    """
    form, run = merit.form, merit.run
    w = np.concatenate((trial.x, merit.nearest(trial.at.rows)))
    distances = form.distances(w)
    pressure = form.side * np.concatenate((trial.gradient, -trial.y))[form.index]
    start = form.iterate(w, trial.y, pressure.clip(0.0), distances, trial.at)
    if not form.differentiate(start):
        return None
    run.counts["accelerations"] += 1
    found = active_set_newton(form, start, distances <= pressure, run.options.tol, KKT_STEPS)
    return found if found is not None and run.verify(found.point).optimal else None


def least_violation(
    merit: Merit[OuterOptions], x: Floats
) -> tuple[Evaluation | None, Point | None]:
    """Where minimising the violation alone ends. At a stationary point, its weights too."""
    run = merit.run
    at = enter(merit.problem, run, x, BOUND_PUSH)
    if at is None:
        return None, None
    form = SlackForm(merit.problem, run, objective_weight=0.0)

    def enough(point: Iterate, measures: dict[str, float]) -> bool:
        return run.violation(point.at) <= FEASIBLE_SHARE * run.options.feas_tol

    ending, end = reduce_violation(form, first_iterate(form, at, BOUND_PUSH), enough)
    return end.at, form.point(end) if ending is Ending.STATIONARY else None


def violation_can_fall(merit: Merit[OuterOptions], at: Evaluation) -> bool:
    """Whether this stationary point of the violation is no minimum of it.

    Curvature shows that at the centre of a circle, and only a probe for x y z = 1 at the origin.
    """
    alone = Merit(merit.problem, merit.run, objective_weight=0.0)
    alone.penalty = merit.penalty / largest(merit.penalty)
    here = alone.complete(at)
    random = np.random.default_rng(merit.run.options.seed)
    reach = PROBE_DISTANCE * np.maximum(abs(at.x), 1.0)
    moves = reach * random.uniform(-1, 1, (PROBE_PAIRS, len(at.x)))
    lower = (1 - PROBE_GAIN) * here.value
    if any(alone.evaluate(at.x + move).value < lower for move in (*moves, *-moves)):
        return True
    return leave_saddle(alone, here) is not None


def runaway(
    merit: Merit[OuterOptions], anchor: Evaluation, last: Evaluation, step: Floats
) -> Outcome | None:
    """A path to infinity from the rows near the last point, or from a feasible anchor.

    Far out, rounding excuses any violation, so the path must begin with points that need no excuse.
    """

    def feasible(at: Evaluation) -> bool:
        return merit.run.violation(at) <= merit.run.options.feas_tol

    for at in onto_rows(merit.form, last), anchor:
        if at is None or at.objective > anchor.objective or not feasible(at):
            continue
        found = diverging_path(merit.form, at, step)
        if found and feasible(merit.form.evaluate(found[0])):
            far = merit.problem.point(found[-1])
            return Outcome(Stop.DIVERGED, far, [anchor.x, *found[:-1]])
    return None
