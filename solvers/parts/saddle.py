"""Leave a saddle or a maximiser along a direction of negative curvature.

The step t along d is halved until

    F(x + t d) - F(x)  <=  1e-4 (min(t g'd, 0) + t^2 d'Hd / 2) - noise

(Andreani, Birgin, Martínez and Schuverdt 2010, "Second-order negative-curvature methods for
box-constrained and general constrained optimization").
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from .line import ARMIJO

#: The shortest step, as a share of the first. Its gain is 1e-12 of the first one's.
MIN_STEP_SHARE = 1e-6
#: A slope this small beside the curvature favours neither side.
TIE_SLOPE = 1e-6

Candidate = TypeVar("Candidate")


class Bend(NamedTuple):
    """F along the direction: g'd, d'Hd, and how much rounding alone changes it."""

    slope: float
    curvature: float
    noise: float

    def sides(self, objective_slope: Callable[[], float]) -> tuple[float, float]:
        """Downhill first. On an axis of symmetry of F, the objective breaks the tie."""
        lean = (
            self.slope if abs(self.slope) > TIE_SLOPE * abs(self.curvature) else objective_slope()
        )
        return (-1.0, 1.0) if lean > 0 else (1.0, -1.0)


def halve_until_lower(
    bend: Bend,
    step: float,
    attempt: Callable[[float], tuple[Candidate, float] | None],
    usable: Callable[[Candidate], bool],
    shortest: float = MIN_STEP_SHARE,
) -> Candidate | None:
    """The first candidate that is low enough and `usable`, from a signed step down.

    `attempt` gives the candidate of a step with the change of F there, or None.
    """
    least = shortest * abs(step)
    while abs(step) > least:
        predicted = min(step * bend.slope, 0.0) + step * step * bend.curvature / 2
        found = attempt(step)
        if found is not None and found[1] < ARMIJO * predicted - bend.noise and usable(found[0]):
            return found[0]
        step /= 2
    return None
