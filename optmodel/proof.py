"""What a global solver hands the verifier: bounds on all points, each with what it rests on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from .numerics.programs import Duals, Program

#: A feasible point this many gaps below a bound shows that the bound was false. One that is less
#: far below may owe that to the tolerance on the constraints.
CONTRADICTION_GAPS = 100.0
#: The least gap that is counted so, beside the point's value: that tolerance.
LEAST_GAP_SHARE = 1e-6


class Ground(Enum):
    """What a bound rests on. docs/methods/proofs.md says how far each can be checked."""

    RANGES = "the propagation of bounds leaves no point"
    MULTIPLIERS = "the multipliers of a linear relaxation"
    MASTER = "HiGHS's search of a mixed-integer relaxation"
    TANGENTS = "the tangents of a problem that is proved convex"
    POINTS = "the value at every point"
    TREE = "a bound on each box of a partition"


class Proof(NamedTuple):
    """No feasible point is lower than `bound`. Infinity says that there is none.

    Attributes:
        evidence: The multipliers, or the program that HiGHS searched.
    """

    ground: Ground
    bound: float
    evidence: Duals | Program | None = None


class Certificate(NamedTuple):
    """What a global solver has shown about the objective, taken as one to minimise.

    Attributes:
        proofs: Each holds by itself.
        unit: Their objective is the user's times this.
        gaps: The relative and the absolute gap that count as closed.
        unproved: The objective (0) and rows (from 1) that were not proved convex.
        assumed: Whether some cuts rest on the option `assume_convex`.
        weak: Whether some terms have no valid cuts, so that an open gap says next to nothing.
        exhausted: Whether every assignment of the discrete variables was settled.
        may_assert: Whether `assume_convex` could still give a bound.
        conflict: Rows that no discrete choice can meet together.
        remark: A sentence on why the search ended with the gap open.
    """

    proofs: Sequence[Proof] = ()
    unit: float = 1.0
    gaps: tuple[float, float] = (0.0, 0.0)
    unproved: Sequence[int] = ()
    assumed: bool = False
    weak: bool = False
    exhausted: bool = False
    may_assert: bool = False
    conflict: Sequence[int] = ()
    remark: str = ""

    def tolerance(self, value: float) -> float:
        """The gap that counts as closed, at a value in the user's units."""
        return max(self.gaps[0] * abs(value), self.gaps[1])


def contradicts(value: float, bound: float, tolerance: float) -> bool:
    """Whether a feasible point's value is too far below a bound for both to be true."""
    gap = max(tolerance, LEAST_GAP_SHARE * abs(value))
    return math.isfinite(value) and bound > value + CONTRADICTION_GAPS * gap
