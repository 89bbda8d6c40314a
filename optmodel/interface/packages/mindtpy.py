"""The arguments of MindtPy's `solve`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.contrib.mindtpy import config_options

from ...plugin import parsers, registry
from ..legacy import LegacyInterface
from ..renaming import renamed

if TYPE_CHECKING:
    from ..session import Session

#: MindtPy's names in the legacy factory. All but the first imply a strategy.
NAMES = ("mindtpy", "mindtpy.oa", "mindtpy.ecp", "mindtpy.fp", "mindtpy.goa")
_OURS: dict[str, tuple[str, parsers.Parser]] = {
    "time_limit": ("time_limit", parsers.seconds),
    "iteration_limit": ("max_iter", parsers.count),
    "relative_bound_tolerance": ("rel_gap", parsers.not_negative),
    "absolute_bound_tolerance": ("abs_gap", parsers.not_negative),
    "constraint_tolerance": ("feas_tol", parsers.positive),
}


@cache
def _arguments() -> frozenset[str]:
    """Those of every strategy, as the installed Pyomo declares them."""
    makers = (make for name, make in vars(config_options).items() if name.startswith("_get_Mindt"))
    return frozenset(name for make in makers for name in make())


class MindtPy(LegacyInterface):
    def _session(self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]) -> Session:
        """The strategy GOA asks for a global optimum, which `spatial_bb` gives."""
        implied = self.name.partition(".")[2].upper()
        strategy = next((x["strategy"] for x in reversed(layers) if "strategy" in x), implied)
        wants_global = strategy == "GOA" and self.method == registry.AUTOMATIC
        if wants_global:
            layers = [{k: v for k, v in layer.items() if k != "strategy"} for layer in layers]
        session = super()._session(renamed("MindtPy", layers, _OURS, _arguments()), streams)
        if wants_global:
            session.method = "spatial_bb"
        return session
