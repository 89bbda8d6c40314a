"""Reversible rewrites of a problem. Each maps points both ways, with their multipliers."""

from __future__ import annotations

from typing import NamedTuple

from ..problem import Problem
from .base import Chain, Inverse, Reduction
from .presolve import ClashError, FixedVariables, RowsToBounds
from .reformulate import Epigraph, LiftedSums, NormEpigraph
from .scaling import Minimisation, Scaling, Units

__all__ = [
    "Chain",
    "ClashError",
    "Inverse",
    "Preparation",
    "Reduction",
    "Scaling",
    "presolve",
    "reformulate",
]

#: A row that becomes a bound can fix a variable, which can make another row a bound.
PRESOLVE_ROUNDS = 3


class Preparation(NamedTuple):
    """The optional reductions. The sense and fixed variables are always taken care of.

    Attributes:
        reformulate: Add variables and constraints for `abs`, norms and long sums.
        rows_to_bounds: Make a linear constraint in one variable a bound, and drop idle ones.
        user_scaling: Change the units, if the option `scaling` allows it.
        plain_within: The user's units stay if every natural size is within this factor of 1.
    """

    reformulate: bool = True
    rows_to_bounds: bool = True
    user_scaling: bool = True
    plain_within: float = 1e4


def reformulate(problem: Problem) -> Chain:
    """The same problem made smooth and sparse, in the same units.

    Its variables and rows begin with the original ones.
    """
    chain = Chain(problem)
    chain.extend(Epigraph.of)
    chain.extend(NormEpigraph.of)
    chain.extend(LiftedSums.of)
    return chain


def presolve(problem: Problem, user_scaling: bool = True, rows_to_bounds: bool = True) -> Chain:
    """A minimisation with no fixed variable. Raises `ClashError` if bounds contradict."""
    chain = Chain(problem)
    chain.extend(Minimisation.of)
    chain.extend(FixedVariables.of)
    for _ in range(PRESOLVE_ROUNDS if rows_to_bounds else 0):
        if not (chain.extend(RowsToBounds.of) and chain.extend(FixedVariables.of)):
            break
    if user_scaling:
        chain.extend(Units.of)
    return chain
