"""A solver as `pyomo.environ.SolverFactory` hands it out.

Pyomo's stock wrapper lets one call's options leak into the next and drops the message, so this
class stands in for it.
"""

from __future__ import annotations

import logging
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from pyomo.common.log import LogStream
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver, ProblemFormat, SolverResults

from ..collector import collector_delayed, collector_paused
from ..errors import OptionError
from ..plugin import registry
from ..version import VERSION
from .named import Named

if TYPE_CHECKING:
    from ..plugin.pipeline import Solved
    from ..translate.answer import Answer

#: Keywords about files and executables. There are none, so they change nothing.
_FILE_KEYWORDS = frozenset(
    """available executable keepfiles report_timing select solnfile solver_io validate
    column_order export_defined_variables export_nonlinear_variables file_determinism
    include_all_variable_bounds io_options linear_presolve output_fixed_variable_bounds row_order
    scale_model show_section_timing skip_trivial_constraints symbolic_solver_labels""".split()
)


def _pairs(text: str) -> dict[str, str]:
    words = [word.partition("=") for word in shlex.split(text)]
    for key, equals, _ in words:
        if not equals:
            raise OptionError(f"Expected option=value, not '{key}'.")
    return {key: value for key, _, value in words}


def _streams(tee: Any) -> list[Any]:
    """`tee` is a truth value, a stream, a logger, or a list of those."""
    streams = []
    for target in tee if isinstance(tee, list | tuple) else [tee]:
        if isinstance(target, logging.Logger):
            streams.append(LogStream(level=logging.INFO, logger=target))
        elif hasattr(target, "write"):
            streams.append(target)
        elif target not in (None, False, True):
            raise OptionError(f"'tee' takes True, False, a stream or a logger, not {target!r}.")
        elif target:
            streams.append(sys.stdout)
    return streams


def _options_of_call(keywords: dict[str, Any]) -> dict[str, Any]:
    """Options come as a string, as dictionaries and as keywords. Each overrides those before."""
    options = _pairs(text) if (text := keywords.pop("options_string", "")) else {}
    for name in "options", "solver_options":
        options |= dict(keywords.pop(name, None) or {})
    for keyword, name in ("timelimit", "max_wall_time"), ("warmstart", "warm_start"):
        if (given := keywords.pop(keyword, None)) is not None:
            keywords[name] = given
    return options | keywords


class LegacyInterface(Named, OptSolver):
    """The object's `options` hold for every solve. Those given to `solve` hold for that call."""

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        # An error here would reach the user as "solver not available", so `solve` does the checks.
        super().__init__(type=self.name, name=keywords.pop("name", self.name))
        self._valid_problem_formats = [ProblemFormat.nl]
        self.options.update(dict(options or {}))
        self._keywords = keywords

    def version(self) -> tuple[int, ...]:
        return VERSION

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        if capability in ("integer", "sos1", "sos2"):
            return registry.takes_integers(self.method)
        return capability in ("linear", "quadratic_objective", "quadratic_constraint")

    def executable(self) -> str | None:
        """The program that gives the same results through AMPL's protocol. A solve needs none."""
        scripts = sysconfig.get_path("scripts")
        program = registry.split(self.method)[0]
        return shutil.which(program, path=scripts) or shutil.which(program)

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        return None

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(_pairs(options) if isinstance(options, str) else dict(options))

    @collector_delayed()
    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        """Solve a model or an `.nl` file. Takes `options`, `tee`, `logfile`, `timelimit`,
        `load_solutions`, `suffixes`, and any option as a keyword."""
        with collector_paused():  # NumPy and SciPy load at the first solve
            from . import legacy_results

        given = {k: v for k, v in (self._keywords | keywords).items() if k not in _FILE_KEYWORDS}
        streams = _streams(given.pop("tee", False))
        logfile = given.pop("logfile", None)
        load = given.pop("load_solutions", True)
        asked = legacy_results.suffixes_matching(given.pop("suffixes", None) or ())
        layers = [dict(self.options), _options_of_call(given)]
        with ExitStack() as files:
            if logfile is not None:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
            session = self._session(layers, streams)
            solved, answer = session.solve(model)
        StaleFlagManager.mark_all_as_stale()
        self._keep(solved, answer)
        name = solved.solver if self.name == registry.AUTOMATIC else self.name
        results = legacy_results.summary(name, solved, *session.announce(solved))
        if solved.result.point is None or solved.result.status == "unbounded":
            return results
        if answer is None:
            legacy_results.attach_by_position(results, solved, asked)
        elif load:
            answer.load_values()
            answer.load_suffixes()
            legacy_results.record(model, solved, answer, asked)
        else:
            legacy_results.attach(results, model, solved, answer, asked)
        return results

    def _keep(self, solved: Solved, answer: Answer | None) -> None:
        """A place for a persistent interface to remember the solve."""
