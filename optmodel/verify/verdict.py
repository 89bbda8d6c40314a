"""What the verifier finds: of one point, and of a whole run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..numerics.arrays import Floats
from ..result import Diagnosis, Status
from .first_order import FirstOrder
from .second_order import ActiveSystem
from .tangents import Tangents


@dataclass(frozen=True)
class Verdict:
    """The checks of one point, and what speaks against one that meets the KKT conditions.

    Attributes:
        saddle: A direction of negative curvature.
        better: A better feasible point.
        root_distance: On a square system, each variable's relative distance from the root.
        tangents: On a convex problem, the bound that they prove.
    """

    check: FirstOrder
    feasible: bool
    optimal: bool
    saddle: Floats | None = None
    system: ActiveSystem | None = None
    beyond_pole: bool = False
    better: Floats | None = None
    root_distance: Floats | None = None
    tangents: Tangents | None = None


class Conclusion(NamedTuple):
    """A status, with the point that is reported, if any, and the reason for a failure."""

    status: Status
    verdict: Verdict | None
    diagnosis: Diagnosis | None

    @property
    def objective(self) -> float | None:
        if self.verdict is None or not self.verdict.check.problem.objective_name:
            return None
        return self.verdict.check.evaluation.objective


class Claim(NamedTuple):
    """What a conclusion lets us tell the user. The fields are those of `Result`."""

    message: str
    proved_convex: bool
    bound: float | None
