"""The options and presets of `penalty` and of the classical `auglag`."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

from optmodel import Options, Preparation, option
from optmodel.plugin.parsers import (
    choice,
    count,
    flag,
    fraction,
    not_negative,
    number,
    or_auto,
    positive,
)

from ..parts.merit.options import DescentOptions

#: The columns of the log.
COLUMNS = {
    "penalty": ".1e",
    "error": ".1e",
    "dual": ".1e",
    "pull": ".1e",
    "inner": "d",
    "event": ">11s",
}
_growth = number("a number, 1 or more", lambda value: 1 <= value < math.inf)


@dataclass(frozen=True)
class OuterOptions(DescentOptions):
    """What both families share. The defaults are those of the best form."""

    inner: str = option(
        "newton",
        choice("newton", "truncated_newton", "lbfgs", "cg"),
        "The solver of each subproblem.",
    )
    penalty: float | None = option(
        None,
        or_auto(positive),
        "The first penalty. With none or `auto`, it is 10 max(1, |f|) / max(1, |violation|^2 / 2).",
    )
    penalty_growth: float = option(
        10.0, _growth, "The factor by which a penalty rises. 1 keeps it fixed."
    )
    penalties: str = option(
        "common",
        choice("common", "separate"),
        "One penalty for all the constraints, or one for each.",
    )
    max_penalty: float = option(1e20, positive, "The run ends when a penalty passes this.")
    max_subproblems: int = option(
        100, count, "The most subproblems, counted afresh after a recovery."
    )
    max_inner: int = option(1000, count, "The most iterations on one subproblem.")
    accelerate: bool = option(
        True, flag, "Near a solution, try 10 Newton steps on the KKT equations."
    )
    infeasibility_test: str = option(
        "stop",
        choice("stop", "removed", "modified"),
        "Where the violation is above tol^0.5 and its gradient below tol^1.5: stop, go on, or "
        "multiply the penalty by 1000.",
    )
    perturbation: float = option(
        0.0, not_negative, "The d in x + d (2U - 1) max(1, |x|), a random change of the start."
    )
    perturb: str = option(
        "start",
        choice("start", "subproblems"),
        "What `perturbation` changes: the initial point, or the start of every subproblem.",
    )
    stop_when_level: bool = option(
        False,
        flag,
        "Stop if the objective changes by at most `tol` from one subproblem to the next.",
    )
    stop_when_feasible: bool = option(
        False, flag, "If there is no equality, stop after the first subproblem that ends feasible."
    )
    recover: bool = option(
        True, flag, "After a failure, begin again from a feasible point; then try another scaling."
    )
    report_inner: bool = option(
        False, flag, "Make each inner step an iteration of the log, the history and `max_iter`."
    )

    def preparation(self) -> Preparation:
        """A method run as published sees the model as it was written."""
        modern = self.preset in ("default", "algencan")
        return Preparation(reformulate=modern, rows_to_bounds=modern)


_PUBLISHED: dict[str, Any] = {"second_order": False, "accelerate": False, "recover": False}
_PLAIN = {**_PUBLISHED, "scaling": "none", "infeasibility_test": "removed"}
_PENACHI = {**_PLAIN, "penalty": 100.0}
_GOMES = {**_PLAIN, "tol": 1e-6, "inner": "cg", "penalties": "separate", "max_inner": 20_000}
_A0 = {**_PUBLISHED, "inner": "truncated_newton", "max_subproblems": 50}
_VARIANTS = {
    "a0": {**_A0, "perturbation": 0.0, "infeasibility_test": "stop"},
    "a1": {**_A0, "perturbation": 1e-8, "infeasibility_test": "stop"},
    "a2": {**_A0, "perturbation": 0.0, "infeasibility_test": "removed"},
    "a3": {**_A0, "perturbation": 0.0, "infeasibility_test": "modified"},
    "a4": {**_A0, "perturbation": 1e-8, "infeasibility_test": "removed"},
    "a5": {**_A0, "perturbation": 1e-8, "infeasibility_test": "modified"},
}


@dataclass(frozen=True)
class PenaltyOptions(OuterOptions):
    # Gomes's penalty term has no factor 1/2, so its mu = 10 is rho = 20.
    presets: ClassVar = {"penachi": _PENACHI, "gomes": {**_GOMES, "penalty": 20.0}}


@dataclass(frozen=True)
class MultiplierOptions(OuterOptions):
    presets: ClassVar = {
        "gomes": {**_GOMES, "penalty": 10.0, "reduction": 0.25, "first_multiplier": 0.01},
        "shifted": _PENACHI,
        "algencan": {},
        **_VARIANTS,
    }

    reduction: float = option(
        0.5, fraction, "A penalty rises unless the violation falls to this share."
    )
    first_multiplier: float = option(
        0.0, not_negative, "The least first multiplier of a one-sided inequality."
    )
    max_multiplier: float = option(
        1e20, not_negative, "The estimates are clipped to this size. 0 gives the penalty method."
    )
    _: KW_ONLY
    thorough: bool = option(
        False, flag, "With no preset, try every strategy in full before reporting `infeasible`."
    )

    def __post_init__(self) -> None:
        self._require_preset("auglag", _CLASSICAL_ONLY)


_CLASSICAL_ONLY = [f.name for f in fields(MultiplierOptions)[len(fields(Options)) :]]
_CLASSICAL_ONLY.remove("thorough")
