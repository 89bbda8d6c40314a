"""A solve under the name `cyipopt`, whose multipliers have Ipopt's inner signs."""

from __future__ import annotations

from ...plugin.pipeline import Solved
from ...translate.answer import Answer, Pairs
from ...translate.reader import Reading
from ..ipopt.session import IpoptSession


class CyIpoptSession(IpoptSession):
    def answer(self, reading: Reading, solved: Solved) -> Answer:
        """Pyomo turns the multipliers into AMPL's, which are ours, only if there is a grey box."""
        kind = Answer if reading.survey.grey_boxes else _InnerSigns
        return kind(reading, solved.problem, solved.result.point)


class _InnerSigns(Answer):
    """Those of L = f + y'c for the minimised f, with no negative multiplier of a bound."""

    def duals(self) -> Pairs:
        return ((row, -self.problem.sense * dual) for row, dual in super().duals())

    def _bound_multipliers(self, side: int) -> Pairs:
        return ((variable, abs(z)) for variable, z in super()._bound_multipliers(side))
