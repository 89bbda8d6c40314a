"""Why a search ends with its gap open, or begins again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from optmodel.numerics.arrays import Floats


class Reason(Enum):
    """What keeps a gap open, as the user is told it. `{}` takes a detail."""

    TIME_LIMIT = ""
    NODE_LIMIT = "It has reached max_nodes. {}"
    UNBOUNDED_MASTER = "The master problem stays unbounded: give the variables bounds."
    CYCLE = "With no region the method cycles."
    GRADIENT_TEST = "It stopped by Hsing's gradient test: set certify=True to go on."
    WITHIN_REGION = "It stopped within a region of radius {}: set certify=True to go on."
    UNBOUNDED_VARIABLES = (
        "There is no bound on the objective, as {} no finite bounds. Give bounds to every variable "
        "in a nonlinear term."
    )
    UNBOUNDED_TERMS = (
        "There is no bound on the objective, as {} a part in a term with no known range: one with "
        "a pole within the bounds, or an external function."
    )
    WHOLE_STEPS = "No whole step improves on this point, and the range of '{}' is not known."
    SMALLEST_BOX = (
        "The rest of the gap lies in a box too small to split: the model may have a jump there, or "
        "the gap that was asked for is below the accuracy of the LPs."
    )
    TINY_OBJECTIVE = "The objective is too small for HiGHS's tolerances: multiply it by a factor."
    FAINT_GAIN = (
        "The masters' bound is not trusted, as a variable can go far with an effect too faint for "
        "HiGHS's tolerances. Give the variables bounds, or change their units."
    )


@dataclass
class RestartError(Exception):
    """Asks for a new search from the incumbent.

    Attributes:
        factor: What the objective is to be multiplied by.
        seen: A point to which the units are to be fitted.
        wider: Whether the rows are to give way by a tolerance.
        not_convex: Outputs that were asserted to be convex, of which at least one is not.
    """

    factor: float = 1.0
    seen: Floats | None = None
    wider: bool = False
    not_convex: Sequence[int] = ()


@dataclass
class UnboundedError(Exception):
    """Ends the search: the verifier has found that these points of the user's diverge."""

    path: list[Floats]
