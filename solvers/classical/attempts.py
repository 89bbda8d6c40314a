"""Around the outer loop: the start, the scaling, and what is tried after a failure."""

from __future__ import annotations

import numpy as np

from optmodel import Outcome, Problem, Run, Stop
from optmodel.algebra.functions import Evaluation
from optmodel.reductions import Scaling

from ..parts.interior.start import gradient_scaling
from ..parts.merit.function import Merit
from .options import OuterOptions
from .outer import OuterLoop
from .perturbation import perturbed
from .rules import Rule, rule_of

#: The last search for a feasible point begins this far from the start, relatively: far enough to
#: leave the start's basin.
DISTANT_PERTURBATION = 1.0
#: After these, no other attempt is made.
_FINAL = (Stop.CONVERGED, Stop.DIVERGED, Stop.ITERATION_LIMIT)


def solve_classically(problem: Problem, run: Run[OuterOptions], multipliers: bool) -> Outcome:
    """Perturb, scale, and run the loop; with `recover`, more than once."""
    options, x = run.options, problem.start.x
    rule = rule_of(options.preset, multipliers)
    if options.perturbation:
        x = perturbed(x, options.perturbation, options.seed)
    first = Merit(problem, run).start(x)
    if first is None:
        return Outcome(Stop.UNDEFINED)
    feasible = False
    outcome = Outcome(Stop.STALLED)
    for rank, scaling in enumerate(_scalings(problem, run, first.at, rule)):
        if rank:
            run.note("Trying another scaling.")
        start = Evaluation(scaling.reduced.functions, first.x, first.at.sweep)
        loop = OuterLoop(Merit(scaling.reduced, run.through(scaling)), rule, start)
        stop, point, path = _recovered(loop) if options.recover else loop.solve()
        ending = Outcome(stop, point and scaling.backward(point), path)
        feasible |= loop.anchor is not None
        if stop in _FINAL or not options.recover:
            return ending
        if stop is Stop.INFEASIBLE and not feasible:
            outcome = ending
            if run.proved_infeasible(ending.point):
                break
    return Outcome(Stop.STALLED) if feasible else outcome


def _scalings(
    problem: Problem, run: Run[OuterOptions], at: Evaluation, rule: type[Rule]
) -> list[Scaling]:
    """The distinct scalings to try. None changes the variables."""
    ones = np.ones(problem.n)
    if not run.options.scales_by_gradients:
        return [Scaling(problem, ones, np.ones(problem.m + 1))]
    one, other = (gradient_scaling(problem, at, slope, ones) for slope in rule.slopes)
    same = one.objective == other.objective and np.array_equal(one.rows, other.rows)
    return [one] if same else [one, other]


def _recovered(loop: OuterLoop) -> Outcome:
    """After a failure, minimise the violation alone, as release 4 of ALGENCAN does, and begin
    again where the rows hold."""
    outcome = loop.solve()
    run = loop.run
    if outcome.stop in _FINAL or not loop.merit.problem.m:
        return outcome
    if loop.anchor is None:
        if run.proved_infeasible():
            return Outcome(Stop.INFEASIBLE)
        run.note("Minimising the violation alone.")
        start = loop.start.x
        distant = perturbed(start, DISTANT_PERTURBATION, run.options.seed)
        for x in loop.state.trial.x, start, distant:
            dead_end = loop.restore(x)
            if loop.anchor is not None:
                break
            outcome = outcome if dead_end is None else Outcome(Stop.INFEASIBLE, dead_end)
    return outcome if loop.anchor is None else loop.resume(loop.anchor)
