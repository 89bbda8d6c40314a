"""The solver objects behind `ipopt` and `ipopt_v2` of Pyomo, and `ipopt-watertap` of WaterTAP."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.config import ConfigDict
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.contrib.solver.solvers.ipopt import IpoptConfig

from ...plugin.ipopt import LINEAR_SOLVERS
from ..legacy import LegacyInterface
from ..modern import ModernInterface
from ..named import Named

if TYPE_CHECKING:
    from .session import IpoptSession

#: What the class of watertap-solvers 24.12 sets unless the user does.
_WATERTAP_DEFAULTS: dict[str, Any] = {"constr_viol_tol": 1e-8}


def take(keywords: dict[str, Any], config: Any) -> dict[str, Any]:
    """Remove and return the keywords that a Pyomo configuration declares."""
    return {name: keywords.pop(name) for name in config if name in keywords}


class AsIpopt(Named):
    """What all of Ipopt's interfaces share."""

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Whether a solve with that option works. It does, with our own factorisation."""
        return linear_solver in LINEAR_SOLVERS

    def _session(
        self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
    ) -> IpoptSession:
        return self._open(layers, streams, always_by_suffix=False)

    def _open(
        self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO], always_by_suffix: bool
    ) -> IpoptSession:
        from .session import IpoptSession  # NumPy and SciPy load at the first solve

        return IpoptSession(self.method, layers, streams, always_by_suffix)


class Ipopt(AsIpopt, LegacyInterface):
    """`ipopt` of the legacy factory."""


class NewIpopt(AsIpopt, ModernInterface):
    """`ipopt` of the factory of `pyomo.contrib.solver`."""

    CONFIG = IpoptConfig()

    def _configured(self, config: Any, layers: list[dict[str, Any]]) -> IpoptSession:
        # The results hold the whole log, whether or not it is shown.
        streams = [*config.tee, io.StringIO()]
        return self._open(layers, streams, config.writer_config.scale_model)

    def _add_figures(self, results: Any, session: Any) -> None:
        results.timing_info.timer = results.solver_config.timer or HierarchicalTimer()
        results.extra_info.return_code = 0
        if session.log.records:  # print_level=0 leaves none
            results.extra_info.iteration_count = session.log.iterations
        results.extra_info.iteration_log = session.log.records
        results.extra_info.final_scaled_results = session.log.scaled
        for name, figure in session.log.unscaled.items():
            results.extra_info[name] = figure


class _Options(ConfigDict):
    """`config.solver_options`, with the `update` that `options` has in the legacy interface."""

    __slots__ = ()

    def update(self, options: Mapping[str, Any]) -> None:
        for name, value in dict(options).items():
            self[name] = value


class IpoptV2(Ipopt, LegacySolverWrapper):
    """`ipopt_v2`: the legacy `solve`, with the `config` of the new interface.

    Code tells it from `ipopt` by its second base, whose methods ours override.
    """

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        self.config = NewIpopt.CONFIG(take(keywords, NewIpopt.CONFIG))
        self.config.solver_options.__class__ = _Options
        self.config.raise_exception_on_nonoptimal_result = False
        given = self.options.value() | dict(options or {})
        super().__init__(given, **keywords)

    @property
    def options(self) -> Any:
        return self.config.solver_options

    @options.setter
    def options(self, options: Mapping[str, Any]) -> None:
        self.config.solver_options.set_value(dict(options))

    def solve(self, model: Any, **keywords: Any) -> Any:
        config = self.config
        strict = keywords.pop("raise_exception_on_nonoptimal_result", False)
        settings = {
            "tee": config.tee,
            "timelimit": config.time_limit,
            "load_solutions": config.load_solutions,
        }
        results = super().solve(model, **(settings | keywords))
        if strict and results.details.status != "optimal":
            raise NoOptimalSolutionError(results.details.message)
        vars(results)["timing_info"] = {"wall_time": results.solver.time}
        return results

    def _session(
        self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
    ) -> IpoptSession:
        per_call = dict(layers[-1])
        writer = self.config.writer_config(per_call.pop("writer_config", None) or {})
        return self._open([*layers[:-1], per_call], streams, writer.scale_model)


class WaterTapIpopt(Ipopt):
    """`ipopt-watertap`, whose own class needs PyNumero's compiled library.

    It scales by the user's factors, and then by the gradients: that is our `scaling="auto"`.
    """

    def _session(
        self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
    ) -> IpoptSession:
        options = _WATERTAP_DEFAULTS | {k: v for layer in layers for k, v in layer.items()}
        ignored = [
            options.pop(f"ignore_{part}_scaling", False) for part in ("variable", "constraint")
        ]
        if options.get("nlp_scaling_method", "user-scaling") == "user-scaling":
            options["nlp_scaling_method"] = "gradient-based" if all(ignored) else "auto"
        return super()._session([options], streams)
