"""`ipopt_sens` of the legacy factory, which Pyomo's sensitivity toolbox calls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from ..ipopt.solvers import Ipopt

if TYPE_CHECKING:
    from ..ipopt.session import IpoptSession


class IpoptSens(Ipopt):
    def _session(
        self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
    ) -> IpoptSession:
        from .sipopt_session import SensSession  # NumPy and SciPy load at the first solve

        return SensSession(self.method, layers, streams)
