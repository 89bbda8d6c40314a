"""Minimise one subproblem over the bounds."""

from __future__ import annotations

from collections.abc import Iterator

from ..parts.merit.active_set import ActiveSet
from ..parts.merit.function import Merit, Trial
from ..parts.merit.method import Method
from ..parts.merit.newton import ShiftedNewton, TruncatedNewton
from ..parts.merit.quasi_newton import LimitedMemory, MemorylessBFGS
from ..parts.merit.searches import Move, follow_curvature
from .options import OuterOptions
from .rules import Rule


def _method(merit: Merit[OuterOptions]) -> Method:
    match merit.run.options.inner:
        case "cg":
            return MemorylessBFGS(merit, exactness=merit.run.options.tol)
        case "lbfgs":
            return LimitedMemory(merit)
        case "truncated_newton":
            return ActiveSet(merit, TruncatedNewton(merit))
    return ActiveSet(merit, ShiftedNewton(merit))


def descend(rule: Rule, trial: Trial) -> Iterator[Move]:
    """The inner solver's moves, until the rule is content, or F diverges, or nothing helps."""
    merit = rule.merit
    run = rule.merit.run
    tolerance = rule.inner_tolerance()
    method = _method(merit)
    for _ in range(rule.inner_limit()):
        run.check_limits()
        residual = rule.inner_residual(trial)
        move = method.advance(trial, residual) if residual > tolerance else None
        if move is None and run.options.second_order and not run.convex:
            move = leave_saddle(merit, trial)
            method.forget()
        if move is None:
            return
        run.counts["inner iterations"] += 1
        yield move
        trial = move.trial
        if trial.diverged:
            return


def leave_saddle(merit: Merit[OuterOptions], trial: Trial) -> Move | None:
    """The second-order step of Andreani, Birgin, Martínez and Schuverdt (2010), if there is one.

    A variable on a bound that nothing presses it against may leave that bound.
    """
    free = merit.interior(trial.x) | (trial.gradient == 0)
    vector = ShiftedNewton(merit).negative_curvature(trial, free)
    return None if vector is None else follow_curvature(merit, trial, vector)
