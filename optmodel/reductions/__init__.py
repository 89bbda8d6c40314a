"""Reversible rewrites of a problem. Each maps points both ways, with their multipliers."""

from __future__ import annotations

from ..problem import Problem
from .base import Chain, Reduction
from .presolve import ClashError, FixedVariables, RowsToBounds
from .reformulate import AbsEpigraph, LiftedSums
from .scaling import Minimisation, Scaling, UserScaling

__all__ = ["Chain", "ClashError", "Reduction", "Scaling", "presolve", "reformulate"]

#: A row that becomes a bound can fix a variable, which can make another row a bound.
PRESOLVE_ROUNDS = 3


def reformulate(problem: Problem) -> Chain:
    """The same problem made smooth and sparse, in the same units.

    Its variables and rows begin with the original ones.
    """
    chain = Chain(problem)
    chain.extend(AbsEpigraph.of)
    chain.extend(LiftedSums.of)
    return chain


def presolve(problem: Problem, user_scaling: bool = True) -> Chain:
    """A minimisation with no fixed variable. Raises `ClashError` if bounds contradict."""
    chain = Chain(problem)
    chain.extend(Minimisation.of)
    chain.extend(FixedVariables.of)
    for _ in range(PRESOLVE_ROUNDS):
        if not (chain.extend(RowsToBounds.of) and chain.extend(FixedVariables.of)):
            break
    if user_scaling:
        chain.extend(UserScaling.of)
    return chain
