"""A solve under Ipopt's name: its option file, its way with integers, and its log."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, TextIO

import numpy as np

from ...errors import OptmodelWarning
from ...plugin import ipopt, parsers, registry
from ...plugin.pipeline import Solved
from ...problem import Problem
from ...translate.answer import Answer
from ...translate.reader import Reading
from ..renaming import parsed
from ..session import Session
from .endings import Ending, ending_of
from .log import IpoptLog

DEFAULT_FILE = "ipopt.opt"
#: Ipopt's default for the size from which a bound counts as none.
INFINITE_BOUND = 1e19
_any_number = parsers.number("a number", lambda value: not np.isnan(value))
#: What each way of scaling becomes when the `scaling_factor` suffix is applied in any case.
_WITH_SUFFIX = {"gradient-based": "auto", "equilibration-based": "auto", "none": "user-scaling"}


class IpoptSession(Session):
    """Options that only tune Ipopt are dropped in silence, since libraries set them by default.

    Args:
        always_by_suffix: Pyomo's writer would have applied the `scaling_factor` suffix.
    """

    log: IpoptLog
    #: The options that the session reads itself, and does not pass on. Their values go to `own`.
    own_options: ClassVar[dict[str, parsers.Parser]] = {
        "nlp_lower_bound_inf": _any_number,
        "nlp_upper_bound_inf": _any_number,
        "output_file": str,
        "file_append": parsers.flag,
        "acceptable_iter": parsers.count,
    }

    def __init__(
        self,
        method: str,
        layers: Sequence[Mapping[str, Any]],
        streams: Sequence[TextIO],
        always_by_suffix: bool = False,
    ) -> None:
        super().__init__(method, layers, streams)
        self.own: dict[str, Any] = {}
        self._always_by_suffix = always_by_suffix
        self._files: list[TextIO] = []
        layers, self.remarks = ipopt.with_default_file(layers, Path(DEFAULT_FILE))
        self.layers = [*map(self._passed_on, layers)]
        if self.own.get("acceptable_iter") == 0:  # which switches the looser test off
            self.layers = [
                {k: v for k, v in x.items() if k != "acceptable_tol"} for x in self.layers
            ]

    def _passed_on(self, layer: Mapping[str, Any]) -> dict[str, Any]:
        kept = {}
        for key, given in layer.items():
            name = key.removeprefix("OF_").lower()  # Ipopt reads names and words in any case
            if name in self.own_options:
                if given is not None:
                    self.own[name] = parsed(name, self.own_options[name], given)
            elif name == "nlp_scaling_method" and given is not None:
                word = str(given).lower()
                kept[name] = _WITH_SUFFIX.get(word, word) if self._always_by_suffix else word
            elif name == "solver":  # what followed the colon of "ipopt:preset" or "asl:ipopt"
                if "ipopt" not in str(given):
                    kept["preset"] = given
            elif not (ipopt.is_tuning(name) or _asks_nothing(name, given)):
                kept[name] = given
        return kept

    def solve(self, model: Any) -> tuple[Solved, Answer | None]:
        with ExitStack() as files:
            if path := self.own.get("output_file"):
                mode = "a" if self.own.get("file_append") else "w"
                self._files = [files.enter_context(open(path, mode, encoding="utf-8"))]  # type: ignore[list-item]
            solved, answer = super().solve(model)
            self.log.close(solved, self._ending(solved))
        if self.log.streams:
            solved = solved._replace(log="\n".join(self.log.lines) + "\n")
        return solved, answer

    def announce(self, solved: Solved) -> tuple[str, int]:
        """Ipopt's message begins with its name and version, and IDAES drops those two words."""
        ending = self._ending(solved)
        return f"Ipopt stand-in: {ending.message} {solved.result.message}", ending.code

    def _ending(self, solved: Solved) -> Ending:
        limits = {
            name: parsers.seconds(given)
            for layer in self.layers
            for name, given in layer.items()
            if ipopt.ALIASES.get(name, name) == "time_limit" and given is not None
        }
        by_cpu_time = min(limits, key=limits.__getitem__, default="") == "max_cpu_time"
        return ending_of(solved.result, by_cpu_time)

    def open_log(self, streams: Sequence[TextIO], columns: Mapping[str, str]) -> IpoptLog:
        self.log = IpoptLog([*streams, *self._files])
        return self.log

    def read(self, model: Any, quiet: bool = True) -> tuple[Reading | None, Problem]:
        """It is quiet, since libraries give square problems a constant objective."""
        reading, problem = super().read(model, quiet)
        return reading, self._relaxed(self._without_far_bounds(problem))

    def _without_far_bounds(self, problem: Problem) -> Problem:
        low = self.own.get("nlp_lower_bound_inf", -INFINITE_BOUND)
        high = self.own.get("nlp_upper_bound_inf", INFINITE_BOUND)

        def opened(lower: Any, upper: Any) -> tuple[Any, Any]:
            ranged = lower < upper
            return (
                np.where(ranged & (lower <= low), -np.inf, lower),
                np.where(ranged & (upper >= high), np.inf, upper),
            )

        lower, upper = opened(problem.lower, problem.upper)
        row_lower, row_upper = opened(problem.row_lower, problem.row_upper)
        old = problem.lower, problem.upper, problem.row_lower, problem.row_upper
        if all(map(np.array_equal, old, (lower, upper, row_lower, row_upper))):
            return problem  # with what it has cached
        return replace(problem, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def _relaxed(self, problem: Problem) -> Problem:
        """A solver that takes integers, if the user chose one to stand in, keeps them."""
        discrete = problem.discrete.nonzero()[0]
        if not len(discrete) or registry.takes_integers(self.method):
            return problem
        others = f" and {len(discrete) - 1} more" if len(discrete) > 1 else ""
        remark = (
            f"As Ipopt does, this solve relaxed the integer variable "
            f"'{problem.variable_names[discrete[0]]}'{others}. Use 'outer_approx' to keep "
            f"{'them' if others else 'it'} whole."
        )
        warnings.warn(remark, OptmodelWarning, stacklevel=2)
        self.remarks.append(remark)
        return replace(problem, discrete=np.zeros(problem.n, bool), catalogues={})


def _asks_nothing(name: str, given: Any) -> bool:
    if name not in ipopt.UNMET:
        return False
    try:
        return float(given) == ipopt.UNMET[name]
    except (TypeError, ValueError):
        return given == ipopt.UNMET[name]
