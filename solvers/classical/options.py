"""The options and presets of `penalty` and of the classical `auglag`."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from optmodel import OptionError, Preparation
from optmodel.plugin.options import Options, choice, count, flag, option, positive

from ..descent.options import DescentOptions, fraction, nonnegative, or_auto, within

#: The columns of the log.
COLUMNS = {
    "penalty": ".1e",
    "error": ".1e",
    "dual": ".1e",
    "pull": ".1e",
    "inner": "d",
    "event": ">11s",
}


@dataclass(frozen=True)
class OuterOptions(DescentOptions):
    """What both families share. The defaults are those of the best form."""

    inner: str = option(
        "newton",
        choice("newton", "truncated_newton", "lbfgs", "cg"),
        "The solver of each subproblem.",
    )
    penalty: float | None = option(
        None, or_auto(positive), "The first rho; 'auto' balances the objective and the violation."
    )
    penalty_growth: float = option(
        10.0, within(1, math.inf, "a number, 1 or more", closed=True), "What multiplies a rho."
    )
    penalties: str = option(
        "common", choice("common", "separate"), "One rho for all rows, or one for each."
    )
    max_penalty: float = option(1e20, positive, "The run ends when a rho passes this.")
    max_subproblems: int = option(100, count, "The most outer iterations.")
    max_inner: int = option(1000, count, "The most iterations on one subproblem.")
    accelerate: bool = option(True, flag, "Near a solution, try Newton on the KKT equations.")
    infeasibility_test: str = option(
        "stop",
        choice("stop", "removed", "modified"),
        "At a stationary point of the violation: stop, go on, or multiply rho by 1000.",
    )
    perturbation: float = option(0.0, nonnegative, "The relative size of a change of the start.")
    recover: bool = option(True, flag, "After a failure, find a feasible point and begin again.")
    report_inner: bool = option(False, flag, "Make each inner step an iteration of the trace.")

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
    f"a{number}": {**_A0, "perturbation": perturbation, "infeasibility_test": test}
    for number, (perturbation, test) in enumerate(
        [
            (0.0, "stop"),
            (1e-8, "stop"),
            (0.0, "removed"),
            (0.0, "modified"),
            (1e-8, "removed"),
            (1e-8, "modified"),
        ]
    )
}


@dataclass(frozen=True)
class PenaltyOptions(OuterOptions):
    # Gomes's penalty term has no factor 1/2, so its mu = 10 is rho = 20.
    presets: ClassVar = {"penachi": _PENACHI, "gomes": {**_GOMES, "penalty": 20.0}}

    preset: str = option("default", choice("default", *presets), "The variant of the method.")


@dataclass(frozen=True)
class MultiplierOptions(OuterOptions):
    presets: ClassVar = {
        "gomes": {**_GOMES, "penalty": 10.0, "reduction": 0.25, "first_multiplier": 0.01},
        "shifted": _PENACHI,
        "algencan": {},
        **_VARIANTS,
    }

    preset: str = option("default", choice("default", *presets), "The variant of the method.")
    reduction: float = option(
        0.5, fraction, "A rho rises unless the violation falls to this share."
    )
    first_multiplier: float = option(
        0.0, nonnegative, "The least first multiplier of a one-sided inequality."
    )
    max_multiplier: float = option(1e20, nonnegative, "The estimates are clipped to this size.")

    def __post_init__(self) -> None:
        if self.preset == "default":
            for name, default in _CLASSICAL_ONLY:
                if getattr(self, name) != default:
                    raise OptionError(
                        f"The option '{name}' of 'auglag' is for its classical forms. Give a "
                        f"'preset' as well: one of {', '.join(map(repr, self.presets))}."
                    )


_CLASSICAL_ONLY = [(f.name, f.default) for f in fields(MultiplierOptions)[len(fields(Options)) :]]
